//! Works out what each column of a history is for, by asking the [`clues`](super::clues) in turn.

use super::clues::busy::{self, States};
use super::clues::time::{self, TimeColumns};
use super::clues::{Clue, asides, names, statistics, values};
use crate::table::{Header, Table, words};
use crate::{Layout, Result, limits, source};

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
    /// The columns that are not read, but could show that a service's rows are several series.
    pub(super) labels: Vec<usize>,
    /// The column that marks the rows for all of a machine's processors; the others are skipped.
    pub(super) instance: Option<usize>,
    /// A column of samples that holds idle time, and the whole that it is to be taken from.
    pub(super) idle: Option<(usize, f64)>,
}

impl Columns {
    fn new(layout: Layout, time: TimeColumns, service: Vec<usize>) -> Self {
        Self {
            layout,
            time,
            service,
            resource: None,
            values: Vec::new(),
            wide_resources: Vec::new(),
            unit: None,
            labels: Vec::new(),
            instance: None,
            idle: None,
        }
    }

    pub(super) fn used(&self) -> Vec<usize> {
        let values = self.values.iter().map(|value| value.0);
        values.chain(self.time.columns()).chain(self.service.clone()).chain(self.resource).collect()
    }
}

/// What to call the resource in a column with these words.
pub(super) fn resource_name(words: &[String]) -> String {
    let key = words::resource_key(words);
    match words {
        _ if key.is_empty() => UNNAMED.to_string(),
        [_, _, ..] if matches!(&*key, "cpu" | "mem") => key,
        [only] if matches!(&**only, "cpuperc" | "kbmemused") => key,
        _ => words.join("_"),
    }
}

pub(super) fn detect(table: &Table, origin: Origin) -> Result<Columns> {
    if table.header == Header::Fixed && table.columns.len() == 3 {
        let values = vec![(2, origin.resource.unwrap_or(UNNAMED).to_string())];
        return Ok(Columns { values, ..Columns::new(Layout::Long, TimeColumns::One(0), vec![1]) });
    }
    let (time, unit) = (time::find(table, origin)?, table.unit_column());
    let taken: Vec<_> = time.columns().into_iter().chain(unit).collect();
    let rest = table.usable.iter().copied().filter(|column| !taken.contains(column)).collect();
    let mut open = Open { table, origin, time, rest, states: None, spare_labels: Vec::new() };
    open.take_states();
    asides::leave_out_row_numbers(table, &mut open.rest, time, origin);
    let service = open.take_service()?;
    open.leave_out_asides(!service.is_empty());
    let mut columns = Columns::new(open.layout(&service)?, time, service);
    match columns.layout {
        Layout::Wide => open.take_services(&mut columns)?,
        _ => open.take_resources(&mut columns)?,
    }
    if columns.values.is_empty() {
        return Err(table.lacks("of samples", "name one with --value-column, or check --separator"));
    }
    let is_one_resource = columns.values.len() == 1
        || columns.layout == Layout::Wide && columns.wide_resources.is_empty();
    columns.unit = unit.filter(|unit| is_one_resource && !columns.service.contains(unit));
    open.take_labels(&mut columns);
    Ok(columns)
}

/// The columns whose purpose is still open.
struct Open<'a, 'b> {
    table: &'a Table<'b>,
    origin: Origin<'a>,
    time: TimeColumns,
    rest: Vec<usize>,
    states: Option<States>,
    /// Columns that hold no demand, but could tell series apart.
    spare_labels: Vec<usize>,
}

impl Open<'_, '_> {
    fn forced(&self) -> Option<Layout> {
        self.table.context.options.layout
    }

    fn are_values_flagged(&self) -> bool {
        !self.table.context.options.value_columns.is_empty()
    }

    fn take_states(&mut self) {
        let may_be_cpu = self.origin.resource.is_none_or(|name| words::resource_of(name) != "mem");
        if self.forced() != Some(Layout::Wide) && may_be_cpu {
            self.states = busy::find(self.table, &self.rest);
        }
        if let Some(states) = &self.states {
            self.rest.retain(|column| !states.columns.contains(column));
            self.spare_labels.extend(states.processor);
        }
    }

    fn take_service(&mut self) -> Result<Vec<usize>> {
        if let Some(Layout::Wide | Layout::PerService) = self.forced() {
            return Ok(Vec::new());
        }
        let has_states = self.states.is_some();
        let service =
            names::service_columns(self.table, &self.rest, self.time, has_states, self.origin)?;
        self.rest.retain(|column| !service.contains(column));
        Ok(service)
    }

