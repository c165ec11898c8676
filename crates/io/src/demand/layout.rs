//! Works out what each column of a history is for.

use foldhash::{HashMap, HashSet};

use super::time_columns::{self, TimeColumns, is_row_order};
use super::values::{resource_values, service_values, split_resources};
use crate::error::{invalid, quoted};
use crate::table::row::Cell;
use crate::table::words::{self, REMARKS, RESOURCE, SERVICE, VALUE};
use crate::table::{Content, Header, Table};
use crate::{Layout, Result, source};

/// The name of a resource that has none.
pub(crate) const UNNAMED: &str = "demand";

/// What the argument says about a table.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin<'a> {
    /// The argument's file or folder.
    pub(super) argument: &'a str,
    /// The `cpu` of `cpu=FILE`.
    pub(super) resource: Option<&'a str>,
    pub(super) in_folder: bool,
    /// Whether other files give the same resource.
    pub(super) one_of_many: bool,
}

#[derive(Debug)]
pub(super) struct Columns {
    pub(super) layout: Layout,
    pub(super) time: TimeColumns,
    /// The columns that name the service, in a long table.
    pub(super) service: Vec<usize>,
    /// The column that names the resource, in a long table that has one.
    pub(super) resource: Option<usize>,
    /// The columns of samples, each with the service (if wide) or the resource that it holds.
    pub(super) values: Vec<(usize, String)>,
    /// The resource of each of those, in a wide table with names such as `web_cpu`; else empty.
    pub(super) wide_resources: Vec<String>,
    /// The column that gives each row's unit.
    pub(super) unit: Option<usize>,
}

impl Columns {
    pub(super) fn used(&self) -> Vec<usize> {
        let values = self.values.iter().map(|value| value.0);
        values.chain(self.time.columns()).chain(self.service.clone()).chain(self.resource).collect()
    }
}

/// The columns that `--service-column` names.
pub(super) fn flagged_service(table: &Table) -> Result<Vec<usize>> {
    let names = table.context.options.service_columns.iter();
    names.map(|name| table.flagged("--service-column", name)).collect()
}

/// What to call the resource in a column with these words.
pub(super) fn resource_name(words: &[String]) -> String {
    let key = words::resource_key(words);
    match words {
        _ if key.is_empty() => UNNAMED.to_string(),
        [_, _, ..] if matches!(&*key, "cpu" | "mem") => key,
        _ => words.join("_"),
    }
}

pub(super) fn detect(table: &Table, origin: Origin) -> Result<Columns> {
    if table.header == Header::Fixed && table.columns.len() == 3 {
        let values = vec![(2, origin.resource.unwrap_or(UNNAMED).to_string())];
        let time = TimeColumns::One(0);
        return Ok(Columns {
            layout: Layout::Long,
            time,
            service: vec![1],
            resource: None,
            values,
            wide_resources: Vec::new(),
            unit: None,
        });
    }
    require_times_in_rows(table)?;
    require_header(table)?;
    let forced = table.context.options.layout;
    let time = time_columns::find(table)?;
    let unit = table.unit_column();
    let taken: Vec<_> = time.columns().into_iter().chain(unit).collect();
    let is_index =
        |column| column == 0 && table.columns[0].is_empty() && table.content(0) != Content::Text;
    let mut rest: Vec<_> =
        table.usable.iter().copied().filter(|c| !taken.contains(c) && !is_index(*c)).collect();
    let service = match forced {
        Some(Layout::Wide | Layout::PerService) => Vec::new(),
        _ => service_columns(table, &rest, time)?,
    };
    rest.retain(|column| !service.contains(column));
    leave_out_calendar(table, &mut rest, origin);
    if forced == Some(Layout::Long) && service.is_empty() {
        return Err(table.lacks("of service names", "name it with --service-column"));
    }
    if !service.is_empty() && is_row_order(table, time) {
        return Err(table.lacks(
            "of times, nor a pair for mean and variance,",
            "give service,mean,variance or time,service,value, or name the columns with \
             --time-column, or --mean-column and --variance-column",
        ));
    }
    let layout = match forced {
        _ if !service.is_empty() => Layout::Long,
        Some(layout) => layout,
        None if holds_one_service(table, &rest, origin) => Layout::PerService,
        None => Layout::Wide,
    };
    if time == TimeColumns::RowOrder && !source::is_frame(table) {
        table.context.warn(format!(
            "{} has no column of times, so its rows are taken as consecutive slots; \
             if it has one, name it with --time-column",
            origin.argument
        ));
    }
    let resource = table
        .find_all(RESOURCE)
        .find(|c| layout == Layout::Long && rest.contains(c) && table.content(*c) == Content::Text);
    let mut values = match layout {
        Layout::Wide => service_values(table, &rest)?,
        _ => resource_values(table, &rest, origin, resource.is_some())?,
    };
    if values.is_empty() {
        return Err(table.lacks("of samples", "name one with --value-column, or check --separator"));
    }
    let wide_resources = match (layout, forced) {
        (Layout::Wide, None) => split_resources(table, &mut values, origin),
        _ => Vec::new(),
    };
    let resource = resource.filter(|_| values.len() == 1);
    let is_one_resource = values.len() == 1 || layout == Layout::Wide && wide_resources.is_empty();
    let unit = unit.filter(|unit| is_one_resource && !service.contains(unit));
    Ok(Columns { layout, time, service, resource, values, wide_resources, unit })
}

