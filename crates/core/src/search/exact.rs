//! Small problems, solved exactly.
//!
//! Every subset of the units is priced on every bin. A table over subsets then gives the least
//! cost of placing any subset on the bins from `j` on, in O(bins × 3^units). That is the optimum
//! unless something reaches across bins (`spread`, a move limit, preferences); so a depth-first
//! search, with the table as its bound, picks the subsets and checks those.

mod table;

use rayon::prelude::*;
use table::{Prices, join, subset_on, subsets_of, tabulate, units_of};

use super::Terms;
use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::index::{BinId, By, UnitBins, filled};
use crate::migration::{Migration, Spend};
use crate::model::Pricing;
use crate::pace::Pace;
use crate::rules::ClusterRules;

/// The largest problem that is tried: each limit takes about a fifth of a second.
const MOST_TABLE_STEPS: f64 = 1.8e8;
const MOST_PRICING_WORK: f64 = 2e8;
const MOST_BINS: usize = 256;
/// How many subsets the depth-first search may look at, and what a choice and a whole placement
/// count as.
const MOST_STEPS: usize = 200_000_000;
const CHOICE_STEPS: usize = 20;
const PLACEMENT_STEPS: usize = 10_000;

pub(crate) struct Exact<'a, P> {
    pub pricing: &'a P,
    pub terms: Terms<'a>,
    /// A last test that a better placement must pass.
    pub accept: &'a dyn Fn(&UnitBins) -> bool,
}

/// The best placement of the units that was found, and whether it is proven best. No placement
/// with a proof means that there is none.
pub(crate) type Outcome = (Option<UnitBins>, bool);

/// One question to the tables.
#[derive(Clone, Copy)]
struct Query<'a> {
    prices: &'a By<BinId, Prices>,
    migration: Option<Migration<'a>>,
    most_unmet: f64,
}