    fn leave_out_asides(&mut self, is_long: bool) {
        if !self.are_values_flagged() {
            let labels =
                asides::leave_out(self.table, &mut self.rest, self.time, is_long, self.origin);
            self.spare_labels.extend(labels);
        }
    }

    fn layout(&self, service: &[usize]) -> Result<Layout> {
        let table = self.table;
        if self.forced() == Some(Layout::Long) && service.is_empty() {
            return Err(table.lacks("of service names", "name it with --service-column"));
        }
        if !service.is_empty() && time::is_row_order(table, self.time) {
            return Err(table.lacks(
                "of times, nor a pair for mean and variance,",
                "give service,mean,variance or time,service,value, or name the columns with \
                 --time-column, or --mean-column and --variance-column",
            ));
        }
        if self.time == TimeColumns::RowOrder && !source::is_frame(table) {
            Clue::NoTimes.tell(table, self.origin);
        }
        Ok(match self.forced() {
            _ if !service.is_empty() => Layout::Long,
            Some(layout) => layout,
            None if self.holds_one_service() => Layout::PerService,
            None => Layout::Wide,
        })
    }

    /// Whether a table with no service column has resources, and not services, for columns.
    fn holds_one_service(&self) -> bool {
        let (table, rest) = (self.table, &self.rest);
        let names = || rest.iter().map(|&column| &*table.columns[column]);
        let has = |resource| names().any(|name| statistics::resource_of(name) == resource);
        let mut flags = table.context.options.value_columns.iter();
        let is_few = rest.len() <= limits::RESOURCES;
        let is_one_series = || {
            let first = names().next().map(statistics::resource_of).unwrap_or_default();
            let is_alike = |name| statistics::resource_of(name) == first;
            names().any(statistics::is_average)
                && (names().all(statistics::is_bare)
                    || words::is_standard(&first) && names().all(is_alike))
        };
        self.origin.in_folder
            || self.states.is_some()
            || flags.any(|text| text.contains('=') && table.named(text).is_none())
            || is_few && has("cpu") && has("mem")
            || is_few && (rest.len() > 1 || self.origin.one_of_many) && is_one_series()
            || self.origin.one_of_many && rest.len() == 1 && names::is_measure(table, rest[0])
    }

    /// The samples of a wide table.
    fn take_services(&self, columns: &mut Columns) -> Result<()> {
        if self.forced().is_none()
            && !self.are_values_flagged()
            && busy::lack_idle(self.table, &self.rest)
        {
            let advice = "they look like the states of one processor; choose one with --value-column \
                          cpu=COLUMN, or pass --layout wide if they are services";
            return Err(self.table.lacks("of idle time", advice));
        }
        columns.values = values::services(self.table, &self.rest, self.origin)?;
        if self.forced().is_none() {
            columns.wide_resources =
                values::split_resources(self.table, &mut columns.values, self.origin);
        }
        Ok(())
    }

    /// The samples of a long table, or of one service's file.
    fn take_resources(&self, columns: &mut Columns) -> Result<()> {
        let (table, origin) = (self.table, self.origin);
        let states = self.states.as_ref().filter(|_| !self.are_values_flagged());
        let resource = (columns.layout == Layout::Long && states.is_none())
            .then(|| names::resource_column(table, &self.rest, origin))
            .flatten();
        columns.values = values::resources(table, &self.rest, states, origin, resource.is_some())?;
        columns.resource = resource.filter(|_| columns.values.len() == 1);
        if let Some(column) = columns.resource {
            Clue::Resource(column).tell(table, origin);
        }
        let is_read = |states: &&States| columns.values.iter().any(|value| value.0 == states.idle);
        if let Some(&States { idle, whole, .. }) = states.filter(is_read) {
            Clue::Busy { idle, whole }.tell(table, origin);
            columns.idle = Some((idle, whole));
        }
        Ok(())
    }

    fn take_labels(&self, columns: &mut Columns) {
        let mut is_used = vec![false; self.table.columns.len()];
        columns.used().into_iter().for_each(|column| is_used[column] = true);
        // In a wide table, a column of numbers that is not read is a service that was not chosen.
        let is_wide = columns.layout == Layout::Wide;
        let rest = self.rest.iter().filter(|_| !is_wide);
        let unused = rest.chain(&self.spare_labels).copied().filter(|&column| !is_used[column]);
        columns.labels = names::labels(self.table, unused);
        if is_wide {
            return;
        }
        let series =
            [self.time.columns(), columns.service.clone(), columns.resource.into_iter().collect()]
                .concat();
        columns.instance = names::instance_column(self.table, &columns.labels, &series);
        if let Some(column) = columns.instance {
            Clue::TotalRows(column).tell(self.table, self.origin);
            columns.labels.retain(|&label| label != column);
        }
    }
}
