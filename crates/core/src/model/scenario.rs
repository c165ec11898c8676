//! The futures that the history search plans for.
//!
//! Each is one slot of the history, with all the services as they were together. Next week will not
//! repeat those slots, so they are adjusted, and each unit gets a *drift*: the scale of what it may
//! do that its history does not show.

use rayon::prelude::*;

use super::SHORT_HISTORY;
use super::kernel::LANES;
use super::kinship::Kinship;
use crate::rules::Layout;
use crate::statistics::mean_and_variance;

/// The most slots that are kept, and the most samples, which keeps large problems in the cache.
const MOST_SLOTS: f64 = 2048.0;
const MOST_SAMPLES: f64 = 4e6;
const FEWEST_SLOTS: f64 = 256.0;
/// The logarithm of the last slot's weight over the first's.
const RECENCY: f64 = 0.55;
/// The logarithm of a slot's extra weight per standard deviation of total demand.
const TILT: f64 = 0.45;
/// How far a series is moved from its mean towards its recent level.
const LEVEL: f64 = 0.3;
/// The share of the history that counts as recent.
const RECENT: f64 = 0.15;
/// The most by which a slot's deviations from the mean are stretched.
const STRESS: f64 = 0.25;
/// How far a drift leans from the variance, which one spike can set, to the mean absolute deviation.
const ROBUST: f64 = 0.25;
/// The extra weight in a drift of slow change: the variance between sevenths of the history.
const SLOW: f64 = 2.0;
/// Drifts are raised to this power and scaled back to their total, since a calm past proves little.
const EVENING: f64 = 0.82;

pub(crate) struct Scenarios {
    /// Each scenario's probability; padding has none.
    pub(super) weights: Vec<f32>,
    /// The amount of each resource that counts as 1 here: a service's mean demand.
    pub(super) units: Vec<f64>,
    pub(super) sizes: Vec<f64>,
    /// By unit, then resource, then scenario.
    series: Vec<f32>,
    /// By resource, then unit.
    drifts: Vec<Vec<f64>>,
    /// By resource.
    pub(super) kinship: Vec<Kinship>,
}

impl Scenarios {
    pub fn new(layout: &Layout) -> Self {
        let (problem, demand) = (layout.problem, &layout.problem.demand);
        let resources = problem.resources().len();
        let unit_of = |r: usize| {
            Some(demand.total_mean(r) / layout.units() as f64)
                .filter(|&mean| mean > 0.0)
                .unwrap_or(1.0)
        };
        let units: Vec<_> = problem.resources().map(unit_of).collect();
        let most =
            (MOST_SAMPLES / (layout.units() * resources) as f64).clamp(FEWEST_SLOTS, MOST_SLOTS);
        let (slots, weights) = choose_slots(layout, most);

        let mut series = vec![0.0; layout.units() * resources * slots.len()];
        let fill = |(at, scenarios): (usize, &mut [f32])| {
            let (unit, r) = (at / resources, at % resources);
            let mut history = demand.load(r, layout.services(unit));
            history.iter_mut().for_each(|x| *x /= units[r]);
            project(&history, &slots, scenarios)
        };
        let (drifts, sizes): (Vec<_>, Vec<_>) =
            series.par_chunks_mut(slots.len()).enumerate().map(fill).unzip();
        let sizes = sizes.chunks(resources).map(|sizes| sizes.iter().sum()).collect();
        let drifts: Vec<_> =
            problem.resources().map(|r| evened(drifts[r..].iter().step_by(resources))).collect();
        let kinship = problem.resources().map(|r| Kinship::new(layout, r, &drifts[r])).collect();
        Self { weights, units, sizes, series, drifts, kinship }
    }

    #[inline]
    pub(super) fn series(&self, unit: usize, resource: usize) -> &[f32] {
        let slots = self.weights.len();
        &self.series[(unit * self.units.len() + resource) * slots..][..slots]
    }

    #[inline]
    pub(super) fn drift(&self, unit: usize, resource: usize) -> f64 {
        self.drifts[resource][unit]
    }
}

fn evened<'a>(drifts: impl Iterator<Item = &'a f64> + Clone) -> Vec<f64> {
    let total = |power: f64| drifts.clone().map(|drift| drift.powf(2.0 * power)).sum::<f64>();
    let scale = (total(1.0) / total(EVENING).max(1e-300)).sqrt();
    drifts.map(|drift| scale * drift.powf(EVENING)).collect()
}

/// About `most` slots and their weights, padded to whole lanes. Busy and recent slots are the
/// likeliest to be kept, and a slot's weight makes up for those like it that were not.
fn choose_slots(layout: &Layout, most: f64) -> (Vec<usize>, Vec<f32>) {
    let (problem, demand) = (layout.problem, &layout.problem.demand);
    let count = demand.slots();
    let mut busy = vec![-2.0_f64; count];
    for r in problem.resources() {
        let total = demand.load(r, 0..problem.service_count());
        let (mean, variance) = mean_and_variance(&total);
        for (busy, total) in busy.iter_mut().zip(total).filter(|_| variance > 1e-12 * mean * mean) {
            *busy = busy.max((total - mean) / variance.sqrt()).min(2.0);
        }
    }
    let weight = |t: usize| (RECENCY * t as f64 / count as f64 + TILT * busy[t]).exp();
    let mut chance: Vec<_> = (0..count).map(|t| weight(t) * (0.5 * busy[t]).exp()).collect();
    for _ in 0..20 {
        let factor =
            if count as f64 > most { most / chance.iter().sum::<f64>() } else { f64::INFINITY };
        chance.iter_mut().for_each(|chance| *chance = (*chance * factor).min(1.0));
    }
    // Evenly spaced picks could fall in step with a rhythm in the data, so their places vary.
    let (mut slots, mut weights, mut passed) = (Vec::new(), Vec::new(), 0.0);
    for (t, chance) in chance.into_iter().enumerate() {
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

/// A sequence that fills 0 to 1 evenly and has no period.
fn scattered(index: usize) -> f64 {
    (index as f64 * 0.618_033_988_749_895).fract()
}

/// Fills in one series' scenarios. Returns its drift and its size.
fn project(history: &[f64], slots: &[usize], scenarios: &mut [f32]) -> (f64, f64) {
    let count = history.len() as f64;
    let (mean, variance) = mean_and_variance(history);
    let decay = (-1.0 / (RECENT * count)).exp();
    let [recent, norm] =
        history.iter().fold([0.0; 2], |[sum, norm], x| [sum * decay + x, norm * decay + 1.0]);
    let level = mean + LEVEL * (recent / norm - mean);
    // With few slots, who peaks with whom is mostly chance. Part of the variance then goes from
    // the scenarios to the drift, where it is independent, as in the normal model.
    let trust = (count / SHORT_HISTORY as f64).min(1.0);
    for (scenario, &t) in scenarios.iter_mut().zip(slots) {
        let stretch = trust.sqrt() * (1.0 + STRESS * scattered(t).powi(2));
        *scenario = (level + stretch * (history[t] - mean)) as f32;
    }
    let deviation = 1.25 * history.iter().map(|x| (x - mean).abs()).sum::<f64>() / count;
    let spread = variance.powf(1.0 - ROBUST) * deviation.powf(2.0 * ROBUST);
    let blocks: Vec<_> =
        history.chunks(history.len().div_ceil(7)).map(|block| mean_and_variance(block).0).collect();
    let drift = spread + SLOW * mean_and_variance(&blocks).1 + (1.0 - trust) * variance;
    (drift.sqrt(), mean + spread.sqrt())
}
