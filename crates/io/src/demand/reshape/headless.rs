//! A table with no header, whose first row must not be taken for names and lost.

use crate::cell::time;
use crate::demand::clues::Clue;
use crate::demand::clues::time::is_time_of_day;
use crate::demand::folder::stem;
use crate::demand::layout::Origin;
use crate::error::invalid;
use crate::table::row::{Cell, Row};
use crate::table::{Content, Header, Table, words};
use crate::{Result, limits};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Time,
    /// Beside a date.
    TimeOfDay,
    Name,
    Figure,
}

/// If the first row is data, names the columns where what they hold leaves no doubt.
pub(super) fn name_columns(table: &mut Table, origin: Origin) -> Result<()> {
    if table.header != Header::Sought || !starts_with_data(table) {
        return Ok(());
    }
    let width = table.sample().map(Row::extent).fold(table.columns.len(), usize::max);
    let kinds: Vec<_> =
        (0..width.min(limits::RESOURCES)).map(|column| kind(table, column)).collect();
    let names = match is_flagged(table) {
        true => (1..=width).map(|number| format!("column{number}")).collect(),
        false => names(table, &kinds, origin).ok_or_else(|| refusal(table, &kinds))?,
    };
    // A row with a time is a sample even if its figure is faulty, which is then reported.
    let is_data = |row: &Row| {
        let fits = |(cell, kind): (Cell, &Kind)| match kind {
            Kind::Time => cell.is_date() || is_epoch(cell),
            Kind::Figure => kinds.contains(&Kind::Time) || cell.is_number() || cell.is_missing(),
            Kind::Name | Kind::TimeOfDay => !cell.is_empty(),
        };
        row.len() >= kinds.len() && row.cells().zip(&kinds).all(fits)
    };
    table.name_columns(&names, is_data)?;
    Clue::NoHeader.tell(table, origin);
    Ok(())
}

fn is_epoch(cell: Cell) -> bool {
    cell.plain_number().and_then(time::epoch_scale).is_some()
}

/// Whether the supposed header holds what the rows below it hold.
fn starts_with_data(table: &Table) -> bool {
    let row = &table.header_row;
    let first = || row.cells().take(64).enumerate();
    let is_timed = |(column, cell): (usize, Cell)| {
        let mut below = table.sample().take(3).map(|row| row.get(column));
        cell.is_date() && below.any(Cell::is_date) || is_epoch(cell) && below.any(is_epoch)
    };
    let has_figure = first().any(|(_, cell)| cell.is_number());
    // `time,101,102` and `Date,2025-01-31` over other things are headers.
    let names_a_figure = first().any(|(column, cell)| {
        !cell.is_missing()
            && !cell.is_number()
            && !cell.is_date()
            && !matches!(table.content(column), Content::Text | Content::Nothing)
    });
    let is_dated = first().any(|(column, cell)| cell.is_date() && is_timed((column, cell)));
    if first().filter(|&cell| is_timed(cell)).count() == 1 && (is_dated || !names_a_figure) {
        return true;
    }
    if names_a_figure || !has_figure || table.keys.iter().any(|key| words::is_known(key)) {
        return false;
    }
    let is_fraction = |cell: Cell| cell.rough_number().is_some_and(|number| number.fract() != 0.0);
    let repeats_below = |(column, cell): (usize, Cell)| {
        !cell.is_number() && !cell.is_empty() && table.sample().any(|row| row.get(column) == cell)
    };
    row.get(0).is_date()
        || row.get(0).is_number()
        || row.cells().any(is_fraction)
        || first().any(repeats_below)
}

fn kind(table: &Table, column: usize) -> Kind {
    let cells =
        || std::iter::once(&table.header_row).chain(table.sample()).map(|row| row.get(column));
    let runs_as_time = || {
        let all: Vec<_> = cells().filter_map(Cell::plain_number).collect();
        let rises = all.windows(2).filter(|pair| pair[0] <= pair[1]).count();
        let is_near = |&number: &f64| (number / all[0] - 1.0).abs() < 0.05;
        all.iter().all(is_near)
            && all.iter().any(|&number| number != all[0])
            && rises * 2 >= all.len() - 1
    };
    match cells().find(|cell| !cell.is_missing()) {
        Some(cell) if cell.is_date() => Kind::Time,
        Some(cell)
            if column > 0 && table.header_row.get(column - 1).is_date() && is_time_of_day(cell) =>
        {
            Kind::TimeOfDay
        }
        Some(_) if table.columns.len() > 1 && cells().all(is_epoch) && runs_as_time() => Kind::Time,
        Some(cell) if !cell.is_number() && table.content(column) != Content::Numbers => Kind::Name,
        _ => Kind::Figure,
    }
}

/// Whether a flag names a column by its number, as `column3`.
fn is_flagged(table: &Table) -> bool {
    let options = &table.context.options;
    let single = [&options.time_column, &options.mean_column].into_iter().flatten();
    let mut flags = single.chain(&options.service_columns).chain(&options.value_columns);
    flags.any(|name| name.trim_end_matches(|c: char| c.is_ascii_digit()).ends_with("column"))
}

/// The names, if there is one figure, with at most a time, or a time and a name.
fn names(table: &Table, kinds: &[Kind], origin: Origin) -> Option<Vec<String>> {
    let count = |wanted: Kind| kinds.iter().filter(|&&kind| kind == wanted).count();
    let value = match [Kind::Time, Kind::Name, Kind::Figure].map(count) {
        [0 | 1, 0, 1] if !origin.in_folder && !origin.one_of_many => stem(&table.name),
        [0 | 1, 0, 1] | [1, 1, 1] => "value".to_string(),
        _ => return None,
    };
    // A file called `time` or `id` must not give its figures that part.
    let value = if words::is_known(&words::key(&value)) { "value" } else { &value };
    let name = |kind: &Kind| match kind {
        Kind::Time => "date",
        Kind::TimeOfDay => "time",
        Kind::Name => "service",
        Kind::Figure => value,
    };
    Some(kinds.iter().map(name).map(String::from).collect())
}

fn refusal(table: &Table, kinds: &[Kind]) -> crate::Error {
    let flag = |name: &str, column: Option<usize>| {
        column.map(|column| format!(" {name} column{}", column + 1)).unwrap_or_default()
    };
    let first = |wanted: Kind| kinds.iter().position(|&kind| kind == wanted);
    let last_figure = kinds.iter().rposition(|&kind| kind == Kind::Figure);
    invalid!(
        "{}: this row holds data, not the names of columns; add a header such as \
         service,mean,variance or time,service,value, or name the columns by number, as in{}{}{}",
        table.place(table.header_row.line),
        flag("--time-column", first(Kind::Time)),
        flag("--service-column", first(Kind::Name)),
        flag("--value-column", last_figure.or(Some(0)))
    )
}
