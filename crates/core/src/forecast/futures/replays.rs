//! Futures of days and weeks, each a stretch of the history made as wrong as forecasts have been.
//!
//! 1. *Levels drift.* The history is cut into blocks. At each block, the levels to come are forecast
//!    from the blocks before it, and the errors are kept. A future takes today's forecast and adds
//!    the errors of one such block, at a random scale.
//! 2. *Services surprise together.* The part of the errors that all services share keeps one sign.
//! 3. *A search flatters its plan*, by using coincidences that will not recur. So most futures shift
//!    sets of services against each other by whole days. The rest keep the real joint bursts.
//!    Nothing here knows who made a plan, so all plans are treated alike.
//! 4. *Swings change in size*, as far as they have from block to block.
//!
//! The numbers here were chosen on the traces of `docs/benchmarks.md`, by how well the stated ranges
//! held on the days that followed.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::FUTURES;
use crate::Random;
use crate::forecast::{Horizon, Trend};
use crate::gauss;
use crate::index::Service;
use crate::problem::{DAY, Demand, HOUR, Problem, SHORT_HISTORY, Timeline};
use crate::statistics::{mean, mean_and_variance, scattered};

/// The most slots of the horizon that a future holds; a longer one is sampled.
const MOST_STEPS: usize = 512;
/// How many sets the services are dealt into, and the share of futures that shift them.
const SETS: usize = 4;
const SHIFTED: f64 = 0.6;
/// Sets are also shifted by up to this many hours, which is all that one day of history allows.
const JITTER_HOURS: f64 = 0.25;
/// A history of fewer days than this is cut into this many blocks; any other into days, up to the most.
const FEWEST_BLOCKS: usize = 4;
const MOST_BLOCKS: usize = 28;
/// The chance, before the history is seen, that a level stays where the last block left it. The rest
/// is the chance that it returns to its mean.
const LEVEL_STAYS: f64 = 0.08;
/// The usual scale of the shared and of the services' own errors, as multiples of those measured.
const SHARED_ERROR: f64 = 0.5;
const OWN_ERROR: f64 = 0.75;
/// The deviation of the logarithm of that scale: the next error may be unlike any so far.
const ERROR_SPREAD: f64 = 0.5;
/// Errors grow with this power of the horizon, beyond the time that they were measured over.
const ERROR_GROWTH: f64 = 0.3;
/// The share of a change in level that scales a load, swings included; the rest is added to it.
const SCALING: f64 = 0.5;
/// The most deviation in the logarithm of a future's swings, and how many deviations its middle is
/// above the history's: swings grow more often than they shrink.
const MOST_SWING_SPREAD: f64 = 0.23;
const SWING_LEAN: f64 = 0.4;
/// What the history cannot show: a shared error of this share of every level when there is a day
/// of it. The share falls as the history grows, and is at most the second figure.
const UNSEEN_ERROR: f64 = 0.02;
const MOST_UNSEEN_ERROR: f64 = 0.3;

/// The futures of one resource.
pub(super) struct Replays<'a> {
    demand: &'a Demand,
    resource: usize,
    /// What brings each slot of the whole days at the end of the history to today's level.
    detrend: Vec<f64>,
    /// Where each step stands in the horizon, and the trend's level there.
    steps: Vec<(usize, f64)>,
    draws: Vec<Draw>,
    /// By service and then future, its mean level.
    levels: Vec<f32>,
    /// The deviation of the logarithm of the swings' size.
    swing_spread: f64,
}

/// The choices that make one future. They are the same for every resource.
struct Draw {
    /// The slot that each set starts from.
    starts: [usize; SETS],
    /// How many slots from there its level is measured over: whole days, as far as they reach.
    span: usize,
    /// A share of the way through the blocks.
    origin: f64,
    shared_scale: f64,
    own_scale: f64,
    unseen: f64,
    /// In deviations.
    swing: f64,
}

impl<'a> Replays<'a> {
    pub fn new(
        problem: &'a Problem,
        timeline: Timeline,
        resource: usize,
        horizon: Horizon,
    ) -> Self {
        let demand = &*problem.demand;
        let day = if timeline.clock { timeline.slots_in(DAY) } else { timeline.slots / 7 }
            .clamp(1, timeline.slots);
        let period = timeline.slots / day * day;
        let trend = Trend::of(demand, resource);
        let count = horizon.slots.min(period).min(MOST_STEPS);
        let place = |step: usize| {
            ((step as f64 + scattered(step)) * horizon.slots as f64 / count as f64) as usize
        };
        let mut replays = Self {
            demand,
            resource,
            detrend: trend.factors(period, 0),
            steps: (0..count).map(place).map(|slot| (slot, trend.level(slot as f64))).collect(),
            draws: draws(timeline, horizon, day, period),
            levels: Vec::new(),
            swing_spread: 0.0,
        };
        if problem.is_fixed(resource) {
            replays.draws.iter_mut().for_each(|draw| draw.unseen = 0.0);
        }
        let blocks = Blocks::new(&replays, day, horizon);
        (replays.levels, replays.swing_spread) =
            (blocks.levels(&replays.draws), blocks.swing_spread);
        replays
    }

    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    /// A service's whole days at the end of the history, at today's level.
    fn detrended(&self, service: Service) -> impl Iterator<Item = f64> {
        let series = self.demand.series(self.resource, service);
        series[series.len() - self.detrend.len()..]
            .iter()
            .zip(&self.detrend)
            .map(|(&x, factor)| f64::from(x) * factor)
    }

