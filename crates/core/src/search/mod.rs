//! The one local search, for any demand model, rules and move limit.
//!
//! A [`Search`] is a placement that keeps the rules, and every change to it is a move or a swap
//! between two bins. It has three ways to choose them:
//!
//! - [`anneal`] tries random ones, to make a plan from scratch or the best use of a move limit;
//! - [`steepest`] makes the one that gains most for as long as that pays, to rebalance;
//! - [`margins`] evens out bins that cost nothing either way.
//!
//! [`exact`] solves small problems outright.

mod anneal;
mod exact;
mod margins;
mod pair;
mod steepest;

pub(crate) use anneal::Schedule;
pub(crate) use exact::Exact;
pub(crate) use margins::Widening;
use rand::SeedableRng;
use rayon::prelude::*;
pub(crate) use steepest::Descent;

use crate::Random;
use crate::change::Change;
use crate::cost::Cost;
use crate::index::{BinId, By, Each, Unit, UnitBins, filled, members};
use crate::migration::{Migration, Spend};
use crate::model::Pricing;
use crate::rules::{BinRules, ClusterRules, Rulebook};

/// What a search must keep to, and what it pays for besides overflow.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    pub book: &'a Rulebook<'a>,
    pub migration: Option<Migration<'a>>,
    /// What a broken preference costs, in the objective's unit.
    pub preference_price: f64,
}

/// One bin in the search.
struct BinState<L> {
    bin: BinId,
    /// Each unit with its size, from the smallest to the largest.
    units: Vec<(f64, Unit)>,
    load: L,
    rules: BinRules,
    cost: Cost,
}

/// The state that reaches across bins. Without such rules or a migration it stays empty, and pairs
/// of bins can be worked on side by side.
#[derive(Debug, Clone, Default)]
struct Ledger {
    cluster: ClusterRules,
    spent: Spend,
}

/// A placement that keeps the rules, and is being improved.
pub(crate) struct Search<'a, P: Pricing> {
    pricing: &'a P,
    terms: Terms<'a>,
    bins: By<BinId, BinState<P::Load>>,
    ledger: Ledger,
    random: Random,
}

impl<'a, P: Pricing> Search<'a, P> {
    /// `start` must keep the rules.
    pub fn new(pricing: &'a P, terms: Terms<'a>, start: &Each<Unit, BinId>, seed: u64) -> Self {
        let random = Random::seed_from_u64(seed);
        let mut search =
            Self { pricing, terms, bins: By::new(), ledger: Ledger::default(), random };
        search.reset(start);
        search
    }

    pub fn placement(&self) -> UnitBins {
        let mut bin_of: UnitBins = filled(self.terms.book.units.count(), BinId::default());
        for state in &self.bins {
            state.units.iter().for_each(|&(_, unit)| bin_of[unit] = state.bin);
        }
        bin_of
    }

    /// Rebuilds every sum, which also clears the rounding errors that changes leave behind.
    fn reset(&mut self, bin_of: &Each<Unit, BinId>) {
        let (pricing, book) = (self.pricing, self.terms.book);
        let members = members(book.bin_count(), bin_of.iter().copied().map(Some));
        let state =
            |(bin, units): (usize, Vec<Unit>)| BinState::new(pricing, book, bin.into(), &units);
        self.bins = members.raw.into_par_iter().enumerate().map(state).collect::<Vec<_>>().into();
        let mut cluster = ClusterRules::empty(book);
        bin_of
            .iter_enumerated()
            .for_each(|(unit, &bin)| cluster.apply(book, bin, Change::enter(unit)));
        let spent = self.terms.migration.map(|migration| migration.total(bin_of));
        self.ledger = Ledger { cluster, spent: spent.unwrap_or_default() };
    }

    fn total(&self) -> Cost {
        self.pricing.combine().all(self.bins.iter().map(|state| state.cost))
    }

    /// About how many preferences are broken.
    pub fn unmet(&self) -> f64 {
        self.bins.iter().map(|state| state.rules.unmet(self.terms.book, Change::NONE)).sum()
    }

    /// The cost with what the moves and the broken preferences add.
    pub fn priced(&self) -> Cost {
        let toll = self
            .terms
            .migration
            .map_or(0.0, |migration| self.ledger.spent.priced(migration.toll).max(0.0));
        self.total().plus(Cost::plain(toll + self.terms.preference_price * self.unmet()))
    }

