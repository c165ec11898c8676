//! A pivot table, with a row for each series and the times across the top.

use crate::cell::time;
use crate::demand::clues::Clue;
use crate::demand::layout::Origin;
use crate::table::row::{Cell, Row};
use crate::table::{Content, Table, total, words};
use crate::{Layout, Result};

/// The most columns that may stand before the first time.
const MOST_LABELS: usize = 64;

/// If the times run across the top, the table with a row for each time and series.
pub(super) fn times_down<'a>(mut table: Table<'a>, origin: Origin) -> Result<Table<'a>> {
    let Some(times) = time_columns(&table) else { return Ok(table) };
    let is_label = |&column: &usize| {
        times.binary_search(&column).is_err()
            && total::aggregate(&table.columns[column]).is_none()
            && (table.content(column) == Content::Text || column < times[0])
    };
    let mut labels: Vec<_> =
        table.usable.iter().copied().filter(is_label).take(MOST_LABELS).collect();
    let has_names = labels.iter().any(|&column| table.content(column) == Content::Text);
    // Figures beside the names, such as a size, are no samples.
    labels.retain(|&c| {
        table.content(c) == Content::Text
            || !has_names && c == 0 && !table.is_blank(c)
            || is_flagged(&table, c)
    });
    let name = |&column: &usize| match has_names || is_flagged(&table, column) {
        true => &*table.columns[column],
        false => "service",
    };
    if labels.is_empty() && table.sample_size() > 1 {
        return Err(table.lacks("of service names", "add one before the times"));
    }
    let header = Row::of(labels.iter().map(name).chain(["date", "value"]));
    Clue::TimesAcrossTheTop.tell(&table, origin);
    table.expect_numbers(times.iter().copied());
    table.reshaped(header, move |table, row, made| {
        for &column in &times {
            let (amount, typed) = (table.amount(row, column)?, row.get(column));
            let mut sample = Row::at(row.line);
            labels.iter().for_each(|&label| sample.push(row.get(label)));
            sample.push(table.header_row.get(column));
            // A percentage stays one, so that its unit is checked against the capacity.
            let is_percent = matches!(typed, Cell::Text(text) if text.ends_with('%'));
            sample.push(if is_percent { typed } else { Cell::Number(amount) });
            made.push_back(sample);
        }
        Ok(())
    })
}

fn is_flagged(table: &Table, column: usize) -> bool {
    table.context.options.service_columns.iter().any(|name| table.named(name) == Some(column))
}

/// The columns that are headed by a time, if there are several and no column holds times.
fn time_columns(table: &Table) -> Option<Vec<usize>> {
    let options = &table.context.options;
    let is_told = options.time_column.is_some() || options.layout == Some(Layout::Summary);
    let has_spread = || table.find(words::VARIANCE).or(table.find(words::STDDEV)).is_some();
    let start = || 0..table.columns.len().min(MOST_LABELS + 2);
    let head = |column: usize| table.header_row.get(column);
    let is_time = |&column: &usize| {
        head(column).is_date() || head(column).plain_number().and_then(time::epoch_scale).is_some()
    };
    let is_slot = |&column: &usize| head(column).plain_number().is_some();
    if is_told || start().filter(|c| is_time(c) || is_slot(c)).count() < 2 {
        return None;
    }
    let is_named_time = |c: usize| table.content(c) != Content::Text;
    if table.find_all(words::TIME).any(is_named_time)
        || table.content(0) == Content::Dates
        || has_spread()
    {
        return None;
    }
    let times: Vec<_> = table.usable.iter().copied().filter(is_time).collect();
    // Large numbers over a column of times are the ids of services.
    let holds_epochs = table.numbers(0).is_some_and(|all| time::epoch_scale(all[0]).is_some());
    if times.len() >= 2 {
        return (!holds_epochs).then_some(times);
    }
    let slots: Vec<_> = table.usable.iter().copied().filter(is_slot).collect();
    let numbers: Vec<_> = slots.iter().filter_map(|&column| head(column).plain_number()).collect();
    let is_even = numbers.windows(3).all(|three| three[2] - three[1] == three[1] - three[0]);
    let has_dates = start().any(|column| table.content(column) == Content::Dates);
    let is_serial = |day: &f64| time::SPREADSHEET_DAYS.contains(day);
    let counts_up = numbers.len() >= 3
        && numbers[0] < numbers[1]
        && (numbers[0] <= 1.0 && is_even || numbers.iter().all(is_serial) && numbers.is_sorted());
    (counts_up && table.content(0) == Content::Text && !has_dates).then_some(slots)
}
