//! Puts the samples of every table on one even grid.

use std::ops::Range;

use stochpack_core::Timeline;

use super::clock::{in_zone, microseconds, unit_by_size};
use super::rhythm::Rhythm;
use super::track::{Times, Track};
use crate::cell::duration::duration_text;
use crate::cell::time::{self, FARTHEST, SECOND, Stamp};
use crate::context::Context;
use crate::error::{invalid, quoted};
use crate::{Result, TimeUnit, limits, parse_duration};

/// The history of one argument, with its times settled.
#[derive(Debug)]
pub(super) struct Recording {
    pub(super) name: String,
    pub(super) tracks: Vec<Track>,
    /// Whether its times are real ones and not slot numbers.
    pub(super) real: bool,
    /// Whether it has wall-clock times of unknown zone.
    pub(super) zoneless: bool,
    /// `None` if it has one time only.
    pub(super) rhythm: Option<Rhythm>,
    pub(super) first: i64,
    pub(super) last: i64,
}

#[derive(Debug)]
pub(super) struct Grid {
    rhythm: Rhythm,
    real: bool,
    /// The number of the first slot's point in the rhythm.
    first: i64,
    pub(super) slots: usize,
}

/// A track's rows: those on the grid as a slot and a row, sorted, and the others.
#[derive(Debug, Default)]
pub(super) struct Placing {
    inside: Vec<(u32, u32)>,
    outside: Vec<u32>,
}

/// What became of the samples that have no slot to themselves.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Tally {
    pub(super) merged: u64,
    pub(super) outside: u64,
}

impl Grid {
    /// The grid for these recordings, which hold this many series. Allocates nothing.
    pub(super) fn plan(context: &Context, recordings: &[Recording], series: usize) -> Result<Self> {
        let real = one_kind_of_time(recordings)?;
        let mut grid = Self { rhythm: rhythm(context, recordings)?, real, first: 0, slots: 0 };
        let window = grid.window(context, grid.span(context, recordings))?;
        grid.require_within_limits(&window, recordings, series)?;
        (grid.first, grid.slots) = (window.start, (window.end - window.start) as usize);
        Ok(grid)
    }

    /// The points that the recordings cover.
    fn span(&self, context: &Context, recordings: &[Recording]) -> Range<i64> {
        let ends = |recording| {
            (self.point(recording, recording.first), self.point(recording, recording.last))
        };
        let (starts, ends): (Vec<_>, Vec<_>) = recordings.iter().map(ends).unzip();
        let has = |recording: &Recording| recording.tracks[0].targets[0].resource;
        if starts.iter().max() > ends.iter().min()
            && recordings.iter().any(|recording| has(recording) != has(&recordings[0]))
        {
            context.warn("the histories cover different times; check their dates and zones".into());
        }
        starts.into_iter().min().unwrap_or(0)..ends.into_iter().max().unwrap_or(0) + 1
    }

    /// What `--since` and `--until` leave of those points.
    fn window(&self, context: &Context, all: Range<i64>) -> Result<Range<i64>> {
        let bound = |flag, text: &Option<String>| {
            text.as_deref().map(|text| self.bound(context, flag, text, all.end)).transpose()
        };
        let start =
            bound("--since", &context.options.since)?.map_or(all.start, |at| at.max(all.start));
        let end = bound("--until", &context.options.until)?.map_or(all.end, |at| at.min(all.end));
        if start >= end {
            return Err(invalid!(
                "--since and --until leave nothing of the history, which runs from {} to {}; widen them",
                self.text(all.start),
                self.text(all.end - 1)
            ));
        }
        Ok(start..end)
    }

