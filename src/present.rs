//! Writes an outcome as text for a person, as CSV, as JSON or as metrics.

use std::io::{self, Write};

use comfy_table::{CellAlignment, presets};
use stochpack_core::Backtest;
use stochpack_io::{CsvWriter, terminal_safe};
use stochpack_report::Outcome;
use stochpack_report::summary::{Table, bins_table, tables, verdict};

use crate::output::{Output, PlanFormat, write_json};
use crate::request::Result;

/// Longer tables are cut short.
const BIN_ROWS: usize = 12;
const OTHER_ROWS: usize = 100;
/// Up to this many services are listed with their bins.
const LISTED_SERVICES: usize = 60;

pub fn deliver(outcome: &Outcome, output: &Output<PlanFormat>) -> Result<()> {
    output.write(|out| match output.format() {
        PlanFormat::Table => write_text(out, outcome, output.is_coloured()),
        PlanFormat::Csv => write_csv(out, outcome),
        PlanFormat::Json => write_json(out, outcome),
        PlanFormat::Prometheus => crate::metrics::write(out, outcome),
    })
}

/// The plan as `service,bin`; for a backtest, each method's or operator's costs.
fn write_csv(out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let mut csv = CsvWriter::new(out);
    match outcome {
        Outcome::Backtest(backtest) => write_windows(csv, backtest),
        Outcome::Operation(operation) => {
            csv.row(["operator", "cost", "avoidable", "moves", "moves_per_day", "undone"])?;
            operation.operators.iter().try_for_each(|score| {
                csv.text(&score.operator).number(score.cost).number(score.avoidable);
                csv.number(score.moves as f64)
                    .number(score.moves_per_day)
                    .number(score.undone as f64)
                    .end_row()
            })
        }
        _ => {
            csv.row(["service", "bin"])?;
            outcome.plan().placement.iter().try_for_each(|(service, bin)| csv.row([service, bin]))
        }
    }
}

fn write_windows(mut csv: CsvWriter<&mut dyn Write>, backtest: &Backtest) -> io::Result<()> {
    csv.row(["method", "window", "cost", "floor"])?;
    for score in &backtest.methods {
        for (at, (&cost, window)) in score.costs.iter().zip(&backtest.windows).enumerate() {
            csv.text(&score.method)
                .number(at as f64 + 1.0)
                .number(cost)
                .number(window.floor)
                .end_row()?;
        }
    }
    Ok(())
}

/// The verdict and then the tables, for a person.
pub fn write_text(out: &mut dyn Write, outcome: &Outcome, coloured: bool) -> io::Result<()> {
    let bold =
        if coloured { clap::builder::styling::Style::new().bold() } else { Default::default() };
    let verdict = verdict(outcome);
    writeln!(out, "{bold}{}{bold:#}\n", terminal_safe(&verdict.headline).replace("; ", ";\n"))?;
    let width = verdict.facts.iter().map(|fact| fact.0.len()).max().unwrap_or(0);
    for (label, text) in &verdict.facts {
        writeln!(out, "{label:width$}  {}", terminal_safe(text))?;
    }
    let plan = outcome.plan();
    let bins = (!outcome.is_replay()).then(|| (bins_table(plan), BIN_ROWS));
    for (table, most) in tables(outcome).into_iter().map(|table| (table, OTHER_ROWS)).chain(bins) {
        writeln!(out, "\n{bold}{}{bold:#}", terminal_safe(&table.title))?;
        if !table.text.is_empty() {
            writeln!(out, "{}", terminal_safe(&table.text))?;
        }
        write_table(out, &table, most)?;
    }
    let bin_of = plan.placement.bin_of();
    if matches!(outcome, Outcome::Plan(_) | Outcome::Sizing(_)) && plan.method.is_some() {
        if bin_of.len() > LISTED_SERVICES {
            return writeln!(
                out,
                "\nFor every service's bin, add --format csv or --output plan.csv."
            );
        }
        writeln!(out, "\n{bold}Placement{bold:#}")?;
        for bin in plan.bins.iter().filter(|bin| bin.services > 0) {
            let services: Vec<_> = plan
                .placement
                .iter()
                .filter(|place| place.1 == bin.bin)
                .map(|place| place.0)
                .collect();
            writeln!(out, "{}", terminal_safe(&format!("{}: {}", bin.bin, services.join(", "))))?;
        }
    }
    Ok(())
}

pub fn write_table(out: &mut dyn Write, table: &Table, most: usize) -> io::Result<()> {
    let mut grid = comfy_table::Table::new();
    grid.load_preset(presets::NOTHING)
        .set_header(table.columns.iter().map(|column| terminal_safe(&column.0)));
    grid.add_rows(
        table.rows.iter().take(most).map(|row| row.iter().map(|cell| terminal_safe(cell))),
    );
    for (column, &(_, figures)) in grid.column_iter_mut().zip(&table.columns) {
        column.set_padding((0, 2)).set_cell_alignment(if figures {
            CellAlignment::Right
        } else {
            CellAlignment::Left
        });
    }
    writeln!(out, "{}", grid.trim_fmt())?;
    match table.rows.len().saturating_sub(most) {
        0 => Ok(()),
        more => writeln!(out, "... and {more} more; --format json has all"),
    }
}
