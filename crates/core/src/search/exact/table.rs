//! Subsets of a few units, as the bits of a number, and tables with an entry for each.

use rayon::prelude::*;

use crate::change::Change;
use crate::cost::Combine;
use crate::index::{BinId, Each, Unit};
use crate::model::Pricing;
use crate::pace::Pace;
use crate::rules::{BinRules, Rulebook};

pub(super) fn units_of(subset: usize) -> impl Iterator<Item = Unit> {
    Unit::all((usize::BITS - subset.leading_zeros()) as usize)
        .filter(move |unit| subset >> unit.number() & 1 == 1)
}

pub(super) fn subset_on(bin_of: &Each<Unit, BinId>, bin: BinId) -> usize {
    bin_of.iter().enumerate().map(|(unit, &at)| usize::from(at == bin) << unit).sum()
}

#[inline]
pub(super) fn subsets_of(set: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), move |&subset| (subset > 0).then(|| (subset - 1) & set))
}

#[inline]
pub(super) fn join(combine: Combine, a: f64, b: f64) -> f64 {
    if combine == Combine::Sum {
        a + b
    } else if a > b {
        a
    } else {
        b
    }
}

/// What every subset would cost on one bin.
#[derive(Clone)]
pub(super) struct Prices {
    /// The logarithm of the cost; infinite where the rules forbid the subset.
    pub logs: Vec<f64>,
    /// The preferences that it breaks; empty if there are none.
    pub unmet: Vec<f64>,
}

impl Prices {
    pub fn new<P: Pricing>(pricing: &P, book: &Rulebook, bin: BinId) -> Self {
        let subsets = 1 << book.units.count();
        let unmet = if book.has_preferences() { vec![0.0; subsets] } else { Vec::new() };
        let mut prices = Self { logs: vec![f64::INFINITY; subsets], unmet };
        prices.fill(pricing, book, (&pricing.empty(bin), &mut BinRules::empty(book, bin)), 0);
        prices
    }

    /// Fills in `subset` and all that add later units to it.
    fn fill<P: Pricing>(
        &mut self,
        pricing: &P,
        book: &Rulebook,
        (load, rules): (&P::Load, &mut BinRules),
        subset: usize,
    ) {
        self.logs[subset] = pricing.price(load, Change::NONE).ln();
        if let Some(unmet) = self.unmet.get_mut(subset) {
            *unmet = rules.unmet(book, Change::NONE);
        }
        for unit in book.units.all().skip((usize::BITS - subset.leading_zeros()) as usize) {
            let change = Change::enter(unit);
            if rules.admits(book, change) {
                let mut load = load.clone();
                pricing.apply(&mut load, change);
                rules.apply(book, change);
                self.fill(pricing, book, (&load, rules), subset | 1 << unit.number());
                rules.apply(book, change.mirrored());
            }
        }
    }
}

/// For each bin but the last, the least cost of every subset on the bins after it.
pub(super) fn tabulate(own: &[Vec<f64>], combine: Combine, pace: &Pace) -> Option<Vec<Vec<f64>>> {
    let mut rest: Vec<Vec<f64>> = Vec::new();
    for own in own[1..].iter().rev() {
        let Some(later) = rest.last() else {
            rest.push(own.clone());
            continue;
        };
        if pace.is_over() {
            return None;
        }
        let usable = |bits: usize, (subset, cost): (usize, &f64)| {
            if *cost < f64::INFINITY { bits | subset } else { bits }
        };
        let usable = own.iter().enumerate().fold(0, usable);
        let least = |set: usize| {
            let totals = subsets_of(set & usable)
                .map(|subset| join(combine, own[subset], later[set ^ subset]));
            totals.fold(f64::INFINITY, |least, total| if total < least { total } else { least })
        };
        rest.push((0..own.len()).into_par_iter().with_min_len(256).map(least).collect());
    }
    rest.reverse();
    Some(rest)
}
