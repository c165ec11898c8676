//! Finds the columns that name things: the service, the resource, and the labels that could tell
//! a service's series apart.

use foldhash::HashMap;

use super::time::{TimeColumns, is_calendar, is_row_order};
use super::{Clue, Evidence, asides, flag, statistics};
use crate::demand::layout::Origin;
use crate::error::{listed, quoted};
use crate::table::row::Cell;
use crate::table::words::{self, REMARKS, RESOURCE, SERVICE, VALUE};
use crate::table::{Content, Table, total};
use crate::{Error, Result, limits};

/// Names under which whole numbers tell parts apart, as do those that end in `id` or `index`.
const NUMBERED_PARTS: &[&str] = &[
    "gpu",
    "card",
    "core",
    "socket",
    "device",
    "pid",
    "uid",
    "port",
    "shard",
    "partition",
    "replica",
    "rank",
    "region",
    "zone",
    "rack",
];
/// The most labels that are watched.
const MOST_LABELS: usize = 16;
/// A column of whole numbers with more different ones than this is taken for figures.
const MOST_NUMBERED: usize = 32;

/// The columns that `--service-column` names.
pub(in crate::demand) fn flagged_service(table: &Table) -> Result<Vec<usize>> {
    let names = table.context.options.service_columns.iter();
    names.map(|name| table.flagged("--service-column", name)).collect()
}

/// Whether the column is named for samples. `cpu` over words such as `cpu-total` is not.
pub(in crate::demand) fn is_measure(table: &Table, column: usize) -> bool {
    let is_value = VALUE.contains(&&*table.keys[column]);
    is_value || words::is_standard(&table.columns[column]) && !holds_words(table, column)
}

/// Whether the cells are words, and not numbers with a slip or a unit that is not known.
fn holds_words(table: &Table, column: usize) -> bool {
    let is_word =
        |cell: Cell| cell.text().starts_with(|c: char| c.is_alphabetic() || "_/".contains(c));
    table.content(column) == Content::Text
        && table.sample().take(50).map(|row| row.get(column)).all(|c| c.is_missing() || is_word(c))
}

/// Whether the column repeats one word in every row, as a detail of the export does.
pub(super) fn is_detail(table: &Table, column: usize) -> bool {
    holds_words(table, column)
        && table.is_constant(column)
        && !REMARKS.contains(&&*table.keys[column])
}

/// Whether the name is one for a number that tells parts apart.
pub(in crate::demand) fn is_part_number(table: &Table, column: usize) -> bool {
    let key = &*table.keys[column];
    NUMBERED_PARTS.contains(&key)
        || ["index", "idx"].iter().any(|end| key.ends_with(end))
        || asides::is_id(table, column)
}

pub(super) fn numbers_parts(table: &Table, column: usize) -> bool {
    is_part_number(table, column) && table.whole_numbers(column).is_some()
}

/// The search for the column that names the services.
struct Search<'a, 'b> {
    table: &'a Table<'b>,
    rest: &'a [usize],
    time: TimeColumns,
    /// Whether some column is plainly one of samples, so that the others need not be.
    has_measure: bool,
}

/// The columns that name the service; none if the table is not long.
pub(in crate::demand) fn service_columns(
    table: &Table,
    rest: &[usize],
    time: TimeColumns,
    has_states: bool,
    origin: Origin,
) -> Result<Vec<usize>> {
    let flagged = flagged_service(table)?;
    if !flagged.is_empty() {
        return Ok(flagged);
    }
    let name = |column: usize| &*table.columns[column];
    let is_bare = |column: usize| statistics::is_bare(name(column));
    let has_statistics = || rest.iter().filter(|&&column| is_bare(column)).count() > 1;
    let holds_samples = |&column: &usize| {
        is_measure(table, column)
            || words::has_part(name(column), &["value"])
            || is_bare(column) && statistics::is_average(name(column)) && has_statistics()
    };
    let has_measure = has_states
        || rest.len() <= limits::RESOURCES && rest.iter().any(holds_samples)
        || !table.context.options.value_columns.is_empty();
    let search = Search { table, rest, time, has_measure };
    let found = match search.by_name() {
        Some(column) => {
            Some(search.instead_of_constant(column).unwrap_or((column, Evidence::Name)))
        }
        None => search.by_cells()?,
    };
    let Some((column, evidence)) = found else { return Ok(Vec::new()) };
    table.require_single(column)?;
    Clue::Service(column, evidence).tell(table, origin);
    Ok(vec![column])
}

