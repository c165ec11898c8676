//! Excel workbooks.

use std::io::{self, Cursor, Read};

use calamine::{
    DataRef, Dimensions, ExcelDateTime, Reader, SheetType, SheetVisible, Style, Xlsx,
    XlsxCellFormulaMetadataRecord,
};

use super::Purpose;
use super::binary::{Fault, decode};
use super::series::Made;
use crate::cell::time::{SECOND, midnight};
use crate::context::Context;
use crate::error::{invalid, listed, quoted};
use crate::table::row::{Cell, Row};
use crate::table::{Header, Source, words};
use crate::{Result, limits};

pub(crate) const MAGIC: &[u8] = b"PK\x03\x04";

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn open(
    context: &Context,
    name: &str,
    bytes: &[u8],
    sheet: Option<&str>,
    purpose: Purpose,
) -> Result<Source<'static>> {
    decode(name, "an xlsx workbook", || {
        check_size(bytes)?;
        let mut book = Xlsx::new(Cursor::new(bytes))?;
        let sheet = match sheet {
            Some(wanted) => named_sheet(&book, wanted)?,
            None if book.sheet_names().iter().any(|own| matches!(&**own, "vInfo" | "tabvInfo")) => {
                return Err(invalid!("{}", super::RVTOOLS).into());
            }
            None => best_sheet(&mut book, purpose, &mut |warning| {
                context.warn(format!("{name}: {warning}"))
            })?,
        };
        let mut cells = cells(&mut book, &sheet, usize::MAX)?;
        if let Some((line, column)) = cells.unsaved {
            context.warn(format!(
                "{name}, row {line}, column {}: formulas with no saved value, from here on, are \
                 read as empty; open the workbook in a spreadsheet program and save it again",
                column + 1
            ));
        }
        // Finding the merged cells takes a second pass, which a history of numbers is spared.
        if purpose != Purpose::Demand || cells.has_gap_below_a_label() {
            for region in book.merge_cells_by_sheet_name(&sheet)? {
                cells.fill_down(region)?;
            }
        }
        let rows = cells.rows.into_iter().map(Ok);
        Ok(Source::new(
            Made(rows),
            &format!("xlsx, sheet {}", quoted(&sheet)),
            "row",
            Header::Sought,
        ))
    })
}

/// A workbook from which several sheets are read.
pub(crate) struct Book<'a>(Workbook<'a>);

impl<'a> Book<'a> {
    pub(crate) fn open(name: &str, bytes: &'a [u8]) -> Result<Self> {
        decode(name, "an xlsx workbook", || {
            check_size(bytes)?;
            Ok(Self(Xlsx::new(Cursor::new(bytes))?))
        })
    }

    pub(crate) fn sheet_names(&self) -> Vec<String> {
        self.0.sheet_names()
    }

    /// A sheet that a program wrote, with no formulas or merged cells; `None` if it is empty.
    pub(crate) fn sheet(&mut self, name: &str, sheet: &str) -> Result<Option<Source<'static>>> {
        let rows = decode(name, "an xlsx workbook", || cells(&mut self.0, sheet, usize::MAX))?.rows;
        Ok((!rows.is_empty())
            .then(|| Source::new(Made(rows.into_iter().map(Ok)), "xlsx", "row", Header::Sought)))
    }
}

/// Refuses a workbook that unpacks to too much: by what it declares, and then by what it holds.
fn check_size(bytes: &[u8]) -> std::result::Result<(), Fault> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
    let mut total = 0_u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index)?;
        let declared = part.size();
        total = total.saturating_add(declared);
        if total > limits::DOCUMENT_BYTES || limits::is_bomb(bytes.len() as u64, total) {
            return Err(invalid!(
                "it unpacks to over the limit of 1 GiB or 500 times its size; give it as CSV"
            )
            .into());
        }
        if io::copy(&mut part.take(declared + 1), &mut io::sink())? > declared {
            return Err("a part is larger than it declares".into());
        }
    }
    Ok(())
}

fn named_sheet(book: &Workbook, wanted: &str) -> Result<String> {
    let names = book.sheet_names();
    let found = names.iter().find(|name| name.eq_ignore_ascii_case(wanted)).cloned();
    found.ok_or_else(|| {
        invalid!("there is no sheet {}; choose from {}", quoted(wanted), listed(names))
    })
}

