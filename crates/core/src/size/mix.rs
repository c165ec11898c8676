//! The cheapest mix of bin types that meets a risk.
//!
//! Each type is tried alone. Then comes the cheapest purchase whose capacity covers the demand with
//! some slack, for ever less slack. Last, every cheaper purchase that could hold the demand is tried
//! in order of price. For a small problem that settles the question; a large one tries only a few.

use foldhash::HashMap;

use super::SingleType;
use super::count::{Counter, dealt};
use super::cover::{Counts, Need, Shop};
use super::sizer::{Answer, Goal, PROVABLE_UNITS, Purchase, Sizer};
use crate::change::Change;
use crate::error::{Error, Result};
use crate::gauge::exceeded_by;
use crate::index::{BinId, Service, Unit};
use crate::pace::Pace;
use crate::problem::{Bin, BinType, Problem};
use crate::rules::{BinRules, describe};
use crate::settings::Model;
use crate::statistics::{ascending, highest};
use crate::words::percent;

/// At most this many types are tried alone, those that promise to be cheapest.
const SINGLE_TYPES: usize = 12;
/// How often the slack is halved or doubled.
const SLACK_TRIES: usize = 6;
/// How many cheaper purchases are tried at the end, for a small problem and for a large one.
const SMALL_TRIES: usize = 3000;
const LARGE_TRIES: usize = 12;
/// At most this many sets of types get a need of their own, for the units that only they can take.
const CONFINED_SETS: usize = 32;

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
    let needs = needs(sizer, &catalogue, &takers, goal);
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

/// The units, by which of the types can take them alone. Fails for one that none can.
fn takers(
    sizer: &Sizer,
    catalogue: &Problem,
    types: &[BinType],
    risk: f64,
) -> Result<Vec<(Vec<bool>, Vec<Service>)>> {
    // A new bin may be dealt into any zone.
    let in_every_zone =
        |bin: &Bin| Bin { labels: [&bin.labels, sizer.zones].concat(), ..bin.clone() };
    let catalogue = catalogue.with_bins(catalogue.bins.iter().map(in_every_zone).collect());
    let book = sizer.book_with_risk(&catalogue, risk);
    let empty: Vec<_> = BinId::all(types.len()).map(|bin| BinRules::empty(&book, bin)).collect();
    let takes = |unit: Unit| {
        empty
            .iter()
            .zip(types)
            .map(|(bin, kind)| kind.max_count != Some(0) && bin.admits(&book, Change::enter(unit)))
            .collect()
    };
    let mut sets: std::collections::BTreeMap<Vec<bool>, Vec<Unit>> = Default::default();
    book.units.all().for_each(|unit| sets.entry(takes(unit)).or_default().push(unit));
    if let Some(units) = sets.get(&vec![false; types.len()]) {
        let text = describe(&book, units).replace("add a bin", "add a larger type");
        return Err(Error::Impossible(format!("no type can take, even alone, {text}")));
    }
    let services = |units: Vec<Unit>| {
        units.into_iter().flat_map(|unit| book.units.services(unit)).copied().collect()
    };
    Ok(sets.into_iter().map(|(set, units)| (set, services(units))).collect())
}

/// What any purchase must hold: all the services, and on each set of types those confined to it.
fn needs(
    sizer: &Sizer,
    catalogue: &Problem,
    takers: &[(Vec<bool>, Vec<Service>)],
    goal: Goal,
) -> Vec<Need> {
    let every_type = vec![true; catalogue.bins.len()];
    let confined =
        takers.iter().map(|(set, _)| set).filter(|&set| *set != every_type).take(CONFINED_SETS);
    let mut needs = Vec::new();
    for set in std::iter::once(&every_type).chain(confined) {
        let is_within =
            |other: &[bool]| other.iter().zip(set).all(|(&takes, &counts)| counts || !takes);
        let services: Vec<_> = takers
            .iter()
            .filter(|(other, _)| is_within(other))
            .flat_map(|(_, services)| services)
            .copied()
            .collect();
        let mut need = |amount: f64, of: &dyn Fn(&Bin) -> f64| {
            let held: Vec<_> = catalogue
                .bins
                .iter()
                .zip(set)
                .map(|(bin, &counts)| if counts { of(bin) } else { 0.0 })
                .collect();
            let smallest =
                held.iter().copied().filter(|&held| held > 0.0).reduce(f64::min).unwrap_or(0.0);
            if amount > 0.0 {
                needs.push(Need { amount: amount + goal.failures.count as f64 * smallest, held });
            }
        };
        catalogue.resources().for_each(|r| {
            need(least_capacity(sizer, r, &services, goal.risk), &|bin| bin.usable(r))
        });
        need(services.len() as f64, &|bin| {
            bin.max_services.map_or(services.len(), |most| most.min(services.len())) as f64
        });
    }
    needs
}

/// No bins with less of a resource between them hold these services at this risk.
fn least_capacity(sizer: &Sizer, resource: usize, services: &[Service], risk: f64) -> f64 {
    let (problem, demand) = (sizer.problem, &sizer.problem.demand);
    let sum =
        |amounts: &[f64]| services.iter().map(|service| amounts[service.number()]).sum::<f64>();
    let for_the_risk = match sizer.planner.model {
        _ if !problem.priced_resources().contains(&resource) => 0.0,
        Model::Normal => {
            sum(demand.mean(resource))
                + crate::gauss::margin_for(risk).min(1e3) * sum(demand.variance(resource)).sqrt()
        }
        // Each bin is at least as large as its mean load with its highest slots left out. That is at
        // least the sum of the same for its services.
        Model::History => {
            let trimmed = |&service: &Service| {
                let mut series = demand.load(resource, [service]);
                exceeded_by(&mut series, risk);
                crate::statistics::mean(
                    &series[..series.len() - crate::gauge::allowed_slots(series.len(), risk)],
                )
            };
            services.iter().map(trimmed).sum()
        }
    };
    let for_the_limit = if problem.hard[resource] { demand.peak(resource, services) } else { 0.0 };
    for_the_risk.max(for_the_limit) * (1.0 - 2.0 * crate::rounding::SAMPLE_ROUNDING)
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
        self.sizer.problem.with_bins(dealt(
            self.shop.types.iter().zip(counts).flat_map(of_type),
            self.sizer.zones,
        ))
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
