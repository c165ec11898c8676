//! The forecast for days and weeks.
//!
//! Each scenario is one slot of the history, with all the services as they were together. The days
//! to come will not repeat those slots, so levels move towards recent ones, swings are stretched,
//! and a lasting trend is carried on.
//!
//! The numbers here were chosen on the traces of `docs/benchmarks.md`, by the overflow of plans on
//! days that they had not seen.

use rayon::prelude::*;

use super::{
    Forecast, Horizon, LANES, Outlook, Traits, Trend, affordable, even_out, robust_spread,
};
use crate::problem::{Problem, SHORT_HISTORY, Timeline};
use crate::statistics::{mean, mean_and_variance, scattered, sum_of};

/// The most slots that are kept. More show rare peaks better, and slow the search down.
const MOST_SCENARIOS: usize = 1024;
/// The logarithm of the last slot's weight over the first's.
const RECENCY: f64 = 0.55;
/// The logarithm of a slot's extra weight per standard deviation of total demand.
const TILT: f64 = 0.45;
/// The same for its chance to be kept, which its weight then makes up for.
const KEEP_BUSY: f64 = 0.5;
/// Total demand counts as at most this many deviations from its mean.
const BUSIEST: f64 = 2.0;
/// How far a series is moved from its mean towards its recent level.
const LEVEL: f64 = 0.3;
/// The share of the horizon, or of a shorter history, that counts as recent.
const RECENT: f64 = 0.2;
/// The most by which a slot's deviations from the mean are stretched.
const STRESS: f64 = 0.25;
/// The extra weight in a drift of slow change, and the number of stretches that shows it.
const SLOW: f64 = 2.0;
const STRETCHES: usize = 7;
/// The power by which drifts are made more alike.
const EVENING: f64 = 0.82;

pub(super) fn forecast(problem: &Problem, timeline: Timeline, horizon: Horizon) -> Forecast {
    let (slots, weights) = choose_slots(problem, affordable(problem, MOST_SCENARIOS));
    let outlook = |r: usize| {
        let growth = Trend::of(&problem.demand, r).factors(timeline.slots, horizon.slots / 2);
        let projection = Projection::new(&slots, growth, horizon);
        let mut series = vec![0.0; problem.service_count() * slots.len()];
        let fill = |(service, scenarios): (usize, &mut [f32])| {
            projection.fill(problem.demand.series(r, service.into()), scenarios)
        };
        let mut traits: Vec<_> = series.par_chunks_mut(slots.len()).enumerate().map(fill).collect();
        even_out(&mut traits, EVENING);
        Outlook::new(problem, timeline, r, series, traits)
    };
    Forecast { outlooks: problem.priced().map(outlook).collect(), weights }
}

/// How far the busiest resource's total is above its mean in each slot, in deviations.
fn busyness(problem: &Problem) -> Vec<f64> {
    let mut busy = vec![-BUSIEST; problem.demand.slots()];
    for total in problem.priced().map(|r| problem.demand.total(r)) {
        let (mean, variance) = mean_and_variance(total);
        for (busy, total) in busy.iter_mut().zip(total).filter(|_| variance > 1e-12 * mean * mean) {
            *busy = busy.max((total - mean) / variance.sqrt()).min(BUSIEST);
        }
    }
    busy
}

/// About `most` slots and their weights, padded to whole lanes. Busy and recent slots are the
/// likeliest to be kept, and a slot's weight makes up for those like it that were not.
fn choose_slots(problem: &Problem, most: usize) -> (Vec<usize>, Vec<f32>) {
    let busy = busyness(problem);
    let weight = |t: usize| (RECENCY * t as f64 / busy.len() as f64 + TILT * busy[t]).exp();
    let appeal = (0..busy.len()).map(|t| weight(t) * (KEEP_BUSY * busy[t]).exp());
    // Evenly spaced picks could fall in step with a rhythm in the data, so their places vary.
    let (mut slots, mut weights, mut passed) = (Vec::new(), Vec::new(), 0.0);
    for (t, chance) in chances(appeal.collect(), most).into_iter().enumerate() {
        passed += chance;
        if chance == 1.0 || passed > slots.len() as f64 + scattered(slots.len()) {
            slots.push(t);
            weights.push(weight(t) / chance);
        }
    }
    let total: f64 = weights.iter().sum();
    let mut weights: Vec<_> = weights.iter().map(|weight| (weight / total) as f32).collect();
    weights.resize(slots.len().next_multiple_of(LANES), 0.0);
    slots.resize(weights.len(), 0);
    (slots, weights)
}

/// Chances in proportion to the appeal, as far as 1, that add up to about `total`.
fn chances(mut appeal: Vec<f64>, total: usize) -> Vec<f64> {
    const ROUNDS: usize = 20;
    if appeal.len() <= total {
        return vec![1.0; appeal.len()];
    }
    for _ in 0..ROUNDS {
        let factor = total as f64 / appeal.iter().sum::<f64>();
        appeal.iter_mut().for_each(|chance| *chance = (*chance * factor).min(1.0));
    }
    appeal
}

/// What is the same for every service of a resource.
struct Projection<'a> {
    slots: &'a [usize],
    /// What brings each slot to the level of the trend in the middle of the horizon.
    growth: Vec<f64>,
    /// Each slot's share in the recent level.
    recency: Vec<f64>,
    /// With few slots, who peaks with whom is mostly chance. The rest of the variance then goes
    /// from the scenarios to the drift, where it is independent, as in the normal model.
    trust: f64,
}

impl<'a> Projection<'a> {
    fn new(slots: &'a [usize], growth: Vec<f64>, horizon: Horizon) -> Self {
        let count = growth.len();
        let memory = RECENT * horizon.slots.clamp(count / 4, count).max(1) as f64;
        let mut recency: Vec<_> =
            (0..count).rev().map(|age| (-(age as f64) / memory).exp()).collect();
        let total: f64 = recency.iter().sum();
        recency.iter_mut().for_each(|share| *share /= total);
        Self { slots, growth, recency, trust: (count as f64 / SHORT_HISTORY as f64).min(1.0) }
    }

    fn fill(&self, samples: &[f32], scenarios: &mut [f32]) -> Traits {
        let history: Vec<_> =
            samples.iter().zip(&self.growth).map(|(&x, growth)| f64::from(x) * growth).collect();
        let (overall, variance) = mean_and_variance(&history);
        let recent: f64 = history.iter().zip(&self.recency).map(|(x, share)| x * share).sum();
        let level = overall + LEVEL * (recent - overall);
        for (scenario, &t) in scenarios.iter_mut().zip(self.slots) {
            let stretch = self.trust.sqrt() * (1.0 + STRESS * scattered(t).powi(2));
            *scenario = (level + stretch * (history[t] - overall)) as f32;
        }
        let spread = robust_spread(
            variance,
            sum_of(&history, |x| (x - overall).abs()) / history.len() as f64,
        );
        let stretches: Vec<_> =
            history.chunks(history.len().div_ceil(STRETCHES)).map(mean).collect();
        let drift = spread * spread
            + SLOW * mean_and_variance(&stretches).1
            + (1.0 - self.trust) * variance;
        Traits { size: overall + spread, drift: drift.sqrt(), ..Traits::default() }
    }
}
