//! Replays a recurring rebalancing on a history, beside never moving and a reactive balancer.
//!
//! At each turn every operator sees the history up to then and nothing later. Its placement then
//! bears the next interval's demand.

mod reactive;
mod record;

use std::ops::Range;
use std::time::Duration;

use rayon::prelude::*;
pub use record::OperatorScore;
use record::{Record, Sums};
use schemars::JsonSchema;
use serde::Serialize;

use crate::assess::{Assessor, Plan};
use crate::error::{Error, Result, ensure};
use crate::forecast::Horizon;
use crate::index::{ServiceBins, all_placed};
use crate::pace::Pace;
use crate::problem::{DAY, HOUR, Problem, Timeline, WEEK};
use crate::rebalance::{
    Eagerness, Improver, RebalanceOptions, Running, fallback_warning, situation,
};
use crate::repair::{Patience, repair};
use crate::rules::{Rulebook, Situation};
use crate::settings::{Method, Settings};
use crate::solve::{Planner, Scenarios};
use crate::words::counted;

/// A service that is back on a bin within this long has had its move undone.
const SOON: f64 = 6.0 * HOUR;
/// The share of the default effort for each turn's repairs.
const REPAIR_EFFORT: f64 = 0.02;

/// What [`operate`] replays.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OperateOptions {
    /// The time between runs.
    pub every: Duration,
    /// Where the services are at the start: each one's bin index, or `None` to have it placed. By
    /// default they start from the `mean-sd` plan.
    pub current: Option<Vec<Option<usize>>>,
    /// The slots that are seen before the first run; by default half of the history, and at most a week.
    pub train: Option<usize>,
    /// The most moves in one run.
    pub max_moves: Option<usize>,
}

impl OperateOptions {
    /// Runs this far apart, with the defaults for the rest.
    pub fn new(every: Duration) -> Self {
        Self { every, current: None, train: None, max_moves: None }
    }
}

/// What each way of operating would have met.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Operation {
    /// Where normal eagerness left the services, measured on the whole history. Its `cost` is that
    /// operator's over the slots replayed.
    #[serde(flatten)]
    pub plan: Plan,
    /// The seconds between runs; with no clock, 1 slot.
    pub every: f64,
    /// The slots replayed.
    pub replayed: Timeline,
    /// The cost there of one bin that holds all the capacity.
    pub floor: f64,
    /// Never moving, the reactive balancer, and each eagerness from low to high.
    pub operators: Vec<OperatorScore>,
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Never,
    Reactive,
    Rebalance(Eagerness),
}

/// Shows, on your own history, what [`rebalance`](crate::rebalance) would have done if it had been
/// run again and again.
///
/// ```
/// use std::time::Duration;
///
/// use stochpack_core::{Bin, Demand, OperateOptions, Problem, Settings, Timeline, operate};
///
/// // On the fourth day, `a` grows until it no longer fits beside `b`.
/// let sample = |cell: usize| if cell < 120 && cell >= 80 { 8.0 } else { 4.0 };
/// let names = ["a", "b", "c"].map(String::from).to_vec();
/// let demand = Demand::history("cpu", names, Timeline::timed(0.0, 3600.0, 120), (0..360).map(sample).collect())?;
/// let mut options = OperateOptions::new(Duration::from_secs(3600));
/// options.current = Some(vec![Some(0), Some(0), Some(1)]);
/// let result = operate(&Problem::new(demand, Bin::equal(2, &[10.0]))?, &options, &Settings::default())?;
/// assert!(result.plan.cost < 0.1 * result.operators[0].cost);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn operate(
    problem: &Problem,
    options: &OperateOptions,
    settings: &Settings,
) -> Result<Operation> {
    let rebalancing = RebalanceOptions {
        every: Some(options.every),
        max_moves: options.max_moves,
        ..Default::default()
    };
    rebalancing.check(problem, settings)?;
    let no_history =
        || Error::Invalid("a backtest needs a history, but the demand is a summary".into());
    let timeline =
        problem.demand.timeline().filter(|_| problem.has_history()).ok_or_else(no_history)?;
    let every = Horizon::every(timeline, options.every);
    let first = options.train.unwrap_or((timeline.slots / 2).min(timeline.slots_in(WEEK)));
    ensure!(
        first >= 2 && first < timeline.slots,
        "a history of {} cannot hold {first} to start from (at least 2) and then some to replay on; give more history, or a shorter start",
        counted(timeline.slots, "slot")
    );
    let (planner, pace) =
        (Planner { horizon: Some(every), ..Planner::new(problem, settings)? }, settings.start());
    let mut replay = Replay::new(
        problem,
        planner,
        rebalancing,
        start(problem, &planner, options, first, &pace)?,
    );
    let turns: Vec<_> = (first..timeline.slots).step_by(every.slots).collect();
    let mut end = first;
    for (number, &now) in
        turns.iter().enumerate().take_while(|&(number, _)| number == 0 || !pace.is_over())
    {
        end = timeline.slots.min(now + every.slots);
        replay.turn(now..end, timeline.slots_in(SOON));
        pace.step(number, turns.len()).finish();
    }
    Ok(replay.result(timeline, first..end, &pace))
}

