//! Small problems, solved exactly.
//!
//! Every subset of the units is priced on every bin. A table over subsets then gives the least
//! cost of placing any subset on the bins from `j` on, in O(bins × 3^units). That is the optimum
//! unless a rule reaches across bins (`spread`, a move limit); so a depth-first search, with the
//! table as its bound, picks the subsets and checks those rules.

use rayon::prelude::*;

use super::{Migration, Spend};
use crate::cost::{Combine, Cost, beats};
use crate::model::{Change, Pricing};
use crate::pace::Pace;
use crate::rules::{Layout, Room, Tally};

/// How many subsets the depth-first search may look at.
const MOST_STEPS: usize = 200_000_000;

pub(crate) struct Exact<'a, P> {
    pub pricing: &'a P,
    pub layout: &'a Layout<'a>,
    pub migration: Option<&'a Migration<'a>>,
    /// A last test that a better placement must pass.
    pub accept: &'a dyn Fn(&[usize]) -> bool,
}

/// The best placement of the units that was found, and whether it is proven best. No placement
/// with a proof means that there is none.
pub(crate) type Outcome = (Option<Vec<usize>>, bool);

impl<P: Pricing> Exact<'_, P> {
    pub fn is_affordable(&self) -> bool {
        let (units, bins) = (self.layout.units() as f64, self.layout.bins() as f64);
        let price = self.pricing.work() + self.layout.hard_slots() as f64 / 2.0;
        (bins - 2.0) * 3f64.powf(units) <= 1.8e8
            && bins * 2f64.powf(units) * price <= 2e8
            && bins <= 256.0
    }

    /// `start`, if given, must keep the rules and the move limit.
    pub fn solve(&self, start: Option<Vec<usize>>, pace: &Pace) -> Outcome {
        let (pricing, layout) = (self.pricing, self.layout);
        let price_bin = |bin: usize| {
            let mut logs = vec![f64::INFINITY; 1 << layout.units()];
            price_subsets(
                pricing,
                layout,
                (&mut pricing.empty(bin), &mut Room::empty(layout, bin)),
                0,
                &mut logs,
            );
            logs
        };
        let mut logs: Vec<_> = (0..layout.bins()).into_par_iter().map(price_bin).collect();
        if let Some(migration) = self.migration.filter(|_| pricing.combine() == Combine::Sum) {
            for (bin, logs) in logs.iter_mut().enumerate() {
                for (subset, log) in logs.iter_mut().enumerate() {
                    let toll = self.spend(bin, subset).priced(migration.toll);
                    *log = Combine::Sum.of_logs(*log, toll.ln());
                }
            }
        }
        let (mut best, proven) = self.minimise(&logs, start, pace);
        // Under `worst`, fix the worst bin and solve the others again, and so on down.
        let mut free: Vec<_> = (0..layout.bins()).collect();
        while pricing.combine() == Combine::Max
            && proven
            && self.migration.is_none()
            && free.len() > 2
        {
            let Some(bin_of) = &best else { break };
            let log = |bin: usize| logs[bin][subset_on(bin_of, bin)];
            free.sort_by(|&a, &b| log(a).total_cmp(&log(b)));
            let Some(worst) = free.pop().filter(|&worst| log(worst) > f64::NEG_INFINITY) else {
                break;
            };
            let fixed = subset_on(bin_of, worst);
            logs[worst].fill(f64::INFINITY);
            logs[worst][fixed] = f64::NEG_INFINITY;
            best = self.minimise(&logs, best, pace).0;
        }
        if pricing.combine() == Combine::Max && proven {
            best = best.map(|best| self.with_fewest_moves(&logs, best, pace));
        }
        (best, proven)
    }

    /// A maximum carries no toll, so lower the move limit for as long as the cost stays the same.
    fn with_fewest_moves(
        &self,
        logs: &[Vec<f64>],
        mut best: Vec<usize>,
        pace: &Pace,
    ) -> Vec<usize> {
        let Some(migration) = self.migration else { return best };
        let cost = |bin_of: &[usize]| [self.total(logs, bin_of)];
        loop {
            let moves = migration.total(self.layout, &best).moves - 1.0;
            let fewer =
                Migration { limit: Spend { moves, ..migration.limit }, ..migration.clone() };
            match (Exact { migration: Some(&fewer), ..*self }).minimise(logs, None, pace).0 {
                Some(found) if !beats(&cost(&best), &cost(&found)) => best = found,
                _ => return best,
            }
        }
    }

    fn total(&self, logs: &[Vec<f64>], bin_of: &[usize]) -> f64 {
        let each = logs.iter().enumerate().map(|(bin, logs)| logs[subset_on(bin_of, bin)]);
        each.fold(f64::NEG_INFINITY, |total, log| self.pricing.combine().of_logs(total, log))
    }

    fn spend(&self, bin: usize, subset: usize) -> Spend {
        let spend = |unit| self.migration.map(|migration| migration.spend(self.layout, unit, bin));
        units_of(subset).filter_map(spend).fold(Spend::default(), |sum, spend| sum + spend)
    }

    /// Sums are taken in units of the best cost so far, and again if they underflow in that unit.
    fn minimise(&self, logs: &[Vec<f64>], mut best: Option<Vec<usize>>, pace: &Pace) -> Outcome {
        let combine = self.pricing.combine();
        loop {
            let known = best.as_ref().map(|bin_of| self.total(logs, bin_of));
            if known == Some(f64::NEG_INFINITY) {
                return (best, true);
            }
            let scale = |&log: &f64| match combine {
                _ if log == f64::INFINITY || known.is_some_and(|known| log > known) => {
                    f64::INFINITY
                }
                Combine::Sum => Cost::from_ln(log).relative_to(known.unwrap_or(0.0)),
                Combine::Max => log,
            };
            let own: Vec<Vec<_>> =
                logs.iter().map(|logs| logs.iter().map(scale).collect()).collect();
            let Some(rest) = tabulate(&own, combine, pace) else { return (best, false) };
            let mut walk = Walk {
                exact: self,
                own: &own,
                rest: &rest,
                tally: Tally::empty(self.layout),
                bin_of: vec![0; self.layout.units()],
                bar: known.as_ref().map_or(f64::INFINITY, scale),
                best,
                steps: 0,
            };
            let nothing = if combine == Combine::Sum { 0.0 } else { f64::NEG_INFINITY };
            walk.visit(0, own[0].len() - 1, nothing, Spend::default());
            best = walk.best;
            if combine == Combine::Max || walk.bar > 1e-200 || walk.steps > MOST_STEPS {
                return (best, walk.steps <= MOST_STEPS);
            }
        }
    }
}