/// The visible sheet whose name and first rows best fit the purpose.
fn best_sheet(
    book: &mut Workbook,
    purpose: Purpose,
    warn: &mut dyn FnMut(String),
) -> std::result::Result<String, Fault> {
    let (titles, columns): (&[&str], &[&[&str]]) = match purpose {
        Purpose::Demand => (
            &["demand", "usage", "history", "services"],
            &[words::TIME, words::MEAN, words::VARIANCE, words::STDDEV],
        ),
        Purpose::Bins => {
            (&["bins", "hosts", "nodes"], &[words::BIN, &["capacity", "cpu", "mem", "memory"]])
        }
        Purpose::Plan => (&["plan", "placement", "current"], &[words::BIN, &words::SERVICE[..10]]),
        Purpose::Rules => (&["rules"], &[words::RULES]),
    };
    let visible = book
        .sheets_metadata()
        .iter()
        .filter(|s| s.visible == SheetVisible::Visible && s.typ == SheetType::WorkSheet);
    let mut scored = Vec::new();
    for name in visible.map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
        let start = cells(book, &name, 20)?.rows;
        let fit = |row: &Row| {
            let words: Vec<_> =
                row.cells().take(64).flat_map(|cell| words::words(&cell.text())).collect();
            columns.iter().filter(|keys| words.iter().any(|word| keys.contains(&&**word))).count()
        };
        let wide =
            || start.iter().filter(|row| row.cells().filter(|cell| !cell.is_empty()).count() >= 2);
        let is_table = wide().count() >= 2;
        let score = (is_table, titles.contains(&&*words::key(&name)), wide().map(fit).max());
        scored.push((score, name));
    }
    let best = scored.iter().map(|(score, _)| *score).max().ok_or("it has no visible sheet")?;
    let mut equals = scored.into_iter().filter(|(score, _)| *score == best).map(|(_, name)| name);
    let first = equals.next().unwrap_or_default();
    if let (others @ 1.., true) = (equals.clone().count(), best.0) {
        let verb = if others == 1 { "is" } else { "are" };
        warn(format!(
            "read the sheet {}; {} {verb} not read unless named, as in FILE#SHEET",
            quoted(&first),
            listed(equals)
        ));
    }
    Ok(first)
}

/// The cells of one sheet.
#[derive(Default)]
struct Cells {
    rows: Vec<Row>,
    /// The line and the column of the first formula that has no saved value.
    unsaved: Option<(u64, usize)>,
    /// The position of the first row with several cells: the header, or a row above it.
    top: Option<usize>,
    count: usize,
    text_bytes: u64,
}

impl Cells {
    fn set(&mut self, position: usize, column: usize, value: Cell) -> Result<()> {
        let row = &mut self.rows[position];
        self.count += (column + 1).saturating_sub(row.len()).max(1);
        // Many cells can share one long string.
        self.text_bytes += if let Cell::Text(text) = value { text.len() as u64 } else { 0 };
        if self.count > limits::SHEET_CELLS || self.text_bytes > limits::DOCUMENT_BYTES {
            let limit = limits::SHEET_CELLS;
            return Err(invalid!(
                "the sheet is over the limit of {limit} cells or 1 GiB of text; give it as CSV"
            ));
        }
        if self.top.is_none() && row.len() > 0 {
            self.top = Some(position);
        }
        row.set(column, value);
        Ok(())
    }

    fn has_gap_below_a_label(&self) -> bool {
        let is_label = |cell: Cell| !matches!(cell, Cell::Number(_)) && !cell.is_empty();
        self.rows.windows(2).any(|pair| {
            pair[0]
                .cells()
                .enumerate()
                .any(|(at, cell)| is_label(cell) && pair[1].get(at).is_empty())
        })
    }

    /// A cell that is merged down over several rows of data holds for each of them.
    fn fill_down(&mut self, region: Dimensions) -> Result<()> {
        let [first, last] = [region.start.0, region.end.0].map(|row| u64::from(row) + 1);
        let found = self.rows.binary_search_by_key(&first, |row| row.line).ok();
        let Some(start) = found.filter(|&start| Some(start) > self.top) else { return Ok(()) };
        let (column, mut kept) = (region.start.1 as usize, Row::default());
        kept.push(self.rows[start].get(column));
        let end = self.rows.partition_point(|row| row.line <= last);
        (start + 1..end).try_for_each(|position| self.set(position, column, kept.get(0)))
    }
}

