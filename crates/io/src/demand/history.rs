//! Reads the rows of wide, long and per-service tables into tracks.

use std::borrow::Cow;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::clock::{Clock, Raw};
use super::layout::{Columns, Origin, UNNAMED, resource_name};
use super::plain::{Keys, Piece, Roles};
use super::track::{Target, Track};
use crate::error::{counted, quoted};
use crate::table::lane::Lane;
use crate::table::row::{Cell, Row};
use crate::table::{Content, Table, total, words};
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

impl HistoryReader<'_, '_> {
    /// `stem` names the service of a per-service file.
    pub(super) fn read(mut self, stem: &str) -> Result<Vec<Track>> {
        let (columns, resource) = (self.columns, self.origin.resource.unwrap_or(UNNAMED));
        self.table.expect_numbers(columns.values.iter().map(|value| value.0));
        self.table.note_unused(columns.used());
        let resource_of = |position: usize| match columns.layout {
            Layout::Wide => columns.wide_resources.get(position).map_or(resource, String::as_str),
            _ => &columns.values[position].1,
        };
        let units = &self.table.context.units;
        for (position, &(column, _)) in columns.values.iter().enumerate() {
            let unit = match columns.layout {
                _ if columns.resource.is_some() => None,
                Layout::Wide => self.table.service_unit(column),
                _ => self.table.unit(column),
            };
            units.borrow_mut().of_column(self.table, column, resource_of(position), unit)?;
        }
        if columns.layout == Layout::Long {
            return self.read_long();
        }
        let target = |(position, (_, name)): (usize, &(usize, String))| {
            let service = if columns.layout == Layout::Wide { name } else { stem };
            self.names.target(service, resource_of(position))
        };
        let targets = columns.values.iter().enumerate().map(target).collect();
        let mut track = Track { targets, ..Track::default() };
        let (mut row, mut lane, mut unit) = (Row::default(), Lane::default(), String::new());
        let roles = Roles::new(self.table, columns, columns.unit.as_slice(), &[]);
        while let Some(time) = self.next(&mut row)? {
            if let Some(column) = columns.unit {
                units.borrow_mut().of_row(self.table, &row, column, resource_of(0))?;
                unit = row.get(column).text().into_owned();
            }
            self.push(&mut track, &row, time)?;
            self.table.fast_lane(
                &mut lane,
                || Piece::new(self.clock),
                |cursor, piece| roles.read(cursor, piece, |own, _, _| (own == unit).then_some(0)),
                |parsed, piece, _| {
                    roles.push(&mut track, parsed, piece);
                    Some(())
                },
            );
        }
        Ok(vec![track])
    }

    /// Reads the next row of samples, and gives its time.
    #[inline]
    fn next(&mut self, row: &mut Row) -> Result<Option<Raw>> {
        while self.table.next(row)? {
            let error = match self.clock.read(self.table, row, self.columns.time, self.unsettled) {
                Ok(time) => return Ok(Some(time)),
                Err(error) => error,
            };
            let label =
                row.cells().find(|cell| !cell.is_empty()).map(Cell::text).unwrap_or_default();
            if total::aggregate(&label).is_none() {
                return Err(error);
            }
            self.table
                .context
                .warn(format!("{}: the row of totals is left out", self.table.place(row.line)));
        }
        Ok(None)
    }

    #[inline]
    fn push(&mut self, track: &mut Track, row: &Row, time: Raw) -> Result<()> {
        if row.len() < self.table.columns.len() {
            self.table.note_short(row);
        }
        track.times.push(time);
        for &(column, _) in &self.columns.values {
            track.values.push(self.table.amount(row, column)? as f32);
        }
        Ok(())
    }

