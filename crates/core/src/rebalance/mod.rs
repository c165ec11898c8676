//! Improves a running placement with few moves, in an order that is safe to carry out.
//!
//! First come the moves that are [`forced`]. Then either [`improve`] adds those that pay, or
//! [`reach`] finds the fewest that meet a risk. [`sequence`] and [`order`] put them in order, and
//! [`explain`] gives each its reason.

mod consolidate;
mod day_ahead;
mod explain;
mod forced;
mod improve;
mod options;
mod order;
mod reach;
mod running;
mod sequence;
mod untangle;

pub use day_ahead::DayAhead;
use explain::Teller;
use forced::Reached;
pub(crate) use improve::Improver;
pub use options::{Eagerness, Held, Move, Rebalance, RebalanceOptions};
use order::{Route, Underway};
use reach::Reacher;
pub(crate) use running::{Running, situation};

use crate::assess::{Assessor, unsupported_risk};
use crate::error::Result;
use crate::forecast::Horizon;
use crate::gauge::Gauge;
use crate::index::{BinId, Service, UnitBins};
use crate::objective::Objective;
use crate::pace::Pace;
use crate::problem::{DAY, Problem, Timeline};
use crate::rules::{Breach, Force, withheld};
use crate::settings::{Method, Settings};
use crate::solve::{Optimiser, Planner};
use crate::words::duration;

/// Beside a decision for the hours ahead or for a risk, a fresh plan is only a figure to compare
/// with, and gets this share of the effort.
const ASIDE_EFFORT: f64 = 0.1;
/// At most this many broken rules get a warning.
const WARNED_BREACHES: usize = 10;
/// Making no move needs explaining if a fresh plan has less than this share of the cost.
const FAR_BETTER: f64 = 0.5;

/// The best plan that few moves can reach from `current`: each service's bin index, or `None` for
/// a newcomer, whose placing is no move.
///
/// A service with `None` that stopped reporting long ago is named in [`Rebalance::gone`], and is no
/// part of the result's problem.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, RebalanceOptions, Settings, rebalance};
///
/// let names = ["a", "b", "c"].map(String::from).to_vec();
/// let demand = Demand::summary("cpu", names, vec![6.0, 6.0, 1.0], vec![1.0, 1.0, 0.0])?;
/// let problem = Problem::new(demand, Bin::equal(2, &[10.0]))?;
/// let mut options = RebalanceOptions::default();
/// options.max_moves = Some(1);
/// let result = rebalance(&problem, &[Some(0), Some(0), Some(1)], &options, &Settings::default())?;
/// assert_eq!(result.moves[0].to, "bin2");
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn rebalance(
    problem: &Problem,
    current: &[Option<usize>],
    options: &RebalanceOptions,
    settings: &Settings,
) -> Result<Rebalance> {
    let homes = problem.homes(current)?;
    options.check(problem, settings)?;
    let (gone, alive): (Vec<Service>, Vec<_>) =
        homes.keys().partition(|&i| homes[i].is_none() && running::is_gone(problem, i));
    if gone.is_empty() || alive.is_empty() {
        return decide(problem, homes, options, settings);
    }
    let mut result = decide(
        &problem.only(&alive),
        alive.iter().map(|&i| homes[i]).collect(),
        options,
        settings,
    )?;
    let names = problem.names(gone.iter().copied());
    result.plan.warnings.push(format!(
        "not placed, since they have no bin and stopped reporting long ago: {names}"
    ));
    result.gone = gone.into_iter().map(|service| problem.demand.name(service).into()).collect();
    Ok(result)
}

