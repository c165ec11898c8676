//! How much more demand to plan for, so that a risk that holds on the history holds on the days to come.
//!
//! A plan that just meets the risk on the history is replayed on the futures. The margin is how
//! much larger its bins must be to meet the risk in most of them. Calm demand needs little.

use rayon::prelude::*;

use super::{Futures, Horizon, Trend};
use crate::error::Error;
use crate::gauge::exceeded_by;
use crate::index::{BinId, Each, Service};
use crate::problem::{Problem, Timeline};
use crate::statistics::{highest, quantile};
use crate::words::percent;

/// The share of the futures in which the risk must hold. On real traces it holds about as often.
const CONFIDENCE: f64 = 0.88;
/// Of a margin above the first figure, only the second's share counts. A large one comes from a few
/// services that jumped, and on real traces it overstates what the following days needed.
const KNEE: f64 = 0.2;
const BEYOND_KNEE: f64 = 0.4;
/// A bin is taken to be at least this full, against the fullest, since it would be given more.
const LEAST_FULL: f64 = 0.7;
/// The margin is measured on at most this many bins.
const MOST_BINS: usize = 48;

/// For each resource, the share by which its demand is raised; 0 for a limit.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Margin(pub Vec<f64>);

impl Margin {
    /// Learns it from a placement on the problem's bins.
    pub fn learn(
        problem: &Problem,
        timeline: Timeline,
        horizon: Horizon,
        bin_of: &Each<Service, BinId>,
        risk: f64,
    ) -> Self {
        let futures = Futures::new(problem, timeline, horizon);
        let members = problem.members(bin_of);
        let used: Vec<_> =
            members.iter_enumerated().filter(|(_, services)| !services.is_empty()).collect();
        let sampled: Vec<_> =
            used.iter().copied().step_by(used.len().div_ceil(MOST_BINS)).collect();
        let mut shares = vec![0.0; problem.resources().len()];
        for (part, r) in problem.priced().enumerate().filter(|&(_, r)| !problem.demand.is_steady(r))
        {
            let needs = needs(problem, r, &sampled, risk);
            let relative = |(&(_, services), need): (&(BinId, &Vec<Service>), &f64)| {
                futures
                    .load(part, services)
                    .into_iter()
                    .map(|load| if *need > 0.0 { load / need } else { 0.0 })
                    .collect()
            };
            let loads: Vec<Vec<f64>> = sampled.par_iter().zip(&needs).map(relative).collect();
            let factor = |future: usize| {
                let steps =
                    loads.iter().flat_map(|load| &load[future * futures.steps..][..futures.steps]);
                exceeded_by(&mut steps.copied().collect::<Vec<_>>(), risk)
            };
            let mut factors: Vec<_> = (0..Futures::COUNT).into_par_iter().map(factor).collect();
            // A trend is no surprise, and counts in full.
            let growth = Trend::of(&problem.demand, r).level(horizon.slots as f64).max(1.0);
            let share = quantile(&mut factors, CONFIDENCE) / growth - 1.0;
            shares[r] =
                (growth * (1.0 + share.min(KNEE + BEYOND_KNEE * (share - KNEE))) - 1.0).max(0.0);
        }
        Self(shares)
    }

    /// The problem with its demand raised. If the bins keep their size, a sample that fitted the
    /// largest still does, so a large service takes a bin of its own and does not make the question
    /// impossible.
    pub fn applied(&self, problem: &Problem, bins_keep_size: bool) -> Problem {
        let raise = |r: usize| {
            let largest =
                if bins_keep_size { highest(problem.capacities(r)) as f32 } else { f32::MAX };
            let factor = (1.0 + self.0[r]) as f32;
            move |sample: f32| {
                if sample * factor > largest { sample.max(largest) } else { sample * factor }
            }
        };
        problem.with_demand(problem.demand.adjusted(raise))
    }

    /// An error that came only with the margin, saying so.
    pub fn blamed(&self, error: Error) -> Error {
        let most = percent(highest(self.0.iter().copied()));
        error.reworded(|text| format!("{text}. That is with a margin of {most} for the demand to come; the history as given can meet the risk, which --as-seen asks for"))
    }

    pub fn is_none(&self) -> bool {
        self.0.iter().all(|&share| share == 0.0)
    }
}

/// The capacity with which each bin just meets the risk on the history.
fn needs(
    problem: &Problem,
    resource: usize,
    bins: &[(BinId, &Vec<Service>)],
    risk: f64,
) -> Vec<f64> {
    let need = |(_, services): &(BinId, &Vec<Service>)| {
        exceeded_by(&mut problem.demand.load(resource, services.iter().copied()), risk)
    };
    let needs: Vec<_> = bins.par_iter().map(need).collect();
    let capacities = || bins.iter().map(|&(bin, _)| problem.bins[bin].usable(resource));
    let fullest =
        highest(needs.iter().zip(capacities()).map(|(need, capacity)| need / capacity.max(1e-300)));
    needs
        .iter()
        .zip(capacities())
        .map(|(need, capacity)| need.max(LEAST_FULL * fullest * capacity))
        .collect()
}
