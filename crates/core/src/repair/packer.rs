//! A placement in the making that knows which bins are emptiest.

use std::collections::BTreeSet;

use crate::index::{BinId, By, Each, Unit, filled};
use crate::problem::Blend;
use crate::rules::{Occupancy, Rulebook};

#[derive(Clone)]
pub(crate) struct Packer<'a> {
    pub occupancy: Occupancy<'a>,
    /// Each unit's mean demand, with all the resources blended.
    pub size: By<Unit, f64>,
    pub capacity: By<BinId, f64>,
    load: By<BinId, f64>,
    /// The open bins, each after the bits of its fullness, which sort as the number does.
    by_fullness: BTreeSet<(u64, BinId)>,
}

impl<'a> Packer<'a> {
    pub fn new(book: &'a Rulebook<'a>) -> Self {
        let blend = Blend::of(book.problem, book.problem.resources());
        let mut packer = Self {
            occupancy: Occupancy::empty(book),
            size: book.units.sums(Each::from_ref(&blend.mean())),
            capacity: blend.capacity().iter().map(|capacity| capacity.max(1e-300)).collect(),
            load: filled(book.bin_count(), 0.0),
            by_fullness: BTreeSet::new(),
        };
        packer.by_fullness = book.open_bins().map(|bin| packer.key(bin)).collect();
        packer
    }

    /// The given placement, whether or not it keeps the rules.
    pub fn of(book: &'a Rulebook<'a>, bin_of: impl IntoIterator<Item = Option<BinId>>) -> Self {
        let mut packer = Self::new(book);
        book.units.all().zip(bin_of).for_each(|(unit, bin)| packer.set(unit, bin));
        packer
    }

    /// Of two empty bins the larger counts as emptier.
    fn key(&self, bin: BinId) -> (u64, BinId) {
        let speck = self.size.first().map_or(0.0, |size| 1e-9 * size);
        (((self.load[bin].max(0.0) + speck) / self.capacity[bin]).to_bits(), bin)
    }

    /// The units that most rules name come first, and then the largest.
    pub fn hardest_first(&self) -> Vec<Unit> {
        let mut order: Vec<_> = self.size.keys().collect();
        self.sort_hardest_first(&mut order);
        order
    }

    pub fn sort_hardest_first(&self, units: &mut [Unit]) {
        let book = self.occupancy.book;
        units.sort_by_cached_key(|&unit| {
            std::cmp::Reverse((book.mentions(unit), self.size[unit].to_bits()))
        });
    }

    /// Puts a unit on a bin, or on none, without asking the rules.
    pub fn set(&mut self, unit: Unit, bin: Option<BinId>) {
        for (bin, sign) in [(self.occupancy.bin_of[unit], -1.0), (bin, 1.0)] {
            let Some(bin) = bin else { continue };
            let open = self.by_fullness.remove(&self.key(bin));
            self.load[bin] += sign * self.size[unit];
            if open {
                self.by_fullness.insert(self.key(bin));
            }
        }
        self.occupancy.set(unit, bin);
    }

    /// Puts a unit on a bin if the rules let it, and says whether they did.
    pub fn try_set(&mut self, unit: Unit, bin: BinId) -> bool {
        let admitted = self.occupancy.admits(unit, bin);
        if admitted {
            self.set(unit, Some(bin));
        }
        admitted
    }

    /// Stops offering a bin to any unit, or starts again.
    pub fn set_offered(&mut self, bin: BinId, offered: bool) {
        if offered {
            self.by_fullness.insert(self.key(bin));
        } else {
            self.by_fullness.remove(&self.key(bin));
        }
    }

    /// The bins on offer.
    pub fn emptiest_first(&self) -> impl DoubleEndedIterator<Item = BinId> + '_ {
        self.by_fullness.iter().map(|&(_, bin)| bin)
    }

    /// Puts a unit on the fullest bin that takes it, and says whether there was one.
    pub fn put_on_fullest(&mut self, unit: Unit) -> bool {
        let mut bins = self.by_fullness.iter().rev().map(|&(_, bin)| bin);
        let found = bins.find(|&bin| self.occupancy.admits(unit, bin));
        found.inspect(|&bin| self.set(unit, Some(bin))).is_some()
    }

    /// Puts a unit on the emptiest bin that takes it, and says whether there was one.
    pub fn put_on_emptiest(&mut self, unit: Unit) -> bool {
        let mut bins = self.by_fullness.iter().map(|&(_, bin)| bin);
        let found = bins.find(|&bin| self.occupancy.admits(unit, bin));
        found.inspect(|&bin| self.set(unit, Some(bin))).is_some()
    }
}