/// The placement before the first run, made from the slots before it.
fn start(
    problem: &Problem,
    planner: &Planner,
    options: &OperateOptions,
    first: usize,
    pace: &Pace,
) -> Result<ServiceBins> {
    let seen = problem.with_demand(problem.demand.window(&(0..first), &(0..first)));
    let Some(current) = &options.current else {
        let book = Rulebook::plain(&seen)?;
        return Ok(book.units.by_service(&planner.simple(
            &book,
            Method::MeanSd,
            planner.patience(pace),
        )?));
    };
    let homes = problem.homes(current)?;
    if homes.iter().all(Option::is_some) {
        return Ok(homes.into_iter().flatten().collect());
    }
    let book = Rulebook::new(&seen, &situation(&seen, homes.clone(), &[])?)?;
    let placed =
        book.units.by_service(&repair(&book, &book.units.by_unit(&homes), planner.patience(pace))?);
    Ok(homes.iter().zip(placed).map(|(home, placed)| home.unwrap_or(placed)).collect())
}

struct Replay<'a> {
    problem: &'a Problem,
    planner: Planner,
    options: RebalanceOptions,
    records: Vec<(Operator, Record)>,
    pooled: Sums,
    /// The turns at which the rules could not be met, so that some operator stood still.
    stuck: usize,
}

impl<'a> Replay<'a> {
    fn new(
        problem: &'a Problem,
        planner: Planner,
        options: RebalanceOptions,
        start: ServiceBins,
    ) -> Self {
        let operators = [Operator::Never, Operator::Reactive]
            .into_iter()
            .chain(Eagerness::ALL.iter().copied().map(Operator::Rebalance));
        let records = operators
            .map(|operator| (operator, Record::new(start.clone(), problem.bins.len())))
            .collect();
        Self { problem, planner, options, records, pooled: Sums::none(1), stuck: 0 }
    }

    fn turn(&mut self, interval: Range<usize>, soon: usize) {
        let (seen, next) = self.problem.split(&(0..interval.start), &interval);
        let scenarios = self.planner.scenarios(&Rulebook::unchecked(&seen, &Situation::default()));
        let decide = |(operator, record): &(Operator, Record)| {
            self.decide(*operator, &seen, &scenarios, &record.bin_of)
        };
        let decisions: Vec<_> = self.records.par_iter().map(decide).collect();
        self.stuck += usize::from(decisions.iter().any(Result::is_err));
        let weights = self.problem.overflow_weights();
        for ((_, record), decision) in self.records.iter_mut().zip(decisions) {
            if let Ok((target, moves)) = decision {
                record.adopt(target, moves, interval.start, soon);
            }
            record.bear(&next, &weights, self.planner.objective);
        }
        let all: Vec<_> = next.demand.each_service().collect();
        let capacity = next.resources().map(|r| next.capacities(r).iter().sum()).collect();
        self.pooled.add(&Sums::of(&next, &weights, std::iter::once((capacity, &all[..]))));
    }

