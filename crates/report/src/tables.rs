//! The tables of a result, as text.

use stochpack_core::words::{number, percent};
use stochpack_core::{Backtest, Plan, Rebalance, Sizing};

use crate::Outcome;
use crate::summary::{amount, per_resource};

/// Rows of text under named columns.
#[derive(Debug)]
pub struct Table {
    /// Its heading.
    pub title: &'static str,
    /// Each column's name, and whether it holds figures.
    pub columns: Vec<(String, bool)>,
    /// The cells, already formatted.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A name that starts with `#` is a column of figures.
    fn new<S: AsRef<str>>(
        title: &'static str,
        columns: impl IntoIterator<Item = S>,
        rows: impl Iterator<Item = Vec<String>>,
    ) -> Self {
        let column = |name: S| {
            name.as_ref()
                .strip_prefix('#')
                .map_or((name.as_ref().into(), false), |name| (name.into(), true))
        };
        Self { title, columns: columns.into_iter().map(column).collect(), rows: rows.collect() }
    }
}

/// What the command has to show besides the bins.
pub fn tables(outcome: &Outcome) -> Vec<Table> {
    let tables = match outcome {
        Outcome::Plan(_) => Vec::new(),
        Outcome::Backtest(backtest) => vec![methods(backtest)],
        Outcome::Rebalance(rebalance) => vec![moves(rebalance), newcomers(rebalance)],
        Outcome::Sizing(sizing) => vec![savings(sizing)],
    };
    tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
}

/// Every bin's load and risk, riskiest first.
pub fn bins_table(plan: &Plan) -> Table {
    let resources = plan.placement.problem().demand().resources();
    let mut columns = vec!["bin".to_string(), "#services".into()];
    for name in resources {
        let prefix = if resources.len() > 1 { format!("{name} ") } else { String::new() };
        columns.extend([format!("#{prefix}capacity"), "#mean".into(), "#p95".into()]);
    }
    columns.extend(["#overflow".into(), "#probability".into()]);
    let row = |index: usize| {
        let bin = &plan.bins[index];
        let mut cells = vec![bin.bin.clone(), bin.services.to_string()];
        cells.extend(
            bin.resources.iter().flat_map(|load| [load.capacity, load.mean, load.p95]).map(number),
        );
        cells.extend([
            if resources.len() > 1 { percent(bin.overflow) } else { number(bin.overflow) },
            percent(bin.probability),
        ]);
        cells
    };
    Table::new("Bins, riskiest first", columns, plan.riskiest_first().into_iter().map(row))
}

fn methods(backtest: &Backtest) -> Table {
    const WINDOWS: usize = 6;
    let windows =
        (1..=backtest.windows.len().min(WINDOWS)).map(|number| format!("#window {number}"));
    let columns =
        ["method", "#mean cost", "#avoidable"].map(String::from).into_iter().chain(windows);
    let row = |name: &str, cost: f64, avoidable: f64, costs: &[f64]| {
        let figures = [cost, avoidable].into_iter().chain(costs.iter().copied().take(WINDOWS));
        std::iter::once(name.to_string())
            .chain(figures.map(|cost| amount(&backtest.plan, cost)))
            .collect()
    };
    let floors: Vec<_> = backtest.windows.iter().map(|window| window.floor).collect();
    let rows = backtest
        .methods
        .iter()
        .map(|score| row(&score.method, score.cost, score.avoidable, &score.costs));
    Table::new(
        "Methods, best first",
        columns,
        rows.chain([row("pooled floor", backtest.floor, 0.0, &floors)]),
    )
}

fn moves(rebalance: &Rebalance) -> Table {
    let rows = rebalance.moves.iter().enumerate().map(|(at, step)| {
        let [gain, cost] = [step.gain, step.cost_after].map(|cost| amount(&rebalance.plan, cost));
        vec![
            (at + 1).to_string(),
            step.service.clone(),
            step.from.clone(),
            step.to.clone(),
            gain,
            cost,
            step.reason.clone(),
        ]
    });
    Table::new(
        "Moves, in order",
        ["#step", "service", "from", "to", "#gain", "#cost after", "reason"],
        rows,
    )
}

fn newcomers(rebalance: &Rebalance) -> Table {
    // Both lists are in the order of the services.
    let mut placed = rebalance.plan.placement.iter();
    let rows =
        rebalance.newcomers.iter().filter_map(|name| placed.find(|(service, _)| service == name));
    Table::new(
        "Newcomers",
        ["service", "bin"],
        rows.map(|(service, bin)| vec![service.into(), bin.into()]),
    )
}

fn savings(sizing: &Sizing) -> Table {
    let row = |name: String, bins: Option<usize>, capacity: &[f64], saving: String| {
        vec![
            name,
            bins.map_or("-".into(), |bins| bins.to_string()),
            per_resource(&sizing.plan, capacity),
            saving,
        ]
    };
    let ours =
        row("this answer".into(), Some(sizing.bin_count), &sizing.total_capacity, "-".into());
    let others = sizing.alternatives.iter().map(|other| {
        row(
            format!("each service's {}", other.basis),
            other.bin_count,
            &other.total_capacity,
            percent(other.saving),
        )
    });
    Table::new(
        "Against room for every service",
        ["provisioning for", "#bins", "#capacity", "#saved"],
        std::iter::once(ours).chain(others),
    )
}
