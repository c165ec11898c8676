//! The HTML report. The template escapes every text, and the script only ever sets text nodes.

use askama::Template;
use stochpack_core::words::{percent, quantity};
use stochpack_core::{Backtest, BinRisk, ResourceRisk};

use crate::detail::{Detail, MOST_BINS};
use crate::figures::{amount, has_only_limits};
use crate::summary::{Table, Verdict, tables, verdict};
use crate::{Outcome, charts};

const MOST_ROWS: usize = 2000;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    title: &'static str,
    verdict: Verdict,
    warnings: &'a [String],
    charts: Vec<String>,
    methods: Vec<MethodBar<'a>>,
    tables: Vec<Table>,
    most_rows: usize,
    bins_note: &'static str,
    /// `None` where no risk is claimed.
    risk_heading: Option<&'static str>,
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
    let (title, charts) = match outcome {
        Outcome::Plan(plan) => {
            (if plan.method.is_some() { "Placement" } else { "Evaluation" }, Vec::new())
        }
        Outcome::Backtest(_) => ("Backtest", Vec::new()),
        Outcome::Operation(operation) => {
            ("Backtest of rebalancing", charts::of_operation(operation))
        }
        Outcome::Rebalance(rebalance) => ("Rebalancing", charts::of_rebalance(rebalance)),
        Outcome::Sizing(sizing) => ("Sizing", charts::of_sizing(sizing)),
    };
    let day_ahead = if let Outcome::Rebalance(rebalance) = outcome {
        rebalance.day_ahead.as_ref()
    } else {
        None
    };
    let page = Page {
        title,
        verdict: verdict(outcome),
        warnings: &plan.warnings,
        charts: charts.iter().map(|chart| chart.inline()).collect(),
        methods: if let Outcome::Backtest(backtest) = outcome {
            method_bars(backtest)
        } else {
            Vec::new()
        },
        tables: tables(outcome),
        most_rows: MOST_ROWS,
        bins_note: match outcome {
            Outcome::Backtest(_) => "This is auto's plan, replayed on the last window. ",
            Outcome::Operation(_) => {
                "This is where normal eagerness left the services, on the whole history. "
            }
            _ => "",
        },
        risk_heading: match &plan.forecast {
            _ if has_only_limits(plan) => None,
            Some(_) => Some("risk ahead"),
            None => Some("overflow probability"),
        },
        bins: shown.iter().map(|&bin| bin_row(&plan.bins[bin], before.get(bin), reach)).collect(),
        hidden_bins: plan.bins.len() - shown.len(),
        capacity_at: 100.0 / reach,
        has_peaks: plan.bins[0].resources[0].peak.is_some(),
        detail: Detail::new(plan, &shown, day_ahead),
    };
    page.to_string()
}

fn bin_row<'a>(bin: &'a BinRisk, before: Option<&BinRisk>, reach: f64) -> BinRow<'a> {
    let bar = |load: &ResourceRisk, when: &str| {
        let at = |amount: f64| {
            if amount > 0.0 { (100.0 * amount / load.capacity / reach).min(100.0) } else { 0.0 }
        };
        let resource = if bin.resources.len() > 1 { &load.resource } else { "" };
        let number = |amount| quantity(&load.resource, amount);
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
    let risk = |bin: &BinRisk| percent(bin.forecast_probability.unwrap_or(bin.probability));
    let was = before
        .map(risk)
        .filter(|was| *was != risk(bin))
        .map(|was| format!("{was} → "))
        .unwrap_or_default();
    BinRow {
        name: &bin.bin,
        services: bin.services,
        probability: was + &risk(bin),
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
