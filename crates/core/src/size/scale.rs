//! The least multiple of the given bins that meets a risk.

use super::sizer::{Answer, Fleet, Goal, Sizer};
use crate::error::{Error, Result};
use crate::gauge::{Gauge, probability};
use crate::index::ServiceBins;
use crate::pace::Pace;
use crate::problem::{Bin, Problem};
use crate::statistics::highest;
use crate::words::percent;

/// Each round plans for bins this much below the best so far, so that hard limits tighten too.
const CUTS: [f64; 6] = [0.0, 0.08, 0.03, 0.01, 0.003, 0.0];
/// The share of the effort for each plan.
const EFFORT: f64 = 0.3;
/// A round is repeated, at most this often, while it gains its cut and at least this share.
const MOST_REPEATS: usize = 8;
const LEAST_GAIN: f64 = 0.003;
/// Bins that hard limits rule out are doubled fewer times than this.
const MOST_DOUBLINGS: i32 = 40;

/// The multiple that a placement needs, the one that it was planned at, and the placement.
type Scaled = (f64, f64, ServiceBins);

pub(super) fn least(sizer: &Sizer, goal: Goal, pace: &Pace) -> Result<Answer> {
    let (problem, must_survive) = (sizer.problem, goal.failures.count > 0);
    let ways = 1 + usize::from(must_survive);
    let mut best = shrink(sizer, goal, false, &pace.step(0, ways))?;
    if must_survive
        && let Ok(found) = shrink(sizer, goal, true, &pace.step(1, ways))
        && found.0 < best.0
    {
        best = found;
    }
    let (scale, planned_at, bin_of) = best;
    let fleet = Fleet { problem: scaled(problem, scale), bin_of };
    // The services of a lost bin go where they went when `scale` was measured.
    let planned = Fleet { problem: scaled(problem, planned_at), ..fleet.clone() };
    let survival = sizer.survival(&planned, goal, f64::INFINITY, pace, |bin_of| {
        sizer.risk(&fleet.problem, bin_of)
    })?;
    Ok(Answer { scale: Some(scale), survival, ..fleet.into() })
}

/// Plans on ever smaller bins, for as long as that lowers the multiple needed.
fn shrink(sizer: &Sizer, goal: Goal, standby: bool, pace: &Pace) -> Result<Scaled> {
    let (problem, model, risk) = (sizer.problem, sizer.planner.model, goal.risk);
    let try_at = |scale: f64, hint: Option<&ServiceBins>, pace: &Pace| -> Result<Scaled> {
        let bins = scaled(problem, scale);
        let fleet = if standby {
            sizer.plan_with_standby(bins, goal, hint, EFFORT, pace)?
        } else {
            sizer.plan(bins, hint, EFFORT, pace)?.0
        };
        let measure = |bin_of: &ServiceBins| needed(&Gauge::new(problem, model, bin_of), risk);
        let after_loss = sizer
            .survival(&fleet, goal, f64::INFINITY, pace, measure)?
            .map_or(0.0, |survival| survival.risk);
        Ok((measure(&fleet.bin_of).max(after_loss), scale, fleet.bin_of))
    };
    // Hard limits may rule out the given bins, so start from whatever multiple they allow.
    let mut best = try_at(1.0, None, &pace.step(0, CUTS.len() + 1));
    for doubling in (1..MOST_DOUBLINGS).take_while(|_| problem.hard.contains(&true)) {
        if best.is_err() {
            best = try_at(2f64.powi(doubling), None, &pace.step(0, CUTS.len() + 1)).or(best);
        }
    }
    let mut best = best?;
    if !best.0.is_finite() {
        return Err(Error::NoneFound(format!(
            "no multiple of these bins meets a risk of {}; give every bin some capacity, or accept more risk",
            percent(risk)
        )));
    }
    for (round, cut) in CUTS.into_iter().enumerate() {
        let pace = pace.step(round + 1, CUTS.len() + 1);
        for _ in (0..MOST_REPEATS).take_while(|_| !pace.is_over()) {
            let Ok(found) = try_at(best.0 * (1.0 - cut), Some(&best.2), &pace) else { break };
            let worthwhile = found.0 < best.0 * (1.0 - cut.max(LEAST_GAIN));
            if found.0 < best.0 {
                best = found;
            }
            if !worthwhile {
                break;
            }
        }
    }
    Ok(best)
}

/// The problem with every usable capacity multiplied. Reserves stay as they are.
fn scaled(problem: &Problem, scale: f64) -> Problem {
    let bin = |bin: &Bin| Bin {
        capacity: problem.resources().map(|r| bin.usable(r) * scale + bin.reserve[r]).collect(),
        ..bin.clone()
    };
    problem.with_bins(problem.bins.iter().map(bin).collect())
}

/// The highest overflow probability of a bin at a multiple of its capacity.
pub(super) fn risk_at(problem: &Problem, gauge: &Gauge, scale: f64) -> f64 {
    highest(
        gauge
            .bins
            .iter()
            .zip(&problem.bins)
            .map(|(reading, bin)| probability(problem, &reading.loads, |r| scale * bin.usable(r))),
    )
}

/// The least multiple of the bins at which a placement meets the risk and the hard limits.
pub(super) fn needed(gauge: &Gauge, risk: f64) -> f64 {
    let problem = gauge.problem;
    // No resource may use more than the whole risk; if none uses more than its share, that is enough.
    let [mut low, mut high] = [risk, risk / problem.priced().len().max(1) as f64].map(|risk| {
        highest(gauge.bins.iter().zip(&problem.bins).flat_map(|(reading, bin)| {
            problem.resources().map(move |r| {
                let peak =
                    if problem.hard[r] { problem.demand.peak(r, &reading.services) } else { 0.0 };
                let busy = if problem.priced_resources().contains(&r) {
                    reading.loads[r].capacity_for(risk)
                } else {
                    0.0
                };
                busy.max(peak) / bin.usable(r)
            })
        }))
    });
    while high.is_finite() && high - low > 1e-7 * high {
        let middle = 0.5 * (low + high);
        *(if risk_at(problem, gauge, middle) <= risk { &mut high } else { &mut low }) = middle;
    }
    high * (1.0 + 1e-9)
}
