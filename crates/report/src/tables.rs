//! The tables of a result, as text.

use stochpack_core::words::{number, percent, quantity};
use stochpack_core::{
    Backtest, BinRisk, Cell, Note, Operation, Plan, Provision, Rebalance, Sizing, Window,
};

use crate::Outcome;
use crate::figures::{amount, chance, has_only_limits, has_several_resources, per_resource};

/// A backtest's table of methods has a column for at most this many windows.
const WINDOW_COLUMNS: usize = 6;
/// What stands in a cell that has no figure.
const NONE: &str = "-";

/// Rows of text under named columns.
#[derive(Debug)]
pub struct Table {
    /// Its heading.
    pub title: String,
    /// What a reader must know about it; may be empty.
    pub text: String,
    /// Each column's name, and whether it holds figures.
    pub columns: Vec<(String, bool)>,
    /// The cells, already formatted.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A name that starts with `#` is a column of figures.
    fn new<S: AsRef<str>>(
        title: &str,
        columns: impl IntoIterator<Item = S>,
        rows: impl Iterator<Item = Vec<String>>,
    ) -> Self {
        let column = |name: S| {
            name.as_ref()
                .strip_prefix('#')
                .map_or((name.as_ref().into(), false), |name| (name.into(), true))
        };
        Self {
            title: title.into(),
            text: String::new(),
            columns: columns.into_iter().map(column).collect(),
            rows: rows.collect(),
        }
    }

    /// The table without the columns that have no figure in any row.
    fn trimmed(mut self) -> Self {
        for column in (0..self.columns.len()).rev() {
            if self.rows.iter().all(|row| row[column] == NONE) {
                self.columns.remove(column);
                self.rows.iter_mut().for_each(|row| _ = row.remove(column));
            }
        }
        self
    }
}

fn or_none<T>(figure: Option<T>, word: impl Fn(T) -> String) -> String {
    figure.map_or(NONE.into(), word)
}

/// What the command has to show besides the bins.
pub fn tables(outcome: &Outcome) -> Vec<Table> {
    let own = match outcome {
        Outcome::Plan(_) => Vec::new(),
        Outcome::Backtest(backtest) => vec![methods(backtest), ranges(backtest)],
        Outcome::Operation(operation) => vec![operators(operation)],
        Outcome::Rebalance(rebalance) => {
            vec![moves(rebalance), newcomers(rebalance), held(rebalance)]
        }
        Outcome::Sizing(sizing) => vec![single_types(sizing), savings(sizing)],
    };
    let own = own.into_iter().filter(|table| !table.rows.is_empty()).map(Table::trimmed);
    own.chain(outcome.plan().notes.iter().map(note)).collect()
}

/// Every bin's load and risk, riskiest first.
pub fn bins_table(plan: &Plan) -> Table {
    let resources = plan.placement.problem().demand().resources();
    let mut columns = vec!["bin".to_string(), "#services".into()];
    for name in resources {
        let prefix = if resources.len() > 1 { format!("{name} ") } else { String::new() };
        columns.extend([format!("#{prefix}capacity"), "#mean".into(), "#p95".into()]);
    }
    let seen = if plan.forecast.is_some() {
        ["#risk ahead", "#replay: overflow", "#probability"]
    } else {
        ["#risk ahead", "#overflow", "#probability"]
    };
    columns.extend(seen.map(String::from));
    let priced = plan.placement.problem().priced_resources();
    let row = |bin: &BinRisk| {
        let mut cells = vec![bin.bin.clone(), bin.services.to_string()];
        for (r, load) in bin.resources.iter().enumerate() {
            let number = |amount| quantity(&load.resource, amount);
            let p95 = if priced.contains(&r) { number(load.p95) } else { NONE.into() };
            cells.extend([number(load.capacity), number(load.mean), p95]);
        }
        let claimed = |figure: f64| (!has_only_limits(plan)).then_some(figure);
        cells.push(or_none(bin.forecast_probability, percent));
        cells.push(or_none(
            claimed(bin.overflow),
            if has_several_resources(plan) { percent } else { number },
        ));
        cells.push(or_none(claimed(bin.probability), percent));
        cells
    };
    let title = if has_only_limits(plan) { "Bins, fullest first" } else { "Bins, riskiest first" };
    Table::new(title, columns, plan.riskiest_first().into_iter().map(|bin| row(&plan.bins[bin])))
        .trimmed()
}

fn note(note: &Note) -> Table {
    let cell = |row: &Vec<Cell>, at: usize| match row.get(at) {
        Some(Cell::Number(amount)) => number(*amount),
        Some(Cell::Text(text)) => text.clone(),
        _ => String::new(),
    };
    let has_figures =
        |at: usize| note.rows.iter().any(|row| matches!(row.get(at), Some(Cell::Number(_))));
    Table {
        title: note.title.clone(),
        text: note.text.clone(),
        columns: note
            .columns
            .iter()
            .enumerate()
            .map(|(at, name)| (name.clone(), has_figures(at)))
            .collect(),
        rows: note
            .rows
            .iter()
            .map(|row| (0..note.columns.len()).map(|at| cell(row, at)).collect())
            .collect(),
    }
}

