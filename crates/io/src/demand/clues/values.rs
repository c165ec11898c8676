//! Chooses the columns of a history that hold samples.

use foldhash::HashSet;

use super::busy::States;
use super::names::{self, is_measure};
use super::{Clue, asides, flag, statistics};
use crate::demand::layout::{Origin, resource_name};
use crate::error::{invalid, quoted};
use crate::table::row::Row;
use crate::table::words::{self, REMARKS, SERVICE, TIME};
use crate::table::{Content, Table, total};
use crate::{Layout, Result, limits};

/// Words that mark a column as a size or a limit, and not as usage.
const LIMITS: &[&str] = &[
    "capacity",
    "provisioned",
    "limit",
    "limits",
    "request",
    "requests",
    "allocated",
    "maxcpu",
    "maxmem",
];

/// The columns of a wide table.
pub(in crate::demand) fn services(
    table: &Table,
    rest: &[usize],
    origin: Origin,
) -> Result<Vec<(usize, String)>> {
    let flags = &table.context.options.value_columns;
    let flagged: Vec<_> =
        flags.iter().map(|name| table.flagged("--value-column", name)).collect::<Result<_>>()?;
    let mut seen = HashSet::default();
    let mut values = Vec::new();
    for &column in if flagged.is_empty() { rest } else { &flagged } {
        let name = &table.columns[column];
        let is_aside =
            REMARKS.contains(&&*table.keys[column]) || TIME.contains(&&*table.keys[column]);
        if (name.is_empty() || is_aside) && table.content(column) != Content::Numbers {
            continue;
        }
        if name.is_empty() {
            return Err(
                table.header_error(column, "this column has samples but no name; name its service")
            );
        }
        if !seen.insert(name) {
            return Err(
                table.header_error(column, "this service has two columns; rename or remove one")
            );
        }
        values.push((column, name.clone()));
    }
    if flagged.is_empty() && table.context.options.layout != Some(Layout::Wide) {
        keep_one_statistic(table, &mut values, true, origin);
    }
    leave_out_aggregates(table, &mut values);
    Ok(values)
}

fn keep_one_statistic(
    table: &Table,
    values: &mut Vec<(usize, String)>,
    may_be_services: bool,
    origin: Origin,
) {
    let is_below = |low, high| statistics::is_column_below(table, low, high);
    statistics::keep_one(table, values, may_be_services, is_below, origin);
}

/// Leaves out the columns that hold the sum, the average or an extreme of the others.
fn leave_out_aggregates(table: &Table, values: &mut Vec<(usize, String)>) {
    let kinds: Vec<_> = values.iter().map(|(_, name)| total::aggregate(name)).collect();
    if kinds.iter().all(Option::is_none) {
        return;
    }
    let plain = || values.iter().zip(&kinds).filter(|(_, kind)| kind.is_none());
    let number = |row: &Row, column: usize| row.get(column).rough_number().unwrap_or(0.0);
    let sum = |row| plain().map(|(value, _)| number(row, value.0)).sum::<f64>();
    let sums: Vec<_> = table.sample().take(20).map(|row| (row, sum(row))).collect();
    let (count, mut left_out) = (plain().count(), Vec::new());
    for (position, ((column, name), kind)) in values.iter().zip(&kinds).enumerate() {
        let Some(kind) = kind else { continue };
        let is_extreme = |extreme: fn(f64, f64) -> f64| {
            let of_others = |row: &Row| {
                plain().filter_map(|(value, _)| row.get(value.0).rough_number()).reduce(extreme)
            };
            sums.iter().all(|&(row, _)| of_others(row) == row.get(*column).rough_number())
        };
        let fits = count > 1
            && match kind {
                total::Aggregate::Other => {
                    sums.len() > 2 && (is_extreme(f64::max) || is_extreme(f64::min))
                }
                _ => sums.iter().all(|&(row, sum)| kind.fits(number(row, *column), sum, count)),
            };
        kind.report(table, name, fits);
        left_out.extend(fits.then_some(position));
    }
    total::remove(values, &left_out);
}

