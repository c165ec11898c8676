//! Puts the guests' samples, which can be of mixed coarseness, on one grid.

use std::collections::BTreeMap;

use super::inventory::{Guest, Kind};
use crate::cell::duration::duration_text;
use crate::cell::time::SECOND;
use crate::error::invalid;
use crate::import::{History, absorb};
use crate::source::proxmox::Point;
use crate::{Result, limits};

/// Averages over more seconds than this hide bursts.
const COARSE: i64 = 300;
/// The step where no two samples show one.
const FINEST: i64 = 60;

/// Cores and bytes over the `length` seconds up to `time`.
pub(super) struct Sample {
    time: i64,
    /// `None` for a lone sample.
    length: Option<i64>,
    usage: [f64; 2],
}

impl Sample {
    fn start(&self) -> i64 {
        self.time - self.length.unwrap_or(1)
    }
}

/// The memory that a guest takes from its host. A VM's own figure leaves out its caches, which
/// the host cannot take back.
fn memory(guest: &Guest, point: &Point, memhost: bool) -> f64 {
    let is_running = point.cpu.is_some() || point.mem.is_some();
    let bytes = match guest.kind {
        Kind::Container => point.mem,
        Kind::Vm => {
            let measured = point.memhost.filter(|&bytes| memhost && bytes > 0.0);
            measured.or(guest.row.maxmem).or(point.maxmem).or(point.mem).filter(|_| is_running)
        }
    };
    bytes.unwrap_or(f64::NAN)
}

/// The known samples of one archive, whose rows are in order.
fn samples(guest: &Guest, points: &[Point], memhost: bool) -> Vec<Sample> {
    let gap = |index: usize| {
        Some(i64::from(points.get(index)?.time - points[index.checked_sub(1)?].time))
    };
    let sample = |(index, point): (usize, &Point)| Sample {
        time: point.time.into(),
        // The shorter gap, so that a hole in the history stays one.
        length: gap(index).into_iter().chain(gap(index + 1)).min(),
        usage: [point.cores(guest.row.maxcpu), memory(guest, point, memhost)],
    };
    let is_known = |sample: &Sample| sample.usage.iter().any(|value| !value.is_nan());
    points.iter().enumerate().map(sample).filter(is_known).collect()
}

/// One series from archives that come finest first. Each is cut at the first of the coarser
/// one's boundaries that lies inside it, so that no time is counted twice. Empty unless both
/// resources are known.
pub(super) fn stitch(guest: &Guest, archives: &[Vec<Point>], memhost: bool) -> Vec<Sample> {
    let mut fine: Vec<Sample> = Vec::new();
    for archive in archives {
        let mut coarse = samples(guest, archive, memhost);
        let boundary =
            |first: &Sample| coarse.iter().map(|row| row.time).find(|&t| t >= first.start());
        if let Some(cut) = fine.first().and_then(boundary) {
            coarse.retain(|sample| sample.time <= cut);
            fine.retain(|sample| sample.time > cut);
        }
        coarse.append(&mut fine);
        fine = coarse;
    }
    let has = |resource: usize| fine.iter().any(|sample| !sample.usage[resource].is_nan());
    if has(0) && has(1) { fine } else { Vec::new() }
}

/// What the list of resources says that a guest uses now.
pub(super) fn present(guest: &Guest, memhost: bool) -> Vec<Sample> {
    let time = (jiff::Timestamp::now().as_second() / FINEST * FINEST) as u32;
    let row = &guest.row;
    let now = Point { time, cpu: row.cpu, mem: row.mem, memhost: row.memhost, ..Point::default() };
    stitch(guest, &[vec![now]], memhost)
}

/// How samples become slots. Times are in seconds.
pub(super) struct Grid {
    /// `None` takes the commonest length of a sample.
    pub(super) step: Option<i64>,
    pub(super) peaks: bool,
    /// Up to where the folder has a history.
    pub(super) seam: Option<i64>,
}

