//! The paper's algorithm: sort the services and the bins, then cut the list in the best places.
//!
//! The split is first sought in a band around the cuts at which all bins have the same Δ, by divide
//! and conquer, in O(n log n) with the sort. Its cost then prunes the full table, which confirms or
//! improves it whenever what is left of the table is small.

mod fractional;
mod path;
mod refine;
mod ruler;
mod table;

use std::ops::RangeInclusive;

use path::Path;
use table::{Cut, Scan, SplitCost, best_split};

use crate::cost::{Combine, Cost};
use crate::error::{Result, ensure};
use crate::objective::Objective;

/// How far the fast path's bands reach to each side, summed over the bins, and the least for one.
/// A band follows its cut, at most this many times, so a narrow one costs rounds and not quality.
const BAND_CELLS: usize = 40_000;
const LEAST_REACH: usize = 12;
const MOST_SHIFTS: usize = 50;
/// Just below the hazard of a probability of one half, ln 2.
const EVEN_ODDS: f64 = 0.69;
/// The most table cells that are spent on making sure of a split.
const TABLE_CELLS: f64 = 6e6;

/// The paper's sorted solution for a cost function of your own: each service's index in
/// `capacities`.
///
/// `services` are (mean, variance) pairs, and `cost(mean, variance, capacity)` prices one bin. The
/// result is the best split of the sorted list for any cost, in O(bins × services²) calls. It is
/// near the best of all placements if the cost meets the paper's conditions (symmetry, a valley
/// and a saddle) and no service dominates.
///
/// ```
/// use stochpack_core::{Combine, sorted_split};
///
/// let services = [(10.0, 90.0), (10.0, 1.0), (10.0, 80.0), (10.0, 2.0)];
/// let fullness = |mean: f64, variance: f64, capacity: f64| (mean + variance.sqrt()) / capacity;
/// assert_eq!(sorted_split(&services, &[40.0, 25.0], Combine::Max, fullness)?, [0, 1, 0, 1]);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn sorted_split(
    services: &[(f64, f64)],
    capacities: &[f64],
    combine: Combine,
    cost: impl Fn(f64, f64, f64) -> f64,
) -> Result<Vec<usize>> {
    let (mean, variance): (Vec<_>, Vec<_>) = services.iter().copied().unzip();
    ensure!(!capacities.is_empty(), "there is no bin; give at least one");
    ensure!(
        mean.iter().chain(&variance).chain(capacities).all(|x| x.is_finite() && *x >= 0.0),
        "means, variances and capacities must be finite and not negative"
    );
    let path = Path::new(&mean, &variance, capacities);
    let cost = OwnCost { path: &path, combine, cost };
    let everywhere = vec![0..=path.len(); capacities.len()];
    let (total, ends) = split_within(&path, &cost, &everywhere, Scan::ALL);
    ensure!(total < f64::INFINITY, "the cost function is infinite or NaN for every split");
    Ok(path.placement(&ends))
}

struct OwnCost<'a, F> {
    path: &'a Path,
    combine: Combine,
    cost: F,
}

impl<F: Fn(f64, f64, f64) -> f64> SplitCost for OwnCost<'_, F> {
    fn nothing(&self) -> f64 {
        if self.combine == Combine::Sum { 0.0 } else { f64::NEG_INFINITY }
    }

    fn bin(&self, bin: usize, mean: f64, variance: f64) -> f64 {
        let cost = (self.cost)(mean, variance, self.path.capacities[bin]);
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    fn join(&self, a: f64, b: f64) -> f64 {
        if self.combine == Combine::Sum { a + b } else { a.max(b) }
    }
}

/// One of the three objectives, in logarithms.
struct NormalCost<'a> {
    path: &'a Path,
    objective: Objective,
}

impl SplitCost for NormalCost<'_> {
    fn nothing(&self) -> f64 {
        f64::NEG_INFINITY
    }

    #[inline]
    fn bin(&self, bin: usize, mean: f64, variance: f64) -> f64 {
        self.objective.normal_term(mean, variance, self.path.capacities[bin]).ln()
    }

    #[inline]
    fn join(&self, a: f64, b: f64) -> f64 {
        self.objective.combine().of_logs(a, b)
    }
}

/// The paper's solution for one resource.
pub(crate) struct Sorted {
    path: Path,
    objective: Objective,
    even: Vec<f64>,
}

impl Sorted {
    pub fn new(mean: &[f64], variance: &[f64], capacity: &[f64], objective: Objective) -> Self {
        let path = Path::new(mean, variance, capacity);
        Self { even: fractional::equal_margin(&path), path, objective }
    }

