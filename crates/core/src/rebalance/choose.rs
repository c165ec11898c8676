//! Decides where the services end up.
//!
//! First comes the *base*: the current placement with only the moves that rules and drains force,
//! and with newcomers placed. The search then improves on it at a toll per move, and [`prune`]
//! takes back what the true cost does not justify.

use super::Running;
use super::order::{Route, route};
use super::prune::{Worth, prune, weights};
use crate::cost::{Cost, beats};
use crate::error::{Error, Result};
use crate::pace::Pace;
use crate::rules::{Exceptions, broken_rules, repair};
use crate::search::{Migration, Spend};
use crate::settings::Objective;
use crate::solve::{Found, Job, Optimiser};
use crate::words::{counted, number, percent};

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
        // Without a limit, go on until rebalancing the result would change nothing.
        for pass in (0..PASSES).take_while(|_| limit == Spend::UNLIMITED) {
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
        let priced = |route: &Route| {
            self.cost(route) + self.least_gain * route.spent.priced(weights(&self.running))
        };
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
                Some(found) if priced(&found) < priced(&best) => best = found,
                _ => too_few = moves,
            }
        }
        best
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

    /// The base, by unit, and the route to it.
    fn base(&self, limit: Spend, pace: &Pace) -> Result<(Vec<usize>, Route)> {
        let Running { layout, planner, home, .. } = self.running;
        let preferred = |unit: usize| {
            layout
                .services(unit)
                .filter_map(|service| home[service])
                .find(|&bin| layout.allows(unit, bin))
        };
        let repaired = repair(layout, &(0..layout.units()).map(preferred).collect::<Vec<_>>())?;
        let displaced = |&unit: &usize| {
            layout.services(unit).all(|service| home[service] != Some(repaired[unit]))
        };
        let displaced: Vec<_> = (0..layout.units()).filter(displaced).collect();
        let resettled = self.optimiser.resettle(layout, &repaired, &displaced, pace);

        // At a toll far above any gain, the search saves moves first and cost second.
        let steep = 1e3
            * self.optimiser.ranking(layout, &repaired)[0].exp().max(1e-200)
            * layout.bins() as f64;
        let prices = if limit.cost.is_finite() {
            weights(&self.running)
        } else {
            Spend { moves: 1.0, cost: 0.01 * weights(&self.running).cost }
        };
        let frugal = self.migration(
            Spend::UNLIMITED,
            Spend { moves: steep * prices.moves, cost: steep * prices.cost },
        );
        let job =
            Job { migration: Some(&frugal), effort: planner.effort / 4.0, ..planner.job(layout) };
        let untouched = displaced.is_empty() && frugal.total(layout, &repaired).moves == 0.0;
        let searched = if untouched {
            resettled.clone()
        } else {
            self.optimiser.anneal(&job, &resettled, pace)
        };
        let needed = frugal.total(layout, &searched);
        for bin_of in [searched, resettled, repaired] {
            if let Some(route) = self.route_within(&bin_of, limit) {
                return Ok((bin_of, route));
            }
        }

        let (found, proven) = self.exactly(limit, frugal.toll, pace);
        found.ok_or_else(|| self.unreachable(needed, limit, proven))
    }

    /// For a small problem, the best placement that a route within the limit reaches, with that route,
    /// and whether all were tried.
    fn exactly(
        &self,
        limit: Spend,
        toll: Spend,
        pace: &Pace,
    ) -> (Option<(Vec<usize>, Route)>, bool) {
        let migration = self.migration(limit, toll);
        let job =
            Job { migration: Some(&migration), ..self.running.planner.job(self.running.layout) };
        let accept = |bin_of: &[usize]| self.route_within(bin_of, limit).is_some();
        let (found, proven) = self.optimiser.exact(&job, None, &accept, pace);
        let route = found.as_ref().and_then(|bin_of| self.route_within(bin_of, limit));
        (found.zip(route), proven)
    }

    /// Says why the forced moves cannot be made.
    fn unreachable(&self, needed: Spend, limit: Spend, proven: bool) -> Error {
        let Running { layout, home, move_cost, .. } = self.running;
        let problem = layout.problem;
        let mut causes: Vec<_> = self
            .exceptions
            .drained
            .iter()
            .map(|&bin| format!("'{}' is drained", problem.bins[bin].name))
            .collect();
        causes.extend(
            broken_rules(problem, self.exceptions, home)
                .into_iter()
                .take(4)
                .map(|breach| breach.text),
        );
        if home.contains(&None) {
            causes.push("the newcomers need room".into());
        }
        let causes = causes.join("; ");
        if needed.within(limit) {
            let remedy = if limit == Spend::UNLIMITED { "Add" } else { "Allow more moves or add" };
            return Error::NoneFound(format!(
                "{causes}; but no order of moves was found that keeps the hard limits and apart rules at every step. {remedy} a bin to park on"
            ));
        }
        let evicted = (0..home.len()).filter(|&service| {
            home[service].is_some_and(|bin| !layout.allows(layout.unit_of(service), bin))
        });
        let certain = evicted.fold(Spend::default(), |sum, service| {
            sum + Spend { moves: 1.0, cost: move_cost[service] }
        });
        let (moves, cost) = (counted(needed.moves as usize, "move"), number(needed.cost));
        let text = format!(
            "{causes}. That takes {moves} at a move cost of {cost}, which is over the limit; raise it"
        );
        if proven || !certain.within(limit) || limit.moves == 0.0 && self.urgent.contains(&true) {
            Error::Impossible(text)
        } else {
            Error::NoneFound(text)
        }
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
        let Running { layout, planner, .. } = self.running;
        let rank = |bin_of: &[usize]| self.optimiser.ranking(layout, bin_of);
        if matches!(worth, Worth::Gain(_)) && !beats(&rank(self.fresh), &rank(base)) {
            return None;
        }
        let prices = weights(&self.running);
        let mut migration =
            self.migration(limit, Spend { moves: toll * prices.moves, cost: toll * prices.cost });
        let accept = |bin_of: &[usize]| self.route_within(bin_of, limit).is_some();
        // Parking takes moves that the search does not count, so it may need a lower limit.
        for _ in 0..6 {
            let small = self.optimiser.is_small(layout);
            let job = Job { migration: Some(&migration), ..planner.job(layout) };
            let searched = if small {
                self.optimiser.exact(&job, Some(base.to_vec()), &accept, pace).0?
            } else {
                self.optimiser.anneal(&job, base, pace)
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
