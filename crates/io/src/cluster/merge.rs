//! Joins newly fetched history to what a folder has kept.

use std::path::Path;

use foldhash::HashMap;

use super::store::Store;
use super::{Platform, Recorded, files};
use crate::cell::time::{SECOND, Stamp};
use crate::error::invalid;
use crate::import::History;
use crate::source::{self, Purpose};
use crate::table::row::Row;
use crate::{Context, Result, limits};

/// One file of history, as it was read.
struct Kept {
    resource: String,
    services: Vec<String>,
    /// The end of each row's slot, in microseconds.
    times: Vec<i64>,
    /// Row by row.
    values: Vec<f64>,
}

/// All the history in a folder, of running and of dormant services.
pub(super) struct Archive {
    tables: Vec<Kept>,
    /// In microseconds.
    step: Option<i64>,
}

impl Archive {
    pub(super) fn read(store: &Store, recorded: Option<&Recorded>) -> Result<Self> {
        let mut tables = Vec::new();
        for resource in recorded.iter().flat_map(|recorded| &recorded.resources) {
            for name in [files::dormant(resource), files::history(resource)] {
                let path = store.path(&name);
                if path.exists() {
                    tables.push(Kept::read(&path, resource)?);
                }
            }
        }
        let gaps = tables.iter().flat_map(|table| table.times.windows(2));
        let shortest = gaps.map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0).min();
        let stated = recorded.and_then(|recorded| recorded.step_seconds);
        Ok(Self { tables, step: stated.map(|step| i64::from(step) * SECOND).or(shortest) })
    }

    /// A history with no samples on the last slot; `None` if nothing is kept.
    pub(super) fn empty_sequel(&self) -> Option<History> {
        let is_kept = |name: &&str| self.tables.iter().any(|table| table.resource == *name);
        let resources = History::USAGE.into_iter().filter(is_kept).collect();
        Some(History::new(self.span()?.1, self.step?, 1, resources))
    }

    /// The end of the first slot and of the last.
    fn span(&self) -> Option<(i64, i64)> {
        let times = || self.tables.iter().flat_map(|table| &table.times).copied();
        times().min().zip(times().max())
    }
}

impl Kept {
    /// Reads in full precision, which the demand reader does not keep.
    fn read(path: &Path, resource: &str) -> Result<Self> {
        let context = Context::default();
        let mut table = source::open_path(&context, path, None, Purpose::Demand)?;
        let services: Vec<_> = table.columns.iter().skip(1).cloned().collect();
        table.expect_numbers(1..=services.len());
        let (mut times, mut values, mut row) = (Vec::new(), Vec::new(), Row::default());
        while table.next(&mut row)? {
            let Some(Stamp::Instant(time) | Stamp::Local(time)) = row.get(0).stamp() else {
                let fault = "this is not a time like 2025-01-31T14:00:00Z; correct it, or remove \
                             the file to start its history again";
                return Err(table.error(&row, 0, fault));
            };
            times.push(time);
            for column in 1..=services.len() {
                values.push(table.amount(&row, column)?);
            }
        }
        Ok(Self { resource: resource.to_string(), services, times, values })
    }
}

/// How two histories are joined.
pub(super) struct Merge<'a> {
    pub(super) platform: &'a dyn Platform,
    /// The services that run now. Older names with the same key become these.
    pub(super) running: &'a [&'a str],
    /// How far back from its end the result reaches, in microseconds.
    pub(super) keep: i64,
    /// Up to where the new history's source had been read before, in microseconds.
    pub(super) seam: Option<i64>,
}

