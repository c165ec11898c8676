//! Futures of days and weeks, each a stretch of the history made as wrong as forecasts have been.
//!
//! 1. *Levels drift.* The history is cut into blocks. At each block, the levels to come are forecast
//!    from the blocks before it, and the errors are kept. A future takes today's forecast and adds
//!    the errors of one such block, at a random scale.
//! 2. *Services surprise together.* The part of the errors that all services share keeps one sign.
//! 3. *A search flatters its plan*, by using coincidences that will not recur. So most futures shift
//!    sets of services against each other by whole days, and then give the total its real course
//!    back. Nothing here knows who made a plan, so all plans are treated alike.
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
use crate::problem::{DAY, Demand, HOUR, Problem, Timeline};
use crate::statistics::{mean, mean_and_variance, scattered, sum_of};

/// The most slots of the horizon that a future holds; a longer one is sampled.
const MOST_STEPS: usize = 512;
/// How many sets the services are dealt into, and the share of futures that shift them.
const SETS: usize = 4;
const SHIFTED: f64 = 0.4;
/// Sets are also shifted by up to this many hours, which is all that one day of history allows.
const JITTER_HOURS: f64 = 0.25;
/// How much of the total's real course is given back after a shift.
const RESTORED: f64 = 1.0;
/// A history of fewer days than this is cut into this many blocks; any other into days, up to the most.
const FEWEST_BLOCKS: usize = 4;
const MOST_BLOCKS: usize = 28;
/// How far a level is forecast to move from its mean towards the last block's.
const LEVEL: f64 = 0.1;
/// The usual scale of the shared and of the services' own errors, as multiples of those measured.
const SHARED_ERROR: f64 = 0.5;
const OWN_ERROR: f64 = 1.0;
/// The deviation of the logarithm of that scale: the next error may be unlike any so far.
const ERROR_SPREAD: f64 = 0.5;
/// Errors grow with this power of the horizon, beyond the time that they were measured over.
const ERROR_GROWTH: f64 = 0.3;
/// The share of a change in level that scales a load, swings included; the rest is added to it.
const SCALING: f64 = 0.5;
/// The deviation of the logarithm of a future's swings, and their usual size against the history's.
const SWING_SPREAD: f64 = 0.25;
const SWING: f64 = 1.0;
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
    /// The detrended total, and by future and then step what shifting took from it.
    total: Vec<f64>,
    lost: Vec<f64>,
}

/// The choices that make one future. They are the same for every resource.
struct Draw {
    /// The slot that each set starts from. The total follows the first.
    starts: [usize; SETS],
    /// How many slots from there its level is measured over: whole days, as far as they reach.
    span: usize,
    /// A share of the way through the blocks.
    origin: f64,
    shared_scale: f64,
    own_scale: f64,
    unseen: f64,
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
            total: Vec::new(),
            lost: Vec::new(),
        };
        if problem.is_fixed(resource) {
            replays.draws.iter_mut().for_each(|draw| draw.unseen = 0.0);
        }
        let everyone: Vec<_> = demand.each_service().collect();
        let sets = replays.sets(&everyone);
        replays.total = summed(&sets);
        replays.lost = replays.draws.iter().flat_map(|draw| replays.lost_by(draw, &sets)).collect();
        replays.levels = Blocks::new(&replays, day, horizon).levels(&replays.draws);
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
    fn add_from(&self, series: &[f64], start: usize, weight: f64, course: &mut [f64]) {
        for (load, &(slot, _)) in course.iter_mut().zip(&self.steps) {
            let at = start + slot;
            *load += weight * series[if at < series.len() { at } else { at % series.len() }];
        }
    }

    fn lost_by(&self, draw: &Draw, sets: &[Vec<f64>; SETS]) -> Vec<f64> {
        let mut lost = vec![0.0; self.steps.len()];
        self.add_from(&self.total, draw.starts[0], 1.0, &mut lost);
        sets.iter()
            .zip(draw.starts)
            .for_each(|(set, start)| self.add_from(set, start, -1.0, &mut lost));
        let level = |series: &[f64], start| mean_from(&running_sums(series), start, draw.span);
        let shifted: f64 = sets.iter().zip(draw.starts).map(|(set, start)| level(set, start)).sum();
        let difference = level(&self.total, draw.starts[0]) - shifted;
        lost.into_iter().map(|lost| lost - difference).collect()
    }

    /// The share of the total's swings that falls on a load.
    fn share_of_total(&self, load: &[f64]) -> f64 {
        let ((level, variance), own) = (mean_and_variance(&self.total), mean(load));
        let covariance: f64 =
            load.iter().zip(&self.total).map(|(x, total)| (x - own) * (total - level)).sum();
        if variance > 0.0 {
            (covariance / load.len() as f64 / variance).clamp(0.0, 1.0)
        } else {
            0.0
        }
    }

    /// The load of some services, by future and then step.
    pub fn load(&self, services: &[Service]) -> Vec<f64> {
        let mut loads = vec![0.0; FUTURES * self.steps.len()];
        if services.is_empty() {
            return loads;
        }
        let sets = self.sets(services);
        let (sums, share) =
            (sets.each_ref().map(|set| running_sums(set)), self.share_of_total(&summed(&sets)));
        let courses = loads.chunks_mut(self.steps.len()).zip(self.lost.chunks(self.steps.len()));
        for (future, (draw, (course, lost))) in self.draws.iter().zip(courses).enumerate() {
            course.iter_mut().zip(lost).for_each(|(load, lost)| *load = RESTORED * share * lost);
            sets.iter()
                .zip(draw.starts)
                .for_each(|(set, start)| self.add_from(set, start, 1.0, course));
            let was: f64 = sums
                .iter()
                .zip(draw.starts)
                .map(|(sums, start)| mean_from(sums, start, draw.span))
                .sum();
            let level: f64 = services
                .iter()
                .map(|i| f64::from(self.levels[i.number() * FUTURES + future]))
                .sum();
            let swing =
                draw.swing * if was > 0.0 { (level / was).min(4.0).powf(SCALING) } else { 1.0 };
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
    let days_seen =
        timeline.slots as f64 / timeline.slots_in(DAY).max(crate::problem::SHORT_HISTORY) as f64;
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
            swing: SWING * (SWING_SPREAD * normal(11)).exp(),
        }
    };
    (0..FUTURES).map(draw).collect()
}

/// Every service's mean in each block of the history.
struct Blocks {
    means: Vec<Vec<f64>>,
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
            series.rchunks_exact(length).rev().map(mean).collect()
        };
        let ahead = (horizon.slots / length).min(period / length / 2).max(1);
        Self {
            means: (0..replays.demand.services().len()).into_par_iter().map(of).collect(),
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

/// The level that is forecast to follow these blocks.
fn level_after(means: &[f64]) -> f64 {
    let overall = sum_of(means, |x| x) / means.len() as f64;
    overall + LEVEL * (means[means.len() - 1] - overall)
}

fn summed(sets: &[Vec<f64>; SETS]) -> Vec<f64> {
    (0..sets[0].len()).map(|slot| sets.iter().map(|set| set[slot]).sum()).collect()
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
