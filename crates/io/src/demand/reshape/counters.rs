//! A log of Windows Performance Monitor, whose columns are paths: `\\HOST\Object(instance)\Counter`.
//!
//! Where instances have names, as guests and processes do, they are the services. Otherwise the
//! machines are, and the instances are their processors and disks. Each counter is a resource.

use indexmap::{IndexMap, IndexSet};

use crate::cell::time::{SECOND, Stamp};
use crate::demand::clues::Clue;
use crate::demand::clues::asides::Aside;
use crate::demand::layout::Origin;
use crate::table::row::{Cell, Row};
use crate::table::{Content, Table, total, words};
use crate::{DateOrder, Layout, Result, limits};

/// Words in the names of objects whose instances are devices, however they are named.
const DEVICES: &[&str] = &["network", "netzwerkschnittstelle", "disk", "paging", "adapter"];

struct Path<'a> {
    machine: &'a str,
    object: &'a str,
    instance: Option<&'a str>,
    counter: &'a str,
}

impl<'a> Path<'a> {
    fn read(text: &'a str) -> Option<Self> {
        let (machine, rest) = match text.strip_prefix(r"\\") {
            Some(rest) => rest.split_once('\\')?,
            None => ("localhost", text.strip_prefix('\\')?),
        };
        let (object, counter) = rest.rsplit_once('\\')?;
        let parts = object.strip_suffix(')').and_then(|start| start.split_once('('));
        let (object, instance) = parts.map_or((object, None), |(object, own)| (object, Some(own)));
        Some(Self { machine, object, instance, counter })
    }

    fn is_total(&self) -> bool {
        self.instance.is_none_or(total::is_all_instances)
    }

    /// The guest or the process that this is a counter of. `web:Hv VP 0` is a processor of `web`.
    fn workload(&self) -> Option<&'a str> {
        let name =
            self.instance.filter(|_| !self.is_total() && !words::has_part(self.object, DEVICES))?;
        let name = name
            .rsplit_once(':')
            .filter(|(_, part)| words::has_part(part, &["vp"]))
            .map_or(name, |guest| guest.0);
        let is_processor = !name.contains(char::is_alphabetic)
            || name.contains(' ') && words::has_part(name, &["vp", "lp"]);
        (!is_processor && !name.eq_ignore_ascii_case("idle")).then_some(name)
    }
}

/// For each service, and each counter by its position, the columns to add up.
type Sources = IndexMap<String, IndexMap<usize, Vec<usize>>>;

/// If the columns are counters' paths, the table with a row for each time and service.
pub(super) fn by_service<'a>(mut table: Table<'a>, origin: Origin) -> Result<Table<'a>> {
    let path = |&column: &usize| Some((column, Path::read(&table.columns[column])?));
    let paths: Vec<_> = table.usable.iter().filter_map(path).collect();
    let is_wide = table.context.options.layout == Some(Layout::Wide);
    let is_counter = |column: &usize| paths.binary_search_by_key(column, |path| path.0).is_ok();
    let others = || table.usable.iter().copied().filter(|column| !is_counter(column));
    let clock = (!paths.is_empty() && !is_wide)
        .then(|| others().find(|&c| table.content(c) == Content::Dates));
    let Some(clock) =
        clock.flatten().filter(|_| others().all(|c| table.content(c) != Content::Numbers))
    else {
        return Ok(table);
    };
    let (counters, sources) = sort_columns(&table, &paths, origin);
    if sources.len().saturating_mul(counters.len()) > limits::COLUMNS {
        let fault = format!(
            "services times counters is over the limit of {}; log fewer counters",
            limits::COLUMNS
        );
        return Err(table.header_error(1, fault));
    }
    let header =
        Row::of(["timestamp", "service"].into_iter().chain(counters.iter().map(String::as_str)));
    let bias = bias(&table.columns[clock]).filter(|_| table.context.timezone.is_none());
    table.expect_numbers((0..table.columns.len()).filter(|&column| column != clock));
    table.reshaped(header, move |table, row, made| {
        // `typeperf` ends with a line or two of words.
        if row.len() == 1 && !row.get(clock).is_date() {
            return Ok(());
        }
        let time = time(table, row, clock, bias);
        for (service, own) in &sources {
            let mut sample = Row::at(row.line);
            sample.push(time);
            sample.push(Cell::Text(service));
            sample.set(counters.len() + 1, Cell::EMPTY);
            for (counter, columns) in own {
                let sum =
                    columns.iter().map(|&column| table.amount(row, column)).sum::<Result<f64>>()?;
                sample.set(counter + 2, Cell::Number(sum));
            }
            made.push_back(sample);
        }
        Ok(())
    })
}

