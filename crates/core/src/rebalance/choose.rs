//! Decides where the services end up.
//!
//! First comes the *base*: the current placement with only the moves that rules and drains force,
//! and with newcomers placed. The search then improves on it at a toll per move, and [`prune`]
//! takes back what the true cost does not justify.

mod base;

use super::Running;
use super::order::{Route, route};
use super::prune::{Worth, prune, weights};
use crate::cost::{Cost, beats};
use crate::error::{Error, Result};
use crate::model::SMOOTHING;
use crate::pace::Pace;
use crate::rules::{Exceptions, broken_rules};
use crate::search::{Migration, Spend};
use crate::settings::Objective;
use crate::solve::{Found, Job, Optimiser};
use crate::words::percent;

/// No move is made for less than this probability, or this share of a bin's mean demand.
const NEGLIGIBLE: f64 = 1e-6;
/// Nor for less than this share of a bin's cost in a fresh plan: seeds differ by as much.
const SEARCH_NOISE: f64 = 0.01;

pub(super) struct Chooser<'a> {
    running: Running<'a>,
    optimiser: &'a dyn Optimiser,
    fresh: &'a [usize],
    exceptions: &'a Exceptions,
    /// By service: it is on a drained bin, or breaks a rule.
    urgent: Vec<bool>,
    /// What a move must take off the true cost, and off the search's own.
    least_gain: f64,
    toll: f64,
}

impl<'a> Chooser<'a> {
    pub fn new(
        running: Running<'a>,
        exceptions: &'a Exceptions,
        fresh: &'a Found,
        min_gain: Option<f64>,
    ) -> Self {
        let (layout, problem) = (running.layout, running.layout.problem);
        let mut urgent: Vec<_> =
            running.home.iter().map(|home| home.is_some_and(|bin| !layout.open[bin])).collect();
        let breaches = broken_rules(problem, exceptions, running.home);
        breaches
            .iter()
            .flat_map(|breach| &breach.services)
            .for_each(|&service| urgent[service] = true);
        let weighted_demand = |(r, weight): (usize, f64)| weight * problem.demand.total_mean(r);
        let bins = layout.bins() as f64;
        let scale = match running.planner.objective {
            Objective::Overflow => {
                problem.overflow_weights().into_iter().enumerate().map(weighted_demand).sum::<f64>()
                    / bins
            }
            _ => 1.0,
        };
        let least_gain = min_gain.unwrap_or(NEGLIGIBLE * scale);
        let optimiser = &*fresh.optimiser;
        let noise = SEARCH_NOISE * optimiser.ranking(layout, &fresh.bin_of)[0].exp() / bins;
        let toll =
            if fresh.proven || min_gain.is_some() { least_gain } else { least_gain.max(noise) };
        Self { running, optimiser, fresh: &fresh.bin_of, exceptions, urgent, least_gain, toll }
    }

    /// The best route within the limit.
    pub fn best(&self, limit: Spend, pace: &Pace) -> Result<Route> {
        const PASSES: usize = 4;
        let (base, fallback) = self.base(limit, &pace.part(0.0, 0.2))?;
        let worth = Worth::Gain(self.least_gain);
        let Some(found) = self.improve(&base, limit, self.toll, worth, &pace.part(0.2, 0.4)) else {
            return Ok(fallback);
        };
        let mut found =
            self.thinned(&base, fallback.spent.moves, found, limit, &pace.part(0.4, 0.7));
        if limit != Spend::UNLIMITED {
            return Ok(self.topped_up(&base, found, limit, &pace.part(0.7, 1.0)));
        }
        // Without a limit, go on until rebalancing the result would change nothing.
        for pass in 0..PASSES {
            let home: Vec<_> = found.target.iter().copied().map(Some).collect();
            let next = Chooser {
                running: Running { home: &home, ..self.running },
                urgent: vec![false; home.len()],
                ..*self
            };
            let start = self.running.layout.by_unit(&found.target);
            let further = next.improve(
                &start,
                limit,
                self.toll,
                worth,
                &pace.part(0.7, 1.0).step(pass, PASSES),
            );
            match further.and_then(|further| route(&self.running, further.target, &self.urgent)) {
                Some(further) => found = further,
                None => break,
            }
        }
        Ok(found)
    }

