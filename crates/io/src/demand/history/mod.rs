//! Reads the rows of wide, long and per-service tables into tracks.

mod long;

use indexmap::IndexSet;

use super::clock::{Clock, Raw};
use super::clues::names::is_total_row;
use super::layout::{Columns, Origin, UNNAMED};
use super::overlap::{Check, Labels};
use super::plain::{Piece, Roles};
use super::track::{Target, Track};
use crate::table::lane::Lane;
use crate::table::row::{Cell, Row};
use crate::table::{Table, total};
use crate::{Error, Layout, Result};

pub(super) type NameSet = IndexSet<String, foldhash::fast::RandomState>;

/// Services and resources, numbered as they are first met.
#[derive(Debug, Default)]
pub(super) struct Names {
    pub(super) services: NameSet,
    pub(super) resources: NameSet,
}

impl Names {
    pub(super) fn resource(&mut self, name: &str) -> usize {
        let known = self.resources.iter().position(|known| known.eq_ignore_ascii_case(name));
        known.unwrap_or_else(|| self.resources.insert_full(name.to_string()).0)
    }

    fn target(&mut self, service: &str, resource: &str) -> Target {
        let known = self.services.get_index_of(service);
        let service = known.unwrap_or_else(|| self.services.insert_full(service.to_string()).0);
        Target { service, resource: self.resource(resource) }
    }
}

pub(super) struct HistoryReader<'a, 'b> {
    pub(super) table: &'a mut Table<'b>,
    pub(super) columns: &'a Columns,
    pub(super) origin: Origin<'a>,
    pub(super) clock: &'a mut Clock,
    pub(super) unsettled: &'a mut Option<Error>,
    pub(super) names: &'a mut Names,
}

impl<'a> HistoryReader<'a, '_> {
    /// `stem` names the service of a per-service file.
    pub(super) fn read(mut self, stem: &str) -> Result<Vec<Track>> {
        self.table.expect_numbers(self.columns.values.iter().map(|value| value.0));
        self.table.note_unused(self.columns.used());
        self.note_units()?;
        let mut tracks = match self.columns.layout {
            Layout::Long => self.read_long()?,
            _ => vec![self.read_columns(stem)?],
        };
        tracks.iter_mut().for_each(|track| self.turn_idle_into_busy(track));
        Ok(tracks)
    }

    /// The resource in the column of samples at this position.
    fn resource_at(&self, position: usize) -> &'a str {
        let (columns, named) = (self.columns, self.origin.resource.unwrap_or(UNNAMED));
        match columns.layout {
            Layout::Wide => columns.wide_resources.get(position).map_or(named, String::as_str),
            _ => &columns.values[position].1,
        }
    }

    fn note_units(&self) -> Result<()> {
        let mut units = self.table.context.units.borrow_mut();
        for (position, &(column, _)) in self.columns.values.iter().enumerate() {
            let unit = match self.columns.layout {
                _ if self.columns.resource.is_some() => None,
                Layout::Wide => self.table.service_unit(column),
                _ => self.table.unit(column),
            };
            units.of_column(self.table, column, self.resource_at(position), unit)?;
        }
        Ok(())
    }

    /// Reads a table in which each column is one series.
    fn read_columns(&mut self, stem: &str) -> Result<Track> {
        let (columns, mut track) = (self.columns, Track::default());
        for (position, (_, name)) in columns.values.iter().enumerate() {
            let service = if columns.layout == Layout::Wide { name } else { stem };
            track.targets.push(self.names.target(service, self.resource_at(position)));
        }
        let (mut row, mut lane, mut unit) = (Row::default(), Lane::default(), String::new());
        let roles = Roles::new(self.table, columns, columns.unit.as_slice());
        let mut labels = Labels::default();
        while let Some(time) = self.next(&mut row)? {
            if self.is_for_one_instance(&row) {
                continue;
            }
            if let Some(column) = columns.unit {
                let units = &self.table.context.units;
                units.borrow_mut().of_row(self.table, &row, column, self.resource_at(0))?;
                unit = row.get(column).text().into_owned();
            }
            self.push(&mut track, &mut labels, &row, time)?;
            if columns.instance.is_none() {
                self.table.fast_lane(
                    &mut lane,
                    || Piece::new(self.clock),
                    |cursor, piece| roles.read(cursor, piece, |own, _| (own == unit).then_some(0)),
                    |parsed, piece, _| roles.push(&mut track, || &mut labels, parsed, piece),
                );
            }
        }
        self.require_one_series(&track, &labels)?;
        Ok(track)
    }

    /// Reads the next row of samples, and gives its time.
    #[inline]
    fn next(&mut self, row: &mut Row) -> Result<Option<Raw>> {
        // A line of words is a footer if no samples follow it.
        let mut footer = None;
        while self.table.next(row)? {
            let error = match self.clock.read(self.table, row, self.columns.time, self.unsettled) {
                Ok(time) => return footer.map_or(Ok(Some(time)), |(_, error)| Err(error)),
                Err(error) => error,
            };
            let label =
                row.cells().find(|cell| !cell.is_empty()).map(Cell::text).unwrap_or_default();
            if total::aggregate(label.trim_end_matches(':')).is_some() {
                let place = self.table.place(row.line);
                self.table.context.warn(format!("{place}: the row of totals is left out"));
            } else if row.extent() == 1
                && !label.starts_with(char::is_numeric)
                && label.contains(' ')
            {
                footer.get_or_insert((row.line, error));
            } else {
                return Err(footer.map_or(error, |(_, first)| first));
            }
        }
        if let Some((line, _)) = footer {
            let place = self.table.place(line);
            self.table.context.warn(format!("{place}: the words below the table are left out"));
        }
        Ok(None)
    }

    /// Whether the row is for a single processor or disk, in a table that has rows for all.
    fn is_for_one_instance(&self, row: &Row) -> bool {
        self.columns.instance.is_some_and(|column| !is_total_row(&row.get(column).text()))
    }

    #[inline]
    fn push(&mut self, track: &mut Track, labels: &mut Labels, row: &Row, time: Raw) -> Result<()> {
        if row.len() < self.table.columns.len() {
            self.table.note_short(row);
        }
        labels.add(row, &self.columns.labels);
        track.times.push(time);
        for &(column, _) in &self.columns.values {
            track.values.push(self.table.amount(row, column)? as f32);
        }
        Ok(())
    }

    fn require_one_series(&self, track: &Track, labels: &Labels) -> Result<()> {
        let times = || {
            let mut times = track.times.to_vec();
            // Only an order of day and month that is never settled could fail, and none is given.
            let _ = self.clock.settle(&mut times, self.table.context.timezone.as_ref(), None);
            times
        };
        let service = &self.names.services[track.targets[0].service];
        Check { table: self.table, columns: self.columns }
            .require_one_series(service, track, labels, times)
    }

    fn turn_idle_into_busy(&self, track: &mut Track) {
        let Some((column, whole)) = self.columns.idle else { return };
        let values = &self.columns.values;
        let position = values.iter().position(|value| value.0 == column).unwrap_or(0);
        for idle in track.values.iter_mut().skip(position).step_by(values.len()) {
            *idle = (whole as f32 - *idle).clamp(0.0, f32::MAX);
        }
    }
}