    /// Lower is better, compared by [`beats`](crate::cost::beats): how far the migration is over its
    /// limit, then [`Self::priced`], then the cost alone.
    pub fn rank(&self) -> Vec<f64> {
        let (spent, migration) = (self.ledger.spent, self.terms.migration);
        let over = migration
            .filter(|migration| !spent.within(migration.limit))
            .map(|migration| spent - migration.limit);
        let mut rank = vec![
            over.map_or(0.0, |over| over.moves.max(0.0) + over.cost.max(0.0)),
            self.priced().ln(),
        ];
        rank.extend(self.pricing.combine().rank(self.bins.iter().map(|state| state.cost)));
        rank
    }

    /// Makes a change to one bin and its mirror to another, without asking the rules.
    fn commit(&mut self, bins: [BinId; 2], change: Change) {
        for (bin, change) in bins.into_iter().zip([change, change.mirrored()]) {
            let state = &mut self.bins[bin];
            let cost = self.pricing.price(&state.load, change);
            state.debug_check(self.pricing, change);
            state.commit(self.pricing, self.terms.book, change, cost);
            self.ledger.cluster.apply(self.terms.book, bin, change);
        }
        self.ledger.spent = self.ledger.spent + self.extra_spend(bins, change);
    }

    fn extra_spend(&self, bins: [BinId; 2], change: Change) -> Spend {
        self.terms.migration.map_or(Spend::default(), |migration| migration.extra(bins, change))
    }

    fn can_afford(&self, extra: Spend) -> bool {
        self.terms
            .migration
            .is_none_or(|migration| (self.ledger.spent + extra).within(migration.limit))
    }

    /// Whether the rules hold after a change to the first bin and its mirror to the second.
    fn admits(&mut self, [first, second]: [BinId; 2], change: Change) -> bool {
        let (book, changes) = (self.terms.book, [(first, change), (second, change.mirrored())]);
        changes.iter().all(|&(bin, change)| self.bins[bin].rules.admits(book, change))
            && self.ledger.cluster.strain_with(book, &changes) == 0.0
    }

    /// How many more preferences that trade would break.
    fn more_unmet(&self, [first, second]: [BinId; 2], change: Change) -> f64 {
        self.bins[first].more_unmet(self.terms.book, change)
            + self.bins[second].more_unmet(self.terms.book, change.mirrored())
    }
}

impl<L> BinState<L> {
    fn new<P: Pricing<Load = L>>(pricing: &P, book: &Rulebook, bin: BinId, units: &[Unit]) -> Self {
        let mut rules = BinRules::empty(book, bin);
        units.iter().for_each(|&unit| rules.apply(book, Change::enter(unit)));
        let load = pricing.load_of(bin, units.iter().copied());
        let mut units: Vec<_> = units.iter().map(|&unit| (pricing.size(unit), unit)).collect();
        units.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { bin, units, cost: pricing.price(&load, Change::NONE), load, rules }
    }

    /// Where a unit of this size would stand among the bin's.
    #[inline]
    fn nearest(&self, size: f64) -> usize {
        self.units.partition_point(|other| other.0 < size)
    }

    #[inline]
    fn more_unmet(&self, book: &Rulebook, change: Change) -> f64 {
        if book.has_preferences() {
            self.rules.unmet(book, change) - self.rules.unmet(book, Change::NONE)
        } else {
            0.0
        }
    }

    fn commit<P: Pricing<Load = L>>(
        &mut self,
        pricing: &P,
        book: &Rulebook,
        change: Change,
        cost: Cost,
    ) {
        for (unit, sign) in change.signed() {
            let size = pricing.size(unit);
            let first = self.nearest(size);
            if sign > 0.0 {
                self.units.insert(first, (size, unit));
            } else if let Some(offset) =
                self.units[first..].iter().position(|other| other.1 == unit)
            {
                self.units.remove(first + offset);
            }
        }
        pricing.apply(&mut self.load, change);
        self.rules.apply(book, change);
        self.cost = cost;
    }

    /// In a debug build, asserts that the price of a change equals that of the bin built anew.
    fn debug_check<P: Pricing<Load = L>>(&self, pricing: &P, change: Change) {
        /// Scenarios are summed in f32, and a probability is steep near capacity.
        const TOLERANCE: f64 = 0.02;
        if cfg!(debug_assertions) {
            let before = || self.units.iter().map(|&(_, unit)| unit);
            let after = before().filter(|&unit| Some(unit) != change.leaves).chain(change.enters);
            let load = pricing.load_of(self.bin, before());
            let [was, priced] =
                [Change::NONE, change].map(|change| pricing.worth(pricing.price(&load, change)));
            let anew =
                pricing.worth(pricing.price(&pricing.load_of(self.bin, after), Change::NONE));
            let allowed = TOLERANCE * was.max(anew) + pricing.precision();
            assert!(
                (priced - anew).abs() <= allowed,
                "a change is priced at {priced}, but costs {anew}"
            );
        }
    }
}

#[cfg(test)]
mod tests;
