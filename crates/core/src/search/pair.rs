//! Moves and swaps between two bins. Everything that the search changes, it changes here.

use rand::RngExt;

use super::migration::{Migration, Spend};
use crate::Random;
use crate::cost::{Combine, Cost};
use crate::model::{Change, Pricing};
use crate::rules::{Layout, Room, Tally};

/// The share of random changes that are swaps; the rest are moves.
const SWAP_SHARE: f64 = 0.85;

/// One bin in the search.
pub(super) struct Slot<L> {
    pub bin: usize,
    /// Each unit with its size, from the smallest to the largest.
    pub units: Vec<(f64, usize)>,
    pub load: L,
    pub room: Room,
    pub cost: Cost,
}

/// The state that reaches across bins. Without `spread` rules or a migration it stays empty, and
/// pairs of bins can be worked on side by side.
#[derive(Debug, Clone, Default)]
pub(super) struct Ledger {
    pub tally: Tally,
    pub spent: Spend,
}

/// What stays fixed during one round.
pub(super) struct Terms<'a, P> {
    pub pricing: &'a P,
    pub layout: &'a Layout<'a>,
    pub migration: Option<&'a Migration<'a>>,
    /// Gains are counted in `exp(ln_unit)`: the mean cost of a bin, or the highest.
    pub ln_unit: f64,
    /// What a move and a unit of move cost must gain, in that unit.
    pub prices: Spend,
}

pub(super) struct Pair<'a, P: Pricing> {
    terms: &'a Terms<'a, P>,
    slots: [&'a mut Slot<P::Load>; 2],
    ledger: &'a mut Ledger,
    summed: bool,
    /// The two costs in the scale in which they are compared.
    scores: [f64; 2],
    pub tried: usize,
}

