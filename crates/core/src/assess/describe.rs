//! A measured placement's bins, as the user sees them.

use rayon::prelude::*;

use super::{BinRisk, ResourceRisk};
use crate::gauge::{Exposure, Gauge, Load, Reading};
use crate::problem::Bin;
use crate::statistics::{highest, mean_and_variance, quantile};

/// In the order of the bins, with no forecast yet.
pub(crate) fn describe(gauge: &Gauge) -> Vec<BinRisk> {
    let names = gauge.problem.demand.resources();
    let of_bin = |(reading, bin): (&Reading, &Bin)| BinRisk {
        bin: bin.name.clone(),
        services: reading.services.len(),
        overflow: reading.overflow.value(),
        probability: reading.probability.value(),
        forecast_probability: None,
        resources: reading
            .loads
            .iter()
            .enumerate()
            .map(|(r, load)| of_load(&names[r], load, bin.usable(r)))
            .collect(),
    };
    gauge.bins.raw.par_iter().zip(gauge.problem.bins()).map(of_bin).collect()
}

fn of_load(resource: &str, load: &Load, capacity: f64) -> ResourceRisk {
    let (mean, variance, [p5, p95], peak) = match load {
        Load::Normal { mean, variance } => {
            (*mean, *variance, [0.95, 0.05].map(|p| load.capacity_for(p)), None)
        }
        Load::Series(series) => {
            let ((mean, variance), mut sorted) = (mean_and_variance(series), series.clone());
            let range = [0.05, 0.95].map(|share| quantile(&mut sorted, share));
            (mean, variance, range, Some(highest(sorted)))
        }
    };
    ResourceRisk {
        resource: resource.into(),
        capacity,
        mean,
        stddev: variance.sqrt(),
        p5,
        p95,
        peak,
        overflow: load.overflow(capacity).value(),
        probability: Exposure::of([(load, capacity)]).probability().value(),
    }
}
