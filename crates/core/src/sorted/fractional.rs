//! The fractional optimum: the best cuts of the sorted path when a service may be divided.
//!
//! For `worst` every bin has the same Δ, found by bisection. That point is close to the optimum of
//! the other objectives, and is refined. The problem is not convex, so a small one is refined from
//! several starts.

use super::NormalCost;
use super::path::Path;
use super::refine::least_near;
use super::ruler::Ruler;
use super::table::{Scan, best_split};
use crate::cost::Combine;

/// Up to this many bins, further starts are cheap enough to try: the best split of whole services
/// within this reach, and the best on a grid of this many steps, three for each bin.
const FEW_BINS: usize = 16;
const WHOLE_START_REACH: usize = 100;
const GRID_STEPS: u32 = 48;
/// Enough halvings to pin down every bit of Δ.
const BISECTIONS: usize = 56;

/// Where each bin ends when all keep the same, highest possible Δ. Without spare capacity, the
/// bins share the mean in proportion to their capacity.
pub(super) fn equal_margin(path: &Path) -> Vec<f64> {
    let fill = |scale: f64, margin: f64| -> Vec<f64> {
        let reach = |end: &mut f64, capacity: &f64| {
            *end = path.reach(*end, capacity * scale, margin);
            Some(*end)
        };
        path.capacities.iter().scan(0.0, reach).collect()
    };
    let (total, spare, last) = (path.total(), path.spare(), path.capacities.len() - 1);
    let mut ends = if spare <= 0.0 || total.variance == 0.0 {
        fill((total.mean / (total.mean + spare)).min(1e300), 0.0)
    } else {
        let (mut low, mut high) = (0.0, (spare / total.variance.sqrt()).min(1e300));
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            let fits = fill(1.0, middle)[last] >= path.len() as f64;
            *(if fits { &mut low } else { &mut high }) = middle;
        }
        fill(1.0, low)
    };
    ends[last] = path.len() as f64;
    ends
}

/// The logarithm of the least total of terms. The path must have spare capacity. `even` is its
/// [`equal_margin`].
pub(super) fn optimum(cost: &NormalCost, even: &[f64]) -> f64 {
    let path = cost.path;
    if cost.objective.combine() == Combine::Max {
        // Rounding in one nearly empty bin must not raise the bound, so take Δ from the totals.
        let starts = std::iter::once(&0.0).chain(even);
        let stretches = starts.zip(even).map(|(&from, &to)| path.at(to).since(path.at(from)));
        let (mut spare, mut deviations) = (0.0, 0.0);
        for ((mean, variance), capacity) in stretches.zip(&path.capacities) {
            spare += capacity - mean;
            deviations += variance.sqrt();
        }
        return cost.objective.normal_term(0.0, deviations * deviations, spare.max(0.0)).ln();
    }
    let ruler = Ruler::new(path);
    let on_ruler = |positions: &[f64]| positions.iter().map(|&at| ruler.measure(at)).collect();
    let mut starts = vec![on_ruler(even)];
    if path.capacities.len() <= FEW_BINS {
        let whole = super::banded_split(cost, even, WHOLE_START_REACH).1;
        starts.push(on_ruler(&whole.iter().map(|&end| end as f64).collect::<Vec<_>>()));
        starts.push(best_on_a_grid(&ruler, cost));
    }
    starts.into_iter().map(|ends| least_near(&ruler, cost, ends)).fold(f64::INFINITY, f64::min)
}

/// The best ends among evenly spaced positions.
fn best_on_a_grid(ruler: &Ruler, cost: &NormalCost) -> Vec<f64> {
    let mut next = 1;
    let positions =
        (0..=GRID_STEPS).map(|step| ruler.length() * f64::from(step) / f64::from(GRID_STEPS));
    let grid = positions.map(|position| ruler.cut(position, &mut next)).collect();
    let mut rows = vec![grid; ruler.path.capacities.len() - 1];
    rows.push(vec![ruler.end()]);
    best_split(cost, &rows, Scan::ALL).1.iter().map(|cut| cut.position).collect()
}
