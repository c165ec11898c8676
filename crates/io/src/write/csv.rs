//! CSV in which users' text stays text.

use std::io::{self, Write};

use crate::cell::name;

/// Writes CSV a cell at a time. Give it a buffered writer.
///
/// Text that a spreadsheet would run, or that holds control characters, gets a leading apostrophe
/// and escapes, which [`crate::Reader`] takes off again. Other text is written as it is.
///
/// ```
/// let mut bytes = Vec::new();
/// let mut csv = stochpack_io::CsvWriter::new(&mut bytes);
/// csv.row(["service", "mean"])?;
/// csv.text("=cmd()").number(1.5).end_row()?;
/// assert_eq!(bytes, b"service,mean\n'=cmd(),1.5\n");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct CsvWriter<W> {
    out: W,
    /// The row so far, with a comma after each cell.
    row: Vec<u8>,
}

impl<W: Write> CsvWriter<W> {
    /// A writer at the start of a row.
    pub fn new(out: W) -> Self {
        Self { out, row: Vec::new() }
    }

    /// Writes a whole row of text.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<()> {
        for cell in cells {
            self.text(cell.as_ref());
        }
        self.end_row()
    }

    /// Adds a cell of text.
    pub fn text(&mut self, text: &str) -> &mut Self {
        let is_plain =
            |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'/' | b'-');
        if text.bytes().all(is_plain) && !text.starts_with('-') {
            return self.cell(text);
        }
        let text = name::guard(text);
        // Spreadsheets in many countries split at semicolons.
        if text.contains([',', '"', ';']) {
            return self.cell(&format!("\"{}\"", text.replace('"', "\"\"")));
        }
        self.cell(&text)
    }

    /// Adds a number with the fewest digits that read back the same. NaN is an empty cell.
    pub fn number(&mut self, value: f64) -> &mut Self {
        let mut digits = zmij::Buffer::new();
        let text = if value.is_nan() { "" } else { digits.format(value) };
        self.cell(text.strip_suffix(".0").unwrap_or(text))
    }

    /// Ends the row, and hands it to the writer.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.row.pop();
        self.row.push(b'\n');
        let written = self.out.write_all(&self.row);
        self.row.clear();
        written
    }

    fn cell(&mut self, text: &str) -> &mut Self {
        self.row.extend_from_slice(text.as_bytes());
        self.row.push(b',');
        self
    }
}
