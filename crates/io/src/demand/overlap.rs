//! Refuses to average different series into one.
//!
//! A service's rows may differ in a column that is not part of its name. If the column's values
//! follow one another, as when a guest moves to another host, the rows are one series. If they run
//! side by side, as the containers of a pod do, they are several.

use std::hash::BuildHasher;

use foldhash::{HashMap, HashSet};

use super::clues::{flag, names};
use super::layout::Columns;
use super::track::Track;
use crate::cell::time::{DAY, SECOND};
use crate::error::quoted;
use crate::table::row::Row;
use crate::table::{Table, words};
use crate::{Error, Layout, Result, limits};

/// The most combinations of labels, and changes between them, that are kept for one track. Rows
/// past either are not compared, so that memory does not grow with a label that always changes.
const MOST_VARIANTS: usize = 64;
const MOST_CHANGES: usize = 512;

/// Adds one label's cell to the hash of a row's labels.
#[inline(always)]
pub(super) fn hashed(hash: u32, cell: &str) -> u32 {
    foldhash::fast::FixedState::default().hash_one((hash, cell.trim())) as u32
}

/// One combination of labels.
struct Variant {
    hash: u32,
    cells: Vec<String>,
    /// Where it is first met.
    line: u64,
}

/// The labels of a track's rows.
#[derive(Default)]
pub(super) struct Labels {
    variants: Vec<Variant>,
    /// A variant, and the number of consecutive rows that have it.
    runs: Vec<(u8, u32)>,
    is_full: bool,
}

impl Labels {
    /// Takes note of a row, unless its labels are new.
    #[inline(always)]
    pub(super) fn add_known(&mut self, hash: u32) -> Option<()> {
        match self.runs.last_mut() {
            _ if self.is_full => {}
            Some((variant, rows)) if self.variants[*variant as usize].hash == hash => *rows += 1,
            _ => {
                let variant = self.variants.iter().position(|variant| variant.hash == hash)?;
                self.runs.push((variant as u8, 1));
                self.is_full = self.runs.len() == MOST_CHANGES || variant + 1 == MOST_VARIANTS;
            }
        }
        Some(())
    }

    /// Takes note of any row.
    pub(super) fn add(&mut self, row: &Row, columns: &[usize]) {
        let cells = || columns.iter().map(|&column| row.get(column).text());
        let hash = cells().fold(0, |hash, cell| hashed(hash, &cell));
        if !columns.is_empty() && self.add_known(hash).is_none() {
            let cells = cells().map(String::from).collect();
            self.variants.push(Variant { hash, cells, line: row.line });
            self.add_known(hash);
        }
    }

    /// For each row that was kept, a number that stands for its cell in one of the labels.
    fn of_rows(&self, label: usize) -> Vec<usize> {
        let cell = |variant: &Variant| variant.cells[label].clone();
        let cells: Vec<_> = self.variants.iter().map(cell).collect();
        let first_alike = |own: &String| cells.iter().position(|cell| cell == own).unwrap_or(0);
        let numbers: Vec<_> = cells.iter().map(first_alike).collect();
        let rows = |&(variant, rows): &(u8, u32)| {
            std::iter::repeat_n(numbers[variant as usize], rows as usize)
        };
        self.runs.iter().flat_map(rows).collect()
    }

    /// The first line whose cell in this label differs from that of the first row.
    fn first_change(&self, label: usize) -> Option<u64> {
        let first = &self.variants.first()?.cells[label];
        self.variants.iter().find(|variant| variant.cells[label] != *first).map(|found| found.line)
    }

    fn combinations(&self, labels: &[usize]) -> usize {
        let cells = self.variants.iter().map(|variant| &variant.cells);
        cells
            .map(|cells| labels.iter().map(|&label| &cells[label]).collect::<Vec<_>>())
            .collect::<HashSet<_>>()
            .len()
    }
}

/// The check of one table's tracks.
pub(super) struct Check<'a, 'b> {
    pub(super) table: &'a Table<'b>,
    pub(super) columns: &'a Columns,
}

impl Check<'_, '_> {
    /// Fails if the track holds several series. `times` gives its times in microseconds, and is
    /// called only if need be.
    pub(super) fn require_one_series(
        &self,
        service: &str,
        track: &Track,
        labels: &Labels,
        times: impl Fn() -> Vec<i64>,
    ) -> Result<()> {
        if labels.variants.len() > 1 {
            let telling = self.telling_labels(labels, &times());
            if let Some(&first) = telling.first() {
                let columns: Vec<_> =
                    telling.iter().map(|&label| self.columns.labels[label]).collect();
                return Err(self.error(service, labels.first_change(first).unwrap_or(0), &columns));
            }
        }
        let width = self.columns.values.len();
        if !(2..=limits::RESOURCES).contains(&width) {
            return Ok(());
        }
        // In a wide table, `search-index` is a service.
        let is_part = |column| {
            self.columns.layout != Layout::Wide && names::is_part_number(self.table, column)
        };
        let are_even = track.times.are_even();
        for (position, &(column, _)) in self.columns.values.iter().enumerate() {
            let kind = if is_part(column) { Kind::Names } else { Kind::Samples };
            if kind == Kind::Samples && are_even {
                continue;
            }
            let cells = track.values.iter().skip(position).step_by(width);
            if numbered(cells)
                .is_some_and(|parts| Rows::new(&times(), &parts).run_side_by_side(kind))
            {
                return Err(self.error(service, self.table.header_row.line, &[column]));
            }
        }
        Ok(())
    }