impl Search<'_, '_> {
    /// The best of the columns with a name for services, if its cells fit.
    fn by_name(&self) -> Option<usize> {
        let table = self.table;
        let is_names = |&column: &usize| match table.content(column) {
            Content::Text => true,
            Content::Nothing => self.has_measure && !table.is_blank(column),
            _ => self.holds_ids(column),
        };
        let mut known: Vec<_> =
            table.find_all(SERVICE).filter(|c| self.rest.contains(c) && is_names(c)).collect();
        // Beside `MetricName`, `Resource` is the machine.
        if table.find_all(RESOURCE).any(|c| table.keys[c] != "resource" && !known.contains(&c)) {
            let is_machine = |&c: &usize| is_names(&c) && !names_metrics(table, c);
            known.extend(table.find(&["resource"]).filter(is_machine));
        }
        let has_rival = known.len() > 1
            || self.texts().any(|c| !known.contains(&c) && self.differs_within_a_time(c));
        let is_other = |&column: &usize| {
            has_rival && (names_metrics(table, column) || self.names_instances(column, &known))
                || self.names_the_one_metric(column)
        };
        let best = known.iter().copied().find(|column| !is_other(column));
        best.or_else(|| known.last().copied().filter(|_| known.len() > 1))
    }

    /// Under `vm` numbers are ids; under `app`, in a wide table, they are that service's samples.
    fn holds_ids(&self, column: usize) -> bool {
        let (table, key) = (self.table, &*self.table.keys[column]);
        let is_id = matches!(key, "service" | "vm" | "name") || key.ends_with("id");
        let mut numbers = table.sample().filter_map(|row| row.get(column).rough_number());
        is_id && self.has_measure
            || numbers.all(|number| number.fract() == 0.0)
                && (is_id && self.rest.len() == 2
                    || self.has_measure && self.repeats(column)
                    || self.differs_within_a_time(column))
    }

    /// Whether the column holds `_Total` and a machine's parts, where another names the machine.
    fn names_instances(&self, column: usize, known: &[usize]) -> bool {
        let names = self.table.distinct(column);
        let is_part = |name: &str| name.chars().filter(|c| c.is_alphabetic()).count() < 3;
        let has_total = names.iter().any(|name| total::is_all_instances(name));
        let machines_differ =
            known.iter().any(|&other| other != column && !self.table.is_constant(other));
        has_total
            && (machines_differ
                || names.iter().all(|name| total::is_all_instances(name) || is_part(name)))
    }

    /// Whether this is `metric`, with one name all the way down, in a table that is wide.
    fn names_the_one_metric(&self, column: usize) -> bool {
        RESOURCE.contains(&&*self.table.keys[column])
            && !self.has_measure
            && self.rest.len() > 2
            && self.table.is_constant(column)
    }

    /// A column with one name all the way down names no service if another tells the rows apart.
    fn instead_of_constant(&self, constant: usize) -> Option<(usize, Evidence)> {
        let table = self.table;
        let is_vague = matches!(&*table.keys[constant], "name" | "label" | "series" | "job");
        if !is_vague || !table.is_constant(constant) {
            return None;
        }
        let is_label = |&column: &usize| {
            !RESOURCE.contains(&&*table.keys[column])
                && (table.content(column) == Content::Text && !names_metrics(table, column)
                    || numbers_parts(table, column))
                && self.differs_within_a_time(column)
        };
        let column = table
            .find_all(SERVICE)
            .find(is_label)
            .or_else(|| self.rest.iter().copied().find(is_label))?;
        Some((column, Evidence::DiffersWithinATime))
    }

    /// The text columns that are neither remarks nor samples.
    fn texts(&self) -> impl Iterator<Item = usize> {
        let table = self.table;
        self.rest.iter().copied().filter(move |&column| {
            table.content(column) == Content::Text
                && !REMARKS.contains(&&*table.keys[column])
                && !is_measure(table, column)
        })
    }

    /// The column whose cells name services, where no name says so.
    fn by_cells(&self) -> Result<Option<(usize, Evidence)>> {
        let table = self.table;
        let mut texts: Vec<_> = self.texts().collect();
        if let [column] = texts[..]
            && self.could_name_services(column)
        {
            return Ok(Some((column, Evidence::OnlyText)));
        }
        let is_resource = |c: usize| RESOURCE.contains(&&*table.keys[c]) || names_metrics(table, c);
        let says_nothing = |c: usize| match self.has_measure {
            true => table.is_constant(c) || is_resource(c),
            false => is_detail(table, c),
        };
        texts.retain(|&column| !says_nothing(column));
        let is_numbered = |&column: &usize| {
            numbers_parts(table, column)
                && self.repeats(column)
                && self.differs_within_a_time(column)
        };
        match texts[..] {
            [] => {
                let numbered =
                    self.rest.iter().copied().find(is_numbered).filter(|_| self.rest.len() > 1);
                Ok(numbered.map(|column| (column, Evidence::DiffersWithinATime)))
            }
            [column] if self.could_name_services(column) => Ok(Some((column, Evidence::OnlyText))),
            _ => Err(self.undecided(&texts)),
        }
    }

    fn could_name_services(&self, column: usize) -> bool {
        let distinct = self.table.distinct(column);
        let repeats = distinct.len() < self.table.sample_size();
        let wordy = distinct.iter().all(|name| name.starts_with(char::is_alphabetic));
        self.has_measure
            || is_row_order(self.table, self.time)
            || self.rest.len() == 2 && repeats && wordy
            || self.differs_within_a_time(column)
    }

