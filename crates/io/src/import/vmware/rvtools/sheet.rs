//! One sheet of an export: its columns under old and new names, and its cells in any locale.

use crate::Result;
use crate::cell::plain;
use crate::error::quoted;
use crate::table::Table;
use crate::table::row::{Cell, Row};

/// How spreadsheet programs write true and false, in their users' languages.
const TRUE: &[&str] = &[
    "true",
    "1",
    "yes",
    "wahr",
    "vrai",
    "verdadero",
    "vero",
    "verdadeiro",
    "waar",
    "sant",
    "sand",
    "sann",
    "tosi",
    "prawda",
    "pravda",
    "igaz",
    "doğru",
    "истина",
];
const FALSE: &[&str] = &[
    "false", "0", "no", "falsch", "faux", "falso", "onwaar", "falskt", "falsk", "usann", "epätosi",
    "fałsz", "nepravda", "hamis", "yanliş", "yanlış", "ложь",
];
/// Far above any size in MiB, MHz or vCPUs, and small enough that sums stay finite.
const LARGEST: f64 = 1e15;

/// A column that may be absent.
pub(super) type Column = Option<usize>;

pub(super) struct Sheet<'a> {
    table: Table<'a>,
    /// The columns' keys, without the sheet's name that internal headers start with.
    keys: Vec<String>,
    row: Row,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(table: Table<'a>, sheet: &str) -> Self {
        let prefix = sheet.to_lowercase();
        let key = |key: &String| key.strip_prefix(&prefix).unwrap_or(key).to_string();
        Self { keys: table.keys.iter().map(key).collect(), table, row: Row::default() }
    }

    /// The column with the earliest of these keys.
    pub(super) fn column(&self, keys: &[&str]) -> Column {
        keys.iter().find_map(|key| self.keys.iter().position(|own| own == key))
    }

    /// The column with this key that is not a count, as `# Hosts` is beside `Hosts`.
    pub(super) fn list_column(&self, key: &str) -> Column {
        (0..self.keys.len())
            .find(|&c| self.keys[c] == key && !self.table.columns[c].starts_with('#'))
    }

    /// `shown` is the name that RVTools gives it.
    pub(super) fn required(&self, keys: &[&str], shown: &str) -> Result<Column> {
        let lacks = || self.table.lacks(&quoted(shown), "export all sheets again with RVTools");
        self.column(keys).map(Some).ok_or_else(lacks)
    }

    /// Moves to the next row; `false` at the end.
    pub(super) fn advance(&mut self) -> Result<bool> {
        self.table.next(&mut self.row)
    }

    fn cell(&self, column: Column) -> Cell<'_> {
        column.map_or(Cell::EMPTY, |column| self.row.get(column))
    }

    pub(super) fn text(&self, column: Column) -> Result<Option<String>> {
        let name = column.map(|column| self.table.optional_name(&self.row, column)).transpose()?;
        Ok(name.filter(|name| !name.is_empty()))
    }

    /// The names in a cell that lists several.
    pub(super) fn list(&self, column: Column) -> Vec<String> {
        let text = self.cell(column).text();
        let names = text.split([',', ';', '\n']).map(str::trim).filter(|name| !name.is_empty());
        names.map(|name| crate::cell::name::tidy(name).into_owned()).collect()
    }

    pub(super) fn number(&self, column: Column) -> Result<Option<f64>> {
        if self.cell(column).is_missing() {
            return Ok(None);
        }
        let number = self.cell(column).whole_number();
        match number {
            // RVTools writes -1 where it has no figure.
            Some(-1.0) => Ok(None),
            Some(0.0..=LARGEST) => Ok(number),
            _ => Err(self.error(column, "is not a plain number from 0 up; correct it")),
        }
    }

    pub(super) fn flag(&self, column: Column) -> Result<Option<bool>> {
        match &*plain(&self.cell(column).text()).to_lowercase() {
            "" => Ok(None),
            word if TRUE.contains(&word) => Ok(Some(true)),
            word if FALSE.contains(&word) => Ok(Some(false)),
            _ => Err(self.error(column, "is neither true nor false; write TRUE or FALSE")),
        }
    }

    pub(super) fn error(&self, column: Column, fault: &str) -> crate::Error {
        let fault = format!("{} {fault}", quoted(&self.cell(column).text()));
        self.table.error(&self.row, column.unwrap_or(0), fault)
    }
}
