//! A history's rows in the fast lane.

use std::ops::Range;

use foldhash::HashMap;

use super::clock::{Clock, QuietClock, Raw};
use super::clues::time::TimeColumns;
use super::layout::Columns;
use super::overlap::{self, Labels};
use super::track::Track;
use crate::table::Table;
use crate::table::lane::Cursor;

/// Marks a service that was not known when its line was parsed.
const DEFERRED: u32 = 1 << 31;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Time,
    /// With its place among the row's values.
    Value(usize),
    /// The one column that says which track a row is for.
    Key,
    /// With its place among several columns that do.
    KeyPart(usize),
    Label,
    Unused,
}

#[derive(Clone, Copy)]
pub(super) struct Parsed {
    time: Raw,
    track: u32,
    /// Where its values start among the piece's.
    values: u32,
}

/// The tracks by the cells that name them, as typed.
#[derive(Default)]
pub(super) struct Keys {
    /// `None` for a key whose rows are skipped.
    tracks: HashMap<Box<str>, Option<usize>>,
    /// Each track's first key, end to end, and where each lies.
    text: String,
    spans: Vec<Range<usize>>,
}

impl Keys {
    pub(super) fn get(&self, key: &str) -> Option<Option<usize>> {
        self.tracks.get(key).copied()
    }

    pub(super) fn insert(&mut self, key: &str, track: Option<usize>) {
        self.tracks.insert(key.into(), track);
        if track == Some(self.spans.len()) {
            self.spans.push(self.text.len()..self.text.len() + key.len());
            self.text.push_str(key);
        }
    }

    /// Rows mostly name the services in turn, or one over and over, which saves hashing.
    #[inline(always)]
    pub(super) fn find(&self, key: &str, piece: &mut Piece) -> Option<usize> {
        let is = |track: usize| {
            self.spans.get(track).is_some_and(|span| {
                span.len() == key.len()
                    && self.text.as_bytes()[span.clone()]
                        .iter()
                        .zip(key.as_bytes())
                        .all(|(a, b)| a == b)
            })
        };
        let track = match piece.last_track {
            last if is(last + 1) => last + 1,
            _ if piece.deferred.last().is_some_and(|last| last.0 == key) => return None,
            last if is(last) => last,
            _ => self.get(key)??,
        };
        piece.last_track = track;
        Some(track)
    }
}

/// What one thread gathers beside the lines.
pub(super) struct Piece {
    clock: QuietClock,
    values: Vec<f32>,
    /// For each row's values, the hash of its labels, if the table has any.
    labels: Vec<u32>,
    last_track: usize,
    /// The keys that were not known, each with its track once that is.
    deferred: Vec<(String, Option<usize>)>,
}

impl Piece {
    pub(super) fn new(clock: &Clock) -> Self {
        Self {
            clock: clock.quiet(),
            values: Vec::new(),
            labels: Vec::new(),
            last_track: 0,
            deferred: Vec::new(),
        }
    }

    /// Keeps a key to look up later, when the general path has met it.
    pub(super) fn defer(&mut self, key: &str) -> u32 {
        if self.deferred.last().is_none_or(|last| last.0 != key) {
            self.deferred.push((key.to_string(), None));
        }
        (self.deferred.len() - 1) as u32 | DEFERRED
    }

    #[inline(always)]
    pub(super) fn track(
        &mut self,
        parsed: Parsed,
        known: impl Fn(&str) -> Option<usize>,
    ) -> Option<usize> {
        if parsed.track < DEFERRED {
            return Some(parsed.track as usize);
        }
        let (key, track) = &mut self.deferred[(parsed.track - DEFERRED) as usize];
        if track.is_none() {
            *track = known(key);
        }
        *track
    }
}

/// What each column is for.
pub(super) struct Roles {
    /// Empty if the table is not for the fast lane.
    roles: Vec<Role>,
    width: usize,
    /// How many columns make the key; none if it is one column alone.
    key_parts: usize,
    has_labels: bool,
}

impl Roles {
    pub(super) fn new(table: &Table, columns: &Columns, keys: &[usize]) -> Self {
        let (mut roles, width) = (vec![Role::Unused; table.columns.len()], columns.values.len());
        columns.values.iter().enumerate().for_each(|(at, value)| roles[value.0] = Role::Value(at));
        columns.labels.iter().for_each(|&column| roles[column] = Role::Label);
        for (at, &column) in keys.iter().enumerate() {
            roles[column] = if keys.len() == 1 { Role::Key } else { Role::KeyPart(at) };
        }
        if let TimeColumns::One(column) = columns.time {
            roles[column] = Role::Time;
        }
        // Flags can give one column two roles.
        let given = width + keys.len() + columns.labels.len() + 1;
        if roles.iter().filter(|&&role| role != Role::Unused).count() != given {
            roles.clear();
        }
        let key_parts = if keys.len() == 1 { 0 } else { keys.len() };
        Self { roles, width, key_parts, has_labels: !columns.labels.is_empty() }
    }

    /// `find` gives the track for a key.
    #[inline(always)]
    pub(super) fn read(
        &self,
        cursor: &mut Cursor,
        piece: &mut Piece,
        find: impl Fn(&str, &mut Piece) -> Option<u32>,
    ) -> Option<Parsed> {
        let start = piece.values.len();
        let (mut time, mut key, mut labels) = (None, "", 0);
        let repeats = piece.clock.last();
        let mut parts = Vec::new();
        if self.key_parts > 0 {
            parts.resize(self.key_parts, "");
        }
        match self.width {
            1 => piece.values.push(0.0),
            width => piece.values.resize(start + width, 0.0),
        }
        let values = &mut piece.values[start..];
        let mut is_whole = true;
        for &role in &self.roles {
            let cell = match role {
                Role::Value(at) => cursor.amount().map(|value| values[at] = value as f32),
                Role::Time if repeats.is_some_and(|last| cursor.skip_if(last.0)) => Some(()),
                _ => cursor.text().map(|text| match role {
                    Role::Time => time = Some(text),
                    Role::Key => key = text,
                    Role::KeyPart(at) => parts[at] = text,
                    Role::Label => labels = overlap::hashed(labels, text),
                    _ => {}
                }),
            };
            if cell.is_none() {
                is_whole = false;
                break;
            }
        }
        if !is_whole {
            piece.values.truncate(start);
            return None;
        }
        if self.has_labels {
            piece.labels.push(labels);
        }
        let time = match time {
            Some(text) => piece.clock.read(text)?,
            None => repeats.filter(|_| !self.roles.is_empty())?.1,
        };
        let track =
            if self.key_parts == 0 { find(key, piece) } else { find(&parts.join("\0"), piece) };
        Some(Parsed { time, track: track?, values: start as u32 })
    }

    /// Adds a row to its track. Declines it if its labels are new to the track.
    #[inline(always)]
    pub(super) fn push<'a>(
        &self,
        track: &mut Track,
        labels: impl FnOnce() -> &'a mut Labels,
        parsed: Parsed,
        piece: &Piece,
    ) -> Option<()> {
        let start = parsed.values as usize;
        if self.has_labels {
            labels().add_known(piece.labels[start / self.width])?;
        }
        track.times.push(parsed.time);
        match &piece.values[start..][..self.width] {
            [value] => track.values.push(*value),
            values => track.values.extend_from_slice(values),
        }
        Some(())
    }
}
