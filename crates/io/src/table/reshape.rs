//! Making a table with a plain shape out of one with another.

use std::collections::VecDeque;

use super::row::{Row, Rows};
use super::{Header, Source, Table};
use crate::Result;

impl<'a> Table<'a> {
    /// A table with this header, whose rows `convert` makes from each row of this one.
    pub(crate) fn reshaped(
        mut self,
        mut header: Row,
        convert: impl FnMut(&mut Table, &Row, &mut VecDeque<Row>) -> Result<()> + 'a,
    ) -> Result<Self> {
        header.line = self.header_row.line;
        let (context, name, format) = (self.context, self.name.clone(), self.format.clone());
        let (row_word, separator) = (self.row_word, self.separator);
        let (notes, clues) = (std::mem::take(&mut self.notes), self.clues.take());
        let rows = Reshaped { inner: self, row: Row::default(), made: [header].into(), convert };
        let source = Source { separator, ..Source::new(rows, &format, row_word, Header::First) };
        Ok(Self { notes, clues: clues.into(), ..Self::new(context, &name, source)? })
    }

    /// Names the columns, and takes what was thought to be the header as data, with those rows
    /// right above it that are data too.
    pub(crate) fn name_columns(
        &mut self,
        names: &[String],
        is_data: impl Fn(&Row) -> bool,
    ) -> Result<()> {
        let line = self.header_row.line;
        self.ahead.push_front(std::mem::take(&mut self.header_row));
        while let Some(row) = self.above.pop_if(|row| is_data(row)) {
            self.ahead.push_front(row);
        }
        let mut header = Row::of(names.iter().map(String::as_str));
        header.line = line;
        self.set_header(header)
    }
}

struct Reshaped<'a, F> {
    inner: Table<'a>,
    row: Row,
    made: VecDeque<Row>,
    convert: F,
}

impl<F: FnMut(&mut Table, &Row, &mut VecDeque<Row>) -> Result<()>> Rows for Reshaped<'_, F> {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        while self.made.is_empty() && self.inner.next(&mut self.row)? {
            (self.convert)(&mut self.inner, &self.row, &mut self.made)?;
        }
        Ok(self.made.pop_front().map(|next| *row = next).is_some())
    }
}
