//! The HTML report. The template escapes every text, and the script only ever sets text nodes.

use askama::Template;
use stochpack_core::words::{number, percent};
use stochpack_core::{Backtest, BinRisk, Rebalance, ResourceRisk, Sizing};

use crate::Outcome;
use crate::chart::{Axis, COLOURS, Chart};
use crate::detail::{Detail, MOST_BINS};
use crate::summary::{Table, Verdict, amount, is_share, measure, tables, verdict};

const MOST_ROWS: usize = 2000;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    title: &'static str,
    verdict: Verdict,
    warnings: &'a [String],
    chart: Option<String>,
    methods: Vec<MethodBar<'a>>,
    tables: Vec<Table>,
    most_rows: usize,
    bins_note: &'static str,
    bins: Vec<BinRow<'a>>,
    hidden_bins: usize,
    /// Where capacity stands on every bar, in percent of its length.
    capacity_at: f64,
    has_peaks: bool,
    detail: Detail<'a>,
}

struct MethodBar<'a> {
    name: &'a str,
    cost: String,
    /// The floor and the cost above it, in percent of the worst cost.
    floor: f64,
    avoidable: f64,
}

struct BinRow<'a> {
    name: &'a str,
    services: usize,
    probability: String,
    bars: Vec<Bar>,
}

/// One load's range. Places are in percent of the bar's length.
struct Bar {
    label: String,
    text: String,
    before: bool,
    overflows: bool,
    p5: f64,
    mean: f64,
    p95: f64,
    peak: f64,
}

pub(crate) fn page(outcome: &Outcome) -> String {
    let plan = outcome.plan();
    let mut shown = plan.riskiest_first();
    shown.truncate(MOST_BINS);
    let before = if let Outcome::Rebalance(rebalance) = outcome
        && !rebalance.moves.is_empty()
    {
        &rebalance.current_bins[..]
    } else {
        &[]
    };
    let loads = plan.bins.iter().chain(before).flat_map(|bin| &bin.resources);
    let reach = loads
        .filter(|load| load.capacity > 0.0)
        .map(|load| load.peak.unwrap_or(load.p95) / load.capacity)
        .fold(1.1, f64::max)
        .min(2.0);
    let (title, chart, methods) = match outcome {
        Outcome::Plan(plan) => {
            (if plan.method.is_some() { "Placement" } else { "Evaluation" }, None, Vec::new())
        }
        Outcome::Backtest(backtest) => ("Backtest", None, method_bars(backtest)),
        Outcome::Rebalance(rebalance) => ("Rebalancing", gain_chart(rebalance), Vec::new()),
        Outcome::Sizing(sizing) => ("Sizing", Some(risk_chart(sizing)), Vec::new()),
    };
    let page = Page {
        title,
        verdict: verdict(outcome),
        warnings: &plan.warnings,
        chart: chart.map(|chart| chart.inline()),
        methods,
        tables: tables(outcome),
        most_rows: MOST_ROWS,
        bins_note: if matches!(outcome, Outcome::Backtest(_)) {
            "This is auto's plan, replayed on the last window. "
        } else {
            ""
        },
        bins: shown.iter().map(|&bin| bin_row(&plan.bins[bin], before.get(bin), reach)).collect(),
        hidden_bins: plan.bins.len() - shown.len(),
        capacity_at: 100.0 / reach,
        has_peaks: plan.bins[0].resources[0].peak.is_some(),
        detail: Detail::new(plan, &shown),
    };
    page.to_string()
}

