//! `auto` under the history model.
//!
//! The end of the history is held back. Plans made on the start, with less and more smoothing than
//! the default, are replayed on it, and the default gives way only to a clear winner. The default's
//! own replay is reported as the held-back estimate, so that the choice does not flatter it.

use rayon::prelude::*;

use super::{Found, Job, Planner};
use crate::assess::{self, HeldBack};
use crate::bound;
use crate::model::{SHORT_HISTORY, SMOOTHING};
use crate::pace::Pace;
use crate::problem::Problem;
use crate::rules::{Exceptions, Layout};
use crate::settings::{Method, Model};

/// The multiples of the default smoothing that are tried.
const TRIED: [f64; 4] = [1.0, 0.1, 0.4, 2.0];
/// One replay is noisy: to win, a smoothing must cut the avoidable cost to this share of the default's.
const CLEAR_WIN: f64 = 0.5;
/// The work of each trial, as a share of the final search's.
const TRIAL_WORK: f64 = 0.15;

/// The problem on the first three quarters of its history, and on the last.
pub(crate) fn split(problem: &Problem) -> Option<(Problem, Problem)> {
    let slots = problem.demand.slots();
    let cut = slots - slots / 4;
    (slots >= SHORT_HISTORY).then(|| problem.split(&(0..cut), &(cut..slots)))
}

pub(super) fn solve(
    planner: &Planner,
    layout: &Layout,
    starts: Vec<Vec<usize>>,
    pace: &Pace,
) -> Found {
    let (smoothing, held_back) = tune(planner, layout.problem, &pace.part(0.0, 0.35)).unzip();
    let smoothing = smoothing.unwrap_or(SMOOTHING);
    let scenarios = planner.scenarios(layout);
    let optimiser = planner.optimiser(layout, scenarios.as_ref(), smoothing);
    let job = planner.job(layout);
    let simplest = starts
        .iter()
        .map(|start| (planner.cost(layout, start).value(), start.clone()))
        .min_by(|a, b| a.0.total_cmp(&b.0));
    let mut bin_of =
        optimiser.improve(&job, &optimiser.best(layout, starts), &pace.part(0.35, 0.97)).0;

    // Caution must not make the plan worse on the seen slots than a simple method's.
    if let Some((bar, simple)) = simplest {
        let loses = |bin_of: &[usize]| planner.cost(layout, bin_of).value() > bar;
        for share in [0.3, 0.1, 0.01] {
            if loses(&bin_of) {
                let sharper = planner.optimiser(layout, scenarios.as_ref(), smoothing * share);
                bin_of = sharper
                    .improve(
                        &Job { effort: job.effort * TRIAL_WORK, ..job.clone() },
                        &bin_of,
                        &pace.part(0.97, 1.0),
                    )
                    .0;
            }
        }
        if loses(&bin_of) {
            bin_of = simple;
        }
    }
    Found { bin_of, proven: false, optimiser, held_back }
}

/// The smoothing to use, and the held-back estimate.
fn tune(planner: &Planner, problem: &Problem, pace: &Pace) -> Option<(f64, HeldBack)> {
    let (earlier, later) = split(problem).filter(|_| !pace.is_over())?;
    let layout = Layout::new(&earlier, &Exceptions::default()).ok()?;
    let start = planner.simple(&layout, Method::MeanSd).ok()?;
    let scenarios = planner.scenarios(&layout);
    let job = Job { effort: planner.effort * TRIAL_WORK, ..planner.job(&layout) };
    let trial = |(number, multiple): (usize, &f64)| {
        let optimiser = planner.optimiser(&layout, scenarios.as_ref(), SMOOTHING * multiple);
        let bin_of =
            layout.by_service(&optimiser.improve(&job, &start, &pace.step(number % 2, 2)).0);
        (assess::cost(&later, Model::History, planner.objective, &bin_of).value(), bin_of)
    };
    let trials: Vec<_> = TRIED.par_iter().enumerate().map(trial).collect();
    let held_back = assess::held_back(&earlier, &later, planner.objective, &trials[0].1);
    let floor = bound::pooled(&later, planner.objective).value();
    // Where the default leaves next to nothing to win, the differences are noise.
    let noise = 0.02 * (held_back.balanced_mean_cost - floor).max(0.0);
    let avoidable = |at: usize| (trials[at].0 - floor).max(0.0) + noise;
    let winner = (0..TRIED.len()).min_by(|&a, &b| avoidable(a).total_cmp(&avoidable(b)))?;
    let multiple = if avoidable(winner) < CLEAR_WIN * avoidable(0) { TRIED[winner] } else { 1.0 };
    Some((SMOOTHING * multiple, held_back))
}
