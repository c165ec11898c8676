//! A table that is already in memory, such as a data frame.

use crate::Result;
use crate::cell::time::FARTHEST;
use crate::error::{invalid, quoted};
use crate::table::row::{Cell, Row, Rows};
use crate::table::{Header, Source};

/// One column of a [`Frame`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// Numbers; NaN is missing.
    Numbers(Vec<f64>),
    /// Text, read as the cells of a file are; an empty string is missing.
    Text(Vec<String>),
    /// Milliseconds since 1970 UTC; `i64::MIN` is missing.
    Times(Vec<i64>),
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(cells) => cells.len(),
            Self::Text(cells) => cells.len(),
            Self::Times(cells) => cells.len(),
        }
    }

    #[inline]
    fn get(&self, row: usize) -> Cell<'_> {
        match self {
            Self::Numbers(cells) => Cell::Number(cells[row]),
            Self::Text(cells) => Cell::Text(&cells[row]),
            Self::Times(cells) => match cells[row].checked_mul(1000) {
                Some(at) if (-FARTHEST..FARTHEST).contains(&at) => Cell::Instant(at),
                _ => Cell::EMPTY,
            },
        }
    }
}

/// Named columns in memory, read by the same rules as a file.
///
/// ```
/// use stochpack_io::{Column, Frame, Reader};
///
/// let frame = Frame::new("usage")
///     .with_column("time", Column::Times(vec![0, 60_000]))
///     .with_column("web", Column::Numbers(vec![1.0, 3.0]));
/// let mut reader = Reader::default();
/// reader.add_frame("<usage>", frame);
/// assert_eq!(reader.demand(&["cpu=<usage>"])?.mean(0), [2.0]);
/// # Ok::<(), stochpack_io::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub(crate) name: String,
    names: Vec<String>,
    columns: Vec<Column>,
}

impl Frame {
    /// A frame with no columns. Messages call it by this name.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), names: Vec::new(), columns: Vec::new() }
    }

    /// Adds a column. All must be of one length.
    #[must_use]
    pub fn with_column(mut self, name: impl Into<String>, column: Column) -> Self {
        self.names.push(name.into());
        self.columns.push(column);
        self
    }
}

pub(super) const FORMAT: &str = "in memory";

pub(super) fn open(frame: &Frame) -> Result<Source<'_>> {
    let length = frame.columns.first().map_or(0, Column::len);
    if let Some(odd) = frame.columns.iter().position(|column| column.len() != length) {
        let (name, odd) = (&frame.name, quoted(&frame.names[odd]));
        return Err(invalid!(
            "{name}: column {odd} is not as long as the first; give it {length} cells"
        ));
    }
    Ok(Source::new(FrameRows { frame, length, line: 0 }, FORMAT, "row", Header::First))
}

struct FrameRows<'a> {
    frame: &'a Frame,
    length: usize,
    line: usize,
}

impl Rows for FrameRows<'_> {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        match self.line {
            0 => *row = Row::of(self.frame.names.iter().map(String::as_str)),
            line if line > self.length => return Ok(false),
            line => self.frame.columns.iter().for_each(|column| row.push(column.get(line - 1))),
        }
        row.line = self.line as u64;
        self.line += 1;
        Ok(true)
    }
}
