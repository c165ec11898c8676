//! Puts the guests' samples, which can be of mixed coarseness, on one grid.

use std::collections::BTreeMap;

use super::cluster::{Guest, mention};
use crate::cell::duration::duration_text;
use crate::cell::time::SECOND;
use crate::error::{invalid, quoted};
use crate::import::{Event, History};
use crate::source::proxmox::Point;
use crate::{Result, limits};

/// Averages over more seconds than this hide bursts.
const COARSE: i64 = 300;

/// Cores and bytes over the `length` seconds up to `time`.
struct Sample {
    time: i64,
    length: Option<i64>,
    usage: [f64; 2],
}

fn samples(guest: &Guest, mut points: Vec<Point>) -> Vec<Sample> {
    points.sort_by_key(|point| point.time);
    points.dedup_by_key(|point| point.time);
    let gap = |index: usize| {
        Some(i64::from(points.get(index)?.time - points[index.checked_sub(1)?].time))
    };
    let sample = |(index, point): (usize, &Point)| Sample {
        time: point.time.into(),
        // The shorter gap, so that a hole in the history stays one.
        length: gap(index).into_iter().chain(gap(index + 1)).min(),
        usage: point.usage(guest.row.maxcpu),
    };
    let all: Vec<_> = points
        .iter()
        .enumerate()
        .map(sample)
        .filter(|s| s.usage.iter().any(|x| !x.is_nan()))
        .collect();
    let has = |resource: usize| all.iter().any(|sample| !sample.usage[resource].is_nan());
    if has(0) && has(1) { all } else { Vec::new() }
}

pub(super) fn history(
    guests: &[Guest],
    points: Vec<Vec<Point>>,
    peaks: bool,
    is_saved: bool,
    events: &mut dyn FnMut(Event),
) -> Result<History> {
    let mut all: Vec<_> =
        guests.iter().zip(points).map(|(guest, points)| samples(guest, points)).collect();
    if all.iter().all(Vec::is_empty) {
        all = guests.iter().map(present).collect();
        events(Event::Warning(
            "no guest has a history, so only the present usage is written; it shows no bursts"
                .into(),
        ));
    }
    let bare: Vec<_> = guests
        .iter()
        .zip(&all)
        .filter(|(_, samples)| samples.is_empty())
        .map(|(guest, _)| guest)
        .collect();
    if let Some(guest) = bare.iter().find(|guest| guest.row.maxcpu.zip(guest.row.maxmem).is_none())
    {
        return Err(invalid!(
            "{} shows neither a history nor a size; give the token the PVEAuditor role on /",
            quoted(&guest.name)
        ));
    }
    mention(
        events,
        "no history, so taken at their full size",
        &bare.iter().map(|guest| &guest.name).collect::<Vec<_>>(),
    );
    let mut lengths = BTreeMap::<i64, usize>::new();
    all.iter()
        .flatten()
        .filter_map(|sample| sample.length)
        .for_each(|length| *lengths.entry(length).or_default() += 1);
    let step =
        lengths.iter().rev().max_by_key(|(_, count)| **count).map_or(60, |(length, _)| *length);
    let longest = lengths.last_key_value().map_or(0, |(length, _)| *length);
    if let Some(warning) = burst_warning(longest, peaks, is_saved) {
        events(Event::Warning(warning));
    }
    let end = all.iter().flatten().map(|sample| sample.time).max();
    let end = end.ok_or_else(|| {
        invalid!("no guest shows any usage; give the token the PVEAuditor role on /")
    })?;
    // Counted back from the end. A coarse sample stands for each slot that it covers.
    let covered = |sample: &Sample| {
        let last = (end - sample.time) / step;
        last..last + (sample.length.unwrap_or(step) / step).max(1)
    };
    let slots = all.iter().flatten().map(|sample| covered(sample).end).max().unwrap_or(1);
    if slots as u64 > limits::SLOTS {
        return Err(invalid!(
            "the samples span {slots} slots, over the limit of {}; look for a stray time",
            limits::SLOTS
        ));
    }
    let mut history = History::new(
        (end - (slots - 1) * step) * SECOND,
        step * SECOND,
        slots as usize,
        vec!["cpu", "mem"],
    );
    for (guest, samples) in guests.iter().zip(&all).filter(|(_, samples)| !samples.is_empty()) {
        for resource in 0..2 {
            let (series, mut counts) =
                (history.series(&guest.name, resource)?, vec![0.0; slots as usize]);
            for sample in samples.iter().filter(|sample| !sample.usage[resource].is_nan()) {
                for slot in covered(sample).map(|back| (slots - 1 - back) as usize) {
                    let (kept, value) = (series[slot], sample.usage[resource]);
                    counts[slot] += 1.0;
                    series[slot] = if peaks || kept.is_nan() {
                        value.max(kept)
                    } else {
                        kept + (value - kept) / counts[slot]
                    };
                }
            }
        }
    }
    Ok(history)
}

/// Saved samples do not show whether they are averages or peaks, so `--peaks` cannot vouch for them.
fn burst_warning(longest: i64, peaks: bool, is_saved: bool) -> Option<String> {
    let (opening, advice) = match (is_saved, peaks) {
        (false, true) => return None,
        (false, false) => ("", "pass --peaks or a shorter --timeframe, or import from Prometheus"),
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

/// What the list of resources says that a guest uses now.
fn present(guest: &Guest) -> Vec<Sample> {
    let time = jiff::Timestamp::now().as_second() / 60 * 60;
    let now = Point { time: time as u32, cpu: guest.row.cpu, maxcpu: None, mem: guest.row.mem };
    samples(guest, vec![now])
}