impl<'a, P: Pricing> Pair<'a, P> {
    pub fn new(
        terms: &'a Terms<'a, P>,
        slots: [&'a mut Slot<P::Load>; 2],
        ledger: &'a mut Ledger,
    ) -> Self {
        let summed = terms.pricing.combine() == Combine::Sum;
        let mut pair = Self { terms, slots, ledger, summed, scores: [0.0; 2], tried: 0 };
        pair.scores = [pair.score(pair.slots[0].cost), pair.score(pair.slots[1].cost)];
        pair
    }

    #[inline]
    fn score(&self, cost: Cost) -> f64 {
        if self.summed { cost.relative_to(self.terms.ln_unit) } else { cost.ln().max(-1e200) }
    }

    /// Random moves and swaps, each taken if it loses less than a draw at this temperature,
    /// which is a share of the two bins' own cost.
    pub fn anneal(&mut self, temperature: f64, random: &mut Random) {
        let units = self.slots[0].units.len() + self.slots[1].units.len();
        let temperature =
            temperature * if self.summed { 0.5 * (self.scores[0] + self.scores[1]) } else { 1.0 };
        for _ in 0..self.terms.pricing.tries(units) {
            let pick = random.random_range(0..units.max(1));
            let side = usize::from(pick >= self.slots[0].units.len());
            let Some(&(size, unit)) =
                self.slots[side].units.get(pick - side * self.slots[0].units.len())
            else {
                return;
            };
            let others = &self.slots[1 - side].units;
            let draw: f64 = random.random();
            let partner = (draw < SWAP_SHARE && !others.is_empty()).then(|| {
                // Mostly a unit of about the same size, sometimes any.
                let reach = 1.0 + (draw / SWAP_SHARE).powi(3) * others.len() as f64;
                let centre = self.nearest(1 - side, size);
                let first = centre.saturating_sub(reach as usize);
                others[random.random_range(first..others.len().min(centre + reach as usize))].1
            });
            let allowance = -temperature * (1.0 - random.random::<f64>()).ln();
            self.attempt(side, Change { leaves: Some(unit), enters: partner }, allowance);
        }
    }

    /// Tries every move, and every swap of units near in size. Says whether any was taken.
    pub fn descend(&mut self) -> bool {
        let reach = (2000 / (self.slots[0].units.len() + 1)).max(2);
        let mut improved = false;
        for side in 0..2 {
            for (size, unit) in self.slots[side].units.clone() {
                let mut taken = self.attempt(side, Change::leave(unit), 0.0);
                if side == 0 && !taken {
                    let centre = self.nearest(1, size);
                    taken = (centre.saturating_sub(reach)
                        ..self.slots[1].units.len().min(centre + reach))
                        .any(|at| {
                            self.attempt(
                                0,
                                Change {
                                    leaves: Some(unit),
                                    enters: Some(self.slots[1].units[at].1),
                                },
                                0.0,
                            )
                        });
                }
                improved |= taken;
            }
        }
        improved
    }

    /// Where a unit of this size would stand among the units of one side.
    #[inline]
    fn nearest(&self, side: usize, size: f64) -> usize {
        self.slots[side].units.partition_point(|other| other.0 < size)
    }

    /// Makes the change to one side, and its mirror to the other, if the rules let it and it loses
    /// less than `allowance`.
    #[inline]
    pub fn attempt(&mut self, side: usize, change: Change, allowance: f64) -> bool {
        self.tried += 1;
        let Terms { pricing, layout, .. } = *self.terms;
        let changes =
            if side == 0 { [change, change.mirrored()] } else { [change.mirrored(), change] };
        if !(0..2).all(|at| self.slots[at].room.may_admit(layout, changes[at])) {
            return false;
        }
        let Some((spent, toll)) = self.spending(changes[0]) else { return false };
        let [a, b] = self.scores;
        let ceiling = if self.summed { a + b } else { a.max(b) } + allowance - toll;

        // The receiving bin alone often rules the change out.
        let (mut costs, mut scores) = ([Cost::ZERO; 2], [0.0; 2]);
        for at in [1 - side, side] {
            costs[at] = pricing.price(&self.slots[at].load, changes[at]);
            scores[at] = self.score(costs[at]);
            if scores[at] > ceiling {
                return false;
            }
        }
        let rounding =
            pricing.precision() * if self.summed { a + b } else { a.max(b).abs().max(1.0) };
        let gains = if self.summed {
            scores[0] + scores[1] < ceiling - rounding
        } else {
            scores[0].max(scores[1]) < ceiling - rounding
                || scores[0].min(scores[1])
                    < a.min(b) - pricing.precision() * a.min(b).abs().max(1.0)
                    && toll <= 0.0
        };
        if !gains
            || (0..2).any(|at| self.slots[at].room.exceeded_limit(layout, changes[at]).is_some())
            || !self.retally(changes)
        {
            return false;
        }
        for at in 0..2 {
            self.commit(at, changes[at], costs[at]);
        }
        (self.scores, self.ledger.spent) = (scores, spent);
        true
    }

    /// What the migration has spent after the first bin's change, and the toll for the difference.
    /// `None` if that goes past the limit, or further past it.
    #[inline]
    fn spending(&self, change: Change) -> Option<(Spend, f64)> {
        let before = self.ledger.spent;
        let Some(migration) = self.terms.migration else { return Some((before, 0.0)) };
        let mut extra = Spend::default();
        for (unit, from, to) in [(change.leaves, 0, 1), (change.enters, 1, 0)] {
            let spend =
                |unit, at: usize| migration.spend(self.terms.layout, unit, self.slots[at].bin);
            extra = unit.map_or(extra, |unit| extra + spend(unit, to) - spend(unit, from));
        }
        let (after, limit) = (before + extra, migration.limit);
        let limit =
            Spend { moves: limit.moves.max(before.moves), cost: limit.cost.max(before.cost) };
        // Under `worst`, a gain matters less the further both bins are below the worst one.
        let below =
            if self.summed { 0.0 } else { self.terms.ln_unit - self.scores[0].max(self.scores[1]) };
        after.within(limit).then(|| {
            (after, extra.priced(self.terms.prices) * (2.0 * below).clamp(0.0, 20.0).exp())
        })
    }

    /// Enters the changes in the tally, unless they make a `spread` group uneven.
    fn retally(&mut self, changes: [Change; 2]) -> bool {
        let layout = self.terms.layout;
        if layout.spread.is_empty() {
            return true;
        }
        let tally = &mut self.ledger.tally;
        (0..2).for_each(|at| tally.apply(layout, self.slots[at].bin, changes[at]));
        let even = changes[0].signed().all(|(unit, _)| tally.is_even(layout, unit));
        if !even {
            (0..2).for_each(|at| tally.apply(layout, self.slots[at].bin, changes[at].mirrored()));
        }
        even
    }

    fn commit(&mut self, at: usize, change: Change, cost: Cost) {
        for (unit, sign) in change.signed() {
            let size = self.terms.pricing.size(unit);
            let first = self.nearest(at, size);
            let units = &mut self.slots[at].units;
            if sign > 0.0 {
                units.insert(first, (size, unit));
            } else if let Some(offset) = units[first..].iter().position(|other| other.1 == unit) {
                units.remove(first + offset);
            }
        }
        let slot = &mut *self.slots[at];
        self.terms.pricing.apply(&mut slot.load, change);
        slot.room.apply(self.terms.layout, change);
        slot.cost = cost;
    }
}
