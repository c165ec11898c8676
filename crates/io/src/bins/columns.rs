//! Works out what each column of a table of bins is for.

use stochpack_core::Demand;

use crate::Result;
use crate::amounts::resource_named;
use crate::demand::UNNAMED;
use crate::error::{invalid, quoted};
use crate::table::words::{self, BIN, CAPACITY, REMARKS};
use crate::table::{Content, Table};

const RESERVE: &[&str] = &["reserve", "reserved", "reservation"];
const LEAST: &[&str] = &["mincapacity", "minimumcapacity", "min", "minimum"];
const ZONE: &[&str] = &["zone", "availabilityzone", "az", "failuredomain", "faultdomain", "rack"];
const MAX_SERVICES: &[&str] = &["maxservices", "maxvms", "maxpods", "maxguests"];
const CORDONED: &[&str] = &["cordoned", "cordon", "unschedulable"];
const LABELS: &[&str] = &["labels"];
const BINS_ADVICE: &str =
    "each row is one bin, so repeat a row for several; name a capacity with --capacity-column";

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
    let column = exact.or_else(|| all.iter().copied().find(|column| !is_usage(table, *column)));
    column.map_or(Ok(()), |column| table.require_single(column)).map(|()| column)
}

pub(super) struct Columns {
    pub(super) name: usize,
    pub(super) capacity: Vec<usize>,
    pub(super) reserve: Vec<Option<usize>>,
    pub(super) least: Vec<Option<usize>>,
    /// Those of the last two whose header says that they hold percentages of the capacity.
    pub(super) shares: Vec<usize>,
    pub(super) unit: Option<usize>,
    pub(super) zone: Option<usize>,
    pub(super) max_services: Option<usize>,
    pub(super) cordoned: Option<usize>,
    pub(super) labels: Option<usize>,
}

/// The columns that a table of types has beyond those of bins.
#[derive(Default)]
pub(super) struct Extra {
    pub(super) name: Option<usize>,
    pub(super) numbers: Vec<usize>,
    /// The next step for a column that is not read.
    pub(super) advice: Option<String>,
}

pub(super) fn find(table: &mut Table, demand: &Demand, extra: &Extra) -> Result<Columns> {
    let optional = [ZONE, MAX_SERVICES, CORDONED, LABELS].map(|keys| table.find(keys));
    let mut used: Vec<_> = optional.iter().flatten().chain(&extra.numbers).copied().collect();
    let name = extra.name.map_or_else(|| name_column(table, &used), Ok)?;
    table.require_single(name)?;
    used.push(name);
    let reserve = per_resource(table, demand, RESERVE, &used)?;
    let least = per_resource(table, demand, LEAST, &used)?;
    used.extend(reserve.iter().chain(&least).flatten());
    let capacity = capacity_columns(table, demand, &used)?;
    used.extend(&capacity);
    require_no_stray_part(table, demand, &used)?;
    warn_of_unused(table, demand, &used, extra.advice.as_deref().unwrap_or(BINS_ADVICE));
    let parts = reserve.iter().chain(&least).flatten();
    table.expect_numbers(capacity.iter().chain(parts).chain(&extra.numbers).copied());
    let parts = [&reserve, &least].into_iter().flat_map(|parts| parts.iter().zip(&capacity));
    let shares = parts
        .filter_map(|(part, &whole)| part.filter(|_| !table.is_headed_percent(whole)))
        .filter(|&part| table.is_headed_percent(part))
        .collect();
    let unit = table.unit_column().filter(|_| capacity.len() == 1);
    let [zone, max_services, cordoned, labels] = optional;
    Ok(Columns {
        name,
        capacity,
        reserve,
        least,
        shares,
        unit,
        zone,
        max_services,
        cordoned,
        labels,
    })
}

fn name_column(table: &Table, used: &[usize]) -> Result<usize> {
    let flag = table.context.options.bin_column.as_ref();
    if let Some(name) = flag.filter(|name| table.named(name).is_some() || table.find(BIN).is_none())
    {
        return table.flagged("--bin-column", name);
    }
    let is_names = |&column: &usize| {
        !used.contains(&column)
            && !REMARKS.contains(&&*table.keys[column])
            && table.content(column) == Content::Text
    };
    let has_header = !table.header_row.cells().any(|cell| cell.is_number());
    let first_text = || table.usable.iter().copied().find(is_names).filter(|_| has_header);
    table.find(&[&BIN[..1], &["name"], BIN, &["id"]].concat()).or_else(first_text).ok_or_else(
        || table.lacks("of bin names", "add a header such as bin,capacity, or pass --bin-column"),
    )
}

