//! Reads a mean and a variance for each service.

mod columns;

use foldhash::HashMap;
use rayon::prelude::*;

pub(super) use self::columns::detect;
use self::columns::{Columns, Pair, warn_of_unused};
use super::layout::{Origin, UNNAMED, resource_name};
use crate::error::{invalid, quoted};
use crate::table::lane::{Cursor, Lane};
use crate::table::row::{Cell, Row};
use crate::table::{Table, total, words};
use crate::{Result, limits};

/// One resource's figures. A NaN mean marks a service that is listed with none.
#[derive(Debug, Default)]
pub(super) struct Summary {
    pub(super) resource: String,
    pub(super) services: Vec<String>,
    pub(super) mean: Vec<f64>,
    pub(super) variance: Vec<f64>,
    lines: Vec<u64>,
}

pub(super) fn read(table: &mut Table, columns: &Columns, origin: Origin) -> Result<Vec<Summary>> {
    let numeric: Vec<_> = columns.pairs.iter().flat_map(|pair| [pair.mean, pair.spread]).collect();
    table.require_single(columns.service[0])?;
    table.note_unused(numeric.iter().chain(&columns.service).copied().chain(columns.resource));
    if origin.resource.is_none() {
        warn_of_unused(table, columns, &numeric);
    }
    table.expect_numbers(numeric);
    note_units(table, columns)?;
    let mut summaries = read_rows(table, columns, origin)?;
    summaries.retain(|summary| !summary.services.is_empty());
    if summaries.is_empty() {
        let resource = origin.resource.unwrap_or(UNNAMED);
        return Err(invalid!(
            "{}: no row is for {resource}; check the resource's name",
            table.name
        ));
    }
    for summary in &mut summaries {
        summary.require_unique(table, columns.service[0])?;
        let totals = total::rows_left_out(table, &summary.services, &summary.mean);
        total::remove(&mut summary.services, &totals);
        total::remove(&mut summary.mean, &totals);
        total::remove(&mut summary.variance, &totals);
    }
    Ok(summaries)
}

fn note_units(table: &Table, columns: &Columns) -> Result<()> {
    let mut units = table.context.units.borrow_mut();
    for pair in &columns.pairs {
        let is_share =
            table.is_percent(pair.spread) && table.unit(pair.mean).is_none() || pair.is_share;
        for column in [pair.mean].into_iter().chain((!is_share).then_some(pair.spread)) {
            units.of_column(table, column, &pair.resource, table.unit(column))?;
        }
    }
    Ok(())
}

fn read_rows(table: &mut Table, columns: &Columns, origin: Origin) -> Result<Vec<Summary>> {
    let (unit, width) =
        (table.unit_column().filter(|_| columns.pairs.len() == 1), table.columns.len());
    let plain = match (&columns.service[..], &columns.pairs[..], columns.resource.or(unit)) {
        (&[service], [pair], None) if !pair.is_share => Some((service, pair)),
        _ => None,
    };
    let mut summaries: Vec<_> =
        columns.pairs.iter().map(|pair| Summary::new(&pair.resource)).collect();
    let (mut row, mut lane) = (Row::default(), Lane::default());
    while table.next(&mut row)? {
        for (position, pair) in columns.pairs.iter().enumerate() {
            let position = match columns.resource {
                Some(column) => named_in_row(table, &row, column, origin, &mut summaries)?,
                None => Some(position),
            };
            let Some(summary) = position.map(|position| &mut summaries[position]) else { continue };
            if let Some(column) = unit {
                table.context.units.borrow_mut().of_row(table, &row, column, &summary.resource)?;
            }
            let (mean, variance) = figures(table, &row, pair)?;
            summary.push(table.name(&row, &columns.service)?, mean, variance, row.line);
        }
        if let (Some((service, pair)), [summary]) = (plain, &mut summaries[..]) {
            table.fast_lane(
                &mut lane,
                || (),
                |cursor, ()| plain_row(cursor, width, service, pair),
                |(name, mean, variance), (), line| {
                    summary.push(name, mean, variance, line);
                    Some(())
                },
            );
        }
    }
    Ok(summaries)
}

