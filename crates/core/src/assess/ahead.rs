//! What a placement will meet over the horizon: its replay on each of the forecast's futures.

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use super::drivers::{Driver, drivers};
use crate::cost::Cost;
use crate::forecast::{Futures, Horizon, Trend};
use crate::gauge::{exceeded_by, excess};
use crate::index::{BinId, By, Service, ServiceBins};
use crate::objective::{Measured, Objective};
use crate::problem::{DAY, Problem, Timeline, WEEK};
use crate::rounding::ceiling;
use crate::solve::Planner;
use crate::statistics::{highest, mean, quantile};
use crate::words::{counted, duration};

/// The points of the futures' costs that are stated as the 10%, 50% and 90% points. They were chosen
/// so that those hold on the traces of `docs/benchmarks.md`.
const LOW_POINT: f64 = 0.12;
const MIDDLE_POINT: f64 = 0.65;
const HIGH_POINT: f64 = 0.93;
/// A cluster has run out once all its capacity is exceeded this share of the time.
const RUN_OUT: f64 = 0.01;
/// A later time for that is not stated.
const FARTHEST_RUN_OUT: f64 = 365.0 * DAY;
/// Bins are replayed this many at a time, which bounds the memory.
const BATCH: usize = 32;

/// A plan's objective over the time to come.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RiskForecast {
    /// How far ahead it looks, in seconds, or in slots if the history has no clock.
    pub horizon: f64,
    /// One time in ten the objective will be lower than this.
    pub low: f64,
    /// It is as likely to be lower than this as higher.
    pub cost: f64,
    /// One time in ten it will be higher than this.
    pub high: f64,
    /// The share of the overflow that one bin with all the capacity would have too; none if no
    /// overflow is expected.
    pub unavoidable: Option<f64>,
    /// The services that add most to the overflow.
    pub drivers: Vec<Driver>,
    /// The resources whose total demand has a lasting trend, which the figures carry on.
    pub trends: Vec<Growth>,
}

/// A lasting trend in the total demand for one resource.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Growth {
    /// The resource's name.
    pub resource: String,
    /// The change in a week, as a share of today's level.
    pub per_week: f64,
    /// The seconds until, at that rate, demand exceeds all the capacity 1% of the time; none if that
    /// is over a year away.
    pub runs_out_in: Option<f64>,
}

/// A placement's record in the futures.
pub(crate) struct Outcomes {
    pub bins: By<BinId, BinOutcome>,
    pub futures: Vec<FutureOutcome>,
    /// The total load on each resource of the objective, by future and then step.
    loads: Vec<Vec<f64>>,
}

/// One bin's means over the futures.
#[derive(Clone, Copy)]
pub(crate) struct BinOutcome {
    pub overflow: f64,
    pub probability: f64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct FutureOutcome {
    overflow: f64,
    worst: f64,
    any: f64,
    /// The overflow probability of the bins in use, on average.
    pub risk: f64,
}

/// One bin in every future: its overflow in each, the steps in which it has some, and its loads.
struct BinReplay {
    overflow: Vec<f64>,
    over: Vec<bool>,
    loads: Vec<Vec<f64>>,
}

pub(crate) struct Forecaster<'a> {
    futures: Futures<'a>,
    timeline: Timeline,
    horizon: Horizon,
    objective: Objective,
}

impl<'a> Forecaster<'a> {
    /// `None` without a history.
    pub fn new(problem: &'a Problem, planner: &Planner) -> Option<Self> {
        let (timeline, horizon) = problem.demand.timeline().zip(planner.horizon)?;
        Some(Self {
            futures: Futures::new(problem, timeline, horizon),
            timeline,
            horizon,
            objective: planner.objective,
        })
    }

    pub fn warning(&self) -> Option<String> {
        let length = |slots: usize| {
            if self.timeline.clock {
                duration(slots as f64 * self.timeline.step)
            } else {
                counted(slots, "slot")
            }
        };
        Futures::is_guesswork(self.timeline, self.horizon).then(|| {
            let (seen, ahead) = (length(self.timeline.slots), length(self.horizon.slots));
            format!("a history of {seen} is too short to show how wrong a forecast of {ahead} can be, so its range is widened and is partly a guess; give more history")
        })
    }

    /// `problem` has the same demand, and any bins.
    pub fn replay(&self, problem: &Problem, bin_of: &ServiceBins) -> Outcomes {
        let (steps, members) = (self.futures.steps, problem.members(bin_of));
        let in_use = members.iter().filter(|services| !services.is_empty()).count() as f64;
        let mut outcomes = Outcomes {
            bins: By::new(),
            futures: vec![FutureOutcome::default(); Futures::COUNT],
            loads: vec![vec![0.0; Futures::COUNT * steps]; problem.priced().len()],
        };
        let mut any = vec![false; Futures::COUNT * steps];
        let (weights, bins) =
            (problem.overflow_weights(), members.iter_enumerated().collect::<Vec<_>>());
        for batch in bins.chunks(BATCH) {
            let replay = |&(bin, services): &(BinId, &Vec<Service>)| {
                self.replay_bin(problem, &weights, bin, services)
            };
            for replay in batch.par_iter().map(replay).collect::<Vec<_>>() {
                any.iter_mut().zip(&replay.over).for_each(|(any, over)| *any |= over);
                outcomes.add(&replay, steps, in_use);
            }
        }
        outcomes
            .futures
            .iter_mut()
            .zip(any.chunks(steps))
            .for_each(|(future, any)| future.any = share_of(any));
        outcomes
    }

