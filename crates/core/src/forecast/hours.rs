//! The forecast for the next hours.
//!
//! A scenario is a past *moment* and a *lead*. For every service it takes what is expected that far
//! ahead of now, and adds the surprise that came that long after the moment. All services share
//! the moment, which keeps their joint bursts. What is expected comes from each service's rhythm
//! and from how long its departures from the rhythm tend to last; see [`memory`].
//!
//! The numbers here were chosen by operating on the traces of `docs/benchmarks.md`.

mod memory;

use memory::Memory;
use rayon::prelude::*;

use super::{Forecast, Horizon, LANES, Outlook, Traits, affordable, even_out};
use crate::error::Result;
use crate::index::Service;
use crate::problem::{DAY, Demand, HOUR, Problem, Timeline, WEEK};
use crate::statistics::{add_series, scattered};

/// More scenarios show rare bursts better, and slow a decision down.
const SCENARIOS: usize = 768;
/// After the next decision, the time ahead counts half as much with every so many hours.
const HALF_LIFE: f64 = 1.5;
/// The share of the scenarios that is spread over the whole next day. A move stays made, so it
/// should suit tomorrow too.
const WHOLE_DAY: f64 = 0.25;
/// The shares of the moments that come from about this time of day, and from the last hours.
const SAME_TIME: f64 = 0.3;
const LATELY: f64 = 0.2;
/// How many hours around this time of day, and how many of the last, that is.
const SAME_TIME_HOURS: f64 = 1.0;
const LATELY_HOURS: f64 = 8.0;
/// This time on the same day of the week counts this many times as much as on another.
const SAME_WEEKDAY: f64 = 2.0;
/// The share of a service's usual surprise by which its scenarios may still be wrong.
const DRIFT: f64 = 0.6;
/// The power by which drifts are made more alike.
const EVENING: f64 = 0.9;
/// A band has this many scenarios at each of its leads.
const BAND_SCENARIOS: usize = 32;

/// One scenario: the slot after which it looks, and how far past the next slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Look {
    moment: usize,
    lead: usize,
}

pub(super) fn forecast(problem: &Problem, timeline: Timeline, horizon: Horizon) -> Forecast {
    let count = affordable(problem, SCENARIOS).next_multiple_of(LANES);
    let look =
        |(number, moment)| Look::new(timeline, moment, lead(timeline, horizon, scattered(number)));
    let mut looks: Vec<_> = moments(timeline, count).into_iter().enumerate().map(look).collect();
    looks.sort_by_key(|look| look.moment + look.lead);
    let outlook = |r: usize| {
        let (series, mut traits) = project(problem, timeline, r, &looks);
        traits.iter_mut().for_each(|of| of.drift *= DRIFT);
        even_out(&mut traits, EVENING);
        Outlook::new(problem, timeline, r, series, traits)
    };
    Forecast {
        weights: vec![1.0 / count as f32; count],
        outlooks: problem.priced().map(outlook).collect(),
    }
}

/// The lead at a quantile of the time that a decision should care about.
fn lead(timeline: Timeline, horizon: Horizon, quantile: f64) -> usize {
    let interval = horizon.slots as f64;
    if !horizon.repeats {
        return (quantile * interval) as usize;
    }
    if quantile < WHOLE_DAY {
        return (quantile / WHOLE_DAY * interval.max(timeline.slots_in(DAY) as f64)) as usize;
    }
    let tail = HALF_LIFE * timeline.slots_in(HOUR) as f64 / std::f64::consts::LN_2;
    let reached = (quantile - WHOLE_DAY) / (1.0 - WHOLE_DAY) * (interval + tail);
    let lead = if reached < interval {
        reached
    } else {
        interval - tail * (1.0 - (reached - interval) / tail).ln()
    };
    lead as usize
}

/// `count` past moments in order of time, of which those like the present are the likeliest.
fn moments(timeline: Timeline, count: usize) -> Vec<usize> {
    let (first, now) = (memory::first_slot(timeline), timeline.slots - 1);
    let [hour, day, week] = [HOUR, DAY, WEEK].map(|length| timeline.slots_in(length) as f64);
    let bump = |age: f64, period: f64| {
        let distance = (age - period * (age / period).round()) / (SAME_TIME_HOURS * hour);
        if timeline.clock && age > period / 2.0 { (-0.5 * distance * distance).exp() } else { 0.0 }
    };
    let ages = || (first..=now).map(|moment| (now - moment) as f64);
    let kinds: [(f64, Vec<f64>); 3] = [
        (1.0 - SAME_TIME - LATELY, ages().map(|_| 1.0).collect()),
        (
            SAME_TIME,
            ages().map(|age| bump(age, day) + (SAME_WEEKDAY - 1.0) * bump(age, week)).collect(),
        ),
        (LATELY, ages().map(|age| (-age / (LATELY_HOURS * hour)).exp()).collect()),
    ];
    let mut chances = vec![0.0; now + 1 - first];
    for (share, appeal) in kinds {
        let total = appeal.iter().sum::<f64>().max(1.0);
        chances
            .iter_mut()
            .zip(appeal)
            .for_each(|(chance, appeal)| *chance += share * appeal / total);
    }
    let mut passed = 0.0;
    let ends: Vec<_> = chances
        .iter()
        .map(|chance| {
            passed += chance;
            passed
        })
        .collect();
    let pick = |number: usize| {
        ends.partition_point(|&end| end < passed * (number as f64 + 0.5) / count as f64)
    };
    (0..count).map(|number| first + pick(number)).collect()
}

