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
