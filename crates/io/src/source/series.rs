//! Named series from a monitoring system, shown as a long table.

use crate::Result;
use crate::table::row::{Cell, Row, Rows};
use crate::table::{Header, Source};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Series {
    pub(crate) name: String,
    /// Microseconds since 1970 UTC, and the value.
    pub(crate) points: Vec<(i64, f64)>,
}

pub(super) fn source(series: Vec<Series>, format: &str) -> Source<'static> {
    let samples = series.into_iter().zip(1..).flat_map(|(series, number)| {
        series.points.into_iter().map(move |(at, value)| {
            let mut row = Row::at(number);
            for cell in [Cell::Instant(at), Cell::Text(&series.name), Cell::Number(value)] {
                row.push(cell);
            }
            row
        })
    });
    let rows = std::iter::once(Row::of(["time", "service", "value"])).chain(samples);
    Source::new(Made(rows.map(Ok)), format, "series", Header::Fixed)
}

/// Rows from an iterator.
pub(super) struct Made<I>(pub(super) I);

impl<I: Iterator<Item = Result<Row>>> Rows for Made<I> {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        Ok(self.0.next().transpose()?.map(|next| *row = next).is_some())
    }
}
