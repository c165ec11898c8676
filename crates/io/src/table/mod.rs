//! A table in any format: a header, then rows that are read once, in turn.

mod amounts;
pub(crate) mod header;
pub(crate) mod lane;
mod messages;
mod reshape;
pub(crate) mod row;
mod sample;
pub(crate) mod total;
pub(crate) mod units;
pub(crate) mod words;

use std::cell::{OnceCell, RefCell};
use std::collections::VecDeque;

use self::row::{Cell, Row, Rows};
pub(crate) use self::sample::Content;
use crate::context::Context;
use crate::error::{invalid, listed, quoted};
use crate::{Decimal, Result, limits};

/// The rows kept at hand to judge the columns by: at most this many, and about this many bytes.
const SAMPLE_ROWS: usize = 2000;
const SAMPLE_BYTES: usize = 4 << 20;
/// A table with more columns than this is wide, and few rows tell all about it. The rows of the
/// sample are read on one core, so there should be no more of them than needed.
const MANY_COLUMNS: usize = 256;
const WIDE_SAMPLE_ROWS: usize = 100;

/// Where a source's header is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Header {
    /// Somewhere near the top, as in files that people edit.
    Sought,
    /// In the first row.
    First,
    /// In the first row, which we made ourselves: flags that name columns do not apply.
    Fixed,
}

/// An opened format, before its header is found.
pub(crate) struct Source<'a> {
    pub(crate) rows: Box<dyn Rows + 'a>,
    /// The format, in words.
    pub(crate) format: String,
    /// What a row is called in messages.
    pub(crate) row_word: &'static str,
    pub(crate) header: Header,
    /// The separator, if this is a text table.
    pub(crate) separator: Option<u8>,
}

impl<'a> Source<'a> {
    pub(crate) fn new(
        rows: impl Rows + 'a,
        format: &str,
        row_word: &'static str,
        header: Header,
    ) -> Self {
        Self { rows: Box::new(rows), format: format.to_string(), row_word, header, separator: None }
    }
}

pub(crate) struct Table<'a> {
    pub(crate) context: &'a Context,
    /// The file, as messages name it.
    pub(crate) name: String,
    pub(crate) format: String,
    pub(crate) header: Header,
    /// The names of the columns, as typed.
    pub(crate) columns: Vec<String>,
    /// Their [`words::key`]s.
    pub(crate) keys: Vec<String>,
    /// The columns that no flag leaves out.
    pub(crate) usable: Vec<usize>,
    /// What was passed over, for `fit` to show.
    pub(crate) notes: Vec<String>,
    /// What was guessed and why, for `fit` to show.
    pub(crate) clues: RefCell<Vec<String>>,
    pub(crate) rows_read: u64,
    /// How often the header has come again among the rows read.
    pub(crate) headers_repeated: u64,
    /// The titles and details above the header.
    pub(crate) above: Vec<Row>,
    pub(crate) header_row: Row,
    /// Empty if there is none.
    units_row: Row,
    rows: Box<dyn Rows + 'a>,
    ahead: VecDeque<Row>,
    /// What each column holds, once that was asked.
    contents: Vec<OnceCell<Content>>,
    row_word: &'static str,
    separator: Option<u8>,
    decimal: Option<Decimal>,
    numeric: Vec<usize>,
    has_short_row: bool,
}

impl<'a> Table<'a> {
    pub(crate) fn new(context: &'a Context, name: &str, source: Source<'a>) -> Result<Self> {
        let mut table = Self {
            context,
            name: name.to_string(),
            format: source.format,
            header: source.header,
            columns: Vec::new(),
            keys: Vec::new(),
            usable: Vec::new(),
            notes: Vec::new(),
            clues: RefCell::default(),
            rows_read: 0,
            headers_repeated: 0,
            above: Vec::new(),
            header_row: Row::default(),
            units_row: Row::default(),
            rows: source.rows,
            ahead: VecDeque::new(),
            contents: Vec::new(),
            row_word: source.row_word,
            separator: source.separator,
            decimal: context.options.decimal,
            numeric: Vec::new(),
            has_short_row: false,
        };
        let (mut bytes, mut wide_rows) = (0, 0);
        while table.ahead.len() < SAMPLE_ROWS
            && wide_rows < WIDE_SAMPLE_ROWS
            && (bytes < SAMPLE_BYTES || table.ahead.len() < 4)
            && table.read_ahead()?
        {
            bytes += table.ahead.back().map_or(0, Row::bytes);
            wide_rows +=
                usize::from(table.ahead.back().is_some_and(|row| row.len() > MANY_COLUMNS));
        }
        table.take_header()?;
        Ok(table)
    }

