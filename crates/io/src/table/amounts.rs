//! Reads a table's numbers, and settles its decimal mark from the evidence of its own cells.

use super::Table;
use super::row::{Cell, Row};
use crate::cell::number::{self, Readings};
use crate::error::quoted;
use crate::{Decimal, Error, Result, limits};

/// How many bytes of rows may be held while looking for a number that shows the decimal mark.
const LOOKAHEAD_BYTES: usize = 24 << 20;

impl Table<'_> {
    /// Says which columns hold numbers. Only they are evidence of the decimal mark.
    pub(crate) fn expect_numbers(&mut self, columns: impl IntoIterator<Item = usize>) {
        self.numeric = columns.into_iter().collect();
    }

    /// An amount from zero up, or NaN if it is missing.
    #[inline]
    pub(crate) fn amount(&mut self, row: &Row, column: usize) -> Result<f64> {
        self.number_up_to(row, column, limits::AMOUNT)
    }

    #[inline]
    pub(crate) fn number_up_to(&mut self, row: &Row, column: usize, most: f64) -> Result<f64> {
        let value = match row.get(column) {
            Cell::Number(value) => value,
            Cell::Text("") => return Ok(f64::NAN),
            Cell::Text(text) => match fast_float2::parse::<f64, _>(text) {
                Ok(value) if self.decimal == Some(Decimal::Point) => value,
                Ok(value) if text.bytes().all(|byte| byte != b'.') => value,
                _ => self.spelled_number(row, column, text)?,
            },
            _ => return Err(self.error(row, column, "this is a date, not a number; correct it")),
        };
        if value < 0.0 || value > most {
            return Err(self.out_of_range(row, column, value, most));
        }
        Ok(value.abs())
    }

    #[cold]
    fn out_of_range(&self, row: &Row, column: usize, value: f64, most: f64) -> Error {
        let fault = match value {
            ..0.0 => "is negative; an amount must be 0 or more".to_string(),
            f64::INFINITY => "is infinite; give a finite amount".to_string(),
            _ => format!("is above the limit of {most:e}; use a larger unit"),
        };
        self.error(row, column, format!("{} {fault}", quoted(&row.get(column).text())))
    }

    #[inline(never)]
    fn spelled_number(&mut self, row: &Row, column: usize, text: &str) -> Result<f64> {
        let Some(readings) = number::read(text) else {
            if number::is_missing(text) {
                return Ok(f64::NAN);
            }
            return Err(self.error(row, column, number::complaint(text)));
        };
        self.context.note_rate(readings.rate);
        if let (true, Some(value)) = (readings.point == readings.comma, readings.point) {
            return Ok(value);
        }
        let mark = match self.decimal.or(readings.evidence()) {
            Some(mark) => mark,
            None => self.settle(row, column, text, readings)?,
        };
        self.decimal = Some(mark);
        readings.with(mark).ok_or_else(|| {
            let mark = if mark == Decimal::Point { "point" } else { "comma" };
            let fault = format!(
                "{} does not fit the decimal {mark} that this table is read with; \
                 correct it, or pass --decimal point or --decimal comma",
                quoted(text)
            );
            self.error(row, column, fault)
        })
    }

    /// Decides what `1,234` or `1.234` means.
    fn settle(&mut self, row: &Row, column: usize, text: &str, both: Readings) -> Result<Decimal> {
        let has_point = text.contains('.');
        if has_point && self.separator == Some(b',') {
            return Ok(Decimal::Point);
        }
        let mut found = self.evidence(row);
        let (mut index, mut bytes) = (0, 0);
        while found.is_none() && bytes < LOOKAHEAD_BYTES {
            if index == self.ahead.len() && !self.read_ahead()? {
                break;
            }
            found = self.evidence(&self.ahead[index]);
            bytes += self.ahead[index].bytes();
            index += 1;
        }
        // Semicolons are the separator of the countries that write a thousand as 1.000.
        let presumed = (has_point && self.separator != Some(b';')).then_some(Decimal::Point);
        found.or(presumed).ok_or_else(|| {
            let [point, comma] = [both.point, both.comma].map(Option::unwrap_or_default);
            let fault = format!(
                "{} is ambiguous; pass --decimal point to read it as {point}, \
                 or --decimal comma to read it as {comma}",
                quoted(text)
            );
            self.error(row, column, fault)
        })
    }

    fn evidence(&self, row: &Row) -> Option<Decimal> {
        self.numeric.iter().find_map(|&column| match row.get(column) {
            Cell::Text(text) => number::read(text)?.evidence(),
            _ => None,
        })
    }
}