impl Grid {
    /// `None` if there is no sample.
    pub(super) fn history(&self, guests: &[Guest], all: &[Vec<Sample>]) -> Result<Option<History>> {
        let Some(mut history) = self.empty_history(all)? else { return Ok(None) };
        for (guest, samples) in guests.iter().zip(all).filter(|(_, samples)| !samples.is_empty()) {
            let from = self.continuation(&history, samples);
            if from.is_some() {
                history.continued.insert(guest.name().to_string());
            }
            let overlaps = overlaps(&history, samples, from.unwrap_or(i64::MIN / SECOND));
            for resource in 0..History::USAGE.len() {
                let series = history.series(guest.name(), resource)?;
                let mut covered = vec![0.0; series.len()];
                for &(sample, slot, length) in &overlaps {
                    let value = sample.usage[resource];
                    absorb(&mut series[slot], &mut covered[slot], value, length, self.peaks);
                }
            }
        }
        Ok(Some(history))
    }

    fn empty_history(&self, all: &[Vec<Sample>]) -> Result<Option<History>> {
        let first = all.iter().flatten().map(Sample::start).min();
        let last = all.iter().flatten().map(|sample| sample.time).max();
        let Some((first, last)) = first.zip(last) else { return Ok(None) };
        let (step, end) = match self.step {
            // On multiples of the step, so that all imports share their slots.
            Some(step) => (step, last + (-last).rem_euclid(step)),
            None => (commonest_length(all), last),
        };
        let slots = (end - first + step - 1) / step;
        if slots as u64 > limits::SLOTS {
            return Err(invalid!(
                "the samples span {slots} slots, over the limit of {}; look for a stray time",
                limits::SLOTS
            ));
        }
        let start = (end - (slots - 1) * step) * SECOND;
        let mut history = History::new(start, step * SECOND, slots as usize, History::USAGE.into());
        (history.peaks, history.last_sample) = (self.peaks, Some(last * SECOND));
        Ok(Some(history))
    }

    /// The seam, if the samples cannot fill the slot that it lies in, and so must continue it.
    fn continuation(&self, history: &History, samples: &[Sample]) -> Option<i64> {
        let seam = self.seam?;
        let slot_start = history.start + (history.slot(seam * SECOND) - 1) * history.step;
        (samples.first()?.start() * SECOND > slot_start).then_some(seam)
    }
}

/// Each sample with each slot that it covers after `from`, and the time that they share.
fn overlaps<'a>(
    history: &History,
    samples: &'a [Sample],
    from: i64,
) -> Vec<(&'a Sample, usize, f64)> {
    let shared = |sample: &'a Sample| {
        let (start, end) = (sample.start().max(from) * SECOND, sample.time * SECOND);
        history.overlaps(start, end).map(move |(slot, length)| (sample, slot, length))
    };
    samples.iter().flat_map(shared).collect()
}

fn commonest_length(all: &[Vec<Sample>]) -> i64 {
    let mut counts = BTreeMap::<i64, usize>::new();
    for length in all.iter().flatten().filter_map(|sample| sample.length) {
        *counts.entry(length).or_default() += 1;
    }
    counts.into_iter().rev().max_by_key(|&(_, count)| count).map_or(FINEST, |(length, _)| length)
}

/// The most seconds that one sample stands for.
pub(super) fn longest(all: &[Vec<Sample>]) -> i64 {
    all.iter().flatten().filter_map(|sample| sample.length).max().unwrap_or(0)
}

/// Saved samples do not show whether they are averages or peaks, so `--peaks` cannot vouch for them.
pub(super) fn burst_warning(longest: i64, peaks: bool, is_saved: bool) -> Option<String> {
    let (opening, advice) = match (is_saved, peaks) {
        (false, true) => return None,
        (false, false) => {
            ("", "pass --peaks, import every hour with --step 5m, or import from Prometheus")
        }
        (true, false) => ("", "save them with pvesh get … --cf MAX, or import from Prometheus"),
        (true, true) => (
            "--peaks cannot change saved files: unless they were saved with pvesh get … --cf MAX, ",
            "if they were not, save them again",
        ),
    };
    (longest > COARSE).then(|| {
        format!(
            "{opening}samples are averages over up to {}, which hide bursts and understate the \
             risk; {advice}",
            duration_text(longest as f64)
        )
    })
}
