//! The true cost of a placement, in double precision and with no smoothing.

use rayon::prelude::*;

use super::{BinRisk, ResourceRisk};
use crate::cost::{Combine, Cost};
use crate::gauss;
use crate::model::SAMPLE_ROUNDING;
use crate::problem::Problem;
use crate::settings::{Model, Objective};
use crate::statistics::{highest, mean_and_variance, quantile};

/// One bin's load on one resource.
#[derive(Debug, Clone)]
pub(crate) enum Load {
    Normal { mean: f64, variance: f64 },
    Series(Vec<f64>),
}

fn exceeds(load: f64, capacity: f64) -> bool {
    load > capacity * (1.0 + SAMPLE_ROUNDING) + 1e-300
}

impl Load {
    fn of(problem: &Problem, model: Model, resource: usize, services: &[usize]) -> Self {
        let demand = &problem.demand;
        let total =
            |amounts: &[f64]| services.iter().fold(0.0, |sum, &service| sum + amounts[service]);
        match model {
            Model::Normal => Self::Normal {
                mean: total(demand.mean(resource)),
                variance: total(demand.variance(resource)),
            },
            Model::History => Self::Series(demand.load(resource, services.iter().copied())),
        }
    }

    pub fn overflow(&self, capacity: f64) -> Cost {
        match self {
            Self::Normal { mean, variance } => gauss::overflow(*mean, *variance, capacity),
            Self::Series(series) => {
                let excess = series
                    .iter()
                    .map(|&load| if exceeds(load, capacity) { load - capacity } else { 0.0 });
                Cost::plain(excess.sum::<f64>() / series.len() as f64)
            }
        }
    }

    /// The least capacity that overflows with at most this probability.
    pub fn capacity_for(&self, probability: f64) -> f64 {
        match self {
            Self::Normal { mean, variance: 0.0 } => *mean,
            Self::Normal { mean, variance } => {
                (mean + gauss::margin_for(probability) * variance.sqrt()).max(0.0)
            }
            Self::Series(series) => {
                let allowed = (probability * series.len() as f64 + 1e-9) as usize;
                let Some(rank) = series.len().checked_sub(allowed + 1) else { return 0.0 };
                *series.clone().select_nth_unstable_by(rank, f64::total_cmp).1
            }
        }
    }

    /// What a hard limit must cover.
    pub fn peak(problem: &Problem, resource: usize, services: &[usize]) -> f64 {
        let model =
            if problem.demand.has_history(resource) { Model::History } else { Model::Normal };
        match Self::of(problem, model, resource, services) {
            Self::Normal { mean, .. } => mean,
            Self::Series(series) => highest(series),
        }
    }
}

/// The risk of a bin with these loads and capacities: its hazard under the normal model, and under
/// the history model the slots in which it overflows.
fn risk(loads: &[Load], capacity: impl Fn(usize) -> f64) -> (Cost, Vec<bool>) {
    let (mut hazard, mut over) = (Cost::ZERO, Vec::new());
    for (r, load) in loads.iter().enumerate() {
        let capacity = capacity(r);
        match load {
            Load::Normal { mean, variance } => {
                hazard = hazard.plus(gauss::hazard(*mean, *variance, capacity))
            }
            Load::Series(series) => {
                over.resize(series.len(), false);
                over.iter_mut()
                    .zip(series)
                    .for_each(|(over, &load)| *over |= exceeds(load, capacity));
            }
        }
    }
    (hazard, over)
}

/// The probability that any of a bin's loads exceeds its capacity.
pub(crate) fn probability(loads: &[Load], capacity: impl Fn(usize) -> f64) -> Cost {
    let (hazard, over) = risk(loads, capacity);
    probability_of(hazard, &over)
}

fn probability_of(hazard: Cost, over: &[bool]) -> Cost {
    if over.is_empty() {
        return hazard.hazard_to_probability();
    }
    Cost::plain(over.iter().filter(|&&over| over).count() as f64 / over.len() as f64)
}

/// One bin, measured.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub services: Vec<usize>,
    pub loads: Vec<Load>,
    pub overflow: Cost,
    pub probability: Cost,
    hazard: Cost,
    over: Vec<bool>,
}

/// Every bin, measured.
#[derive(Debug, Clone)]
pub(crate) struct Gauge<'a> {
    problem: &'a Problem,
    model: Model,
    weights: Vec<f64>,
    pub bins: Vec<Reading>,
}

impl<'a> Gauge<'a> {
    pub fn new(problem: &'a Problem, model: Model, bin_of: &[usize]) -> Self {
        let mut gauge =
            Self { problem, model, weights: problem.overflow_weights(), bins: Vec::new() };
        // Gaps are filled on first use; do that before the threads all wait for it.
        problem
            .resources()
            .filter(|_| model == Model::History)
            .for_each(|r| _ = problem.demand.series(r, 0));
        let read = |(bin, services): (usize, Vec<usize>)| {
            let loads = Self::alone(problem, model, &services);
            gauge.read(bin, services, loads)
        };
        gauge.bins = problem.members(bin_of).into_par_iter().enumerate().map(read).collect();
        gauge
    }

