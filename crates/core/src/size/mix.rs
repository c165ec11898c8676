//! The cheapest mix of bin types that meets a risk.
//!
//! Each type is tried alone. Then comes the cheapest purchase whose capacity covers the demand with
//! some slack, for ever less slack. Last, every cheaper purchase that could hold the demand is tried
//! in order of price. For a small problem that settles the question; a large one tries only a few.

use foldhash::HashMap;

use super::SingleType;
use super::count::{Counter, dealt};
use super::cover::{Counts, Need, Shop};
use super::needs::{needs, takers, zone_needs};
use super::sizer::{Answer, Goal, PROVABLE_UNITS, Purchase, Sizer};
use crate::error::{Error, Result};
use crate::index::Service;
use crate::pace::Pace;
use crate::problem::{Bin, BinType, Problem};
use crate::statistics::{ascending, highest};
use crate::words::percent;

/// At most this many types are tried alone, those that promise to be cheapest.
const SINGLE_TYPES: usize = 12;
/// How often the slack is halved or doubled.
const SLACK_TRIES: usize = 6;
/// How many cheaper purchases are tried at the end, for a small problem and for a large one.
const SMALL_TRIES: usize = 3000;
const LARGE_TRIES: usize = 12;

struct Buyer<'a> {
    sizer: &'a Sizer<'a>,
    shop: Shop<'a>,
    goal: Goal,
    needs: Vec<Need>,
    best: Option<(Counts, Answer)>,
    /// For each purchase that failed, whether that was proven.
    failed: HashMap<Counts, bool>,
    /// The last reason why the rules could not be kept.
    obstacle: Option<Error>,
}

pub(super) fn cheapest(
    sizer: &Sizer,
    types: &[BinType],
    goal: Goal,
    pace: &Pace,
) -> Result<Answer> {
    let catalogue = sizer.problem.with_bins(types.iter().map(|kind| kind.bin.clone()).collect());
    let takers = takers(sizer, &catalogue, types, goal.risk)?;
    let (services, lost) = (catalogue.service_count(), goal.failures.count);
    let shop = Shop {
        types,
        most_bins: if goal.failures.zones { services * (1 + lost) } else { services + lost },
    };
    let mut needs = needs(sizer, &catalogue, &takers, goal);
    needs.extend(zone_needs(&catalogue, types, sizer.zones)?);
    let too_few = || {
        Error::Impossible(
            "the types that can be had do not hold the demand; raise a max_count or add a type"
                .into(),
        )
    };
    let (fractional, _) = shop.fractional(&needs).ok_or_else(too_few)?;
    let mut buyer =
        Buyer { sizer, shop, goal, needs, best: None, failed: HashMap::default(), obstacle: None };

    let single_types = buyer.single_types(&takers, &pace.part(0.0, 0.5));
    let least_slack = buyer.shrink_slack(&pace.part(0.5, 0.8));
    let lower_bound =
        buyer.try_cheaper(least_slack, &pace.part(0.8, 1.0)).unwrap_or(fractional).max(fractional);
    let Some((counts, answer)) = buyer.best else {
        let text = format!(
            "no mix of these types was found that meets a risk of {}; raise a max_count or add a type",
            percent(goal.risk)
        );
        let error = if lower_bound.is_infinite() {
            Error::Impossible(text)
        } else {
            Error::NoneFound(text)
        };
        return Err(buyer.obstacle.filter(|_| lost > 0).unwrap_or(error));
    };
    let price = buyer.shop.price(&counts);
    let bought = types.iter().zip(counts).filter(|&(_, count)| count > 0);
    let counts = bought.map(|(kind, count)| (kind.bin.name.clone(), count)).collect();
    Ok(Answer {
        purchase: Some(Purchase {
            price,
            lower_bound: lower_bound.min(price),
            counts,
            single_types,
        }),
        ..answer
    })
}