    fn undecided(&self, texts: &[usize]) -> Error {
        let (table, column) = (self.table, texts[0]);
        let mut cells = table.sample().map(|row| (row, row.get(column)));
        let (row, cell) = cells
            .find(|(_, cell)| !cell.is_missing() && !cell.is_number())
            .unwrap_or((&table.header_row, Cell::EMPTY));
        let flags = texts.iter().take(4).map(|&c| flag("--service-column", &table.columns[c]));
        let fault = format!(
            "{} is not a number; if text names the services pass {}, and if this column is not \
             needed {}; the columns are {}",
            quoted(&cell.text()),
            flags.collect::<Vec<_>>().join(" "),
            flag("--ignore-column", &table.columns[column]),
            listed(&table.columns)
        );
        table.error(row, column, fault)
    }

    fn repeats(&self, column: usize) -> bool {
        self.table.distinct(column).len() * 2 <= self.table.sample_size()
    }

    fn differs_within_a_time(&self, column: usize) -> bool {
        differs_within(self.table, column, &self.time.columns())
    }
}

/// Whether the first rows often differ in this column though they agree in the `others`.
fn differs_within(table: &Table, column: usize, others: &[usize]) -> bool {
    let mut seen = HashMap::default();
    let mut differing = 0;
    for row in table.sample().filter(|_| !others.is_empty()) {
        let key: Vec<_> = others.iter().map(|&other| row.get(other).text()).collect();
        let name = row.get(column).text();
        differing += usize::from(*seen.entry(key).or_insert_with(|| name.clone()) != name);
    }
    // A few repeated times, as when clocks go back, prove nothing.
    differing * 3 >= table.sample_size()
}

fn names_metrics(table: &Table, column: usize) -> bool {
    table.sample().take(50).all(|row| words::is_metric(&row.get(column).text()))
}

/// The column that names each row's resource, in a long table.
pub(in crate::demand) fn resource_column(
    table: &Table,
    rest: &[usize],
    origin: Origin,
) -> Option<usize> {
    let is_text = |column: &usize| rest.contains(column) && table.content(*column) == Content::Text;
    let lists_metrics =
        |&c: &usize| is_text(&c) && !table.is_constant(c) && names_metrics(table, c);
    let column = table
        .find_all(RESOURCE)
        .find(is_text)
        .or_else(|| rest.iter().copied().find(lists_metrics))?;
    // `cpu=FILE` renames the one metric of a file, unless that is plainly another resource.
    let first = table.sample().next()?.get(column).text();
    let is_renamed = origin.resource.is_some_and(|wanted| {
        words::is_standard(wanted) && !words::is_standard(&first) && table.is_constant(column)
    });
    let may_follow =
        matches!(&*table.keys[column], "resource" | "metric") && table.has_more_than_sample();
    (!is_renamed || may_follow).then_some(column)
}

/// The columns among `unused` that could tell a service's series apart.
pub(in crate::demand) fn labels(table: &Table, unused: impl Iterator<Item = usize>) -> Vec<usize> {
    let is_label = |&column: &usize| match table.content(column) {
        Content::Text => !is_calendar(table, column),
        Content::Numbers => {
            let mut numbers = table.sample().filter_map(|row| row.get(column).rough_number());
            let is_few = || table.distinct(column).len() <= MOST_NUMBERED;
            numbers_parts(table, column) || numbers.all(|number| number.fract() == 0.0) && is_few()
        }
        // It may be filled further down.
        Content::Nothing => SERVICE.contains(&&*table.keys[column]),
        Content::Dates => false,
    };
    let mut labels: Vec<_> = unused.filter(is_label).collect();
    // What varies in the first rows is the likeliest to matter.
    labels.sort_by_key(|&column| table.is_constant(column));
    labels.truncate(MOST_LABELS);
    labels.sort_unstable();
    labels
}

/// Whether a label's cell says that the row is for all of a machine's processors or disks.
pub(in crate::demand) fn is_total_row(label: &str) -> bool {
    total::is_all_instances(label) || matches!(label, "" | "all" | "-1")
}

/// The label that has rows for single processors or disks beside rows for all of them.
pub(in crate::demand) fn instance_column(
    table: &Table,
    labels: &[usize],
    series: &[usize],
) -> Option<usize> {
    labels.iter().copied().find(|&column| {
        let key = &*table.keys[column];
        let is_mark = |name: &str| match name {
            "" => key == "instance",
            "all" | "-1" => matches!(key, "cpu" | "core" | "cpuid"),
            _ => total::is_all_instances(name),
        };
        let names = table.distinct(column);
        names.iter().any(|name| is_mark(name))
            && names.iter().any(|name| !is_total_row(name))
            && shares_a_time(table, column, series)
    })
}

/// Whether a row for all instances has the same cells in `series` as a row for one.
fn shares_a_time(table: &Table, column: usize, series: &[usize]) -> bool {
    let mut seen = HashMap::default();
    table.sample().any(|row| {
        let key: Vec<_> = series.iter().map(|&other| row.get(other).text()).collect();
        let is_total = is_total_row(&row.get(column).text());
        *seen.entry(key).or_insert(is_total) != is_total
    })
}
