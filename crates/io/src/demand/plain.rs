//! A history's rows in the fast lane.

use std::ops::Range;

use foldhash::HashMap;

use super::clock::{Clock, QuietClock, Raw};
use super::layout::Columns;
use super::time_columns::TimeColumns;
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
    /// With its place among the parts of the key, and then the labels.
    Text(usize),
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
    last_track: usize,
    /// The keys that were not known, each with its track once that is.
    deferred: Vec<(String, Option<usize>)>,
}

impl Piece {
    pub(super) fn new(clock: &Clock) -> Self {
        Self { clock: clock.quiet(), values: Vec::new(), last_track: 0, deferred: Vec::new() }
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
    /// How many texts make the key, and how many there are; none if the key is one column alone.
    key_parts: usize,
    texts: usize,
}

impl Roles {
    pub(super) fn new(table: &Table, columns: &Columns, keys: &[usize], labels: &[usize]) -> Self {
        let (mut roles, width) = (vec![Role::Unused; table.columns.len()], columns.values.len());
        columns.values.iter().enumerate().for_each(|(at, value)| roles[value.0] = Role::Value(at));
        let texts = [keys, labels].concat();
        for (at, &column) in texts.iter().enumerate() {
            roles[column] = if texts.len() == 1 { Role::Key } else { Role::Text(at) };
        }
        if let TimeColumns::One(column) = columns.time {
            roles[column] = Role::Time;
        }
        // Flags can give one column two roles.
        if roles.iter().filter(|&&role| role != Role::Unused).count() != width + texts.len() + 1 {
            roles.clear();
        }
        let texts = if texts.len() == 1 { 0 } else { texts.len() };
        Self { roles, width, key_parts: keys.len(), texts }
    }

    /// `find` gives the track for a key and the row's other labels.
    #[inline(always)]
    pub(super) fn read(
        &self,
        cursor: &mut Cursor,
        piece: &mut Piece,
        find: impl Fn(&str, &[&str], &mut Piece) -> Option<u32>,
    ) -> Option<Parsed> {
        let start = piece.values.len();
        let (mut time, mut key) = (None, "");
        let repeats = piece.clock.last();
        let mut texts = Vec::new();
        if self.texts > 0 {
            texts.resize(self.texts, "");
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
                    Role::Text(at) => texts[at] = text,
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
        let time = match time {
            Some(text) => piece.clock.read(text)?,
            None => repeats.filter(|_| !self.roles.is_empty())?.1,
        };
        let track = match texts.split_at_checked(self.key_parts).filter(|_| self.texts > 0) {
            None => find(key, &[], piece),
            Some(([key], labels)) => find(key, labels, piece),
            Some((parts, labels)) => find(&parts.join("\0"), labels, piece),
        };
        Some(Parsed { time, track: track?, values: start as u32 })
    }

    #[inline(always)]
    pub(super) fn push(&self, track: &mut Track, parsed: Parsed, piece: &Piece) {
        track.times.push(parsed.time);
        match &piece.values[parsed.values as usize..][..self.width] {
            [value] => track.values.push(*value),
            values => track.values.extend_from_slice(values),
        }
    }
}
