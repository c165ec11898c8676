//! CSV and its relatives.
//!
//! The splitter is our own because messages need true line numbers under every line ending, a
//! quote that is never closed must be an error, and a space may stand before an opening quote.

use memchr::{memchr, memchr2, memchr3};

use super::aligned;
use super::text::Text;
use crate::error::invalid;
use crate::table::lane::{Buffered, equal_to};
use crate::table::row::{Cell, Row, Rows};
use crate::table::{Header, Source};
use crate::{Error, Result, limits};

/// In order of preference: a file that has `;` on every line may have decimal commas on each too.
const SEPARATORS: [u8; 4] = *b";\t,|";

/// The start of a file that shows how its cells are set apart. Long lines show it sooner.
pub(super) const SNIFFED_LINES: usize = 200;
pub(super) const SNIFFED_BYTES: usize = 64 << 10;

pub(super) fn open(mut text: Text<'_>, separator: Option<char>) -> Result<Source<'_>> {
    while !text.ended
        && text.buffer.len() < 4 << 20
        && text.buffer.split(['\n', '\r']).nth(8).is_none()
    {
        text.extend()?;
    }
    let declared = declared_separator(&text.buffer);
    let given = separator.map(|c| c as u8).or(declared);
    let separator = given.unwrap_or_else(|| sniff(&text.buffer));
    if let Some(width) = given.is_none().then(|| aligned::width(&text.buffer, separator)).flatten()
    {
        return Ok(aligned::open(text, width));
    }
    let mut format = match separator {
        b',' => "CSV".to_string(),
        b'\t' => "CSV with tabs".to_string(),
        other => format!("CSV with '{}'", char::from(other)),
    };
    if let Some(encoding) = text.unusual_encoding() {
        format += &format!(" in {encoding}");
    }
    let mut rows =
        Delimited { text, separator, position: 0, discarded: 0, line: 1, field: String::new() };
    if declared.is_some() {
        rows.read(&mut Row::default())?;
    }
    Ok(Source { separator: Some(separator), ..Source::new(rows, &format, "line", Header::Sought) })
}

/// The separator in a first line such as `sep=;`.
fn declared_separator(text: &str) -> Option<u8> {
    let (word, rest) = text.trim_start_matches('"').as_bytes().split_at_checked(4)?;
    let separator = *rest.first().filter(|byte| byte.is_ascii() && !b"\"\r\n".contains(byte))?;
    word.eq_ignore_ascii_case(b"sep=").then_some(separator)
}

/// The separator that stands equally often, outside quotes, on the most lines.
fn sniff(text: &str) -> u8 {
    let mut lines = vec![[0_usize; SEPARATORS.len()]];
    let (mut quoted, mut last) = (false, b'\n');
    for (at, byte) in text.bytes().enumerate() {
        let counts = lines.len() - 1;
        if byte == b'"' {
            // A quote in the middle of a cell, as in 19" rack, opens nothing.
            quoted = !quoted && (b"\r\n \"".contains(&last) || SEPARATORS.contains(&last));
        } else if !quoted && matches!(byte, b'\n' | b'\r') {
            if lines.len() == SNIFFED_LINES || lines.len() >= 8 && at > SNIFFED_BYTES {
                break;
            }
            lines.push(Default::default());
        } else if let Some(index) = SEPARATORS.iter().position(|&s| s == byte).filter(|_| !quoted) {
            lines[counts][index] += 1;
        }
        last = byte;
    }
    let score = |index: usize| {
        let mut counts: Vec<_> = lines.iter().map(|line| line[index]).filter(|&n| n > 0).collect();
        counts.sort_unstable();
        counts.len() + counts.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(0)
    };
    let best = (0..SEPARATORS.len()).rev().max_by_key(|&index| score(index));
    best.filter(|&index| score(index) > 0).map_or(b',', |index| SEPARATORS[index])
}

struct Delimited<'a> {
    text: Text<'a>,
    separator: u8,
    position: usize,
    /// The bytes of text before the buffer.
    discarded: u64,
    line: u64,
    field: String,
}

/// A record's length without its line end, and the line breaks inside its quotes.
type Record = (usize, u64);

impl Rows for Delimited<'_> {
    fn buffered(&self) -> Option<Buffered<'_>> {
        let position = self.discarded + self.position as u64;
        Some(Buffered { text: &self.text.buffer[self.position..], position, line: self.line })
    }

    fn skip(&mut self, bytes: usize, lines: u64) {
        self.position += bytes;
        self.line += lines;
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            let rest = &self.text.buffer[self.position..];
            if rest.is_empty() && self.text.ended {
                return Ok(false);
            }
            row.line = self.line;
            let record = match memchr3(b'\n', b'\r', b'"', rest.as_bytes()) {
                Some(at) if rest.as_bytes()[at] == b'"' => self.split_quoted(row)?,
                None if !self.text.ended => None,
                end => {
                    let line = &rest[..end.unwrap_or(rest.len())];
                    split_plain(line, self.separator, row);
                    Some((line.len(), 0))
                }
            };
            if record.is_some_and(|record| self.pass(record)) {
                return Ok(true);
            }
            row.clear();
            self.refill()?;
        }
    }
}

