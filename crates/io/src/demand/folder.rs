//! Finds the tables in a folder, and the service that a file is named after.

use std::io::Read;
use std::path::{Path, PathBuf};

use crate::cell::name::tidy;
use crate::error::{invalid, listed};
use crate::table::row::Cell;
use crate::{Context, Result, source};

/// The endings of tables.
pub(super) const EXTENSIONS: &[&str] =
    &["csv", "tsv", "tab", "txt", "json", "jsonl", "ndjson", "xlsx", "parquet", "gz"];
/// Endings that tables have too, but so do files that are none.
const VAGUE_EXTENSIONS: &[&str] = &["log", "dat", "out"];

/// A file's name without its folder and its known endings.
pub(crate) fn stem(path: &str) -> String {
    let whole = Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or(path);
    let mut name = without(whole, VAGUE_EXTENSIONS).unwrap_or(whole);
    while let Some(shorter) = without(name, EXTENSIONS) {
        name = shorter;
    }
    tidy(name).into_owned()
}

fn without<'a>(name: &'a str, endings: &[&str]) -> Option<&'a str> {
    let (stem, ending) = name.rsplit_once('.').filter(|(stem, _)| !stem.is_empty())?;
    endings.iter().any(|known| known.eq_ignore_ascii_case(ending)).then_some(stem)
}

/// The tables in a folder, with `vm2` before `vm10`. They are the files named as tables. Where
/// most files are not, those that start with rows of figures are read in their place.
pub(super) fn tables(context: &Context, folder: &str) -> Result<Vec<PathBuf>> {
    let unreadable = |error| source::unreadable(folder, &error);
    let mut entries = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with(['.', '~']) && !name.to_ascii_lowercase().starts_with("readme") {
            entries.push((name, entry.path()));
        }
    }
    if entries.iter().any(|(name, _)| name.to_lowercase().contains("tabvinfo")) {
        return Err(invalid!("{folder}: {}", source::RVTOOLS));
    }
    let is_named =
        |(name, path): &(String, PathBuf)| without(name, EXTENSIONS).is_some() && !path.is_dir();
    let (mut tables, mut passed): (Vec<_>, Vec<_>) = entries.into_iter().partition(is_named);
    let has_figures = |(_, path): &(String, PathBuf)| starts_with_figures(path);
    if passed.len() > tables.len()
        && !tables.iter().any(has_figures)
        && passed.iter().any(has_figures)
    {
        (tables, passed) = passed.into_iter().chain(tables).partition(has_figures);
    }
    if !passed.is_empty() && !tables.is_empty() {
        passed.sort_unstable();
        let names = listed(passed.iter().map(|entry| &entry.0));
        context.warn(format!("{folder}: not named as tables, so not read: {names}"));
    }
    tables.sort_by_cached_key(|(name, path)| {
        let stem = stem(name);
        let prefix = stem.trim_end_matches(|c: char| c.is_ascii_digit()).to_string();
        (prefix, stem.len(), stem, path.clone())
    });
    Ok(tables.into_iter().map(|(_, path)| path).collect())
}

/// Whether most of a file's first lines end in a figure, or the file is not plain text at all
/// and named as a table.
fn starts_with_figures(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = |file: std::fs::File| file.take(4096).read_to_end(&mut start);
    if !path.is_file() || std::fs::File::open(path).and_then(read).is_err() {
        return false;
    }
    let name = path.to_string_lossy();
    if without(&name, EXTENSIONS).is_some() && without(&name, &["txt"]).is_none() {
        return true;
    }
    let text = String::from_utf8_lossy(&start).replace(['\0', '\u{feff}'], "");
    let lines: Vec<_> =
        text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).collect();
    let ends_in_figure = |line: &&&str| {
        let last = Cell::Text(line.rsplit([',', ';', '\t', ' ']).next().unwrap_or_default());
        last.is_number() || last.is_missing()
    };
    !lines.is_empty() && lines.iter().filter(ends_in_figure).count() * 2 >= lines.len()
}
