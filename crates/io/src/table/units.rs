//! The units that tables state for their numbers. A unit in a column's name, in a row of units or
//! in a column of units scales nothing, so all that are stated for one resource must agree.

use foldhash::HashMap;

use super::row::{Cell, Row};
use super::{Table, words};
use crate::Result;
use crate::cell::number;
use crate::error::quoted;

/// What one of a column's numbers stands for, once it is read.
#[derive(Debug, Clone)]
pub(crate) struct Unit {
    /// For messages.
    text: String,
    factor: f64,
    /// What it measures, where that is plain: `Hz`, `bit` or `B`.
    base: Option<&'static str>,
    is_percent: bool,
}

impl Unit {
    fn named(text: &str) -> Option<Self> {
        let text = text.trim_matches(['[', ']', '(', ')', ' ']);
        let lower = text.to_lowercase();
        let symbol = match &*lower {
            "" => return None,
            "percent" | "pct" => "%",
            "kilobytes" => "KB",
            "megabytes" => "MB",
            "gigabytes" => "GB",
            "terabytes" => "TB",
            _ => text,
        };
        let factor = number::unit_factor(symbol)?;
        let base = match symbol {
            _ if lower.ends_with("hz") => Some("Hz"),
            _ if lower.contains("bit") => Some("bit"),
            _ => (symbol.contains('B') || lower.contains("byte")).then_some("B"),
        };
        Some(Self { text: quoted(text), factor, base, is_percent: symbol == "%" })
    }

    /// A cell that carries its unit is scaled as it is read.
    fn within(cell: Cell) -> Option<Self> {
        let Cell::Text(text) = cell else { return None };
        let text = text.trim_end();
        (text.ends_with(|c: char| c.is_alphabetic() || c == '%') && number::read(text).is_some())
            .then(|| Self {
                text: format!("cells such as {}", quoted(text)),
                factor: 1.0,
                base: None,
                is_percent: text.ends_with('%'),
            })
    }

    fn agrees(&self, other: &Self) -> bool {
        self.factor == other.factor && self.base.zip(other.base).is_none_or(|(a, b)| a == b)
    }
}

impl Table<'_> {
    /// The unit in brackets in the column's name, or in the row of units.
    fn bracketed_unit(&self, column: usize) -> Option<Unit> {
        let name = &self.columns[column];
        // `db (B)` is more likely a name than a unit.
        let is_unit = |text: &&str| text.starts_with('[') || text.len() > 3 || *text == "(%)";
        let own = name.rfind(['[', '(']).map(|start| &name[start..]).filter(is_unit);
        own.and_then(Unit::named).or_else(|| Unit::named(&self.units_row.get(column).text()))
    }

    /// The unit that the header states, which may also end the name: `mem_gb`, `CPU %`.
    fn header_unit(&self, column: usize) -> Option<Unit> {
        let name = &self.columns[column];
        self.bracketed_unit(column).or_else(|| match &words::words(name)[..] {
            _ if name.contains('%') => Unit::named("%"),
            [_, .., last] if last.len() > 1 => Unit::named(last).filter(|unit| unit.factor != 1.0),
            _ => None,
        })
    }

    fn cell_unit(&self, column: usize) -> Option<Unit> {
        let cells = self.sample().take(50).map(|row| row.get(column));
        cells.filter(|cell| !cell.is_missing()).take(3).find_map(Unit::within)
    }

    /// The unit of a column that is named after a resource or a statistic.
    pub(crate) fn unit(&self, column: usize) -> Option<Unit> {
        self.cell_unit(column).or_else(|| self.header_unit(column))
    }

    /// The unit of a column that is named after a service.
    pub(crate) fn service_unit(&self, column: usize) -> Option<Unit> {
        self.cell_unit(column).or_else(|| self.bracketed_unit(column))
    }

    /// Whether the header says that the column holds percentages.
    pub(crate) fn is_headed_percent(&self, column: usize) -> bool {
        self.header_unit(column).is_some_and(|unit| unit.is_percent)
    }

    /// Whether the header or the first cells say so.
    pub(crate) fn is_percent(&self, column: usize) -> bool {
        self.unit(column).is_some_and(|unit| unit.is_percent)
    }

    /// The column that gives each row's unit.
    pub(crate) fn unit_column(&self) -> Option<usize> {
        self.find_all(&["unit", "units", "uom"]).find(|&column| {
            let mut cells = self.sample().map(|row| row.get(column).text());
            cells.any(|text| text.len() > 1 && Unit::named(&text).is_some() || text == "%")
        })
    }
}

/// For each resource, the first unit that was stated, and where.
#[derive(Debug, Default, Clone)]
pub(crate) struct Units(HashMap<String, (Unit, String)>);

impl Units {
    /// Takes note of a column's unit. Fails if the resource has another.
    pub(crate) fn of_column(
        &mut self,
        table: &Table,
        column: usize,
        resource: &str,
        unit: Option<Unit>,
    ) -> Result<()> {
        unit.map_or(Ok(()), |unit| self.state(table, table.header_row.line, column, resource, unit))
    }

    /// The same for a cell of the [`Table::unit_column`].
    pub(crate) fn of_row(
        &mut self,
        table: &Table,
        row: &Row,
        column: usize,
        resource: &str,
    ) -> Result<()> {
        let unit = Unit::named(&row.get(column).text());
        unit.map_or(Ok(()), |unit| self.state(table, row.line, column, resource, unit))
    }

    fn state(
        &mut self,
        table: &Table,
        line: u64,
        column: usize,
        resource: &str,
        unit: Unit,
    ) -> Result<()> {
        let (first, place) = self.0.entry(resource.to_lowercase()).or_insert_with(|| {
            (unit.clone(), format!("{}, column {}", table.place(line), column + 1))
        });
        if first.agrees(&unit) {
            return Ok(());
        }
        let instead = if line == table.header_row.line { "" } else { ", and remove this column" };
        let fault = format!(
            "{resource} is in {} here, but in {} at {place}; convert them to one unit, or write \
             the unit in every cell, as in 512MB{instead}",
            unit.text, first.text
        );
        Err(table.error_at(line, column, fault))
    }

    /// If the resource is in percent, the number that 100% was read as.
    pub(crate) fn whole(&self, resource: &str) -> Option<f64> {
        let (unit, _) = self.0.get(&resource.to_lowercase())?;
        unit.is_percent.then_some(if unit.factor == 1.0 { 1.0 } else { 100.0 })
    }
}
