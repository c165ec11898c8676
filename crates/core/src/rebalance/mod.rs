//! Improves a running placement with few moves, in an order that is safe to carry out.

mod choose;
mod explain;
mod order;
mod prune;
mod untangle;

use std::sync::atomic::AtomicUsize;

use schemars::JsonSchema;
use serde::Serialize;

use crate::assess::{Assessor, Plan};
use crate::error::{Result, ensure, listed};
use crate::pace::Pace;
use crate::problem::Problem;
use crate::rules::{Exceptions, Layout, broken_rules};
use crate::search::Spend;
use crate::settings::{Method, Objective, Settings};
use crate::solve::Planner;
use choose::Chooser;

/// How much a rebalancing may move, and what it must achieve.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RebalanceOptions {
    /// The most moves, counting repairs, drains and parking.
    pub max_moves: Option<usize>,
    /// The most that the moves' `move_cost`s may add up to.
    pub move_budget: Option<f64>,
    /// Make the fewest moves after which each bin overflows with at most this probability. The
    /// objective is then `worst`.
    pub risk: Option<f64>,
    /// What a move of average cost must take off the objective. By default that is set from the data.
    pub min_gain: Option<f64>,
    /// The names of bins to empty.
    pub drain: Vec<String>,
}

/// A new plan and the way to it.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Rebalance {
    /// The plan after every move.
    #[serde(flatten)]
    pub plan: Plan,
    /// The moves, in the order in which to carry them out.
    pub moves: Vec<Move>,
    /// The services that had no bin. Start them after the moves.
    pub newcomers: Vec<String>,
    /// The cost before any move, with the newcomers where the plan puts them.
    pub current_cost: f64,
    /// The cost of a fresh plan, free to move everything.
    pub fresh_cost: f64,
    /// The bins before any move, in input order.
    pub current_bins: Vec<crate::BinRisk>,
}

/// One migration.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Move {
    /// What moves.
    pub service: String,
    /// The bin it leaves.
    pub from: String,
    /// The bin it goes to.
    pub to: String,
    /// How much the cost falls with this move. It can rise, where the move prepares another.
    pub gain: f64,
    /// The cost once this move is made.
    pub cost_after: f64,
    /// The service's move cost.
    pub move_cost: f64,
    /// Why it moves.
    pub reason: String,
}

/// The best plan that few moves can reach from `current`: each service's bin index, or `None` for
/// a newcomer, whose placing is no move.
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
    problem.ensure_placement(current)?;
    let mut planner = Planner::new(problem, settings)?;
    if let Some(risk) = options.risk {
        crate::size::ensure_risk(risk)?;
        planner.objective = Objective::Worst;
    }
    for (what, amount) in [("move budget", options.move_budget), ("least gain", options.min_gain)] {
        ensure!(
            amount.is_none_or(|amount| amount.is_finite() && amount >= 0.0),
            "the {what} must be 0 or more"
        );
    }
    let exceptions = exceptions(problem, current, &options.drain)?;
    let layout = Layout::new(problem, &exceptions)?;
    let stepwise = Layout::stepwise(problem, &exceptions);
    let move_cost = |service| layout.rule(service).and_then(|rule| rule.move_cost).unwrap_or(1.0);
    let move_cost: Vec<_> = (0..problem.service_count()).map(move_cost).collect();
    let breaches = broken_rules(problem, &exceptions, current);
    let running = Running {
        layout: &layout,
        stepwise: &stepwise,
        planner,
        home: current,
        move_cost: &move_cost,
        patience: &AtomicUsize::new(untangle::TOTAL_PATIENCE),
    };

    let pace = Pace::new(settings);
    let open = problem.bins.iter().zip(&layout.open).filter(|(_, open)| **open);
    let usable = problem.with_bins(open.map(|(bin, _)| bin.clone()).collect());
    let assessor = Assessor::new(&usable, planner.model, planner.objective).within(problem);
    let fresh = planner.search(&layout, &pace.part(0.0, 0.4))?;
    let chooser = Chooser::new(running, &exceptions, &fresh, options.min_gain);
    let limit = Spend {
        moves: options.max_moves.map_or(f64::INFINITY, |moves| moves as f64),
        cost: options.move_budget.unwrap_or(f64::INFINITY),
    };
    let route = match options.risk {
        Some(risk) => chooser.reach(risk, assessor.bound.cost, limit, &pace.part(0.4, 1.0))?,
        None => chooser.best(limit, &pace.part(0.4, 1.0))?,
    };

    let account = explain::account(&running, &route, &breaches);
    let mut plan = assessor.plan(route.target, Some(Method::Auto), Some(pace.stopped()));
    let names = problem.demand.services();
    if !exceptions.stranded.is_empty() {
        let stranded = listed(exceptions.stranded.iter().map(|&(service, _)| &names[service]));
        plan.warnings.push(format!("left alone, since no bin is large enough: {stranded}"));
    }
    plan.warnings.extend(breaches.iter().take(10).map(|breach| {
        format!("the current placement breaks a rule, which the moves repair: {}", breach.text)
    }));
    let fresh_cost = planner.cost(&layout, &fresh.bin_of).value().min(plan.cost);
    if !options.drain.is_empty() {
        plan.warnings.extend(explain::strain(&account.bins_before, &plan.bins));
    }
    if account.moves.is_empty() && options.risk.is_none() && fresh_cost < 0.5 * plan.cost {
        plan.warnings.push(explain::standstill(&running, limit != Spend::UNLIMITED));
    }
    Ok(Rebalance {
        plan,
        moves: account.moves,
        newcomers: names
            .iter()
            .zip(current)
            .filter(|(_, bin)| bin.is_none())
            .map(|(name, _)| name.clone())
            .collect(),
        current_cost: account.cost_before,
        fresh_cost,
        current_bins: account.bins_before,
    })
}