/// A reserve or a least capacity that belongs to no resource would be ignored in silence.
fn require_no_stray_part(table: &Table, demand: &Demand, used: &[usize]) -> Result<()> {
    for &column in table.usable.iter().filter(|column| !used.contains(column)) {
        let all = words::words(&table.columns[column]);
        let rest = words::without(&all, RESERVE).or_else(|| words::without(&all, LEAST));
        if rest.is_some_and(|rest| rest.is_empty() || demand.resources() == [UNNAMED]) {
            let fault = "it is not clear which resource this is for; name the columns like \
                         reserve_cpu and min_cpu, and the demand like cpu=FILE";
            return Err(table.header_error(column, fault));
        }
    }
    Ok(())
}

/// One table of bins may serve demand for CPU alone, so the columns of a resource that the demand
/// lacks need no warning.
fn warn_of_unused(table: &Table, demand: &Demand, used: &[usize], advice: &str) {
    let is_unused = |&column: &usize| {
        let all = words::words(&table.columns[column]);
        let rest = [RESERVE, LEAST, CAPACITY].iter().find_map(|keys| words::without(&all, keys));
        let resource = words::resource_key(rest.unwrap_or(&all));
        let is_of_another =
            matches!(&*resource, "cpu" | "mem") && resource_named(demand, &resource).is_none();
        !used.contains(&column)
            && !all.is_empty()
            && !is_of_another
            && table.content(column) == Content::Numbers
    };
    let unused: Vec<_> = table.usable.iter().copied().filter(is_unused).collect();
    if !unused.is_empty() {
        table.context.warn(format!(
            "{}: numeric columns that are not read: {}; {advice}, or pass --ignore-column",
            table.place(table.header_row.line),
            table.column_names(&unused)
        ));
    }
}

/// The column of one resource's capacity. `keyed` is the best of those named like `max_cpu`.
fn guess_capacity(
    table: &Table,
    demand: &Demand,
    resource: usize,
    keyed: Option<usize>,
    used: &[usize],
) -> Result<Option<usize>> {
    let name = &demand.resources()[resource];
    let says_capacity = |&column: &usize| {
        table.keys[column].contains("capacity")
            && (table.keys[column] != "capacity" || name == UNNAMED)
    };
    // In a Proxmox listing, `cpu` is the usage and `maxcpu` the capacity.
    let proxmox = format!("max{}", words::resource_of(name));
    let proxmox = table.usable.iter().copied().find(|&column| table.columns[column] == proxmox);
    if let Some(column) = keyed.filter(says_capacity).or(proxmox) {
        return Ok(Some(column));
    }
    let best = bare_column(table, demand, resource)?.filter(|column| !used.contains(column));
    let is_rival = |&column: &usize| {
        let is_named = resource_named(demand, &table.columns[column]) == Some(resource)
            && !is_usage(table, column);
        (is_named || [best, keyed].contains(&Some(column)))
            && !used.contains(&column)
            && table.content(column) == Content::Numbers
            && !table.is_headed_percent(column)
    };
    match table.usable.iter().copied().filter(is_rival).collect::<Vec<_>>()[..] {
        [] => Ok(best.or(keyed)),
        [only] => Ok(Some(only)),
        ref rivals => Err(invalid!(
            "{}: any of {} could be the capacity; choose with --capacity-column {name}=COLUMN",
            table.place(table.header_row.line),
            table.column_names(rivals)
        )),
    }
}

fn is_usage(table: &Table, column: usize) -> bool {
    words::words(&table.columns[column]).iter().any(|word| words::VALUE.contains(&&**word))
}

fn capacity_columns(table: &Table, demand: &Demand, used: &[usize]) -> Result<Vec<usize>> {
    let resources = demand.resources();
    let mut found = vec![None; resources.len()];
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
    for (resource, keyed) in per_resource(table, demand, CAPACITY, used)?.into_iter().enumerate() {
        if found[resource].is_none() {
            found[resource] = guess_capacity(table, demand, resource, keyed, used)?;
        }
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
