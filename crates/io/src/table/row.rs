//! One row of any table, and the trait that every format implements.

use std::borrow::Cow;
use std::ops::Range;

use super::lane::Buffered;
use crate::Result;
use crate::cell::time::{self, Stamp};
use crate::cell::{name, number};

/// A format that yields rows in turn.
pub(crate) trait Rows {
    /// Fills the row, which comes cleared; `false` at the end.
    fn read(&mut self, row: &mut Row) -> Result<bool>;

    /// For a text table, the text at hand.
    fn buffered(&self) -> Option<Buffered<'_>> {
        None
    }

    /// Moves past whole lines of the buffered text.
    fn skip(&mut self, _bytes: usize, _lines: u64) {}
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cell<'a> {
    Text(&'a str),
    /// NaN is a missing value.
    Number(f64),
    Instant(i64),
    Local(i64),
}

impl<'a> Cell<'a> {
    pub(crate) const EMPTY: Self = Self::Text("");

    pub(crate) fn is_empty(self) -> bool {
        match self {
            Self::Text(text) => text.trim().is_empty(),
            Self::Number(value) => value.is_nan(),
            _ => false,
        }
    }

    pub(crate) fn is_missing(self) -> bool {
        if let Self::Text(text) = self { number::is_missing(text) } else { self.is_empty() }
    }

    pub(crate) fn is_number(self) -> bool {
        match self {
            Self::Text(text) => {
                fast_float2::parse(text).is_ok_and(|x: f64| !x.is_nan())
                    || number::read(text).is_some()
            }
            Self::Number(value) => !value.is_nan(),
            _ => false,
        }
    }

    /// The value, if this is a number that needs no decimal mark settled.
    pub(crate) fn plain_number(self) -> Option<f64> {
        match self {
            Self::Text(text) => fast_float2::parse(text).ok(),
            Self::Number(value) => Some(value),
            _ => None,
        }
        .filter(|value: &f64| value.is_finite())
    }

    /// The value under whichever decimal mark fits, for checks that need not be sure.
    pub(crate) fn rough_number(self) -> Option<f64> {
        self.plain_number()
            .or_else(|| number::read(&self.text()).and_then(|both| both.point.or(both.comma)))
    }

    /// The value of a cell that is meant to be whole, so that `4,096` and `4.096` are both thousands.
    pub(crate) fn whole_number(self) -> Option<f64> {
        let Self::Text(text) = self else { return self.plain_number() };
        let both = number::read(text).filter(|_| text.ends_with(char::is_numeric))?;
        // Before an exponent, the mark is a decimal one.
        let pick = if text.contains(['e', 'E']) { f64::min } else { f64::max };
        both.point.into_iter().chain(both.comma).reduce(pick)
    }

    pub(crate) fn stamp(self) -> Option<Stamp> {
        match self {
            Self::Text(text) => time::read(text),
            Self::Number(_) => None,
            Self::Instant(at) => Some(Stamp::Instant(at)),
            Self::Local(at) => Some(Stamp::Local(at)),
        }
    }

    pub(crate) fn is_date(self) -> bool {
        self.plain_number().is_none() && self.stamp().is_some()
    }

    pub(crate) fn text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(value) if value.is_nan() => Cow::Borrowed(""),
            Self::Number(value) => Cow::Owned(value.to_string()),
            Self::Instant(at) => Cow::Owned(time::instant_text(at)),
            Self::Local(at) => Cow::Owned(time::instant_text(at).replace('Z', "")),
        }
    }

    /// The cell as a name. `guarded` says that the table may be one that we wrote.
    pub(crate) fn name(self, guarded: bool) -> String {
        let text = self.text();
        let tidy = name::tidy(&text);
        if guarded { name::unguard(&tidy).into_owned() } else { tidy.into_owned() }
    }
}

#[derive(Debug, Clone, Copy)]
enum Stored {
    Text(u32, u32),
    Number(f64),
    Instant(i64),
    Local(i64),
}

/// Cells that share one buffer, so that a row can be reused without allocating.
#[derive(Debug, Clone, Default)]
pub(crate) struct Row {
    text: String,
    cells: Vec<Stored>,
    /// The line or row it starts on, from 1.
    pub(crate) line: u64,
}

impl Row {
    pub(crate) fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut row = Self::default();
        cells.into_iter().for_each(|text| row.push(Cell::Text(text)));
        row
    }

    pub(crate) fn at(line: u64) -> Self {
        Self { line, ..Self::default() }
    }

    pub(crate) fn text_bytes(&self) -> usize {
        self.text.len()
    }

    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.cells.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len() + self.cells.len() * size_of::<Stored>() + size_of::<Self>()
    }

    /// A cell past the end is empty.
    #[inline]
    pub(crate) fn get(&self, column: usize) -> Cell<'_> {
        match self.cells.get(column) {
            Some(&Stored::Text(start, end)) => Cell::Text(&self.text[start as usize..end as usize]),
            Some(&Stored::Number(value)) => Cell::Number(value),
            Some(&Stored::Instant(at)) => Cell::Instant(at),
            Some(&Stored::Local(at)) => Cell::Local(at),
            None => Cell::EMPTY,
        }
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|column| self.get(column))
    }

    /// The number of cells up to the last that is not empty.
    pub(crate) fn extent(&self) -> usize {
        (0..self.len()).rfind(|&column| !self.get(column).is_empty()).map_or(0, |last| last + 1)
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: Cell) {
        let stored = self.store(cell);
        self.cells.push(stored);
    }

    /// Sets a cell, with empty ones before it as needed.
    pub(crate) fn set(&mut self, column: usize, cell: Cell) {
        if self.cells.len() <= column {
            self.cells.resize(column + 1, Stored::Text(0, 0));
        }
        self.cells[column] = self.store(cell);
    }

    #[inline]
    fn store(&mut self, cell: Cell) -> Stored {
        match cell {
            Cell::Text(text) => {
                let start = self.text.len() as u32;
                self.text.push_str(text);
                Stored::Text(start, self.text.len() as u32)
            }
            Cell::Number(value) => Stored::Number(value),
            Cell::Instant(at) => Stored::Instant(at),
            Cell::Local(at) => Stored::Local(at),
        }
    }

    /// Takes a whole line at once, for [`Self::push_span`] to cut up.
    pub(crate) fn set_line(&mut self, line: &str) {
        self.text.push_str(line);
    }

    #[inline]
    pub(crate) fn push_span(&mut self, span: Range<usize>) {
        self.cells.push(Stored::Text(span.start as u32, span.end as u32));
    }
}