impl Look {
    /// Goes back from a moment until the history holds what came `lead` slots after it.
    fn new(timeline: Timeline, moment: usize, lead: usize) -> Self {
        let (first, day) = (memory::first_slot(timeline), timeline.slots_in(DAY));
        let latest = timeline.slots.saturating_sub(lead + 2).max(first);
        let too_late = moment.saturating_sub(latest);
        let same_time =
            moment.checked_sub(too_late.next_multiple_of(day)).filter(|&moment| moment >= first);
        Self { moment: same_time.unwrap_or(latest.saturating_sub(too_late).max(first)), lead }
    }
}

/// Every service's demand in each scenario, and its traits.
fn project(
    problem: &Problem,
    timeline: Timeline,
    resource: usize,
    looks: &[Look],
) -> (Vec<f32>, Vec<Traits>) {
    let memory = Memory::new(&problem.demand, timeline, resource, looks);
    let mut series = vec![0.0; problem.service_count() * looks.len()];
    let fill = |(service, scenarios): (usize, &mut [f32])| memory.fill(service.into(), scenarios);
    let traits = series.par_chunks_mut(looks.len()).enumerate().map(fill).collect();
    (series, traits)
}

/// Equally likely scenarios at each of some leads, for saying when a bin is at risk.
pub(crate) struct Band {
    /// In slots after the first that follows the history.
    pub leads: Vec<usize>,
    /// How many scenarios there are at each lead.
    pub draws: usize,
    /// For each resource in the objective, by service, then draw, then lead.
    series: Vec<Vec<f32>>,
}

impl Band {
    /// The day ahead: by the half hour at first, and then by the hour.
    pub fn day_ahead(problem: &Problem, timeline: Timeline) -> Self {
        let half_hours = (0..12).chain((12..48).step_by(2));
        let per_slot = if timeline.clock { timeline.step } else { HOUR };
        let mut leads: Vec<_> =
            half_hours.map(|half| (f64::from(half) * 0.5 * HOUR / per_slot) as usize).collect();
        leads.dedup();
        leads.retain(|&lead| lead <= timeline.slots / 2);
        Self::at(problem, timeline, leads, BAND_SCENARIOS)
    }

    /// The problem with the scenarios until the next decision, and the hour after it, as its history.
    /// Its limits that have no history stay as they are.
    pub fn as_history(problem: &Problem, timeline: Timeline, horizon: Horizon) -> Result<Problem> {
        const LEADS: usize = 16;
        let reach = horizon.slots + timeline.slots_in(HOUR);
        let mut leads: Vec<_> = (0..LEADS).map(|step| step * (reach - 1) / (LEADS - 1)).collect();
        leads.dedup();
        let Self { leads, draws, mut series } =
            Self::at(problem, timeline, leads, 2 * BAND_SCENARIOS);
        let (demand, slots) = (&problem.demand, Timeline::numbered(0.0, 1.0, draws * leads.len()));
        let of = |r: usize| {
            let (name, services) = (&demand.resources()[r], demand.services().to_vec());
            match problem.priced().position(|priced| priced == r) {
                Some(part) => {
                    Demand::history(name, services, slots, std::mem::take(&mut series[part]))
                }
                None => Demand::summary(
                    name,
                    services,
                    demand.mean(r).to_vec(),
                    vec![0.0; problem.service_count()],
                ),
            }
        };
        Ok(problem.with_demand(Demand::joined(problem.resources().map(of))?))
    }

    /// Each draw follows one moment through all the leads.
    pub(super) fn at(
        problem: &Problem,
        timeline: Timeline,
        leads: Vec<usize>,
        draws: usize,
    ) -> Self {
        let along = |moment| leads.iter().map(move |&lead| Look::new(timeline, moment, lead));
        let looks: Vec<_> = moments(timeline, draws).into_iter().flat_map(along).collect();
        let series = problem.priced().map(|r| project(problem, timeline, r, &looks).0).collect();
        Self { leads, draws, series }
    }

    /// The load of some services on the `part`th resource of the objective, by draw and then lead.
    pub fn load(&self, part: usize, services: &[Service]) -> Vec<f64> {
        let mut load = vec![0.0; self.draws * self.leads.len()];
        for service in services {
            let series = &self.series[part][service.number() * load.len()..];
            add_series(&mut load, series);
        }
        load
    }
}
