//! Errors that say where in a table the fault is.

use std::fmt::Display;

use super::Table;
use super::row::Row;
use crate::Error;
use crate::error::{invalid, listed, quoted};

impl Table<'_> {
    pub(crate) fn place(&self, line: u64) -> String {
        match line {
            0 => self.name.clone(),
            _ => format!("{}, {} {line}", self.name, self.row_word),
        }
    }

    #[cold]
    pub(crate) fn error(&self, row: &Row, column: usize, fault: impl Display) -> Error {
        self.error_at(row.line, column, fault)
    }

    pub(crate) fn header_error(&self, column: usize, fault: impl Display) -> Error {
        self.error(&self.header_row, column, fault)
    }

    pub(crate) fn error_at(&self, line: u64, column: usize, fault: impl Display) -> Error {
        let name = self.columns.get(column).filter(|name| !name.is_empty());
        let name = name.map(|name| format!(" ({})", quoted(name))).unwrap_or_default();
        invalid!("{}, column {}{name}: {fault}", self.place(line), column + 1)
    }

    /// The error for a name that stands in two rows.
    pub(crate) fn repeated(&self, line: u64, column: usize, name: &str, first: u64) -> Error {
        let (name, word) = (quoted(name), self.row_word);
        let fault =
            format!("{name} is listed twice, first in {word} {first}; rename or remove one");
        self.error_at(line, column, fault)
    }

    /// The error for a column that is not there.
    pub(crate) fn lacks(&self, what: &str, advice: &str) -> Error {
        let place = self.place(self.header_row.line);
        invalid!("{place}: there is no column {what} among {}; {advice}", listed(&self.columns))
    }
}
