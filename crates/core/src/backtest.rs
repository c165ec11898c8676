//! Plans on earlier history and replays on later history, for every method side by side.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Serialize;

use crate::assess::{self, Assessor, Forecaster, Plan, RiskForecast};
use crate::error::{Error, Result, ensure, listed};
use crate::forecast::Horizon;
use crate::index::ServiceBins;
use crate::pace::Pace;
use crate::problem::{Problem, Timeline};
use crate::rules::Rulebook;
use crate::settings::{Method, Model, Settings};
use crate::solve::Planner;
use crate::statistics::mean;
use crate::words::counted;
use crate::{bound, gauge};

/// How a backtest divides the history. Each window plans on `train` slots and replays on the
/// `test` slots that follow; the last window ends where the history does.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BacktestOptions {
    /// The slots to plan on; by default half of the history.
    pub train: Option<usize>,
    /// The slots to replay on; by default the rest, divided among the windows.
    pub test: Option<usize>,
    /// The number of windows; by default 3, or as many as fit if `test` is given.
    pub windows: Option<usize>,
    /// A placement of your own to replay beside the methods: each service's bin index.
    pub plan: Option<Vec<Option<usize>>>,
}

/// What each method's plans cost on history that they had not seen.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Backtest {
    /// The last window's `auto` plan, replayed on that window. Its `cost`, `lower_bound` and
    /// `balanced_mean_cost` are means over all the windows, and its forecast is that window's.
    #[serde(flatten)]
    pub plan: Plan,
    /// The mean cost of one bin that holds all the capacity.
    pub floor: f64,
    /// Every method, from the best to the worst.
    pub methods: Vec<MethodScore>,
    /// The windows, in order of time.
    pub windows: Vec<Window>,
}

/// One method's record in a backtest.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MethodScore {
    /// The method's name; `given` for the user's own plan.
    pub method: String,
    /// The mean of `costs`.
    pub cost: f64,
    /// The part of that above the floor.
    pub avoidable: f64,
    /// The cost in each window.
    pub costs: Vec<f64>,
}

/// One round of planning and replaying.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Window {
    /// The slots planned on.
    pub train: Timeline,
    /// The slots replayed on.
    pub test: Timeline,
    /// The cost there of one bin that holds all the capacity.
    pub floor: f64,
    /// What was stated for `auto`'s plan from the slots planned on.
    pub forecast: Option<RiskForecast>,
    /// What that plan then cost.
    pub cost: f64,
}

impl BacktestOptions {
    fn ranges(&self, slots: usize) -> Result<Vec<(Range<usize>, Range<usize>)>> {
        let train = self.train.unwrap_or(slots / 2);
        let rest = slots.saturating_sub(train);
        let count =
            self.windows.unwrap_or(self.test.map_or(rest.min(3), |test| rest / test.max(1))).max(1);
        let test = self.test.unwrap_or(rest / count);
        ensure!(
            train >= 2
                && test >= 1
                && self.windows != Some(0)
                && count.saturating_mul(test) <= rest,
            "a history of {slots} slots cannot hold {train} to plan on (at least 2) and then {} of {test} \
             to replay on (at least 1); give more history, or shorter or fewer windows",
            counted(count, "window")
        );
        let starts = (1..=count).rev().map(|back| slots - back * test);
        Ok(starts.map(|start| (start - train..start, start..start + test)).collect())
    }
}

