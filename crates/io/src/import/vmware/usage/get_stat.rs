//! The output of PowerCLI's `Get-Stat`, saved as CSV. Its `Uid` holds the login, and is never read.

use std::path::Path;

use super::{Sample, Usage, interval};
use crate::demand::RowTimes;
use crate::error::quoted;
use crate::import::vmware::inventory::unescaped;
use crate::source::{self, Purpose};
use crate::table::Table;
use crate::table::row::Row;
use crate::{Context, Result};

struct Columns {
    id: Option<usize>,
    name: Option<usize>,
    instance: Option<usize>,
    interval: Option<usize>,
    counter: usize,
    value: usize,
    time: usize,
}

impl Columns {
    fn of(table: &Table) -> Result<Self> {
        let lacks = |name: &str| {
            table.lacks(
                &quoted(name),
                "give the output of Get-Stat as CSV, or of `govc metric.sample -json`",
            )
        };
        let required = |name: &str| table.find(&[&name.to_lowercase()]).ok_or_else(|| lacks(name));
        let [id, name, instance, interval] =
            ["entityid", "entity", "instance", "intervalsecs"].map(|key| table.find(&[key]));
        id.or(name).ok_or_else(|| lacks("EntityId"))?;
        Ok(Self {
            id,
            name,
            instance,
            interval,
            counter: required("MetricId")?,
            value: required("Value")?,
            time: required("Timestamp")?,
        })
    }
}

pub(super) fn read(context: &Context, path: &Path, usage: &mut Usage) -> Result<()> {
    let mut table = source::open_path(context, path, None, Purpose::Demand)?;
    let columns = Columns::of(&table)?;
    table.expect_numbers([columns.value]);
    let (mut row, mut times, mut samples) = (Row::default(), RowTimes::new(context), Vec::new());
    while table.next(&mut row)? {
        let text = |column: Option<usize>| {
            column.map(|column| row.get(column).text()).filter(|text| !text.is_empty())
        };
        let (id, name) = (text(columns.id), text(columns.name).map(|name| unescaped(&name)));
        // The id of a host or a cluster is left whole, and so fits no VM.
        let id = id.as_deref().map(|id| id.strip_prefix("VirtualMachine-").unwrap_or(id));
        let is_vm = id.is_none_or(|id| !id.starts_with(char::is_uppercase));
        let vm =
            usage.vm(id, name.as_deref()).filter(|_| is_vm && text(columns.instance).is_none());
        let Some((vm, counter)) =
            vm.and_then(|vm| Some((vm, usage.counter(&row.get(columns.counter).text())?)))
        else {
            continue;
        };
        if row.get(columns.value).rough_number() == Some(-1.0) {
            continue;
        }
        let length =
            columns.interval.and_then(|column| row.get(column).whole_number()).and_then(interval);
        times.read(&table, &row, columns.time, (vm, counter as usize))?;
        samples.push((vm, counter, length, table.amount(&row, columns.value)?));
    }
    for ((vm, counter, interval, value), time) in samples.into_iter().zip(times.settled(context)?) {
        usage.add(vm, counter, Sample { time, interval, value })?;
    }
    Ok(())
}
