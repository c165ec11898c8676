//! The fast lane: ordinary lines of a text table, parsed ahead on all cores.
//!
//! A reader walks a line's cells with a [`Cursor`], and declines the line at anything unusual: a
//! unit, a space, a new name, an error. That one line then takes the general path, which stays the
//! only place that settles anything or reports anything.

use std::collections::VecDeque;
use std::ops::Range;

use memchr::memchr;
use rayon::prelude::*;

use super::Table;
use crate::{Decimal, limits};

/// How much of a block one thread takes at a time.
const PIECE_BYTES: usize = 64 << 10;
const ONES: u64 = u64::from_ne_bytes([1; 8]);
const TOPS: u64 = ONES * 0x80;
const POWERS_OF_TEN: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

/// The top bit of each byte that is at least `bound`, which is from 1 to 128.
#[inline(always)]
fn at_least(word: u64, bound: u8) -> u64 {
    (((word & !TOPS) + ONES * u64::from(0x80 - bound)) | word) & TOPS
}

/// The top bit of each byte that equals this one.
#[inline(always)]
pub(crate) fn equal_to(word: u64, byte: u8) -> u64 {
    !at_least(word ^ (ONES * u64::from(byte)), 1) & TOPS
}

pub(crate) struct Cursor<'a> {
    text: &'a str,
    at: usize,
    separator: u8,
    decimal: Option<Decimal>,
    /// The cells left in this line.
    left: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn word(&self, at: usize) -> Option<u64> {
        Some(u64::from_le_bytes(*self.text.as_bytes().get(at..)?.first_chunk()?))
    }

    /// Moves past the separator, or the line end, that must follow a cell that ends here.
    #[inline(always)]
    fn end_cell(&mut self, end: usize) -> Option<()> {
        let length = match (self.left, &self.text.as_bytes()[end..]) {
            (2.., [next, ..]) if *next == self.separator => 1,
            (1, [b'\n', ..]) => 1,
            (1, [b'\r', b'\n', ..]) => 2,
            _ => return None,
        };
        (self.at, self.left) = (end + length, self.left - 1);
        Some(())
    }

    /// The next cell as it is written, without its quotes and not trimmed.
    #[inline(always)]
    pub(crate) fn text(&mut self) -> Option<&'a str> {
        let quoted = *self.text.as_bytes().get(self.at)? == b'"';
        let (start, stop) = if quoted { (self.at + 1, b'"') } else { (self.at, self.separator) };
        let mut end = start;
        loop {
            let word = self.word(end)?;
            let stops = equal_to(word, stop) | equal_to(word, b'"') | !at_least(word, b' ') & TOPS;
            end += stops.trailing_zeros() as usize / 8;
            if stops != 0 {
                break;
            }
        }
        if quoted && self.text.as_bytes()[end] != b'"' {
            return None;
        }
        self.end_cell(end + usize::from(quoted))?;
        self.text.get(start..end)
    }

    /// Whether the next cell is this text, with no quotes; if so, moves past it. The text must be
    /// one that [`Self::text`] gave.
    #[inline(always)]
    pub(crate) fn skip_if(&mut self, text: &str) -> bool {
        self.text.as_bytes()[self.at..].starts_with(text.as_bytes())
            && self.end_cell(self.at + text.len()).is_some()
    }

    /// The next cell as an amount; NaN if it is empty.
    ///
    /// Up to seven characters are converted at once, with no branch on how many there are. Both
    /// the digits and the power of ten are exact, so the quotient is correctly rounded.
    #[inline(always)]
    pub(crate) fn amount(&mut self) -> Option<f64> {
        let word = self.word(self.at)?;
        let digits = word ^ (ONES * u64::from(b'0'));
        let others = at_least(digits, 10);
        let whole = others.trailing_zeros() / 8;
        let marks = match self.decimal {
            Some(Decimal::Point) => equal_to(word, b'.'),
            Some(Decimal::Comma) if self.separator != b',' => equal_to(word, b','),
            _ => 0,
        };
        let mark = others & others.wrapping_neg() & marks;
        let length = (others ^ mark).trailing_zeros() / 8;
        let count = length - u32::from(mark != 0);
        if length == 8 || count == 0 || self.end_cell(self.at + length as usize).is_none() {
            return self.long_amount();
        }
        let before = (1 << (8 * whole)) - 1;
        let mut value = (digits & before | (digits >> 8) & !before) << (64 - 8 * count);
        value = (value * 10 + (value >> 8)) & 0x00ff_00ff_00ff_00ff;
        value = (value * 100 + (value >> 16)) & 0x0000_ffff_0000_ffff;
        value = (value * 10_000 + (value >> 32)) & 0xffff_ffff;
        Some(f64::from(value as u32) / POWERS_OF_TEN[(count - whole) as usize & 7])
    }

    #[inline(always)]
    fn long_amount(&mut self) -> Option<f64> {
        let rest = &self.text.as_bytes()[self.at..];
        if !rest.first()?.is_ascii_digit() {
            return self.end_cell(self.at).map(|()| f64::NAN);
        }
        let (value, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
        let fits = self.decimal == Some(Decimal::Point) || !rest[..length].contains(&b'.');
        (fits && value <= limits::AMOUNT).then_some(())?;
        self.end_cell(self.at + length).map(|()| value)
    }
}