    /// The search prices a blurred load, so it may spend moves on nothing that shows in the true cost.
    /// This looks, by bisection on the limit, for fewer that do as well.
    fn thinned(
        &self,
        base: &[usize],
        mut too_few: f64,
        mut best: Route,
        limit: Spend,
        pace: &Pace,
    ) -> Route {
        const TRIES: usize = 3;
        let worth = Worth::Gain(self.least_gain);

        for number in (0..TRIES).take_while(|_| !pace.is_over()) {
            let moves = (0.5 * (too_few + best.spent.moves)).floor();
            if moves <= too_few {
                break;
            }
            match self.improve(
                base,
                Spend { moves, ..limit },
                self.toll,
                worth,
                &pace.step(number, TRIES),
            ) {
                Some(found) if self.priced(&found) < self.priced(&best) => best = found,
                _ => too_few = moves,
            }
        }
        best
    }

    /// Moves that only widen margins are pruned, which leaves part of the limit unused. A search with
    /// less blur spends it on overflow that the history does show.
    fn topped_up(&self, base: &[usize], mut best: Route, limit: Spend, pace: &Pace) -> Route {
        let Running { layout, planner, .. } = self.running;
        let Some(scenarios) = planner.scenarios(layout) else { return best };
        let sharper = planner.optimiser(layout, Some(&scenarios), 0.1 * SMOOTHING);
        let chooser = Chooser { optimiser: &*sharper, urgent: self.urgent.clone(), ..*self };
        // Less blur means lower costs, and so less noise in the search.
        let (toll, worth) = (self.least_gain.max(0.4 * self.toll), Worth::Gain(self.least_gain));
        for round in 0..2 {
            let start = layout.by_unit(&best.target);
            let found = chooser.search(base, &start, limit, toll, worth, &pace.step(round, 2));
            best = found.filter(|found| self.priced(found) < self.priced(&best)).unwrap_or(best);
        }
        best
    }

    /// The true cost, plus what the moves must gain.
    fn priced(&self, route: &Route) -> f64 {
        self.cost(route) + self.least_gain * route.spent.priced(weights(&self.running))
    }

    fn cost(&self, route: &Route) -> f64 {
        let layout = self.running.layout;
        self.running.planner.cost(layout, &layout.by_unit(&route.target)).value()
    }

