//! Reads a table of rules, one row for each service.

mod groups;

use std::path::Path;

use foldhash::{HashMap, HashSet};
use stochpack_core::{Bin, Demand, Rule};

pub(crate) use self::groups::GROUPS;
use crate::bins::columns::{bare_column, per_resource};
use crate::cell::name::tidy;
use crate::error::{listed, quoted};
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::{Table, words};
use crate::{Context, Result, limits};

const SIZE: &[&str] = &["size", "declaredsize", "declared"];
const KNOWN: &str = "pin, allow, together, apart, apart_by_zone, spread, prefer, prefer_apart, \
                     prefer_together, move_cost, and a size under each resource's name";

struct Columns {
    service: Vec<usize>,
    pin: Option<usize>,
    allow: Option<usize>,
    prefer: Option<usize>,
    groups: groups::Columns,
    move_cost: Option<usize>,
    size: Vec<Option<usize>>,
    reason: Option<usize>,
}

fn columns(table: &mut Table, demand: &Demand) -> Result<Columns> {
    let service = table.service_columns(&[]);
    let service = service
        .ok_or_else(|| table.lacks("of service names", "add a header such as service,pin,apart"))?;
    let pin = table.find(&["pin", "pinned", "pinto", "pinnedto"]);
    let allow = table.find(&["allow", "allowed"]);
    let prefer = table.find(&["prefer", "preferred"]);
    let groups = GROUPS.map(|(keys, _)| table.find(keys));
    let move_cost = table.find(&["movecost", "migrationcost"]);
    let reason = table.find(&["reason", "reasons"]);
    let mut size = per_resource(table, demand, SIZE, &service)?;
    for (resource, column) in size.iter_mut().enumerate() {
        *column = column.or(bare_column(table, demand, resource)?);
    }
    let numeric: Vec<_> = size.iter().chain([&move_cost]).flatten().copied().collect();
    let rules = [pin, allow, prefer].into_iter().chain(groups).flatten().chain(numeric.clone());
    let rules: Vec<_> = rules.collect();
    rules.iter().chain(&service).try_for_each(|&column| table.require_single(column))?;
    let used = [&rules[..], &service, reason.as_slice()].concat();
    check_unknown(table, &used, !rules.is_empty())?;
    let mut units = table.context.units.borrow().clone();
    for (column, resource) in size.iter().zip(demand.resources()) {
        if let Some(column) = *column {
            units.of_column(table, column, resource, table.unit(column))?;
        }
    }
    table.expect_numbers(numeric);
    Ok(Columns { service, pin, allow, prefer, groups, move_cost, size, reason })
}

/// A rule under a misspelt name would otherwise be broken in silence.
fn check_unknown(table: &Table, used: &[usize], has_rules: bool) -> Result<()> {
    let is_unknown = |column: &usize| {
        let all = words::words(&table.columns[*column]);
        let resource = words::resource_key(words::without(&all, SIZE).unwrap_or(&all));
        let is_harmless = all.is_empty()
            || matches!(&*resource, "cpu" | "mem")
            || words::REMARKS.contains(&&*resource);
        !used.contains(column) && !is_harmless
    };
    let unknown: Vec<_> = table.usable.iter().copied().filter(is_unknown).collect();
    if unknown.is_empty() {
        return Ok(());
    }
    if !has_rules {
        return Err(table.lacks("of rules", &format!("the rules are {KNOWN}")));
    }
    let (name, unknown) = (&table.name, table.column_names(&unknown));
    table.context.warn(format!("{name}: not read as rules: {unknown}; the rules are {KNOWN}"));
    Ok(())
}

/// A demand that only names resources, for reading amounts before the real one is known.
pub(crate) fn placeholder(resources: &[String]) -> Result<Demand> {
    let idle = |name: &String| Demand::summary(name, vec![String::new()], vec![0.0], vec![0.0]);
    let none = || crate::error::invalid!("there is no resource; name at least one");
    let (first, rest) = resources.split_first().ok_or_else(none)?;
    Ok(rest.iter().try_fold(idle(first)?, |all, name| all.join(idle(name)?))?)
}

/// Every row as it stands, with its reason. Only the resources of `demand` count.
pub(crate) fn read_all(
    context: &Context,
    path: &Path,
    demand: &Demand,
) -> Result<Vec<(Rule, String)>> {
    let mut table = source::open_path(context, path, None, Purpose::Rules)?;
    let columns = columns(&mut table, demand)?;
    rows(&mut table, &columns, str::to_string)
}

