//! Finds where a history keeps its times.

use crate::cell::time;
use crate::error::quoted;
use crate::table::row::Row;
use crate::table::words::{self, TIME};
use crate::table::{Content, Table};
use crate::{Result, source};

/// Where a table keeps its times.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TimeColumns {
    One(usize),
    DateAndTime(usize, usize),
    /// Nowhere: the rows are consecutive slots.
    RowOrder,
}

impl TimeColumns {
    pub(super) fn columns(self) -> Vec<usize> {
        match self {
            Self::One(column) => vec![column],
            Self::DateAndTime(date, time) => vec![date, time],
            Self::RowOrder => Vec::new(),
        }
    }
}

/// The text of a date in one column and a time of day in another.
pub(super) fn joined(row: &Row, date: usize, time: usize) -> String {
    let date = row.get(date).text();
    let date = date.split_once("T00:00:00").map_or(&*date, |(day, _)| day);
    format!("{date} {}", row.get(time).text())
}

pub(super) fn find(table: &Table) -> Result<TimeColumns> {
    let column = match &table.context.options.time_column {
        Some(name) => Some(table.flagged("--time-column", name)?),
        None => guess_time(table),
    };
    let Some(date) = column else { return Ok(TimeColumns::RowOrder) };
    table.require_single(date)?;
    let completes = |&time: &usize| {
        let is_hour = table.keys[time] == "hour";
        table.sample().next().is_some_and(|row| {
            (is_hour || row.get(time).text().contains(':'))
                && time::read(&joined(row, date, time)).is_some()
        })
    };
    let time = table.usable.iter().copied().filter(|&time| time != date).find(completes);
    Ok(time.map_or(TimeColumns::One(date), |time| TimeColumns::DateAndTime(date, time)))
}

fn guess_time(table: &Table) -> Option<usize> {
    let first = table.usable.iter().copied().find(|&column| !table.columns[column].is_empty());
    let has_dates = |column: &usize| table.content(*column) == Content::Dates;
    // `day` or `step` could as well name a service, unless it comes first.
    let (sure, unsure) = TIME.split_at(TIME.iter().position(|&key| key == "day").unwrap_or(0));
    let is_timely = |column: &usize| {
        let words = words::words(&table.columns[*column]);
        unsure.contains(&&*table.keys[*column])
            || words.iter().any(|word| matches!(&**word, "time" | "timestamp" | "date"))
    };
    let starts_with_date = |column: &usize| {
        table.sample().take(3).any(|row| row.get(*column).is_date()) && has_dates(column)
    };
    let named = || table.find_all(sure);
    let epoch = named().find(|&column| numbers(table, column).is_some_and(|all| all[0] >= 1e8));
    let index =
        (table.columns.first()?.is_empty() && table.content(0) == Content::Numbers).then_some(0);
    let dates =
        named().find(has_dates).or_else(|| table.usable.iter().copied().find(starts_with_date));
    epoch
        .or(dates)
        .or_else(|| named().next())
        .or(first.filter(is_timely))
        .or_else(|| table.usable.iter().copied().find(|&column| is_named_epoch(table, column)))
        .or(first.filter(|&column| {
            counts_up(table, column) && (index.is_none() || !is_numbering(table, column))
        }))
        .or_else(|| {
            let column = first.filter(|&column| runs_like_epoch(table, column))?;
            table.context.warn(format!(
                "{}: {} is taken as times since 1970; --time-column confirms it, or names another",
                table.name,
                quoted(&table.columns[column])
            ));
            Some(column)
        })
        .or(index)
}

/// The counts in a second, if all are times from 2001 to 2039 in one unit.
fn are_epochs(all: &[f64]) -> Option<f64> {
    let fits = |scale: &f64| all.iter().all(|time| (1e9..2.2e9).contains(&(time / scale)));
    [1.0, 1e3, 1e6, 1e9].into_iter().find(fits)
}

/// Whether the name hints at a time, as `collected_at` does, and the numbers are times since 1970.
fn is_named_epoch(table: &Table, column: usize) -> bool {
    const ENDINGS: &[&str] = &["time", "timestamp", "date", "ts", "epoch", "clock", "at"];
    const NAMES: &[&str] = &["start", "end", "starttime", "endtime", "zeit", "zeitstempel"];
    let words = words::words(&table.columns[column]);
    let last = words.iter().rfind(|word| !matches!(&***word, "s" | "ms" | "utc" | "unix"));
    (last.is_some_and(|word| ENDINGS.contains(&&**word)) || NAMES.contains(&&*table.keys[column]))
        && numbers(table, column).is_some_and(|all| are_epochs(&all).is_some())
}

/// Whether the numbers are times since 1970 that run one way or at one pace, by a week at most.
fn runs_like_epoch(table: &Table, column: usize) -> bool {
    let Some(mut all) = numbers(table, column) else { return false };
    let Some(scale) = are_epochs(&all) else { return false };
    let is_ordered = all.is_sorted() || all.iter().rev().is_sorted();
    all.sort_by(f64::total_cmp);
    all.dedup();
    let gaps: Vec<_> = all.windows(2).map(|pair| (pair[1] - pair[0]) / scale).collect();
    !gaps.is_empty()
        && gaps.iter().all(|&gap| gap <= 7.0 * 86_400.0 && (is_ordered || gap == gaps[0]))
}

/// Whether a column beside the times only says more about them, as `weekday` or `end_time` do.
pub(super) fn is_calendar(table: &Table, column: usize) -> bool {
    const PARTS: &[&str] = &[
        "year",
        "quarter",
        "month",
        "week",
        "weeknumber",
        "weekofyear",
        "day",
        "weekday",
        "dayofweek",
        "dow",
        "dayofmonth",
        "dayofyear",
        "weekend",
        "isweekend",
        "hour",
        "hourofday",
        "minute",
    ];
    let is_part = |number: &f64| number.fract() == 0.0 && *number < 3000.0;
    PARTS.contains(&&*table.keys[column])
        && numbers(table, column).is_some_and(|all| all.iter().all(is_part))
        || is_named_epoch(table, column)
}

/// The first cells of a column, if all are plain numbers.
fn numbers(table: &Table, column: usize) -> Option<Vec<f64>> {
    let all: Option<Vec<_>> = table.sample().map(|row| row.get(column).plain_number()).collect();
    all.filter(|all| !all.is_empty())
}

/// Whether a column with an unknown name rises as only times and slot numbers do.
fn counts_up(table: &Table, column: usize) -> bool {
    let Some(mut all) = numbers(table, column) else { return false };
    all.dedup();
    let even = all.windows(3).all(|three| three[2] - three[1] == three[1] - three[0]);
    let is_epoch = |scale: f64| all.iter().all(|time| (1e9..2.2e9).contains(&(time / scale)));
    let rises = all.len() >= 4 && all[1] > all[0] && even;
    rises && (is_epoch(1.0) || is_epoch(1e3) || all.len() >= 10 && !source::is_frame(table))
}

fn is_numbering(table: &Table, column: usize) -> bool {
    numbers(table, column).is_some_and(|all| all[0] < 1e9)
}

/// Whether the table has no times, or only a data frame's row numbers.
pub(super) fn is_row_order(table: &Table, time: TimeColumns) -> bool {
    match time {
        TimeColumns::One(column) if table.columns[column].is_empty() => numbers(table, column)
            .is_some_and(|all| all.iter().zip(0..).all(|(&x, n)| x == f64::from(n))),
        _ => time == TimeColumns::RowOrder,
    }
}
