//! The services that a forecast's overflow comes from.
//!
//! Each bin's overflow is shared among its services by how far each is above its usual level when
//! the bin is busiest. A little goes by size alone, since a bin of steady services can overflow too.

use schemars::JsonSchema;
use serde::Serialize;

use crate::index::{BinId, By, Service, ServiceBins};
use crate::problem::Problem;
use crate::statistics::ascending;

/// How many services are named, from how many of the bins, and the least share that is worth naming.
const NAMED: usize = 5;
const BINS: usize = 24;
const LEAST_SHARE: f64 = 0.01;
/// A bin is busiest in this share of the slots.
const BUSIEST: f64 = 0.02;
/// The weight of a service's usual level beside its rise.
const BY_SIZE: f64 = 0.05;

/// A service that adds much to the risk.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Driver {
    /// Its name.
    pub service: String,
    /// Its share of the overflow that is forecast.
    pub share: f64,
}

/// With `recent`, that many of the last slots count as busiest too.
pub(super) fn drivers(
    problem: &Problem,
    overflow: &By<BinId, f64>,
    bin_of: &ServiceBins,
    recent: Option<usize>,
) -> Vec<Driver> {
    let total: f64 = overflow.iter().sum();
    let members = crate::index::members(overflow.len(), bin_of.iter().copied().map(Some));
    let mut shares = Vec::new();
    let riskiest =
        ascending(overflow.iter().map(|overflow| -overflow)).into_iter().map(BinId::from);
    for bin in riskiest.take(BINS).filter(|&bin| overflow[bin] > 0.0) {
        let parts = parts(problem, &members[bin], recent);
        let scale = overflow[bin] / total / parts.iter().sum::<f64>().max(1e-300);
        shares
            .extend(members[bin].iter().zip(parts).map(|(&service, part)| (service, part * scale)));
    }
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    let named = shares.into_iter().take(NAMED).filter(|&(_, share)| share >= LEAST_SHARE);
    named
        .map(|(service, share)| Driver { service: problem.demand.name(service).into(), share })
        .collect()
}

/// Each service's part in its bin's overflow, in any scale.
fn parts(problem: &Problem, services: &[Service], recent: Option<usize>) -> Vec<f64> {
    let (demand, weights) = (&problem.demand, problem.overflow_weights());
    let mut parts = vec![0.0; services.len()];
    for r in problem.priced().filter(|&r| !problem.is_fixed(r)) {
        let mut busiest =
            ascending(demand.load(r, services.iter().copied()).iter().map(|load| -load));
        busiest.truncate((BUSIEST * demand.slots() as f64).ceil() as usize);
        if let Some(recent) = recent {
            let last = (0..demand.slots()).rev().take(recent);
            busiest.extend(last.cycle().take(2 * busiest.len()));
        }
        for (part, &service) in parts.iter_mut().zip(services) {
            let (series, usual) = (demand.series(r, service), demand.means(r)[service]);
            let then = busiest.iter().map(|&slot| f64::from(series[slot])).sum::<f64>()
                / busiest.len() as f64;
            *part += weights[r] * ((then - usual).max(0.0) + BY_SIZE * usual);
        }
    }
    parts
}
