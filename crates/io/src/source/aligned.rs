//! Text whose columns are set apart by spaces, as `kubectl top` and `docker stats` print it.
//!
//! A space may also lie inside a cell: `CPU %`, `1.5 GiB`, a date with its time. So the first lines
//! settle how many columns there are, and each line is cut in the way that gives that many.

use std::borrow::Cow;
use std::ops::Range;

use super::delimited::{SNIFFED_BYTES, SNIFFED_LINES};
use super::text::Text;
use crate::cell::{number, time};
use crate::error::invalid;
use crate::table::row::{Cell, Row, Rows};
use crate::table::{Header, Source};
use crate::{Result, limits};

/// The most words in a time, as in `Mon Mar 17 08:00:00 AM UTC 2025`.
const TIME_WORDS: usize = 7;

/// Where the cells of one line lie.
type Spans = Vec<Range<usize>>;

/// The number of columns, if the text is aligned and not cut by `separator`.
pub(super) fn width(text: &str, separator: u8) -> Option<usize> {
    let mut bytes = 0;
    let is_near_top = |&(position, line): &(usize, &str)| {
        bytes += line.len();
        position < SNIFFED_LINES && (position < 3 || bytes <= SNIFFED_BYTES)
    };
    let filled = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
    let start: Vec<_> = filled.enumerate().take_while(is_near_top).map(|(_, line)| line).collect();
    let lines = || start.iter().copied().filter(|line| line.len() <= limits::ALIGNED_LINE_BYTES);
    let (separated, others): (Vec<_>, Vec<_>) =
        lines().partition(|line| is_separated(line, separator));
    if separated.len() >= others.len() {
        return None;
    }
    let lines: Vec<_> = lines().map(without_escapes).collect();
    let lines: Vec<_> = lines.iter().map(|line| &**line).filter(|line| is_row(line)).collect();
    let counts: Vec<_> = lines.iter().map(|line| cuts(line).map(|spans| spans.len())).collect();
    let header = header_position(&lines);
    let matching = |width: usize| counts.iter().filter(|own| own.contains(&width)).count();
    let candidates = counts.get(header.unwrap_or(counts.len() / 2))?;
    let mut rows = lines.iter().zip(&counts).filter(|(line, _)| has_figure(line));
    // Wide gaps are to be trusted where single spaces set no further cells apart.
    let gaps_suffice = rows.all(|(_, [by_gaps, by_phrases, _])| by_gaps == by_phrases);
    let rank = |&width: &usize| (matching(width), gaps_suffice && width == candidates[0], width);
    let width = candidates.iter().copied().filter(|&width| width >= 2).max_by_key(rank)?;
    let is_table = lines.iter().any(|line| has_figure(line) || line.trim().contains("  "));
    let with_blanks =
        counts.iter().filter(|own| own[0] > 1 && !own.contains(&width) && own[0] < width);
    (is_table && matching(width) + with_blanks.count() > separated.len().max(lines.len() / 3))
        .then_some(width)
}

/// Whether the separator is in the line, other than as a decimal comma among spaced cells.
fn is_separated(line: &str, separator: u8) -> bool {
    let mark = char::from(separator);
    let is_spaced_number = |word: &str| mark == ',' && number::read(word).is_some();
    line.contains(mark)
        && !(line.trim().contains("  ")
            && line.split(' ').filter(|word| word.contains(mark)).all(is_spaced_number))
}

/// The first line of names that stands right above a line with figures.
fn header_position(lines: &[&str]) -> Option<usize> {
    lines.iter().position(|line| has_figure(line)).and_then(|first| first.checked_sub(1))
}

fn has_figure(line: &str) -> bool {
    line.split_whitespace().any(|word| Cell::Text(word).is_number() || Cell::Text(word).is_date())
}

/// Whether the line is more than a rule of dashes, a lone time or a lone amount.
fn is_row(line: &str) -> bool {
    let is_amount = !line.trim().contains("  ") && number::read(line).is_some();
    !is_rule(line) && !is_amount && time::alone_on_line(line).is_none()
}

fn is_rule(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || "-=_+─━".contains(c))
}

/// The line without the codes that clear a terminal or colour its text, and without the `#` that
/// some programs put before their header.
fn without_escapes(line: &str) -> Cow<'_, str> {
    if !line.contains('\x1b') && !line.starts_with("# ") {
        return Cow::Borrowed(line);
    }
    let mut parts = line.split("\x1b[");
    let first = parts.next().unwrap_or_default();
    let start = first.strip_prefix("# ").map_or(first.to_string(), |rest| format!("  {rest}"));
    let after_code = |part| str::split_once(part, char::is_alphabetic).map_or("", |(_, rest)| rest);
    Cow::Owned(start + &parts.map(after_code).collect::<String>())
}

/// The ways to cut a line: at wide gaps, between phrases, and at every space.
fn cuts(line: &str) -> [Spans; 3] {
    let offset = |word: &str| word.as_ptr().addr() - line.as_ptr().addr();
    let span = |word| offset(word)..offset(word) + str::len(word);
    let words: Spans = line.split_ascii_whitespace().map(span).collect();
    let is_close = |a: &Range<usize>, b: &Range<usize>| &line[a.end..b.start] == " ";
    let by_gaps = words.chunk_by(is_close).map(whole).collect();
    let mut by_phrases = Spans::new();
    let mut rest = &words[..];
    while !rest.is_empty() {
        let phrase;
        (phrase, rest) = rest.split_at(phrase_length(line, rest));
        by_phrases.push(whole(phrase));
    }
    [by_gaps, by_phrases, words]
}