fn leave_out_calendar(table: &Table, rest: &mut Vec<usize>, origin: Origin) {
    let (calendar, others): (Vec<_>, Vec<_>) =
        rest.iter().partition(|&&column| time_columns::is_calendar(table, column));
    if !calendar.is_empty() && !others.is_empty() && table.context.options.value_columns.is_empty()
    {
        table.context.warn(format!(
            "{}: left out, as they describe the time: {}; rename one that holds demand",
            origin.argument,
            table.column_names(&calendar)
        ));
        *rest = others;
    }
}

fn require_times_in_rows(table: &Table) -> Result<()> {
    let dates: Vec<_> = table.header_row.cells().take(64).map(Cell::is_date).collect();
    let count = dates.iter().filter(|&&is_date| is_date).count();
    let has_times = || {
        table.context.options.time_column.is_some()
            || table.find(words::TIME).is_some()
            || (0..dates.len()).any(|column| table.content(column) == Content::Dates)
    };
    match dates.iter().position(|&is_date| is_date) {
        Some(first) if count >= 2 && !has_times() => Err(table.header_error(
            first,
            "the times run across the top; transpose the table, so that each row is one time and \
             each column one service",
        )),
        _ => Ok(()),
    }
}

/// A first row of data must not be taken for names and lost.
fn require_header(table: &Table) -> Result<()> {
    let row = &table.header_row;
    let fraction = |cell: Cell| cell.plain_number().is_some_and(|number| number.fract() != 0.0);
    let numbers = row.cells().filter(|cell| cell.is_number()).count();
    let unknown = !table.keys.iter().any(|key| words::is_known(key));
    let is_data = row.get(0).is_date() || row.get(0).is_number() || row.cells().any(fraction);
    if table.header == Header::Sought && unknown && numbers > 0 && is_data {
        return Err(invalid!(
            "{}: this row holds data, not the names of columns; add a header such as \
             service,mean,variance or time,service,value",
            table.place(row.line)
        ));
    }
    Ok(())
}

/// Whether the first rows have different names in this column at one time.
fn differs_within_a_time(table: &Table, column: usize, time: TimeColumns) -> bool {
    let times = time.columns();
    let mut seen = HashMap::default();
    let mut differing = 0;
    for row in table.sample().filter(|_| !times.is_empty()) {
        let when: Vec<_> = times.iter().map(|&time| row.get(time).text()).collect();
        let name = row.get(column).text();
        differing += usize::from(*seen.entry(when).or_insert_with(|| name.clone()) != name);
    }
    // A few repeated times, as when clocks go back, prove nothing.
    differing * 3 >= table.sample().count()
}

