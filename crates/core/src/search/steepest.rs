//! Makes the trade that gains most, for as long as one gains more than its moves must.
//!
//! Each bin offers its best trade. The offers wait in a queue, and the first is worked out again
//! before it is taken, since other trades may have changed its bins. Nothing is random, and the
//! descent ends only when no bin has an offer, so a second descent from its result makes no move.

use std::collections::BinaryHeap;

use rayon::prelude::*;

use super::Search;
use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::index::{BinId, Unit};
use crate::migration::Spend;
use crate::model::Pricing;
use crate::pace::Pace;
use crate::statistics::{ascending, highest};

/// How many of a bin's units are offered, those whose leaving helps most first, and to how many bins.
const MOVED_UNITS: usize = 64;
const MOVE_TARGETS: usize = 32;
/// The same for swaps, and how many units of each such bin are tried as partners.
const SWAPPED_UNITS: usize = 8;
const SWAP_TARGETS: usize = 8;
const PARTNERS: usize = 48;
/// The doubt is worked out for at most this many of a bin's best trades.
const DOUBTED: usize = 24;
/// The cheapest bins are looked up again after this many trades, or as many as there are bins over this.
const TRADES_PER_SORT: usize = 64;
/// A descent ends after this many trades for each unit. Only rounding could make it go on.
const MOST_TRADES_PER_UNIT: usize = 10;
/// A thread is handed at least this much work, some tens of microseconds. Less is quicker to do than
/// to hand over.
const LEAST_SHARED_WORK: f64 = 5e4;

/// What a descent may do.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Descent {
    /// Whether it may swap two units of which one must first be parked elsewhere.
    pub parking: bool,
    /// Whether every trade must mend a preference.
    pub only_preferences: bool,
}

#[derive(Debug, Clone, Copy)]
struct Offer {
    /// What it gains above its toll.
    net: f64,
    /// How many moves it adds, and at least one.
    moves: f64,
    bins: [BinId; 2],
    change: Change,
}

impl Offer {
    fn merit(&self) -> f64 {
        self.net / self.moves
    }
}

/// What a unit's leaving its bin could bring.
struct Hope {
    unit: Unit,
    /// The most that it could gain above its toll.
    gain: f64,
    /// The bin's worth without it.
    left: f64,
}

/// What the offers of one pass have in common.
struct Pass {
    descent: Descent,
    swaps: bool,
    /// The open bins, from the cheapest.
    targets: Vec<BinId>,
    /// The worth of the dearest bin.
    worst: f64,
}