/// The service and the resource in a name such as `web_cpu` or `Memory web [GB]`.
fn service_and_resource(name: &str) -> Option<(&str, String)> {
    let is_mark = |c: char| matches!(c, '_' | '-' | '.' | ' ' | ':' | '/');
    let name = name.split(['[', '(']).next()?.trim_end();
    let swapped = name.split_once(is_mark).map(|(resource, service)| (service, resource));
    let (service, resource) = [name.rsplit_once(is_mark), swapped]
        .into_iter()
        .flatten()
        .find(|(_, resource)| (3..=6).contains(&resource.len()) && words::is_standard(resource))?;
    Some((service.trim_matches(is_mark), words::resource_of(resource)))
}

/// If a wide table has a CPU and a memory column for each service, renames the columns after
/// their services and gives each one's resource.
pub(in crate::demand) fn split_resources(
    table: &Table,
    values: &mut Vec<(usize, String)>,
    origin: Origin,
) -> Vec<String> {
    let parts: Vec<_> = values.iter().filter_map(|(_, name)| service_and_resource(name)).collect();
    let services = |wanted: &str| -> HashSet<_> {
        parts.iter().filter(|part| part.1 == wanted).map(|part| part.0).collect()
    };
    let pairs = services("cpu").intersection(&services("mem")).count();
    if pairs == 0 {
        return Vec::new();
    }
    if 2 * pairs != values.len() || origin.resource.is_some_and(|name| !words::is_standard(name)) {
        table.context.warn(format!(
            "{}: each column is read as a service, though some are named for CPU and memory; give \
             each resource its own file, as in cpu=FILE mem=FILE, or confirm with --layout wide",
            table.place(table.header_row.line)
        ));
        return Vec::new();
    }
    let wanted = origin.resource.map(words::resource_of);
    let mut split: Vec<_> = values
        .iter()
        .zip(parts)
        .filter(|(_, (_, resource))| wanted.as_ref().is_none_or(|wanted| wanted == resource))
        .map(|(value, (service, resource))| {
            ((value.0, service.to_string()), origin.resource.map_or(resource, String::from))
        })
        .collect();
    split.sort_by_key(|(_, resource)| resource != "cpu");
    let resources;
    (*values, resources) = split.into_iter().unzip();
    resources
}

/// A column of samples, and a name for what it holds.
type Value = (usize, String);

/// The columns of samples in a long table or in one service's file, each with its resource.
pub(in crate::demand) fn resources(
    table: &Table,
    rest: &[usize],
    states: Option<&States>,
    origin: Origin,
    has_resource_column: bool,
) -> Result<Vec<Value>> {
    let wanted = origin.resource.filter(|_| !has_resource_column);
    let mut values = flagged_resources(table)?;
    if values.is_empty() {
        values = guessed_resources(table, rest, states, Origin { resource: wanted, ..origin })?;
    }
    if let Some(resource) = wanted {
        keep_only(table, &mut values, resource)?;
    }
    let mut seen = HashSet::default();
    match values.iter().find(|(_, name)| !seen.insert(name)) {
        Some((column, name)) => {
            let flag = flag("--value-column", &format!("{name}={}", table.columns[*column]));
            Err(table.header_error(
                *column,
                format!("two columns hold {name}; choose one, as with {flag}"),
            ))
        }
        None => Ok(values),
    }
}

fn flagged_resources(table: &Table) -> Result<Vec<Value>> {
    let value = |text: &String| {
        let (resource, column) = table.flagged_resource("--value-column", text)?;
        Ok((
            column,
            resource.unwrap_or_else(|| resource_name(&words::words(&table.columns[column]))),
        ))
    };
    table.context.options.value_columns.iter().map(value).collect()
}

