//! Reads bins from a table, or from a shorthand such as `8x64`.

pub(crate) mod columns;
pub(crate) mod types;

use foldhash::HashMap;
use stochpack_core::{Bin, Demand};

use self::columns::{Columns, Extra};
use crate::demand::UNNAMED;
use crate::error::{invalid, quoted};
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::units::Units;
use crate::table::{Table, total, words};
use crate::{Context, Result, amounts, limits, rules};

pub(crate) fn read(context: &Context, argument: &str, demand: &Demand) -> Result<Vec<Bin>> {
    let shorthand = argument.split_once(['x', 'X', '×']).filter(|(count, rest)| {
        let is_file_name =
            rest.rsplit_once('.').is_some_and(|(_, end)| end.starts_with(char::is_alphabetic));
        count.trim().parse::<i128>().is_ok() && !is_file_name && !source::exists(context, argument)
    });
    let (bins, in_percent) = match shorthand {
        Some((count, capacity)) => {
            let bins = equal(context, count, capacity, demand)
                .map_err(|fault| invalid!("the bins {}: {fault}", quoted(argument)))?;
            (bins, capacity.contains('%'))
        }
        None if argument.parse::<f64>().is_ok() && !source::exists(context, argument) => {
            return Err(invalid!(
                "the bins {}: give a file, or a count and a capacity like 8x64",
                quoted(argument)
            ));
        }
        None => from_table(&mut source::open(context, argument, Purpose::Bins)?, demand)?,
    };
    warn_of_units(context, &bins, demand);
    if !in_percent {
        warn_of_percent(context, argument, &bins, demand);
    }
    let zones = bins.iter().flat_map(|bin| &bin.zone);
    words::lookalikes("zones", zones).into_iter().for_each(|text| context.warn(text));
    Ok(bins)
}

fn equal(
    context: &Context,
    count: &str,
    capacity: &str,
    demand: &Demand,
) -> std::result::Result<Vec<Bin>, String> {
    let count = count.trim().parse().ok().filter(|count| (1..=limits::BINS).contains(count));
    let count = count.ok_or_else(|| format!("the count must be from 1 to {}", limits::BINS))?;
    Ok(Bin::equal(count, &amounts::read(context, capacity, demand)?))
}

/// Real capacity is a few times the mean demand. A unit mistake is a factor of 100 or 1,000.
fn warn_of_units(context: &Context, bins: &[Bin], demand: &Demand) {
    for (resource, name) in demand.resources().iter().enumerate() {
        let capacity: f64 = bins.iter().map(|bin| bin.capacity[resource]).sum();
        let mean: f64 = demand.mean(resource).iter().sum();
        let (ratio, side) =
            if capacity > mean { (capacity / mean, "above") } else { (mean / capacity, "below") };
        if ratio.is_finite() && ratio >= if capacity > mean { 100.0 } else { 10.0 } {
            let of = if name == UNNAMED { String::new() } else { format!(" for {name}") };
            let short = |x: f64| {
                if (0.01..1e7).contains(&x) {
                    ((x * 100.0).round() / 100.0).to_string()
                } else {
                    format!("{x:.2e}")
                }
            };
            context.warn(format!(
                "total capacity{of} ({}) is {} times {side} total mean demand ({}); check that both are in the same unit",
                short(capacity), short(ratio.round()), short(mean)
            ));
        }
    }
}

/// A percentage fits only a capacity that stands for 100%.
fn warn_of_percent(context: &Context, argument: &str, bins: &[Bin], demand: &Demand) {
    for (resource, name) in demand.resources().iter().enumerate() {
        let Some(whole) = context.units.borrow().whole(name) else { continue };
        if let Some(bin) = bins.iter().find(|bin| bin.capacity[resource] != whole) {
            context.warn(format!(
                "{argument}: {name} is given in percent, with 100% read as {whole}, but {} has a \
                 capacity of {}; check that both are in the same unit",
                quoted(&bin.name),
                bin.capacity[resource]
            ));
        }
    }
}