/// A running cluster: its rules, where its services are, and what moving each costs.
#[derive(Clone, Copy)]
struct Running<'a> {
    layout: &'a Layout<'a>,
    stepwise: &'a Layout<'a>,
    planner: Planner,
    home: &'a [Option<usize>],
    move_cost: &'a [f64],
    /// How many more placements may be looked at to order blocked moves.
    patience: &'a AtomicUsize,
}

impl Running<'_> {
    /// Each service's bin before any move, with newcomers already on their `target`.
    fn before(&self, target: &[usize]) -> Vec<usize> {
        self.home.iter().zip(target).map(|(home, &target)| home.unwrap_or(target)).collect()
    }
}

/// The drained bins, and the services that no bin holds, which stay unless a rule says otherwise.
fn exceptions(
    problem: &Problem,
    current: &[Option<usize>],
    drain: &[String],
) -> Result<Exceptions> {
    let mut drained = Vec::new();
    for name in drain {
        let bin = problem.bins.iter().position(|bin| bin.name == *name);
        ensure!(
            bin.is_some(),
            "there is no bin '{name}' to drain; choose from {}",
            listed(problem.bins.iter().map(|bin| &bin.name))
        );
        drained.extend(bin);
    }
    let mut oversized = problem.oversized();
    for r in problem.resources().filter(|&r| problem.hard[r]) {
        let largest = crate::statistics::highest(problem.capacities(r))
            * (1.0 + crate::model::SAMPLE_ROUNDING);
        oversized.extend(
            (0..current.len())
                .filter(|&service| crate::assess::Load::peak(problem, r, &[service]) > largest),
        );
    }
    oversized.sort_unstable();
    oversized.dedup();
    let mut exceptions = Exceptions { drained, stranded: Vec::new() };
    for service in oversized {
        let Some(bin) = current[service].filter(|bin| !exceptions.drained.contains(bin)) else {
            continue;
        };
        exceptions.stranded.push((service, bin));
    }
    // Where a rule forces such a service to move after all, the rule wins.
    if !exceptions.stranded.is_empty() {
        let placeable = Layout::new(problem, &exceptions)
            .and_then(|layout| crate::rules::repair(&layout, &layout.by_unit(current)));
        if placeable.is_err() {
            exceptions.stranded.clear();
        }
    }
    Ok(exceptions)
}
