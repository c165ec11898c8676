//! Repairs a running placement in the fewest moves.
//!
//! A quick answer comes first: lift the units whose leaving helps most, and place them. Then a
//! search with a growing budget of moves looks for a shorter one. It lifts one unit of a broken rule
//! at a time, in every way, and may put a lifted unit where it forces another out. It is complete
//! unless its work runs out, which takes a large problem with many broken rules.

use std::collections::BTreeSet;

use super::packer::Packer;
use super::{Patience, repair};
use crate::change::Change;
use crate::error::Result;
use crate::index::{BinId, By, Each, Unit, UnitBins, all_placed, filled};
use crate::migration::{Migration, Spend};
use crate::rules::{Occupancy, Rulebook};

/// The search's work at an effort of 1, in the nominal nanoseconds of [`Rulebook::work`].
const WORK: f64 = 3e8;
/// The work of a step, for each unit or bin that it looks at, besides asking the rules.
const LOOK_WORK: f64 = 30.0;
/// The work of asking whether the moves can be put in order.
const ORDER_WORK: f64 = 3e5;
/// With more units to place than this, the quick answer stands.
const MOST_WAITING: usize = 400;
/// When the quick answer cannot be carried out, answers with this many more moves are tried.
const DETOUR: usize = 3;

pub(crate) struct Fewest<'a> {
    pub book: &'a Rulebook<'a>,
    pub migration: Migration<'a>,
    /// How many moves it takes to carry a placement out, parking included; `None` if it cannot be
    /// done within the migration's limit.
    pub steps: &'a dyn Fn(&UnitBins) -> Option<usize>,
}

impl Fewest<'_> {
    /// The best repair found. It is one that `steps` accepts if any was.
    pub fn solve(&self, patience: Patience) -> Result<UnitBins> {
        let staying = self.staying();
        let quick = repair(self.book, &self.lifted(&staying), patience)?;
        let quick = send_home(self.book, &self.migration, &quick);
        let direct = self.migration.total(&quick).moves as usize;
        let to_beat = (self.steps)(&quick).unwrap_or(direct + DETOUR + 1);
        let mut walk = Walk::new(self, &staying, WORK * patience.effort.max(1.0));
        let budgets = walk.spent.moves as usize..to_beat;
        let worth_trying = walk.waiting.len() <= MOST_WAITING;
        let mut budgets =
            budgets.take_while(|&moves| worth_trying && moves as f64 <= self.migration.limit.moves);
        Ok(budgets.find_map(|budget| walk.within(budget)).unwrap_or(quick))
    }

    /// The bin of each unit that is whole, on a bin that it may be on.
    fn staying(&self) -> By<Unit, Option<BinId>> {
        let stays = |unit: Unit| {
            let home = self.migration.homes_of(unit).next()?;
            (self.migration.spend(unit, home).moves == 0.0 && self.book.allows(unit, home))
                .then_some(home)
        };
        self.book.units.all().map(stays).collect()
    }

    /// The allowed bin that already has most of the unit's services.
    fn cheapest_home(&self, unit: Unit) -> Option<BinId> {
        let homes = self.migration.homes_of(unit).filter(|&bin| self.book.allows(unit, bin));
        homes.min_by_key(|&bin| self.migration.spend(unit, bin).moves as usize)
    }

    /// `staying` without the units that break a rule, and with split units at their cheapest home.
    fn lifted(&self, staying: &Each<Unit, Option<BinId>>) -> By<Unit, Option<BinId>> {
        let mut packer = Packer::of(self.book, staying.iter().copied());
        for bin in self.book.open_bins() {
            while packer.occupancy.strain(bin) > 0.0 {
                let members = packer.occupancy.members[bin].clone();
                let Some(&unit) = self.most_helpful_first(&mut packer, members).first() else {
                    break;
                };
                packer.set(unit, None);
            }
        }
        let uneven = packer.occupancy.uneven_units();
        for unit in self.most_helpful_first(&mut packer, uneven) {
            if packer.occupancy.cluster_relief(unit) > 0.0 {
                packer.set(unit, None);
            }
        }
        let split =
            |unit: Unit| staying[unit].is_none().then(|| self.cheapest_home(unit)).flatten();
        packer
            .occupancy
            .bin_of
            .iter_enumerated()
            .map(|(unit, bin)| bin.or_else(|| split(unit)))
            .collect()
    }

    /// Placed units, from the one that relieves most strain for each move. Of equals, one that can
    /// go elsewhere comes first, then the cheaper to move, then the smaller.
    fn most_helpful_first(&self, packer: &mut Packer, mut units: Vec<Unit>) -> Vec<Unit> {
        units.sort_by_cached_key(|&unit| {
            let (occupancy, spend) = (&mut packer.occupancy, self.migration.spend_away(unit));
            let bin = occupancy.bin_of[unit].unwrap_or_default();
            let here =
                occupancy.strain(bin) - occupancy.bins[bin].strain(self.book, Change::leave(unit));
            let relief = (here + occupancy.cluster_relief(unit)).max(0.0) / spend.moves.max(1.0);
            let is_tied =
                !self.book.open_bins().any(|other| other != bin && self.book.allows(unit, other));
            (
                is_tied,
                std::cmp::Reverse((relief as f32).to_bits()),
                spend.cost.to_bits(),
                packer.size[unit].to_bits(),
            )
        });
        units
    }
}

