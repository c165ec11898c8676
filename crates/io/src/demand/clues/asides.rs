//! Finds the columns of numbers that are no demand.
//!
//! A service may have any name, so a name alone leaves nothing out: the figures must fit it too.

use super::time::{self, TimeColumns};
use super::{Clue, names};
use crate::Layout;
use crate::demand::layout::Origin;
use crate::table::{Content, Table, total, words};

const ROW_NUMBERS: &[&str] = &[
    "",
    "id",
    "index",
    "idx",
    "row",
    "rowid",
    "rownum",
    "rownumber",
    "rowno",
    "rowindex",
    "no",
    "nr",
    "number",
    "line",
    "seq",
    "sequence",
    "record",
    "recno",
    "pk",
    "level0",
    "lfdnr",
    "sample",
];
/// A count's name is made of these, as `n`, `sample_count` and `number of readings` are.
const COUNTS: &[&str] = &[
    "n",
    "num",
    "number",
    "of",
    "cnt",
    "count",
    "anzahl",
    "no",
    "nr",
    "sample",
    "samples",
    "samplecount",
    "nsamples",
    "numsamples",
    "datapoints",
    "doc",
    "obs",
    "observations",
    "readings",
    "measurements",
    "record",
    "records",
    "row",
    "rows",
];
const INTERVALS: &[&str] = &[
    "interval",
    "period",
    "step",
    "duration",
    "granularity",
    "window",
    "span",
    "spandays",
    "resolution",
    "timegrain",
];
/// What may stand beside one of those, as in `sample_interval_secs`.
const INTERVAL_FILLERS: &[&str] = &[
    "s", "ms", "sec", "secs", "seconds", "min", "mins", "minutes", "sample", "sampling", "poll",
    "polling", "scrape", "time", "length",
];
const SPARE: &[&str] = &["idle", "free", "available", "avail", "unused"];

/// What a column holds in place of demand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::demand) enum Aside {
    RowNumbers,
    Calendar,
    Ids,
    Counts,
    Intervals,
    Details,
    Copies,
    Spare,
    AllInstances,
    OtherCounters,
}

impl Aside {
    pub(super) fn reason(self) -> &'static str {
        match self {
            Self::RowNumbers => "number the rows",
            Self::Calendar => "describe the time",
            Self::Ids => "hold ids",
            Self::Counts => "count the samples",
            Self::Intervals => "give the time between samples",
            Self::Details => "are the same in every row",
            Self::Copies => "repeat the column before them",
            Self::Spare => "measure what is not used",
            Self::AllInstances => "stand for all instances together",
            Self::OtherCounters => "are not one service's counters",
        }
    }

    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::RowNumbers | Self::AllInstances | Self::Copies => "",
            Self::Calendar | Self::Spare => "; rename one that holds demand",
            Self::OtherCounters => "; --layout wide reads each column as a service",
            Self::Ids | Self::Counts | Self::Intervals | Self::Details => {
                "; if they hold demand, pass --value-column, or --layout wide for services"
            }
        }
    }
}

/// Takes the row numbers out of `rest`. They must go before services are sought, since `id` can
/// also name a service.
pub(in crate::demand) fn leave_out_row_numbers(
    table: &Table,
    rest: &mut Vec<usize>,
    time: TimeColumns,
    origin: Origin,
) {
    rest.retain(|&column| !table.is_index(column) || table.content(column) == Content::Text);
    let is_flagged = |column: usize| {
        let options = &table.context.options;
        let mut flags = options.service_columns.iter().chain(&options.value_columns);
        flags.any(|name| table.named(name) == Some(column))
    };
    let is_aside = |&column: &usize| numbers_rows(table, column, rest, time) && !is_flagged(column);
    let found: Vec<_> = rest.iter().copied().filter(is_aside).collect();
    if !found.is_empty() && found.len() < rest.len() {
        rest.retain(|column| !found.contains(column));
        Clue::LeftOut(table.column_names(&found), Aside::RowNumbers).tell(table, origin);
    }
}

fn numbers_rows(table: &Table, column: usize, rest: &[usize], time: TimeColumns) -> bool {
    let (key, leads) = (&*table.keys[column], column == 0 && !time.columns().is_empty());
    let is_named =
        !table.columns[column].is_empty() && (ROW_NUMBERS.contains(&key) || is_id(table, column));
    if !is_named && !leads {
        return false;
    }
    let Some(all) = table.whole_numbers(column) else { return false };
    let rises = all.is_sorted_by(|a, b| a < b);
    if all.len() < 2 || table.distinct(column).len() < table.sample_size() {
        return false;
    }
    if words::SERVICE.contains(&key) {
        // A service has one row for each time, so ids that never recur are not services, unless
        // the first rows are all from one round of sampling.
        let has_names = || rest.iter().any(|&other| table.content(other) == Content::Text);
        let is_one_round = !time::are_all_different(table, time) || !rises && !leads;
        return key == "id" && (!is_one_round || has_names() && time::are_several(table, time));
    }
    let counts_by_one = all.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    let is_before_time = time.columns().iter().any(|&time| column < time);
    match is_named {
        true if is_before_time => rises || time::are_all_different(table, time),
        true => counts_by_one || rises && ROW_NUMBERS.contains(&key),
        false => counts_by_one && all[0] <= 1.0 && all.len() >= 4 && rest.len() > 2,
    }
}