/// The bins, and whether a capacity is written in percent.
fn from_table(table: &mut Table, demand: &Demand) -> Result<(Vec<Bin>, bool)> {
    let columns = columns::find(table, demand, &Extra::default())?;
    let in_percent = columns.capacity.iter().any(|&column| table.is_percent(column));
    let mut units = check_units(table, &columns, demand)?;
    table.require_rows("bins")?;
    let (mut bins, mut lines, mut row) = (Vec::new(), HashMap::default(), Row::default());
    while table.next(&mut row)? {
        if let Some(column) = columns.unit {
            units.of_row(table, &row, column, &demand.resources()[0])?;
        }
        let bin = bin(table, &row, &columns)?;
        if let Some(first) = lines.insert(bin.name.clone(), row.line) {
            return Err(table.repeated(row.line, columns.name, &bin.name, first));
        }
        bins.push(bin);
    }
    let capacities: Vec<_> = bins.iter().map(|bin| bin.capacity[0]).collect();
    let names: Vec<_> = bins.iter().map(|bin| bin.name.clone()).collect();
    total::remove(&mut bins, &total::rows_left_out(table, &names, &capacities));
    Ok((bins, in_percent))
}

/// Fails if a column states another unit than its resource has. Gives the units known after that.
fn check_units(table: &Table, columns: &Columns, demand: &Demand) -> Result<Units> {
    let mut units = table.context.units.borrow().clone();
    for (resource, name) in demand.resources().iter().enumerate() {
        let parts = [columns.reserve[resource], columns.least[resource]].into_iter().flatten();
        let parts = parts.filter(|&part| !table.is_percent(part));
        for column in std::iter::once(columns.capacity[resource]).chain(parts) {
            units.of_column(table, column, name, table.unit(column))?;
        }
    }
    Ok(units)
}

fn bin(table: &mut Table, row: &Row, columns: &Columns) -> Result<Bin> {
    let mut bin = Bin::new(table.name(row, &[columns.name])?, vec![0.0; columns.capacity.len()]);
    for (resource, &column) in columns.capacity.iter().enumerate() {
        let capacity = table.amount(row, column)?;
        if capacity.is_nan() {
            return Err(table.error(
                row,
                column,
                "the capacity is missing; fill it in or remove the row",
            ));
        }
        let is_percent = |column: usize| row.get(column).text().ends_with('%');
        let mut part = |part: Option<usize>| {
            let Some(part) = part else { return Ok(0.0) };
            let amount = table.amount(row, part)?;
            let amount = match (is_percent(part), columns.shares.contains(&part)) {
                (true, _) if !is_percent(column) => amount * capacity,
                // A spreadsheet keeps 10% as 0.1.
                (false, true) if amount > 0.0 && amount < 1.0 => {
                    let fault =
                        "this could be a percentage or a fraction; write it as text, like 10%";
                    return Err(table.error(row, part, fault));
                }
                (false, true) => amount * capacity / 100.0,
                _ => amount,
            };
            match amount {
                amount if amount > capacity => {
                    Err(table.error(row, part, "this is above the bin's capacity; lower it"))
                }
                amount => Ok(amount.max(0.0)),
            }
        };
        bin.capacity[resource] = capacity;
        bin.reserve[resource] = part(columns.reserve[resource])?;
        bin.min_capacity[resource] = part(columns.least[resource])?;
    }
    if let Some(column) = columns.zone {
        bin.zone = table.label(row, column)?;
    }
    bin.max_services = count(table, row, columns.max_services)?;
    bin.cordoned = columns.cordoned.map_or(Ok(false), |column| yes_or_no(table, row, column))?;
    bin.labels = rules::list(table, row, columns.labels)?;
    Ok(bin)
}

fn count(table: &mut Table, row: &Row, column: Option<usize>) -> Result<Option<usize>> {
    let Some(column) = column else { return Ok(None) };
    let count = table.amount(row, column)?;
    if count.fract() > 0.0 {
        return Err(table.error(row, column, "this must be a whole number; correct it"));
    }
    Ok((!count.is_nan()).then_some(count as usize))
}

/// Spreadsheets write true and false in the user's language.
fn yes_or_no(table: &Table, row: &Row, column: usize) -> Result<bool> {
    let cell = row.get(column);
    match &*cell.text().trim().to_lowercase() {
        "true" | "yes" | "y" | "1" | "1.0" | "x" | "wahr" | "vrai" | "verdadero" => Ok(true),
        "false" | "no" | "n" | "0" | "0.0" | "falsch" | "faux" | "falso" => Ok(false),
        _ if cell.is_missing() => Ok(false),
        other => {
            let fault = format!("{} is neither true nor false; correct it", quoted(other));
            Err(table.error(row, column, fault))
        }
    }
}
