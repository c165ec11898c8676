//! How much capacity to book on each bin, at a price or within a budget.
//!
//! For a given placement the best booking leaves every bin, within its limits, with the same
//! overflow probability: at a price, that is the price of capacity over the price of overflow.
//! Placing and booking then take turns. The paper shows that unequal capacities beat equal ones,
//! so one start fills the largest bins to their limits and leaves the others at their least.

use super::sizer::{Answer, Fleet, Sizer};
use crate::error::{Error, Result};
use crate::gauge::{self, Gauge, Load, Reading};
use crate::index::ServiceBins;
use crate::pace::Pace;
use crate::problem::{Bin, Problem};
use crate::statistics::ascending;
use crate::words::number;

/// How often placing and booking take turns from one start, and the share of the effort for each.
const TURNS: usize = 3;
const TURN_EFFORT: f64 = 0.2;

pub(super) fn cheapest(
    sizer: &Sizer,
    capacity_price: &[f64],
    overflow_price: &[f64],
    pace: &Pace,
) -> Result<Answer> {
    let mut problem = sizer.problem.clone();
    problem.weights =
        problem.resources().map(|r| overflow_price[r] * problem.demand.total_mean(r)).collect();
    let probability = |r: usize| (capacity_price[r] / overflow_price[r]).min(1.0);
    let pooled = Gauge::alone(
        &problem,
        sizer.planner.model,
        &problem.demand.each_service().collect::<Vec<_>>(),
    );
    let pooled_need = |r: usize| {
        pooled[r].capacity_for(probability(r).min(0.5))
            + problem.bins.iter().map(|bin| bin.reserve[r]).sum::<f64>()
    };
    let totals =
        |margin: f64| problem.resources().map(|r| margin * pooled_need(r)).collect::<Vec<_>>();
    let limits = problem.bins().to_vec();
    let starts =
        [starts(&problem, &totals(1.1)), vec![unequal(&problem, &totals(1.3)), limits]].concat();
    let price = |fleet: &Fleet| {
        let gauge = Gauge::new(&fleet.problem, sizer.planner.model, &fleet.bin_of);
        let of_bin = |(reading, bin): (&Reading, &Bin)| -> f64 {
            let of = |r: usize| {
                capacity_price[r] * bin.capacity[r]
                    + overflow_price[r] * reading.loads[r].overflow(bin.usable(r)).value()
            };
            problem.resources().map(of).sum()
        };
        gauge.bins.iter().zip(&fleet.problem.bins).map(of_bin).sum::<f64>()
    };
    let fleet =
        alternate(sizer, &problem, starts, |books, r| books.at(probability(r)), price, pace)?;
    let total_price = Some(price(&fleet));
    let problem = sizer.problem.with_bins(fleet.problem.bins.raw);
    Ok(Answer { total_price, ..Fleet { problem, bin_of: fleet.bin_of }.into() })
}

pub(super) fn divide(sizer: &Sizer, budget: &[f64], pace: &Pace) -> Result<Answer> {
    let problem = sizer.problem;
    for (r, &budget) in budget.iter().enumerate() {
        let least: f64 = problem.bins.iter().map(|bin| floor(bin, r)).sum();
        if least > budget * (1.0 + 1e-12) {
            let (name, least, budget) =
                (&problem.demand.resources()[r], number(least), number(budget));
            return Err(Error::Impossible(format!(
                "the bins' least capacities add up to {least} {name}, above the budget of {budget}; raise it"
            )));
        }
    }
    let starts = starts(problem, budget);
    let overflow = |fleet: &Fleet| {
        gauge::cost(&fleet.problem, sizer.planner.model, sizer.planner.objective, &fleet.bin_of)
            .ln()
    };
    Ok(alternate(sizer, problem, starts, |books, r| books.within(budget[r]), overflow, pace)?
        .into())
}

fn floor(bin: &Bin, resource: usize) -> f64 {
    bin.min_capacity[resource].max(bin.reserve[resource])
}

/// The bins with these capacities, given by resource and then by bin.
fn booked(problem: &Problem, amounts: impl Fn(usize) -> Vec<f64>) -> Vec<Bin> {
    let amounts: Vec<_> = problem.resources().map(amounts).collect();
    let book = |(at, bin): (usize, &Bin)| Bin {
        capacity: amounts.iter().map(|amounts| amounts[at]).collect(),
        ..bin.clone()
    };
    problem.bins.iter().enumerate().map(book).collect()
}

/// Bookings from the most unequal to the proportional. Where services are few, which of them fit
/// together matters more than the paper's trend, so more steps are tried.
fn starts(problem: &Problem, totals: &[f64]) -> Vec<Vec<Bin>> {
    let steps = (200 / problem.service_count()).clamp(1, 12);
    let (first, last) = (unequal(problem, totals), proportional(problem, totals));
    let mix = |share: f64, r: usize| {
        first
            .iter()
            .zip(&last)
            .map(|(a, b)| a.capacity[r] + share * (b.capacity[r] - a.capacity[r]))
            .collect()
    };
    (0..=steps).map(|step| booked(problem, |r| mix(step as f64 / steps as f64, r))).collect()
}