/// Where a text table stands.
pub(crate) struct Buffered<'a> {
    /// The text at hand, from the next row on.
    pub(crate) text: &'a str,
    /// The bytes of text before that row.
    pub(crate) position: u64,
    pub(crate) line: u64,
}

/// A line that was parsed ahead, and its bytes within the block.
struct Line<T> {
    start: u32,
    end: u32,
    parsed: T,
}

/// The lines of one block of text that were parsed ahead: a `T` for each, and an `S` for each
/// piece of the block that one thread took.
pub(crate) struct Lane<T, S> {
    block: Range<u64>,
    pieces: VecDeque<(std::vec::IntoIter<Line<T>>, S)>,
}

impl<T, S> Default for Lane<T, S> {
    fn default() -> Self {
        Self { block: 0..0, pieces: VecDeque::new() }
    }
}

impl Table<'_> {
    /// Hands `take` one parsed line after another, with its number, until a line is declined by
    /// either closure or the block ends. `parse` must read every cell, and must decline a line
    /// that is blank or repeats the header.
    pub(crate) fn fast_lane<T: Send, S: Send>(
        &mut self,
        lane: &mut Lane<T, S>,
        start_piece: impl Fn() -> S + Sync,
        parse: impl Fn(&mut Cursor, &mut S) -> Option<T> + Sync,
        mut take: impl FnMut(T, &mut S, u64) -> Option<()>,
    ) {
        // A separator that could be part of a number takes the general path.
        let separator =
            self.separator.filter(|byte| b",;\t|".contains(byte) && self.ahead.is_empty());
        let (Some(separator), Some(Buffered { text, position, line })) =
            (separator, self.rows.buffered())
        else {
            return;
        };
        if position >= lane.block.end {
            let (decimal, width) = (self.decimal, self.columns.len());
            let line_start = |at: usize| {
                memchr(b'\n', &text.as_bytes()[at.min(text.len())..])
                    .map_or(text.len(), |length| at + length + 1)
            };
            let piece = |index: usize| {
                let start = if index == 0 { 0 } else { line_start(index * PIECE_BYTES) };
                let end = line_start((index + 1) * PIECE_BYTES);
                let (mut lines, mut state, mut at) =
                    (Vec::with_capacity((end - start) / (8 * width)), start_piece(), start);
                while at < end {
                    let mut cursor = Cursor { text, at, separator, decimal, left: width };
                    // A reader may do work for each column before it meets the first.
                    let is_short = width > 16 && line_start(at) - at < width;
                    let Some(parsed) =
                        (!is_short).then(|| parse(&mut cursor, &mut state)).flatten()
                    else {
                        at = line_start(at);
                        continue;
                    };
                    lines.push(Line { start: at as u32, end: cursor.at as u32, parsed });
                    at = cursor.at;
                }
                (lines.into_iter(), state)
            };
            lane.pieces =
                (0..text.len().div_ceil(PIECE_BYTES)).into_par_iter().map(piece).collect();
            lane.block = position..position + text.len() as u64;
        }
        let first = (position - lane.block.start) as u32;
        let (mut at, mut taken) = (first, 0);
        'pieces: while let Some((lines, state)) = lane.pieces.front_mut() {
            while let Some(next) = lines.as_slice().first() {
                if next.start > at {
                    break 'pieces;
                }
                // A line that starts earlier was read on the general path, or lies inside quotes.
                let Some(next) = lines.next().filter(|next| next.start == at) else { continue };
                if take(next.parsed, state, line + taken).is_none() {
                    break 'pieces;
                }
                (at, taken) = (next.end, taken + 1);
            }
            lane.pieces.pop_front();
        }
        self.rows.skip((at - first) as usize, taken);
        self.rows_read += taken;
    }
}
