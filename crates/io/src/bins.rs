//! Reads bins from a table, or from a shorthand such as `8x64`.

use foldhash::HashMap;
use stochpack_core::{Bin, Demand};

use crate::amounts::{self, resource_named};
use crate::demand::UNNAMED;
use crate::error::{invalid, quoted};
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::words::{self, BIN, CAPACITY, REMARKS};
use crate::table::{Content, Table, total};
use crate::{Context, Result, limits};

const RESERVE: &[&str] = &["reserve", "reserved", "reservation"];
const LEAST: &[&str] = &["mincapacity", "minimumcapacity", "min", "minimum"];
const ZONE: &[&str] = &["zone", "availabilityzone", "az", "failuredomain", "faultdomain", "rack"];
const MAX_SERVICES: &[&str] = &["maxservices", "maxvms", "maxpods", "maxguests"];

pub(crate) fn read(context: &Context, argument: &str, demand: &Demand) -> Result<Vec<Bin>> {
    let shorthand = argument.split_once(['x', 'X', '×']).filter(|(count, rest)| {
        let is_file_name =
            rest.rsplit_once('.').is_some_and(|(_, end)| end.starts_with(char::is_alphabetic));
        count.trim().parse::<i128>().is_ok() && !is_file_name && !source::exists(context, argument)
    });
    let bins = match shorthand {
        Some((count, capacity)) => equal(context, count, capacity, demand)
            .map_err(|fault| invalid!("the bins {}: {fault}", quoted(argument)))?,
        None if argument.parse::<f64>().is_ok() && !source::exists(context, argument) => {
            return Err(invalid!(
                "the bins {}: give a file, or a count and a capacity like 8x64",
                quoted(argument)
            ));
        }
        None => from_table(&mut source::open(context, argument, Purpose::Bins)?, demand)?,
    };
    warn_of_units(context, &bins, demand);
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

/// For each resource, the column whose name is one of the keys and that resource's name.
pub(crate) fn per_resource(
    table: &Table,
    demand: &Demand,
    keys: &[&str],
    skip: &[usize],
) -> Result<Vec<Option<usize>>> {
    let mut found = vec![None; demand.resources().len()];
    for &column in table.usable.iter().filter(|column| !skip.contains(column)) {
        let all = words::words(&table.columns[column]);
        let Some(rest) = words::without(&all, keys) else { continue };
        let rest = words::without(rest, &["capacity"]).unwrap_or(rest);
        let resource = if rest.is_empty() {
            (found.len() == 1).then_some(0)
        } else {
            resource_named(demand, &rest.join(" "))
        };
        if let Some(resource) = resource {
            table.require_single(column)?;
            let rank = |column: usize| keys.iter().position(|key| table.keys[column].contains(key));
            found[resource] =
                found[resource].into_iter().chain([column]).min_by_key(|&column| rank(column));
        }
    }
    Ok(found)
}

/// The column named just as the resource is.
pub(crate) fn bare_column(
    table: &Table,
    demand: &Demand,
    resource: usize,
) -> Result<Option<usize>> {
    let is_named =
        |&column: &usize| resource_named(demand, &table.columns[column]) == Some(resource);
    let all: Vec<_> = table.usable.iter().copied().filter(is_named).collect();
    let exact = all
        .iter()
        .copied()
        .find(|&column| table.keys[column] == words::key(&demand.resources()[resource]));
    let is_usage = |column: &usize| {
        words::words(&table.columns[*column]).iter().any(|w| words::VALUE.contains(&&**w))
    };
    let column = exact.or_else(|| all.iter().copied().find(|column| !is_usage(column)));
    column.map_or(Ok(()), |column| table.require_single(column)).map(|()| column)
}

struct Columns {
    name: usize,
    capacity: Vec<usize>,
    reserve: Vec<Option<usize>>,
    least: Vec<Option<usize>>,
    zone: Option<usize>,
    max_services: Option<usize>,
}

fn columns(table: &mut Table, demand: &Demand) -> Result<Columns> {
    let (zone, max_services) = (table.find(ZONE), table.find(MAX_SERVICES));
    let is_names = |&column: &usize| {
        Some(column) != zone
            && !REMARKS.contains(&&*table.keys[column])
            && table.content(column) == Content::Text
    };
    let name = match &table.context.options.bin_column {
        Some(name) if table.named(name).is_some() || table.find(BIN).is_none() => {
            table.flagged("--bin-column", name)?
        }
        _ => table
            .find(&[&BIN[..1], &["name"], BIN, &["id"]].concat())
            .or_else(|| {
                table
                    .usable
                    .iter()
                    .copied()
                    .find(is_names)
                    .filter(|_| !table.header_row.cells().any(|c| c.is_number()))
            })
            .ok_or_else(|| {
                table.lacks(
                    "of bin names",
                    "add a header such as bin,capacity, or pass --bin-column",
                )
            })?,
    };
    table.require_single(name)?;
    let mut used: Vec<_> = [Some(name), zone, max_services].into_iter().flatten().collect();
    let reserve = per_resource(table, demand, RESERVE, &used)?;
    let least = per_resource(table, demand, LEAST, &used)?;
    used.extend(reserve.iter().chain(&least).flatten());
    let capacity = capacity_columns(table, demand, &used)?;
    used.extend(&capacity);
    for &column in table.usable.iter().filter(|column| !used.contains(column)) {
        let all = words::words(&table.columns[column]);
        let rest = words::without(&all, RESERVE).or_else(|| words::without(&all, LEAST));
        if rest.is_some_and(|rest| rest.is_empty() || demand.resources() == [UNNAMED]) {
            let fault = "it is not clear which resource this is for; name the columns like \
                         reserve_cpu and min_cpu, and the demand like cpu=FILE";
            return Err(table.header_error(column, fault));
        }
    }
    table.expect_numbers(capacity.iter().chain(reserve.iter().chain(&least).flatten()).copied());
    Ok(Columns { name, capacity, reserve, least, zone, max_services })
}

fn capacity_columns(table: &Table, demand: &Demand, used: &[usize]) -> Result<Vec<usize>> {
    let resources = demand.resources();
    let mut found = per_resource(table, demand, CAPACITY, used)?;
    for (resource, column) in found.iter_mut().enumerate() {
        let says_capacity = column.filter(|&column| {
            table.keys[column].contains("capacity") && table.keys[column] != "capacity"
        });
        *column = says_capacity.or(bare_column(table, demand, resource)?).or(*column);
    }
    for (position, text) in table.context.options.capacity_columns.iter().enumerate() {
        let (name, column) = table.flagged_resource("--capacity-column", text)?;
        let resource = name.map_or(Some(position).filter(|&at| at < resources.len()), |name| {
            resource_named(demand, &name)
        });
        let unknown = || {
            invalid!(
                "--capacity-column {}: the demand has no such resource; it has {}",
                quoted(text),
                crate::error::listed(resources)
            )
        };
        found[resource.ok_or_else(unknown)?] = Some(column);
    }
    if resources == [UNNAMED] && found[0].is_none() {
        let is_free = |&column: &usize| {
            !used.contains(&column)
                && !table.columns[column].is_empty()
                && table.content(column) == Content::Numbers
        };
        if let [only] = table.usable.iter().copied().filter(is_free).collect::<Vec<_>>()[..] {
            if !matches!(&*words::resource_of(&table.columns[only]), "cpu" | "mem") {
                let column = quoted(&table.columns[only]);
                table.context.warn(format!(
                    "{}: {column} is taken as the capacity; --capacity-column confirms it",
                    table.name
                ));
            }
            found[0] = Some(only);
        }
    }
    let lacks = |resource: &String| match &**resource {
        UNNAMED => table.lacks(
            "'capacity'",
            "name it with --capacity-column, or name the demand's resource, as in cpu=FILE",
        ),
        _ => table.lacks(
            &quoted(resource),
            &format!("add it, or pass --capacity-column {resource}=COLUMN"),
        ),
    };
    found
        .into_iter()
        .zip(resources)
        .map(|(column, resource)| column.ok_or_else(|| lacks(resource)))
        .collect()
}

fn from_table(table: &mut Table, demand: &Demand) -> Result<Vec<Bin>> {
    let columns = columns(table, demand)?;
    table.require_rows("bins")?;
    let (mut bins, mut lines, mut row) = (Vec::new(), HashMap::default(), Row::default());
    while table.next(&mut row)? {
        let bin = bin(table, &row, &columns)?;
        if let Some(first) = lines.insert(bin.name.clone(), row.line) {
            return Err(table.repeated(row.line, columns.name, &bin.name, first));
        }
        bins.push(bin);
    }
    let capacities: Vec<_> = bins.iter().map(|bin| bin.capacity[0]).collect();
    if bins.last().is_some_and(|last| total::ends_in_total(table, &last.name, &capacities)) {
        bins.pop();
    }
    Ok(bins)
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
            let scale = if is_percent(part) && !is_percent(column) { capacity } else { 1.0 };
            match table.amount(row, part)? * scale {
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
    if let Some(column) = columns.max_services {
        let most = table.amount(row, column)?;
        if most.fract() > 0.0 {
            return Err(table.error(row, column, "this must be a whole number; correct it"));
        }
        bin.max_services = (!most.is_nan()).then_some(most as usize);
    }
    Ok(bin)
}
