//! How long a service's departures from its rhythm last.
//!
//! For each range of leads, the departure then is regressed on the mean departures over the last
//! slot, quarter hour, hour, six hours and day. One service's history is too short for that, so its
//! fit is drawn towards that of all the services together.

use rayon::prelude::*;

use super::Look;
use crate::forecast::rhythm::Rhythm;
use crate::forecast::{Traits, newest, robust_spread};
use crate::index::Service;
use crate::problem::{DAY, Demand, HOUR, Timeline, WEEK};
use crate::statistics::{scattered, solve};

/// Older history is not used: it says little of the next hours, and would slow them down.
const LONGEST: f64 = 4.0 * WEEK;
/// The lengths of time that levels are taken over. The shortest is one slot.
const WINDOWS: [f64; LEVELS] = [0.0, 0.25 * HOUR, HOUR, 6.0 * HOUR, DAY];
const LEVELS: usize = 5;
/// Where each range of leads ends. Longer leads count with the last.
const RANGES: [f64; 7] = [0.25 * HOUR, HOUR, 2.0 * HOUR, 4.0 * HOUR, 8.0 * HOUR, 16.0 * HOUR, DAY];
/// How many moments a fit uses, and how many services the common fit.
const FITTED_MOMENTS: usize = 400;
const POOLED_SERVICES: usize = 128;
/// The common fit counts as much as this many days of a service's own history.
const POOLING_DAYS: f64 = 7.0;
/// The weight of the belief that the last hour's level lasts, which decides where the data cannot.
const PRIOR: f64 = 0.01;
/// A surprise is scaled by this power of how restless the service is now, over how it was then.
const RESTLESSNESS: f64 = 0.7;
/// Restlessness is measured over this many hours, and drawn towards the service's usual by this weight.
const RESTLESS_HOURS: f64 = 6.0;
const USUAL_RESTLESSNESS: f64 = 0.5;

type Levels = [f64; LEVELS];

/// The first slot of the history that is used.
pub(super) fn first_slot(timeline: Timeline) -> usize {
    timeline.slots.saturating_sub(timeline.slots_in(LONGEST))
}

/// What is the same for every service of a resource.
pub(super) struct Memory<'a> {
    demand: &'a Demand,
    timeline: Timeline,
    resource: usize,
    all_partial: bool,
    windows: [usize; LEVELS],
    /// The first and the last lead of each range, and one more.
    ranges: Vec<(usize, usize)>,
    /// Each scenario, with its range.
    looks: Vec<(Look, usize)>,
    common: Sums,
}

/// The sums of products that a regression needs.
#[derive(Clone)]
struct Sums {
    levels: [Levels; LEVELS],
    /// Of each level with the departure in each range.
    ahead: Vec<Levels>,
}

/// One service's series, less its rhythm.
struct Departures {
    rhythm: Rhythm,
    /// Running sums of the departures, and of their changes' sizes.
    sums: Vec<f64>,
    changes: Vec<f64>,
}

impl<'a> Memory<'a> {
    pub fn new(demand: &'a Demand, timeline: Timeline, resource: usize, looks: &[Look]) -> Self {
        let first = first_slot(timeline);
        let mut ends: Vec<_> = RANGES.iter().map(|&end| timeline.slots_in(end)).collect();
        ends.dedup();
        // A range that reaches past half the history has too few moments to fit on.
        ends.truncate(ends.partition_point(|&end| 2 * end <= timeline.slots - first).max(1));
        let range_of = |lead: usize| ends.partition_point(|&end| end <= lead).min(ends.len() - 1);
        let local =
            |look: &Look| (Look { moment: look.moment - first, ..*look }, range_of(look.lead));
        let mut memory = Self {
            demand,
            timeline,
            resource,
            all_partial: newest::ends_in_a_plunge(demand.total(resource)),
            windows: WINDOWS.map(|window| timeline.slots_in(window)),
            ranges: std::iter::once(0)
                .chain(ends.iter().copied())
                .zip(ends.iter().copied())
                .collect(),
            looks: looks.iter().map(local).collect(),
            common: Sums::zero(ends.len()),
        };
        memory.common = memory.pooled();
        memory
    }

    /// The sums of the services that vary most, each counting by its deviation.
    fn pooled(&self) -> Sums {
        let mut services =
            crate::statistics::ascending(self.demand.variance(self.resource).iter().map(|v| -v));
        services.truncate(POOLED_SERVICES);
        let each: Vec<_> = services
            .par_iter()
            .map(|&service| self.sums(&self.departures(service.into())))
            .collect();
        let (mut pooled, mut total) = (Sums::zero(self.ranges.len()), 0.0);
        for sums in each.iter().filter(|sums| sums.size() > 0.0) {
            pooled.add(sums, sums.size().sqrt().recip());
            total += sums.size().sqrt();
        }
        let mut common = Sums::zero(self.ranges.len());
        common.add(&pooled, if total > 0.0 { total.recip() } else { 0.0 });
        common
    }

    fn departures(&self, service: Service) -> Departures {
        let slots = self.timeline.slots - first_slot(self.timeline);
        let mut series = newest::settled(
            self.demand,
            self.timeline,
            (self.resource, service),
            slots,
            self.all_partial,
        );
        let rhythm = Rhythm::take_out(&mut series, self.timeline);
        let (mut sums, mut changes) = (vec![0.0; slots + 1], vec![0.0; slots + 1]);
        let (mut sum, mut change, mut before) = (0.0, 0.0, series[0]);
        for ((&x, sums), changes) in series.iter().zip(&mut sums[1..]).zip(&mut changes[1..]) {
            (sum, change, before) = (sum + x, change + (x - before).abs(), x);
            (*sums, *changes) = (sum, change);
        }
        Departures { rhythm, sums, changes }
    }

