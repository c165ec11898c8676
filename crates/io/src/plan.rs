//! Reads which bin each service is on.

use foldhash::{HashMap, HashSet};
use stochpack_core::Problem;

use crate::error::{invalid, listed, quoted};
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::table::words::BIN;
use crate::table::{Header, Table};
use crate::{Context, Result};

fn bin_column(table: &Table) -> Result<usize> {
    let flag =
        table.context.options.bin_column.as_deref().filter(|_| table.header != Header::Fixed);
    let guessed = || table.find(BIN).or_else(|| table.find(&["placement", "location", "to"]));
    let column = flag.and_then(|name| table.named(name)).or_else(guessed);
    column.ok_or_else(|| {
        table.lacks("of bin names", "add the header service,bin, or pass --bin-column")
    })
}

/// The columns that name the service, and the one that names its bin.
fn columns(table: &Table) -> Result<(Vec<usize>, usize)> {
    let bin = bin_column(table)?;
    let service = table.service_columns(&[bin]);
    let service =
        service.ok_or_else(|| table.lacks("of service names", "add the header service,bin"))?;
    table.require_single(bin)?;
    table.require_single(service[0])?;
    Ok((service, bin))
}

/// Each row's service and its bin, by name and unchecked.
pub(crate) fn names(mut table: Table) -> Result<Vec<(String, Option<String>)>> {
    let (service, bin) = columns(&table)?;
    let (mut names, mut row) = (Vec::new(), Row::default());
    while table.next(&mut row)? {
        names.push((table.name(&row, &service)?, table.label(&row, bin)?));
    }
    Ok(names)
}

/// `dropped` lists the services that were left out of the demand.
pub(crate) fn read(
    context: &Context,
    argument: &str,
    problem: &Problem,
    dropped: &HashSet<&str>,
) -> Result<Vec<Option<usize>>> {
    let mut table = source::open(context, argument, Purpose::Plan)?;
    let (service, bin) = columns(&table)?;
    let services: HashMap<_, _> =
        problem.demand().services().iter().map(String::as_str).zip(0..).collect();
    let bins: HashMap<_, _> = problem.bins().iter().map(|bin| &*bin.name).zip(0..).collect();
    if table.header == Header::Fixed && table.columns.len() != 2 {
        return Err(invalid!(
            "{}: this is a history, not a plan; give a table of service,bin",
            table.name
        ));
    }
    let mut plan = vec![None; services.len()];
    let mut lines = vec![None; services.len()];
    let (mut row, mut skipped) = (Row::default(), Vec::new());
    while table.next(&mut row)? {
        let name = table.name(&row, &service)?;
        let Some(&index): Option<&usize> = services.get(&*name) else {
            if !dropped.contains(&*name) {
                let fault = format!(
                    "there is no demand for the service {}; correct the name, remove the row, \
                     or declare its size in the rules",
                    quoted(&name)
                );
                return Err(table.error(&row, service[0], fault));
            }
            skipped.push(name);
            continue;
        };
        if let Some(first) = lines[index].replace(row.line) {
            return Err(table.repeated(row.line, service[0], &name, first));
        }
        let place = table.optional_name(&row, bin)?;
        plan[index] = bins.get(&*place).copied();
        if plan[index].is_none() && table.label(&row, bin)?.is_some() {
            let known = listed(problem.bins().iter().map(|bin| &bin.name));
            return Err(table.error(
                &row,
                bin,
                format!("there is no bin {}; the bins are {known}", quoted(&place)),
            ));
        }
    }
    if !skipped.is_empty() {
        context.warn(format!(
            "{}: skipped, as they have no sample: {}",
            table.name,
            listed(skipped)
        ));
    }
    Ok(plan)
}