/// Shows, on your own history, what each method would have cost.
///
/// ```
/// use stochpack_core::{BacktestOptions, Bin, Demand, Problem, Settings, Timeline, backtest};
///
/// // Two services are busy by day and two by night.
/// let busy = |service: usize, slot: usize| if (slot / 12 + service) % 2 == 0 { 8.0 } else { 1.0 };
/// let samples = (0..4 * 144).map(|cell| busy(cell / 144, cell % 144)).collect();
/// let names = ["a", "b", "c", "d"].map(String::from).to_vec();
/// let demand = Demand::history("cpu", names, Timeline::timed(0.0, 3600.0, 144), samples)?;
/// let problem = Problem::new(demand, Bin::equal(2, &[10.0]))?;
/// let result = backtest(&problem, &BacktestOptions::default(), &Settings::default())?;
/// assert_eq!((result.plan.cost, result.plan.balanced_mean_cost), (0.0, 6.0));
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn backtest(
    problem: &Problem,
    options: &BacktestOptions,
    settings: &Settings,
) -> Result<Backtest> {
    let no_history =
        || Error::Invalid("a backtest needs a history, but the demand is a summary".into());
    let timeline =
        problem.demand.timeline().filter(|_| problem.has_history()).ok_or_else(no_history)?;
    let planner = Planner::new(problem, settings)?;
    let given = options.plan.as_deref().map(|plan| problem.complete(plan)).transpose()?;
    let (ranges, pace) = (options.ranges(timeline.slots)?, settings.start());
    let round = |(number, range): (usize, &(Range<usize>, Range<usize>))| {
        Round::play(problem, &planner, range, given.as_ref(), &pace.step(number, ranges.len()))
    };
    let rounds = ranges.iter().enumerate().map(round).collect::<Result<Vec<_>>>()?;

    let mean_of = |figure: fn(&Round) -> f64| mean(&rounds.iter().map(figure).collect::<Vec<_>>());
    let (floor, lower_bound) = (
        mean_of(|round| round.window.floor),
        mean_of(|round| round.plan.lower_bound.unwrap_or(0.0)),
    );
    let names =
        Method::ALL.iter().map(Method::to_string).chain(given.iter().map(|_| "given".into()));
    let score = |(at, method)| {
        let costs: Vec<_> = rounds.iter().map(|round| round.costs[at]).collect();
        MethodScore {
            method,
            cost: mean(&costs),
            avoidable: (mean(&costs) - floor).max(0.0),
            costs,
        }
    };
    let mut methods: Vec<_> = names.enumerate().map(score).collect();
    let cost_of = |method: Method| {
        methods
            .iter()
            .find(|score| score.method == method.to_string())
            .map_or(0.0, |score| score.cost)
    };
    let cost = cost_of(Method::Auto);
    let (mut warnings, coverage) = assess::survey(problem, planner.model);
    warnings.extend(left_out(problem, &ranges));
    let plan = Plan {
        model: planner.model,
        cost,
        log10_cost: (cost > 0.0).then(|| cost.log10()),
        lower_bound: Some(lower_bound),
        gap: Some(if cost > 0.0 { 1.0 - lower_bound / cost } else { 0.0 }),
        balanced_mean_cost: cost_of(Method::BalancedMean),
        warnings,
        coverage,
        ..rounds.last().ok_or_else(no_history)?.plan.clone()
    };
    methods.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    Ok(Backtest {
        plan,
        floor,
        methods,
        windows: rounds.into_iter().map(|round| round.window).collect(),
    })
}

/// One window's results.
struct Round {
    window: Window,
    /// Of each method, and then of the given plan.
    costs: Vec<f64>,
    /// `auto`'s, on the slots replayed on.
    plan: Plan,
}

impl Round {
    fn play(
        problem: &Problem,
        planner: &Planner,
        (train, test): &(Range<usize>, Range<usize>),
        given: Option<&ServiceBins>,
        pace: &Pace,
    ) -> Result<Self> {
        let (earlier, later) = problem.split(train, test);
        let planner =
            Planner { horizon: Some(Horizon { slots: test.len(), repeats: false }), ..*planner };
        let book = Rulebook::plain(&earlier)?;
        let solve = |&method: &Method| {
            let bin_of = book.units.by_service(&planner.solve(&book, method, pace)?.0);
            book.recheck(&bin_of).map(|()| bin_of)
        };
        let plans = Method::ALL
            .iter()
            .map(solve)
            .chain(given.cloned().map(Ok))
            .collect::<Result<Vec<_>>>()?;
        let costs: Vec<_> = plans
            .iter()
            .map(|plan| gauge::cost(&later, Model::History, planner.objective, plan).value())
            .collect();

        let replaying = Planner { model: Model::History, horizon: None, ..planner };
        let later_book = Rulebook::unchecked(&later, &Default::default());
        let mut plan = Assessor::new(&replaying, &later_book).plan(
            &plans[0],
            Some(Method::Auto),
            Some(pace.stopped()),
        );
        // A hard limit may be passed on slots that the plan had not seen. That shows as overflow.
        plan.broken_rules.clear();
        if let Some(forecaster) = Forecaster::new(&earlier, &planner) {
            let outcomes = forecaster.replay(&earlier, &plans[0]);
            plan.bins
                .iter_mut()
                .zip(&outcomes.bins)
                .for_each(|(bin, outcome)| bin.forecast_probability = Some(outcome.probability));
            plan.forecast = Some(forecaster.summarise(&earlier, &outcomes, &plans[0]));
        }
        let slots =
            |part: &Problem| part.demand.timeline().unwrap_or(Timeline::numbered(0.0, 1.0, 1));
        let floor = bound::pooled(&later, planner.objective).value();
        let window = Window {
            train: slots(&earlier),
            test: slots(&later),
            floor,
            forecast: plan.forecast.clone(),
            cost: costs[0],
        };
        Ok(Self { window, costs, plan })
    }
}

/// Names the services that some window replays as idle, since it had nothing to plan them from.
fn left_out(problem: &Problem, ranges: &[(Range<usize>, Range<usize>)]) -> Option<String> {
    let demand = &problem.demand;
    let unknown = |samples: &[f32]| {
        ranges.iter().any(|(train, _)| samples[train.clone()].iter().all(|x| x.is_nan()))
    };
    let services = (0..problem.service_count()).filter(|&service| {
        problem.resources().filter_map(|r| demand.samples(r, service)).any(unknown)
    });
    let names = listed(services.map(|service| &demand.services()[service]));
    (!names.is_empty())
        .then(|| format!("left out of each window that has no sample to plan them from: {names}"))
}
