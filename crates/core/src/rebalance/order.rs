//! Puts moves in an order that keeps hard limits, `apart` and `max_services` at every step.

use super::{Running, untangle};
use crate::assess::Gauge;
use crate::model::Change;
use crate::rules::Occupancy;
use crate::search::Spend;
use crate::settings::Objective;

/// How many gains are brought up to date after each move.
const REFRESHED: usize = 64;

#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub service: usize,
    pub from: usize,
    pub to: usize,
}

/// Each service's final bin, and the steps that lead there.
#[derive(Debug, Clone)]
pub(super) struct Route {
    pub target: Vec<usize>,
    pub steps: Vec<Step>,
    pub spent: Spend,
}

/// `None` if the moves block each other and no bin has room to park in.
pub(super) fn route(running: &Running, target: Vec<usize>, urgent: &[bool]) -> Option<Route> {
    let waiting = by_gain(running, &target, urgent);
    let mut steps = greedy(running, &target, waiting.clone());
    let to_beat = steps.as_ref().map_or(usize::MAX, Vec::len);
    if to_beat > waiting.len() {
        steps = untangle::shortest(running, &target, &waiting, to_beat).or(steps);
    }
    let steps = steps?;
    let cost = steps.iter().map(|step| running.move_cost[step.service]).sum();
    Some(Route { spent: Spend { moves: steps.len() as f64, cost }, target, steps })
}

/// Takes the first waiting move that is free, and parks a service when none is.
fn greedy(running: &Running, target: &[usize], mut waiting: Vec<usize>) -> Option<Vec<Step>> {
    let mut occupancy = Occupancy::of(running.stepwise, running.home.iter().copied());
    let mut steps = Vec::new();
    let mut parkings = 2 * waiting.len();
    while !waiting.is_empty() {
        let free = |&service: &usize| {
            occupancy.rooms[target[service]].admits(running.stepwise, Change::enter(service))
        };
        let (service, to) = match waiting.iter().position(free) {
            Some(at) => {
                let service = waiting.remove(at);
                (service, target[service])
            }
            None => {
                parkings = parkings.checked_sub(1)?;
                park(running, &mut occupancy, &waiting, target, &steps)?
            }
        };
        steps.push(Step { service, from: occupancy.bin_of[service]?, to });
        occupancy.set(service, Some(to));
    }
    Some(steps)
}

/// A waiting service that is in another's way, and a bin to hold it meanwhile. One that clears the
/// way at once is preferred, and then the cheapest to move.
fn park(
    running: &Running,
    occupancy: &mut Occupancy,
    waiting: &[usize],
    target: &[usize],
    steps: &[Step],
) -> Option<(usize, usize)> {
    let layout = running.stepwise;
    let mut choices = Vec::new();
    for &service in waiting {
        let from = occupancy.bin_of[service]?;
        let mut behind = waiting.iter().filter(|&&other| target[other] == from).peekable();
        if behind.peek().is_none() {
            continue;
        }
        let clears = behind.any(|&other| {
            occupancy.rooms[from]
                .admits(layout, Change { leaves: Some(service), enters: Some(other) })
        });
        let visited = |bin: usize| {
            bin == from || steps.iter().any(|step| step.service == service && step.from == bin)
        };
        // A service that is already off its pin or allow list may stay off it a little longer.
        let astray =
            layout.rule(service).is_some_and(|rule| !rule.permits(&layout.problem.bins[from]));
        let takes = |bin: usize| {
            (astray || layout.allows(service, bin))
                && occupancy.rooms[bin].could_hold(layout, service)
        };
        let spots = (0..layout.bins()).filter(|&bin| !visited(bin) && takes(bin));
        let wanted_by = |&bin: &usize| {
            (
                !layout.allows(service, bin),
                waiting.iter().filter(|&&other| target[other] == bin).count(),
            )
        };
        choices.extend(
            spots
                .min_by_key(wanted_by)
                .map(|bin| (!clears, running.move_cost[service], service, bin)),
        );
    }
    let best = choices.into_iter().min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
    Some((best.2, best.3))
}

/// Services of one unit that leave one bin.
struct Convoy {
    services: Vec<usize>,
    from: usize,
    to: usize,
    urgent: bool,
    gain: f64,
}

/// The services that move: the urgent first, and otherwise whichever gains most at its turn.
fn by_gain(running: &Running, target: &[usize], urgent: &[bool]) -> Vec<usize> {
    let (layout, objective) = (running.layout, running.planner.objective);
    let before = running.before(target);
    let mut convoys = Vec::new();
    for unit in 0..layout.units() {
        let mut moving: Vec<_> =
            layout.services(unit).filter(|&service| before[service] != target[service]).collect();
        moving.sort_by_key(|&service| before[service]);
        convoys.extend(moving.chunk_by(|&a, &b| before[a] == before[b]).map(|services| Convoy {
            services: services.to_vec(),
            from: before[services[0]],
            to: target[services[0]],
            urgent: services.iter().any(|&service| urgent[service]),
            gain: 0.0,
        }));
    }
    let mut gauge = Gauge::new(layout.problem, running.planner.model, &before);
    let score = |gauge: &Gauge, bin: usize| match objective {
        Objective::Overflow => gauge.bins[bin].overflow.value(),
        Objective::Any => gauge.bins[bin].probability.value(),
        Objective::Worst => gauge.bins[bin].probability.value().powi(3),
    };
    let measure = |gauge: &mut Gauge, convoy: &mut Convoy| {
        let both = |gauge: &Gauge| score(gauge, convoy.from) + score(gauge, convoy.to);
        let (before, readings) =
            (both(gauge), gauge.shift(&convoy.services, convoy.from, convoy.to));
        convoy.gain = (before - both(gauge)) / convoy.services.len() as f64;
        gauge.restore(readings);
    };
    convoys.iter_mut().for_each(|convoy| measure(&mut gauge, convoy));
    let mut order = Vec::new();
    loop {
        convoys.sort_by(|a, b| b.urgent.cmp(&a.urgent).then(b.gain.total_cmp(&a.gain)));
        if convoys.is_empty() {
            return order;
        }
        let next = convoys.remove(0);
        gauge.shift(&next.services, next.from, next.to);
        let touched = |convoy: &&mut Convoy| {
            [convoy.from, convoy.to].iter().any(|bin| [next.from, next.to].contains(bin))
        };
        convoys
            .iter_mut()
            .filter(touched)
            .take(REFRESHED)
            .for_each(|convoy| measure(&mut gauge, convoy));
        order.extend(next.services);
    }
}
