//! Counts of bins that no plan can do with fewer than.

use super::count::with_count;
use super::sizer::Sizer;
use crate::bound::lower_bound;
use crate::change::Change;
use crate::gauge::exceeded_by;
use crate::index::{Service, Unit};
use crate::objective::Objective;
use crate::problem::{Blend, Problem};
use crate::rules::{BinRules, Rulebook};
use crate::settings::Model;
use crate::statistics::{ascending, highest};

/// Services are counted of which at most so many fit on a bin, for each number up to this.
const MOST_SHARING: usize = 4;
/// Among this many of the largest units, a set is looked for of which no two can share a bin.
const RIVALS: usize = 48;

/// The best of the bounds, and at most `ample`.
pub(super) fn fewest_possible(sizer: &Sizer, risk: f64, ample: usize) -> usize {
    let problem = sizer.problem;
    let crowds = problem.resources().flat_map(|r| {
        (1..=MOST_SHARING).map(move |sharing| crowd(sizer, r, sharing, risk).div_ceil(sharing))
    });
    let known = crowds.chain([1, rivals(sizer, risk)]).max().unwrap_or(1);
    let may_fit = |count: usize| {
        let problem = with_count(problem, count, sizer.zones);
        lower_bound(&problem, sizer.planner.model, Objective::Worst).cost.value() <= risk
            && Rulebook::plain(&problem).is_ok()
    };
    first_where(known.min(ample), ample, may_fit)
}

/// The lowest count in a range from which `holds` is true, by growing steps and then bisection;
/// `last` if there is none before it.
pub(super) fn first_where(
    first: usize,
    last: usize,
    mut holds: impl FnMut(usize) -> bool,
) -> usize {
    let (mut low, mut high, mut step) = (first, last, 0);
    while low < high {
        let count = (low + step / 2).min(low.midpoint(high));
        if holds(count) { high = count } else { (low, step) = (count + 1, 2 * step + 1) }
    }
    low
}

/// How many services are so large that no bin holds more than `sharing` of them.
///
/// One more would each be above their share of the bin. In a history, each is so in all but a few
/// slots, and so all are at once in more slots than the risk allows.
fn crowd(sizer: &Sizer, resource: usize, sharing: usize, risk: f64) -> usize {
    let (problem, demand) = (sizer.problem, &sizer.problem.demand);
    let (together, is_priced) =
        (sharing as f64 + 1.0, problem.priced_resources().contains(&resource));
    let share = crate::rounding::ceiling(highest(problem.capacities(resource))) / together;
    let is_large = |&service: &Service| {
        let (mean, deviation) =
            (demand.means(resource)[service], demand.variances(resource)[service].sqrt());
        match sizer.planner.model {
            _ if !is_priced || deviation == 0.0 => mean > share,
            Model::Normal => {
                mean + crate::gauss::margin_for(risk) * deviation / together.sqrt() > share
            }
            // A level that is exceeded half the time is within one deviation of the mean.
            Model::History if mean + deviation <= share => false,
            Model::History => {
                let mut negated: Vec<_> =
                    demand.series(resource, service).iter().map(|&x| -f64::from(x)).collect();
                -exceeded_by(&mut negated, (1.0 - risk) / together * (1.0 - 1e-6)) > share
            }
        }
    };
    demand.each_service().filter(is_large).count()
}

/// The size of a set of units of which no two can share a bin, by the risk or by the rules.
fn rivals(sizer: &Sizer, risk: f64) -> usize {
    let problem: &Problem = sizer.problem;
    let book = sizer.book_with_risk(problem, risk);
    let sizes = book
        .units
        .sums(crate::index::Each::from_ref(&Blend::of(problem, problem.resources()).p95()));
    let twins = book.twins();
    let kinds: Vec<_> = twins.keys().filter(|&bin| twins[bin] == bin).collect();
    // Each rival, alone on each kind of bin.
    let mut rivals: Vec<Vec<BinRules>> = Vec::new();
    for unit in ascending(sizes.iter().map(|size| -size)).into_iter().take(RIVALS).map(Unit::from) {
        if !rivals.iter().flatten().any(|bin| bin.has_room(&book, Change::enter(unit))) {
            let alone = |&bin| {
                let mut rules = BinRules::empty(&book, bin);
                rules.apply(&book, Change::enter(unit));
                rules
            };
            rivals.push(kinds.iter().map(alone).collect());
        }
    }
    rivals.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::Planner;
    use crate::{Bin, Demand, Settings, Timeline};

    const SERVICES: usize = 30;
    const SLOTS: usize = 300;

    fn names() -> Vec<String> {
        (0..SERVICES).map(|i| i.to_string()).collect()
    }

    fn history(sample: impl Fn(usize, usize) -> f32) -> Demand {
        let samples = (0..SERVICES * SLOTS).map(|cell| sample(cell / SLOTS, cell % SLOTS));
        Demand::history("cpu", names(), Timeline::numbered(0.0, 1.0, SLOTS), samples.collect())
            .unwrap()
    }

    /// On bins of 30.
    fn bound(demand: Demand, risk: f64) -> usize {
        let problem = Problem::new(demand, Bin::equal(1, &[30.0])).unwrap();
        let planner = Planner::new(&problem, &Settings::default()).unwrap();
        fewest_possible(&Sizer::new(&problem, planner, &[]), risk, 2 * SERVICES)
    }

    #[test]
    fn equal_services_need_a_bin_for_each_two_once_three_do_not_fit() {
        let equal = |mean: f64, variance: f64| {
            Demand::summary("cpu", names(), vec![mean; SERVICES], vec![variance; SERVICES]).unwrap()
        };
        assert_eq!([10.0, 10.1].map(|mean| bound(equal(mean, 0.0), 0.01)), [10, 15]);
        // Three have a deviation of 3, so at 1% their means may add up to 30 − 6.98.
        assert_eq!([7.65, 7.7].map(|mean| bound(equal(mean, 3.0), 0.01)), [10, 15]);
    }

    #[test]
    fn services_that_rest_in_turn_share_a_bin_only_if_their_rests_cover_the_time() {
        let resting = |slots: usize| {
            history(|service, slot| if slot / slots == service % 3 { 0.0 } else { 10.5 })
        };
        // Three rests of 90 slots leave all three busy in 30, which a risk of 10% just allows.
        assert!(bound(resting(90), 0.1) <= 10);
        assert_eq!(bound(resting(89), 0.1), 15);
    }

    #[test]
    fn services_that_burst_together_need_a_bin_each() {
        let bursting = history(|_, slot| if slot % 20 == 0 { 16.0 } else { 1.0 });
        assert_eq!(bound(bursting, 0.01), SERVICES);
    }
}