    /// The load of these services in each set.
    fn sets(&self, services: &[Service]) -> [Vec<f64>; SETS] {
        let mut sets = std::array::from_fn(|_| vec![0.0; self.detrend.len()]);
        for &service in services {
            let set: &mut Vec<f64> =
                &mut sets[(scattered(service.number()) * SETS as f64) as usize];
            set.iter_mut().zip(self.detrended(service)).for_each(|(sum, x)| *sum += x);
        }
        sets
    }

    /// Adds a series, from a start and around its end, to a future's steps.
    fn add_from(&self, series: &[f64], start: usize, course: &mut [f64]) {
        for (load, &(slot, _)) in course.iter_mut().zip(&self.steps) {
            let at = start + slot;
            *load += series[if at < series.len() { at } else { at % series.len() }];
        }
    }

    /// The load of some services, by future and then step.
    pub fn load(&self, services: &[Service]) -> Vec<f64> {
        let mut loads = vec![0.0; FUTURES * self.steps.len()];
        if services.is_empty() {
            return loads;
        }
        let sets = self.sets(services);
        let sums = sets.each_ref().map(|set| running_sums(set));
        let courses = loads.chunks_mut(self.steps.len());
        for (future, (draw, course)) in self.draws.iter().zip(courses).enumerate() {
            sets.iter().zip(draw.starts).for_each(|(set, start)| self.add_from(set, start, course));
            let was: f64 = sums
                .iter()
                .zip(draw.starts)
                .map(|(sums, start)| mean_from(sums, start, draw.span))
                .sum();
            let level: f64 = services
                .iter()
                .map(|i| f64::from(self.levels[i.number() * FUTURES + future]))
                .sum();
            let swing = (self.swing_spread * draw.swing).exp()
                * if was > 0.0 { (level / was).min(4.0).powf(SCALING) } else { 1.0 };
            for (load, &(_, growth)) in course.iter_mut().zip(&self.steps) {
                *load = growth * (level + swing * (*load - was)).max(0.0);
            }
        }
        loads
    }
}

fn draws(timeline: Timeline, horizon: Horizon, day: usize, period: usize) -> Vec<Draw> {
    let mut random = Random::seed_from_u64(0);
    let jitter = (JITTER_HOURS * timeline.slots_in(HOUR) as f64) as usize % period;
    let days_seen = timeline.slots as f64 / timeline.slots_in(DAY).max(SHORT_HISTORY) as f64;
    let reach = (horizon.slots as f64 / timeline.slots as f64).max(1.0).sqrt();
    let unseen =
        (UNSEEN_ERROR * reach / days_seen.sqrt().min(days_seen.powi(2))).min(MOST_UNSEEN_ERROR);
    let draw = |number: usize| {
        // Each choice runs through its range evenly, in an order of its own.
        let evenly = |stride: usize| {
            ((number * stride) % FUTURES) as f64 / FUTURES as f64 + 0.5 / FUTURES as f64
        };
        let normal = |stride: usize| gauss::margin_for(evenly(stride));
        let first = day * random.random_range(0..period / day);
        let shifted = |_| {
            (day * random.random_range(0..period / day)
                + period
                + random.random_range(0..=2 * jitter)
                - jitter)
                % period
        };
        let mut starts =
            if evenly(5) < SHIFTED { std::array::from_fn(shifted) } else { [first; SETS] };
        starts[0] = first;
        let scale = (ERROR_SPREAD * normal(27)).exp();
        Draw {
            starts,
            span: horizon.slots.next_multiple_of(day).min(period),
            origin: evenly(1),
            shared_scale: SHARED_ERROR * scale * if number.is_multiple_of(2) { 1.0 } else { -1.0 },
            own_scale: OWN_ERROR * scale,
            unseen: unseen * normal(19),
            swing: SWING_LEAN + normal(11),
        }
    };
    (0..FUTURES).map(draw).collect()
}