impl Buyer<'_> {
    fn bins(&self, counts: &[usize]) -> Problem {
        let of_type = |(kind, &count): (&BinType, &usize)| {
            let Bin { name, labels, .. } = &kind.bin;
            let labels = [labels, std::slice::from_ref(name)].concat();
            (1..=count)
                .map(|number| Bin {
                    name: format!("{name}-{number}"),
                    labels: labels.clone(),
                    ..kind.bin.clone()
                })
                .collect::<Vec<_>>()
        };
        let kinds = self.shop.types.iter().zip(counts);
        let mut bins = dealt(kinds.clone().flat_map(of_type), self.sizer.zones);
        let kind_of_each = kinds.flat_map(|(kind, &count)| std::iter::repeat_n(kind, count));
        for (bin, kind) in bins.iter_mut().zip(kind_of_each) {
            let dealt_into = bin.zone.as_ref().filter(|_| kind.bin.zone.is_none());
            bin.labels.extend(dealt_into.map(|zone| kind.label_in(zone)));
        }
        self.sizer.problem.with_bins(bins)
    }

    fn best_price(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| self.shop.price(&best.0))
    }

    /// The multiple of the tightest need that a purchase holds.
    fn slack(&self, counts: &[usize]) -> f64 {
        self.needs.iter().map(|need| need.share_met(counts)).fold(f64::INFINITY, f64::min)
    }

    fn keep(&mut self, counts: Counts, answer: Answer) {
        if self.shop.price(&counts) < self.best_price() {
            self.best = Some((counts, answer));
        }
    }

    /// Whether a purchase meets the goal. One that does is kept if it is the cheapest so far.
    fn buy(&mut self, counts: &Counts, pace: &Pace) -> bool {
        if self.failed.contains_key(counts) || counts.iter().all(|&count| count == 0) {
            return false;
        }
        let hopeless = match self.sizer.attempt(self.bins(counts), self.goal, None, pace) {
            Ok(attempt) if attempt.meets => {
                self.keep(counts.clone(), attempt.answer);
                return true;
            }
            Ok(attempt) => attempt.hopeless,
            Err(error) => matches!(self.obstacle.insert(error), Error::Impossible(_)),
        };
        self.failed.insert(counts.clone(), hopeless);
        false
    }

    fn single_types(
        &mut self,
        takers: &[(Vec<bool>, Vec<Service>)],
        pace: &Pace,
    ) -> Vec<SingleType> {
        let types = self.shop.types;
        let fewest: Vec<_> = (0..types.len())
            .map(|kind| {
                highest(self.needs.iter().map(|need| need.amount / need.held[kind])).max(1.0)
            })
            .collect();
        let mut promising =
            ascending(types.iter().zip(&fewest).map(|(kind, count)| (kind.price * count).abs()));
        promising.truncate(SINGLE_TYPES);
        let mut alone = |(number, &kind): (usize, &usize)| {
            let only = |count: usize| {
                (0..types.len())
                    .map(|other| if other == kind { count } else { 0 })
                    .collect::<Counts>()
            };
            let counts = (fewest[kind] - 1e-6).ceil() as usize..=self.shop.most(kind);
            let is_possible = !counts.is_empty() && takers.iter().all(|(set, _)| set[kind]);
            let count = || {
                Counter::new(self.sizer, self.goal, counts, None)
                    .run(&|count| self.bins(&only(count)), &pace.step(number, promising.len()))
            };
            let answer = is_possible.then(count).and_then(Result::ok).flatten();
            let count = answer.as_ref().map(|answer| answer.fleet.problem.bins.len());
            count
                .zip(answer)
                .into_iter()
                .for_each(|(count, answer)| self.keep(only(count), answer));
            SingleType {
                name: types[kind].bin.name.clone(),
                count,
                price: count.map(|count| count as f64 * types[kind].price),
            }
        };
        let mut found: Vec<_> = promising.iter().enumerate().map(&mut alone).collect();
        found.sort_by(|a, b| {
            a.price.unwrap_or(f64::INFINITY).total_cmp(&b.price.unwrap_or(f64::INFINITY))
        });
        found
    }

    /// Buys the cheapest cover of the needs with less and less slack. Returns the most that failed.
    fn shrink_slack(&mut self, pace: &Pace) -> f64 {
        let (mut low, mut high) = (1.0, self.best.as_ref().map(|best| self.slack(&best.0)));
        let mut slack = high.unwrap_or(1.1);
        for number in (0..SLACK_TRIES).take_while(|_| self.shop.types.len() > 1) {
            let needs: Vec<_> = self
                .needs
                .iter()
                .map(|need| Need { amount: need.amount * slack, ..need.clone() })
                .collect();
            let everything =
                || (0..self.shop.types.len()).map(|kind| self.shop.most(kind)).collect();
            let (counts, is_cover) = self
                .shop
                .cheapest(&needs)
                .map_or_else(|| (everything(), false), |counts| (counts, true));
            let is_enough = self.shop.price(&counts) >= self.best_price()
                || self.buy(&counts, &pace.step(number, SLACK_TRIES));
            if is_enough || !is_cover {
                high = Some(slack)
            } else {
                low = slack
            }
            slack = high.map_or(1.0 + 3.0 * (slack - 1.0), |high| low.midpoint(high));
        }
        low
    }

    /// Tries the cheaper purchases that could hold the demand. If those were all, returns the lowest
    /// price that is not proven too low.
    fn try_cheaper(&mut self, least_slack: f64, pace: &Pace) -> Option<f64> {
        let is_small = self.sizer.problem.service_count() <= PROVABLE_UNITS + 2;
        let nothing = vec![0; self.shop.types.len()];
        let (all, is_complete) = self.shop.purchases(&nothing, &self.needs, self.best_price());
        let near_best = || {
            let base: Counts = self.best.as_ref().map_or(nothing.clone(), |best| {
                best.0.iter().map(|count| count.saturating_sub(2)).collect()
            });
            self.shop.purchases(&base, &self.needs, self.best_price()).0
        };
        let mut candidates = if is_complete { all.clone() } else { near_best() };
        if !is_small {
            // Those with the most capacity are the likeliest to do.
            candidates.retain(|counts| self.slack(counts) >= 0.98 * least_slack);
            candidates.sort_by(|a, b| self.slack(b).total_cmp(&self.slack(a)));
        }
        let (most, mut tries) = (if is_small { SMALL_TRIES } else { LARGE_TRIES }, 0);
        for counts in &candidates {
            if tries < most && self.shop.price(counts) < self.best_price() && !pace.is_over() {
                self.buy(counts, &pace.step(tries, most));
                tries += 1;
            }
        }
        let open = all.iter().find(|&counts| self.failed.get(counts) != Some(&true));
        is_complete.then(|| open.map_or(self.best_price(), |counts| self.shop.price(counts)))
    }
}