    /// The labels that tell series apart, without those that only repeat what others tell.
    fn telling_labels(&self, labels: &Labels, times: &[i64]) -> Vec<usize> {
        let column = |label: usize| self.columns.labels[label];
        let is_number = |label: usize| labels.variants[0].cells[label].parse::<f64>().is_ok();
        let kind = |label: usize| match is_number(label)
            && !names::is_part_number(self.table, column(label))
        {
            true => Kind::Figures,
            false => Kind::Names,
        };
        let changing =
            (0..self.columns.labels.len()).filter(|&label| labels.first_change(label).is_some());
        let mut found: Vec<_> = changing
            .clone()
            .filter(|&label| Rows::new(times, &labels.of_rows(label)).run_side_by_side(kind(label)))
            .collect();
        if found.is_empty() && labels.is_full && repeats_often(times) {
            found.extend(changing.take(1));
        }
        let is_name = |label: usize| words::SERVICE.contains(&&*self.table.keys[column(label)]);
        found.sort_by_key(|&label| (!is_name(label), is_number(label)));
        let mut needed = Vec::new();
        for label in found {
            let before = labels.combinations(&needed);
            needed.push(label);
            if labels.combinations(&needed) == before {
                needed.pop();
            }
        }
        needed
    }

    fn error(&self, service: &str, line: u64, telling: &[usize]) -> Error {
        let name = |&column: &usize| &*self.table.columns[column];
        let named = self.columns.service.iter().chain(telling);
        let flags: Vec<_> = named.map(|column| flag("--service-column", name(column))).collect();
        let whose = match self.columns.layout {
            Layout::Wide => "the table".to_string(),
            _ => quoted(service),
        };
        let fault = format!(
            "{whose} has several rows for one time, which differ in this column; pass {} to keep \
             them apart, or {} to average them",
            flags.join(" "),
            flag("--ignore-column", name(&telling[0]))
        );
        self.table.error_at(line, telling[0], fault)
    }
}

/// If the samples are a few whole numbers that each recur, a number for each row's.
fn numbered<'a>(cells: impl Iterator<Item = &'a f32>) -> Option<Vec<usize>> {
    let (mut seen, mut parts) = (Vec::new(), Vec::new());
    for &cell in cells {
        if cell.fract() != 0.0 || seen.len() > MOST_VARIANTS {
            return None;
        }
        let known = seen.iter().position(|&other| other == cell);
        parts.push(known.unwrap_or(seen.len()));
        seen.extend(known.is_none().then_some(cell));
    }
    (seen.len() > 1 && seen.len() * 2 <= parts.len()).then_some(parts)
}

/// Whether over a fifth of the times repeat another.
fn repeats_often(times: &[i64]) -> bool {
    (times.len() - times.iter().collect::<HashSet<_>>().len()) * 5 > times.len()
}

/// What a column may hold if it does not tell series apart. Figures vary from row to row by
/// nature, so they need stronger evidence than names.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Names,
    /// Numbers that are not read.
    Figures,
    Samples,
}

/// Rows in the order of time, each with the part that one column puts it in.
struct Rows(Vec<(i64, usize)>);

impl Rows {
    fn new(times: &[i64], parts: &[usize]) -> Self {
        let mut rows: Vec<_> = times.iter().copied().zip(parts.iter().copied()).collect();
        rows.sort_unstable();
        rows.dedup();
        Self(rows)
    }

    /// Whether many rows share a slot with a row of another part.
    fn run_side_by_side(&self, kind: Kind) -> bool {
        /// Parts that take turns more slowly may be shifts or days of the week.
        const SLOWEST_TURNS: i64 = 3600 * SECOND;
        let step = self.own_step().filter(|&step| match self.are_even() {
            true => kind == Kind::Names && step < SLOWEST_TURNS,
            false => step < DAY,
        });
        let reach = step.map_or(0, |step| step / 4 * 3);
        let shares =
            |pair: &&[(i64, usize)]| pair[0].1 != pair[1].1 && pair[1].0 - pair[0].0 <= reach;
        let (shared, all) = (self.0.windows(2).filter(shares).count(), self.0.len());
        match kind {
            // A guest that moves may be seen on both hosts for a sample or two.
            Kind::Names | Kind::Figures => shared * 5 > all || shared >= 24 && shared * 50 > all,
            Kind::Samples => shared * 3 > all && self.own_step().is_some(),
        }
    }

    /// The step at which each part is sampled, if they keep to one.
    fn own_step(&self) -> Option<i64> {
        let mut latest = HashMap::default();
        let mut gaps: Vec<_> = self
            .0
            .iter()
            .filter_map(|&(time, part)| Some(time - latest.insert(part, time)?))
            .collect();
        gaps.sort_unstable();
        let usual = *gaps.get(gaps.len() / 2).filter(|_| gaps.len() >= 2)?;
        let near = gaps.iter().filter(|&&gap| (gap - usual).abs() <= usual / 4).count();
        (near * 3 >= gaps.len() * 2).then_some(usual)
    }

    /// Whether all rows together keep to one step, as a single series would.
    fn are_even(&self) -> bool {
        let mut gaps: Vec<_> =
            self.0.windows(2).map(|pair| (pair[1].0 - pair[0].0) as f64).collect();
        gaps.sort_by(f64::total_cmp);
        let quartile = |number: usize| gaps.get(gaps.len() * number / 4).copied().unwrap_or(0.0);
        let covered = quartile(2) * gaps.len() as f64;
        quartile(1) >= 0.8 * quartile(3) && covered >= 0.7 * gaps.iter().sum::<f64>()
    }
}