    fn read_long(mut self) -> Result<Vec<Track>> {
        let columns = self.columns;
        // The unit is part of the key, so that a row with a new one takes the general path.
        let keys =
            [&columns.service, columns.resource.as_slice(), columns.unit.as_slice()].concat();
        let used = columns.used();
        let is_label = |column: &usize| {
            !used.contains(column)
                && !keys.contains(column)
                && self.table.content(*column) == Content::Text
        };
        let labels: Vec<_> = self.table.usable.iter().copied().filter(is_label).take(16).collect();
        let mut tracks = Vec::<Track>::new();
        // By the cells as typed, so that a name is tidied once; then by the tidy name.
        let mut by_cells = Keys::default();
        let mut by_target = HashMap::default();
        // For each track: its first row's other labels, and the first cell that differs from them.
        let mut others = Vec::<(Vec<String>, Option<(u64, usize)>)>::new();
        let (roles, mut lane) = (Roles::new(self.table, columns, &keys, &labels), Lane::default());
        let (mut row, mut skipped) = (Row::default(), 0);
        while let Some(time) = self.next(&mut row)? {
            let key = match keys[..] {
                [column] => row.get(column).text(),
                _ => Cow::Owned(
                    keys.iter().map(|&c| row.get(c).text()).collect::<Vec<_>>().join("\0"),
                ),
            };
            let index = match by_cells.get(&key) {
                Some(index) => index,
                None => {
                    let targets = self.targets(&row)?;
                    if let Some(targets) = &targets {
                        self.check_series(&row, targets[0])?;
                    }
                    let index = targets.map(|targets| {
                        *by_target.entry(targets[0]).or_insert_with(|| {
                            tracks.push(Track { targets, ..Track::default() });
                            others.push((
                                labels.iter().map(|&c| row.get(c).text().into()).collect(),
                                None,
                            ));
                            tracks.len() - 1
                        })
                    });
                    by_cells.insert(&key, index);
                    index
                }
            };
            let Some(index) = index else {
                skipped += 1;
                continue;
            };
            self.push(&mut tracks[index], &row, time)?;
            if !labels.is_empty() && others[index].1.is_none() {
                let differs = labels
                    .iter()
                    .zip(&others[index].0)
                    .find(|(c, first)| row.get(**c).text() != **first);
                others[index].1 = differs.map(|(&column, _)| (row.line, column));
            }
            let known = |key: &str| by_cells.get(key).flatten();
            let find = |key: &str, own: &[&str], piece: &mut Piece| match by_cells.find(key, piece)
            {
                Some(index)
                    if own.is_empty() || others[index].1.is_some() || others[index].0 == own =>
                {
                    Some(index as u32)
                }
                None if own.is_empty() => Some(piece.defer(key)),
                _ => None,
            };
            self.table.fast_lane(
                &mut lane,
                || Piece::new(self.clock),
                |cursor, piece| roles.read(cursor, piece, find),
                |parsed, piece, _| {
                    roles.push(&mut tracks[piece.track(parsed, known)?], parsed, piece);
                    Some(())
                },
            );
        }
        if skipped > 0 {
            self.table
                .notes
                .push(format!("skipped {} of other resources", counted(skipped, "row")));
        }
        for (track, (_, differing)) in tracks.iter().zip(others) {
            differing
                .map_or(Ok(()), |(line, column)| self.require_one_series(track, line, column))?;
        }
        Ok(tracks)
    }

    /// Where a row's samples belong; `None` if the argument asks for another resource.
    fn targets(&mut self, row: &Row) -> Result<Option<Vec<Target>>> {
        let service = self.table.name(row, &self.columns.service)?;
        let Some(column) = self.columns.resource else {
            let targets = self
                .columns
                .values
                .iter()
                .map(|(_, resource)| self.names.target(&service, resource));
            return Ok(Some(targets.collect()));
        };
        let own = resource_name(&words::words(&self.table.name(row, &[column])?));
        let resource = match self.origin.resource {
            Some(wanted) if words::resource_of(wanted) != words::resource_of(&own) => {
                return Ok(None);
            }
            wanted => wanted.unwrap_or(&own),
        };
        let target = self.names.target(&service, resource);
        if self.names.resources.len() > 50 {
            let fault = "over the limit of 50 resources; if this column names services, pass --service-column";
            return Err(self.table.error(row, column, fault));
        }
        Ok(Some(vec![target]))
    }

    /// Checks the name and the unit in the first row of a series.
    fn check_series(&self, row: &Row, target: Target) -> Result<()> {
        let service = &self.names.services[target.service];
        if let Some(kind) = total::aggregate(service) {
            kind.report(self.table, service, false);
        }
        let Some(column) = self.columns.unit else { return Ok(()) };
        let resource = &self.names.resources[target.resource];
        self.table.context.units.borrow_mut().of_row(self.table, row, column, resource)
    }

    /// Fails if a service's rows are really several series, told apart by another column.
    fn require_one_series(&self, track: &Track, line: u64, column: usize) -> Result<()> {
        let mut times = track.times.to_vec();
        let rows = times.len();
        times.sort_unstable();
        times.dedup();
        if (rows - times.len()) * 5 <= rows {
            return Ok(());
        }
        let named = self.columns.service.iter().chain([&column]);
        let flags: Vec<_> = named
            .map(|&c| format!("--service-column {}", quoted(&self.table.columns[c])))
            .collect();
        let fault = format!(
            "{} has several rows for one time, which differ in this column; pass {} to keep them \
             apart, or --ignore-column to average them",
            quoted(&self.names.services[track.targets[0].service]),
            flags.join(" ")
        );
        Err(self.table.error_at(line, column, fault))
    }
}