    fn take_header(&mut self) -> Result<()> {
        let sought = self.header == Header::Sought;
        let above = if sought { header::find(&self.ahead, &self.context.options) } else { 0 };
        self.above = self.ahead.drain(..above).collect();
        let empty = || invalid!("{}: there is no table in it; export it again", self.name);
        let row = self.ahead.pop_front().ok_or_else(empty)?;
        self.set_header(row)?;
        if sought
            && self.ahead.len() > 1
            && header::is_units(&self.ahead[0])
            && self.ahead.iter().skip(1).take(8).any(|row| row.cells().any(Cell::is_number))
        {
            self.units_row = self.ahead.pop_front().unwrap_or_default();
            self.notes.push("skipped a row of units below the header".to_string());
        }
        Ok(())
    }

    fn set_header(&mut self, row: Row) -> Result<()> {
        let options = &self.context.options;
        self.columns.clear();
        for column in 0..row.extent() {
            let name = row.get(column).name(self.separator.is_some());
            self.check_length(&row, column, &name)?;
            // What pandas calls a column that had no name.
            let unnamed = name.starts_with("Unnamed: ") || name.starts_with("__index_level_");
            self.columns.push(if unnamed { String::new() } else { name });
        }
        self.keys = self.columns.iter().map(|name| words::key(name)).collect();
        let ignored: Vec<_> =
            options.ignore_columns.iter().filter_map(|name| self.named(name)).collect();
        self.usable = (0..self.columns.len()).filter(|column| !ignored.contains(column)).collect();
        self.contents = vec![OnceCell::new(); self.columns.len()];
        self.header_row = row;
        Ok(())
    }

