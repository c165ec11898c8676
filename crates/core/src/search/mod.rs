//! The one local search, for any demand model, rules and move budget.
//!
//! It works in rounds. A round divides the bins into pairs, and each pair trades units between its
//! two bins (see [`pair`]). Pairs share nothing and draw from random streams of their own, so they
//! run on any number of threads with the same result, and a pair's series stay in the cache.

mod exact;
mod migration;
mod pair;

use std::time::Instant;

pub(crate) use exact::Exact;
pub(crate) use migration::{Migration, Spend};
use pair::{Ledger, Pair, Slot, Terms};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::Random;
use crate::cost::{Combine, Cost, beats};
use crate::model::{Change, Pricing};
use crate::pace::Pace;
use crate::rules::{Layout, Room, Tally};
use crate::statistics::ascending;

/// One annealing run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Schedule {
    /// In the nominal nanoseconds of [`Pricing::work`].
    pub work: f64,
    /// The first and the last temperature, as shares of a bin's cost.
    pub hot: f64,
    pub cold: f64,
}

/// A placement that keeps the rules, and is being improved.
pub(crate) struct Search<'a, P: Pricing> {
    pricing: &'a P,
    layout: &'a Layout<'a>,
    migration: Option<&'a Migration<'a>>,
    slots: Vec<Slot<P::Load>>,
    ledger: Ledger,
    random: Random,
    /// The price of the migration's limit, as a share of a bin's mean cost per move.
    scarcity: f64,
    /// The search ends once the logarithm of the cost is this low.
    good_enough: f64,
}

impl<'a, P: Pricing> Search<'a, P> {
    /// `start` gives each unit's bin, and must keep the rules.
    pub fn new(pricing: &'a P, layout: &'a Layout<'a>, start: &[usize], seed: u64) -> Self {
        let mut search = Self {
            pricing,
            layout,
            migration: None,
            slots: Vec::new(),
            ledger: Ledger::default(),
            random: Random::seed_from_u64(seed),
            scarcity: 0.0,
            good_enough: f64::NEG_INFINITY,
        };
        search.reset(start);
        search
    }

    pub fn migrating(mut self, migration: &'a Migration<'a>) -> Self {
        self.ledger.spent = migration.total(self.layout, &self.placement());
        Self { migration: Some(migration), ..self }
    }

    pub fn until(self, good_enough: Cost) -> Self {
        Self { good_enough: good_enough.ln(), ..self }
    }

    /// Each unit's bin.
    pub fn placement(&self) -> Vec<usize> {
        let mut bin_of = vec![0; self.layout.units()];
        for slot in &self.slots {
            slot.units.iter().for_each(|&(_, unit)| bin_of[unit] = slot.bin);
        }
        bin_of
    }

    /// Rebuilds every sum, which also clears the rounding errors that changes leave behind.
    fn reset(&mut self, bin_of: &[usize]) {
        let (pricing, layout) = (self.pricing, self.layout);
        let mut members = vec![Vec::new(); layout.bins()];
        let mut tally = Tally::empty(layout);
        for (unit, &bin) in bin_of.iter().enumerate() {
            members[bin].push((pricing.size(unit), unit));
            tally.apply(layout, bin, Change::enter(unit));
        }
        let slot = |(bin, mut units): (usize, Vec<(f64, usize)>)| {
            let mut room = Room::empty(layout, bin);
            units.iter().for_each(|&(_, unit)| room.apply(layout, Change::enter(unit)));
            let load = pricing.load_of(bin, units.iter().map(|&(_, unit)| unit));
            units.sort_by(|a, b| a.0.total_cmp(&b.0));
            Slot { bin, units, cost: pricing.price(&load, Change::default()), load, room }
        };
        self.slots = members.into_par_iter().enumerate().map(slot).collect();
        let spent = self.migration.map(|migration| migration.total(layout, bin_of));
        self.ledger = Ledger { tally, spent: spent.unwrap_or_default() };
    }

    fn total(&self) -> Cost {
        self.pricing.combine().all(self.slots.iter().map(|slot| slot.cost))
    }