fn units_of(subset: usize) -> impl Iterator<Item = usize> {
    (0..(usize::BITS - subset.leading_zeros()) as usize).filter(move |unit| subset >> unit & 1 == 1)
}

fn subset_on(bin_of: &[usize], bin: usize) -> usize {
    bin_of.iter().enumerate().map(|(unit, &at)| usize::from(at == bin) << unit).sum()
}

#[inline]
fn subsets_of(set: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(set), move |&subset| (subset > 0).then(|| (subset - 1) & set))
}

#[inline]
fn join(combine: Combine, a: f64, b: f64) -> f64 {
    if combine == Combine::Sum {
        a + b
    } else if a > b {
        a
    } else {
        b
    }
}

/// Fills in the logarithm of the cost of `subset` and of all that add later units to it.
fn price_subsets<P: Pricing>(
    pricing: &P,
    layout: &Layout,
    (load, room): (&mut P::Load, &mut Room),
    subset: usize,
    logs: &mut [f64],
) {
    logs[subset] = pricing.price(load, Change::default()).ln();
    for unit in (usize::BITS - subset.leading_zeros()) as usize..layout.units() {
        let change = Change::enter(unit);
        if room.admits(layout, change) {
            let mut load = load.clone();
            pricing.apply(&mut load, change);
            room.apply(layout, change);
            price_subsets(pricing, layout, (&mut load, room), subset | 1 << unit, logs);
            room.apply(layout, change.mirrored());
        }
    }
}

/// For each bin but the last, the least cost of every subset on the bins after it.
fn tabulate(own: &[Vec<f64>], combine: Combine, pace: &Pace) -> Option<Vec<Vec<f64>>> {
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

struct Walk<'a, P> {
    exact: &'a Exact<'a, P>,
    own: &'a [Vec<f64>],
    rest: &'a [Vec<f64>],
    tally: Tally,
    bin_of: Vec<usize>,
    /// The cost to beat.
    bar: f64,
    best: Option<Vec<usize>>,
    steps: usize,
}

impl<P: Pricing> Walk<'_, P> {
    fn beats_bar(&self, cost: f64) -> bool {
        cost < self.bar && (self.bar == f64::INFINITY || cost < self.bar - 1e-12 * self.bar.abs())
    }

    /// Tries every way to put the units `left` on the bins from `bin` on.
    fn visit(&mut self, bin: usize, left: usize, cost: f64, spent: Spend) {
        let Exact { pricing, layout, migration, accept } = *self.exact;
        let Some(own) = self.own.get(bin) else {
            if accept(&self.bin_of) {
                (self.bar, self.best) = (cost, Some(self.bin_of.clone()));
            }
            self.steps += 10_000;
            return;
        };
        let combine = pricing.combine();
        let mut choices: Vec<_> = match self.rest.get(bin) {
            Some(rest) => {
                self.steps += 1 << left.count_ones();
                let bound = |subset: usize| {
                    (join(combine, join(combine, cost, own[subset]), rest[left ^ subset]), subset)
                };
                subsets_of(left).map(bound).filter(|choice| self.beats_bar(choice.0)).collect()
            }
            None => vec![(join(combine, cost, own[left]), left)],
        };
        choices.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (bound, subset) in choices {
            if !self.beats_bar(bound) || self.steps > MOST_STEPS {
                return;
            }
            self.steps += 20;
            let spent = spent + self.exact.spend(bin, subset);
            if migration.is_some_and(|migration| {
                !(spent + self.owed(migration, bin, left ^ subset)).within(migration.limit)
            }) {
                continue;
            }
            for unit in units_of(subset) {
                self.bin_of[unit] = bin;
                self.tally.apply(layout, bin, Change::enter(unit));
            }
            if units_of(subset).all(|unit| self.tally.is_even(layout, unit)) {
                self.visit(bin + 1, left ^ subset, join(combine, cost, own[subset]), spent);
            }
            units_of(subset).for_each(|unit| self.tally.apply(layout, bin, Change::leave(unit)));
        }
    }

    /// The moves that are certain, because these units' homes are among the bins already filled.
    fn owed(&self, migration: &Migration, filled: usize, left: usize) -> Spend {
        let services = units_of(left).flat_map(|unit| self.exact.layout.services(unit));
        let moved =
            services.filter(|&service| migration.home[service].is_some_and(|home| home <= filled));
        moved.fold(Spend::default(), |sum, service| {
            sum + Spend { moves: 1.0, cost: migration.move_cost[service] }
        })
    }
}