    /// Reads the next row that holds anything.
    fn read_filled(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            row.clear();
            if !self.rows.read(row)? {
                return Ok(false);
            }
            if row.len() > limits::COLUMNS {
                let limit = limits::COLUMNS;
                return Err(invalid!(
                    "{}: over the limit of {limit} columns",
                    self.place(row.line)
                ));
            }
            let is_remark = self.header == Header::Sought && header::is_remark(row);
            if !is_remark && !row.cells().all(Cell::is_empty) {
                return Ok(true);
            }
        }
    }

    fn read_ahead(&mut self) -> Result<bool> {
        let mut row = Row::default();
        let found = self.read_filled(&mut row)?;
        self.ahead.extend(found.then_some(row));
        Ok(found)
    }

    /// Takes the repeated headers out of the sample, where they would pass for names.
    pub(crate) fn drop_repeated_headers(&mut self) {
        let ahead = std::mem::take(&mut self.ahead);
        self.ahead = ahead.into_iter().filter(|row| !self.repeats_header(row)).collect();
        self.contents.fill(OnceCell::new());
    }

    /// Files that were joined end to end repeat their header.
    pub(crate) fn repeats_header(&self, row: &Row) -> bool {
        let repeats = |column| row.get(column) == self.header_row.get(column);
        self.header == Header::Sought && (0..self.columns.len()).all(repeats)
    }

    /// Reads the next row of data; `false` at the end.
    pub(crate) fn next(&mut self, row: &mut Row) -> Result<bool> {
        let width = self.columns.len();
        loop {
            if let Some(next) = self.ahead.pop_front() {
                *row = next;
            } else if !self.read_filled(row)? {
                return Ok(false);
            }
            if !self.repeats_header(row) {
                break;
            }
            self.headers_repeated += 1;
        }
        if row.len() > width && row.extent() > width {
            let fault = format!(
                "the row has more cells than the header's {width}; \
                 put quotes around a cell that holds the separator"
            );
            return Err(self.error(row, row.extent() - 1, fault));
        }
        self.rows_read += 1;
        if self.rows_read * width as u64 > limits::CELLS {
            let (place, limit) = (self.place(row.line), limits::CELLS);
            return Err(invalid!("{place}: over the limit of {limit} cells; export less at once"));
        }
        Ok(true)
    }

    /// Warns, once, of a line with fewer cells than the header: the file may be cut off.
    #[cold]
    pub(crate) fn note_short(&mut self, row: &Row) {
        if self.separator.is_some() && !std::mem::replace(&mut self.has_short_row, true) {
            let place = self.place(row.line);
            self.context.warn(format!(
                "{place} has fewer cells than the header; the rest are taken as missing"
            ));
        }
    }

    /// Whether this is text with columns set apart by spaces.
    pub(crate) fn is_aligned(&self) -> bool {
        self.separator == Some(b' ')
    }

    /// Fails if there is nothing below the header.
    pub(crate) fn require_rows(&self, what: &str) -> Result<()> {
        if self.ahead.is_empty() {
            return Err(invalid!("{}: there are no {what} below the header; add some", self.name));
        }
        Ok(())
    }

    /// The column with the earliest of these keys.
    pub(crate) fn find(&self, keys: &[&str]) -> Option<usize> {
        self.find_all(keys).next()
    }

    pub(crate) fn find_all(&self, keys: &[&str]) -> impl Iterator<Item = usize> {
        keys.iter()
            .flat_map(move |key| self.usable.iter().copied().filter(move |&c| self.keys[c] == *key))
    }

    /// The column of this name: as typed, or else in any case and spacing.
    pub(crate) fn named(&self, name: &str) -> Option<usize> {
        let position = |same: &dyn Fn(usize) -> bool| (0..self.columns.len()).find(|&c| same(c));
        let key = words::key(name);
        position(&|column| self.columns[column] == name.trim())
            .or_else(|| position(&|column| self.columns[column].eq_ignore_ascii_case(name.trim())))
            .or_else(|| position(&|column| !key.is_empty() && self.keys[column] == key))
    }

    /// The column that a flag names.
    pub(crate) fn flagged(&self, flag: &str, name: &str) -> Result<usize> {
        self.named(name)
            .ok_or_else(|| self.lacks(&format!("{} ({flag})", quoted(name)), "name one of them"))
    }

    /// The columns that name a service in a plan or in the rules: the flagged ones, if it has them.
    pub(crate) fn service_columns(&self, other_than: &[usize]) -> Option<Vec<usize>> {
        let flagged: Option<Vec<_>> =
            self.context.options.service_columns.iter().map(|name| self.named(name)).collect();
        let is_free = |column: &usize| !other_than.contains(column) && !self.is_blank(*column);
        let guessed = || self.find_all(words::SERVICE).find(is_free);
        let index =
            || (self.columns.first()?.is_empty() && self.content(0) == Content::Text).then_some(0);
        let flagged = flagged.filter(|columns| !columns.is_empty() && self.header != Header::Fixed);
        flagged.or_else(|| Some(vec![guessed().or_else(index)?]))
    }

    /// The resource, if given, and the column of a flag's `RESOURCE=COLUMN`.
    pub(crate) fn flagged_resource(
        &self,
        flag: &str,
        text: &str,
    ) -> Result<(Option<String>, usize)> {
        match text.split_once('=').filter(|_| !self.columns.iter().any(|name| name == text)) {
            Some((resource, name)) => {
                Ok((Some(resource.trim().to_string()), self.flagged(flag, name)?))
            }
            None => Ok((None, self.flagged(flag, text)?)),
        }
    }

    /// Fails if another column has the same name as this one, since either might be meant.
    pub(crate) fn require_single(&self, column: usize) -> Result<()> {
        let same = |&other: &usize| {
            other != column && self.columns[other].eq_ignore_ascii_case(&self.columns[column])
        };
        match self.usable.iter().copied().find(same).filter(|_| !self.columns[column].is_empty()) {
            Some(other) => Err(self.header_error(
                other.max(column),
                "there are two columns of this name; rename or remove one",
            )),
            None => Ok(()),
        }
    }

    /// A cell as a name; empty if the cell is.
    pub(crate) fn optional_name(&self, row: &Row, column: usize) -> Result<String> {
        let name = row.get(column).name(self.separator.is_some());
        self.check_length(row, column, &name)?;
        Ok(name)
    }

    /// A name that need not be given. `-`, `N/A` and `null` stand for none, but `NA` is a place.
    pub(crate) fn label(&self, row: &Row, column: usize) -> Result<Option<String>> {
        let name = self.optional_name(row, column)?;
        Ok(Some(name).filter(|name| {
            !row.get(column).is_missing() || matches!(&**name, "NA" | "na" | "nat" | "NAT")
        }))
    }

    /// The name that these columns make, joined by `/`.
    pub(crate) fn name(&self, row: &Row, columns: &[usize]) -> Result<String> {
        let mut name = self.optional_name(row, columns[0])?;
        for &column in &columns[1..] {
            name.push('/');
            name.push_str(&self.optional_name(row, column)?);
        }
        if name.len() < columns.len() {
            return Err(self.error(
                row,
                columns[0],
                "the name is empty; fill it in or remove the row",
            ));
        }
        Ok(name)
    }

    fn check_length(&self, row: &Row, column: usize, name: &str) -> Result<()> {
        if name.len() > limits::NAME_BYTES {
            let fault =
                format!("the name is over the limit of {} bytes; shorten it", limits::NAME_BYTES);
            return Err(self.error(row, column, fault));
        }
        Ok(())
    }

    pub(crate) fn column_names(&self, columns: &[usize]) -> String {
        listed(columns.iter().map(|&column| &self.columns[column]))
    }

    /// Notes the named columns that are not among those used.
    pub(crate) fn note_unused(&mut self, used: impl IntoIterator<Item = usize>) {
        let mut unused: Vec<_> = self.columns.iter().map(|name| !name.is_empty()).collect();
        used.into_iter().for_each(|column| unused[column] = false);
        let unused: Vec<_> = (0..unused.len()).filter(|&column| unused[column]).collect();
        if !unused.is_empty() {
            self.notes.push(format!("columns not used: {}", self.column_names(&unused)));
        }
    }
}
