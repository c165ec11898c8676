//! Annealing, and the descent that finishes it.
//!
//! Both work in rounds. A round divides the bins into pairs, and each [`Pair`] trades units between
//! its two bins. Pairs share nothing and draw from random streams of their own, so they run on any
//! number of threads with the same result, and a pair's series stay in the cache.

use std::time::Instant;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::pair::{Pair, Round};
use super::{BinState, Ledger, Search};
use crate::Random;
use crate::change::Change;
use crate::cost::{Combine, Cost, beats};
use crate::index::{BinId, By, Unit};
use crate::migration::Spend;
use crate::model::Pricing;
use crate::pace::Pace;
use crate::statistics::ascending;

/// Sums are rebuilt after this many rounds, before their rounding errors matter.
const ROUNDS_PER_RESET: usize = 1024;
/// A round with less work than this is not worth sharing among threads.
const PARALLEL_WORK: f64 = 40_000.0;
/// The work of pairing the bins, for each.
const PAIRING_WORK: f64 = 100.0;
/// Under a move limit, a move first costs this share of the whole plan's cost. Over a whole run,
/// the logarithm of that price can rise or fall by the second figure.
const FIRST_SCARCITY: f64 = 0.25;
const SCARCITY_SPEED: f64 = 40.0;
/// Resettling swaps the units among themselves only if they are this few, and makes this many passes.
const MOST_PARTNERS: usize = 200;
const RESETTLING_PASSES: usize = 8;
/// It offers all the units together at most this many bins in a pass.
const MOST_OFFERS: usize = 2_000_000;

/// One annealing run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Schedule {
    /// In the nominal nanoseconds of [`Pricing::work`].
    pub work: f64,
    /// The first and the last temperature, as shares of a bin's cost.
    pub hot: f64,
    pub cold: f64,
}

impl<'a, P: Pricing> Search<'a, P> {
    fn is_done(&self) -> bool {
        self.terms.book.open_bins().nth(1).is_none()
            || self.terms.migration.is_none() && self.total().factor == 0.0 && self.unmet() == 0.0
    }

    /// Anneals, and ends on the best placement that it saw.
    pub fn anneal(&mut self, schedule: Schedule, pace: &Pace) {
        let began = Instant::now();
        let mut best = (self.rank(), self.placement());
        let limited =
            self.terms.migration.is_some_and(|migration| migration.limit != Spend::UNLIMITED);
        let mut scarcity = if limited { FIRST_SCARCITY * self.bins.len() as f64 } else { 0.0 };
        let (mut work, mut share) = (0.0, pace.advance(began, 0.0));
        for round in 1.. {
            if share >= 1.0 || self.is_done() {
                break;
            }
            let temperature = schedule.hot * (schedule.cold / schedule.hot).powf(share);
            let pairs = self.random_pairs();
            work += self.round(&pairs, scarcity, |pair, random| pair.anneal(temperature, random)).0;
            let before = std::mem::replace(&mut share, pace.advance(began, work / schedule.work));
            scarcity = self.adjusted(scarcity, share - before);
            let rank = self.rank();
            if beats(&rank, &best.0) {
                best = (rank, self.placement());
            }
            if round % ROUNDS_PER_RESET == 0 {
                self.reset(&self.placement());
            }
        }
        self.reset(&best.1);
    }

    /// Lowers the price of a move while the limit leaves room and raises it while not, so that the
    /// best moves are taken first and poor ones are given back.
    fn adjusted(&self, scarcity: f64, progress: f64) -> f64 {
        let spent = self.ledger.spent;
        let has_room =
            self.can_afford(Spend { moves: 1.0, cost: spent.cost / spent.moves.max(1.0) });
        (scarcity * (if has_room { -SCARCITY_SPEED } else { SCARCITY_SPEED } * progress).exp())
            .min(1e6)
    }

    /// Takes improving moves and swaps until none is left or the work is spent.
    pub fn descend(&mut self, most_work: f64, pace: &Pace) {
        let (began, mut work, mut improved) = (Instant::now(), 0.0, true);
        while std::mem::take(&mut improved) {
            let order = self.order(0.0);
            for (distance, parity) in
                (1..order.len()).flat_map(|distance| [(distance, 0), (distance, 1)])
            {
                if self.is_done() || pace.advance(began, work / most_work) >= 1.0 {
                    return;
                }
                let firsts =
                    (0..order.len() - distance).filter(|first| first / distance % 2 == parity);
                let pairs: Vec<_> =
                    firsts.map(|first| [order[first], order[first + distance]]).collect();
                let (spent, any) = self.round(&pairs, 0.0, |pair, _| pair.descend());
                work += spent;
                improved |= any;
            }
        }
    }