impl<P: Pricing> Exact<'_, P> {
    pub fn is_affordable(&self) -> bool {
        let book = self.terms.book;
        let (units, bins) = (book.units.count() as f64, book.bin_count() as f64);
        (bins - 2.0) * 3f64.powf(units) <= MOST_TABLE_STEPS
            && bins * 2f64.powf(units) * (self.pricing.work() + book.work()) <= MOST_PRICING_WORK
            && book.bin_count() <= MOST_BINS
    }

    /// `start`, if given, must keep the rules and the move limit. The result breaks no more
    /// preferences than it does.
    pub fn solve(&self, start: Option<UnitBins>, pace: &Pace) -> Outcome {
        let prices = self.prices();
        let most_unmet = start.as_ref().map_or(f64::INFINITY, |start| unmet(&prices, start));
        let mut query = Query { prices: &prices, migration: self.terms.migration, most_unmet };
        let (best, proven) = self.minimise(query, start, pace);
        let Some(mut best) = best else { return (None, proven) };
        if self.terms.book.has_preferences() {
            best = self.with_fewest(best, pace, query, |best| {
                let most_unmet = unmet(&prices, best) - 1e-6;
                (most_unmet > 0.0).then_some(Query { most_unmet, ..query })
            });
            query.most_unmet = unmet(&prices, &best);
        }
        if self.pricing.combine() == Combine::Max && proven {
            best = match query.migration {
                // A maximum carries no toll in the tables.
                Some(migration) => self.with_fewest(best, pace, query, |best| {
                    let moves =
                        Some(migration.total(best).moves - 1.0).filter(|&moves| moves >= 0.0)?;
                    let limit = Spend { moves, ..migration.limit };
                    Some(Query { migration: Some(Migration { limit, ..migration }), ..query })
                }),
                None => self.with_safest_others(query, best, pace),
            };
        }
        (Some(best), proven && !self.terms.book.has_preferences())
    }

    /// The prices of every subset on every bin, with the toll where costs add up.
    fn prices(&self) -> By<BinId, Prices> {
        let (pricing, Terms { book, migration, .. }) = (self.pricing, self.terms);
        let of_bin = |bin: usize| {
            let mut prices = Prices::new(pricing, book, bin.into());
            if let Some(migration) = migration.filter(|_| pricing.combine() == Combine::Sum) {
                for (subset, log) in prices.logs.iter_mut().enumerate() {
                    let toll = spend(Some(migration), bin.into(), subset).priced(migration.toll);
                    *log = Combine::Sum.of_logs(*log, toll.ln());
                }
            }
            prices
        };
        (0..book.bin_count()).into_par_iter().map(of_bin).collect::<Vec<_>>().into()
    }

    /// Asks for ever fewer moves or broken preferences, and keeps the answer that costs least with
    /// their price.
    fn with_fewest<'q>(
        &self,
        best: UnitBins,
        pace: &Pace,
        query: Query,
        fewer: impl Fn(&UnitBins) -> Option<Query<'q>>,
    ) -> UnitBins {
        let priced = |bin_of: &UnitBins| {
            let untolled = query.migration.filter(|_| self.pricing.combine() == Combine::Max);
            let toll =
                untolled.map_or(0.0, |migration| migration.total(bin_of).priced(migration.toll));
            let cost = self.pricing.worth(Cost::from_ln(self.total(query.prices, bin_of)));
            cost + toll + self.terms.preference_price * unmet(query.prices, bin_of)
        };
        let answers = std::iter::successors(Some(best.clone()), |last| {
            self.minimise(fewer(last)?, None, pace).0
        });
        answers.fold(
            best,
            |best, next| if priced(&next) <= priced(&best) * (1.0 + 1e-11) { next } else { best },
        )
    }

    /// Under a maximum, fixes the worst bin and solves the others again, and so on down.
    fn with_safest_others(&self, query: Query, mut best: UnitBins, pace: &Pace) -> UnitBins {
        let mut prices = query.prices.clone();
        let mut free: Vec<_> = prices.keys().collect();
        while free.len() > 2 {
            let log = |bin: BinId| prices[bin].logs[subset_on(&best, bin)];
            free.sort_by(|&a, &b| log(a).total_cmp(&log(b)));
            let Some(worst) = free.pop().filter(|&worst| log(worst) > f64::NEG_INFINITY) else {
                break;
            };
            prices[worst].logs.fill(f64::INFINITY);
            prices[worst].logs[subset_on(&best, worst)] = f64::NEG_INFINITY;
            best = self
                .minimise(Query { prices: &prices, ..query }, Some(best.clone()), pace)
                .0
                .unwrap_or(best);
        }
        best
    }

    /// The logarithm of a placement's cost.
    fn total(&self, prices: &By<BinId, Prices>, bin_of: &UnitBins) -> f64 {
        let each =
            prices.iter_enumerated().map(|(bin, prices)| prices.logs[subset_on(bin_of, bin)]);
        each.fold(f64::NEG_INFINITY, |total, log| self.pricing.combine().of_logs(total, log))
    }

    /// Sums are taken in units of the best cost so far, and again if they underflow in that unit.
    fn minimise(&self, query: Query, mut best: Option<UnitBins>, pace: &Pace) -> Outcome {
        let combine = self.pricing.combine();
        loop {
            let known = best.as_ref().map(|bin_of| self.total(query.prices, bin_of));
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
                query.prices.iter().map(|prices| prices.logs.iter().map(scale).collect()).collect();
            let Some(rest) = tabulate(&own, combine, pace) else { return (best, false) };
            let mut walk = Walk {
                exact: self,
                query,
                own: &own,
                rest: &rest,
                cluster: ClusterRules::empty(self.terms.book),
                bin_of: filled(self.terms.book.units.count(), BinId::default()),
                bar: known.as_ref().map_or(f64::INFINITY, scale),
                best,
                steps: 0,
            };
            let cost = if combine == Combine::Sum { 0.0 } else { f64::NEG_INFINITY };
            walk.visit(0, own[0].len() - 1, SoFar { cost, spent: Spend::default(), unmet: 0.0 });
            best = walk.best;
            if combine == Combine::Max || walk.bar > 1e-200 || walk.steps > MOST_STEPS {
                return (best, walk.steps <= MOST_STEPS);
            }
        }
    }
}

fn unmet(prices: &By<BinId, Prices>, bin_of: &UnitBins) -> f64 {
    prices
        .iter_enumerated()
        .filter_map(|(bin, prices)| prices.unmet.get(subset_on(bin_of, bin)))
        .sum()
}