    /// Lower is better: how far the migration is over its limit, then the cost with its toll.
    pub fn rank(&self) -> Vec<f64> {
        let mut rank = self.pricing.combine().rank(self.slots.iter().map(|slot| slot.cost));
        if let Some(migration) = self.migration {
            let spent = self.ledger.spent;
            rank[0] = self.total().plus(Cost::plain(spent.priced(migration.toll).max(0.0))).ln();
            let over = spent - migration.limit;
            rank.insert(
                0,
                if spent.within(migration.limit) {
                    0.0
                } else {
                    over.moves.max(0.0) + over.cost.max(0.0)
                },
            );
        }
        rank
    }

    pub fn is_done(&self) -> bool {
        let open = self.layout.open.iter().filter(|&&open| open).count();
        open < 2 || self.migration.is_none() && self.total().ln() <= self.good_enough
    }

    /// Anneals, and ends on the best placement that it saw.
    pub fn anneal(&mut self, schedule: Schedule, pace: &Pace) {
        let began = Instant::now();
        let mut best = (self.rank(), self.placement());
        let limited = self.migration.is_some_and(|migration| migration.limit != Spend::UNLIMITED);
        self.scarcity = if limited { self.layout.bins() as f64 / 4.0 } else { 0.0 };
        let (mut work, mut share) = (0.0, pace.advance(began, 0.0));
        for round in 1.. {
            if share >= 1.0 || self.is_done() {
                break;
            }
            let temperature = schedule.hot * (schedule.cold / schedule.hot).powf(share);
            let pairs = self.random_pairs();
            work += self
                .round(&pairs, |pair, random| {
                    pair.anneal(temperature, random);
                    false
                })
                .0;
            let before = std::mem::replace(&mut share, pace.advance(began, work / schedule.work));
            self.adjust_scarcity(share - before);
            let rank = self.rank();
            if beats(&rank, &best.0) {
                best = (rank, self.placement());
            }
            if round % 1024 == 0 {
                self.reset(&self.placement());
            }
        }
        self.scarcity = 0.0;
        self.reset(&best.1);
    }

    /// Lowers the price of a move while the limit leaves room and raises it while not, so that the
    /// best moves are taken first and poor ones are given back.
    fn adjust_scarcity(&mut self, progress: f64) {
        let Some(migration) = self.migration else { return };
        let spent = self.ledger.spent;
        let typical = Spend { moves: 1.0, cost: spent.cost / spent.moves.max(1.0) };
        let full = !(spent + typical).within(migration.limit);
        self.scarcity =
            (self.scarcity * (if full { 40.0 } else { -40.0 } * progress).exp()).min(1e6);
    }

    /// Takes improving moves and swaps until none is left or the work is spent.
    pub fn descend(&mut self, most_work: f64, pace: &Pace) {
        let began = Instant::now();
        let mut work = 0.0;
        let mut improved = true;
        while std::mem::take(&mut improved) {
            let order = self.order(0.0);
            for distance in 1..order.len() {
                for parity in 0..2 {
                    if self.is_done() || pace.advance(began, work / most_work) >= 1.0 {
                        return;
                    }
                    let firsts =
                        (0..order.len() - distance).filter(|first| first / distance % 2 == parity);
                    let pairs: Vec<_> =
                        firsts.map(|first| [order[first], order[first + distance]]).collect();
                    let (spent, any) = self.round(&pairs, |pair, _| pair.descend());
                    work += spent;
                    improved |= any;
                }
            }
        }
    }

    /// Offers each of a few units to every bin, and swaps among them, until none gains.
    pub fn resettle(&mut self, units: &[usize], pace: &Pace) {
        let mut bin_of = self.placement();
        let partners = if units.len() <= 200 { units } else { &[] };
        for _ in 0..8 {
            let (terms, mut improved) = (self.terms(), false);
            for &unit in units.iter().take_while(|_| !pace.is_over()) {
                let moves = (0..self.slots.len()).map(|bin| (bin, None));
                for (bin, partner) in moves.chain(partners.iter().map(|&other| (0, Some(other)))) {
                    let (from, to) = (bin_of[unit], partner.map_or(bin, |other| bin_of[other]));
                    let Ok(slots) = self.slots.get_disjoint_mut([from, to]) else { continue };
                    let change = Change { leaves: Some(unit), enters: partner };
                    if Pair::new(&terms, slots, &mut self.ledger).attempt(0, change, 0.0) {
                        bin_of[unit] = to;
                        partner.iter().for_each(|&other| bin_of[other] = from);
                        improved = true;
                    }
                }
            }
            if !improved {
                break;
            }
        }
    }