    /// Offers each of a few units to every bin, and swaps among them, until none gains.
    pub fn resettle(&mut self, units: &[Unit], pace: &Pace) {
        let mut bin_of = self.placement();
        let partners = if units.len() <= MOST_PARTNERS { units } else { &[] };
        let offers = (MOST_OFFERS / units.len().max(1)).min(self.bins.len());
        for _ in 0..RESETTLING_PASSES {
            let (round, mut improved) = (self.terms_of_round(0.0), false);
            for &unit in units.iter().take_while(|_| !pace.is_over()) {
                let first = if offers < self.bins.len() {
                    self.random.random_range(0..self.bins.len())
                } else {
                    0
                };
                let moves = BinId::all(self.bins.len())
                    .cycle()
                    .skip(first)
                    .take(offers)
                    .map(|bin| (bin, None));
                for (bin, partner) in
                    moves.chain(partners.iter().map(|&other| (BinId::default(), Some(other))))
                {
                    let (from, to) = (bin_of[unit], partner.map_or(bin, |other| bin_of[other]));
                    let Ok(bins) = self.bins.raw.get_disjoint_mut([from.number(), to.number()])
                    else {
                        continue;
                    };
                    if Pair::new(&round, bins, &mut self.ledger).attempt(
                        0,
                        Change { leaves: Some(unit), enters: partner },
                        0.0,
                    ) {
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
    fn order(&mut self, jitter: f64) -> Vec<BinId> {
        let open: Vec<_> = self.terms.book.open_bins().collect();
        let sorted = ascending(
            open.iter().map(|&bin| self.pricing.affinity(&self.bins[bin].load).unwrap_or(0.0)),
        );
        let places =
            (0..open.len()).map(|place| place as f64 + jitter * self.random.random::<f64>());
        ascending(places).into_iter().map(|place| open[sorted[place]]).collect()
    }

    pub(super) fn random_pairs(&mut self) -> Vec<[BinId; 2]> {
        let ordered = self.terms.migration.is_none()
            && self.pricing.affinity(&self.bins.raw[0].load).is_some();
        // Mostly near neighbours, and sometimes any two.
        let reach = 2.0 * (self.bins.len() as f64).powf(self.random.random::<f64>().powi(3));
        let mut order = self.order(if ordered { reach } else { 0.0 });
        if !ordered {
            order.shuffle(&mut self.random);
        }
        if self.random.random() {
            order.rotate_left(1);
        }
        order.as_chunks().0.to_vec()
    }

    /// `scarcity` is the price of the migration's limit, as a share of a bin's mean cost per move.
    fn terms_of_round(&self, scarcity: f64) -> Round<'a, P> {
        let bins =
            if self.pricing.combine() == Combine::Sum { self.bins.len() as f64 } else { 1.0 };
        let total = self.total().ln();
        let ln_unit = if total.is_finite() { total - bins.ln() } else { 0.0 };
        let mut prices = Spend::default();
        if let Some(migration) = self.terms.migration {
            let relative = |toll: f64| Cost::plain(toll).relative_to(ln_unit).min(1e200);
            prices = Spend {
                moves: relative(migration.toll.moves),
                cost: relative(migration.toll.cost),
            };
            if migration.limit.cost.is_finite() {
                prices.cost +=
                    scarcity / crate::statistics::mean(&migration.move_cost.raw).max(1e-300);
            }
            if migration.limit.moves.is_finite() {
                prices.moves += scarcity;
            }
        }
        Round { pricing: self.pricing, terms: self.terms, ln_unit, prices }
    }

    /// Runs `trade` on each pair. Returns the work done and whether any call said yes.
    pub(super) fn round(
        &mut self,
        pairs: &[[BinId; 2]],
        scarcity: f64,
        trade: impl Fn(&mut Pair<P>, &mut Random) -> bool + Sync,
    ) -> (f64, bool) {
        let (round, book) = (self.terms_of_round(scarcity), self.terms.book);
        let seed: u64 = self.random.random();
        let mut states: By<BinId, _> = self.bins.iter_mut().map(Some).collect();
        let take = |&[a, b]: &[BinId; 2]| Some([states[a].take()?, states[b].take()?]);
        let pairs: Vec<_> = pairs.iter().filter_map(take).collect();
        let run = |[a, b]: [&mut BinState<P::Load>; 2], ledger: &mut Ledger| {
            let mut random = Random::seed_from_u64(seed.wrapping_add(a.bin.number() as u64));
            let mut pair = Pair::new(&round, [a, b], ledger);
            let yes = trade(&mut pair, &mut random);
            (pair.tried, yes)
        };
        let join = |a: (usize, bool), b: (usize, bool)| (a.0 + b.0, a.1 | b.1);
        let work = 2.0 * self.pricing.work();
        let independent = self.terms.migration.is_none() && !book.reaches_across_bins();
        let (tried, yes) = if independent && book.units.count() as f64 * work > PARALLEL_WORK {
            pairs
                .into_par_iter()
                .map(|bins| run(bins, &mut Ledger::default()))
                .reduce(|| (0, false), join)
        } else {
            pairs.into_iter().map(|bins| run(bins, &mut self.ledger)).fold((0, false), join)
        };
        (tried as f64 * work + PAIRING_WORK * self.bins.len() as f64, yes)
    }
}