impl Delimited<'_> {
    /// Moves past a record, unless the text that decides where it ends is still to come.
    fn pass(&mut self, (length, breaks): Record) -> bool {
        let ending = match &self.text.buffer.as_bytes()[self.position + length..] {
            [] | [b'\r'] if !self.text.ended => return false,
            [] => 0,
            [b'\r', b'\n', ..] => 2,
            _ => 1,
        };
        self.position += length + ending;
        self.line += breaks + 1;
        true
    }

    fn refill(&mut self) -> Result<()> {
        self.discarded += self.position as u64;
        self.text.buffer.drain(..std::mem::take(&mut self.position));
        self.text.first_line = self.line;
        let held = self.text.buffer.len();
        if held > limits::LINE_BYTES {
            let limit = limits::LINE_BYTES >> 20;
            return Err(self.error(&format!(
                "the row is over the limit of {limit} MiB; check for a quote that is never closed"
            )));
        }
        // Doubling keeps the rescans of a long row linear.
        while !self.text.ended && self.text.buffer.len() <= (2 * held).min(limits::LINE_BYTES) {
            self.text.extend()?;
        }
        Ok(())
    }

    /// Splits a record that has quotes; `None` if its end is not in the buffer yet.
    fn split_quoted(&mut self, row: &mut Row) -> Result<Option<Record>> {
        let text = &self.text.buffer[self.position..];
        let bytes = text.as_bytes();
        let (mut at, mut breaks) = (0, 0);
        loop {
            let is_blank = |byte: &&u8| matches!(byte, b' ' | b'\t') && **byte != self.separator;
            at += bytes[at..].iter().take_while(is_blank).count();
            self.field.clear();
            let mut spans_lines = false;
            while bytes.get(at) == Some(&b'"') {
                let Some(length) = memchr(b'"', &bytes[at + 1..]) else {
                    let fault = "a quote opens here and is never closed; close or remove it";
                    return if self.text.ended { Err(self.error(fault)) } else { Ok(None) };
                };
                let part = &text[at + 1..at + 1 + length];
                if memchr2(b'\n', b'\r', part.as_bytes()).is_some() {
                    breaks += part.replace("\r\n", "\n").matches(['\n', '\r']).count() as u64;
                    spans_lines = true;
                }
                self.field.push_str(part);
                at += length + 2;
                self.field.extend((bytes.get(at) == Some(&b'"')).then_some('"'));
            }
            let length = memchr3(self.separator, b'\n', b'\r', &bytes[at..]);
            let tail = text[at..length.map_or(text.len(), |length| at + length)].trim_end();
            if spans_lines && !tail.is_empty() {
                return Err(
                    self.error("a quote opens here and runs into a later row; close or remove it")
                );
            }
            self.field.push_str(tail);
            row.push(Cell::Text(self.field.trim()));
            at = length.map_or(text.len(), |length| at + length);
            if bytes.get(at) != Some(&self.separator) {
                return Ok(Some((at, breaks)));
            }
            if row.len() > limits::COLUMNS {
                return Err(self.error(&format!("over the limit of {} columns", limits::COLUMNS)));
            }
            at += 1;
        }
    }

    fn error(&self, fault: &str) -> Error {
        invalid!("{}, line {}: {fault}", self.text.name, self.line)
    }
}

/// Splits a line that has no quotes, looking for separators eight bytes at a time.
fn split_plain(line: &str, separator: u8, row: &mut Row) {
    let bytes = line.as_bytes();
    row.set_line(line);
    let mut next = 0;
    let mut cut = |row: &mut Row, mut end: usize| {
        let mut start = std::mem::replace(&mut next, end + 1);
        while start < end && matches!(bytes[start], b' ' | b'\t') {
            start += 1;
        }
        while start < end && bytes[end - 1] == b' ' {
            end -= 1;
        }
        row.push_span(start..end);
    };
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let mut matches = equal_to(u64::from_le_bytes(*word), separator);
        while matches != 0 {
            cut(row, index * 8 + matches.trailing_zeros() as usize / 8);
            matches &= matches - 1;
        }
        if row.len() > limits::COLUMNS {
            return;
        }
    }
    for at in (bytes.len() - tail.len()..bytes.len()).filter(|&at| bytes[at] == separator) {
        cut(row, at);
    }
    cut(row, bytes.len());
}
