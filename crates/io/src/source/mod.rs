//! Opens an argument as a table. The format is told by the content, never by the file's name.

mod aligned;
pub(crate) mod binary;
mod chunks;
mod cloudwatch;
mod delimited;
pub(crate) mod frame;
mod gzip;
mod json;
mod parquet;
pub(crate) mod prometheus;
pub(crate) mod proxmox;
pub(crate) mod series;
mod text;
pub(crate) mod xlsx;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use self::chunks::Input;
use crate::context::Context;
use crate::error::invalid;
use crate::table::{Source, Table};
use crate::{Error, Result};

/// Why an export of RVTools is no table.
pub(crate) const RVTOOLS: &str = "this is an RVTools export; give it to `stochpack import vmware FILE -o FOLDER`, and then pass --cluster FOLDER";

/// What a table is wanted for. It picks the sheet of a workbook.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Demand,
    Bins,
    Plan,
    Rules,
}

/// Whether the argument stands for a frame, a file or standard input.
pub(crate) fn exists(context: &Context, argument: &str) -> bool {
    argument == "-" || context.frames.contains_key(argument) || Path::new(argument).exists()
}

pub(crate) fn is_frame(table: &Table) -> bool {
    table.format == frame::FORMAT
}

/// Opens a frame's key, `-`, a path, or `book.xlsx#Sheet`.
pub(crate) fn open<'a>(
    context: &'a Context,
    argument: &str,
    purpose: Purpose,
) -> Result<Table<'a>> {
    if let Some(frame) = context.frames.get(argument) {
        return Table::new(context, &frame.name, frame::open(frame)?);
    }
    if argument == "-" {
        if context.stdin_taken.replace(true) {
            return Err(invalid!("standard input can be read only once; give '-' for one table"));
        }
        return read(context, "standard input", Box::new(io::stdin()), None, purpose);
    }
    let sheet = argument
        .rsplit_once('#')
        .filter(|(path, _)| !Path::new(argument).exists() && Path::new(path).is_file());
    let (path, sheet) = sheet.map_or((argument, None), |(path, sheet)| (path, Some(sheet)));
    open_path(context, Path::new(path), sheet, purpose)
}

pub(crate) fn open_path<'a>(
    context: &'a Context,
    path: &Path,
    sheet: Option<&str>,
    purpose: Purpose,
) -> Result<Table<'a>> {
    let name = path.display().to_string();
    if path.is_dir() {
        return Err(invalid!("{name}: this is a folder; name a file in it"));
    }
    let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
    read(context, &name, Box::new(file), sheet, purpose)
}

/// All of a file.
pub(crate) fn bytes(path: &Path) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    binary::whole(&name, File::open(path).map_err(|error| unreadable(&name, &error))?)
}

/// All of a file's text, unpacked and decoded, if it starts with this character.
pub(crate) fn text_if(context: &Context, path: &Path, first: char) -> Result<Option<String>> {
    let name = path.display().to_string();
    let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
    let (mut magic, mut input) = peek(&name, Box::new(file))?;
    if magic.starts_with(gzip::MAGIC) {
        (magic, input) = peek(&name, Box::new(gzip::Unpacked::new(input)))?;
    }
    // Marks of byte order, the zeros of UTF-16 and blanks may come before it.
    if magic
        .iter()
        .find(|byte| byte.is_ascii_graphic())
        .is_some_and(|&byte| char::from(byte) != first)
        || magic.starts_with(&[0xd0, 0xcf])
    {
        return Ok(None);
    }
    let text = text::Text::new(context, &name, input)?;
    text.buffer.trim_start().starts_with(first).then(|| text.whole()).transpose()
}

fn read<'a>(
    context: &'a Context,
    name: &str,
    input: Input,
    sheet: Option<&str>,
    purpose: Purpose,
) -> Result<Table<'a>> {
    let (mut magic, mut input) = peek(name, input)?;
    let packed = magic.starts_with(gzip::MAGIC);
    if packed {
        (magic, input) = peek(name, Box::new(gzip::Unpacked::new(input)))?;
    }
    if sheet.is_some() && magic.get(..4) != Some(xlsx::MAGIC) {
        return Err(invalid!(
            "{name}: only a workbook has sheets; leave out the # and what follows"
        ));
    }
    let mut source = match &magic[..] {
        start if start.starts_with(xlsx::MAGIC) => {
            xlsx::open(context, name, &binary::whole(name, input)?, sheet, purpose)?
        }
        // Binary data follows, where a header such as `PAR1,PAR2` goes on as text.
        start
            if start.starts_with(parquet::MAGIC)
                && start.get(4).is_some_and(|&byte| byte < b' ' && byte != b'\t') =>
        {
            parquet::open(name, binary::whole(name, input)?)?
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(invalid!(
                "{name}: this is an old or encrypted workbook; save it as xlsx or CSV"
            ));
        }
        [0x1f, 0x8b, ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', ..] => {
            return Err(invalid!("{name}: only one layer of gzip is unpacked; unpack this first"));
        }
        _ => open_text(context, name, input, purpose)?,
    };
    if packed {
        source.format += ", gzipped";
    }
    Table::new(context, name, source)
}

fn open_text<'a>(
    context: &'a Context,
    name: &str,
    input: Input,
    purpose: Purpose,
) -> Result<Source<'a>> {
    let text = text::Text::new(context, name, input)?;
    let start = text.buffer.trim_start();
    if json::starts(start) {
        return json::open(context, text, purpose);
    }
    if ["<!", "<?xml", "<html"].iter().any(|tag| start.starts_with(tag)) {
        return Err(invalid!("{name}: this is HTML or XML, not a table; export it as CSV"));
    }
    if start.bytes().take(1024).filter(|&byte| byte < b'\t').count() > 16 {
        return Err(invalid!("{name}: this is not text; give CSV, JSON, xlsx or Parquet"));
    }
    delimited::open(text, context.options.separator)
}

/// The first bytes, and the input with those bytes put back.
fn peek(name: &str, mut input: Input) -> Result<(Vec<u8>, Input)> {
    let mut magic = Vec::new();
    input.by_ref().take(8).read_to_end(&mut magic).map_err(|error| unreadable(name, &error))?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(input))))
}

pub(crate) fn unreadable(name: &str, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => invalid!("{name}: there is no such file; check the path"),
        _ => invalid!("{name}: cannot read it: {error}"),
    }
}
