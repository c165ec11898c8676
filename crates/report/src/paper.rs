//! The paper's figures, drawn from its captions.

use std::fmt::Write;

use stochpack_core::experiment::{Row, sorted_paths, two_bin_overflow};
use stochpack_core::words::number;
use stochpack_core::{Method, Objective};

use crate::chart::{Axis, COLOURS, Chart, figure};

const METHODS: [Method; 3] = [Method::Sorted, Method::BalancedMean, Method::Auto];

/// Every figure, as a file name and its SVG.
pub fn figures(rows: &[Row], seed: u64) -> Vec<(String, String)> {
    let mut files =
        vec![("surface.svg".to_string(), figure(&[valley(), saddle(), partitions(seed)], 3))];
    for bins in distinct(rows.iter().map(|row| row.bins)) {
        let panels = |draw: fn(&str, Objective, &[&Row]) -> Chart| {
            let mut charts = Vec::new();
            for services in distinct(rows.iter().map(|row| row.services)) {
                for (objective, name) in [
                    (Objective::Overflow, "SP-MED"),
                    (Objective::Worst, "SP-MWOP"),
                    (Objective::Any, "SP-MOP"),
                ] {
                    let rows: Vec<_> = rows
                        .iter()
                        .filter(|row| {
                            (row.bins, row.services, row.objective) == (bins, services, objective)
                        })
                        .collect();
                    charts.push(draw(
                        &format!("{name}, {services} services, {bins} bins"),
                        objective,
                        &rows,
                    ));
                }
            }
            figure(&charts, 3)
        };
        files.extend([
            (format!("cost-{bins}-bins.svg"), panels(costs)),
            (format!("ratio-{bins}-bins.svg"), panels(ratios)),
        ]);
    }
    files
}

fn distinct(values: impl Iterator<Item = usize>) -> std::collections::BTreeSet<usize> {
    values.collect()
}

fn curves(title: &str, rows: &[&Row], y: Axis, value: impl Fn(&Row) -> Option<f64>) -> Chart {
    let mut chart = Chart::new(
        title,
        Axis::over("capacity / mean demand", rows.iter().map(|row| row.headroom)),
        y,
    );
    for (method, colour) in METHODS.into_iter().zip(COLOURS) {
        let points: Vec<_> = rows
            .iter()
            .filter(|row| row.method == method)
            .filter_map(|row| Some((row.headroom, value(row)?)))
            .collect();
        if !points.is_empty() {
            chart.line(&method.to_string(), colour, method == Method::Auto, &points);
            chart.dots(colour, 5.0, &points);
        }
    }
    chart
}

fn costs(title: &str, objective: Objective, rows: &[&Row]) -> Chart {
    let label = if objective == Objective::Overflow {
        "overflow / mean demand"
    } else {
        "overflow probability"
    };
    curves(
        title,
        rows,
        Axis::over(label, rows.iter().map(|row| row.cost).chain([0.0])).of_shares(true),
        |row| Some(row.cost),
    )
}

/// A curve ends where its method no longer overflowed in any sample.
fn ratios(title: &str, _: Objective, rows: &[&Row]) -> Chart {
    let ratio =
        |row: &Row| row.ratio.filter(|&ratio| ratio > 0.0 && row.method != Method::BalancedMean);
    let values = rows.iter().filter_map(|row| ratio(row)).chain([1.0]);
    let label = "balanced-mean's cost / the method's";
    let y = if values.clone().any(|ratio| ratio > 20.0) {
        Axis::powers(label, values, 0.0)
    } else {
        Axis::over(label, values.chain([0.0]))
    };
    curves(title, rows, y, ratio)
}

