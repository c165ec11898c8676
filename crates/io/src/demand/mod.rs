//! Reads demand: each table is summarised or turned into tracks, and all tracks share one grid.

mod assemble;
mod clock;
mod grid;
mod history;
mod layout;
mod plain;
mod rhythm;
mod summary;
mod time_columns;
mod track;
mod values;

use std::path::{Path, PathBuf};

use stochpack_core::Demand;

use self::clock::Clock;
use self::grid::Recording;
use self::history::{HistoryReader, Names};
use self::layout::Origin;
pub(crate) use self::layout::UNNAMED;
use self::rhythm::Spacing;
use self::summary::Summary;
use self::track::{Times, Track};
use crate::cell::name::tidy;
use crate::error::{invalid, listed};
use crate::source::{self, Purpose};
use crate::table::Table;
use crate::{Context, Error, Layout, Result, SourceInfo, Understanding};

/// The files in a folder that are read. Others, such as a README, are passed over.
const EXTENSIONS: [&str; 10] =
    ["csv", "tsv", "tab", "txt", "json", "jsonl", "ndjson", "xlsx", "parquet", "gz"];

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
            for path in folder_files(context, origin.argument)? {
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
                listed(EXTENSIONS)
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

    fn add_table(&mut self, mut table: Table, argument: &mut Argument) -> Result<()> {
        let origin = argument.origin;
        let layout = if let Some(columns) = summary::detect(&table, origin)? {
            table.require_rows("services")?;
            for summary in summary::read(&mut table, &columns, origin)? {
                self.summaries.push((self.names.resource(&summary.resource), summary));
            }
            Layout::Summary
        } else {
            if !origin.in_folder {
                table.require_rows("samples")?;
            }
            let (columns, stem) = (layout::detect(&table, origin)?, stem(&table.name));
            let (clock, unsettled, names) =
                (&mut argument.clock, &mut argument.unsettled, &mut self.names);
            let tracks = HistoryReader {
                table: &mut table,
                columns: &columns,
                origin,
                clock,
                unsettled,
                names,
            }
            .read(&stem)?;
            if let (true, Some(resource)) = (tracks.is_empty(), origin.resource) {
                return Err(invalid!(
                    "{}: no row is for {resource}; check the resource's name",
                    table.name
                ));
            }
            argument
                .tracks
                .extend(tracks.into_iter().map(|track| Track { file: self.files.len(), ..track }));
            self.files.push(table.name.clone());
            columns.layout
        };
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
        table.notes.retain(|note| !info.notes.contains(note));
        info.notes.extend(table.notes);
        Ok(())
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

/// A file's name without its folder and its known endings.
fn stem(path: &str) -> String {
    let mut name = Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or(path);
    while let Some(shorter) = without_extension(name) {
        name = shorter;
    }
    tidy(name).into_owned()
}

fn without_extension(name: &str) -> Option<&str> {
    let (stem, ending) = name.rsplit_once('.').filter(|(stem, _)| !stem.is_empty())?;
    EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(ending)).then_some(stem)
}

/// The tables in a folder, with `vm2` before `vm10`.
fn folder_files(context: &Context, folder: &str) -> Result<Vec<PathBuf>> {
    let unreadable = |error| source::unreadable(folder, &error);
    let (mut files, mut passed) = (Vec::new(), Vec::new());
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_readme = name.to_ascii_lowercase().starts_with("readme");
        if name.starts_with(['.', '~']) || is_readme {
            continue;
        }
        if without_extension(&name).is_some() && !entry.path().is_dir() {
            let stem = stem(&name);
            let prefix = stem.trim_end_matches(|c: char| c.is_ascii_digit()).to_string();
            files.push((prefix, stem.len(), stem, entry.path()));
        } else {
            passed.push(name);
        }
    }
    if !passed.is_empty() && !files.is_empty() {
        passed.sort_unstable();
        context.warn(format!("{folder}: not named as tables, so not read: {}", listed(&passed)));
    }
    files.sort_unstable();
    Ok(files.into_iter().map(|(.., path)| path).collect())
}