    #[inline(always)]
    fn levels(&self, departures: &Departures, moment: usize) -> Levels {
        let mut levels = [0.0; LEVELS];
        for (level, &window) in levels.iter_mut().zip(&self.windows) {
            *level = mean_up_to(&departures.sums, moment, window);
        }
        levels
    }

    fn sums(&self, departures: &Departures) -> Sums {
        let mut sums = Sums::zero(self.ranges.len());
        let reach = self.ranges.last().map_or(0, |range| range.1);
        let moments = (departures.sums.len() - 1).saturating_sub(self.ranges[0].1);
        let count = moments.min(FITTED_MOMENTS);
        for number in 0..count {
            let moment =
                ((number as f64 + scattered(number)) * moments as f64 / count as f64) as usize;
            let levels = self.levels(departures, moment);
            sums.levels.iter_mut().zip(levels).for_each(|(row, level)| add(row, &levels, level));
            // Near the end, a range that the history does not hold is stood in for by the last that it does.
            let after = &departures.sums[moment + 1..departures.sums.len().min(moment + 2 + reach)];
            for (row, &(from, to)) in sums.ahead.iter_mut().zip(&self.ranges) {
                let to = to.min(after.len() - 1);
                let from = from.min(to - 1);
                add(row, &levels, (after[to] - after[from]) / (to - from) as f64);
            }
        }
        sums
    }

    /// For each range, the share of each level that lasts.
    fn fit(&self, departures: &Departures) -> Vec<Levels> {
        let own = self.sums(departures);
        let days = departures.sums.len() as f64 / self.timeline.slots_in(DAY) as f64;
        let own_share = if own.size() > 0.0 { days / (days + POOLING_DAYS) } else { 0.0 };
        let mut sums = Sums::zero(self.ranges.len());
        sums.add(&own, own_share / own.size().max(1e-300));
        sums.add(&self.common, 1.0 - own_share);
        (0..LEVELS).for_each(|level| sums.levels[level][level] += PRIOR);
        let hourly = WINDOWS.iter().position(|&window| window == HOUR).unwrap_or(0);
        let of_range = |ahead: &Levels| {
            let mut right = ahead.to_vec();
            right[hourly] += PRIOR;
            let solved = solve(sums.levels.iter().map(|row| row.to_vec()).collect(), right);
            std::array::from_fn(|level| solved[level])
        };
        sums.ahead.iter().map(of_range).collect()
    }

    /// Fills in one service's scenarios.
    pub fn fill(&self, service: Service, scenarios: &mut [f32]) -> Traits {
        let departures = self.departures(service);
        let (lasting, now) = (self.fit(&departures), departures.sums.len() - 2);
        let present = self.levels(&departures, now);
        let expected: Vec<_> = lasting.iter().map(|lasting| dot(lasting, &present)).collect();
        let window = self.timeline.slots_in(RESTLESS_HOURS * HOUR).max(3);
        let usual = USUAL_RESTLESSNESS * mean_up_to(&departures.changes, now, now + 1) + 1e-300;
        let restless = |moment: usize| mean_up_to(&departures.changes, moment, window) + usual;
        let (restless_now, mut totals) = (restless(now), [0.0; 3]);
        for (scenario, &(Look { moment, lead }, range)) in scenarios.iter_mut().zip(&self.looks) {
            let came = mean_up_to(&departures.sums, (moment + 1 + lead).min(now), 1);
            let surprise = came - dot(&lasting[range], &self.levels(&departures, moment));
            let surprise = surprise
                * f64::from(((restless_now / restless(moment)) as f32).powf(RESTLESSNESS as f32));
            let demand = (departures.rhythm.ahead(lead) + expected[range] + surprise).max(0.0);
            *scenario = demand as f32;
            totals =
                [totals[0] + demand, totals[1] + surprise * surprise, totals[2] + surprise.abs()];
        }
        let [level, variance, absolute] = totals.map(|total| total / scenarios.len() as f64);
        let spread = robust_spread(variance, absolute);
        Traits { size: level + spread, drift: spread, ..Traits::default() }
    }
}

impl Sums {
    fn zero(ranges: usize) -> Self {
        Self { levels: [[0.0; LEVELS]; LEVELS], ahead: vec![[0.0; LEVELS]; ranges] }
    }

    /// The summed square of the last slot's departure.
    fn size(&self) -> f64 {
        self.levels[0][0]
    }

    fn add(&mut self, other: &Self, weight: f64) {
        let rows = self
            .levels
            .iter_mut()
            .chain(&mut self.ahead)
            .zip(other.levels.iter().chain(&other.ahead));
        rows.for_each(|(row, other)| add(row, other, weight));
    }
}

/// From running sums, the mean of the `window` slots that end with `slot`, or of as many as there are.
#[inline]
fn mean_up_to(sums: &[f64], slot: usize, window: usize) -> f64 {
    let window = window.min(slot + 1);
    (sums[slot + 1] - sums[slot + 1 - window]) / window as f64
}

#[inline]
fn add(row: &mut Levels, other: &Levels, weight: f64) {
    row.iter_mut().zip(other).for_each(|(sum, x)| *sum += weight * x);
}

#[inline]
fn dot(a: &Levels, b: &Levels) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
