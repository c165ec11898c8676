//! The true cost of a placement, in double precision and with no smoothing.

use rayon::prelude::*;

use crate::cost::{Combine, Cost};
use crate::gauss;
use crate::index::{BinId, By, Each, Service};
use crate::objective::{Measured, Objective};
use crate::problem::Problem;
use crate::rounding::ceiling;
use crate::settings::Model;
use crate::statistics::sum_of;

/// The true cost of a placement.
pub(crate) fn cost(
    problem: &Problem,
    model: Model,
    objective: Objective,
    bin_of: &Each<Service, BinId>,
) -> Cost {
    Gauge::new(problem, model, bin_of).cost(objective)
}

/// One bin's load on one resource.
#[derive(Debug, Clone)]
pub(crate) enum Load {
    Normal { mean: f64, variance: f64 },
    Series(Vec<f64>),
}

impl Load {
    fn of(problem: &Problem, model: Model, resource: usize, services: &[Service]) -> Self {
        let demand = &problem.demand;
        let total = |amounts: &Each<Service, f64>| {
            services.iter().fold(0.0, |sum, &service| sum + amounts[service])
        };
        match model {
            Model::Normal => Self::Normal {
                mean: total(demand.means(resource)),
                variance: total(demand.variances(resource)),
            },
            Model::History => Self::Series(demand.load(resource, services.iter().copied())),
        }
    }

    pub fn overflow(&self, capacity: f64) -> Cost {
        match self {
            Self::Normal { mean, variance } => gauss::overflow(*mean, *variance, capacity),
            Self::Series(series) => Cost::plain(excess(series, capacity) / series.len() as f64),
        }
    }

    /// The least capacity that overflows with at most this probability.
    pub fn capacity_for(&self, probability: f64) -> f64 {
        match self {
            Self::Normal { mean, variance: 0.0 } => *mean,
            Self::Normal { mean, variance } => {
                (mean + gauss::margin_for(probability) * variance.sqrt()).max(0.0)
            }
            Self::Series(series) => exceeded_by(&mut series.clone(), probability),
        }
    }
}

/// The overflow of a series, summed over its slots.
pub(crate) fn excess(series: &[f64], capacity: f64) -> f64 {
    let ceiling = ceiling(capacity);
    sum_of(series, |load| if load > ceiling { load - capacity } else { 0.0 })
}

/// How many of `slots` may overflow at this risk.
pub(crate) fn allowed_slots(slots: usize, risk: f64) -> usize {
    (risk * slots as f64 + 1e-9) as usize
}

/// The least level that at most this share of the values exceed. It reorders them.
pub(crate) fn exceeded_by(values: &mut [f64], share: f64) -> f64 {
    let rank = values.len().checked_sub(allowed_slots(values.len(), share) + 1);
    rank.map_or(0.0, |rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// When a bin overflows: its hazard under the normal model, and under the history model the slots.
#[derive(Debug, Clone)]
pub(crate) struct Exposure {
    hazard: Cost,
    over: Vec<bool>,
}

impl Exposure {
    /// Of loads, each with its capacity.
    pub fn of<'a>(loads: impl IntoIterator<Item = (&'a Load, f64)>) -> Self {
        let (mut hazard, mut over) = (Cost::ZERO, Vec::new());
        for (load, capacity) in loads {
            match load {
                Load::Normal { mean, variance } => {
                    hazard = hazard.plus(gauss::hazard(*mean, *variance, capacity))
                }
                Load::Series(series) => {
                    let ceiling = ceiling(capacity);
                    over.resize(series.len(), false);
                    over.iter_mut().zip(series).for_each(|(over, &load)| *over |= load > ceiling);
                }
            }
        }
        Self { hazard, over }
    }

    /// When either overflows.
    fn or(mut self, other: &Self) -> Self {
        self.over.resize(other.over.len(), false);
        self.over.iter_mut().zip(&other.over).for_each(|(any, &over)| *any |= over);
        Self { hazard: self.hazard.plus(other.hazard), ..self }
    }

    pub fn probability(&self) -> Cost {
        if self.over.is_empty() {
            return self.hazard.hazard_to_probability();
        }
        Cost::plain(self.over.iter().filter(|&&over| over).count() as f64 / self.over.len() as f64)
    }
}

/// The probability that a bin with these loads, one per resource, overflows in the objective.
pub(crate) fn probability(
    problem: &Problem,
    loads: &[Load],
    capacity: impl Fn(usize) -> f64,
) -> f64 {
    Exposure::of(problem.priced().map(|r| (&loads[r], capacity(r)))).probability().value()
}

/// One bin, measured.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub services: Vec<Service>,
    /// By resource, limits included.
    pub loads: Vec<Load>,
    pub overflow: Cost,
    pub probability: Cost,
    exposure: Exposure,
}

/// Every bin, measured.
#[derive(Debug, Clone)]
pub(crate) struct Gauge<'a> {
    pub problem: &'a Problem,
    model: Model,
    weights: Vec<f64>,
    pub bins: By<BinId, Reading>,
}

impl<'a> Gauge<'a> {
    pub fn new(problem: &'a Problem, model: Model, bin_of: &Each<Service, BinId>) -> Self {
        let mut gauge =
            Self { problem, model, weights: problem.overflow_weights(), bins: By::new() };
        let read = |(bin, services): (usize, Vec<Service>)| {
            let loads = Self::alone(problem, model, &services);
            gauge.read(bin.into(), services, loads)
        };
        let bins: Vec<_> =
            problem.members(bin_of).raw.into_par_iter().enumerate().map(read).collect();
        gauge.bins = bins.into();
        gauge
    }

    /// The loads of a bin that holds just these services.
    pub fn alone(problem: &Problem, model: Model, services: &[Service]) -> Vec<Load> {
        problem.resources().map(|r| Load::of(problem, model, r, services)).collect()
    }

    fn read(&self, bin: BinId, services: Vec<Service>, loads: Vec<Load>) -> Reading {
        let usable = |r: usize| self.problem.bins[bin].usable(r);
        let overflow = |r: usize| loads[r].overflow(usable(r)).times(self.weights[r]);
        let exposure = Exposure::of(self.problem.priced().map(|r| (&loads[r], usable(r))));
        Reading {
            overflow: Combine::Sum.all(self.problem.priced().map(overflow)),
            probability: exposure.probability(),
            services,
            loads,
            exposure,
        }
    }

    /// Moves a service from one bin to another.
    pub fn shift(&mut self, service: Service, from: BinId, to: BinId) {
        self.bins[from].services.retain(|&other| other != service);
        self.bins[to].services.push(service);
        for bin in [from, to] {
            let services = std::mem::take(&mut self.bins[bin].services);
            let loads = Self::alone(self.problem, self.model, &services);
            self.bins[bin] = self.read(bin, services, loads);
        }
    }

    pub fn cost(&self, objective: Objective) -> Cost {
        let each = || self.bins.iter();
        // Joining every bin's slots is the slow part, and few objectives need it.
        let joined = each().filter(|_| objective.counts_slots_once());
        objective.cost(&Measured {
            amount: Combine::Sum.all(each().map(|bin| bin.overflow)),
            worst: Combine::Max.all(each().map(|bin| bin.probability)),
            any: joined.fold(Exposure::of([]), |any, bin| any.or(&bin.exposure)).probability(),
        })
    }
}
