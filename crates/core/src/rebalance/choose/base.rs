//! The moves that rules and drains force, and the places of newcomers.

use super::Chooser;
use crate::error::{Error, Result};
use crate::pace::Pace;
use crate::rebalance::Running;
use crate::rebalance::order::Route;
use crate::rebalance::prune::weights;
use crate::rules::{broken_rules, repair};
use crate::search::Spend;
use crate::solve::Job;
use crate::words::{counted, number};

impl Chooser<'_> {
    /// The base, by unit, and the route to it.
    pub(super) fn base(&self, limit: Spend, pace: &Pace) -> Result<(Vec<usize>, Route)> {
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
    pub(super) fn exactly(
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
}