/// `plan` with every unit sent back home whose move the rules do not need.
pub(crate) fn send_home(
    book: &Rulebook,
    migration: &Migration,
    plan: &Each<Unit, BinId>,
) -> UnitBins {
    let mut occupancy = Occupancy::of(book, all_placed(plan));
    let mut away: Vec<_> =
        plan.keys().filter(|&unit| migration.spend(unit, plan[unit]).moves > 0.0).collect();
    loop {
        let before = away.len();
        away.retain(|&unit| {
            let saves = |&home: &BinId| {
                migration.spend(unit, home).moves < migration.spend(unit, plan[unit]).moves
            };
            !migration.homes_of(unit).filter(saves).any(|home| occupancy.try_set(unit, home))
        });
        if away.len() == before && !send_pair_home(&mut occupancy, migration, &mut away) {
            return occupancy.placement();
        }
    }
}

/// Sends home two units that can only go back together, each being on the other's home.
fn send_pair_home(occupancy: &mut Occupancy, migration: &Migration, away: &mut Vec<Unit>) -> bool {
    let mut any = false;
    for unit in away.clone() {
        let Some((there, home)) = occupancy.bin_of[unit].zip(migration.homes_of(unit).next())
        else {
            continue;
        };
        let is_home = |unit: Unit, bin: BinId| migration.spend(unit, bin).moves == 0.0;
        if home == there || !is_home(unit, home) || !occupancy.book.allows(unit, home) {
            continue;
        }
        let swapped = |&other: &Unit| !is_home(other, home) && is_home(other, there);
        for other in occupancy.members[home].iter().copied().filter(swapped).collect::<Vec<_>>() {
            [unit, other].into_iter().for_each(|unit| occupancy.set(unit, None));
            if occupancy.try_set(unit, home) && occupancy.try_set(other, there) {
                away.retain(|&away| away != unit && away != other);
                any = true;
                break;
            }
            occupancy.set(unit, Some(there));
            occupancy.set(other, Some(home));
        }
    }
    any
}

/// The search for a repair within a budget of moves.
struct Walk<'a> {
    fewest: &'a Fewest<'a>,
    packer: Packer<'a>,
    strained: BTreeSet<BinId>,
    /// Units that this branch will not lift.
    fixed: By<Unit, bool>,
    /// Units with no bin, the next one last, each with what is already charged for it.
    waiting: Vec<(Unit, Spend)>,
    spent: Spend,
    budget: usize,
    work_left: f64,
}

impl<'a> Walk<'a> {
    fn new(fewest: &'a Fewest<'a>, staying: &Each<Unit, Option<BinId>>, work: f64) -> Self {
        let (book, migration) = (fewest.book, &fewest.migration);
        let packer = Packer::of(book, staying.iter().copied());
        let mut homeless: Vec<_> = staying.keys().filter(|&unit| staying[unit].is_none()).collect();
        packer.sort_hardest_first(&mut homeless);
        let least = |unit| {
            fewest.cheapest_home(unit).map_or(migration.spend_away(unit), |home| Spend {
                cost: 0.0,
                ..migration.spend(unit, home)
            })
        };
        let waiting: Vec<_> = homeless.into_iter().rev().map(|unit| (unit, least(unit))).collect();
        Self {
            fewest,
            strained: book.open_bins().filter(|&bin| packer.occupancy.strain(bin) > 0.0).collect(),
            packer,
            fixed: filled(staying.len(), false),
            spent: waiting.iter().map(|waiting| waiting.1).sum(),
            waiting,
            budget: 0,
            work_left: work,
        }
    }