fn whole(words: &[Range<usize>]) -> Range<usize> {
    words[0].start..words[words.len() - 1].end
}

/// How many of the first words are one cell: a time, an amount with its unit, or `1MiB / 2GiB`.
fn phrase_length(line: &str, words: &[Range<usize>]) -> usize {
    let word = |position: usize| words.get(position).map_or("", |span| &line[span.clone()]);
    let is_time = |&length: &usize| {
        (1..length).any(|position| word(position).contains(':'))
            && time::read(&line[whole(&words[..length])]).is_some()
    };
    if let Some(length) = (2..=words.len().min(TIME_WORDS)).rev().find(is_time) {
        return length;
    }
    let has_unit = || number::is_unit(word(1)) && words[1].start == words[0].end + 1;
    match words.len() {
        3.. if word(1) == "/" => 3,
        2.. if word(0).ends_with(|c: char| c.is_ascii_digit()) && has_unit() => {
            1 + usize::from(Cell::Text(word(0)).is_number())
        }
        _ => 1,
    }
}

pub(super) fn open(text: Text<'_>, width: usize) -> Source<'_> {
    let rows = Aligned { text, position: 0, line: 0, width, header: None };
    let source = Source::new(rows, "text aligned with spaces", "line", Header::Sought);
    Source { separator: Some(b' '), ..source }
}

struct Aligned<'a> {
    text: Text<'a>,
    position: usize,
    line: u64,
    width: usize,
    /// The characters that each name of the latest header covers.
    header: Option<Spans>,
}

impl Rows for Aligned<'_> {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let Some(span) = self.next_line()? else { return Ok(false) };
        row.line = self.line;
        let typed = &self.text.buffer[span];
        let line = &*without_escapes(typed);
        if let Some(time) = time::alone_on_line(line) {
            row.push(Cell::Text(time));
            return Ok(true);
        }
        let is_remark = typed.starts_with("# ") && self.header.is_some();
        if is_rule(line) || is_remark {
            return Ok(true);
        }
        let cuts = cuts(line);
        if let Some(spans) = cuts.iter().find(|spans| spans.len() == self.width) {
            spans.iter().for_each(|span| row.push(Cell::Text(&line[span.clone()])));
            if !has_figure(line) {
                self.header = Some(in_characters(line, spans));
            }
        } else if let Some(columns) = self.columns_above(&in_characters(line, &cuts[0])) {
            for (column, span) in columns.into_iter().zip(&cuts[0]) {
                row.set(column, Cell::Text(&line[span.clone()]));
            }
            row.set(self.width, Cell::EMPTY);
        } else if self.header.is_some() && cuts[0].len() > 1 && has_figure(line) {
            return Err(invalid!(
                "{}, line {}: this does not line up with the {} columns of the header; correct \
                 it, or export the table as CSV",
                self.text.name,
                self.line,
                self.width
            ));
        } else {
            row.push(Cell::Text(typed.trim()));
        }
        Ok(true)
    }
}

fn in_characters(line: &str, spans: &Spans) -> Spans {
    let (mut bytes, mut characters) = (0, 0);
    let mut count_to = |end: usize| {
        characters += line[std::mem::replace(&mut bytes, end)..end].chars().count();
        characters
    };
    spans.iter().map(|span| count_to(span.start)..count_to(span.end)).collect()
}

impl Aligned<'_> {
    /// For a line with blank cells, the column that each of the others stands under.
    fn columns_above(&self, cells: &Spans) -> Option<Vec<usize>> {
        let header = self.header.as_ref().filter(|_| cells.len() > 1)?;
        let column = |cell: &Range<usize>| {
            let first = header.partition_point(|name| name.end <= cell.start);
            (header.partition_point(|name| name.start < cell.end) == first + 1).then_some(first)
        };
        let columns: Vec<_> = cells.iter().map(column).collect::<Option<_>>()?;
        columns.is_sorted_by(|a, b| a < b).then_some(columns)
    }

    /// Where the next line lies in the buffer, without its end.
    fn next_line(&mut self) -> Result<Option<Range<usize>>> {
        loop {
            let rest = &self.text.buffer.as_bytes()[self.position..];
            let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
            if length > limits::ALIGNED_LINE_BYTES {
                return Err(invalid!(
                    "{}, line {}: over the limit of 1 MiB for a line of aligned text; give it as CSV",
                    self.text.name,
                    self.line + 1
                ));
            }
            if rest.is_empty() && self.text.ended {
                return Ok(None);
            }
            // Two more bytes tell which line end it is.
            if length + 2 <= rest.len() || self.text.ended {
                let ending = if rest[length..].starts_with(b"\r\n") { 2 } else { 1 };
                let start = self.position;
                self.position += (length + ending).min(rest.len());
                self.line += 1;
                return Ok(Some(start..start + length));
            }
            self.text.buffer.drain(..std::mem::take(&mut self.position));
            self.text.first_line = self.line + 1;
            self.text.extend()?;
        }
    }
}