impl<P: Pricing> Search<'_, P> {
    pub fn steepest(&mut self, descent: Descent, pace: &Pace) {
        let mut trades_left = MOST_TRADES_PER_UNIT * self.terms.book.units.count();
        // Moves are much quicker to find than swaps, so they go first.
        for swaps in [false, true] {
            while self.pass(descent, swaps, &mut trades_left, pace) {}
        }
    }

    /// Takes offers until the queue is empty, and says whether there was one.
    fn pass(
        &mut self,
        descent: Descent,
        swaps: bool,
        trades_left: &mut usize,
        pace: &Pace,
    ) -> bool {
        let mut pass = self.survey(descent, swaps);
        let key = |offer: Offer| (offer.merit().to_bits(), offer.bins[0]);
        let bins = BinId::all(self.bins.len()).take_while(|_| !pace.is_over());
        let mut queue: BinaryHeap<_> =
            bins.filter_map(|bin| self.best_offer(bin, &pass)).map(key).collect();
        let at_first = *trades_left;
        while let Some((_, bin)) = queue.pop().filter(|_| *trades_left > 0 && !pace.is_over()) {
            let Some(offer) = self.best_offer(bin, &pass) else { continue };
            if queue.peek().is_none_or(|&next| key(offer) >= next) {
                self.commit(offer.bins, offer.change);
                *trades_left -= 1;
                if trades_left.is_multiple_of(self.bins.len().div_ceil(TRADES_PER_SORT)) {
                    pass = self.survey(descent, swaps);
                }
            }
            queue.push(key(offer));
        }
        *trades_left < at_first
    }

    /// Makes these moves, each time the one that gains most, whatever the rules say of the way.
    /// Returns the units in that order.
    pub fn by_gain(&mut self, moves: Vec<(Unit, [BinId; 2])>) -> Vec<Unit> {
        let pass = self.survey(Descent { parking: true, only_preferences: false }, false);
        let gain = |search: &Self, unit: Unit, [from, to]: [BinId; 2]| {
            let after = [
                search.worth_after(from, Change::leave(unit)),
                search.worth_after(to, Change::enter(unit)),
            ];
            let mended =
                -search.terms.preference_price * search.more_unmet([from, to], Change::leave(unit));
            search.level([search.worth(from), search.worth(to)], &pass) - search.level(after, &pass)
                + mended
        };
        let mut waiting: Vec<_> =
            moves.into_iter().map(|(unit, bins)| (gain(self, unit, bins), unit, bins)).collect();
        let mut order = Vec::new();
        while let Some(best) =
            (0..waiting.len()).rev().max_by(|&a, &b| waiting[a].0.total_cmp(&waiting[b].0))
        {
            let (_, unit, bins) = waiting.remove(best);
            self.commit(bins, Change::leave(unit));
            for other in
                waiting.iter_mut().filter(|other| other.2.iter().any(|bin| bins.contains(bin)))
            {
                other.0 = gain(self, other.1, other.2);
            }
            order.push(unit);
        }
        order
    }

    fn survey(&self, descent: Descent, swaps: bool) -> Pass {
        let open: Vec<_> = self.terms.book.open_bins().collect();
        let targets = ascending(open.iter().map(|&bin| self.bins[bin].cost.ln()))
            .into_iter()
            .map(|at| open[at])
            .collect();
        Pass { descent, swaps, targets, worst: highest(open.iter().map(|&bin| self.worth(bin))) }
    }

    fn worth(&self, bin: BinId) -> f64 {
        self.pricing.worth(self.bins[bin].cost)
    }

    fn worth_after(&self, bin: BinId, change: Change) -> f64 {
        self.pricing.worth(self.pricing.price(&self.bins[bin].load, change))
    }

    /// What two bins' worths count for together. Under a maximum, a pair counts less the further
    /// it is below the worst bin.
    fn level(&self, [a, b]: [f64; 2], pass: &Pass) -> f64 {
        match self.pricing.combine() {
            Combine::Sum => a + b,
            Combine::Max if a.max(b) >= pass.worst => a.max(b) - 2.0 * pass.worst / 3.0,
            Combine::Max => a.max(b) * (a.max(b) / pass.worst).powi(2) / 3.0,
        }
    }

    fn toll(&self, spend: Spend) -> f64 {
        self.terms.migration.map_or(0.0, |migration| spend.priced(migration.toll))
    }

    /// The least that a unit's leaving its bin adds to the toll. A unit that has moved already
    /// moves on for nothing, and gets its toll back for going home.
    fn least_toll(&self, unit: Unit, bin: BinId) -> f64 {
        let Some(migration) = self.terms.migration else { return 0.0 };
        let spent = migration.spend(unit, bin);
        self.toll(if spent.moves > 0.0 { spent.times(-1.0) } else { migration.spend_away(unit) })
    }

    /// The bin's units whose leaving could pay, the best first.
    fn hopes(&self, bin: BinId) -> Vec<Hope> {
        let (book, state) = (self.terms.book, &self.bins[bin]);
        let preferences = self.terms.preference_price * state.rules.unmet(book, Change::NONE);
        let hope = |&(_, unit): &(f64, Unit)| {
            let left = self.worth_after(bin, Change::leave(unit));
            // A unit that only joins its group elsewhere may leave more unmet here.
            let mended = if preferences > 0.0 {
                preferences
                    - self.terms.preference_price
                        * state.more_unmet(book, Change::leave(unit)).min(0.0)
            } else {
                0.0
            };
            Hope { unit, gain: self.worth(bin) - left + mended - self.least_toll(unit, bin), left }
        };
        let mut hopes: Vec<_> =
            state.units.iter().map(hope).filter(|hope| hope.gain > 0.0).collect();
        hopes.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        hopes
    }

    /// The bins to offer a unit to: its home, and the cheapest that may take it.
    fn targets(&self, unit: Unit, from: BinId, most: usize, pass: &Pass) -> Vec<BinId> {
        let book = self.terms.book;
        let most = if self.bins[from].more_unmet(book, Change::leave(unit)) == 0.0 {
            most
        } else {
            usize::MAX
        };
        let cheapest =
            pass.targets.iter().copied().filter(|&bin| bin != from && book.allows(unit, bin));
        let mut targets: Vec<_> = cheapest.take(most).collect();
        let homes = self.terms.migration.iter().flat_map(|migration| migration.homes_of(unit));
        let homes: Vec<_> = homes
            .filter(|&home| home != from && !targets.contains(&home) && book.allows(unit, home))
            .collect();
        targets.extend(homes);
        targets
    }

    /// The trade as an offer, if it pays before any doubt. `left` is the first bin's worth after it.
    fn offer(
        &self,
        bins: [BinId; 2],
        change: Change,
        left: Option<f64>,
        pass: &Pass,
    ) -> Option<Offer> {
        let (book, [from, to]) = (self.terms.book, bins);
        let (extra, more_unmet) = (self.extra_spend(bins, change), self.more_unmet(bins, change));
        let is_wanted =
            self.can_afford(extra) && (more_unmet < 0.0 || !pass.descent.only_preferences);
        if !is_wanted
            || !self.bins[to].rules.may_admit(book, change.mirrored())
            || !self.bins[from].rules.may_admit(book, change)
        {
            return None;
        }
        let before = [self.worth(from), self.worth(to)];
        let rounding = self.pricing.precision() * (before[0] + before[1]);
        let ceiling = self.level(before, pass)
            - self.toll(extra)
            - self.terms.preference_price * more_unmet
            - rounding;
        let arrived = Some(self.worth_after(to, change.mirrored()))
            .filter(|&worth| self.level([0.0, worth], pass) < ceiling)?;
        let net = ceiling
            - self.level([left.unwrap_or_else(|| self.worth_after(from, change)), arrived], pass);
        (net > 0.0).then_some(Offer { net, moves: extra.moves.max(1.0), bins, change })
    }

    /// Every move off the bin, and in a pass with swaps every swap, that pays before any doubt.
    fn offers(&self, from: BinId, pass: &Pass) -> Vec<Offer> {
        let hopes = self.hopes(from);
        let best = |most: usize| &hopes[..most.min(hopes.len())];
        let mut offers =
            self.gather(best(MOVED_UNITS), MOVE_TARGETS, |hope| self.moves(hope, from, pass));
        // A swap pays only if one of its units would pay by leaving alone, and that one's bin offers it.
        if pass.swaps {
            offers.extend(self.gather(best(SWAPPED_UNITS), SWAP_TARGETS * PARTNERS, |hope| {
                self.swaps(hope, from, pass)
            }));
        }
        offers
    }

    /// The offers of each hope, which take about this many `prices`. Their order does not depend
    /// on the number of threads.
    fn gather(
        &self,
        hopes: &[Hope],
        prices: usize,
        offers: impl Fn(&Hope) -> Vec<Offer> + Sync + Send,
    ) -> Vec<Offer> {
        let least = (LEAST_SHARED_WORK / (prices as f64 * self.pricing.work())).ceil() as usize;
        hopes.par_iter().with_min_len(least.max(1)).flat_map_iter(offers).collect()
    }

    fn moves(&self, &Hope { unit, left, .. }: &Hope, from: BinId, pass: &Pass) -> Vec<Offer> {
        let targets = self.targets(unit, from, MOVE_TARGETS, pass).into_iter();
        targets
            .filter_map(|to| self.offer([from, to], Change::leave(unit), Some(left), pass))
            .collect()
    }

    fn swaps(&self, &Hope { unit, .. }: &Hope, from: BinId, pass: &Pass) -> Vec<Offer> {
        let with_bin = |to: BinId| {
            self.partners(unit, to).iter().filter_map(move |&(_, other)| {
                self.offer(
                    [from, to],
                    Change { leaves: Some(unit), enters: Some(other) },
                    None,
                    pass,
                )
            })
        };
        self.targets(unit, from, SWAP_TARGETS, pass).into_iter().flat_map(with_bin).collect()
    }

    /// The units of a bin that are nearest to this one in size, mostly smaller.
    fn partners(&self, unit: Unit, bin: BinId) -> &[(f64, Unit)] {
        let units = &self.bins[bin].units;
        let end = (self.bins[bin].nearest(self.pricing.size(unit)) + PARTNERS / 4)
            .max(PARTNERS)
            .min(units.len());
        &units[end.saturating_sub(PARTNERS)..end]
    }

    /// The bin's best trade that the rules allow and that still pays after its doubt.
    fn best_offer(&mut self, from: BinId, pass: &Pass) -> Option<Offer> {
        let mut offers = self.offers(from, pass);
        offers.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
        let (mut best, mut doubted): (Option<Offer>, _) = (None, 0);
        for mut offer in offers {
            if doubted == DOUBTED || best.is_some_and(|best| best.merit() >= offer.merit()) {
                break;
            }
            if !self.admits(offer.bins, offer.change) {
                continue;
            }
            doubted += 1;
            offer.net -= self.parking_toll(&offer, pass.descent) + self.doubt(&offer);
            if offer.net > 0.0 && best.is_none_or(|best| offer.merit() > best.merit()) {
                best = Some(offer);
            }
        }
        best
    }

    /// The toll for the third move of a swap in which neither unit can go first.
    fn parking_toll(&self, offer: &Offer, descent: Descent) -> f64 {
        let Change { leaves: Some(unit), enters: Some(other) } = offer.change else { return 0.0 };
        let can_go =
            |unit, bin: BinId| self.bins[bin].rules.has_room(self.terms.book, Change::enter(unit));
        match self.terms.migration {
            Some(_) if can_go(unit, offer.bins[1]) || can_go(other, offer.bins[0]) => 0.0,
            Some(migration) if descent.parking => self.toll(migration.spend_away(other)),
            Some(_) => f64::INFINITY,
            None => 0.0,
        }
    }

    /// Chance cannot take away more than the whole gain in cost, so a preference is still mended.
    fn doubt(&self, &Offer { bins: [from, to], change, .. }: &Offer) -> f64 {
        let changes = [(&self.bins[from].load, change), (&self.bins[to].load, change.mirrored())];
        let after =
            Combine::Sum.all(changes.map(|(load, change)| self.pricing.price(load, change)));
        let gain = Cost::plus(self.bins[from].cost, self.bins[to].cost).value() - after.value();
        self.pricing.doubt(changes).min(gain.abs())
    }
}
