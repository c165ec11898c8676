//! What the first rows say about a column.

use std::borrow::Cow;

use foldhash::HashSet;

use super::Table;
use super::row::Row;

/// What a column holds, judged by the first rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Nothing,
    Numbers,
    Dates,
    Text,
}

impl Table<'_> {
    /// The first rows of data, before any is read.
    pub(crate) fn sample(&self) -> impl Iterator<Item = &Row> {
        self.ahead.iter()
    }

    pub(crate) fn sample_size(&self) -> usize {
        self.ahead.len()
    }

    /// Whether rows may follow the sample.
    pub(crate) fn has_more_than_sample(&self) -> bool {
        self.ahead.len() + self.above.len() + 2 >= super::SAMPLE_ROWS
    }

    /// What most of a column's first cells hold. One bad cell does not change it.
    pub(crate) fn content(&self, column: usize) -> Content {
        let judge = || self.judge(column);
        self.contents.get(column).map_or_else(judge, |known| *known.get_or_init(judge))
    }

    fn judge(&self, column: usize) -> Content {
        let cells = self.sample().map(|row| row.get(column)).filter(|cell| !cell.is_missing());
        let (mut numbers, mut dates, mut all) = (0, 0, 0);
        for cell in cells.take(if self.columns.len() > 100 { 5 } else { 50 }) {
            all += 1;
            if cell.is_number() {
                numbers += 1;
            } else if cell.is_date() {
                dates += 1;
            }
        }
        match all {
            0 => Content::Nothing,
            _ if 2 * numbers >= all => Content::Numbers,
            _ if 2 * dates >= all => Content::Dates,
            _ => Content::Text,
        }
    }

    /// Whether the first rows have nothing in this column, not even a word such as `NA`.
    pub(crate) fn is_blank(&self, column: usize) -> bool {
        !self.ahead.is_empty() && self.sample().all(|row| row.get(column).is_empty())
    }

    /// The different texts among a column's first cells.
    pub(crate) fn distinct(&self, column: usize) -> HashSet<Cow<'_, str>> {
        self.sample().map(|row| row.get(column).text()).collect()
    }

    /// Whether a column's first cells are all the same.
    pub(crate) fn is_constant(&self, column: usize) -> bool {
        let first = self.sample().next().map(|row| row.get(column));
        self.sample().all(|row| Some(row.get(column)) == first)
    }

    /// A column's first cells, if all are plain numbers.
    pub(crate) fn numbers(&self, column: usize) -> Option<Vec<f64>> {
        let all: Option<Vec<_>> = self.sample().map(|row| row.get(column).plain_number()).collect();
        all.filter(|all| !all.is_empty())
    }

    /// A column's first cells, if all that are filled hold whole numbers.
    pub(crate) fn whole_numbers(&self, column: usize) -> Option<Vec<f64>> {
        let cells = self.sample().map(|row| row.get(column)).filter(|cell| !cell.is_missing());
        let all: Option<Vec<_>> =
            cells.map(|cell| cell.plain_number().filter(|number| number.fract() == 0.0)).collect();
        all.filter(|all| !all.is_empty())
    }

    /// Whether the column is a data frame's index: it is first and has no name, or has the name
    /// that pandas makes up for one.
    pub(crate) fn is_index(&self, column: usize) -> bool {
        let typed = || self.header_row.get(column).text();
        self.columns[column].is_empty()
            && (column == 0
                || typed().starts_with("__index_level_")
                || typed().starts_with("Unnamed: 0"))
    }
}