/// The user's additions to a cluster's `imported` rules. `key` gives what tells services apart.
pub(crate) fn read_additions(
    context: &Context,
    path: &Path,
    demand: &Demand,
    imported: &mut [Rule],
    key: impl Fn(&str) -> String,
) -> Result<Vec<Rule>> {
    let mut table = source::open_path(context, path, None, Purpose::Rules)?;
    let columns = columns(&mut table, demand)?;
    let rows = rows(&mut table, &columns, &key)?;
    let mut rules: Vec<_> = rows.into_iter().map(|(rule, _)| rule).collect();
    let services: Vec<_> =
        imported.iter().flat_map(|rule| [key(&rule.service), rule.service.clone()]).collect();
    groups::warn(&table, &columns.groups, &mut rules, imported, &services.iter().collect());
    Ok(rules)
}

fn rows(
    table: &mut Table,
    columns: &Columns,
    key: impl Fn(&str) -> String,
) -> Result<Vec<(Rule, String)>> {
    let (mut rules, mut lines, mut row) = (Vec::new(), HashMap::default(), Row::default());
    while table.next(&mut row)? {
        let rule = rule(table, &row, columns)?;
        if let Some(first) = lines.insert(key(&rule.service), row.line) {
            return Err(table.repeated(row.line, columns.service[0], &key(&rule.service), first));
        }
        let reason = columns.reason.map(|column| row.get(column).name(true));
        rules.push((rule, reason.unwrap_or_default()));
    }
    Ok(rules)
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
        bins: bins.iter().map(|bin| &bin.name).collect(),
        shared: bins.iter().flat_map(|bin| bin.zone.iter().chain(&bin.labels)).collect(),
    });
    let (mut rules, mut skipped) = (Vec::new(), Vec::new());
    let (mut lines, mut row) = (HashMap::default(), Row::default());
    while table.next(&mut row)? {
        let rule = rule(&mut table, &row, &columns)?;
        places.iter().try_for_each(|places| places.check(&rule, &table, &row, &columns))?;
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
    groups::warn(&table, &columns.groups, &mut rules, &mut [], &services);
    Ok(rules)
}

struct Places<'a> {
    all: &'a [Bin],
    bins: HashSet<&'a String>,
    /// The zones and the labels.
    shared: HashSet<&'a String>,
}

impl Places<'_> {
    /// Fails if the rule names a place that is not there.
    fn check(&self, rule: &Rule, table: &Table, row: &Row, columns: &Columns) -> Result<()> {
        let known = || listed(self.all.iter().map(|bin| &bin.name));
        let unknown_pin = rule.pin.as_ref().filter(|pin| !self.bins.contains(pin));
        if let Some((pin, column)) = unknown_pin.zip(columns.pin) {
            let fault = format!("there is no bin {}; the bins are {}", quoted(pin), known());
            return Err(table.error(row, column, fault));
        }
        let is_unknown = |name: &&String| !self.bins.contains(name) && !self.shared.contains(name);
        for (names, column) in [(&rule.allow, columns.allow), (&rule.prefer, columns.prefer)] {
            if let Some((name, column)) = names.iter().find(is_unknown).zip(column) {
                let fault = format!(
                    "there is no bin or zone {}, nor such a label; separate names by |, and \
                     choose from the zones, the labels or {}",
                    quoted(name),
                    known()
                );
                return Err(table.error(row, column, fault));
            }
        }
        Ok(())
    }
}

/// The names in a cell, separated by `|`. The limit on length is for each, not for the cell.
pub(crate) fn list(table: &Table, row: &Row, column: Option<usize>) -> Result<Vec<String>> {
    let Some(column) = column.filter(|&column| !row.get(column).is_empty()) else {
        return Ok(Vec::new());
    };
    let text = row.get(column).text();
    let has_only_short_names = || text.split('|').all(|name| name.len() <= limits::NAME_BYTES);
    let names = if text.len() > limits::NAME_BYTES && has_only_short_names() {
        row.get(column).name(true)
    } else {
        table.label(row, column)?.unwrap_or_default()
    };
    let names: indexmap::IndexSet<_> =
        names.split('|').map(tidy).filter(|name| !name.is_empty()).collect();
    Ok(names.into_iter().map(Into::into).collect())
}

fn rule(table: &mut Table, row: &Row, columns: &Columns) -> Result<Rule> {
    let mut rule = Rule::new(table.name(row, &columns.service)?);
    rule.pin = columns.pin.map_or(Ok(None), |column| table.label(row, column))?;
    rule.allow = list(table, row, columns.allow)?;
    rule.prefer = list(table, row, columns.prefer)?;
    for ((_, of), column) in GROUPS.into_iter().zip(columns.groups) {
        *of(&mut rule) = groups::names(table, row, column)?;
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
