//! Finds tight packings by letting the rules be broken for a while.
//!
//! Every unit is put somewhere. Then a strained bin makes the move or swap that lowers the total
//! strain most. Where none does, that bin's strain is made to weigh more, until it pays to pass the
//! trouble on to a bin that may have a way out.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::Patience;
use crate::Random;
use crate::change::Change;
use crate::index::{BinId, By, Unit, UnitBins, filled};
use crate::rules::Occupancy;

/// How many units of the strained bin, other bins, and partners in each of those one step looks at.
const UNITS: usize = 8;
const BINS: usize = 48;
const PARTNERS: usize = 12;
/// A bin with no way out weighs this many times more afterwards.
const HEAVIER: f64 = 1.3;
/// How often the weights are drawn back towards 1, so that old trouble is forgotten.
const FORGET_EVERY: usize = 200;
/// A small problem is given up after this many steps for each squared unit, whatever work is left.
const STEPS_PER_PAIR: f64 = 100.0;
/// The work of weighing one trade, besides asking the rules.
const TRADE_WORK: f64 = 15.0;

/// One unit goes from a bin to another, and perhaps one comes back.
#[derive(Clone, Copy)]
struct Trade {
    from: BinId,
    to: BinId,
    change: Change,
}

struct Easing<'a> {
    occupancy: Occupancy<'a>,
    strain: By<BinId, f64>,
    weight: By<BinId, f64>,
    /// The weight of the strain across bins.
    cluster_weight: f64,
    open: Vec<BinId>,
    random: Random,
    work: f64,
}

/// Places the `waiting` units too, and trades until every rule is kept or the work is spent.
pub(super) fn until_kept(
    occupancy: Occupancy,
    waiting: &[Unit],
    work: f64,
    patience: Patience,
) -> Option<UnitBins> {
    let book = occupancy.book;
    let mut easing = Easing {
        occupancy,
        strain: filled(book.bin_count(), 0.0),
        weight: filled(book.bin_count(), 1.0),
        cluster_weight: 1.0,
        open: book.open_bins().collect(),
        random: Random::seed_from_u64(patience.seed),
        work: 0.0,
    };
    waiting.iter().try_for_each(|&unit| easing.force_in(unit))?;
    let steps = (STEPS_PER_PAIR * patience.effort * (book.units.count() as f64).powi(2)) as usize;
    for step in 1..=steps {
        let Some((bin, units)) = easing.trouble() else {
            return Some(easing.occupancy.placement());
        };
        if easing.work > work || step % FORGET_EVERY == 0 && patience.pace.is_over() {
            break;
        }
        easing.relieve(bin, &units);
        if step % FORGET_EVERY == 0 {
            easing
                .weight
                .iter_mut()
                .chain([&mut easing.cluster_weight])
                .for_each(|weight| *weight = weight.sqrt());
        }
    }
    None
}

