//! A cluster at one moment, as typed values, and the tables that are written for it.

use std::io::{self, Write};

use stochpack_core::{Bin, Rule};

use super::Manifest;
use crate::CsvWriter;
use crate::import::History;

/// All that an import has learned of a cluster. Amounts follow the manifest's resources.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// The platform, the resources, and the defaults for planning.
    pub manifest: Manifest,
    /// The hosts or nodes.
    pub bins: Vec<Bin>,
    /// What runs, or waits to.
    pub services: Vec<Service>,
    /// Usage of some of the resources. On an update, only what is new.
    pub history: Option<History>,
    /// JSON that the platform needs again later, through [`super::Folder::details`].
    pub details: Option<String>,
}

/// One service of a [`Snapshot`].
#[derive(Debug, Clone, Default)]
pub struct Service {
    /// Its name and its rules. The size is its demand wherever it has no history.
    pub rule: Rule,
    /// Where it runs; `None` for a newcomer.
    pub bin: Option<String>,
    /// Why it is pinned or limited, in words for the operator.
    pub reasons: Vec<String>,
    /// A resource of which it holds its whole size, whatever the history says that it used.
    pub holds: Option<usize>,
}

impl Service {
    /// A service with no rules yet.
    pub fn new(name: impl Into<String>, bin: Option<String>, size: Vec<f64>) -> Self {
        let mut rule = Rule::new(name);
        rule.size = Some(size);
        Self { rule, bin, ..Self::default() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.rule.service
    }

    /// Keeps it where it runs.
    pub fn pin(&mut self, reason: impl Into<String>) {
        self.rule.pin.clone_from(&self.bin);
        self.explain(reason);
    }

    /// Adds a reason, once.
    pub fn explain(&mut self, reason: impl Into<String>) {
        let reason = reason.into();
        if !self.reasons.contains(&reason) {
            self.reasons.push(reason);
        }
    }
}

enum Cell {
    Text(String),
    Number(f64),
}

impl Cell {
    fn list(names: &[String]) -> Self {
        Self::Text(names.join("|"))
    }

    fn optional(text: Option<&String>) -> Self {
        Self::Text(text.cloned().unwrap_or_default())
    }

    fn is_blank(&self) -> bool {
        match self {
            Self::Text(text) => text.is_empty(),
            Self::Number(number) => number.is_nan() || *number == 0.0,
        }
    }
}

/// A header, and how an item's cell is made.
type Column<'a, T> = (String, Box<dyn Fn(&T) -> Cell + 'a>);

/// A table with a row for each item, built a column at a time.
struct Sheet<'a, T> {
    items: &'a [T],
    columns: Vec<Column<'a, T>>,
}

impl<'a, T> Sheet<'a, T> {
    fn new(items: &'a [T]) -> Self {
        Self { items, columns: Vec::new() }
    }

    fn always(&mut self, header: &str, cell: impl Fn(&T) -> Cell + 'a) {
        self.columns.push((header.to_string(), Box::new(cell)));
    }

    fn if_used(&mut self, header: &str, cell: impl Fn(&T) -> Cell + 'a) {
        if !self.items.iter().all(|item| cell(item).is_blank()) {
            self.always(header, cell);
        }
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(self.columns.iter().map(|(header, _)| header))?;
        for item in self.items {
            for (_, cell) in &self.columns {
                match cell(item) {
                    Cell::Text(text) => csv.text(&text),
                    Cell::Number(number) => csv.number(number),
                };
            }
            csv.end_row()?;
        }
        Ok(())
    }
}

impl Snapshot {
    pub(super) fn write_bins(&self, out: &mut dyn Write) -> io::Result<()> {
        let resources = self.manifest.resource_names();
        let mut sheet = Sheet::new(&self.bins);
        sheet.always("bin", |bin| Cell::Text(bin.name.clone()));
        for (resource, name) in resources.iter().enumerate() {
            sheet.always(name, move |bin| Cell::Number(bin.capacity[resource]));
        }
        for (resource, name) in resources.iter().enumerate() {
            let reserve = move |bin: &Bin| Cell::Number(bin.reserve[resource]);
            // The host's own memory is the reserve that users most often fill in.
            let add = if name == "mem" { Sheet::always } else { Sheet::if_used };
            add(&mut sheet, &format!("reserve_{name}"), reserve);
        }
        sheet.if_used("zone", |bin| Cell::optional(bin.zone.as_ref()));
        sheet.if_used("max_services", |bin| {
            Cell::Text(bin.max_services.map(|most| most.to_string()).unwrap_or_default())
        });
        sheet.if_used("cordoned", |bin| Cell::Text(if bin.cordoned { "true" } else { "" }.into()));
        sheet.if_used("labels", |bin| Cell::list(&bin.labels));
        sheet.write(out)
    }

    pub(super) fn write_current(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut sheet = Sheet::new(&self.services);
        sheet.always("service", |service| Cell::Text(service.name().into()));
        sheet.always("bin", |service| Cell::optional(service.bin.as_ref()));
        sheet.write(out)
    }
}

/// Writes a table of rules, with a size for each of `resources`.
pub(super) fn write_rules(
    out: &mut dyn Write,
    services: &[Service],
    resources: &[String],
) -> io::Result<()> {
    let mut sheet = Sheet::new(services);
    sheet.always("service", |service| Cell::Text(service.name().into()));
    sheet.always("pin", |service| Cell::optional(service.rule.pin.as_ref()));
    sheet.always("together", |service| Cell::list(&service.rule.together));
    sheet.always("apart", |service| Cell::list(&service.rule.apart));
    sheet.always("move_cost", |service| Cell::Number(service.rule.move_cost.unwrap_or(f64::NAN)));
    for (resource, name) in resources.iter().enumerate() {
        sheet.always(name, move |service| {
            Cell::Number(service.rule.size.as_ref().map_or(f64::NAN, |size| size[resource]))
        });
    }
    sheet.if_used("allow", |service| Cell::list(&service.rule.allow));
    sheet.if_used("apart_by_zone", |service| Cell::list(&service.rule.apart_by_zone));
    sheet.if_used("spread", |service| Cell::list(&service.rule.spread));
    sheet.if_used("prefer", |service| Cell::list(&service.rule.prefer));
    sheet.if_used("prefer_apart", |service| Cell::list(&service.rule.prefer_apart));
    sheet.if_used("prefer_together", |service| Cell::list(&service.rule.prefer_together));
    sheet.if_used("reason", |service| Cell::Text(service.reasons.join("; ")));
    sheet.write(out)
}