    /// An operator's next placement, and how many moves lead there.
    fn decide(
        &self,
        operator: Operator,
        seen: &Problem,
        scenarios: &Scenarios,
        bin_of: &ServiceBins,
    ) -> Result<(ServiceBins, usize)> {
        if operator == Operator::Never {
            return Ok((bin_of.clone(), 0));
        }
        let (pace, limit) = (Pace::unwatched(), self.options.limit());
        let running =
            Running::new(seen, situation(seen, all_placed(bin_of), &[])?, self.planner, limit)?;
        let eagerness = if let Operator::Rebalance(eagerness) = operator {
            eagerness
        } else {
            Eagerness::Normal
        };
        let improver = Improver::for_hours(
            &running,
            scenarios,
            &RebalanceOptions { eagerness, ..self.options.clone() },
        );
        let forced = running.forced(
            &*improver.optimiser,
            Patience { effort: REPAIR_EFFORT, ..self.planner.patience(&pace) },
        )?;
        if operator != Operator::Reactive {
            let route = improver.best(&running, forced, &pace).route;
            return Ok((route.target, route.steps.len()));
        }
        let most_moves =
            (limit.moves - forced.route.spent.moves).min(2.0 * bin_of.len() as f64) as usize;
        let target = running.book.units.by_service(&reactive::react(
            &running.book,
            &forced.bin_of,
            most_moves,
        ));
        let moves = target.iter().zip(bin_of).filter(|(after, before)| after != before).count();
        Ok((target, moves))
    }

    fn result(self, timeline: Timeline, replayed: Range<usize>, pace: &Pace) -> Operation {
        let (objective, normal) = (self.planner.objective, Operator::Rebalance(Eagerness::Normal));
        let floor = self.pooled.cost(objective);
        let last = self
            .records
            .iter()
            .find(|record| record.0 == normal)
            .map(|record| record.1.bin_of.clone())
            .unwrap_or_default();
        let score = |(operator, record): (Operator, Record)| {
            record.score(operator.name(), objective, floor, timeline.slots_in(DAY))
        };
        let operators: Vec<_> = self.records.into_iter().map(score).collect();
        let cost = operators
            .iter()
            .find(|score| score.operator == normal.name())
            .map_or(0.0, |score| score.cost);
        let book = Rulebook::unchecked(
            self.problem,
            &Situation { homes: all_placed(&last).into(), ..Situation::default() },
        );
        let mut plan = Assessor::new(&self.planner, &book).plan(
            &last,
            Some(Method::Auto),
            Some(pace.stopped()),
        );
        // Bounds on one fixed placement say nothing of a moving one, and its last hours were not yet seen.
        (plan.cost, plan.log10_cost) = (cost, (cost > 0.0).then(|| cost.log10()));
        (plan.lower_bound, plan.gap, plan.broken_rules) = (None, None, Vec::new());
        plan.warnings.extend(
            fallback_warning(timeline.window(&(0..replayed.start)))
                .map(|text| format!("at the start, {text}")),
        );
        plan.warnings.extend((self.stuck > 0).then(|| {
            format!(
                "in {} the rules could not be met, and no move was made",
                counted(self.stuck, "run")
            )
        }));
        let every = self.planner.horizon.map_or(1, |every| every.slots) as f64
            * if timeline.clock { timeline.step } else { 1.0 };
        Operation { plan, every, replayed: timeline.window(&replayed), floor, operators }
    }
}

impl Operator {
    fn name(self) -> String {
        match self {
            Self::Never => "never".into(),
            Self::Reactive => "reactive".into(),
            Self::Rebalance(eagerness) => eagerness.to_string(),
        }
    }
}
