//! Fetched samples on an even grid, and their CSV form.

use std::io::{self, Write};
use std::ops::Range;

use foldhash::HashSet;
use indexmap::IndexMap;

use crate::cell::time::instant_text;
use crate::error::invalid;
use crate::{CsvWriter, Result, limits};

/// Usage over time, as [`super::Prometheus::fetch`] gives it.
#[derive(Debug, Clone)]
pub struct History {
    /// The end of the first slot. A slot covers the step up to its time. Both are microseconds.
    pub(crate) start: i64,
    pub(crate) step: i64,
    pub(crate) slots: usize,
    pub(crate) resources: Vec<&'static str>,
    /// For each service, the first resource's series, then the second's. NaN is missing.
    pub(crate) services: IndexMap<String, Vec<f64>>,
    /// Whether a slot holds its highest sample and not the mean.
    pub(crate) peaks: bool,
    /// The time of the last sample, if that is before the end of the last slot.
    pub(crate) last_sample: Option<i64>,
    /// The services whose samples start where the last import stopped, which can be inside a slot.
    pub(crate) continued: HashSet<String>,
    /// Whether it only fills the gaps in what a folder has read from its source before.
    pub(crate) defers: bool,
    /// The services that belong to a node, each with that node.
    pub(crate) pins: Vec<(String, String)>,
}

impl History {
    /// The resources that platforms record.
    pub(crate) const USAGE: [&'static str; 2] = ["cpu", "mem"];

    pub(crate) fn new(start: i64, step: i64, slots: usize, resources: Vec<&'static str>) -> Self {
        let (services, continued, pins) = Default::default();
        Self {
            start,
            step,
            slots,
            resources,
            services,
            peaks: false,
            last_sample: None,
            continued,
            defers: false,
            pins,
        }
    }

    /// The same slots and resources, with no service.
    pub(crate) fn blank(&self) -> Self {
        let blank = Self::new(self.start, self.step, self.slots, self.resources.clone());
        Self { peaks: self.peaks, last_sample: self.last_sample, ..blank }
    }

    /// One series, which is made if it is new.
    pub(crate) fn series(&mut self, service: &str, resource: usize) -> Result<&mut [f64]> {
        let length = self.slots * self.resources.len();
        if !self.services.contains_key(service)
            && (self.services.len() + 1).saturating_mul(length) > limits::HELD_CELLS
        {
            return Err(too_many_samples());
        }
        let all =
            self.services.entry(service.to_string()).or_insert_with(|| vec![f64::NAN; length]);
        Ok(&mut all[resource * self.slots..][..self.slots])
    }

    /// Takes out those of these services that have a sample of every resource, in this order.
    pub(crate) fn take(&mut self, services: &[&str]) -> Self {
        let mut taken = self.blank();
        let is_whole = |all: &Vec<f64>| {
            all.chunks(taken.slots).all(|series| series.iter().any(|value| !value.is_nan()))
        };
        let whole = services.iter().filter(|&&name| self.services.get(name).is_some_and(is_whole));
        for name in whole.collect::<Vec<_>>() {
            taken.services.extend(self.services.swap_remove_entry(*name));
        }
        self.services.sort_unstable_keys();
        taken
    }

    /// The number of services.
    pub fn service_count(&self) -> usize {
        self.services.len()
    }

    /// The end of a slot.
    pub(crate) fn time(&self, slot: usize) -> i64 {
        self.start + slot as i64 * self.step
    }

    /// The slot that covers a time. It may lie outside the history.
    pub(crate) fn slot(&self, time: i64) -> i64 {
        (time - self.start + self.step - 1).div_euclid(self.step)
    }

    /// Each slot that covers some of the time after `start` and up to `end`, and how much of it.
    pub(crate) fn overlaps(&self, start: i64, end: i64) -> impl Iterator<Item = (usize, f64)> {
        let slots = self.slot(start + 1).max(0)..=self.slot(end).min(self.slots as i64 - 1);
        slots.filter(move |_| start < end).map(move |slot| {
            let slot_end = self.time(slot as usize);
            (slot as usize, (end.min(slot_end) - start.max(slot_end - self.step)) as f64)
        })
    }

    /// The time up to which the source was read.
    pub(crate) fn until(&self) -> i64 {
        self.last_sample.unwrap_or(self.time(self.slots - 1))
    }

    /// Writes CSV that [`crate::Reader`] reads: wide for one resource, and long for several.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.resources.len() == 1 {
            return self.write_wide(out, 0);
        }
        let mut csv = CsvWriter::new(out);
        csv.row(["time", "service"].iter().chain(&self.resources))?;
        for slot in 0..self.slots {
            let time = instant_text(self.time(slot));
            for (service, all) in &self.services {
                let values = all[slot..].iter().step_by(self.slots);
                if values.clone().any(|value| !value.is_nan()) {
                    values
                        .fold(csv.text(&time).text(service), |csv, &value| csv.number(value))
                        .end_row()?;
                }
            }
        }
        Ok(())
    }

    /// Each service that cannot leave its node, with that node: the pods of DaemonSets and the
    /// static pods, under [`super::Preset::KubernetesReplicas`].
    pub fn pins(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pins.iter().map(|(service, node)| (&**service, &**node))
    }

    /// From the first slot that has a sample to the last.
    pub(crate) fn filled_slots(&self) -> Range<usize> {
        let series = || self.services.values().flat_map(|all| all.chunks(self.slots));
        let is_filled = |&slot: &usize| series().any(|series| !series[slot].is_nan());
        let (first, last) = ((0..self.slots).find(is_filled), (0..self.slots).rfind(is_filled));
        first.unwrap_or(0)..last.map_or(0, |last| last + 1)
    }

    /// Writes one resource with a column for each service, over the [`Self::filled_slots`].
    pub(crate) fn write_wide(&self, out: &mut dyn Write, resource: usize) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.text("time").row(self.services.keys())?;
        for slot in self.filled_slots() {
            let values = self.services.values().map(|all| all[resource * self.slots + slot]);
            values.fold(csv.text(&instant_text(self.time(slot))), CsvWriter::number).end_row()?;
        }
        Ok(())
    }
}

/// Adds a sample that lasts for `length` to a slot, which holds the mean or the peak of the time
/// `covered` so far.
pub(crate) fn absorb(slot: &mut f64, covered: &mut f64, value: f64, length: f64, peaks: bool) {
    if value.is_nan() {
        return;
    }
    *covered += length;
    *slot = if peaks || slot.is_nan() {
        value.max(*slot)
    } else {
        *slot + (value - *slot) * length / *covered
    };
}

pub(super) fn too_many_samples() -> crate::Error {
    invalid!(
        "the import is over the limit of {} samples; ask for fewer series, a shorter range or a longer step",
        limits::HELD_CELLS
    )
}