/// The names of the counters, and where each service's figures come from.
fn sort_columns(
    table: &Table,
    paths: &[(usize, Path)],
    origin: Origin,
) -> (IndexSet<String>, Sources) {
    let has_workloads = paths.iter().any(|(_, path)| path.workload().is_some());
    let has_machines = paths.iter().any(|(_, path)| path.machine != paths[0].1.machine);
    let totals = paths.iter().filter(|(_, path)| path.is_total());
    let totals: foldhash::HashSet<_> =
        totals.map(|(_, p)| (p.machine, p.object, p.counter)).collect();
    let service = |path: &Path| match path.workload() {
        Some(name) if has_machines => Some(format!("{}/{name}", path.machine)),
        Some(name) => Some(name.to_string()),
        None if has_workloads => None,
        None => (path.is_total() || !totals.contains(&(path.machine, path.object, path.counter)))
            .then(|| path.machine.to_string()),
    };
    let (mut counters, mut sources, mut others) = (IndexSet::new(), Sources::new(), Vec::new());
    let mut objects = foldhash::HashMap::default();
    for (column, path) in paths {
        let Some(service) = service(path) else {
            others.push(*column);
            continue;
        };
        // Two objects may have counters of one name.
        let name = match *objects.entry(path.counter).or_insert(path.object) == path.object {
            true => path.counter.to_string(),
            false => format!("{} {}", path.object, path.counter),
        };
        let counter = counters.insert_full(name).0;
        sources.entry(service).or_default().entry(counter).or_default().push(*column);
    }
    Clue::CounterPaths { services: if has_workloads { "instances" } else { "machines" } }
        .tell(table, origin);
    if !others.is_empty() {
        Clue::LeftOut(table.column_names(&others), Aside::OtherCounters).tell(table, origin);
    }
    if sources.values().flat_map(IndexMap::values).any(|columns| columns.len() > 1) {
        Clue::SummedProcessors.tell(table, origin);
    }
    (counters, sources)
}

/// The minutes to add to reach UTC, which end the first cell: `(PDH-CSV 4.0) (Zone)(-60)`.
fn bias(title: &str) -> Option<i64> {
    let minutes = title.strip_suffix(')')?.rsplit_once('(')?.1.parse().ok();
    minutes.filter(|minutes: &i64| title.starts_with("(PDH-") && (-1440..1440).contains(minutes))
}

/// The log writes the month first in every country.
fn time<'a>(table: &Table, row: &'a Row, column: usize, bias: Option<i64>) -> Cell<'a> {
    let cell = row.get(column);
    let usual = table.columns[column].starts_with("(PDH-").then_some(DateOrder::MonthFirst);
    let stamp = match (cell.stamp(), table.context.options.date_order.or(usual)) {
        (Some(Stamp::Unordered(date)), Some(order)) => date.ordered(order),
        _ => None,
    };
    match (stamp, bias) {
        (Some(Stamp::Local(at)), Some(minutes)) => Cell::Instant(at + minutes * 60 * SECOND),
        (Some(Stamp::Local(at)), None) => Cell::Local(at),
        _ => cell,
    }
}
