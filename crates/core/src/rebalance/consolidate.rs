//! Empties as many bins as a risk allows, in the fewest moves.
//!
//! Bins are first emptied one by one, each service going to the fullest bin that still meets the
//! risk with it. Then larger sets are tried with the other services free to make way. For a small
//! problem every set is tried, and the answer is exact.

use super::forced::Reached;
use super::{Held, Running};
use crate::error::Result;
use crate::index::{BinId, Unit, UnitBins, all_placed};
use crate::migration::Spend;
use crate::pace::Pace;
use crate::repair::{Packer, Patience, repair, send_home};
use crate::rules::{Situation, ties};
use crate::solve::Optimiser;
use crate::survive::subsets;

/// Up to this many bins and units, every set of bins is tried.
const FEW_BINS: usize = 8;
const FEW_UNITS: usize = 16;
/// Otherwise, up to this many units, this many bins are tried as the next to go.
const MOST_UNITS_MOVED_ASIDE: usize = 3000;
const NEXT_BINS: usize = 3;
/// The share of the default effort for each such try.
const EFFORT: f64 = 0.1;
/// A reason names the rules of at most this many other bins.
const ASKED_BINS: usize = 64;

/// Some bins emptied, and how.
#[derive(Clone)]
pub(super) struct Consolidated {
    pub emptied: Vec<BinId>,
    pub reached: Reached,
}

pub(super) struct Consolidator<'a> {
    /// Its rules include the risk.
    pub running: &'a Running<'a>,
    pub optimiser: &'a dyn Optimiser,
    /// Whether what is left can survive the losses that it must.
    pub survives: &'a dyn Fn(&Consolidated) -> bool,
    pub pace: &'a Pace,
}

impl Consolidator<'_> {
    /// `start` meets the risk on all the bins.
    pub fn best(&self, start: &Reached) -> Consolidated {
        let (book, unchanged) =
            (&self.running.book, Consolidated { emptied: Vec::new(), reached: start.clone() });
        let best = if book.open_bins().count() <= FEW_BINS && book.units.count() <= FEW_UNITS {
            self.of_all_sets()
        } else {
            let orders = self.orders(start);
            let found = orders.iter().filter_map(|order| self.by_order(start, order));
            found.min_by_key(|found| {
                (std::cmp::Reverse(found.emptied.len()), found.reached.route.steps.len())
            })
        };
        best.unwrap_or(unchanged)
    }

    fn without(&self, emptied: &[BinId]) -> Result<Running<'_>> {
        self.running.with(Situation { emptied: emptied.to_vec(), ..self.running.situation.clone() })
    }

    fn patience(&self) -> Patience<'_> {
        Patience {
            effort: EFFORT * self.running.planner.effort.max(1.0),
            ..self.running.planner.patience(self.pace)
        }
    }

    /// The fewest moves that empty these bins. `known` is a placement that leaves them empty.
    fn emptying(&self, emptied: &[BinId], known: Option<&UnitBins>) -> Option<Consolidated> {
        let running = self.without(emptied).ok()?;
        let known = known.and_then(|known| {
            running.reach(send_home(&running.book, &running.migration(0.0), known))
        });
        let stands = known.is_some() && running.book.units.count() > MOST_UNITS_MOVED_ASIDE;
        let solved = (!stands).then(|| running.forced(self.optimiser, self.patience()).ok());
        let mut ways: Vec<_> = solved.flatten().into_iter().chain(known).collect();
        ways.sort_by_key(|way| way.route.steps.len());
        ways.into_iter()
            .map(|reached| Consolidated { emptied: emptied.to_vec(), reached })
            .find(self.survives)
    }

    fn of_all_sets(&self) -> Option<Consolidated> {
        let open: Vec<_> = self.running.book.open_bins().collect();
        let evicted = |set: &Vec<BinId>| {
            self.running.homes().iter().flatten().filter(|home| set.contains(home)).count()
        };
        (1..open.len()).rev().find_map(|count| {
            let mut sets: Vec<Vec<_>> = subsets(open.len(), count)
                .map(|set| set.into_iter().map(|at| open[at]).collect())
                .collect();
            sets.sort_by_key(evicted);
            sets.iter().fold(None, |best: Option<Consolidated>, set| {
                let to_beat =
                    best.as_ref().map_or(usize::MAX, |best| best.reached.route.steps.len());
                let found = (evicted(set) < to_beat && !self.pace.is_over())
                    .then(|| self.emptying(set, None))
                    .flatten();
                found.filter(|found| found.reached.route.steps.len() < to_beat).or(best)
            })
        })
    }

    /// The orders in which to empty bins: those with the fewest services first, and the smallest first.
    fn orders(&self, start: &Reached) -> Vec<Vec<BinId>> {
        let (book, migration) = (&self.running.book, self.running.migration(0.0));
        let packer = Packer::of(book, all_placed(&start.bin_of));
        let moves = |bin: BinId| {
            packer.occupancy.members[bin]
                .iter()
                .map(|&unit| migration.spend_away(unit))
                .sum::<Spend>()
                .moves as usize
        };
        let mut by_moves: Vec<_> = packer.emptiest_first().collect();
        by_moves.sort_by_cached_key(|&bin| moves(bin));
        let mut by_capacity = by_moves.clone();
        by_capacity.sort_by_key(|&bin| (packer.capacity[bin] as f32).to_bits());
        let mut orders = vec![by_moves, by_capacity];
        orders.dedup();
        orders
    }

    fn by_order(&self, start: &Reached, order: &[BinId]) -> Option<Consolidated> {
        let (mut emptied, mut bin_of) = self.one_by_one(start, order);
        while let Some((next, moved)) = self.one_more(&emptied, &bin_of, order) {
            emptied.push(next);
            bin_of = moved;
        }
        // Give bins back, twice as many each time, until the moves can be made and the losses survived.
        let (mut too_many, mut step) = (emptied.len() + 1, 1);
        let mut best = loop {
            let count = too_many
                .checked_sub(step)
                .filter(|&count| count > 0)
                .or((too_many > 1).then_some(1))?;
            match self.emptying(&emptied[..count], (count == emptied.len()).then_some(&bin_of)) {
                Some(found) => break found,
                None => {
                    (too_many, step) = (count, if too_many > emptied.len() { 1 } else { 2 * step })
                }
            }
        };
        while best.emptied.len() + 1 < too_many {
            let count = best.emptied.len().midpoint(too_many);
            match self.emptying(&emptied[..count], None) {
                Some(found) => best = found,
                None => too_many = count,
            }
        }
        Some(best)
    }

    /// Empties each bin in turn whose services all find a place, while the limit lasts.
    fn one_by_one(&self, start: &Reached, order: &[BinId]) -> (Vec<BinId>, UnitBins) {
        let migration = self.running.migration(0.0);
        let mut packer = Packer::of(&self.running.book, all_placed(&start.bin_of));
        let (mut emptied, mut spent) = (Vec::new(), migration.total(&start.bin_of));
        for &bin in order.iter().take_while(|_| !self.pace.is_over()) {
            let units = packer.occupancy.members[bin].iter();
            let more: Spend =
                units.map(|&unit| migration.spend_away(unit) - migration.spend(unit, bin)).sum();
            if emptied.len() + 1 < order.len()
                && (spent + more).within(migration.limit)
                && move_off(&mut packer, bin, true).is_ok()
            {
                emptied.push(bin);
                spent = spent + more;
            }
        }
        (emptied, packer.occupancy.placement())
    }

    /// Another bin that can go if services on the others make way, and the placement then.
    fn one_more(
        &self,
        emptied: &[BinId],
        bin_of: &UnitBins,
        order: &[BinId],
    ) -> Option<(BinId, UnitBins)> {
        if bin_of.len() > MOST_UNITS_MOVED_ASIDE || self.pace.is_over() {
            return None;
        }
        let possible = order
            .iter()
            .filter(|bin| !emptied.contains(bin))
            .filter_map(|&bin| Some((bin, self.without(&[emptied, &[bin]].concat()).ok()?)));
        possible.take(NEXT_BINS).find_map(|(bin, running)| {
            let moved = repair(&running.book, &all_placed(bin_of), self.patience()).ok()?;
            let moved = send_home(&running.book, &running.migration(0.0), &moved);
            running.migration(0.0).total(&moved).within(running.limit).then_some((bin, moved))
        })
    }
}