    fn replay_bin(
        &self,
        problem: &Problem,
        weights: &[f64],
        bin: BinId,
        services: &[Service],
    ) -> BinReplay {
        let steps = self.futures.steps;
        let mut replay = BinReplay {
            overflow: vec![0.0; Futures::COUNT],
            over: vec![false; Futures::COUNT * steps],
            loads: Vec::new(),
        };
        for (part, r) in problem.priced().enumerate().filter(|_| !services.is_empty()) {
            let (load, capacity) = (self.futures.load(part, services), problem.bins[bin].usable(r));
            // Scenarios are rounded more often than samples are.
            let fits =
                if problem.is_fixed(r) { ceiling(ceiling(ceiling(capacity))) } else { capacity };
            for (overflow, course) in replay.overflow.iter_mut().zip(load.chunks(steps)) {
                *overflow += weights[r] * excess(course, fits) / steps as f64;
            }
            let ceiling = ceiling(fits);
            replay.over.iter_mut().zip(&load).for_each(|(over, &load)| *over |= load > ceiling);
            replay.loads.push(load);
        }
        replay
    }

    /// `usable` is the problem on the bins that may be used.
    pub fn summarise(
        &self,
        usable: &Problem,
        outcomes: &Outcomes,
        bin_of: &ServiceBins,
    ) -> RiskForecast {
        let cost = |future: &FutureOutcome| {
            let [amount, worst, any] = [future.overflow, future.worst, future.any].map(Cost::plain);
            self.objective.cost(&Measured { amount, worst, any }).value()
        };
        let mut costs: Vec<_> = outcomes.futures.iter().map(cost).collect();
        let [low, cost, high] =
            [LOW_POINT, MIDDLE_POINT, HIGH_POINT].map(|point| quantile(&mut costs, point));
        let (weights, overflow) =
            (usable.overflow_weights(), outcomes.bins.iter().map(|bin| bin.overflow).sum::<f64>());
        let pooled = |(load, r): (&Vec<f64>, usize)| {
            weights[r] * excess(load, usable.capacities(r).iter().sum()) / load.len() as f64
        };
        let pooled: f64 = outcomes.loads.iter().zip(usable.priced()).map(pooled).sum();
        let recent = Some(self.horizon.slots).filter(|_| self.horizon.repeats);
        RiskForecast {
            horizon: self.horizon.slots as f64
                * if self.timeline.clock { self.timeline.step } else { 1.0 },
            low,
            cost,
            high,
            unavoidable: (overflow > 0.0).then(|| (pooled / overflow).min(1.0)),
            drivers: drivers(
                usable,
                &outcomes.bins.iter().map(|bin| bin.overflow).collect(),
                bin_of,
                recent,
            ),
            trends: usable.priced().filter_map(|r| self.growth(usable, r)).collect(),
        }
    }

    fn growth(&self, problem: &Problem, resource: usize) -> Option<Growth> {
        let trend =
            Some(Trend::of(&problem.demand, resource)).filter(|trend| trend.per_slot != 0.0)?;
        let (total, step) = (problem.demand.total(resource), self.timeline.step);
        let mut today: Vec<_> =
            total.iter().zip(trend.factors(total.len(), 0)).map(|(x, factor)| x * factor).collect();
        let room = problem.capacities(resource).iter().sum::<f64>()
            / exceeded_by(&mut today, RUN_OUT)
            - 1.0;
        let runs_out_in = (trend.per_slot > 0.0).then(|| room.max(0.0) / trend.per_slot * step);
        Some(Growth {
            resource: problem.demand.resources()[resource].clone(),
            per_week: trend.per_slot * WEEK / step,
            runs_out_in: runs_out_in.filter(|&seconds| seconds <= FARTHEST_RUN_OUT),
        })
    }
}

impl Outcomes {
    fn add(&mut self, replay: &BinReplay, steps: usize, bins_in_use: f64) {
        let shares: Vec<_> = replay.over.chunks(steps).map(share_of).collect();
        for ((future, overflow), &share) in
            self.futures.iter_mut().zip(&replay.overflow).zip(&shares)
        {
            future.overflow += overflow;
            future.worst = highest([future.worst, share]);
            future.risk += share / bins_in_use;
        }
        for (total, load) in self.loads.iter_mut().zip(&replay.loads) {
            total.iter_mut().zip(load).for_each(|(total, load)| *total += load);
        }
        self.bins.push(BinOutcome { overflow: mean(&replay.overflow), probability: mean(&shares) });
    }
}

fn share_of(steps: &[bool]) -> f64 {
    steps.iter().filter(|&&over| over).count() as f64 / steps.len() as f64
}
