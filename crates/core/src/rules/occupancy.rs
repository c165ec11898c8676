//! What the rules remember of a placement in the making.

use super::Rulebook;
use super::kind::{Kind, QUICK, Tally};
use crate::change::Change;
use crate::index::{BinId, By, Unit, UnitBins, filled};

/// One bin's tally for each kind that looks at a bin.
#[derive(Debug, Clone)]
pub(crate) struct BinRules {
    bin: BinId,
    units: usize,
    tallies: Vec<Tally>,
    preferences: Vec<Tally>,
}

impl BinRules {
    pub fn empty(book: &Rulebook, bin: BinId) -> Self {
        let tallies = book.bin_kinds.iter().map(|kind| kind.empty()).collect();
        let preferences = book.preferences.iter().map(|kind| kind.empty()).collect();
        Self { bin, units: 0, tallies, preferences }
    }

    #[inline]
    fn kinds<'k>(&'k self, book: &'k Rulebook) -> impl Iterator<Item = (&'k dyn Kind, &'k Tally)> {
        book.bin_kinds.iter().map(|kind| &**kind as &dyn Kind).zip(&self.tallies)
    }

    /// Whether the change keeps every rule of this bin.
    pub fn admits(&self, book: &Rulebook, change: Change) -> bool {
        change.enters.is_none_or(|unit| book.allows(unit, self.bin)) && self.has_room(book, change)
    }

    /// The part of [`Self::admits`] that is quicker than a price.
    #[inline]
    pub fn may_admit(&self, book: &Rulebook, change: Change) -> bool {
        let Some(unit) = change.enters else { return true };
        let mut quick = self.kinds(book).take_while(|(kind, _)| kind.work() <= QUICK);
        book.allows(unit, self.bin)
            && quick.all(|(kind, tally)| kind.admits(tally, self.bin, change))
    }

    /// Whether the bin's other units let the change be made, wherever the entering one belongs.
    #[inline]
    pub fn has_room(&self, book: &Rulebook, change: Change) -> bool {
        change.enters.is_none()
            || self.kinds(book).all(|(kind, tally)| kind.admits(tally, self.bin, change))
    }

    /// The rules by which the bin's other units keep this one out.
    pub fn obstacles(&self, book: &Rulebook, unit: Unit) -> Vec<String> {
        let refusing = self
            .kinds(book)
            .filter(|(kind, tally)| !kind.admits(tally, self.bin, Change::enter(unit)));
        let services = book.units.services(unit);
        refusing
            .flat_map(|(kind, _)| services.iter().flat_map(|&service| kind.wording(service)))
            .collect()
    }

    /// How badly the bin's rules would be broken after the change.
    #[inline]
    pub fn strain(&self, book: &Rulebook, change: Change) -> f64 {
        self.kinds(book).map(|(kind, tally)| kind.strain(tally, self.bin, change)).sum()
    }

    /// At least this many of the `movable` units must leave before the bin keeps its rules; `None`
    /// if all of them would not do.
    pub fn fewest_departures(&self, book: &Rulebook, movable: &[Unit]) -> Option<usize> {
        let of_kind = |(kind, tally): (&dyn Kind, &Tally)| {
            let strain = kind.strain(tally, self.bin, Change::NONE);
            if strain == 0.0 || !kind.relief_diminishes() {
                return Some(usize::from(strain > 0.0));
            }
            let relief = |&unit: &Unit| strain - kind.strain(tally, self.bin, Change::leave(unit));
            let mut reliefs: Vec<_> = movable.iter().map(relief).collect();
            reliefs.sort_by(|a, b| b.total_cmp(a));
            let mut left = strain * (1.0 - 1e-9);
            let enough = reliefs.iter().position(|relief| {
                left -= relief;
                left <= 0.0
            });
            enough.map(|last| last + 1)
        };
        self.kinds(book).map(of_kind).try_fold(0, |most, count| Some(count?.max(most)))
    }

    /// About how many preferences the bin would break after the change.
    #[inline]
    pub fn unmet(&self, book: &Rulebook, change: Change) -> f64 {
        let kinds = book.preferences.iter().zip(&self.preferences);
        kinds.fold(0.0, |sum, (kind, tally)| sum + kind.strain(tally, self.bin, change))
    }

    #[inline]
    pub fn apply(&mut self, book: &Rulebook, change: Change) {
        self.units = self.units + usize::from(change.enters.is_some())
            - usize::from(change.leaves.is_some());
        let kinds = book.bin_kinds.iter().chain(&book.preferences);
        for (kind, tally) in kinds.zip(self.tallies.iter_mut().chain(&mut self.preferences)) {
            kind.apply(tally, self.bin, change);
            if self.units == 0 {
                // What is left of the sums is rounding.
                tally.amounts.fill(0.0);
            }
        }
    }
}

/// The tally of each kind that reaches across bins.
#[derive(Debug, Clone, Default)]
pub(crate) struct ClusterRules(Vec<Tally>);

impl ClusterRules {
    pub fn empty(book: &Rulebook) -> Self {
        Self(book.cluster_kinds.iter().map(|kind| kind.empty()).collect())
    }