impl Easing<'_> {
    /// Puts a unit where it strains the rules least.
    fn force_in(&mut self, unit: Unit) -> Option<()> {
        let book = self.occupancy.book;
        let added = |&bin: &BinId| {
            let own = self.occupancy.bins[bin].strain(book, Change::enter(unit));
            (own + self.occupancy.cluster_strain_on(unit, bin), bin)
        };
        let allowed = self.open.iter().filter(|&&bin| book.allows(unit, bin));
        let (_, bin) = allowed.map(added).min_by(|a, b| a.0.total_cmp(&b.0))?;
        self.occupancy.set(unit, Some(bin));
        self.strain[bin] = self.occupancy.strain(bin);
        Some(())
    }

    /// A bin where some rule is strained, and units that might leave it.
    fn trouble(&mut self) -> Option<(BinId, Vec<Unit>)> {
        let strained: Vec<_> =
            self.open.iter().copied().filter(|&bin| self.strain[bin] > 0.0).collect();
        self.work += self.open.len() as f64;
        if strained.is_empty()
            || self.occupancy.book.reaches_across_bins() && self.random.random_bool(0.2)
        {
            self.work += TRADE_WORK * self.occupancy.bin_of.len() as f64;
            if let Some(&unit) = self.occupancy.uneven_units().choose(&mut self.random) {
                return Some((self.occupancy.bin_of[unit]?, vec![unit]));
            }
        }
        let bin = *strained.choose(&mut self.random)?;
        let mut units = self.occupancy.members[bin].clone();
        units.shuffle(&mut self.random);
        let helps = |&unit: &Unit| {
            self.occupancy.bins[bin].strain(self.occupancy.book, Change::leave(unit))
                < self.strain[bin]
        };
        let helpful: Vec<_> = units.iter().copied().filter(helps).take(UNITS).collect();
        units.truncate(UNITS);
        Some((bin, if helpful.is_empty() { units } else { helpful }))
    }

    /// Makes the best trade if it does no harm, and adds weight unless it helped.
    fn relieve(&mut self, from: BinId, units: &[Unit]) {
        let mut best: Option<(f64, Trade)> = None;
        for trade in self.trades(from, units) {
            let rise = self.rise(trade, best.map_or(f64::INFINITY, |best| best.0));
            if best.is_none_or(|best| rise < best.0) {
                best = Some((rise, trade));
            }
        }
        let rounding = 1e-9 * self.weight[from] * self.strain[from];
        if best.is_none_or(|best| best.0 >= -rounding) {
            let weight = if self.strain[from] > 0.0 {
                &mut self.weight[from]
            } else {
                &mut self.cluster_weight
            };
            *weight *= HEAVIER;
        }
        if let Some((_, Trade { from, to, change })) = best.filter(|best| best.0 <= rounding) {
            change.leaves.iter().for_each(|&unit| self.occupancy.set(unit, Some(to)));
            change.enters.iter().for_each(|&unit| self.occupancy.set(unit, Some(from)));
            [from, to].into_iter().for_each(|bin| self.strain[bin] = self.occupancy.strain(bin));
        }
    }

    /// A random choice of the moves and swaps that put each unit on a bin that it may be on.
    fn trades(&mut self, from: BinId, units: &[Unit]) -> Vec<Trade> {
        let (book, mut trades) = (self.occupancy.book, Vec::new());
        let count = BINS.min(self.open.len());
        let (bins, _) = self.open.partial_shuffle(&mut self.random, count);
        for &to in bins.iter().filter(|&&to| to != from) {
            let others = &self.occupancy.members[to];
            let first = self.random.random_range(0..others.len().max(1));
            let partners = others.iter().cycle().skip(first).take(PARTNERS.min(others.len()));
            let partners =
                partners.filter(|&&other| book.allows(other, from)).map(|&other| Some(other));
            for enters in std::iter::once(None).chain(partners) {
                let leaving = units.iter().filter(|&&unit| book.allows(unit, to));
                trades.extend(leaving.map(|&unit| Trade {
                    from,
                    to,
                    change: Change { leaves: Some(unit), enters },
                }));
            }
        }
        self.work +=
            TRADE_WORK * count as f64 + (TRADE_WORK + 2.0 * book.work()) * trades.len() as f64;
        trades
    }

    /// What the trade adds to the weighted strain; any figure from `to_beat` up may be given as infinite.
    fn rise(&mut self, Trade { from, to, change }: Trade, to_beat: f64) -> f64 {
        let (book, changes) = (self.occupancy.book, [(from, change), (to, change.mirrored())]);
        let cluster = &mut self.occupancy.cluster;
        let before: f64 = change.signed().map(|(unit, _)| cluster.strain_around(book, unit)).sum();
        let across = self.cluster_weight * (cluster.strain_with(book, &changes) - before);
        let of_bin = |(bin, change): (BinId, Change)| {
            self.weight[bin] * (self.occupancy.bins[bin].strain(book, change) - self.strain[bin])
        };
        let here = across + of_bin(changes[0]);
        if here - self.weight[to] * self.strain[to] >= to_beat {
            f64::INFINITY
        } else {
            here + of_bin(changes[1])
        }
    }
}