    /// The route with the fewest moves after which no bin's overflow probability is above `risk`.
    pub fn reach(&self, risk: f64, bound: Cost, limit: Spend, pace: &Pace) -> Result<Route> {
        const TRIES: usize = 12;
        let (layout, planner) = (self.running.layout, self.running.planner);
        let cost = |route: &Route| self.cost(route);
        let (base, fallback) = self.base(limit, &pace.step(0, TRIES))?;
        // The base is only a good guess at the fewest repairs. A small problem can be sure.
        for moves in (0..=fallback.spent.moves as usize)
            .take_while(|_| fallback.spent.moves > 0.0 && self.optimiser.is_small(layout))
        {
            let (found, _) = self.exactly(
                Spend { moves: moves as f64, ..limit },
                Spend::default(),
                &pace.step(0, TRIES),
            );
            if let Some((_, found)) = found.filter(|found| cost(&found.1) <= risk) {
                return Ok(found);
            }
        }
        if cost(&fallback) <= risk {
            return Ok(fallback);
        }
        if bound.value() > risk {
            let (risk, bound) = (percent(risk), percent(bound.value()));
            return Err(Error::Impossible(format!(
                "no plan reaches a risk of {risk}; the least possible is {bound}. Add capacity"
            )));
        }
        let mut tries = 1..;
        let mut attempt = |moves: f64| {
            let pace = pace.step(tries.next().unwrap_or(TRIES), TRIES);
            self.improve(&base, Spend { moves, ..limit }, 0.0, Worth::Target(risk), &pace)
        };
        let (mut too_few, mut extra) = (fallback.spent.moves - 1.0, 1.0);
        let most = limit.moves.min(2.0 * layout.problem.service_count() as f64);
        let mut best = loop {
            let moves = (too_few + extra).min(most);
            match attempt(moves) {
                Some(found) if cost(&found) <= risk => break found,
                _ if moves < most && !pace.is_over() => (too_few, extra) = (moves, 3.0 * extra),
                closest => {
                    let reached = cost(&closest.unwrap_or(fallback));
                    let free = self.running.stepwise.is_free();
                    let rules = if free { "" } else { " that keep the rules at every step" };
                    let more = if limit == Spend::UNLIMITED { "" } else { "allow more moves or " };
                    let text = format!(
                        "the best moves{rules} reach a risk of {}, not {}; {more}add capacity",
                        percent(reached),
                        percent(risk)
                    );
                    let proven = free
                        && self.optimiser.is_small(layout)
                        && planner.model == crate::Model::Normal
                        && !pace.is_over();
                    return Err(if proven {
                        Error::Impossible(text)
                    } else {
                        Error::NoneFound(text)
                    });
                }
            }
        };
        while best.spent.moves > too_few + 1.0 && !pace.is_over() {
            let moves = (0.5 * (too_few + best.spent.moves)).floor();
            match attempt(moves).filter(|found| cost(found) <= risk) {
                Some(found) => best = found,
                None => too_few = moves,
            }
        }
        Ok(best)
    }

    fn migration(&self, limit: Spend, toll: Spend) -> Migration<'a> {
        Migration { home: self.running.home, move_cost: self.running.move_cost, limit, toll }
    }

    fn route_within(&self, bin_of: &[usize], limit: Spend) -> Option<Route> {
        route(&self.running, self.running.layout.by_service(bin_of), &self.urgent)
            .filter(|route| route.spent.within(limit))
    }

    /// A route that is better than `base`, if one is found.
    fn improve(
        &self,
        base: &[usize],
        limit: Spend,
        toll: f64,
        worth: Worth,
        pace: &Pace,
    ) -> Option<Route> {
        let rank = |bin_of: &[usize]| self.optimiser.ranking(self.running.layout, bin_of);
        if matches!(worth, Worth::Gain(_)) && !beats(&rank(self.fresh), &rank(base)) {
            return None;
        }
        self.search(base, base, limit, toll, worth, pace)
    }

    /// Searches from `start`, and takes back the moves away from `base` that are not worth making.
    fn search(
        &self,
        base: &[usize],
        start: &[usize],
        limit: Spend,
        toll: f64,
        worth: Worth,
        pace: &Pace,
    ) -> Option<Route> {
        let Running { layout, planner, .. } = self.running;
        let prices = weights(&self.running);
        let mut migration =
            self.migration(limit, Spend { moves: toll * prices.moves, cost: toll * prices.cost });
        let accept = |bin_of: &[usize]| self.route_within(bin_of, limit).is_some();
        // Parking takes moves that the search does not count, so it may need a lower limit.
        for _ in 0..6 {
            let small = self.optimiser.is_small(layout);
            let job = Job { migration: Some(&migration), ..planner.job(layout) };
            let searched = if small {
                self.optimiser.exact(&job, Some(start.to_vec()), &accept, pace).0?
            } else {
                self.optimiser.anneal(&job, start, pace)
            };
            let pruned = prune(&self.running, base, &searched, worth);
            if pruned == base {
                return None;
            }
            let direct = migration.total(layout, &pruned);
            match route(&self.running, layout.by_service(&pruned), &self.urgent) {
                Some(found) if found.spent.within(limit) => return Some(found),
                _ if small => return self.route_within(&searched, limit),
                Some(found) => migration.limit = limit - (found.spent - direct),
                None => {
                    migration.limit.moves =
                        (0.5 * (direct.moves + migration.total(layout, base).moves)).floor()
                }
            }
        }
        None
    }
}