/// The cost over a square, in bands from pale (low) to dark (high).
fn surface(title: &str, low: f64, high: f64) -> Chart {
    const CELLS: usize = 220;
    const BANDS: usize = 18;
    let axis = |label| Axis::over(label, [low, high]);
    let mut chart = Chart::new(
        title,
        axis("a: the first bin's share of the mean"),
        axis("b: its share of the variance"),
    );
    let edge = |cell: usize| low + (high - low) * cell as f64 / CELLS as f64;
    let centre = |cell: usize| edge(cell).midpoint(edge(cell + 1));
    let grid: Vec<Vec<_>> = (0..CELLS)
        .map(|b| (0..CELLS).map(|a| two_bin_overflow(centre(a), centre(b))).collect())
        .collect();
    // Bands of equal area show the valley floor as well as the slopes.
    let mut sorted = grid.concat();
    sorted.sort_by(f64::total_cmp);
    let band = |cost: &f64| sorted.partition_point(|other| other < cost) * BANDS / sorted.len();
    let mut paths = vec![String::new(); BANDS];
    for (b, row) in grid.iter().enumerate() {
        let mut a = 0;
        for run in row.chunk_by(|left, right| band(left) == band(right)) {
            let ((left, bottom), (right, top)) =
                (chart.at((edge(a), edge(b))), chart.at((edge(a + run.len()), edge(b + 1))));
            let _ = write!(
                paths[band(&run[0])],
                "M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z"
            );
            a += run.len();
        }
    }
    let shade = |band: usize| format!("hsl({},52%,{}%)", 175 + 3 * band, 74 - 3 * band);
    for (band, path) in paths.iter().enumerate() {
        chart.mark(format_args!(
            r#"<path d="{path}" fill="{}" shape-rendering="crispEdges"/>"#,
            shade(band)
        ));
    }
    for (band, cost) in [(0, sorted[0]), (BANDS - 1, sorted[sorted.len() - 1])] {
        chart.key(
            &format!("overflow {}", number(cost)),
            &format!(r#"stroke="{}" stroke-width="9""#, shade(band)),
        );
    }
    chart
}

/// The points of a square at which the cost's slope along one direction changes sign.
fn level_set(low: f64, high: f64, (da, db): (f64, f64)) -> Vec<(f64, f64)> {
    const STEPS: u32 = 300;
    let at = |step: u32| low + (high - low) * (f64::from(step) + 0.5) / f64::from(STEPS + 1);
    let rises = |a: u32, b: u32| {
        two_bin_overflow(at(a) + 1e-6 * da, at(b) + 1e-6 * db) > two_bin_overflow(at(a), at(b))
    };
    let cells = (0..STEPS).flat_map(|a| (0..STEPS).map(move |b| (a, b)));
    cells
        .filter(|&(a, b)| rises(a, b) != rises(a + 1, b) || rises(a, b) != rises(a, b + 1))
        .map(|(a, b)| (at(a), at(b)))
        .collect()
}

fn mark_saddle(chart: &mut Chart) {
    chart.dots("#000", 8.0, &[(0.5, 0.5)]);
    chart.key("saddle", r##"stroke="#000" stroke-width="8" stroke-linecap="round" stroke-dasharray="0 12" stroke-dashoffset="4""##);
}

fn valley() -> Chart {
    let mut chart = surface("Expected overflow; the valley in white", 0.0, 1.0);
    chart.dots("#fff", 2.0, &level_set(0.0, 1.0, (1.0, 0.0)));
    mark_saddle(&mut chart);
    chart
}

fn saddle() -> Chart {
    let mut chart = surface("Near the saddle; zero slopes in white", 0.35, 0.65);
    for direction in [(1.0, 0.0), (0.0, 1.0)] {
        chart.dots("#fff", 2.0, &level_set(0.35, 0.65, direction));
    }
    mark_saddle(&mut chart);
    chart
}

fn partitions(seed: u64) -> Chart {
    let mut chart = surface("1,024 partitions between the sorted paths", 0.0, 1.0);
    let (subsets, paths) = sorted_paths(seed);
    chart.dots("#ff9d2e", 2.6, &subsets);
    for path in paths {
        chart.line("", "#000", false, &path);
        chart.dots("#000", 5.0, &path);
    }
    chart
}
