//! The charts of each command's report.

use stochpack_core::{Operation, Rebalance, Sizing};

use crate::chart::{Axis, COLOURS, Chart};
use crate::figures::{has_only_limits, is_share};

/// A line of at most this many points also gets a dot at each.
const DOTTED_POINTS: usize = 60;
/// A chart over time has at most this many points.
const TIME_POINTS: usize = 400;

pub(crate) fn of_rebalance(rebalance: &Rebalance) -> Vec<Chart> {
    let plan = &rebalance.plan;
    if rebalance.moves.is_empty()
        || rebalance.least_gain.is_none()
        || rebalance.every.is_some()
        || has_only_limits(plan)
    {
        return Vec::new();
    }
    let costs = std::iter::once(rebalance.current_cost)
        .chain(rebalance.moves.iter().map(|step| step.cost_after));
    let points: Vec<_> = costs.enumerate().map(|(moves, cost)| (moves as f64, cost)).collect();
    let last = rebalance.moves.len() as f64;
    let y = Axis::over(
        plan.objective.title(),
        points.iter().map(|point| point.1).chain([0.0, rebalance.fresh_cost]),
    );
    let mut chart = Chart::new(
        "What each further move buys",
        Axis::over("moves made", [0.0, last]).of_counts(),
        y.of_shares(is_share(plan)),
    );
    chart.line("after each move", COLOURS[0], false, &points);
    chart.dots(COLOURS[0], 5.0, if points.len() <= DOTTED_POINTS { &points } else { &[] });
    chart.line(
        "a fresh plan",
        COLOURS[1],
        true,
        &[(0.0, rebalance.fresh_cost), (last, rebalance.fresh_cost)],
    );
    vec![chart]
}

pub(crate) fn of_sizing(sizing: &Sizing) -> Vec<Chart> {
    if has_only_limits(&sizing.plan) {
        return Vec::new();
    }
    let by_count: Vec<_> =
        sizing.risk_by_count().into_iter().map(|(count, risk)| (count as f64, risk)).collect();
    if by_count.len() < 2 {
        let points: Vec<_> = sizing.curve.iter().map(|point| (point.scale, point.risk)).collect();
        let x =
            Axis::over("capacity, as a share of the answer", points.iter().map(|point| point.0))
                .of_shares(true);
        return vec![risk_chart(
            sizing,
            ("Risk against capacity", "overflow probability of the worst bin"),
            x,
            &points,
            1.0,
            &[],
        )];
    }
    let others: Vec<_> = sizing
        .alternatives
        .iter()
        .chain(&sizing.further_alternatives)
        .filter_map(|other| Some((&*other.basis, (other.bin_count? as f64, other.forecast_risk?))))
        .collect();
    let x = Axis::over(
        "bins",
        by_count.iter().chain(others.iter().map(|other| &other.1)).map(|point| point.0),
    )
    .of_counts();
    let risk = if sizing.forecast_risk.is_some() {
        "share of the time ahead that a bin overflows"
    } else {
        "overflow probability of the worst bin"
    };
    vec![risk_chart(
        sizing,
        ("Risk against bins", risk),
        x,
        &by_count,
        sizing.bin_count as f64,
        &others,
    )]
}

/// `ours` is where the answer stands on `x`, and `others` are named points beside the line.
fn risk_chart(
    sizing: &Sizing,
    (title, measure): (&str, &str),
    x: Axis,
    points: &[(f64, f64)],
    ours: f64,
    others: &[(&str, (f64, f64))],
) -> Chart {
    let target = sizing.risk.filter(|&risk| risk > 0.0);
    let floor = target.map_or(1e-4, |risk| risk / 100.0);
    let risks =
        points.iter().chain(others.iter().map(|other| &other.1)).map(|point| point.1.max(floor));
    let mut chart =
        Chart::new(title, x, Axis::powers(measure, risks.chain(target), floor).of_shares(true));
    chart.line("planned by stochpack", COLOURS[0], false, points);
    if let Some(risk) = target {
        chart.line("target", COLOURS[1], true, &[(0.0, risk), (f64::MAX, risk)]);
    }
    chart.labelled(COLOURS[2], others);
    chart.labelled(
        COLOURS[0],
        &points
            .iter()
            .filter(|point| point.0 == ours)
            .map(|&point| ("this answer", point))
            .collect::<Vec<_>>(),
    );
    chart
}

pub(crate) fn of_operation(operation: &Operation) -> Vec<Chart> {
    vec![overflow_against_moves(operation), over_time(operation)]
}

fn overflow_against_moves(operation: &Operation) -> Chart {
    let points: Vec<_> = operation
        .operators
        .iter()
        .map(|score| (&*score.operator, (score.moves_per_day, score.cost)))
        .collect();
    let x = Axis::over("moves a day", points.iter().map(|point| 1.1 * point.1.0).chain([0.0]));
    let y = Axis::over(
        operation.plan.objective.title(),
        points.iter().map(|point| 1.1 * point.1.1).chain([0.0]),
    );
    let mut chart = Chart::new("Overflow against moves", x, y.of_shares(is_share(&operation.plan)));
    let (rivals, ours): (Vec<_>, Vec<_>) =
        points.into_iter().partition(|point| ["never", "reactive"].contains(&point.0));
    chart.line(
        "stochpack, by eagerness",
        COLOURS[0],
        false,
        &ours.iter().map(|point| point.1).collect::<Vec<_>>(),
    );
    chart.line(
        "pooled floor",
        COLOURS[2],
        true,
        &[(0.0, operation.floor), (f64::MAX, operation.floor)],
    );
    chart.labelled(COLOURS[1], &rivals);
    chart.labelled(COLOURS[0], &ours);
    chart
}

/// Each operator's cost so far, as a share of the whole replay, so that a line ends at its mean.
fn over_time(operation: &Operation) -> Chart {
    let so_far = |name: &str| {
        let costs = operation
            .operators
            .iter()
            .find(|score| score.operator == name)
            .map_or(&[][..], |score| &score.costs);
        let sums = costs.iter().scan(0.0, |sum, cost| {
            *sum += cost / costs.len() as f64;
            Some(*sum)
        });
        let points =
            std::iter::once(0.0).chain(sums).enumerate().map(|(runs, sum)| (runs as f64, sum));
        points.step_by(costs.len().div_ceil(TIME_POINTS).max(1)).collect::<Vec<_>>()
    };
    let lines = [("normal", COLOURS[0]), ("reactive", COLOURS[1]), ("never", COLOURS[2])]
        .map(|(name, colour)| (name, colour, so_far(name)));
    let points = || lines.iter().flat_map(|line| &line.2);
    let y = Axis::over("cost so far", points().map(|point| point.1))
        .of_shares(is_share(&operation.plan));
    let mut chart = Chart::new(
        "When it happened",
        Axis::over("runs", points().map(|point| point.0)).of_counts(),
        y,
    );
    lines.iter().rev().for_each(|(name, colour, points)| chart.line(name, colour, false, points));
    chart
}