/// Moves a bin's units to the fullest bins that take them, and then offers it no more. Unless all
/// find a place and the result is to be `kept`, everything is put back. The error is a unit that
/// found none, with the rules that kept it out.
fn move_off(
    packer: &mut Packer,
    bin: BinId,
    kept: bool,
) -> std::result::Result<(), (Unit, Vec<String>)> {
    let mut units = packer.occupancy.members[bin].clone();
    packer.sort_hardest_first(&mut units);
    packer.set_offered(bin, false);
    let stuck = units.iter().copied().find(|&unit| !packer.put_on_fullest(unit));
    let outcome = stuck.map_or(Ok(()), |unit| {
        Err((unit, if kept { Vec::new() } else { obstacles(packer, unit) }))
    });
    if outcome.is_err() || !kept {
        units.iter().for_each(|&unit| packer.set(unit, Some(bin)));
        packer.set_offered(bin, true);
    }
    outcome
}

/// The rules by which the bins that a unit may be on have no room for it.
fn obstacles(packer: &Packer, unit: Unit) -> Vec<String> {
    let book = packer.occupancy.book;
    let bins = packer.emptiest_first().filter(|&bin| book.allows(unit, bin)).take(ASKED_BINS);
    let mut rules: Vec<_> =
        bins.flat_map(|bin| packer.occupancy.bins[bin].obstacles(book, unit)).collect();
    rules.sort();
    rules.dedup();
    rules
}

/// What holds each bin that is still in use. `otherwise` is said of one whose services would all fit.
pub(super) fn held(running: &Running, reached: &Reached, otherwise: &str) -> Vec<Held> {
    let book = &running.book;
    let mut packer = Packer::of(book, all_placed(&reached.bin_of));
    let used: Vec<_> =
        book.open_bins().filter(|&bin| !packer.occupancy.members[bin].is_empty()).collect();
    book.open_bins()
        .filter(|bin| used.binary_search(bin).is_err())
        .for_each(|bin| packer.set_offered(bin, false));
    let held = |&bin: &BinId| {
        let reason = match move_off(&mut packer, bin, false) {
            _ if used.len() == 1 => "it is the last bin".into(),
            Ok(()) => otherwise.into(),
            Err((unit, rules)) if rules.is_empty() => {
                format!("no other bin may take {}", ties(book, unit))
            }
            Err((unit, rules)) => {
                let names = running.problem.names(book.units.services(unit).iter().copied());
                format!("no other bin has room for {names} under: {}", rules.join(", "))
            }
        };
        Held { bin: running.problem.bins[bin].name.clone(), reason }
    };
    used.iter().map(held).collect()
}