fn spend(migration: Option<Migration>, bin: BinId, subset: usize) -> Spend {
    migration.map_or(Spend::default(), |migration| {
        units_of(subset).map(|unit| migration.spend(unit, bin)).sum()
    })
}

/// What the bins that are filled add up to.
#[derive(Clone, Copy)]
struct SoFar {
    cost: f64,
    spent: Spend,
    unmet: f64,
}

struct Walk<'a, P> {
    exact: &'a Exact<'a, P>,
    query: Query<'a>,
    own: &'a [Vec<f64>],
    rest: &'a [Vec<f64>],
    cluster: ClusterRules,
    bin_of: UnitBins,
    /// The cost to beat.
    bar: f64,
    best: Option<UnitBins>,
    steps: usize,
}

impl<P: Pricing> Walk<'_, P> {
    fn beats_bar(&self, cost: f64) -> bool {
        cost < self.bar && (self.bar == f64::INFINITY || cost < self.bar - 1e-12 * self.bar.abs())
    }

    /// Tries every way to put the units `left` on the bins from the `depth`th on.
    fn visit(&mut self, depth: usize, left: usize, so_far: SoFar) {
        if depth == self.own.len() {
            if (self.exact.accept)(&self.bin_of) {
                (self.bar, self.best) = (so_far.cost, Some(self.bin_of.clone()));
            }
            self.steps += PLACEMENT_STEPS;
            return;
        }
        let (book, bin) = (self.exact.terms.book, BinId::from(depth));
        for (bound, subset) in self.choices(depth, left, so_far.cost) {
            if !self.beats_bar(bound) || self.steps > MOST_STEPS {
                return;
            }
            self.steps += CHOICE_STEPS;
            let Some(next) = self.with(so_far, bin, subset, left ^ subset) else { continue };
            for unit in units_of(subset) {
                self.bin_of[unit] = bin;
                self.cluster.apply(book, bin, Change::enter(unit));
            }
            if units_of(subset).all(|unit| self.cluster.strain_around(book, unit) == 0.0) {
                self.visit(depth + 1, left ^ subset, next);
            }
            units_of(subset).for_each(|unit| self.cluster.apply(book, bin, Change::leave(unit)));
        }
    }

    /// The subsets for a bin that may lead to a better placement, each after its bound, the best first.
    fn choices(&mut self, depth: usize, left: usize, cost: f64) -> Vec<(f64, usize)> {
        let (combine, own) = (self.exact.pricing.combine(), &self.own[depth]);
        let Some(rest) = self.rest.get(depth) else {
            return vec![(join(combine, cost, own[left]), left)];
        };
        self.steps += 1 << left.count_ones();
        let bound = |subset: usize| {
            (join(combine, join(combine, cost, own[subset]), rest[left ^ subset]), subset)
        };
        let mut choices: Vec<_> =
            subsets_of(left).map(bound).filter(|choice| self.beats_bar(choice.0)).collect();
        choices.sort_by(|a, b| a.0.total_cmp(&b.0));
        choices
    }

    /// The totals with a subset on the next bin, unless they are sure to pass a limit.
    fn with(&self, so_far: SoFar, bin: BinId, subset: usize, left: usize) -> Option<SoFar> {
        let Query { prices, migration, most_unmet } = self.query;
        let next = SoFar {
            cost: join(self.exact.pricing.combine(), so_far.cost, self.own[bin.number()][subset]),
            spent: so_far.spent + spend(migration, bin, subset),
            unmet: so_far.unmet + prices[bin].unmet.get(subset).unwrap_or(&0.0),
        };
        let affordable = migration.is_none_or(|migration| {
            (next.spent + owed(&migration, bin, left)).within(migration.limit)
        });
        (affordable && next.unmet <= most_unmet + 1e-9).then_some(next)
    }
}

/// The moves that are certain, because the homes of the units `left` are among the bins already filled.
fn owed(migration: &Migration, filled: BinId, left: usize) -> Spend {
    let services = units_of(left).flat_map(|unit| migration.units.services(unit));
    let moved =
        services.filter(|&&service| migration.homes[service].is_some_and(|home| home <= filled));
    moved.map(|&service| migration.one_move(service)).sum()
}
