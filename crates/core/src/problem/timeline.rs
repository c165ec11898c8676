//! The evenly spaced slots that a history is recorded on.

use std::ops::Range;

/// Lengths of time in seconds.
pub(crate) const HOUR: f64 = 3600.0;
pub(crate) const DAY: f64 = 24.0 * HOUR;
pub(crate) const WEEK: f64 = 7.0 * DAY;

/// A history with fewer slots is too short to hold any back, or to trust on its own.
pub(crate) const SHORT_HISTORY: usize = 24;

/// An even grid of slots: slot `t` stands at `start + t * step`.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct Timeline {
    /// Where the first slot stands.
    pub start: f64,
    /// The distance between two slots.
    pub step: f64,
    /// How many slots there are.
    pub slots: usize,
    /// Whether `start` and `step` are seconds since 1970 UTC. Otherwise they are slot numbers.
    pub clock: bool,
}

impl Timeline {
    /// Slots in real time; `start` and `step` are seconds, `start` since 1970 UTC.
    pub fn timed(start: f64, step: f64, slots: usize) -> Self {
        Self { start, step, slots, clock: true }
    }

    /// Slots that have numbers but no time of day.
    pub fn numbered(start: f64, step: f64, slots: usize) -> Self {
        Self { start, step, slots, clock: false }
    }

    /// Where a slot stands.
    pub fn at(&self, slot: usize) -> f64 {
        self.start + slot as f64 * self.step
    }

    /// The slots in a day, if the clock is known and the history spans more than a day.
    pub(crate) fn day(&self) -> Option<usize> {
        let slots = (DAY / self.step).round() as usize;
        (self.clock && (2..self.slots).contains(&slots)).then_some(slots)
    }

    /// How many slots a length of time covers, and at least one. With no clock a slot counts as
    /// an hour.
    pub(crate) fn slots_in(&self, seconds: f64) -> usize {
        ((seconds / if self.clock { self.step } else { HOUR }).round() as usize).max(1)
    }

    pub(crate) fn window(&self, slots: &Range<usize>) -> Self {
        Self { start: self.at(slots.start), slots: slots.len(), ..*self }
    }
}
