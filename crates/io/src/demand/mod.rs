//! Reads demand: each table is summarised or turned into tracks, and all tracks share one grid.

mod assemble;
mod clock;
mod clues;
mod folder;
mod grid;
mod history;
mod layout;
mod overlap;
mod plain;
mod reshape;
mod rhythm;
mod row_times;
mod summary;
mod track;

use std::path::Path;

use stochpack_core::Demand;

use self::clock::Clock;
pub(crate) use self::folder::stem;
use self::grid::Recording;
use self::history::{HistoryReader, Names};
use self::layout::Origin;
pub(crate) use self::layout::UNNAMED;
use self::rhythm::Spacing;
pub(crate) use self::row_times::RowTimes;
use self::summary::Summary;
use self::track::{Times, Track};
use crate::error::{counted, invalid, listed};
use crate::source::{self, Purpose};
use crate::table::Table;
use crate::{Context, Error, Layout, Result, SourceInfo, Understanding};

#[derive(Debug, Default)]
struct Gathered {
    names: Names,
    recordings: Vec<Recording>,
    /// Each with its resource's number.
    summaries: Vec<(usize, Summary)>,
    /// The tables that held a history.
    files: Vec<String>,
    understanding: Understanding,
}

pub(crate) fn read(context: &Context, arguments: &[&str]) -> Result<(Demand, Understanding)> {
    let arguments: Vec<_> = arguments.iter().map(|argument| split(context, argument)).collect();
    let mut gathered = Gathered::default();
    context.units.take();
    for &(resource, argument) in &arguments {
        let in_folder = !context.frames.contains_key(argument) && Path::new(argument).is_dir();
        let one_of_many = arguments.iter().filter(|other| other.0 == resource).count() > 1;
        gathered.add(context, Origin { argument, resource, in_folder, one_of_many })?;
    }
    assemble::assemble(context, gathered)
}

/// Splits `cpu=FILE`, unless the whole is a file's name.
fn split<'a>(context: &Context, argument: &'a str) -> (Option<&'a str>, &'a str) {
    match argument.split_once('=') {
        Some((resource, rest))
            if !resource.is_empty()
                && !resource.contains(['/', '\\'])
                && !source::exists(context, argument) =>
        {
            (Some(resource), rest)
        }
        _ => (None, argument),
    }
}

/// What is gathered from the tables of one argument.
struct Argument<'a> {
    origin: Origin<'a>,
    clock: Clock,
    /// What to report if the order of day and month is never settled.
    unsettled: Option<Error>,
    tracks: Vec<Track>,
    info: Option<SourceInfo>,
}

impl Gathered {
    fn add(&mut self, context: &Context, origin: Origin) -> Result<()> {
        let mut argument = Argument {
            origin,
            clock: Clock::new(&context.options),
            unsettled: None,
            tracks: Vec::new(),
            info: None,
        };
        if origin.in_folder {
            for path in folder::tables(context, origin.argument)? {
                self.add_table(
                    source::open_path(context, &path, None, Purpose::Demand)?,
                    &mut argument,
                )?;
            }
        } else {
            self.add_table(
                source::open(context, origin.argument, Purpose::Demand)?,
                &mut argument,
            )?;
        }
        let Argument { clock, unsettled, tracks, info, .. } = argument;
        let mut info = info.ok_or_else(|| {
            invalid!(
                "{}: the folder has no table in it; its files must end in {}",
                origin.argument,
                listed(folder::EXTENSIONS)
            )
        })?;
        if origin.in_folder {
            info.name = origin.argument.to_string();
        }
        if clock.is_spreadsheet() {
            info.notes.push(
                "numbers are read as spreadsheet dates; --time-unit slots says otherwise".into(),
            );
        }
        if clock.has_local && context.timezone.is_none() {
            info.notes
                .push("times have no zone and are read as UTC; --timezone says otherwise".into());
        }
        if !tracks.is_empty() {
            self.recordings.push(record(context, &info.name, &clock, unsettled.as_ref(), tracks)?);
        }
        self.understanding.sources.push(info);
        Ok(())
    }

