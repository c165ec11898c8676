//! Reads a table of rules, one row for each service.

use foldhash::{HashMap, HashSet};
use stochpack_core::{Bin, Demand, Rule};

use crate::bins::columns::{bare_column, per_resource};
use crate::cell::name::tidy;
use crate::error::{listed, quoted};
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::{Table, words};
use crate::{Context, Result};

const SIZE: &[&str] = &["size", "declaredsize", "declared"];

struct Columns {
    service: Vec<usize>,
    pin: Option<usize>,
    allow: Option<usize>,
    /// `together`, `apart` and `spread`.
    groups: [Option<usize>; 3],
    move_cost: Option<usize>,
    size: Vec<Option<usize>>,
}

fn columns(table: &mut Table, demand: &Demand) -> Result<Columns> {
    let service = table.service_columns(&[]);
    let service = service
        .ok_or_else(|| table.lacks("of service names", "add a header such as service,pin,apart"))?;
    let pin = table.find(&["pin", "pinned", "pinto", "pinnedto"]);
    let allow = table.find(&["allow", "allowed"]);
    let groups = [&["together", "affinity"][..], &["apart", "antiaffinity"], &["spread"]]
        .map(|keys| table.find(keys));
    let move_cost = table.find(&["movecost", "migrationcost"]);
    let mut size = per_resource(table, demand, SIZE, &service)?;
    for (resource, column) in size.iter_mut().enumerate() {
        *column = column.or(bare_column(table, demand, resource)?);
    }
    let numeric: Vec<_> = size.iter().chain([&move_cost]).flatten().copied().collect();
    let used = [pin, allow].into_iter().chain(groups).flatten();
    let used: Vec<_> = used.chain(numeric.clone()).chain(service.clone()).collect();
    used.iter().try_for_each(|&column| table.require_single(column))?;
    // A rule under a misspelt name would otherwise be broken in silence.
    let is_unknown = |column: &usize| {
        let all = words::words(&table.columns[*column]);
        let resource = words::resource_key(words::without(&all, SIZE).unwrap_or(&all));
        let is_harmless = all.is_empty()
            || matches!(&*resource, "cpu" | "mem")
            || words::REMARKS.contains(&&*resource);
        !used.contains(column) && !is_harmless
    };
    let unknown: Vec<_> = table.usable.iter().copied().filter(is_unknown).collect();
    let known =
        "pin, allow, together, apart, spread, move_cost, and a size under each resource's name";
    if used.len() == service.len() && !unknown.is_empty() {
        return Err(table.lacks("of rules", &format!("the rules are {known}")));
    } else if !unknown.is_empty() {
        let unknown = table.column_names(&unknown);
        table
            .context
            .warn(format!("{}: not read as rules: {unknown}; the rules are {known}", table.name));
    }
    let mut units = table.context.units.borrow().clone();
    for (column, resource) in size.iter().zip(demand.resources()) {
        if let Some(column) = *column {
            units.of_column(table, column, resource, table.unit(column))?;
        }
    }
    table.expect_numbers(numeric);
    Ok(Columns { service, pin, allow, groups, move_cost, size })
}

/// `dropped` lists the services that were left out of the demand.
pub(crate) fn read(
    context: &Context,
    argument: &str,
    demand: &Demand,
    bins: Option<&[Bin]>,
    dropped: &HashSet<&str>,
) -> Result<Vec<Rule>> {
    let mut table = source::open(context, argument, Purpose::Rules)?;
    let columns = columns(&mut table, demand)?;
    let services: HashSet<_> = demand.services().iter().collect();
    let places = bins.map(|bins| Places {
        all: bins,
        bins: bins.iter().map(|bin| &*bin.name).collect(),
        zones: bins.iter().filter_map(|bin| bin.zone.as_deref()).collect(),
    });
    let (mut rules, mut skipped) = (Vec::new(), Vec::new());
    let (mut lines, mut row) = (HashMap::default(), Row::default());
    while table.next(&mut row)? {
        let rule = rule(&mut table, &row, &columns, places.as_ref())?;
        if let Some(first) = lines.insert(rule.service.clone(), row.line) {
            return Err(table.repeated(row.line, columns.service[0], &rule.service, first));
        }
        if words::is_total(&rule.service) && !services.contains(&rule.service) {
            context.warn(format!("{}: the row of totals is left out", table.place(row.line)));
        } else if services.contains(&rule.service) || rule.size.is_some() {
            rules.push(rule);
        } else if dropped.contains(&*rule.service) {
            skipped.push(rule.service);
        } else {
            let sizes = if demand.resources().len() == 1 {
                "'size'".into()
            } else {
                listed(demand.resources())
            };
            let fault = format!(
                "there is no demand for the service {}; correct the name, or declare its size under {sizes}",
                quoted(&rule.service)
            );
            return Err(table.error(&row, columns.service[0], fault));
        }
    }
    if !skipped.is_empty() {
        context.warn(format!(
            "{}: skipped, as they have no sample and no size: {}",
            table.name,
            listed(skipped)
        ));
    }
    let groups =
        rules.iter().flat_map(|rule| rule.together.iter().chain(&rule.apart).chain(&rule.spread));
    words::lookalikes("groups", groups).into_iter().for_each(|text| context.warn(text));
    let kinds: [fn(&Rule) -> &[String]; 3] =
        [|rule| &rule.together, |rule| &rule.apart, |rule| &rule.spread];
    for (column, groups_of) in columns.groups.into_iter().zip(kinds) {
        if let Some(column) = column {
            warn_of_groups(&table, column, rules.iter().flat_map(groups_of), &services);
        }
    }
    Ok(rules)
}

