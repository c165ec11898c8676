//! Random and systematic trades between two bins, in one round of annealing.

use rand::RngExt;

use super::{BinState, Ledger, Terms};
use crate::Random;
use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::index::Unit;
use crate::migration::Spend;
use crate::model::Pricing;

/// The share of random changes that are swaps; the rest are moves.
const SWAP_SHARE: f64 = 0.85;
/// About how many swaps a descent tries between two bins.
const DESCENT_SWAPS: usize = 4000;

/// What stays fixed during one round.
pub(super) struct Round<'a, P> {
    pub pricing: &'a P,
    pub terms: Terms<'a>,
    /// Gains are counted in `exp(ln_unit)`: the mean cost of a bin, or the highest.
    pub ln_unit: f64,
    /// What a move and a unit of move cost must gain, in that unit.
    pub prices: Spend,
}

pub(super) struct Pair<'a, P: Pricing> {
    round: &'a Round<'a, P>,
    bins: [&'a mut BinState<P::Load>; 2],
    ledger: &'a mut Ledger,
    summed: bool,
    /// The two costs in the scale in which they are compared.
    scores: [f64; 2],
    pub tried: usize,
    traded: bool,
}

impl<'a, P: Pricing> Pair<'a, P> {
    pub fn new(
        round: &'a Round<'a, P>,
        bins: [&'a mut BinState<P::Load>; 2],
        ledger: &'a mut Ledger,
    ) -> Self {
        let summed = round.pricing.combine() == Combine::Sum;
        let mut pair =
            Self { round, bins, ledger, summed, scores: [0.0; 2], tried: 0, traded: false };
        pair.scores = [0, 1].map(|side| pair.score(pair.bins[side].cost));
        pair
    }

    #[inline]
    fn score(&self, cost: Cost) -> f64 {
        if self.summed { cost.relative_to(self.round.ln_unit) } else { cost.ln().max(-1e200) }
    }

    #[inline]
    fn joined(&self, [a, b]: [f64; 2]) -> f64 {
        if self.summed { a + b } else { a.max(b) }
    }

    /// Random moves and swaps, each taken if it loses less than a draw at this temperature,
    /// which is a share of the two bins' own cost. Says whether any was taken.
    pub fn anneal(&mut self, temperature: f64, random: &mut Random) -> bool {
        let units = self.bins[0].units.len() + self.bins[1].units.len();
        let temperature =
            temperature * if self.summed { 0.5 * self.joined(self.scores) } else { 1.0 };
        for _ in (0..self.round.pricing.tries(units)).take_while(|_| units > 0) {
            let pick = random.random_range(0..units);
            let side = usize::from(pick >= self.bins[0].units.len());
            let (size, unit) = self.bins[side].units[pick - side * self.bins[0].units.len()];
            let partner = self.random_partner(1 - side, size, random);
            let allowance = -temperature * (1.0 - random.random::<f64>()).ln();
            self.attempt(side, Change { leaves: Some(unit), enters: partner }, allowance);
        }
        self.traded
    }

    /// Mostly a unit of about the same size, sometimes any, and sometimes none.
    #[inline]
    fn random_partner(&self, side: usize, size: f64, random: &mut Random) -> Option<Unit> {
        let (others, draw) = (&self.bins[side].units, random.random::<f64>());
        (draw < SWAP_SHARE && !others.is_empty()).then(|| {
            let reach = (1.0 + (draw / SWAP_SHARE).powi(3) * others.len() as f64) as usize;
            let centre = self.bins[side].nearest(size);
            others[random
                .random_range(centre.saturating_sub(reach)..others.len().min(centre + reach))]
            .1
        })
    }

    /// Tries every move, and every swap of units near in size. Says whether any was taken.
    pub fn descend(&mut self) -> bool {
        let reach = (DESCENT_SWAPS / 2 / (self.bins[0].units.len() + 1)).max(2);
        for side in 0..2 {
            for (size, unit) in self.bins[side].units.clone() {
                if !self.attempt(side, Change::leave(unit), 0.0) && side == 0 {
                    self.swap_with_any(unit, self.bins[1].nearest(size), reach);
                }
            }
        }
        self.traded
    }

    fn swap_with_any(&mut self, unit: Unit, centre: usize, reach: usize) -> bool {
        let mut near = centre.saturating_sub(reach)..self.bins[1].units.len().min(centre + reach);
        near.any(|at| {
            self.attempt(
                0,
                Change { leaves: Some(unit), enters: Some(self.bins[1].units[at].1) },
                0.0,
            )
        })
    }

    /// Makes the change to one side, and its mirror to the other, if the rules let it and it loses
    /// less than `allowance`.
    #[inline]
    pub fn attempt(&mut self, side: usize, change: Change, allowance: f64) -> bool {
        self.tried += 1;
        let book = self.round.terms.book;
        let changes =
            if side == 0 { [change, change.mirrored()] } else { [change.mirrored(), change] };
        if !(0..2).all(|at| self.bins[at].rules.may_admit(book, changes[at])) {
            return false;
        }
        let Some((spent, toll)) = self.spending(changes[0]) else { return false };
        let more_unmet =
            self.bins[0].more_unmet(book, changes[0]) + self.bins[1].more_unmet(book, changes[1]);
        let costs = if more_unmet * self.round.terms.preference_price == 0.0 {
            self.costs_if_lower(side, changes, allowance, toll)
        } else {
            self.costs_if_worth(changes, more_unmet, spent)
        };
        let Some(costs) = costs.filter(|_| self.keeps_rules(changes)) else { return false };
        self.commit(changes, costs);
        self.ledger.spent = spent;
        true
    }

    /// The two costs after the changes, if they gain their toll less the allowance.
    #[inline]
    fn costs_if_lower(
        &self,
        side: usize,
        changes: [Change; 2],
        allowance: f64,
        toll: f64,
    ) -> Option<[Cost; 2]> {
        let (pricing, before) = (self.round.pricing, self.joined(self.scores));
        let ceiling = before + allowance - toll;
        let (mut costs, mut scores) = ([Cost::ZERO; 2], [0.0; 2]);
        // The receiving bin alone often rules the change out.
        for at in [1 - side, side] {
            costs[at] = pricing.price(&self.bins[at].load, changes[at]);
            scores[at] = self.score(costs[at]);
            if scores[at] > ceiling {
                return None;
            }
        }
        let rounding = |score: f64| {
            pricing.precision() * if self.summed { score } else { score.abs().max(1.0) }
        };
        let lower = |[a, b]: [f64; 2]| a.min(b);
        let helps_the_safer = !self.summed
            && toll <= 0.0
            && lower(scores) < lower(self.scores) - rounding(lower(self.scores));
        (self.joined(scores) < ceiling - rounding(before) || helps_the_safer).then_some(costs)
    }

    /// The same for changes that break or mend a preference, whose price is no share of a cost.
    fn costs_if_worth(
        &self,
        changes: [Change; 2],
        more_unmet: f64,
        spent: Spend,
    ) -> Option<[Cost; 2]> {
        let Round { pricing, terms, .. } = *self.round;
        let costs = [0, 1].map(|at| pricing.price(&self.bins[at].load, changes[at]));
        let worth = |costs: [Cost; 2]| self.joined(costs.map(|cost| pricing.worth(cost)));
        let toll = terms
            .migration
            .map_or(0.0, |migration| (spent - self.ledger.spent).priced(migration.toll));
        let added = toll + terms.preference_price * more_unmet;
        (worth(costs) + added < worth([self.bins[0].cost, self.bins[1].cost])).then_some(costs)
    }

    /// What the migration has spent after the first bin's change, and the toll for the difference.
    /// `None` if that goes past the limit, or further past it.
    #[inline]
    fn spending(&self, change: Change) -> Option<(Spend, f64)> {
        let before = self.ledger.spent;
        let Some(migration) = self.round.terms.migration else { return Some((before, 0.0)) };
        let extra = migration.extra([self.bins[0].bin, self.bins[1].bin], change);
        let limit = Spend {
            moves: migration.limit.moves.max(before.moves),
            cost: migration.limit.cost.max(before.cost),
        };
        // Under a maximum, a gain matters less the further both bins are below the worst one.
        let below = if self.summed { 0.0 } else { self.round.ln_unit - self.joined(self.scores) };
        let toll = || extra.priced(self.round.prices) * (2.0 * below).clamp(0.0, 20.0).exp();
        (before + extra).within(limit).then(|| (before + extra, toll()))
    }

    /// The checks that take longer than a price.
    fn keeps_rules(&mut self, changes: [Change; 2]) -> bool {
        let book = self.round.terms.book;
        (0..2).all(|at| self.bins[at].rules.has_room(book, changes[at]))
            && self
                .ledger
                .cluster
                .strain_with(book, &[0, 1].map(|at| (self.bins[at].bin, changes[at])))
                == 0.0
    }

    fn commit(&mut self, changes: [Change; 2], costs: [Cost; 2]) {
        let (pricing, book) = (self.round.pricing, self.round.terms.book);
        for at in 0..2 {
            if !self.traded {
                self.bins[at].debug_check(pricing, changes[at]);
            }
            self.ledger.cluster.apply(book, self.bins[at].bin, changes[at]);
            self.bins[at].commit(pricing, book, changes[at], costs[at]);
        }
        (self.scores, self.traded) = (costs.map(|cost| self.score(cost)), true);
    }
}
