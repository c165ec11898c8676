//! What giving every service room for its own peak or 95th percentile would take.

use super::Provision;
use super::packing::{Dimension, first_fit_decreasing};
use crate::problem::Problem;

/// The share of a normal distribution below three standard deviations.
const THREE_DEVIATIONS: f64 = 0.998_650_101_968_369_9;

/// `spare_bins` is given where bins were counted: how many to add for surviving a loss.
pub(super) fn alternatives(
    sized: &Problem,
    total_capacity: &[f64],
    spare_bins: Option<usize>,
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
        let bin_count =
            spare_bins.map(|spare| first_fit_decreasing(&dimensions, 0.0, 0.0).0 + spare);
        let total = |r: usize| match bin_count {
            Some(count) => count as f64 * bin.capacity[r],
            None => sizes[r].iter().chain(sized.bins.iter().map(|bin| &bin.reserve[r])).sum(),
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