    /// The open bins by affinity, each displaced by up to `jitter` places.
    fn order(&mut self, jitter: f64) -> Vec<usize> {
        let open: Vec<_> = self.slots.iter().filter(|slot| self.layout.open[slot.bin]).collect();
        let sorted =
            ascending(open.iter().map(|slot| self.pricing.affinity(&slot.load).unwrap_or(0.0)));
        let places =
            (0..open.len()).map(|place| place as f64 + jitter * self.random.random::<f64>());
        ascending(places).into_iter().map(|place| open[sorted[place]].bin).collect()
    }

    fn random_pairs(&mut self) -> Vec<[usize; 2]> {
        let ordered =
            self.migration.is_none() && self.pricing.affinity(&self.slots[0].load).is_some();
        let draw = self.random.random::<f64>().powi(3);
        let mut order =
            self.order(if ordered { 2.0 * (self.slots.len() as f64).powf(draw) } else { 0.0 });
        if !ordered {
            order.shuffle(&mut self.random);
        }
        if self.random.random() {
            order.rotate_left(1);
        }
        order.as_chunks().0.to_vec()
    }

    fn terms(&self) -> Terms<'a, P> {
        let bins =
            if self.pricing.combine() == Combine::Sum { self.slots.len() as f64 } else { 1.0 };
        let total = self.total().ln();
        let ln_unit = if total.is_finite() { total - bins.ln() } else { 0.0 };
        let mut prices = Spend::default();
        if let Some(migration) = self.migration {
            let relative = |toll: f64| Cost::plain(toll).relative_to(ln_unit).min(1e200);
            prices = Spend {
                moves: relative(migration.toll.moves),
                cost: relative(migration.toll.cost),
            };
            let costs = migration.move_cost;
            if migration.limit.cost.is_finite() {
                prices.cost +=
                    self.scarcity * costs.len() as f64 / costs.iter().sum::<f64>().max(1e-300);
            }
            if migration.limit.moves.is_finite() {
                prices.moves += self.scarcity;
            }
        }
        Terms {
            pricing: self.pricing,
            layout: self.layout,
            migration: self.migration,
            ln_unit,
            prices,
        }
    }

    /// Runs `trade` on each pair. Returns the work done and whether any call said yes.
    fn round(
        &mut self,
        pairs: &[[usize; 2]],
        trade: impl Fn(&mut Pair<P>, &mut Random) -> bool + Sync,
    ) -> (f64, bool) {
        let terms = self.terms();
        let seed: u64 = self.random.random();
        let mut slots: Vec<_> = self.slots.iter_mut().map(Some).collect();
        let take = |&[a, b]: &[usize; 2]| Some([slots[a].take()?, slots[b].take()?]);
        let pairs: Vec<_> = pairs.iter().filter_map(take).collect();
        let run = |slots: [&mut Slot<P::Load>; 2], ledger: &mut Ledger| {
            let mut random = Random::seed_from_u64(seed.wrapping_add(slots[0].bin as u64));
            let [a, b] = slots;
            let mut pair = Pair::new(&terms, [a, b], ledger);
            let yes = trade(&mut pair, &mut random);
            (pair.tried, yes)
        };
        let join = |a: (usize, bool), b: (usize, bool)| (a.0 + b.0, a.1 | b.1);
        let work = 2.0 * self.pricing.work();
        let independent = self.migration.is_none() && self.layout.spread.is_empty();
        let (tried, yes) = if independent && self.layout.units() as f64 * work > 40_000.0 {
            pairs
                .into_par_iter()
                .map(|slots| run(slots, &mut Ledger::default()))
                .reduce(|| (0, false), join)
        } else {
            pairs.into_iter().map(|slots| run(slots, &mut self.ledger)).fold((0, false), join)
        };
        (tried as f64 * work + 100.0 * self.slots.len() as f64, yes)
    }
}

#[cfg(test)]
mod tests;