    fn require_within_limits(
        &self,
        window: &Range<i64>,
        recordings: &[Recording],
        series: usize,
    ) -> Result<()> {
        let samples: usize =
            recordings.iter().flat_map(|r| &r.tracks).map(|track| track.values.len()).sum();
        let slots = (window.end - window.start) as u64;
        let cells = slots.saturating_mul(series as u64);
        let limit = match cells {
            _ if slots > limits::SLOTS => format!("{} slots", limits::SLOTS),
            _ if cells > limits::CELLS => format!("{} cells", limits::CELLS),
            1_000_000.. if cells / limits::SPARSENESS > samples as u64 => {
                format!("{} cells for each of the {samples} samples", limits::SPARSENESS)
            }
            _ => return Ok(()),
        };
        Err(invalid!(
            "{}: {} to {} in steps of {} is {slots} slots for {series} series, over the limit of \
             {limit}; look for a stray time, or pass --since, --until or a longer --step",
            recordings[0].name,
            self.text(window.start),
            self.text(window.end - 1),
            length_text(self.rhythm.step, self.real)
        ))
    }

    pub(super) fn timeline(&self) -> Timeline {
        let new = if self.real { Timeline::timed } else { Timeline::numbered };
        new(self.rhythm.at(self.first) as f64 / 1e6, self.rhythm.step as f64 / 1e6, self.slots)
    }

    fn text(&self, point: i64) -> String {
        let at = self.rhythm.at(point);
        if self.real { time::instant_text(at) } else { (at as f64 / 1e6).to_string() }
    }

    /// Whether several of the recording's samples are meant to share a slot.
    pub(super) fn resamples(&self, recording: &Recording) -> bool {
        recording.rhythm.is_some_and(|own| own.step < self.rhythm.step)
    }

    /// A sample goes to the nearest slot. When resampling it goes to the slot that it falls in,
    /// once its drift is taken out.
    fn point(&self, recording: &Recording, time: i64) -> i64 {
        match recording.rhythm.filter(|_| self.resamples(recording)) {
            Some(own) => self.rhythm.floor(own.at(own.nearest(time))),
            None => self.rhythm.nearest(time),
        }
    }

    /// The first point at or after the time that a flag gives.
    fn bound(&self, context: &Context, flag: &str, text: &str, end: i64) -> Result<i64> {
        let options = &context.options;
        let number = text.trim().parse::<f64>().ok();
        let at = if !self.real {
            number.and_then(|number| microseconds(number, TimeUnit::Slots)).ok_or_else(|| {
                invalid!(
                    "{flag} {}: the history has slot numbers and no clock; give a slot number",
                    quoted(text)
                )
            })?
        } else if let Ok(back) = parse_duration(text) {
            self.rhythm.at(end) - back.as_micros() as i64
        } else {
            let epoch =
                number.and_then(|number| match options.time_unit.unwrap_or(unit_by_size(number)) {
                    TimeUnit::Slots => None,
                    unit => microseconds(number, unit).map(Stamp::Instant),
                });
            let stamp = match epoch.or_else(|| time::read_in(text, options.date_order)) {
                Some(Stamp::Unordered(date)) => {
                    options.date_order.and_then(|order| date.ordered(order))
                }
                stamp => stamp,
            };
            match (stamp, &context.timezone) {
                (Some(Stamp::Local(at)), Some(zone)) => in_zone(at, zone, &mut -FARTHEST),
                (Some(Stamp::Local(at) | Stamp::Instant(at)), _) => at,
                _ => {
                    return Err(invalid!(
                        "{flag} {} is not a time; write it like 2025-01-31, 2025-01-31T14:00:00Z or 14d",
                        quoted(text)
                    ));
                }
            }
        };
        Ok(self.rhythm.floor(at - 1) + 1)
    }

    /// Where each of a track's rows goes.
    pub(super) fn place(&self, recording: &Recording, times: &Times) -> Placing {
        let mut placing = Placing::default();
        for (row, time) in times.to_vec().into_iter().enumerate() {
            match self.point(recording, time) - self.first {
                slot if (0..self.slots as i64).contains(&slot) => {
                    placing.inside.push((slot as u32, row as u32))
                }
                _ => placing.outside.push(row as u32),
            }
        }
        placing.inside.sort_unstable();
        placing
    }