fn guessed_resources(
    table: &Table,
    rest: &[usize],
    states: Option<&States>,
    origin: Origin,
) -> Result<Vec<Value>> {
    let mut values = numeric_columns(table, rest);
    keep_one_statistic(table, &mut values, false, origin);
    if origin.resource.is_none() && states.is_none() {
        asides::leave_out_spare(table, &mut values, |value| value.1.clone(), origin);
    }
    let candidates = values.len();
    keep_usage(table, &mut values)?;
    if states.is_some() {
        values.retain(|(_, name)| words::resource_of(name) == "mem");
    }
    let has_left_out = values.len() < candidates;
    values.iter_mut().for_each(|value| value.1 = resource_name(&words::words(&value.1)));
    values.extend(states.map(|states| (states.idle, "cpu".to_string())));
    values.sort_by_key(|(_, name)| words::resource_rank(name));
    if has_left_out && origin.resource.is_none() && states.is_none() {
        let read =
            values.iter().map(|(c, name)| format!("{name} from {}", quoted(&table.columns[*c])));
        Clue::Usage { read: read.collect::<Vec<_>>().join(" and ") }.tell(table, origin);
    }
    Ok(values)
}

/// Keeps the one column that holds the resource of `cpu=FILE`.
fn keep_only(table: &Table, values: &mut Vec<Value>, resource: &str) -> Result<()> {
    let columns: Vec<_> = values.iter().map(|value| value.0).collect();
    if columns.len() > 1 {
        values.retain(|(_, name)| words::resource_of(name) == words::resource_of(resource));
        if values.len() != 1 {
            return Err(invalid!(
                "{}: any of {} could hold {resource}; name one, as with {}",
                table.place(table.header_row.line),
                table.column_names(&columns),
                flag("--value-column", &table.columns[columns[0]])
            ));
        }
    }
    values.iter_mut().for_each(|value| value.1 = resource.to_string());
    Ok(())
}

/// The columns of numbers that are no labels, each with its own name.
fn numeric_columns(table: &Table, rest: &[usize]) -> Vec<Value> {
    let is_label = |column: usize| {
        let key = &*table.keys[column];
        [SERVICE, words::BIN, TIME, &["", "index"]].iter().any(|list| list.contains(&key))
            || asides::is_id(table, column)
            // A service can have an amount of these.
            || names::numbers_parts(table, column) && !matches!(key, "gpu" | "core" | "card" | "device" | "socket" | "port")
            || key == "table" && table.find(&["result"]).is_some()
    };
    let is_numeric =
        |column| is_measure(table, column) || table.content(column) == Content::Numbers;
    let columns =
        rest.iter().copied().filter(|&c| is_numeric(c) && (rest.len() == 1 || !is_label(c)));
    columns.map(|column| (column, table.columns[column].clone())).collect()
}

/// Of several numeric columns, keeps those that hold usage.
fn keep_usage(table: &Table, values: &mut Vec<Value>) -> Result<()> {
    let has_word =
        |name: &str, list: &[&str]| words::words(name).iter().any(|word| list.contains(&&**word));
    if values.len() > 1 {
        values.retain(|(_, name)| !has_word(name, LIMITS));
    }
    if let Some((column, _)) = values.get(limits::RESOURCES) {
        let fault = format!(
            "over the limit of {} resources; if these columns are services pass --layout wide",
            limits::RESOURCES
        );
        return Err(table.header_error(*column, fault));
    }
    let is_value = |(_, name): &Value| {
        matches!(&*words::key(name), "value" | "values" | "countervalue" | "metricvalue")
    };
    let says_usage = |(_, name): &&Value| {
        has_word(name, &["usage", "used", "utilization", "utilisation", "kbmemused"])
    };
    let usage: Vec<_> =
        values.iter().filter(says_usage).map(|(c, name)| (*c, words::resource_of(name))).collect();
    if values.iter().any(is_value) {
        values.retain(is_value);
    } else if !usage.is_empty() {
        // The first usage column of each resource; `CPU cores` gives way to `CPU usage`.
        values.retain(|(column, name)| {
            match usage.iter().find(|(_, own)| *own == words::resource_of(name)) {
                Some((first, _)) => first == column,
                None => words::is_standard(name),
            }
        });
    }
    // An amount can be added up over services, where a share of each one's own size cannot.
    let amounts = values
        .iter()
        .filter(|(column, _)| table.unit(*column).is_some() && !table.is_percent(*column));
    let amounts: Vec<_> = amounts.map(|(_, name)| words::key(name)).collect();
    values.retain(|(column, name)| {
        !table.is_percent(*column) || !amounts.contains(&words::key(name))
    });
    Ok(())
}