fn decide(
    problem: &Problem,
    homes: crate::index::Homes,
    options: &RebalanceOptions,
    settings: &Settings,
) -> Result<Rebalance> {
    let (mut planner, pace) = (Planner::new(problem, settings)?, settings.start());
    planner.objective = if options.risk.is_some() { Objective::Worst } else { planner.objective };
    let timeline = problem.demand.timeline().filter(|_| problem.has_history());
    let every =
        timeline.zip(options.every).map(|(timeline, every)| Horizon::every(timeline, every));
    // The risk is stated for the interval, unless another horizon was asked for.
    let stating = Planner {
        horizon: every.filter(|_| settings.horizon.is_none()).or(planner.horizon),
        ..planner
    };
    planner.horizon = every.or(planner.horizon);
    let running = Running::new(
        problem,
        situation(problem, homes, &options.drain)?,
        planner,
        options.limit(),
    )?;
    let scenarios = planner.scenarios(&running.book);
    let is_aside = every.is_some() || options.risk.is_some();
    let fresh = || match problem.priced().len() {
        0 => None,
        _ => planner
            .brief(if is_aside { ASIDE_EFFORT } else { 1.0 })
            .search(&running.book, &scenarios, &pace.part(0.0, 0.5))
            .ok(),
    };
    let (assessor, fresh) = rayon::join(|| Assessor::new(&stating, &running.book), fresh);
    let reporter = Reporter {
        assessor: &assessor,
        fresh: fresh.as_ref().map(|fresh| &fresh.0),
        every: timeline.zip(every),
        pace: &pace,
    };
    let pace = &pace.part(0.5, 1.0);

    let mut result = match options.risk {
        Some(risk) => {
            let reacher =
                Reacher { running: &running, scenarios: &scenarios, options, settings, risk };
            meet_risk(&reacher, &reporter, pace)?
        }
        None => {
            let improver = match every {
                Some(_) => Improver::for_hours(&running, &scenarios, options),
                None => Improver::for_days(&running, &scenarios, options, fresh.as_ref()),
            };
            make_moves_that_pay(&running, &improver, &reporter, pace)?
        }
    };
    (result.every, result.risk) = (options.every.map(|every| every.as_secs_f64()), options.risk);
    Ok(result)
}

fn meet_risk(reacher: &Reacher, reporter: &Reporter, pace: &Pace) -> Result<Rebalance> {
    let (met, risk) = (reacher.met(pace)?, reacher.risk);
    let mut result =
        reporter.report(&met.running, &*reacher.optimiser(), met.found.reached.clone())?;
    if reacher.options.consolidate {
        name_emptied(&mut result, &met.running);
        let ahead = result.day_ahead.as_ref().zip(reporter.every);
        result.needed_again = ahead
            .and_then(|(day, (_, every))| day.first_above(risk, every.slots))
            .filter(|_| !met.found.emptied.is_empty());
    }
    let problem = reacher.running.problem;
    let timeline = problem.demand.timeline().filter(|_| problem.has_history());
    result.plan.warnings.extend(timeline.and_then(|timeline| unsupported_risk(timeline, risk)));
    result.plan.warnings.extend(met.warning);
    Ok(Rebalance {
        margin: met.margin.map(|margin| margin.0),
        survival: met.survival,
        held: met.held,
        ..result
    })
}

fn make_moves_that_pay(
    running: &Running,
    improver: &Improver,
    reporter: &Reporter,
    pace: &Pace,
) -> Result<Rebalance> {
    let forced = running.forced(&*improver.optimiser, running.planner.patience(pace))?;
    let best = improver.best(running, forced, pace);
    let mut result = reporter.report(running, &*improver.optimiser, best)?;
    let has_gain_left = result.plan.cost - result.fresh_cost > improver.least_gain
        && result.fresh_cost < FAR_BETTER * result.plan.cost;
    if result.moves.is_empty() {
        result.plan.warnings.extend(match reporter.every {
            Some(_) => explain::left_at_risk(running, &result.plan.bins),
            None => has_gain_left.then(|| explain::standstill(running)),
        });
    }
    Ok(Rebalance { least_gain: Some(improver.least_gain), ..result })
}

fn name_emptied(result: &mut Rebalance, running: &Running) {
    let is_emptied = |&bin: &BinId| result.plan.bins[bin.number()].services == 0;
    let emptied = running.problem.bins.keys().filter(is_emptied);
    result.emptied = Some(emptied.map(|bin| running.problem.bins[bin].name.clone()).collect());
}

/// Turns a decision into a result.
struct Reporter<'a> {
    assessor: &'a Assessor<'a>,
    fresh: Option<&'a UnitBins>,
    every: Option<(Timeline, Horizon)>,
    pace: &'a Pace,
}