/// Every bin at its least, and the rest of each total given to the largest bins in turn.
fn unequal(problem: &Problem, totals: &[f64]) -> Vec<Bin> {
    let order = ascending(problem.bins.iter().map(|bin| -bin.usable(0)));
    booked(problem, |r| {
        let mut amounts: Vec<_> = problem.bins.iter().map(|bin| floor(bin, r)).collect();
        let mut left = totals[r] - amounts.iter().sum::<f64>();
        for &bin in &order {
            let more = left.clamp(0.0, problem.bins()[bin].capacity[r] - amounts[bin]);
            amounts[bin] += more;
            left -= more;
        }
        amounts
    })
}

fn proportional(problem: &Problem, totals: &[f64]) -> Vec<Bin> {
    let limits = |r: usize| {
        (
            problem.bins.iter().map(|bin| floor(bin, r)).collect(),
            problem.bins.iter().map(|bin| bin.capacity[r]).collect(),
        )
    };
    booked(problem, |r| between(limits(r), totals[r]))
}

/// The point on the line between two bookings whose sum is nearest to `total`.
fn between((low, high): (Vec<f64>, Vec<f64>), total: f64) -> Vec<f64> {
    let [least, most] = [&low, &high].map(|amounts| amounts.iter().sum::<f64>());
    let share = if most > least { ((total - least) / (most - least)).clamp(0.0, 1.0) } else { 0.0 };
    low.iter().zip(high).map(|(low, high)| (low + share * (high - low)).min(high)).collect()
}

/// One resource's loads under a placement, with what each bin may book.
struct Books<'a> {
    /// Load, reserve, least and most.
    bins: Vec<(&'a Load, f64, f64, f64)>,
}

impl Books<'_> {
    /// Each bin's booking for an overflow probability.
    fn at(&self, probability: f64) -> Vec<f64> {
        let book = |&(load, reserve, least, most): &(&Load, f64, f64, f64)| {
            let wanted =
                if probability < 1.0 { load.capacity_for(probability) + reserve } else { 0.0 };
            wanted.max(least).min(most)
        };
        self.bins.iter().map(book).collect()
    }

    /// The bookings with one probability for all that use up a budget.
    fn within(&self, budget: f64) -> Vec<f64> {
        let (mut generous, mut tight) = (-700.0, 0.0);
        let mut bookings = (self.at(1.0), self.bins.iter().map(|bin| bin.3).collect());
        for _ in 0..60 {
            let middle = 0.5 * (generous + tight);
            let amounts = self.at(f64::exp(middle));
            if amounts.iter().sum::<f64>() <= budget {
                (tight, bookings.0) = (middle, amounts);
            } else {
                (generous, bookings.1) = (middle, amounts);
            }
        }
        between(bookings, budget)
    }
}

/// From each start, places and books in turn. Returns the result that scores lowest.
fn alternate(
    sizer: &Sizer,
    problem: &Problem,
    starts: Vec<Vec<Bin>>,
    book: impl Fn(&Books, usize) -> Vec<f64>,
    score: impl Fn(&Fleet) -> f64,
    pace: &Pace,
) -> Result<Fleet> {
    let turn = |bins: Vec<Bin>, hint: Option<&ServiceBins>, pace: &Pace| -> Result<Fleet> {
        let bin_of = sizer.plan(problem.with_bins(bins), hint, TURN_EFFORT, pace)?.0.bin_of;
        let gauge = Gauge::new(problem, sizer.planner.model, &bin_of);
        let bins = booked(problem, |r| {
            let limits = gauge.bins.iter().zip(&problem.bins).map(|(reading, bin)| {
                let hard = if problem.hard[r] {
                    problem.demand.peak(r, &reading.services) + bin.reserve[r]
                } else {
                    0.0
                };
                (&reading.loads[r], bin.reserve[r], floor(bin, r).max(hard), bin.capacity[r])
            });
            book(&Books { bins: limits.collect() }, r)
        });
        Ok(Fleet { problem: problem.with_bins(bins), bin_of })
    };
    let count = starts.len();
    let run = |(number, start): (usize, Vec<Bin>)| -> Result<(f64, Fleet)> {
        let pace = pace.step(number, count);
        let first = turn(start, None, &pace.step(0, TURNS))?;
        let mut best = (score(&first), first);
        for number in 1..TURNS {
            match turn(
                best.1.problem.bins().to_vec(),
                Some(&best.1.bin_of),
                &pace.step(number, TURNS),
            )
            .map(|next| (score(&next), next))
            {
                Ok(next) if next.0 < best.0 => best = next,
                _ => break,
            }
        }
        Ok(best)
    };
    let lower = |best: Result<(f64, Fleet)>, next: Result<(f64, Fleet)>| match (best, next) {
        (Ok(best), Ok(next)) => Ok(if next.0 < best.0 { next } else { best }),
        (best, next) => best.or(next),
    };
    let no_start = Err(Error::NoneFound("no booking keeps the rules".into()));
    Ok(starts.into_iter().enumerate().map(run).fold(no_start, lower)?.1)
}