fn methods(backtest: &Backtest) -> Table {
    let windows =
        (1..=backtest.windows.len().min(WINDOW_COLUMNS)).map(|number| format!("#window {number}"));
    let columns =
        ["method", "#mean cost", "#avoidable"].map(String::from).into_iter().chain(windows);
    let row = |name: &str, cost: f64, avoidable: f64, costs: &[f64]| {
        let figures =
            [cost, avoidable].into_iter().chain(costs.iter().copied().take(WINDOW_COLUMNS));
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

fn ranges(backtest: &Backtest) -> Table {
    let row = |(at, window): (usize, &Window)| {
        let stated = window.forecast.as_ref()?;
        let place = if window.cost < stated.low {
            "below"
        } else if window.cost > stated.high {
            "above"
        } else {
            "inside"
        };
        let figures = [stated.low, stated.cost, stated.high, window.cost]
            .map(|cost| amount(&backtest.plan, cost));
        Some(std::iter::once((at + 1).to_string()).chain(figures).chain([place.into()]).collect())
    };
    let columns = ["#window", "#low", "#expected", "#high", "#happened", "that is"];
    Table::new(
        "What was stated for auto, and what happened",
        columns,
        backtest.windows.iter().enumerate().filter_map(row),
    )
}

/// How an operator of a replay is called.
pub(crate) fn operator_name(operator: &str) -> String {
    match operator {
        "never" => "never moving".into(),
        "reactive" => "reactive rule".into(),
        eagerness => format!("eagerness {eagerness}"),
    }
}

fn operators(operation: &Operation) -> Table {
    let rows = operation.operators.iter().map(|score| {
        let [cost, avoidable] =
            [score.cost, score.avoidable].map(|cost| amount(&operation.plan, cost));
        vec![
            operator_name(&score.operator),
            cost,
            avoidable,
            format!("{:.1}", score.moves_per_day),
            score.moves.to_string(),
            score.undone.to_string(),
        ]
    });
    let cost = if operation.plan.objective.is_probability() { "#probability" } else { "#overflow" };
    Table::new(
        "Ways of operating",
        ["operator", cost, "#avoidable", "#moves a day", "#moves", "#undone in 6 hours"],
        rows,
    )
}

fn moves(rebalance: &Rebalance) -> Table {
    // A replay of the history is not what a recurring run moves for, and limits have no cost.
    let has_gains = rebalance.every.is_none() && !has_only_limits(&rebalance.plan);
    let rows = rebalance.moves.iter().enumerate().map(|(at, step)| {
        let [gain, cost] = [step.gain, step.cost_after]
            .map(|cost| or_none(has_gains.then_some(cost), |cost| amount(&rebalance.plan, cost)));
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

fn held(rebalance: &Rebalance) -> Table {
    let rows = rebalance.held.iter().map(|held| vec![held.bin.clone(), held.reason.clone()]);
    Table::new("Bins that cannot be emptied", ["bin", "reason"], rows)
}

fn single_types(sizing: &Sizing) -> Table {
    let ours = sizing
        .price
        .map(|price| vec!["this answer".into(), sizing.bin_count.to_string(), number(price)]);
    let rows = sizing.single_types.iter().map(|single| {
        vec![
            format!("only {}", single.name),
            single.count.map_or("none does".into(), |count| count.to_string()),
            or_none(single.price, number),
        ]
    });
    Table::new(
        "Against one type alone",
        ["buying", "#bins", "#price"],
        ours.into_iter().chain(rows),
    )
}

/// The share of a rule of thumb's capacity that the answer saves: in each resource, if they differ.
fn saved(sizing: &Sizing, other: &Provision) -> String {
    let pairs = sizing.total_capacity.iter().zip(&other.total_capacity);
    let shares: Vec<_> = pairs.map(|(ours, theirs)| 1.0 - ours / theirs).collect();
    let least = percent(other.saving);
    let are_finite = shares.iter().all(|share| share.is_finite());
    if are_finite && shares.iter().any(|&share| percent(share) != least) {
        per_resource(&sizing.plan, &shares, |_, share| percent(share))
    } else {
        least
    }
}

fn savings(sizing: &Sizing) -> Table {
    let plan = &sizing.plan;
    let row = |name: String,
               bins: Option<usize>,
               capacity: &[f64],
               saved: String,
               [risk, confidence]: [Option<f64>; 2]| {
        let (bins, capacity) =
            (or_none(bins, |bins| bins.to_string()), per_resource(plan, capacity, quantity));
        vec![name, bins, capacity, saved, or_none(risk, percent), or_none(confidence, chance)]
    };
    let ours = row(
        "this answer".into(),
        Some(sizing.bin_count),
        &sizing.total_capacity,
        NONE.into(),
        [sizing.forecast_risk, sizing.confidence],
    );
    let others = sizing.alternatives.iter().chain(&sizing.further_alternatives).map(|other| {
        let basis = if other.basis == "configured" { "configured size" } else { &other.basis };
        let ahead = [other.forecast_risk, other.confidence];
        row(
            format!("each service's {basis}"),
            other.bin_count,
            &other.total_capacity,
            saved(sizing, other),
            ahead,
        )
    });
    let columns =
        ["provisioning for", "#bins", "#capacity", "#saved", "#risk ahead", "#chance it holds"];
    Table::new(
        "Against room for every service",
        columns,
        (!sizing.alternatives.is_empty()).then_some(ours).into_iter().chain(others),
    )
}