/// The position of the summary for the resource that a row names, which is added if it is new.
/// `None` if the argument asks for another resource.
fn named_in_row(
    table: &Table,
    row: &Row,
    column: usize,
    origin: Origin,
    summaries: &mut Vec<Summary>,
) -> Result<Option<usize>> {
    let own = resource_name(&words::words(&table.name(row, &[column])?));
    let name = match origin.resource {
        Some(wanted) if words::resource_of(wanted) != words::resource_of(&own) => return Ok(None),
        wanted => wanted.unwrap_or(&own),
    };
    if let Some(known) = summaries.iter().position(|summary| summary.resource == name) {
        return Ok(Some(known));
    }
    if summaries.len() > limits::RESOURCES {
        let fault = format!("over the limit of {} resources; check this column", limits::RESOURCES);
        return Err(table.error(row, column, fault));
    }
    summaries.push(Summary::new(name));
    Ok(Some(summaries.len() - 1))
}

/// The variance, where the spread is a percentage and the mean is not.
#[cold]
fn relative_variance(table: &mut Table, row: &Row, pair: &Pair, mean: f64) -> Result<f64> {
    if !pair.is_deviation {
        let fault = "a variance cannot be a percentage; give an amount, or a standard deviation";
        return Err(table.error(row, pair.spread, fault));
    }
    table.context.warn(format!(
        "{}: percentages under {} are read as shares of the mean; write amounts if they are not",
        table.name,
        quoted(&table.columns[pair.spread])
    ));
    let divisor = if row.get(pair.spread).text().ends_with('%') { 1.0 } else { 100.0 };
    Ok((table.amount(row, pair.spread)? * mean / divisor).powi(2))
}

#[inline]
fn figures(table: &mut Table, row: &Row, pair: &Pair) -> Result<(f64, f64)> {
    let mean = table.amount(row, pair.mean)?;
    let is_percent = |column| matches!(row.get(column), Cell::Text(text) if text.ends_with('%'));
    let is_share = (pair.is_share || is_percent(pair.spread)) && !is_percent(pair.mean);
    let variance = match pair.is_deviation {
        _ if is_share && !mean.is_nan() => relative_variance(table, row, pair, mean)?,
        true => table.amount(row, pair.spread)?.powi(2),
        false => table.number_up_to(row, pair.spread, limits::AMOUNT * limits::AMOUNT)?,
    };
    if mean.is_nan() != variance.is_nan() && total::aggregate(&row.get(0).text()).is_none() {
        let column = if mean.is_nan() { pair.mean } else { pair.spread };
        return Err(table.error(
            row,
            column,
            "the value is missing; fill it in, with 0 if there is none",
        ));
    }
    Ok((mean, variance))
}

/// A row in the fast lane: its name, mean and variance.
#[inline(always)]
fn plain_row(
    cursor: &mut Cursor,
    width: usize,
    service: usize,
    pair: &Pair,
) -> Option<(String, f64, f64)> {
    let (mut name, mut mean, mut spread) = ("", f64::NAN, f64::NAN);
    for column in 0..width {
        match column {
            _ if column == service => name = cursor.text()?,
            _ if column == pair.mean => mean = cursor.amount()?,
            _ if column == pair.spread => spread = cursor.amount()?,
            _ => _ = cursor.text()?,
        }
    }
    let is_tidy = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.is_ascii()
        && !name.ends_with(' ');
    let variance = if pair.is_deviation { spread.powi(2) } else { spread };
    (is_tidy && name.len() <= limits::NAME_BYTES && !(mean + variance).is_nan())
        .then(|| (name.to_string(), mean, variance))
}

impl Summary {
    fn new(resource: &str) -> Self {
        Self { resource: resource.to_string(), ..Self::default() }
    }

    #[inline]
    fn push(&mut self, service: String, mean: f64, variance: f64, line: u64) {
        self.services.push(service);
        self.mean.push(mean);
        self.variance.push(variance);
        self.lines.push(line);
    }

    fn require_unique(&mut self, table: &Table, column: usize) -> Result<()> {
        use std::hash::BuildHasher;

        let lines = std::mem::take(&mut self.lines);
        // Sorting hashes is several times faster than a set of a million names.
        let hasher = foldhash::quality::RandomState::default();
        let mut hashes: Vec<_> =
            self.services.par_iter().map(|name| hasher.hash_one(name)).collect();
        hashes.par_sort_unstable();
        if hashes.windows(2).all(|pair| pair[0] != pair[1]) {
            return Ok(());
        }
        let mut seen = HashMap::default();
        for (name, line) in self.services.iter().zip(lines) {
            if let Some(first) = seen.insert(name, line) {
                return Err(table.repeated(line, column, name, first));
            }
        }
        Ok(())
    }
}
