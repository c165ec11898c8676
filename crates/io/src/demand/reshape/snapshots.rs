//! What a command such as `kubectl top` prints: a row for each service, and no column of times.
//! A log may hold many such tables, each below a line with the date.

use crate::Result;
use crate::cell::{number, time};
use crate::demand::clues::Clue;
use crate::demand::clues::time::is_time_of_day;
use crate::demand::layout::Origin;
use crate::table::row::{Cell, Row};
use crate::table::{Table, words};

/// Where the time of each row comes from.
enum Times {
    /// A column of its own.
    Own,
    /// The latest line with a date.
    DateLines(String),
    /// How many tables came before.
    Count,
}

/// If the table is one or more snapshots, the table with a time at the end of each row. In any
/// table, keeps only the first amount of cells such as `1.2GiB / 4GiB`.
pub(super) fn in_one_table<'a>(table: Table<'a>, origin: Origin) -> Result<Table<'a>> {
    let halved: Vec<_> =
        (0..table.columns.len().min(64)).filter(|&c| is_used_of_limit(&table, c)).collect();
    let mut times = times(&table, !halved.is_empty());
    match times {
        Times::Own if halved.is_empty() => return Ok(table),
        Times::Own => {}
        Times::DateLines(_) => Clue::DatedSnapshots.tell(&table, origin),
        Times::Count => Clue::UndatedSnapshots.tell(&table, origin),
    }
    halved.iter().for_each(|&column| Clue::UsedOfLimit(column).tell(&table, origin));
    let mut names = table.columns.clone();
    for &column in &halved {
        names[column] = words::parts(names[column].split('/').next().unwrap_or_default()).join(" ");
    }
    names.extend((!matches!(times, Times::Own)).then(|| "timestamp".to_string()));
    table.reshaped(Row::of(names.iter().map(String::as_str)), move |table, row, made| {
        if row.extent() == 1 && !matches!(times, Times::Own) {
            read_lone_cell(table, row, &mut times);
            return Ok(());
        }
        let mut sample = Row::at(row.line);
        for column in 0..table.columns.len() {
            sample.push(match row.get(column) {
                Cell::Text(text) if halved.contains(&column) => {
                    Cell::Text(number::before_slash(text).unwrap_or(text))
                }
                cell => cell,
            });
        }
        match &times {
            Times::Own => {}
            Times::DateLines(time) => sample.push(Cell::Text(time)),
            Times::Count => sample.push(Cell::Number(table.headers_repeated as f64)),
        }
        made.push_back(sample);
        Ok(())
    })
}

fn read_lone_cell(table: &Table, row: &Row, times: &mut Times) {
    match (date_line(row), times) {
        (Some(time), Times::DateLines(latest)) => *latest = time,
        (Some(_), _) => {}
        (None, _) => {
            let place = table.place(row.line);
            table
                .context
                .warn(format!("{place} is neither a row of the table nor a time, and is skipped"));
        }
    }
}

fn date_line(row: &Row) -> Option<String> {
    let text = row.get(0).text();
    time::alone_on_line(&text).filter(|_| row.extent() == 1).map(String::from)
}

/// The first rows that are neither lone cells nor the header again.
fn rows<'a>(table: &'a Table) -> impl Iterator<Item = &'a Row> {
    table.sample().filter(|row| row.extent() > 1 && !table.repeats_header(row)).take(20)
}

fn is_used_of_limit(table: &Table, column: usize) -> bool {
    words::has_part(&table.columns[column], &["usage", "used"])
        && rows(table).any(|row| number::before_slash(&row.get(column).text()).is_some())
}

fn times(table: &Table, has_limits: bool) -> Times {
    let Some(first) = rows(table).next() else { return Times::Own };
    let cells = || first.cells().take(64);
    let is_name = |cell: Cell| !cell.is_missing() && !cell.is_number() && !cell.is_date();
    let is_epoch = first.get(0).plain_number().and_then(time::epoch_scale).is_some();
    let has_times = table.context.options.time_column.is_some()
        || table.find(words::TIME).is_some()
        || is_epoch
        || is_time_of_day(first.get(0))
        || cells().any(Cell::is_date);
    if has_times || !cells().any(is_name) {
        return Times::Own;
    }
    let is_repeated = || table.sample().any(|row| table.repeats_header(row));
    let has_later_dates = || table.sample().any(|row| date_line(row).is_some());
    match table.above.iter().rev().find_map(date_line) {
        // One date above several tables is when the log began.
        Some(time) if has_later_dates() || table.is_aligned() && !is_repeated() => {
            Times::DateLines(time)
        }
        _ if table.is_aligned() || has_limits => Times::Count,
        _ => Times::Own,
    }
}
