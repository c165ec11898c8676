//! Chooses the columns of a history that hold samples.

use foldhash::HashSet;

use super::layout::{Origin, is_measure, is_standard, resource_name};
use crate::Result;
use crate::error::{invalid, quoted};
use crate::table::row::Row;
use crate::table::words::{self, REMARKS, SERVICE, TIME};
use crate::table::{Content, Table, total};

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
pub(super) fn service_values(table: &Table, rest: &[usize]) -> Result<Vec<(usize, String)>> {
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
    leave_out_aggregates(table, &mut values);
    Ok(values)
}

/// Leaves out the columns that hold the sum or the average of the others.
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
        let fits =
            count > 1 && sums.iter().all(|&(row, sum)| kind.fits(number(row, *column), sum, count));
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
        .find(|(_, resource)| (3..=6).contains(&resource.len()) && is_standard(resource))?;
    Some((service.trim_matches(is_mark), words::resource_of(resource)))
}

/// If a wide table has a CPU and a memory column for each service, renames the columns after
/// their services and gives each one's resource.
pub(super) fn split_resources(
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
    if 2 * pairs != values.len() || origin.resource.is_some_and(|name| !is_standard(name)) {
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

/// The value columns of a long table or of one service's file.
pub(super) fn resource_values(
    table: &Table,
    rest: &[usize],
    origin: Origin,
    has_resource_column: bool,
) -> Result<Vec<(usize, String)>> {
    let own_name = |column: usize| resource_name(&words::words(&table.columns[column]));
    let flags = &table.context.options.value_columns;
    let mut values = Vec::new();
    for text in flags {
        let (resource, column) = table.flagged_resource("--value-column", text)?;
        values.push((column, resource.unwrap_or_else(|| own_name(column))));
    }
    let guessed = flags.is_empty().then(|| numeric_columns(table, rest));
    if let Some(numeric) = &guessed {
        values = usage_columns(table, numeric)?
            .into_iter()
            .map(|column| (column, own_name(column)))
            .collect();
        values.sort_by_key(|(_, name)| words::resource_rank(name));
    }
    if let Some(resource) = origin.resource.filter(|_| !has_resource_column) {
        let names = table.column_names(&values.iter().map(|value| value.0).collect::<Vec<_>>());
        if values.len() > 1 {
            values.retain(|(_, name)| words::resource_of(name) == words::resource_of(resource));
            if values.len() != 1 {
                return Err(invalid!(
                    "{}: any of {names} could hold {resource}; name one with --value-column",
                    table.place(table.header_row.line)
                ));
            }
        }
        values.iter_mut().for_each(|value| value.1 = resource.to_string());
    } else if guessed.is_some_and(|numeric| numeric.len() > values.len()) {
        let read: Vec<_> = values
            .iter()
            .map(|(c, name)| format!("{name} from {}", quoted(&table.columns[*c])))
            .collect();
        table.context.warn(format!(
            "{}: read {}, and left out other numeric columns; choose with --value-column",
            origin.argument,
            read.join(" and ")
        ));
    }
    let mut seen = HashSet::default();
    match values.iter().find(|(_, name)| !seen.insert(name)) {
        Some((column, name)) => Err(table.header_error(
            *column,
            format!("two columns hold {name}; choose with --value-column RESOURCE=COLUMN"),
        )),
        None => Ok(values),
    }
}

fn numeric_columns(table: &Table, rest: &[usize]) -> Vec<usize> {
    let is_label = |column: usize| {
        let key = &*table.keys[column];
        [SERVICE, words::BIN, TIME, &["", "index"]].iter().any(|list| list.contains(&key))
            || words::words(&table.columns[column]).last().is_some_and(|word| word == "id")
    };
    let is_numeric =
        |column| is_measure(table, column) || table.content(column) == Content::Numbers;
    rest.iter()
        .copied()
        .filter(|&column| is_numeric(column) && (rest.len() == 1 || !is_label(column)))
        .collect()
}

/// Of several numeric columns, those that hold usage.
fn usage_columns(table: &Table, numeric: &[usize]) -> Result<Vec<usize>> {
    let has_word = |column: usize, list: &[&str]| {
        words::words(&table.columns[column]).iter().any(|word| list.contains(&&**word))
    };
    let mut chosen: Vec<_> =
        numeric.iter().copied().filter(|&c| numeric.len() == 1 || !has_word(c, LIMITS)).collect();
    if chosen.len() > 50 {
        return Err(table.header_error(
            chosen[50],
            "over the limit of 50 resources; if these columns are services pass --layout wide",
        ));
    }
    let says_usage =
        |column: usize| has_word(column, &["usage", "used", "utilization", "utilisation"]);
    if chosen.iter().any(|&column| table.keys[column] == "value") {
        chosen.retain(|&column| table.keys[column] == "value");
    } else if chosen.iter().any(|&column| says_usage(column)) {
        // The first usage column of each resource; `CPU cores` gives way to `CPU usage`.
        let resource = |column: usize| words::resource_of(&table.columns[column]);
        let all = chosen.clone();
        chosen.retain(|&column| {
            match all
                .iter()
                .find(|&&other| says_usage(other) && resource(other) == resource(column))
            {
                Some(&first) => first == column,
                None => is_standard(&table.columns[column]),
            }
        });
    }
    Ok(chosen)
}
