//! Finds the header among titles, export details and rows of units.

use std::collections::VecDeque;

use super::row::{Cell, Row};
use super::words;
use crate::Options;
use crate::cell::{number, time};

/// How far down the header may be.
const CANDIDATES: usize = 40;
/// How far down it may be if rows with times follow it.
const DETAILS: usize = 200;

/// How many of the row's first cells are names of columns that we know, or that a flag gives.
pub(crate) fn known_words(row: &Row, options: &Options) -> usize {
    let single = [&options.time_column, &options.mean_column, &options.bin_column];
    let flagged = single.into_iter().flatten().chain(&options.service_columns);
    let flagged: Vec<_> = flagged.map(|name| words::key(name)).collect();
    let cells = row.cells().take(64).filter(|cell| !cell.is_number());
    let keys = cells.map(|cell| words::key(&cell.text()));
    keys.filter(|key| words::is_known(key) || flagged.contains(key)).count()
}

/// The position of the header.
pub(crate) fn find(rows: &VecDeque<Row>, options: &Options) -> usize {
    let likeliest = likeliest(rows, options);
    right_above_samples(rows, likeliest).unwrap_or(likeliest)
}

/// The column of a row's time, if the row holds a time and a figure as a row of samples does.
fn time_beside_figure(row: &Row) -> Option<usize> {
    let cells = || row.cells().take(64);
    let is_epoch = |cell: Cell| cell.plain_number().and_then(time::epoch_scale).is_some();
    let is_serial =
        |cell: Cell| cell.plain_number().is_some_and(|day| time::SPREADSHEET_DAYS.contains(&day));
    let column = cells().position(Cell::is_date).or_else(|| cells().position(is_epoch));
    let column = column.or_else(|| is_serial(row.get(0)).then_some(0))?;
    cells().enumerate().any(|(other, cell)| other != column && cell.is_number()).then_some(column)
}

/// Details such as `Step,300` can look like a header. If other rows lie between the likeliest
/// header and the samples, the row of names right above the samples is the true one.
fn right_above_samples(rows: &VecDeque<Row>, likeliest: usize) -> Option<usize> {
    let starts_run = |&index: &usize| {
        let column = time_beside_figure(&rows[index]);
        column.is_some()
            && rows.range(index + 1..).take(2).all(|row| time_beside_figure(row) == column)
    };
    let first = (likeliest..rows.len().saturating_sub(1).min(DETAILS)).find(starts_run)?;
    let column = time_beside_figure(&rows[first])?;
    let is_gap = |row: &Row| {
        row.get(column).is_date() && row.cells().filter(|cell| !cell.is_missing()).count() == 1
    };
    let header =
        (likeliest + 1..first).rfind(|&index| !is_units(&rows[index]) && !is_gap(&rows[index]))?;
    let names_time = |row: &Row| words::TIME.contains(&&*words::key(&row.get(column).text()));
    let is_name = |cell: Cell| !cell.is_number() && !cell.is_date() && !cell.is_missing();
    let (old, new) = (&rows[likeliest], &rows[header]);
    let is_names = new.cells().take(new.extent().min(64)).skip(1).all(is_name);
    let spans = new.extent() >= rows[first].extent() && !new.get(column).is_date();
    let outranks = names_time(new) || !names_time(old) || !is_name(old.get(old.extent() - 1));
    let is_sample =
        |row: &Row| time_beside_figure(row) == Some(column) && row.len() == rows[first].len();
    (is_names && spans && outranks && !rows.range(likeliest..header).any(is_sample))
        .then_some(header)
}

/// The position of the row most like a header: it names known columns, spans the table, holds
/// no date, and comes first.
fn likeliest(rows: &VecDeque<Row>, options: &Options) -> usize {
    let mut extents: Vec<_> = rows.iter().take(4 * CANDIDATES).map(Row::extent).collect();
    extents.sort_unstable();
    let usual = extents.get(extents.len() / 2).copied().unwrap_or(0).max(2);
    let has_figure = |row: &Row| row.cells().take(64).any(Cell::is_number);
    let score = |index: usize| {
        let row = &rows[index];
        let dates = row.cells().take(64).filter(|cell| cell.is_date()).count();
        // The header of a pivot table is made of dates.
        let is_pivot =
            dates >= 2 && !has_figure(row) && rows.get(index + 1).is_some_and(has_figure);
        let known = known_words(row, options);
        let spans = row.extent() >= usual;
        let dated = known > 0 && dates > 0 && !is_pivot;
        (known >= 2 && !dated, spans, known >= 1, !dated)
    };
    // Rows of samples are never skipped to reach a header: two in a row end the search.
    let is_data = |row: &Row| row.extent() >= usual.max(3) && has_figure(row);
    let end = (1..rows.len().min(CANDIDATES))
        .find(|&index| is_data(&rows[index - 1]) && is_data(&rows[index]))
        .unwrap_or(rows.len().min(CANDIDATES));
    (0..end).rev().max_by_key(|&index| score(index)).unwrap_or(0)
}

/// Whether the row holds only units, as some exports put below the header.
pub(crate) fn is_units(row: &Row) -> bool {
    let is_label = |text: &str| {
        let is_bracketed = text.starts_with(['[', '(']) && text.ends_with([']', ')']);
        is_bracketed || matches!(text, "" | "-" | "UTC" | "unit" | "units" | "Unit" | "Units")
    };
    let is_unit =
        |cell: Cell| matches!(cell, Cell::Text(text) if is_label(text) || number::is_unit(text));
    // A service could be called `core`, so the first cell may not be a unit by itself.
    is_label(&row.get(0).text()) && row.cells().all(is_unit)
}

/// Whether the row is a comment, a rule of dashes, a Markdown code fence, or an annotation that
/// gives the types of the columns.
pub(crate) fn is_remark(row: &Row) -> bool {
    let Cell::Text(text) = row.get(0) else { return false };
    let is_dashes = |cell: Cell| cell.text().bytes().all(|byte| b"-+:".contains(&byte));
    text.starts_with("---") && row.cells().all(is_dashes)
        || text.starts_with(['#', '`'])
            && (matches!(text, "#group" | "#datatype" | "#default")
                || row.extent() == 1
                    && ["# ", "##", "```"].iter().any(|mark| text.starts_with(mark)))
}
