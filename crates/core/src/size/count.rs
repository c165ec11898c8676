//! Stochastic bin packing: the fewest bins that each meet a risk.

use foldhash::HashSet;

use super::packing::{Dimension, best_classic};
use super::{Answer, Sized, Sizer};
use crate::assess::Gauge;
use crate::bound::lower_bound;
use crate::error::{Error, Result};
use crate::pace::Pace;
use crate::problem::{Bin, Problem};
use crate::rules::{Exceptions, Layout, repair};
use crate::settings::{Model, Objective};
use crate::statistics::highest;
use crate::words::percent;

/// About how many counts are tried, for sharing out the progress and the time.
const TRIES: usize = 4;

pub(super) fn fewest(sizer: &Sizer, risk: f64, survive: bool, pace: &Pace) -> Result<Answer> {
    let (problem, model) = (sizer.problem, sizer.planner.model);
    let ample = problem.bins.len() + problem.service_count() + usize::from(survive);
    ensure_each_fits(problem, model, risk)?;
    let may_fit = |count: usize| {
        let problem = with_count(problem, count);
        lower_bound(&problem, model, Objective::Worst).cost.value() <= risk
            && Layout::new(&problem, &Exceptions::default()).is_ok()
    };
    let mut lowest = first_from(1, ample, |count| Ok(may_fit(count).then_some(())))?
        .map_or(ample, |(count, ())| count);
    lowest = (lowest + usize::from(survive)).min(ample);

    let last = &problem.bins[problem.bins.len() - 1];
    let demand = &problem.demand;
    let dimension = |r| Dimension {
        mean: demand.mean(r),
        variance: Some(demand.variance(r)),
        capacity: last.usable(r),
    };
    let classic = (model == Model::Normal)
        .then(|| best_classic(&problem.resources().map(dimension).collect::<Vec<_>>(), risk));

    let (mut tries, start) = (0, lowest);
    let attempt = |count: usize| -> Result<Option<(Sized, f64)>> {
        let pace = pace.step(tries, TRIES);
        tries += 1;
        let hint = |bins: usize| {
            classic.as_ref().filter(|classic| classic.0 <= bins).map(|classic| &classic.1[..])
        };
        let measured = |sized: Sized| -> Result<(Sized, f64)> {
            let measure = |bin_of: &[usize]| sizer.risk(&sized.problem, bin_of);
            let mut reached = measure(&sized.bin_of);
            if reached <= risk && survive {
                reached = sizer.worst_after_loss(&sized, &pace, measure)?;
            }
            Ok((sized, reached))
        };
        let mut outcome = sizer.plan(with_count(problem, count), hint(count), 1.0, &pace).and_then(
            |(sized, proven)| {
                if proven && sizer.risk(&sized.problem, &sized.bin_of) > risk {
                    lowest = lowest.max(count + 1);
                }
                measured(sized)
            },
        );
        if survive && outcome.as_ref().is_ok_and(|found| found.1 > risk) {
            outcome = sizer
                .plan_with_standby(with_count(problem, count), hint(count - 1), 1.0, &pace)
                .and_then(measured)
                .or(outcome);
        }
        match outcome {
            Ok(found) => Ok(Some(found).filter(|found| found.1 <= risk)),
            // More bins do not help a service that is tied to one that is lost, or to its rivals.
            Err(error) if count >= ample || survive && is_tied(&with_count(problem, count + 2)) => {
                Err(error)
            }
            Err(_) => Ok(None),
        }
    };
    let (count, (sized, reached)) = first_from(start, ample, attempt)?.ok_or_else(|| {
        Error::NoneFound(format!(
            "no number of bins meets a risk of {} under these rules; relax them or use larger bins. A name in a pin or an allow list counts as one bin",
            percent(risk)
        ))
    })?;
    Ok(Answer {
        fewest_possible: Some(lowest.min(count)),
        risk_after_loss: Some(reached),
        ..sized.into()
    })
}

/// Whether some service can be on one bin only.
fn is_tied(problem: &Problem) -> bool {
    problem
        .rules
        .iter()
        .any(|rule| problem.bins.iter().filter(|bin| rule.permits(bin)).count() == 1)
}

/// The lowest count in a range for which `attempt` succeeds, by growing steps and then bisection.
pub(super) fn first_from<T>(
    first: usize,
    last: usize,
    mut attempt: impl FnMut(usize) -> Result<Option<T>>,
) -> Result<Option<(usize, T)>> {
    let (mut low, mut step) = (first, 0);
    let mut best = loop {
        let count = (low + step / 2).min(last);
        if let Some(found) = attempt(count)? {
            break (count, found);
        }
        if count == last {
            return Ok(None);
        }
        (low, step) = (count + 1, 2 * step + 1);
    };
    while low < best.0 {
        let count = low.midpoint(best.0);
        match attempt(count)? {
            Some(found) => best = (count, found),
            None => low = count + 1,
        }
    }
    Ok(Some(best))
}

/// The problem on the first `count` of its bins and of copies of its last.
pub(super) fn with_count(problem: &Problem, count: usize) -> Problem {
    let taken: HashSet<_> = problem.bins.iter().map(|bin| &bin.name).collect();
    let last = &problem.bins[problem.bins.len() - 1];
    let names = (1..).map(|number| format!("bin{number}")).filter(|name| !taken.contains(name));
    let bins = problem.bins.iter().cloned().chain(names.map(|name| Bin { name, ..last.clone() }));
    problem.with_bins(bins.take(count).collect())
}

/// Fails if some services cannot meet the risk or the rules however many bins there are.
fn ensure_each_fits(problem: &Problem, model: Model, risk: f64) -> Result<()> {
    let layout = Layout::unchecked(problem, &Exceptions::default(), true);
    let largest: Vec<_> = problem.resources().map(|r| highest(problem.capacities(r))).collect();
    let alone = |unit: usize| {
        let loads = Gauge::alone(problem, model, &layout.services(unit).collect::<Vec<_>>());
        (unit, crate::assess::probability(&loads, |r| largest[r]).value())
    };
    let too_risky: Vec<_> =
        (0..layout.units()).map(alone).filter(|&(_, alone)| alone > risk).collect();
    if !too_risky.is_empty() {
        let names = layout.names(too_risky.iter().flat_map(|&(unit, _)| layout.services(unit)));
        let (least, risk) =
            (percent(highest(too_risky.iter().map(|&(_, alone)| alone))), percent(risk));
        return Err(Error::Impossible(format!(
            "{names} would overflow up to {least} of the time even with a bin to itself, above the risk of {risk}; use larger bins, accept that risk, or size the others without it"
        )));
    }
    if !problem.rules.is_empty() && layout.units() <= 2000 {
        let ample = with_count(problem, problem.bins.len() + layout.units());
        repair(&Layout::new(&ample, &Exceptions::default())?, &vec![None; layout.units()])?;
    }
    Ok(())
}