    /// Writes a track's samples. `series` gives, for each of its targets, the matrix and the row.
    pub(super) fn fill(
        &self,
        placing: &Placing,
        track: &Track,
        series: &[(usize, usize)],
        matrices: &mut [Vec<f32>],
        peaks: bool,
    ) -> Tally {
        let width = series.len();
        let outside =
            placing.outside.iter().flat_map(|&row| &track.values[row as usize * width..][..width]);
        let mut tally =
            Tally { merged: 0, outside: outside.filter(|value| !value.is_nan()).count() as u64 };
        let mut rest = &placing.inside[..];
        while !rest.is_empty() {
            // Few enough rows that neighbouring columns find their cache lines still there.
            let last_slot = rest[rest.len().min(1024) - 1].0;
            let tile;
            (tile, rest) = rest.split_at(rest.partition_point(|&(slot, _)| slot <= last_slot));
            let has_repeats = tile.windows(2).any(|pair| pair[0].0 == pair[1].0);
            for (column, &(matrix, row)) in series.iter().enumerate() {
                let cells = &mut matrices[matrix][row * self.slots..][..self.slots];
                let value = |&(_, row): &(u32, u32)| track.values[row as usize * width + column];
                let is_fresh = || {
                    cells[tile[0].0 as usize..=last_slot as usize]
                        .iter()
                        .fold(true, |all, x| all & x.is_nan())
                };
                if !has_repeats && is_fresh() {
                    tile.iter().for_each(|sample| cells[sample.0 as usize] = value(sample));
                    continue;
                }
                for shared in tile.chunk_by(|a, b| a.0 == b.0) {
                    let cell = &mut cells[shared[0].0 as usize];
                    let (count, merged) = merge(shared.iter().map(value).chain([*cell]), peaks);
                    tally.merged += count.saturating_sub(1);
                    *cell = merged;
                }
            }
        }
        tally
    }
}

/// Whether the recordings have real times. Fails if some have slot numbers instead.
fn one_kind_of_time(recordings: &[Recording]) -> Result<bool> {
    match [true, false].map(|real| recordings.iter().find(|recording| recording.real == real)) {
        [Some(timed), Some(numbered)] => Err(invalid!(
            "{} has times but {} has slot numbers; give both the same kind of time column",
            timed.name,
            numbered.name
        )),
        [timed, _] => Ok(timed.is_some()),
    }
}

/// How many values are present, and their mean or their peak.
fn merge(values: impl Iterator<Item = f32>, peaks: bool) -> (u64, f32) {
    let present = values.filter(|value| !value.is_nan());
    let (count, sum, peak) = present.fold((0, 0.0, f32::NAN), |(count, sum, peak), x| {
        (count + 1, sum + f64::from(x), x.max(peak))
    });
    (count, if peaks { peak } else { (sum / count as f64) as f32 })
}

fn length_text(step: i64, real: bool) -> String {
    let length = step as f64 / 1e6;
    if real { duration_text(length) } else { length.to_string() }
}

/// The coarsest rhythm of any recording, or the one that `--step` asks for.
fn rhythm(context: &Context, recordings: &[Recording]) -> Result<Rhythm> {
    let (real, first) = (recordings[0].real, recordings.iter().map(|r| r.first).min().unwrap_or(0));
    let coarsest =
        recordings.iter().rev().filter_map(|r| r.rhythm).max_by_key(|rhythm| rhythm.step);
    let Some(text) = &context.options.step else {
        return Ok(coarsest.unwrap_or(Rhythm { step: SECOND, phase: first }));
    };
    let step = if real {
        parse_duration(text).map_err(|error| invalid!("--step {error}"))?.as_micros() as i64
    } else {
        text.trim()
            .parse()
            .ok()
            .and_then(|number| microseconds(number, TimeUnit::Slots))
            .ok_or_else(|| {
                invalid!(
                    "--step {}: the history has slot numbers and no clock; give a plain number, \
                 or say what the numbers count with --time-unit",
                    quoted(text)
                )
            })?
    };
    if step <= 0 {
        return Err(invalid!("--step must be above zero"));
    }
    let own = coarsest.filter(|own| own.step >= step);
    if let Some(own) = own.filter(|own| own.step > step) {
        let own = length_text(own.step, real);
        context.warn(format!(
            "--step {text} is finer than the samples, every {own}, so it leaves gaps"
        ));
    }
    // Longer slots start on the hour or at midnight UTC, as people expect.
    Ok(Rhythm { step, phase: own.map_or(if real { 0 } else { first }, |own| own.phase) })
}