/// Warns of the groups in one column that cannot be what was meant. `names` has one entry for
/// each member.
fn warn_of_groups<'a>(
    table: &Table,
    column: usize,
    names: impl Iterator<Item = &'a String>,
    services: &HashSet<&String>,
) {
    let mut members = indexmap::IndexMap::<_, usize>::new();
    names.for_each(|name| *members.entry(name).or_default() += 1);
    let warn = |text: String| {
        table.context.warn(format!(
            "{}, column {}: {text}",
            table.name,
            quoted(&table.columns[column])
        ));
    };
    let (lists, plain): (Vec<&String>, Vec<_>) =
        members.keys().copied().partition(|name| name.contains([',', ';']));
    if !lists.is_empty() {
        warn(format!("each of {} is read as one group; separate groups by |", listed(lists)));
    }
    if plain.iter().any(|name| *name == "0")
        && plain.iter().all(|name| matches!(&***name, "0" | "1"))
    {
        warn("'0' is read as the name of a group; leave the cell empty for no rule".to_string());
    }
    let lone: Vec<_> = plain.into_iter().filter(|name| members[name] == 1).collect();
    if !lone.is_empty() {
        let advice = if lone.iter().any(|name| services.contains(name)) {
            "the cell names a group, not another service: give both services the same group name"
        } else {
            "write the same name in the row of each member"
        };
        warn(format!("groups with one member have no effect: {}; {advice}", listed(lone)));
    }
}

struct Places<'a> {
    all: &'a [Bin],
    bins: HashSet<&'a str>,
    zones: HashSet<&'a str>,
}

fn rule(table: &mut Table, row: &Row, columns: &Columns, places: Option<&Places>) -> Result<Rule> {
    let mut rule = Rule::new(table.name(row, &columns.service)?);
    let label = |column: Option<usize>| column.map_or(Ok(None), |column| table.label(row, column));
    let list = |column| -> Result<Vec<String>> {
        let names = label(column)?.unwrap_or_default();
        let names: indexmap::IndexSet<_> =
            names.split('|').map(tidy).filter(|name| !name.is_empty()).collect();
        Ok(names.into_iter().map(Into::into).collect())
    };
    rule.pin = label(columns.pin)?;
    rule.allow = list(columns.allow)?;
    for &column in columns.groups.iter().flatten() {
        let text = row.get(column).text();
        if ["false", "no"].iter().any(|word| word.eq_ignore_ascii_case(text.trim())) {
            let fault = format!(
                "{} would be the name of a group; leave the cell empty for no rule, and give the \
                 members of a group one name, such as shop",
                quoted(&text)
            );
            return Err(table.error(row, column, fault));
        }
    }
    let [together, apart, spread] = columns.groups.map(list);
    (rule.together, rule.apart, rule.spread) = (together?, apart?, spread?);
    if let Some(places) = places {
        let known = || listed(places.all.iter().map(|bin| &bin.name));
        if let (Some(pin), Some(column)) =
            (rule.pin.as_deref().filter(|pin| !places.bins.contains(pin)), columns.pin)
        {
            return Err(table.error(
                row,
                column,
                format!("there is no bin {}; the bins are {}", quoted(pin), known()),
            ));
        }
        let unknown = rule
            .allow
            .iter()
            .find(|name| !places.bins.contains(&***name) && !places.zones.contains(&***name));
        if let (Some(name), Some(column)) = (unknown, columns.allow) {
            let fault = format!(
                "there is no bin or zone {}; separate names by |, and choose from the zones or {}",
                quoted(name),
                known()
            );
            return Err(table.error(row, column, fault));
        }
    }
    let mut amount = |column: Option<usize>| -> Result<Option<f64>> {
        Ok(column
            .map(|column| table.amount(row, column))
            .transpose()?
            .filter(|amount| !amount.is_nan()))
    };
    rule.move_cost = amount(columns.move_cost)?;
    rule.size = columns.size.iter().map(|&column| amount(column)).collect::<Result<_>>()?;
    Ok(rule)
}
