//! Fetched samples on an even grid, and their CSV form.

use std::io::{self, Write};

use indexmap::IndexMap;

use crate::cell::time::instant_text;
use crate::error::invalid;
use crate::{CsvWriter, Result, limits};

/// Usage over time, as [`super::Prometheus::fetch`] gives it.
#[derive(Debug, Clone)]
pub struct History {
    pub(super) start: i64,
    pub(super) step: i64,
    pub(super) slots: usize,
    pub(super) resources: Vec<&'static str>,
    /// For each service, the first resource's series, then the second's. NaN is missing.
    pub(super) services: IndexMap<String, Vec<f64>>,
}

impl History {
    pub(super) fn new(start: i64, step: i64, slots: usize, resources: Vec<&'static str>) -> Self {
        Self { start, step, slots, resources, services: IndexMap::new() }
    }

    /// One series, which is made if it is new.
    pub(super) fn series(&mut self, service: &str, resource: usize) -> Result<&mut [f64]> {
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

    /// The number of services.
    pub fn service_count(&self) -> usize {
        self.services.len()
    }

    /// Writes CSV that [`crate::Reader`] reads: wide for one resource, and long for several.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.resources.len() == 1 {
            return self.write_wide(out, 0);
        }
        let mut csv = CsvWriter::new(out);
        csv.row(["time", "service"].iter().chain(&self.resources))?;
        for slot in 0..self.slots {
            let time = self.time(slot);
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

    /// Slots before the first sample and after the last are left out.
    pub(super) fn write_wide(&self, out: &mut dyn Write, resource: usize) -> io::Result<()> {
        let values =
            |slot: usize| self.services.values().map(move |all| all[resource * self.slots + slot]);
        let is_filled = |slot: &usize| values(*slot).any(|value| !value.is_nan());
        let (first, last) = ((0..self.slots).find(is_filled), (0..self.slots).rfind(is_filled));
        let mut csv = CsvWriter::new(out);
        csv.text("time").row(self.services.keys())?;
        for slot in first.unwrap_or(0)..last.map_or(0, |last| last + 1) {
            values(slot).fold(csv.text(&self.time(slot)), CsvWriter::number).end_row()?;
        }
        Ok(())
    }

    fn time(&self, slot: usize) -> String {
        instant_text(self.start + slot as i64 * self.step)
    }
}

pub(super) fn too_many_samples() -> crate::Error {
    invalid!(
        "the import is over the limit of {} samples; ask for fewer series, a shorter range or a longer step",
        limits::HELD_CELLS
    )
}
