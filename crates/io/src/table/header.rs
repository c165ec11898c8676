//! Finds the header among titles, export details and rows of units.

use std::collections::VecDeque;

use super::row::{Cell, Row};
use super::words;
use crate::Options;
use crate::cell::number;

/// How far down the header may be.
const CANDIDATES: usize = 40;

/// How many of the row's first cells are names of columns that we know, or that a flag gives.
pub(crate) fn known_words(row: &Row, options: &Options) -> usize {
    let single = [&options.time_column, &options.mean_column, &options.bin_column];
    let flagged = single.into_iter().flatten().chain(&options.service_columns);
    let flagged: Vec<_> = flagged.map(|name| words::key(name)).collect();
    let cells = row.cells().take(64).filter(|cell| !cell.is_number());
    let keys = cells.map(|cell| words::key(&cell.text()));
    keys.filter(|key| words::is_known(key) || flagged.contains(key)).count()
}

/// The position of the row most like a header: it names known columns, spans the table, holds
/// no date, and comes first.
pub(crate) fn find(rows: &VecDeque<Row>, options: &Options) -> usize {
    let mut extents: Vec<_> = rows.iter().take(4 * CANDIDATES).map(Row::extent).collect();
    extents.sort_unstable();
    let usual = extents.get(extents.len() / 2).copied().unwrap_or(0).max(2);
    let score = |row: &Row| {
        let known = known_words(row, options);
        let spans = row.extent() >= usual;
        let dated = known > 0 && row.cells().take(64).any(Cell::is_date);
        (known >= 2 && !dated, spans, known >= 1, !dated)
    };
    // Rows of samples are never skipped to reach a header: two in a row end the search.
    let is_data =
        |row: &Row| row.extent() >= usual.max(3) && row.cells().take(64).any(Cell::is_number);
    let end = (1..rows.len().min(CANDIDATES))
        .find(|&index| is_data(&rows[index - 1]) && is_data(&rows[index]))
        .unwrap_or(rows.len().min(CANDIDATES));
    (0..end).rev().max_by_key(|&index| score(&rows[index])).unwrap_or(0)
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

/// Whether the row is a comment or a Markdown code fence.
pub(crate) fn is_remark(row: &Row) -> bool {
    matches!(row.get(0), Cell::Text(text) if text.starts_with(['#', '`']))
        && row.extent() == 1
        && ["# ", "##", "```"].iter().any(|mark| row.get(0).text().starts_with(mark))
}
