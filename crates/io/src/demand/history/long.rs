//! Reads a table with a row for each time and service.

use std::borrow::Cow;

use foldhash::HashMap;

use super::HistoryReader;
use crate::demand::clues::asides::{self, Aside};
use crate::demand::clues::{Clue, flag, statistics};
use crate::demand::layout::resource_name;
use crate::demand::overlap::Labels;
use crate::demand::plain::{Keys, Piece, Roles};
use crate::demand::track::{Target, Track};
use crate::error::{counted, quoted};
use crate::table::lane::Lane;
use crate::table::row::Row;
use crate::table::total::{self, Aggregate};
use crate::table::words;
use crate::{Result, limits};

/// The tracks that were met so far.
#[derive(Default)]
struct Found {
    tracks: Vec<Track>,
    labels: Vec<Labels>,
    /// By the cells as typed, so that a name is tidied once.
    by_cells: Keys,
    /// By the tidy names, with the metric as it was first typed.
    by_target: HashMap<Target, (usize, String)>,
}

impl HistoryReader<'_, '_> {
    pub(super) fn read_long(&mut self) -> Result<Vec<Track>> {
        let columns = self.columns;
        // The unit is part of the key, so that a row with a new one takes the general path.
        let more = [columns.resource, columns.unit, columns.instance];
        let keys: Vec<_> =
            columns.service.iter().copied().chain(more.into_iter().flatten()).collect();
        let (roles, mut lane) = (Roles::new(self.table, columns, &keys), Lane::default());
        let (mut found, mut row, mut skipped) = (Found::default(), Row::default(), 0);
        while let Some(time) = self.next(&mut row)? {
            let Some(index) = self.track_of(&row, &keys, &mut found)? else {
                skipped += 1;
                continue;
            };
            let Found { tracks, labels, by_cells, .. } = &mut found;
            self.push(&mut tracks[index], &mut labels[index], &row, time)?;
            let known = |key: &str| by_cells.get(key).flatten();
            let find = |key: &str, piece: &mut Piece| match by_cells.find(key, piece) {
                Some(index) => Some(index as u32),
                None => Some(piece.defer(key)),
            };
            self.table.fast_lane(
                &mut lane,
                || Piece::new(self.clock),
                |cursor, piece| roles.read(cursor, piece, find),
                |parsed, piece, _| {
                    let index = piece.track(parsed, known)?;
                    roles.push(&mut tracks[index], || &mut labels[index], parsed, piece)
                },
            );
        }
        if skipped > 0 {
            let what = if columns.instance.is_some() { "single instances or " } else { "" };
            self.table
                .notes
                .push(format!("skipped {} of {what}other resources", counted(skipped, "row")));
        }
        for (track, labels) in found.tracks.iter().zip(&found.labels) {
            self.require_one_series(track, labels)?;
        }
        self.leave_out_other_metrics(&mut found.tracks);
        self.leave_out_totals(&mut found.tracks);
        Ok(found.tracks)
    }

    /// The position of the row's track; `None` if the row is to be skipped.
    fn track_of(&mut self, row: &Row, keys: &[usize], found: &mut Found) -> Result<Option<usize>> {
        let key = match keys {
            [column] => row.get(*column).text(),
            _ => Cow::Owned(keys.iter().map(|&c| row.get(c).text()).collect::<Vec<_>>().join("\0")),
        };
        if let Some(index) = found.by_cells.get(&key) {
            return Ok(index);
        }
        let index =
            self.targets(row)?.map(|targets| self.open_track(row, targets, found)).transpose()?;
        found.by_cells.insert(&key, index);
        Ok(index)
    }

    /// Where a row's samples belong; `None` if it is for another resource or a single instance.
    fn targets(&mut self, row: &Row) -> Result<Option<Vec<Target>>> {
        if self.is_for_one_instance(row) {
            return Ok(None);
        }
        let service = self.table.name(row, &self.columns.service)?;
        let Some(column) = self.columns.resource else {
            let resources = self.columns.values.iter().map(|value| &value.1);
            return Ok(Some(resources.map(|name| self.names.target(&service, name)).collect()));
        };
        let own = resource_name(&words::words(&self.table.name(row, &[column])?));
        let resource = match self.origin.resource {
            Some(wanted) if words::resource_of(wanted) != words::resource_of(&own) => {
                return Ok(None);
            }
            wanted => wanted.unwrap_or(&own),
        };
        let target = self.names.target(&service, resource);
        if self.names.resources.len() > limits::RESOURCES {
            let fault = format!(
                "over the limit of {} resources; if this column names services, pass {}",
                limits::RESOURCES,
                flag("--service-column", &self.table.columns[column])
            );
            return Err(self.table.error(row, column, fault));
        }
        Ok(Some(vec![target]))
    }

