//! The moves that rules, drains and a risk force, and the places of newcomers.

use super::Running;
use super::order::{Route, deadlock, moving, route};
use crate::error::{Error, Result};
use crate::index::UnitBins;
use crate::migration::{Migration, Spend};
use crate::pace::Pace;
use crate::repair::{Fewest, Patience};
use crate::rules::Force;
use crate::solve::Optimiser;
use crate::words::{counted, number};

/// An error names at most this many causes.
const NAMED_CAUSES: usize = 4;
/// A small problem's repairs are looked for among all its placements up to this many moves past the
/// fewest that it could take without parking.
const MOST_EXTRA_MOVES: usize = 6;

/// A placement by unit, and the route to it.
#[derive(Clone)]
pub(crate) struct Reached {
    pub bin_of: UnitBins,
    pub route: Route,
}

impl Running<'_> {
    /// The placement with a route to it, if one is found within the limit.
    pub(super) fn reach(&self, bin_of: UnitBins) -> Option<Reached> {
        let target = self.book.units.by_service(&bin_of);
        let waiting = moving(self, &target);
        let route =
            route(self, target, &waiting, 0).filter(|route| route.spent.within(self.limit))?;
        Some(Reached { bin_of, route })
    }

    /// The placement that keeps the rules in the fewest moves, with what moves on its best bins.
    pub(crate) fn forced(&self, optimiser: &dyn Optimiser, patience: Patience) -> Result<Reached> {
        let migration = self.migration(0.0);
        let steps =
            |bin_of: &UnitBins| self.reach(bin_of.clone()).map(|reached| reached.route.steps.len());
        let repaired = Fewest { book: &self.book, migration, steps: &steps }.solve(patience)?;
        let direct = migration.total(&repaired);
        let (shortest, proven) = match self.reach(repaired.clone()) {
            Some(reached) if reached.route.spent.moves == direct.moves => (Some(reached), false),
            parked => self.exactly(optimiser, direct, parked, patience.pace),
        };
        let shortest = shortest.ok_or_else(|| self.unreachable(&repaired, proven))?;
        Ok(self.resettled(optimiser, shortest, patience.pace))
    }

    /// Moves the units that have no home left to where they cost least, if that takes no more moves.
    fn resettled(&self, optimiser: &dyn Optimiser, reached: Reached, pace: &Pace) -> Reached {
        let migration = self.migration(0.0);
        let is_displaced =
            |&unit: &_| migration.homes_of(unit).all(|home| home != reached.bin_of[unit]);
        let displaced: Vec<_> = self.book.units.all().filter(is_displaced).collect();
        if displaced.is_empty() || self.problem.priced().len() == 0 && !self.book.has_preferences()
        {
            return reached;
        }
        let resettled =
            optimiser.resettle(&self.planner.job(&self.book), &reached.bin_of, &displaced, pace);
        self.reach(resettled)
            .filter(|next| next.route.spent.within(reached.route.spent))
            .unwrap_or(reached)
    }

    /// For a small problem, the placement with the shortest route, where moving a bystander may
    /// spare a parking. Also says whether all were tried.
    fn exactly(
        &self,
        optimiser: &dyn Optimiser,
        direct: Spend,
        known: Option<Reached>,
        pace: &Pace,
    ) -> (Option<Reached>, bool) {
        let to_beat = known
            .as_ref()
            .map_or(direct.moves as usize + MOST_EXTRA_MOVES, |known| known.route.steps.len());
        let mut proven = true;
        for moves in (0..to_beat).take_while(|&moves| moves as f64 <= self.limit.moves) {
            let limit = Spend { moves: moves as f64, ..self.limit };
            let job = self.job(Migration { limit, ..self.migration(0.0) }).without_preferences();
            let accept = |bin_of: &UnitBins| {
                self.reach(bin_of.clone()).is_some_and(|reached| reached.route.spent.within(limit))
            };
            let (found, tried_all) = optimiser.exact(&job, None, &accept, pace);
            if let Some(reached) = found.and_then(|bin_of| self.reach(bin_of)) {
                return (Some(reached), true);
            }
            proven &= tried_all;
        }
        (known, proven)
    }

    /// Says why the forced moves cannot be made.
    fn unreachable(&self, repaired: &UnitBins, proven: bool) -> Error {
        let breaches = self.book.breaches(self.homes());
        let binding = breaches.into_iter().filter(|breach| breach.force != Force::Preference);
        let mut causes: Vec<_> = binding.take(NAMED_CAUSES).map(|breach| breach.text).collect();
        let is_broken = !causes.is_empty();
        causes.extend(self.homes().contains(&None).then(|| "the newcomers need room".into()));
        let (causes, migration) = (causes.join("; "), self.migration(0.0));
        let needed = migration.total(repaired);
        if needed.within(self.limit) {
            return Error::NoneFound(match deadlock(self, &self.book.units.by_service(repaired)) {
                Some(blocked) => format!(
                    "{causes}; but no order of moves was found that keeps the rules at every step: {blocked}. Add a bin that one of them may park on"
                ),
                None => format!(
                    "{causes}; but the moves block each other, and parking one of them is over the limit; raise it"
                ),
            });
        }
        let evicted = self.homes().iter_enumerated().filter(|(service, home)| {
            home.is_some_and(|bin| !self.book.allows(self.book.units.of(*service), bin))
        });
        let certain: Spend = evicted.map(|(service, _)| migration.one_move(service)).sum();
        let (moves, cost) = (counted(needed.moves as usize, "move"), number(needed.cost));
        let text = format!(
            "{causes}. That takes {moves} at a move cost of {cost}, which is over the limit; raise it"
        );
        let is_sure = proven || !certain.within(self.limit) || self.limit.moves == 0.0 && is_broken;
        if is_sure { Error::Impossible(text) } else { Error::NoneFound(text) }
    }
}