/// Every service's mean in each block of the history.
struct Blocks {
    means: Vec<Vec<f64>>,
    swing_spread: f64,
    /// How many blocks a forecast is judged on, and how much larger errors are over the horizon.
    ahead: usize,
    growth: f64,
}

impl Blocks {
    fn new(replays: &Replays, day: usize, horizon: Horizon) -> Self {
        let period = replays.detrend.len();
        let days = period / day;
        let length = if days < FEWEST_BLOCKS {
            (period / FEWEST_BLOCKS).max(1)
        } else {
            day * days.div_ceil(MOST_BLOCKS)
        };
        let of = |service: usize| {
            let series: Vec<_> = replays.detrended(service.into()).collect();
            let blocks = series.rchunks_exact(length).rev().map(mean_and_variance);
            blocks.map(|(mean, variance)| (mean, variance.sqrt())).unzip::<_, _, Vec<_>, Vec<_>>()
        };
        let (means, swings): (_, Vec<_>) =
            (0..replays.demand.services().len()).into_par_iter().map(of).unzip();
        let ahead = (horizon.slots / length).min(period / length / 2).max(1);
        Self {
            means,
            swing_spread: swing_spread(&swings, length),
            ahead,
            growth: (horizon.slots as f64 / (ahead * length) as f64).max(1.0).powf(ERROR_GROWTH),
        }
    }

    /// How wrong the forecast from the blocks before an origin was.
    fn error(&self, means: &[f64], origin: f64) -> f64 {
        if means.len() < 2 {
            return 0.0;
        }
        let (seen, next) = means.split_at(1 + (origin * (means.len() - 1) as f64) as usize);
        self.growth * (mean(&next[..self.ahead.min(next.len())]) - level_after(seen))
    }

    /// By service and then future, its level.
    fn levels(&self, draws: &[Draw]) -> Vec<f32> {
        let total: Vec<f64> = (0..self.means[0].len())
            .map(|block| self.means.iter().map(|means| means[block]).sum())
            .collect();
        let shared: Vec<_> = draws
            .iter()
            .map(|draw| self.error(&total, draw.origin) / mean(&total).max(1e-300))
            .collect();
        let of = |(service, means): (usize, &Vec<f64>)| {
            let mut random = Random::seed_from_u64(service as u64);
            let (overall, forecast) = (mean(means), level_after(means));
            let level = |(draw, shared): (&Draw, &f64)| {
                let own = self.error(means, draw.origin) - shared * overall;
                let own = draw.own_scale * if random.random() { own } else { -own };
                (forecast + overall * (draw.shared_scale * shared + draw.unseen) + own) as f32
            };
            draws.iter().zip(&shared).map(level).collect::<Vec<_>>()
        };
        self.means.par_iter().enumerate().flat_map_iter(of).collect()
    }
}

/// The level that is forecast to follow these blocks: between their mean and the last, by how well
/// each of those would have foretold the blocks so far.
fn level_after(means: &[f64]) -> f64 {
    let (mut sum, mut missed_by_mean, mut missed_by_last) = (means[0], 1e-300, 1e-300);
    for (seen, pair) in (1..).zip(means.windows(2)) {
        missed_by_mean += (pair[1] - sum / f64::from(seen)).powi(2);
        missed_by_last += (pair[1] - pair[0]).powi(2);
        sum += pair[1];
    }
    let evidence_to_return =
        f64::powf(missed_by_last / missed_by_mean, 0.5 * (means.len() - 1) as f64);
    let stays = LEVEL_STAYS / (LEVEL_STAYS + (1.0 - LEVEL_STAYS) * evidence_to_return);
    let overall = sum / means.len() as f64;
    overall + stays * (means[means.len() - 1] - overall)
}

/// How much the services' deviations differ between blocks of `length` slots, beyond what chance gives.
fn swing_spread(swings: &[Vec<f64>], length: usize) -> f64 {
    let moments = swings.iter().map(|swings| mean_and_variance(swings));
    let (usual, varying) = moments
        .fold((0.0, 0.0), |sums, (mean, variance)| (sums.0 + mean * mean, sums.1 + variance));
    let by_chance = 0.5 / length.max(SHORT_HISTORY) as f64;
    (varying / f64::max(usual, 1e-300) - by_chance).max(0.0).sqrt().min(MOST_SWING_SPREAD)
}

fn running_sums(series: &[f64]) -> Vec<f64> {
    let mut sum = 0.0;
    std::iter::once(0.0)
        .chain(series.iter().map(|x| {
            sum += x;
            sum
        }))
        .collect()
}

/// From running sums, the mean of `span` slots from a start and around the end.
fn mean_from(sums: &[f64], start: usize, span: usize) -> f64 {
    let (period, end) = (sums.len() - 1, start + span);
    (sums[end.min(period)] - sums[start] + sums[end.saturating_sub(period)]) / span as f64
}
