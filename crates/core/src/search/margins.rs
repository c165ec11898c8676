//! Evens out bins whose costs do not tell them apart.
//!
//! A bin that never overflows costs nothing, however full it is. Still, a bin at 90% beside an
//! empty one is a poor plan. Here a bin's *fullness* is its busy load over its capacity, in the
//! resource where that is highest, and units go from the fullest bins to the emptiest.

use super::Search;
use crate::change::Change;
use crate::index::{BinId, By, Unit};
use crate::model::Pricing;
use crate::statistics::highest;

/// A busy load is this many deviations above the mean: the 95th percentile of a normal one.
const BUSY: f64 = 1.645;
/// How many of the emptiest bins a full one offers its units to.
const TARGETS: usize = 8;
/// The most moves that are weighed. It matters only with hundreds of thousands of units.
const MOST_LOOKS: usize = 20_000_000;

/// When a wider margin is worth a move.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Widening {
    /// The least fullness of the bin that a unit leaves.
    pub from: f64,
    /// By how much the bin that it goes to must be emptier.
    pub gap: f64,
    /// By how much the fuller of the two must fall.
    pub step: f64,
    /// By how much their cost may rise.
    pub tolerance: f64,
}

/// A mean and a variance for each resource in the objective.
type Moments = Vec<[f64; 2]>;

impl<P: Pricing> Search<'_, P> {
    pub fn widen_margins(&mut self, widening: Widening) {
        let book = self.terms.book;
        let of_bin = |units: &[(f64, Unit)]| {
            let empty = vec![[0.0; 2]; book.problem.priced().len()];
            units.iter().fold(empty, |moments, &(_, unit)| self.with(&moments, unit, 1.0))
        };
        let mut moments: By<BinId, Moments> =
            self.bins.iter().map(|state| of_bin(&state.units)).collect();
        let (mut looks, mut moved) = (0, true);
        while std::mem::take(&mut moved) && looks < MOST_LOOKS {
            let mut order: Vec<_> = book.open_bins().collect();
            order.sort_by_cached_key(|&bin| self.fullness(bin, &moments[bin]).to_bits());
            let mut targets = order.clone();
            targets.retain(|&bin| !book.problem.bins[bin].cordoned);
            for from in order.into_iter().rev().filter(|&bin| !book.problem.bins[bin].cordoned) {
                looks += self.bins[from].units.len() * TARGETS;
                let Some((unit, at)) = self.widest_move(from, &targets, &moments, widening) else {
                    continue;
                };
                // Each bin takes one unit in a pass, so that the order stays true.
                let to = targets.remove(at);
                self.commit([from, to], Change::leave(unit));
                (moments[from], moments[to]) =
                    (self.with(&moments[from], unit, -1.0), self.with(&moments[to], unit, 1.0));
                moved = true;
            }
        }
    }

    fn with(&self, moments: &Moments, unit: Unit, sign: f64) -> Moments {
        let (problem, units) = (self.terms.book.problem, &self.terms.book.units);
        let changed = |([mean, variance], r): (&[f64; 2], usize)| {
            [
                mean + sign * units.sum(unit, problem.demand.means(r)),
                variance + sign * units.sum(unit, problem.demand.variances(r)),
            ]
        };
        moments.iter().zip(problem.priced()).map(changed).collect()
    }

    fn fullness(&self, bin: BinId, moments: &Moments) -> f64 {
        let problem = self.terms.book.problem;
        let of = |([mean, variance], r): (&[f64; 2], usize)| {
            (mean + BUSY * variance.max(0.0).sqrt()) / problem.bins[bin].usable(r)
        };
        highest(moments.iter().zip(problem.priced()).map(of))
    }

    /// The allowed move off a bin that leaves the fuller of its two bins emptiest: the unit, and the
    /// place of its target among `targets`.
    fn widest_move(
        &mut self,
        from: BinId,
        targets: &[BinId],
        moments: &By<BinId, Moments>,
        widening: Widening,
    ) -> Option<(Unit, usize)> {
        let before = Some(self.fullness(from, &moments[from]))
            .filter(|&fullness| fullness > widening.from)?;
        let mut moves = Vec::new();
        for &(_, unit) in &self.bins[from].units {
            let left = self.fullness(from, &self.with(&moments[from], unit, -1.0));
            let emptier = targets
                .iter()
                .enumerate()
                .take_while(|&(_, &to)| self.fullness(to, &moments[to]) < before - widening.gap);
            for (at, &to) in
                emptier.filter(|&(_, &to)| self.terms.book.allows(unit, to)).take(TARGETS)
            {
                let after = left.max(self.fullness(to, &self.with(&moments[to], unit, 1.0)));
                moves.extend((after < before - widening.step).then_some((after, unit, at)));
            }
        }
        moves.sort_by(|a, b| a.0.total_cmp(&b.0));
        let harmless = |&(_, unit, at): &(f64, Unit, usize)| {
            self.is_harmless([from, targets[at]], Change::leave(unit), widening.tolerance)
        };
        moves.into_iter().find(harmless).map(|(_, unit, at)| (unit, at))
    }

    fn is_harmless(&mut self, bins: [BinId; 2], change: Change, tolerance: f64) -> bool {
        let combine = self.pricing.combine();
        let before = combine
            .all(bins.map(|bin| self.bins[bin].cost))
            .plus(crate::cost::Cost::plain(tolerance));
        let after = [(bins[0], change), (bins[1], change.mirrored())]
            .map(|(bin, change)| self.pricing.price(&self.bins[bin].load, change));
        combine.all(after).ln() <= before.ln()
            && self.more_unmet(bins, change) <= 0.0
            && self.can_afford(self.extra_spend(bins, change))
            && self.admits(bins, change)
    }
}