impl Merge<'_> {
    /// Both on the grid of the new one, whose samples win unless it defers.
    pub(super) fn join(&self, old: &Archive, new: &History) -> Result<History> {
        let names: HashMap<_, _> =
            self.running.iter().map(|&name| (self.platform.key(name), name)).collect();
        let present_name =
            |name: &str| names.get(self.platform.key(name)).map_or(name, |name| name).to_string();
        let mut joined = self.grid(old, new)?;
        for table in &old.tables {
            let Some(resource) = new.resources.iter().position(|name| *name == table.resource)
            else {
                continue;
            };
            let shares = overlaps(&joined, &table.times, old.step.unwrap_or(new.step));
            for (column, service) in table.services.iter().enumerate() {
                let value = |row: usize| table.values[row * table.services.len() + column];
                let series = joined.series(&present_name(service), resource)?;
                resample(series, &shares, value, new.peaks);
            }
        }
        for service in new.services.keys() {
            self.overlay(&mut joined, new, service, &present_name(service))?;
        }
        joined.services.retain(|_, values| values.iter().any(|value| !value.is_nan()));
        Ok(joined)
    }

    /// An empty history that spans what is kept of both.
    fn grid(&self, old: &Archive, new: &History) -> Result<History> {
        let last_new = new.time(new.slots - 1);
        let (first, last) = old.span().map_or((new.start, last_new), |(first, last)| {
            let first = first - (old.step.unwrap_or(new.step) - new.step).max(0);
            (first.min(new.start), last.max(last_new))
        });
        let (first, last) = (new.slot(first.max(last - self.keep + 1)), new.slot(last));
        let slots = (last - first + 1).max(1);
        if slots as u64 > limits::SLOTS {
            return Err(invalid!(
                "the history would have {slots} slots, over the limit of {}; lower --keep",
                limits::SLOTS
            ));
        }
        let start = new.start + first * new.step;
        let mut grid = History::new(start, new.step, slots as usize, new.resources.clone());
        grid.peaks = new.peaks;
        Ok(grid)
    }

    fn overlay(&self, joined: &mut History, new: &History, from: &str, to: &str) -> Result<()> {
        let offset = joined.slot(new.start);
        let blend = self.seam.filter(|_| new.continued.contains(from)).map(|seam| {
            let slot = new.slot(seam);
            let end = new.start + slot * new.step;
            let (before, after) = (seam - (end - new.step), (end.min(new.until()) - seam).max(0));
            (slot, before as f64 / (before + after) as f64)
        });
        // The slots before this one were whole when the folder last read the source.
        let first_open =
            self.seam.filter(|_| new.defers).map_or(i64::MIN, |seam| new.slot(seam + 1));
        for (resource, values) in new.services[from].chunks(new.slots).enumerate() {
            let series = joined.series(to, resource)?;
            for (slot, &value) in (0..).zip(values).filter(|(_, value)| !value.is_nan()) {
                let target = usize::try_from(slot + offset).ok();
                let Some(kept) = target.and_then(|target| series.get_mut(target)) else { continue };
                *kept = match blend.filter(|(at, _)| *at == slot && !kept.is_nan()) {
                    _ if slot < first_open && !kept.is_nan() => *kept,
                    Some(_) if new.peaks => kept.max(value),
                    Some((_, old_share)) => value + old_share * (*kept - value),
                    None => value,
                };
            }
        }
        Ok(())
    }
}

/// A row of an old table, a slot of the new grid, and the time that they share.
struct Overlap {
    row: usize,
    slot: usize,
    length: f64,
}

fn overlaps(grid: &History, times: &[i64], step: i64) -> Vec<Overlap> {
    let of_row = |(row, &end): (usize, &i64)| {
        grid.overlaps(end - step, end).map(move |(slot, length)| Overlap { row, slot, length })
    };
    times.iter().enumerate().flat_map(of_row).collect()
}

/// Gives each slot the mean, or the peak, of the rows that overlap it.
fn resample(series: &mut [f64], overlaps: &[Overlap], value: impl Fn(usize) -> f64, peaks: bool) {
    let mut covered = vec![0.0; series.len()];
    for overlap in overlaps {
        let (kept, value) = (&mut series[overlap.slot], value(overlap.row));
        crate::import::absorb(kept, &mut covered[overlap.slot], value, overlap.length, peaks);
    }
}