/// The first `most` rows of a sheet.
fn cells(book: &mut Workbook, sheet: &str, most: usize) -> std::result::Result<Cells, Fault> {
    let mut reader = book.worksheet_cells_reader(sheet)?;
    let percent_styles: Vec<_> = reader.styles().iter().map(is_percent).collect();
    // One pass gives a cell's style or its formula, so the style is asked for only if it matters.
    let needs_styles = percent_styles.contains(&true);
    let (mut cells, mut has_blanks, mut shown) = (Cells::default(), false, String::new());
    loop {
        let (position, value, is_percent) = if needs_styles {
            let Some((cell, style)) = reader.next_cell_with_style_id()? else { break };
            (
                cell.get_position(),
                cell.get_value().clone(),
                percent_styles.get(style) == Some(&true),
            )
        } else {
            let Some(cell) = reader.next_cell_with_formula_metadata()? else { break };
            cells.unsaved = cells.unsaved.or_else(|| unsaved_formula(&cell));
            (cell.pos, cell.value, false)
        };
        let (line, column) = (u64::from(position.0) + 1, position.1 as usize);
        let cell = cell(&value, is_percent, &mut shown);
        if cell.is_empty() {
            has_blanks |= value == DataRef::Empty;
            continue;
        }
        if cells.rows.last().is_none_or(|row| row.line != line) {
            if cells.rows.len() == most {
                return Ok(cells);
            }
            cells.rows.push(Row::at(line));
        }
        cells.set(cells.rows.len() - 1, column, cell)?;
    }
    drop(reader);
    if needs_styles && has_blanks {
        let mut reader = book.worksheet_cells_reader(sheet)?;
        while let (None, Some(cell)) = (cells.unsaved, reader.next_cell_with_formula_metadata()?) {
            cells.unsaved = unsaved_formula(&cell);
        }
    }
    Ok(cells)
}

/// The cell's line and column, if it is a formula with no saved value.
fn unsaved_formula(cell: &XlsxCellFormulaMetadataRecord) -> Option<(u64, usize)> {
    (cell.formula.is_some() && cell.value == DataRef::Empty)
        .then_some((u64::from(cell.pos.0) + 1, cell.pos.1 as usize))
}

/// Whether the style shows 0.1 as 10%. A `%` in quotes or after `\` is only printed.
fn is_percent(style: &Style) -> bool {
    let code = style.number_format.as_ref().map_or("", |format| &format.format_code);
    code.split('"').step_by(2).any(|part| part.replace("\\%", "").replace("_%", "").contains('%'))
}

/// A value as its user sees it. `shown` holds any text that is made for that.
fn cell<'a>(value: &'a DataRef, is_percent: bool, shown: &'a mut String) -> Cell<'a> {
    *shown = match value {
        DataRef::Int(number) if is_percent => percent_text(*number as f64),
        DataRef::Float(number) if is_percent => percent_text(*number),
        DataRef::DateTime(time) if (0.0..1.0).contains(&time.as_f64()) => {
            let seconds = (time.as_f64() * 86_400.0).round() as u32;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => return Cell::EMPTY,
        DataRef::Int(number) => return Cell::Number(*number as f64),
        DataRef::Float(number) => return Cell::Number(*number),
        DataRef::SharedString(text) => return Cell::Text(text.trim()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            return Cell::Text(text.trim());
        }
        DataRef::Bool(value) => return Cell::Text(if *value { "TRUE" } else { "FALSE" }),
        DataRef::DateTime(time) => {
            return local(time).map_or(Cell::Number(time.as_f64()), Cell::Local);
        }
    };
    Cell::Text(shown)
}

/// `7%` for 0.07, without the noise that multiplying by 100 leaves in the last digits.
fn percent_text(share: f64) -> String {
    format!("{}%", format!("{share}e2").parse().unwrap_or(share * 100.0))
}

/// A date cell, to the nearest second: days as floats carry noise below that.
fn local(time: &ExcelDateTime) -> Option<i64> {
    if !time.is_datetime() || !(1.0..1e6).contains(&time.as_f64()) {
        return None;
    }
    let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
    let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60
        + i64::from(second)
        + i64::from(millisecond >= 500);
    Some(midnight(year.into(), month.into(), day.into())? + seconds * SECOND)
}