fn bin_row<'a>(bin: &'a BinRisk, before: Option<&BinRisk>, reach: f64) -> BinRow<'a> {
    let bar = |load: &ResourceRisk, when: &str| {
        let at = |amount: f64| {
            if amount > 0.0 { (100.0 * amount / load.capacity / reach).min(100.0) } else { 0.0 }
        };
        let resource = if bin.resources.len() > 1 { &load.resource } else { "" };
        let peak = load.peak.map(|peak| format!(", peak {}", number(peak))).unwrap_or_default();
        Bar {
            label: format!("{resource} {when}").trim().into(),
            text: format!(
                "capacity {}, mean {}, p95 {}{peak}",
                number(load.capacity),
                number(load.mean),
                number(load.p95)
            ),
            before: when == "before",
            overflows: load.peak.unwrap_or(load.p95) > load.capacity * (1.0 + 1e-7),
            p5: at(load.p5),
            mean: at(load.mean),
            p95: at(load.p95),
            peak: at(load.peak.unwrap_or(load.p95)),
        }
    };
    let bars = bin.resources.iter().enumerate().flat_map(|(r, load)| match before {
        Some(before) => vec![bar(&before.resources[r], "before"), bar(load, "after")],
        None => vec![bar(load, "")],
    });
    let was = before
        .filter(|before| before.probability != bin.probability)
        .map(|before| format!("{} → ", percent(before.probability)))
        .unwrap_or_default();
    BinRow {
        name: &bin.bin,
        services: bin.services,
        probability: was + &percent(bin.probability),
        bars: bars.collect(),
    }
}

fn method_bars(backtest: &Backtest) -> Vec<MethodBar<'_>> {
    let worst = backtest.methods.iter().map(|score| score.cost).fold(1e-300, f64::max);
    let bars = backtest.methods.iter().map(|score| MethodBar {
        name: &score.method,
        cost: amount(&backtest.plan, score.cost),
        floor: 100.0 * (score.cost - score.avoidable) / worst,
        avoidable: 100.0 * score.avoidable / worst,
    });
    bars.collect()
}

fn gain_chart(rebalance: &Rebalance) -> Option<Chart> {
    let plan = &rebalance.plan;
    let costs = std::iter::once(rebalance.current_cost)
        .chain(rebalance.moves.iter().map(|step| step.cost_after));
    let points: Vec<_> = costs.enumerate().map(|(moves, cost)| (moves as f64, cost)).collect();
    let last = Some(rebalance.moves.len() as f64).filter(|&moves| moves > 0.0)?;
    let y = Axis::over(
        measure(plan.objective),
        points.iter().map(|point| point.1).chain([0.0, rebalance.fresh_cost]),
    );
    let mut chart = Chart::new(
        "What each further move buys",
        Axis::over("moves made", [0.0, last]).of_counts(),
        y.of_shares(is_share(plan)),
    );
    chart.line("after each move", COLOURS[0], false, &points);
    chart.dots(COLOURS[0], 5.0, if points.len() <= 60 { &points } else { &[] });
    chart.line(
        "a fresh plan",
        COLOURS[1],
        true,
        &[(0.0, rebalance.fresh_cost), (last, rebalance.fresh_cost)],
    );
    Some(chart)
}

fn risk_chart(sizing: &Sizing) -> Chart {
    let points: Vec<_> = sizing.curve.iter().map(|point| (point.scale, point.risk)).collect();
    let target = sizing.risk.filter(|&risk| risk > 0.0);
    let x = Axis::over("capacity, as a share of the answer", points.iter().map(|point| point.0))
        .of_shares(true);
    let floor = target.map_or(1e-4, |risk| risk / 100.0);
    let y = Axis::powers(
        "overflow probability of the worst bin",
        points.iter().map(|point| point.1.max(floor)).chain(target),
        floor,
    );
    let mut chart = Chart::new("Risk against capacity", x, y.of_shares(true));
    chart.line("this plan", COLOURS[0], false, &points);
    if let Some(risk) = target {
        chart.line("target", COLOURS[1], true, &[(0.0, risk), (f64::MAX, risk)]);
    }
    chart.dots(
        COLOURS[0],
        8.0,
        &points.into_iter().filter(|point| point.0 == 1.0).collect::<Vec<_>>(),
    );
    chart
}
