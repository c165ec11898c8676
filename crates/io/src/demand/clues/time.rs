//! Finds where a history keeps its times.

use super::{Clue, Evidence};
use crate::cell::time;
use crate::demand::layout::Origin;
use crate::table::row::{Cell, Row};
use crate::table::words::{self, TIME};
use crate::table::{Content, Table};
use crate::{Result, source};

/// Where a table keeps its times.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::demand) enum TimeColumns {
    One(usize),
    DateAndTime(usize, usize),
    /// Nowhere: the rows are consecutive slots.
    RowOrder,
}

impl TimeColumns {
    pub(in crate::demand) fn columns(self) -> Vec<usize> {
        match self {
            Self::One(column) => vec![column],
            Self::DateAndTime(date, time) => vec![date, time],
            Self::RowOrder => Vec::new(),
        }
    }
}

/// The text of a date in one column and a time of day in another.
pub(in crate::demand) fn joined(row: &Row, date: usize, time: usize) -> String {
    let date = row.get(date).text();
    let date = date.split_once("T00:00:00").map_or(&*date, |(day, _)| day);
    format!("{date} {}", row.get(time).text())
}

pub(in crate::demand) fn find(table: &Table, origin: Origin) -> Result<TimeColumns> {
    let column = match &table.context.options.time_column {
        Some(name) => Some(table.flagged("--time-column", name)?),
        None => guess(table).map(|(column, evidence)| {
            Clue::Time(column, evidence).tell(table, origin);
            column
        }),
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

/// The likeliest column of times, by each kind of evidence in turn.
fn guess(table: &Table) -> Option<(usize, Evidence)> {
    let usable = || table.usable.iter().copied();
    let first = usable().find(|&column| !table.columns[column].is_empty());
    // `day` or `step` could as well name a service, unless it comes first.
    let (sure, unsure) = TIME.split_at(TIME.iter().position(|&key| key == "day").unwrap_or(0));
    let named = || table.find_all(sure);
    let has_dates = |column: &usize| table.content(*column) == Content::Dates;
    let has_large_numbers =
        |&column: &usize| table.numbers(column).is_some_and(|all| all[0] >= 1e8);
    let is_timely = |column: &usize| {
        let words = words::words(&table.columns[*column]);
        let is_interval =
            || table.is_constant(*column) && usable().any(|c| is_named_epoch(table, c));
        unsure.contains(&&*table.keys[*column]) && !is_interval()
            || words.iter().any(|word| matches!(&**word, "time" | "timestamp" | "date"))
    };
    // The start and the end of a query are dates too, but the same in every row.
    let dated = || {
        let starts_with_date =
            |c: &usize| table.sample().take(3).any(|row| row.get(*c).is_date()) && has_dates(c);
        let all: Vec<_> = usable().filter(starts_with_date).take(16).collect();
        all.iter().find(|&&column| !table.is_constant(column)).or(all.first()).copied()
    };
    let index = usable().find(|&c| table.is_index(c) && table.content(c) == Content::Numbers);
    let counts = |&column: &usize| {
        counts_up(table, column) && (index.is_none() || !is_numbering(table, column))
    };
    let is_epoch = |&column: &usize| runs_like_epoch(table, column);
    let rules: [(Evidence, &dyn Fn() -> Option<usize>); 11] = [
        (Evidence::NameAndEpochs, &|| named().find(has_large_numbers)),
        (Evidence::Dates, &|| named().find(has_dates)),
        (Evidence::Dates, &dated),
        (Evidence::Name, &|| named().next()),
        (Evidence::Name, &|| first.filter(is_timely)),
        (Evidence::NameAndEpochs, &|| usable().find(|&column| is_named_epoch(table, column))),
        (Evidence::Epochs, &|| after_row_numbers(table, first?).filter(is_epoch)),
        (Evidence::CountsUp, &|| first.filter(counts)),
        (Evidence::Epochs, &|| first.filter(is_epoch)),
        (Evidence::Index, &|| index),
        // These lack their date and will be refused, but must not pass for names.
        (Evidence::Dates, &|| {
            first.filter(|&c| table.sample().take(3).any(|row| is_time_of_day(row.get(c))))
        }),
    ];
    rules.into_iter().find_map(|(evidence, rule)| Some((rule()?, evidence)))
}

/// Whether the cell is a time with no date, as `14:05:00` is.
pub(in crate::demand) fn is_time_of_day(cell: Cell) -> bool {
    let text = cell.text();
    text.contains(':') && time::read(&format!("2000-01-01 {text}")).is_some()
}

/// The column after this one, if this one is called `id` or `index`.
fn after_row_numbers(table: &Table, first: usize) -> Option<usize> {
    let next = table.usable.iter().copied().find(|&column| column > first);
    next.filter(|_| matches!(&*table.keys[first], "id" | "index" | "row"))
}

/// The number of different times in the first rows.
fn count(table: &Table, time: TimeColumns) -> usize {
    let columns = time.columns();
    let times =
        table.sample().map(|row| columns.iter().map(|&c| row.get(c).text()).collect::<Vec<_>>());
    times.collect::<foldhash::HashSet<_>>().len()
}

pub(super) fn are_several(table: &Table, time: TimeColumns) -> bool {
    count(table, time) > 1
}

pub(super) fn are_all_different(table: &Table, time: TimeColumns) -> bool {
    time == TimeColumns::RowOrder || count(table, time) == table.sample_size()
}

/// The counts in a second, if all are times from 2001 to 2039 in one unit.
fn are_epochs(all: &[f64]) -> Option<f64> {
    let scale = time::epoch_scale(*all.first()?);
    scale.filter(|_| all.iter().all(|&number| time::epoch_scale(number) == scale))
}

/// Whether the name hints at a time, as `collected_at` does, and the numbers are times since 1970.
pub(in crate::demand) fn is_named_epoch(table: &Table, column: usize) -> bool {
    const ENDINGS: &[&str] = &["time", "timestamp", "date", "ts", "epoch", "clock", "at"];
    const NAMES: &[&str] = &["start", "end", "starttime", "endtime", "zeit", "zeitstempel"];
    let words = words::words(&table.columns[column]);
    let spelled =
        || table.sample().map(|row| row.get(column).rough_number()).collect::<Option<Vec<_>>>();
    let last = words.iter().rfind(|word| !matches!(&***word, "s" | "ms" | "utc" | "unix"));
    (last.is_some_and(|word| ENDINGS.contains(&&**word)) || NAMES.contains(&&*table.keys[column]))
        && spelled().is_some_and(|all| are_epochs(&all).is_some())
}

/// Whether the numbers are times since 1970 that run one way or at one pace, by a week at most.
fn runs_like_epoch(table: &Table, column: usize) -> bool {
    let Some(mut all) = table.numbers(column) else { return false };
    let Some(scale) = are_epochs(&all) else { return false };
    let is_ordered = all.is_sorted() || all.iter().rev().is_sorted();
    all.sort_by(f64::total_cmp);
    all.dedup();
    let gaps: Vec<_> = all.windows(2).map(|pair| (pair[1] - pair[0]) / scale).collect();
    !gaps.is_empty()
        && gaps.iter().all(|&gap| gap <= 7.0 * 86_400.0 && (is_ordered || gap == gaps[0]))
}

/// Whether a column beside the times only says more about them, as `weekday` or `end_time` do.
pub(in crate::demand) fn is_calendar(table: &Table, column: usize) -> bool {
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
    let key = &*table.keys[column];
    PARTS.contains(&key) && table.numbers(column).is_some_and(|all| all.iter().all(is_part))
        || key.starts_with("elapsed") && table.numbers(column).is_some_and(|all| all.is_sorted())
        // The nanoseconds that go with whole seconds.
        || key == "ns" && table.find(&["clock"]).is_some()
        || is_named_epoch(table, column)
        || table.content(column) == Content::Dates && table.sample().all(|row| !row.get(column).is_number())
}

/// Whether a column with an unknown name rises as only times and slot numbers do.
fn counts_up(table: &Table, column: usize) -> bool {
    let Some(mut all) = table.numbers(column) else { return false };
    all.dedup();
    let even = all.windows(3).all(|three| three[2] - three[1] == three[1] - three[0]);
    let is_epoch = |scale: f64| all.iter().all(|time| (1e9..2.2e9).contains(&(time / scale)));
    let rises = all.len() >= 4 && all[1] > all[0] && even;
    rises && (is_epoch(1.0) || is_epoch(1e3) || all.len() >= 10 && !source::is_frame(table))
}

fn is_numbering(table: &Table, column: usize) -> bool {
    table.numbers(column).is_some_and(|all| all[0] < 1e9)
}

/// Whether the table has no times, or only a data frame's row numbers.
pub(in crate::demand) fn is_row_order(table: &Table, time: TimeColumns) -> bool {
    match time {
        TimeColumns::One(column) if table.columns[column].is_empty() => table
            .numbers(column)
            .is_some_and(|all| all.iter().zip(0..).all(|(&x, n)| x == f64::from(n))),
        _ => time == TimeColumns::RowOrder,
    }
}