    fn within(&mut self, budget: usize) -> Option<UnitBins> {
        self.budget = budget;
        self.visit()
    }

    fn set(&mut self, unit: Unit, bin: Option<BinId>) {
        let touched = [self.packer.occupancy.bin_of[unit], bin];
        self.packer.set(unit, bin);
        for bin in touched.into_iter().flatten() {
            if self.packer.occupancy.strain(bin) > 0.0 {
                self.strained.insert(bin);
            } else {
                self.strained.remove(&bin);
            }
        }
        self.charge(4);
    }

    fn charge(&mut self, looks: usize) {
        self.work_left -= looks as f64 * (LOOK_WORK + self.fewest.book.work());
    }

    fn movable(&self, bin: BinId) -> Vec<Unit> {
        self.packer.occupancy.members[bin]
            .iter()
            .copied()
            .filter(|&unit| !self.fixed[unit])
            .collect()
    }

    /// Whether the moves that are certain still fit the budget.
    fn can_afford(&mut self) -> bool {
        let mut moves = self.spent.moves as usize;
        for bin in self.strained.clone() {
            let movable = self.movable(bin);
            self.charge(movable.len());
            let Some(more) =
                self.packer.occupancy.bins[bin].fewest_departures(self.fewest.book, &movable)
            else {
                return false;
            };
            moves += more;
        }
        moves <= self.budget && self.spent.within(self.fewest.migration.limit)
    }

    fn visit(&mut self) -> Option<UnitBins> {
        if self.work_left <= 0.0 || !self.can_afford() {
            return None;
        }
        if let Some(&bin) = self.strained.first() {
            return self.lift_one_of(self.movable(bin));
        }
        let mut uneven = self.packer.occupancy.uneven_units();
        if !uneven.is_empty() {
            self.charge(self.fixed.len());
            uneven.retain(|&unit| !self.fixed[unit]);
            return self.lift_one_of(uneven);
        }
        let Some((unit, charged)) = self.waiting.pop() else {
            self.work_left -= ORDER_WORK;
            let plan = self.packer.occupancy.placement();
            return (self.fewest.steps)(&plan)
                .is_some_and(|steps| steps <= self.budget)
                .then_some(plan);
        };
        let found = self.place(unit, charged);
        self.waiting.push((unit, charged));
        found
    }

    /// Some unit of these must leave. Each later branch keeps the earlier ones where they are.
    fn lift_one_of(&mut self, units: Vec<Unit>) -> Option<UnitBins> {
        self.charge(2 * units.len());
        let units = self.fewest.most_helpful_first(&mut self.packer, units);
        let found = units.iter().find_map(|&unit| {
            let (home, before) = (self.packer.occupancy.bin_of[unit], self.spent);
            let spend = self.fewest.migration.spend_away(unit);
            self.fixed[unit] = true;
            if before.moves + spend.moves > self.budget as f64 {
                return None;
            }
            self.set(unit, None);
            self.waiting.push((unit, spend));
            self.spent = before + spend;
            let found = self.visit();
            self.spent = before;
            self.waiting.pop();
            self.set(unit, home);
            found
        });
        units.iter().for_each(|&unit| self.fixed[unit] = false);
        found
    }

    /// Tries the bins that take the unit as they are, and then those where others must make way.
    fn place(&mut self, unit: Unit, charged: Spend) -> Option<UnitBins> {
        let (book, migration) = (self.fewest.book, self.fewest.migration);
        // A lifted unit was charged for leaving, so its own bin is no choice.
        let is_choice = |&bin: &BinId| {
            book.allows(unit, bin) && migration.spend(unit, bin).moves >= charged.moves
        };
        let mut bins: Vec<_> = self.packer.emptiest_first().filter(is_choice).collect();
        self.charge(bins.len());
        bins.sort_by_cached_key(|&bin| {
            (!self.packer.occupancy.admits(unit, bin), migration.spend(unit, bin).moves as usize)
        });
        let (before, was_fixed) = (self.spent, std::mem::replace(&mut self.fixed[unit], true));
        let found = bins.into_iter().find_map(|bin| {
            if self.work_left <= 0.0 {
                return None;
            }
            self.spent = before - charged + migration.spend(unit, bin);
            self.set(unit, Some(bin));
            let found = self.visit();
            self.set(unit, None);
            found
        });
        (self.spent, self.fixed[unit]) = (before, was_fixed);
        found
    }
}