    /// Checks the first row with a key, and gives the position of its track.
    fn open_track(&self, row: &Row, targets: Vec<Target>, found: &mut Found) -> Result<usize> {
        let resource = &self.names.resources[targets[0].resource];
        if let Some(column) = self.columns.unit {
            self.table.context.units.borrow_mut().of_row(self.table, row, column, resource)?;
        }
        let metric = self.columns.resource.map(|column| row.get(column).text()).unwrap_or_default();
        let (index, first) = found.by_target.entry(targets[0]).or_insert_with(|| {
            found.tracks.push(Track { targets, ..Track::default() });
            found.labels.push(Labels::default());
            (found.tracks.len() - 1, metric.to_string())
        });
        let spelling = |name: &str| (words::parts(name).concat(), name.contains('%'));
        match self.columns.resource.filter(|_| spelling(first) != spelling(&metric)) {
            Some(column) => {
                let (first, metric) = (quoted(first), quoted(&metric));
                let fault = format!(
                    "both {first} and {metric} would be read as {resource}; remove the rows of one, or rename it"
                );
                Err(self.table.error(row, column, fault))
            }
            None => Ok(*index),
        }
    }

    /// Of the resources that rows name, leaves out idle time, and statistics beside an average.
    fn leave_out_other_metrics(&self, tracks: &mut Vec<Track>) {
        if self.columns.resource.is_none() || self.origin.resource.is_some() {
            return;
        }
        let mut numbers: Vec<_> = tracks.iter().map(|track| track.targets[0].resource).collect();
        numbers.sort_unstable();
        numbers.dedup();
        let mut kept: Vec<_> =
            numbers.into_iter().map(|n| (n, self.names.resources[n].clone())).collect();
        asides::leave_out_spare(self.table, &mut kept, |resource| resource.1.clone(), self.origin);
        statistics::keep_one(self.table, &mut kept, false, |_, _| true, self.origin);
        tracks.retain(|track| kept.iter().any(|resource| resource.0 == track.targets[0].resource));
    }

    /// Leaves out the services that are the sum or the average of the others.
    fn leave_out_totals(&self, tracks: &mut Vec<Track>) {
        let name = |track: &Track| &*self.names.services[track.targets[0].service];
        // Where Windows lists `_Total` among the processes, it lists idle time as one too.
        let is_windows = tracks.iter().any(|track| total::is_all_instances(name(track)));
        let is_idle = |track: &Track| is_windows && name(track).eq_ignore_ascii_case("idle");
        let is_named = |track: &Track| {
            is_idle(track)
                || total::is_all_instances(name(track))
                || total::aggregate(name(track)).is_some()
        };
        if !tracks.iter().any(is_named) {
            return;
        }
        let mut others = HashMap::<usize, Tally>::default();
        for track in tracks.iter().filter(|track| !is_named(track)) {
            others.entry(track.targets[0].resource).or_default().add(track);
        }
        let mut left_out = foldhash::HashSet::default();
        for track in tracks.iter().filter(|track| is_named(track)) {
            let others = others.get(&track.targets[0].resource);
            let is_left_out = match total::aggregate(name(track)) {
                Some(kind) => {
                    let fitting = others.and_then(|others| others.fitting(kind, track));
                    fitting.unwrap_or(kind).report(self.table, name(track), fitting.is_some());
                    fitting.is_some()
                }
                None if others.is_some() => {
                    let aside = if is_idle(track) { Aside::Spare } else { Aside::AllInstances };
                    Clue::LeftOut(quoted(name(track)), aside).tell(self.table, self.origin);
                    true
                }
                None => false,
            };
            left_out.extend(is_left_out.then_some(track.targets[0].service));
        }
        tracks.retain(|track| !left_out.contains(&track.targets[0].service));
    }
}

/// The samples of some tracks' first resource.
#[derive(Default)]
struct Tally {
    tracks: usize,
    samples: usize,
    sum: f64,
}

impl Tally {
    fn add(&mut self, track: &Track) {
        self.tracks += 1;
        for &value in track.values.iter().step_by(track.targets.len()).filter(|x| !x.is_nan()) {
            (self.samples, self.sum) = (self.samples + 1, self.sum + f64::from(value));
        }
    }

    /// What the track is to these, if that fits its name. A pivot table calls an average a total.
    fn fitting(&self, named: Aggregate, track: &Track) -> Option<Aggregate> {
        let mut own = Self::default();
        own.add(track);
        let is_sum = named == Aggregate::Sum && named.fits(own.sum, self.sum, self.tracks);
        let is_average =
            Aggregate::Average.fits(own.sum / own.samples as f64, self.sum, self.samples);
        match named {
            _ if self.tracks < 2 => None,
            _ if is_sum => Some(Aggregate::Sum),
            Aggregate::Other => None,
            _ => is_average.then_some(Aggregate::Average),
        }
    }
}