    /// The loads of a bin that holds just these services.
    pub fn alone(problem: &Problem, model: Model, services: &[usize]) -> Vec<Load> {
        problem.resources().map(|r| Load::of(problem, model, r, services)).collect()
    }

    fn read(&self, bin: usize, services: Vec<usize>, loads: Vec<Load>) -> Reading {
        let usable = |r: usize| self.problem.bins[bin].usable(r);
        let overflows = loads
            .iter()
            .enumerate()
            .map(|(r, load)| load.overflow(usable(r)).times(self.weights[r]));
        let (hazard, over) = risk(&loads, usable);
        Reading {
            overflow: Combine::Sum.all(overflows),
            probability: probability_of(hazard, &over),
            services,
            loads,
            hazard,
            over,
        }
    }

    /// Moves services to a bin. Returns the readings that it replaced, for [`Self::restore`].
    pub fn shift(&mut self, services: &[usize], from: usize, to: usize) -> [(usize, Reading); 2] {
        let stay = self.bins[from].services.iter().filter(|service| !services.contains(service));
        let readings = [
            (from, -1.0, stay.copied().collect()),
            (to, 1.0, [&self.bins[to].services, services].concat()),
        ];
        readings.map(|(bin, sign, members): (usize, f64, Vec<usize>)| {
            let shifted = |(r, load): (usize, &Load)| match load {
                Load::Series(series) if !members.is_empty() => {
                    let moved = self.problem.demand.load(r, services.iter().copied());
                    Load::Series(
                        series.iter().zip(moved).map(|(load, moved)| load + sign * moved).collect(),
                    )
                }
                _ => Load::of(self.problem, self.model, r, &members),
            };
            let loads = self.bins[bin].loads.iter().enumerate().map(shifted).collect();
            let reading = self.read(bin, members, loads);
            (bin, std::mem::replace(&mut self.bins[bin], reading))
        })
    }

    pub fn restore(&mut self, readings: [(usize, Reading); 2]) {
        readings.into_iter().for_each(|(bin, reading)| self.bins[bin] = reading);
    }

    pub fn cost(&self, objective: Objective) -> Cost {
        match objective {
            Objective::Overflow => Combine::Sum.all(self.bins.iter().map(|bin| bin.overflow)),
            Objective::Worst => Combine::Max.all(self.bins.iter().map(|bin| bin.probability)),
            Objective::Any => {
                let mut over = self.bins[0].over.clone();
                for bin in &self.bins {
                    over.iter_mut().zip(&bin.over).for_each(|(any, &over)| *any |= over);
                }
                probability_of(Combine::Sum.all(self.bins.iter().map(|bin| bin.hazard)), &over)
            }
        }
    }

    /// What a bin adds to the cost in each of some equal stretches of the history.
    pub fn by_stretch(&self, bin: usize, objective: Objective, stretches: usize) -> Vec<f64> {
        let reading = &self.bins[bin];
        let slots = reading.over.len();
        let mut totals = vec![0.0; stretches];
        for t in (0..slots).filter(|&t| reading.over[t]) {
            let excess = |(r, load): (usize, &Load)| match load {
                Load::Series(series) => {
                    self.weights[r] * (series[t] - self.problem.bins[bin].usable(r)).max(0.0)
                }
                Load::Normal { .. } => 0.0,
            };
            let cost = if objective == Objective::Overflow {
                reading.loads.iter().enumerate().map(excess).sum()
            } else {
                1.0
            };
            totals[t * stretches / slots] += cost / slots as f64;
        }
        totals
    }

    /// The figures for the user, in the order of the bins.
    pub fn describe(&self) -> Vec<BinRisk> {
        let describe = |(reading, bin): (&Reading, &crate::Bin)| {
            let resource = |(r, load): (usize, &Load)| {
                let (mean, variance, [p5, p95], peak) = match load {
                    Load::Normal { mean, variance } => {
                        (*mean, *variance, [0.95, 0.05].map(|p| load.capacity_for(p)), None)
                    }
                    Load::Series(series) => {
                        let (mean, variance) = mean_and_variance(series);
                        let range = [0.05, 0.95].map(|share| quantile(&mut series.clone(), share));
                        (mean, variance, range, Some(highest(series.iter().copied())))
                    }
                };
                let capacity = bin.usable(r);
                ResourceRisk {
                    resource: self.problem.demand.resources()[r].clone(),
                    capacity,
                    mean,
                    stddev: variance.sqrt(),
                    p5,
                    p95,
                    peak,
                    overflow: load.overflow(capacity).value(),
                    probability: probability(std::slice::from_ref(load), |_| capacity).value(),
                }
            };
            BinRisk {
                bin: bin.name.clone(),
                services: reading.services.len(),
                overflow: reading.overflow.value(),
                probability: reading.probability.value(),
                resources: reading.loads.iter().enumerate().map(resource).collect(),
            }
        };
        self.bins.par_iter().zip(&self.problem.bins).map(describe).collect()
    }
}