    #[inline]
    pub fn apply(&mut self, book: &Rulebook, bin: BinId, change: Change) {
        let kinds = book.cluster_kinds.iter().zip(&mut self.0);
        kinds.for_each(|(kind, tally)| kind.apply(tally, bin, change));
    }

    /// How badly the groups that the unit is in are broken.
    #[inline]
    pub fn strain_around(&self, book: &Rulebook, unit: Unit) -> f64 {
        let kinds = book.cluster_kinds.iter().zip(&self.0);
        kinds.fold(0.0, |sum, (kind, tally)| sum + kind.strain_around(tally, unit))
    }

    /// The strain around the first change's units if all the changes were made.
    #[inline]
    pub fn strain_with(&mut self, book: &Rulebook, changes: &[(BinId, Change)]) -> f64 {
        if self.0.is_empty() {
            return 0.0;
        }
        changes.iter().for_each(|&(bin, change)| self.apply(book, bin, change));
        let strain = changes[0].1.signed().map(|(unit, _)| self.strain_around(book, unit)).sum();
        changes.iter().for_each(|&(bin, change)| self.apply(book, bin, change.mirrored()));
        strain
    }
}

/// A placement of some of the units.
#[derive(Clone)]
pub(crate) struct Occupancy<'a> {
    pub book: &'a Rulebook<'a>,
    pub bins: By<BinId, BinRules>,
    pub cluster: ClusterRules,
    pub bin_of: By<Unit, Option<BinId>>,
    pub members: By<BinId, Vec<Unit>>,
}

impl<'a> Occupancy<'a> {
    pub fn empty(book: &'a Rulebook<'a>) -> Self {
        Self {
            book,
            bins: book.open.keys().map(|bin| BinRules::empty(book, bin)).collect(),
            cluster: ClusterRules::empty(book),
            bin_of: filled(book.units.count(), None),
            members: filled(book.bin_count(), Vec::new()),
        }
    }

    /// The given placement, in the order of the units, whether or not it keeps the rules.
    pub fn of(book: &'a Rulebook<'a>, bin_of: impl IntoIterator<Item = Option<BinId>>) -> Self {
        let mut occupancy = Self::empty(book);
        book.units.all().zip(bin_of).for_each(|(unit, bin)| occupancy.set(unit, bin));
        occupancy
    }

    /// Each unit's bin, once all have one.
    pub fn placement(&self) -> UnitBins {
        debug_assert!(self.bin_of.iter().all(Option::is_some));
        self.bin_of.iter().flatten().copied().collect()
    }

    /// Puts a unit on a bin, or on none, without asking the rules.
    pub fn set(&mut self, unit: Unit, bin: Option<BinId>) {
        if let Some(before) = std::mem::replace(&mut self.bin_of[unit], bin) {
            self.members[before].retain(|&other| other != unit);
            self.apply(before, Change::leave(unit));
        }
        if let Some(bin) = bin {
            self.members[bin].push(unit);
            self.apply(bin, Change::enter(unit));
        }
    }

    fn apply(&mut self, bin: BinId, change: Change) {
        self.bins[bin].apply(self.book, change);
        self.cluster.apply(self.book, bin, change);
    }

    /// The strain across bins around a unit if it went to this one.
    pub fn cluster_strain_on(&mut self, unit: Unit, bin: BinId) -> f64 {
        let enter = (bin, Change::enter(unit));
        match self.bin_of[unit] {
            Some(from) => {
                self.cluster.strain_with(self.book, &[enter, (from, Change::leave(unit))])
            }
            None => self.cluster.strain_with(self.book, &[enter]),
        }
    }

    /// Whether the rules let a unit go to another bin.
    pub fn admits(&mut self, unit: Unit, bin: BinId) -> bool {
        self.bins[bin].admits(self.book, Change::enter(unit))
            && self.cluster_strain_on(unit, bin) == 0.0
    }

    /// Puts a unit on another bin if the rules let it, and says whether they did.
    pub fn try_set(&mut self, unit: Unit, bin: BinId) -> bool {
        let admitted = self.admits(unit, bin);
        if admitted {
            self.set(unit, Some(bin));
        }
        admitted
    }

    pub fn strain(&self, bin: BinId) -> f64 {
        self.bins[bin].strain(self.book, Change::NONE)
    }

    /// How much the strain across bins would fall if a placed unit were taken off its bin.
    pub fn cluster_relief(&mut self, unit: Unit) -> f64 {
        let strain = self.cluster.strain_around(self.book, unit);
        let Some(bin) = self.bin_of[unit].filter(|_| strain > 0.0) else { return 0.0 };
        strain - self.cluster.strain_with(self.book, &[(bin, Change::leave(unit))])
    }

    /// The placed units that strain a rule across bins.
    pub fn uneven_units(&mut self) -> Vec<Unit> {
        let units = self.book.units.all().filter(|_| self.book.reaches_across_bins());
        let units: Vec<_> = units.collect();
        units.into_iter().filter(|&unit| self.cluster_relief(unit) > 0.0).collect()
    }
}