    fn add_table(&mut self, table: Table, argument: &mut Argument) -> Result<()> {
        let origin = argument.origin;
        if ["vm", "powerstate", "cpus"].iter().all(|key| table.keys.iter().any(|own| own == key))
            && table.find(&["time", "timestamp", "date"]).is_none()
        {
            return Err(invalid!("{}: {}", table.name, source::RVTOOLS));
        }
        let mut table = reshape::with_header(table, origin)?;
        let layout = if let Some(columns) = summary::detect(&table, origin)? {
            table.require_rows("services")?;
            for summary in summary::read(&mut table, &columns, origin)? {
                self.summaries.push((self.names.resource(&summary.resource), summary));
            }
            Layout::Summary
        } else {
            table = reshape::with_times(table, origin)?;
            self.add_history(&mut table, argument)?
        };
        let above = Some(table.above.len()).filter(|&rows| rows > 0);
        let above = above.map(|rows| format!("skipped {} above the header", counted(rows, "row")));
        let notes = above.into_iter().chain(table.clues.take()).chain(table.notes);
        let (name, format) = (table.name, table.format);
        let info = argument.info.get_or_insert(SourceInfo {
            name,
            format,
            layout,
            files: 0,
            rows: 0,
            notes: Vec::new(),
        });
        info.files += 1;
        info.rows += table.rows_read;
        for note in notes {
            if !info.notes.contains(&note) {
                info.notes.push(note);
            }
        }
        Ok(())
    }

    fn add_history(&mut self, table: &mut Table, argument: &mut Argument) -> Result<Layout> {
        let Argument { origin, clock, unsettled, .. } = argument;
        if !origin.in_folder {
            table.require_rows("samples")?;
        }
        let (columns, stem) = (&layout::detect(table, *origin)?, stem(&table.name));
        let names = &mut self.names;
        let tracks = HistoryReader { table, columns, origin: *origin, clock, unsettled, names }
            .read(&stem)?;
        if let (true, Some(resource)) = (tracks.is_empty(), origin.resource) {
            return Err(invalid!(
                "{}: no row is for {resource}; check the resource's name",
                table.name
            ));
        }
        let file = self.files.len();
        argument.tracks.extend(tracks.into_iter().map(|track| Track { file, ..track }));
        self.files.push(table.name.clone());
        Ok(columns.layout)
    }
}

/// Settles the times of one argument's tracks, and finds their rhythm.
fn record(
    context: &Context,
    name: &str,
    clock: &Clock,
    unsettled: Option<&Error>,
    mut tracks: Vec<Track>,
) -> Result<Recording> {
    let mut spacing = Spacing::new(tracks.len());
    let (mut first, mut last) = (i64::MAX, i64::MIN);
    // Most services of a long table have the same times, which are then settled once.
    let (mut raw, mut settled, mut times) = (Times::default(), Times::default(), Vec::new());
    for track in &mut tracks {
        if track.times == raw {
            track.times.clone_from(&settled);
            spacing.add(&times);
            continue;
        }
        times = track.times.to_vec();
        clock.settle(&mut times, context.timezone.as_ref(), unsettled)?;
        settled = times.iter().copied().collect();
        raw = std::mem::replace(&mut track.times, settled.clone());
        times.sort_unstable();
        times.dedup();
        first = times.first().map_or(first, |&time| time.min(first));
        last = times.last().map_or(last, |&time| time.max(last));
        spacing.add(&times);
    }
    if first > last {
        return Err(invalid!("{name}: there are no samples below the header; add some"));
    }
    let (real, zoneless) = (clock.is_real(), clock.has_local && context.timezone.is_none());
    Ok(Recording {
        name: name.to_string(),
        tracks,
        real,
        zoneless,
        rhythm: spacing.rhythm(real),
        first,
        last,
    })
}