fn distinct<'a>(table: &'a Table, column: usize) -> HashSet<std::borrow::Cow<'a, str>> {
    table.sample().map(|row| row.get(column).text()).collect()
}

pub(super) fn is_standard(name: &str) -> bool {
    matches!(&*words::resource_of(name), "cpu" | "mem")
}

pub(super) fn is_measure(table: &Table, column: usize) -> bool {
    VALUE.contains(&&*table.keys[column]) || is_standard(&table.columns[column])
}

fn service_columns(table: &Table, rest: &[usize], time: TimeColumns) -> Result<Vec<usize>> {
    let flagged = flagged_service(table)?;
    if !flagged.is_empty() {
        return Ok(flagged);
    }
    let has_measure = rest.len() <= 50 && rest.iter().any(|&column| is_measure(table, column))
        || !table.context.options.value_columns.is_empty();
    let known: Vec<_> = table.find_all(SERVICE).filter(|column| rest.contains(column)).collect();
    // Under `vm` numbers are ids; under `app`, in a wide table, they are that service's samples.
    let holds_ids = |&column: &usize| {
        let key = &*table.keys[column];
        let is_id = matches!(key, "service" | "vm" | "name") || key.ends_with("id");
        let has_fraction = table
            .sample()
            .filter_map(|row| row.get(column).rough_number())
            .any(|x| x.fract() != 0.0);
        let repeats = || distinct(table, column).len() * 2 <= table.sample().count();
        is_id && has_measure
            || !has_fraction
                && (is_id && rest.len() == 2
                    || has_measure && repeats()
                    || differs_within_a_time(table, column, time))
    };
    let is_text = |column: &usize| table.content(*column) == Content::Text;
    let is_names = |column: &usize| match table.content(*column) {
        Content::Text => true,
        Content::Nothing => has_measure && !table.is_blank(*column),
        _ => holds_ids(column),
    };
    if let Some(column) = known.iter().copied().find(is_names) {
        table.require_single(column)?;
        return Ok(vec![column]);
    }
    let unknown = rest
        .iter()
        .copied()
        .filter(|&c| !REMARKS.contains(&&*table.keys[c]) && !is_measure(table, c));
    let texts: Vec<_> = unknown.filter(is_text).collect();
    let is_service = |&column: &usize| {
        let distinct = distinct(table, column);
        let repeats = distinct.len() < table.sample().count();
        let wordy = distinct.iter().all(|name| name.starts_with(char::is_alphabetic));
        has_measure
            || is_row_order(table, time)
            || rest.len() == 2 && repeats && wordy
            || differs_within_a_time(table, column, time)
    };
    match texts[..] {
        [] => Ok(Vec::new()),
        [column] if is_service(&column) => Ok(texts),
        [column, ..] => {
            let cells = table.sample().map(|row| (row, row.get(column)));
            let (row, cell) = { cells }
                .find(|(_, cell)| !cell.is_missing() && !cell.is_number())
                .unwrap_or((&table.header_row, Cell::EMPTY));
            let fault = format!(
                "{} is not a number; if this column names the services pass --service-column, \
                 and if it is not needed --ignore-column",
                quoted(&cell.text())
            );
            Err(table.error(row, column, fault))
        }
    }
}

/// Whether a table with no service column has resources, and not services, for columns.
fn holds_one_service(table: &Table, rest: &[usize], origin: Origin) -> bool {
    let has = |resource| rest.iter().any(|&c| words::resource_of(&table.columns[c]) == resource);
    origin.in_folder
        || table
            .context
            .options
            .value_columns
            .iter()
            .any(|text| text.contains('=') && table.named(text).is_none())
        || rest.len() <= 50 && has("cpu") && has("mem")
        || origin.one_of_many && rest.len() == 1 && is_measure(table, rest[0])
}