    /// Each service's bin under the best split.
    pub fn placement(&self) -> Vec<usize> {
        let cost = NormalCost { path: &self.path, objective: self.objective };
        let reach = (BAND_CELLS / self.even.len()).max(LEAST_REACH);
        let (total, ends) = banded_split(&cost, &self.even, reach);
        let confirm = |(ranges, limit): (Vec<_>, f64)| {
            split_within(&self.path, &cost, &ranges, Scan::Every { limit })
        };
        let better = pruned_table(&cost, total).map(confirm).filter(|exact| exact.0 < total);
        self.path.placement(&better.map_or(ends, |exact| exact.1))
    }

    /// The cost if services could be divided; `None` where the paper's theorem does not hold.
    pub fn fractional_optimum(&self) -> Option<Cost> {
        if self.path.spare() < 0.0 {
            return None;
        }
        if self.path.total().variance == 0.0 {
            return Some(Cost::ZERO);
        }
        let cost = NormalCost { path: &self.path, objective: self.objective };
        let total = Cost::from_ln(fractional::optimum(&cost, &self.even));
        let optimum = self.objective.cost_of_terms(total);
        self.objective.theorem_holds(optimum).then_some(optimum)
    }
}

fn split_within(
    path: &Path,
    cost: &impl SplitCost,
    ranges: &[RangeInclusive<usize>],
    scan: Scan,
) -> (f64, Vec<usize>) {
    let cut = |end: usize| Cut { position: end as f64, point: path.points[end] };
    let inner = &ranges[..ranges.len() - 1];
    let mut rows: Vec<Vec<_>> =
        inner.iter().map(|range| range.clone().map(cut).collect()).collect();
    rows.push(vec![cut(path.len())]);
    let (total, cuts) = best_split(cost, &rows, scan);
    (total, cuts.iter().map(|cut| cut.position as usize).collect())
}

/// The fast path: the best split in a band that follows it until it no longer nears the edge.
fn banded_split(cost: &NormalCost, even: &[f64], reach: usize) -> (f64, Vec<usize>) {
    let services = cost.path.len();
    let mut best = (f64::INFINITY, even.iter().map(|end| end.round() as usize).collect::<Vec<_>>());
    for _ in 0..MOST_SHIFTS {
        let band = |&end: &usize| end.saturating_sub(reach)..=(end + reach).min(services);
        let bands: Vec<_> = best.1.iter().map(band).collect();
        let found = split_within(cost.path, cost, &bands, Scan::Monotone);
        if found.0 >= best.0 {
            break;
        }
        let settled =
            found.1.iter().zip(&best.1).all(|(new, old)| new.abs_diff(*old) < reach * 3 / 4);
        best = found;
        if settled || reach >= services {
            break;
        }
    }
    best
}

/// The ends that a split cheaper than `total` can have, and the most that one of its bins can
/// cost; `None` if that table is too large.
fn pruned_table(cost: &NormalCost, total: f64) -> Option<(Vec<RangeInclusive<usize>>, f64)> {
    // A probability above one half can fall as a bin fills, so it prunes nothing.
    let monotone = !cost.objective.is_probability() || total.exp() < EVEN_ODDS;
    let limit = if monotone { total + 1e-9 * total.abs().clamp(1.0, 1e300) } else { f64::INFINITY };
    let (earliest, latest) = possible_ends(cost, limit);
    let ranges: Vec<_> = earliest.iter().zip(&latest).map(|(&a, &b)| a.min(b)..=b).collect();
    let row_cells = |bin: usize| {
        let width = |bin: usize| (ranges[bin].end() - ranges[bin].start() + 1) as f64;
        let stretch = (latest[bin] - latest[bin - 1]).max(earliest[bin] - earliest[bin - 1]);
        let starts =
            if monotone { width(bin - 1).min(stretch as f64 + 2.0) } else { width(bin - 1) / 2.0 };
        width(bin) * starts
    };
    ((1..ranges.len()).map(row_cells).sum::<f64>() <= TABLE_CELLS).then_some((ranges, limit))
}

/// The earliest and the latest end of each bin, if none may cost more than `limit`.
fn possible_ends(cost: &NormalCost, limit: f64) -> (Vec<usize>, Vec<usize>) {
    let (points, bins) = (&cost.path.points, cost.path.capacities.len());
    let services = cost.path.len();
    let within = |bin: usize, from: path::Point, to: path::Point| {
        let (mean, variance) = to.since(from);
        cost.bin(bin, mean, variance) <= limit
    };
    let (mut earliest, mut latest) = (vec![services; bins], vec![0; bins]);
    let mut reached = 0;
    for (bin, latest) in latest.iter_mut().enumerate() {
        reached =
            points.partition_point(|&to| within(bin, points[reached], to)).max(reached + 1) - 1;
        *latest = reached;
    }
    for bin in (1..bins).rev() {
        let to = earliest[bin];
        earliest[bin - 1] = points[..to].partition_point(|&from| !within(bin, from, points[to]));
    }
    (earliest, latest)
}

#[cfg(test)]
mod tests;