impl Reporter<'_> {
    fn report(
        &self,
        running: &Running,
        optimiser: &dyn Optimiser,
        reached: Reached,
    ) -> Result<Rebalance> {
        let (problem, planner) = (running.problem, &running.planner);
        let (route, forced) = sequence::sequence(running, optimiser, reached, self.pace);
        recheck(running, &route)?;
        let before = running.before(&route.target);
        let day_ahead = self.every.map(|(timeline, _)| {
            DayAhead::new(problem, timeline, before.clone(), route.target.clone())
        });
        let mut plan =
            self.assessor.plan(&route.target, Some(Method::Auto), Some(self.pace.stopped()));
        let gauge = Gauge::new(problem, planner.model, &before);
        let (current_forecast, current_bins) = match route.steps[..] {
            [] => (plan.forecast.clone(), plan.bins.clone()),
            _ => self.assessor.bins_with_forecast(&gauge, &before),
        };
        let (breaches, current_cost) =
            (running.book.breaches(running.homes()), gauge.cost(planner.objective).value());
        let teller = Teller {
            running,
            route: &route,
            forced: forced.into_iter().collect(),
            breaches: &breaches,
            day_ahead: day_ahead.as_ref(),
        };
        let (moves, needed_moves) = (teller.moves(gauge), teller.needed_moves());

        plan.warnings.extend(stranded_warning(running));
        plan.warnings.extend(breach_warnings(running, &breaches));
        if !running.situation.drained.is_empty() {
            plan.warnings.extend(explain::strain(&current_bins, &plan.bins));
        }
        plan.warnings.extend(self.every.and_then(|(timeline, _)| fallback_warning(timeline)));
        let newcomers =
            running.homes().keys().filter(|&service| running.homes()[service].is_none());
        Ok(Rebalance {
            fresh_cost: self.fresh.map_or(plan.cost, |fresh| {
                planner.cost(&running.book, fresh).value().min(plan.cost)
            }),
            plan,
            moves,
            newcomers: newcomers.map(|service| problem.demand.name(service).into()).collect(),
            gone: Vec::new(),
            current_cost,
            current_forecast,
            current_bins,
            least_gain: None,
            every: None,
            risk: None,
            margin: None,
            emptied: None,
            held: Vec::new(),
            needed_again: None,
            survival: None,
            day_ahead,
            needed_moves,
        })
    }
}

/// Checks the plan, the limit and every step from scratch.
fn recheck(running: &Running, route: &Route) -> Result<()> {
    running.book.recheck(&route.target)?;
    let mut underway = Underway::new(running, running.homes().iter().copied());
    for step in &route.steps {
        if underway.bin_of(step.service) != Some(step.from)
            || !underway.can_step(step.service, step.to)
        {
            return Err(withheld(&format!(
                "the move of '{}' breaks a rule on the way",
                running.problem.demand.name(step.service)
            )));
        }
        underway.set(step.service, step.to);
    }
    let arrives = |service| underway.bin_of(service).is_none_or(|bin| bin == route.target[service]);
    if !route.target.keys().all(arrives) || !route.spent.within(running.limit) {
        return Err(withheld("the moves do not reach it within the limit"));
    }
    Ok(())
}

fn breach_warnings(running: &Running, breaches: &[Breach]) -> Vec<String> {
    let warning = |breach: &Breach| {
        let mut stranded = running.situation.stranded.iter();
        let extent = match stranded.find(|(service, _)| breach.services.contains(service)) {
            Some(&(service, _)) => format!(
                " only as far as they can while '{}' stays",
                running.problem.demand.name(service)
            ),
            None => String::new(),
        };
        format!(
            "the current placement breaks a rule, which the moves repair{extent}: {}",
            breach.text
        )
    };
    let broken = breaches.iter().filter(|breach| breach.force == Force::Rule);
    broken.take(WARNED_BREACHES).map(warning).collect()
}

fn stranded_warning(running: &Running) -> Option<String> {
    let stranded =
        running.problem.names(running.situation.stranded.iter().map(|&(service, _)| service));
    (!stranded.is_empty()).then(|| format!("left alone, since no bin is large enough: {stranded}"))
}

/// What a forecast for the hours ahead has to do without.
pub(crate) fn fallback_warning(timeline: Timeline) -> Option<String> {
    if !timeline.clock {
        return Some("the history has no clock, so the time between runs is taken to be one slot, and no daily rhythm is used; give times to plan by the hour".into());
    }
    let length = timeline.slots as f64 * timeline.step;
    (length < 2.0 * DAY).then(|| format!("a history of {} is too short to show a daily rhythm, so only recent levels are used; give two days or more", duration(length)))
}
