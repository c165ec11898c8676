//! The demand to come, worked out from a history.
//!
//! Nothing else in the crate adjusts a history. This module gives two things:
//!
//! - A [`Forecast`] is a set of weighted *scenarios*, each one moment of every service and resource
//!   together. The search prices it. [`hours`] makes it from the present levels and the time of day
//!   and week, and [`days`] from the whole history.
//! - [`Futures`] are whole courses of the horizon, each with its own errors. A plan is replayed on
//!   them to say how its overflow may turn out, and how much margin a risk needs.

mod days;
mod futures;
mod hours;
mod kinship;
mod margin;
mod newest;
mod rhythm;
mod trend;

use std::time::Duration;

pub(crate) use futures::Futures;
pub(crate) use hours::Band;
pub(crate) use kinship::{Kin, Kinship};
pub(crate) use margin::Margin;
pub(crate) use trend::Trend;

use crate::error::{Result, ensure};
use crate::index::{By, Service};
use crate::problem::{DAY, HOUR, Problem, Timeline, WEEK};

/// Scenarios come in multiples of this, for SIMD.
pub(crate) const LANES: usize = 8;
/// Up to this horizon the present levels say more than the history as a whole.
const NEAR: f64 = 6.0 * HOUR;
/// The longest horizon that is accepted.
const FARTHEST: f64 = 3650.0 * DAY;
/// The most samples in a forecast, which keeps a large problem in the cache, and the fewest
/// scenarios that this may leave.
const MOST_SAMPLES: usize = 3_000_000;
const FEWEST_SCENARIOS: usize = 256;
/// Any service may drift by this share of its level, however steady it has been.
const LEAST_DRIFT: f64 = 0.03;

/// How far ahead to look.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Horizon {
    pub slots: usize,
    /// Whether the decision is made again at its end, so that the time after it counts less.
    pub repeats: bool,
}

impl Horizon {
    /// The horizon asked for; by default a week, or half of a shorter history. A history with no
    /// clock always gets the default.
    pub fn of(timeline: Timeline, asked: Option<Duration>) -> Result<Self> {
        let seconds = asked.map(|asked| asked.as_secs_f64());
        ensure!(
            seconds.is_none_or(|seconds| seconds > 0.0 && seconds <= FARTHEST),
            "the horizon must be above 0 and at most ten years"
        );
        let half = (timeline.slots / 2).max(1);
        let slots = match seconds {
            _ if !timeline.clock => half,
            Some(seconds) => timeline.slots_in(seconds),
            None => half.min(timeline.slots_in(WEEK)),
        };
        Ok(Self { slots, repeats: false })
    }

    /// The time until a decision is made again. With no clock that is taken to be one slot.
    pub fn every(timeline: Timeline, interval: Duration) -> Self {
        let slots = if timeline.clock { timeline.slots_in(interval.as_secs_f64()) } else { 1 };
        Self { slots, repeats: true }
    }

    fn is_near(self, timeline: Timeline) -> bool {
        (timeline.clock || self.repeats) && self.slots <= timeline.slots_in(NEAR)
    }
}

/// Weighted scenarios of the demand to come, by service or, once those are merged, by unit.
pub(crate) struct Forecast<I = Service> {
    /// Each scenario's probability; padding has none. Neighbours come from near times of the
    /// history, so a gain that shows in few runs of them rests on few events.
    pub weights: Vec<f32>,
    /// One for each resource in the objective.
    pub outlooks: Vec<Outlook<I>>,
}

/// One resource of a [`Forecast`].
pub(crate) struct Outlook<I> {
    pub resource: usize,
    /// The amount that counts as 1 here: a service's mean demand.
    pub scale: f64,
    /// The first service's demand in every scenario, then the second's, and so on.
    pub series: Vec<f32>,
    pub traits: By<I, Traits>,
    pub kinship: Kinship<I>,
}

/// What a forecast says of one service besides its scenarios.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Traits {
    /// Its level and its usual swing together.
    pub size: f64,
    /// The scale of what it may do that no scenario shows.
    pub drift: f64,
    /// The level that it has held for hours and still holds.
    pub present: f64,
}

impl Forecast {
    /// The problem must have a history.
    pub fn new(problem: &Problem, timeline: Timeline, horizon: Horizon) -> Self {
        if horizon.repeats || horizon.is_near(timeline) {
            hours::forecast(problem, timeline, horizon)
        } else {
            days::forecast(problem, timeline, horizon)
        }
    }
}

impl Outlook<Service> {
    /// Completes the scenarios of one resource, which are given in the demand's own unit.
    fn new(
        problem: &Problem,
        timeline: Timeline,
        resource: usize,
        mut series: Vec<f32>,
        mut traits: Vec<Traits>,
    ) -> Self {
        let mean = problem.demand.total_mean(resource) / problem.service_count() as f64;
        let scale = if mean > 0.0 { mean } else { 1.0 };
        let least_drift = if problem.is_fixed(resource) { 0.0 } else { LEAST_DRIFT };
        series.iter_mut().for_each(|x| *x = (f64::from(*x) / scale) as f32);
        for (service, traits) in problem.demand.each_service().zip(&mut traits) {
            traits.size /= scale;
            traits.drift /= scale;
            traits.present =
                newest::held_level(&problem.demand, timeline, resource, service) / scale;
        }
        let mut traits = By::from(traits);
        // Only the drift that was seen is shared: swings too small to matter make no family.
        let kinship = Kinship::new(&problem.demand, resource, &traits);
        traits.iter_mut().for_each(|of| of.drift = of.drift.hypot(least_drift * of.size));
        Self { resource, scale, series, traits, kinship }
    }
}

/// How many scenarios the problem can afford, up to `wanted`.
fn affordable(problem: &Problem, wanted: usize) -> usize {
    let series = problem.service_count() * problem.priced().len();
    (MOST_SAMPLES / series).max(FEWEST_SCENARIOS).min(wanted)
}

/// A spread that leans from the deviation, which one spike can set, to the mean absolute deviation.
fn robust_spread(variance: f64, mean_absolute: f64) -> f64 {
    /// The share of the way that it leans.
    const ROBUST: f64 = 0.25;
    /// A normal distribution's deviation over its mean absolute deviation.
    const NORMAL_RATIO: f64 = 1.25;
    variance.sqrt().powf(1.0 - ROBUST) * (NORMAL_RATIO * mean_absolute).powf(ROBUST)
}

/// Makes the drifts more alike and keeps their total, since a calm past proves little.
fn even_out(traits: &mut [Traits], power: f64) {
    let total = |power: f64| traits.iter().map(|of| of.drift.powf(2.0 * power)).sum::<f64>();
    let scale = (total(1.0) / total(power).max(1e-300)).sqrt();
    traits.iter_mut().for_each(|of| of.drift = scale * of.drift.powf(power));
}
