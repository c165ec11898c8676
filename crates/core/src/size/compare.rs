//! What giving every service room for its own peak or 95th percentile would take.

use std::sync::Arc;

use super::Provision;
use super::count::{first_from, with_count};
use super::packing::{Dimension, first_fit_decreasing};
use crate::problem::{Demand, Problem};
use crate::rules::{Exceptions, Layout, repair};
use crate::statistics::highest;

/// The share of a normal distribution below three standard deviations.
const THREE_DEVIATIONS: f64 = 0.998_650_101_968_369_9;

/// `counted` says whether the answer is a number of bins, and `spare` how many bins may be lost.
pub(super) fn alternatives(
    sized: &Problem,
    total_capacity: &[f64],
    counted: bool,
    spare: usize,
) -> Vec<Provision> {
    let demand = &sized.demand;
    let provision = |basis: &str| {
        let share = |r| {
            if basis == "p95" {
                0.95
            } else if demand.has_history(r) {
                1.0
            } else {
                THREE_DEVIATIONS
            }
        };
        let sizes: Vec<_> = sized.resources().map(|r| demand.quantiles(r, share(r))).collect();
        let bin = &sized.bins[sized.bins.len() - 1];
        let dimensions: Vec<_> = sizes
            .iter()
            .enumerate()
            .map(|(r, mean)| Dimension { mean, variance: None, capacity: bin.usable(r) })
            .collect();
        let bin_count = counted.then(|| {
            let packed = first_fit_decreasing(&dimensions, 0.0, 0.0).0;
            under_rules(sized, &sizes, packed).unwrap_or(packed) + spare
        });
        let total = |r: usize| match bin_count {
            Some(count) => count as f64 * bin.capacity[r],
            None => {
                let usable = sized.capacities(r);
                let lost =
                    spare as f64 * highest(usable.iter().copied()) / usable.iter().sum::<f64>();
                let left = if lost < 1.0 { 1.0 - lost } else { 1.0 };
                let reserves: f64 = sized.bins.iter().map(|bin| bin.reserve[r]).sum();
                sizes[r].iter().sum::<f64>() / left + reserves
            }
        };
        let needed: Vec<f64> = sized.resources().map(total).collect();
        let savings = total_capacity
            .iter()
            .zip(&needed)
            .filter(|(_, needed)| **needed > 0.0)
            .map(|(ours, needed)| 1.0 - ours / needed);
        Provision {
            basis: basis.into(),
            bin_count,
            saving: savings.reduce(f64::min).unwrap_or(0.0),
            total_capacity: needed,
        }
    };
    ["peak", "p95"].map(provision).into()
}

/// The bins, from `fewest` on, that services of these steady sizes were found to need under the rules.
fn under_rules(sized: &Problem, sizes: &[Vec<f64>], fewest: usize) -> Option<usize> {
    if sized.rules.is_empty() {
        return None;
    }
    let names = sized.demand.services();
    let mut steady =
        sized.demand.resources().iter().zip(sizes).enumerate().map(|(r, (resource, sizes))| {
            let largest = highest(sized.capacities(r));
            let sizes = sizes.iter().map(|size| size.min(largest)).collect();
            Demand::summary(resource, names.to_vec(), sizes, vec![0.0; names.len()])
        });
    let first = steady.next()?.ok()?;
    let demand = steady.try_fold(first, |all, next| all.join(next?)).ok()?;
    let problem =
        Problem { demand: Arc::new(demand), hard: vec![true; sizes.len()], ..sized.clone() };
    let fits = |count: usize| {
        let problem = with_count(&problem, count);
        let layout = Layout::new(&problem, &Exceptions::default());
        Ok(layout.and_then(|layout| repair(&layout, &vec![None; layout.units()])).ok())
    };
    Some(first_from(fewest, fewest + sized.bins.len(), fits).ok()??.0)
}