/// Whether the name ends in the word `id`.
pub(super) fn is_id(table: &Table, column: usize) -> bool {
    table.keys[column].ends_with("id")
        && words::parts(&table.columns[column]).last().is_some_and(|part| part == "id")
}

/// Takes all other asides out of `rest`, unless nothing would be left. Gives those that could
/// still tell series apart.
pub(in crate::demand) fn leave_out(
    table: &Table,
    rest: &mut Vec<usize>,
    time: TimeColumns,
    is_long: bool,
    origin: Origin,
) -> Vec<usize> {
    let is_detail = |&column: &usize| !is_long && names::is_detail(table, column);
    let has_details = rest.iter().any(is_detail);
    let is_before_time = |column: usize| time.columns().iter().any(|&time| column < time);
    let kind = |column: usize| match () {
        () if time::is_calendar(table, column) => Some(Aside::Calendar),
        () if is_detail(&column) => Some(Aside::Details),
        () if table.context.options.layout == Some(Layout::Wide) => None,
        () if total::is_all_instances(&table.columns[column]) => Some(Aside::AllInstances),
        () if is_raw_copy(table, column) => Some(Aside::Copies),
        () if is_count(table, column) => Some(Aside::Counts),
        () if is_interval(table, column) => Some(Aside::Intervals),
        () if is_long => None,
        () if is_before_time(column) && has_details && table.is_constant(column) => {
            Some(Aside::Details)
        }
        () => holds_ids(table, column, is_before_time(column)).then_some(Aside::Ids),
    };
    let found: Vec<_> = rest.iter().filter_map(|&column| Some((column, kind(column)?))).collect();
    let is_left = |column: &usize| found.binary_search_by_key(column, |aside| aside.0).is_err();
    if !rest.iter().any(|column| is_left(column) && table.content(*column) != Content::Text) {
        return Vec::new();
    }
    rest.retain(is_left);
    let mut told = Vec::new();
    for &(_, kind) in &found {
        if !told.contains(&kind) {
            let columns: Vec<_> = found.iter().filter(|a| a.1 == kind).map(|a| a.0).collect();
            Clue::LeftOut(table.column_names(&columns), kind).tell(table, origin);
            told.push(kind);
        }
    }
    let may_label = |aside: &&(usize, Aside)| matches!(aside.1, Aside::Ids | Aside::Details);
    found.iter().filter(may_label).map(|aside| aside.0).collect()
}

fn is_count(table: &Table, column: usize) -> bool {
    let key = &*table.keys[column];
    let is_named = || {
        let parts =
            words::parts(table.columns[column].split(['(', '[']).next().unwrap_or_default());
        !matches!(key, "" | "no" | "doc" | "of" | "obs" | "records")
            && parts.iter().all(|part| COUNTS.contains(&&**part))
    };
    // Among services called `a` to `z`, `n` is one more.
    let is_letter = key == "n" && table.find(&["m"]).is_some();
    let is_coverage = key == "coverage" && table.is_percent(column);
    is_coverage || is_named() && !is_letter && table.whole_numbers(column).is_some()
}

/// Whether this is `Traffic(RAW)` right after `Traffic`.
fn is_raw_copy(table: &Table, column: usize) -> bool {
    let plain = table.columns[column].strip_suffix("(RAW)").map(str::trim_end);
    column > 0 && plain == Some(&table.columns[column - 1])
}

fn is_interval(table: &Table, column: usize) -> bool {
    let key = &table.keys[column];
    let is_named = || {
        let mut parts = words::parts(&table.columns[column]);
        parts.retain(|part| !INTERVAL_FILLERS.contains(&&**part));
        INTERVALS.contains(&&*parts.concat())
    };
    let is_steady = |mut all: Vec<f64>| {
        all.sort_by(f64::total_cmp);
        all[all.len() * 3 / 4] <= 1.1 * all[all.len() / 4]
    };
    INTERVALS.iter().any(|word| key.contains(word))
        && is_named()
        && (table.is_constant(column) || table.numbers(column).is_some_and(is_steady))
}

fn holds_ids(table: &Table, column: usize, is_before_time: bool) -> bool {
    let is_named = is_id(table, column);
    let is_index = is_before_time && ROW_NUMBERS.contains(&&*table.keys[column]);
    (is_index || is_named && (is_before_time || table.is_constant(column)))
        && table.whole_numbers(column).is_some()
}

/// Whether a resource of this name is idle time or free room.
pub(in crate::demand) fn is_spare(name: &str) -> bool {
    words::has_part(name, SPARE) && !words::has_part(name, &["non", "not"])
        || ["memfree", "kbavail", "memavailable"].iter().any(|end| words::key(name).ends_with(end))
}

/// Of these resources, leaves out those that measure what is not used, unless all do.
pub(in crate::demand) fn leave_out_spare<T>(
    table: &Table,
    resources: &mut Vec<T>,
    name: impl Fn(&T) -> String,
    origin: Origin,
) {
    let spare: Vec<_> = resources.iter().map(&name).filter(|name| is_spare(name)).collect();
    let names = crate::error::listed(&spare);
    match spare.len() {
        0 => {}
        all if all == resources.len() => Clue::OnlySpare(names).tell(table, origin),
        _ => {
            resources.retain(|resource| !is_spare(&name(resource)));
            Clue::LeftOut(names, Aside::Spare).tell(table, origin);
        }
    }
}
