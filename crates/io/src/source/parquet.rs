//! Parquet files with flat columns, read a row group at a time.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::binary::{Fault, decode};
use crate::cell::time::{DAY, FARTHEST};
use crate::error::invalid;
use crate::table::row::{Cell, Row, Rows};
use crate::table::{Header, Source};
use crate::{Result, limits};

pub(super) const MAGIC: &[u8] = b"PAR1";

struct Parquet {
    name: String,
    file: SerializedFileReader<bytes::Bytes>,
    /// The columns that are not lists.
    flat: Vec<usize>,
    header: Option<Row>,
    next_group: usize,
    /// The current group's cells, a column in each.
    columns: Vec<Row>,
    position: usize,
    line: u64,
}

pub(super) fn open(name: &str, bytes: Vec<u8>) -> Result<Source<'static>> {
    decode(name, "Parquet", || {
        let file = SerializedFileReader::new(bytes::Bytes::from(bytes))?;
        let schema = file.metadata().file_metadata().schema_descr();
        let flat: Vec<_> =
            (0..schema.num_columns()).filter(|&c| schema.column(c).max_rep_level() == 0).collect();
        let groups = file.metadata().row_groups();
        let cells = || {
            groups.iter().map(|group| (group.num_rows() as u64).saturating_mul(flat.len() as u64))
        };
        let unpacked =
            groups.iter().map(|group| group.total_byte_size() as u64).fold(0, u64::saturating_add);
        if cells().fold(0, u64::saturating_add) > limits::CELLS || unpacked > limits::UNPACKED_BYTES
        {
            return Err(invalid!(
                "it is over the limit of {} cells or 16 GiB unpacked; export less at once",
                limits::CELLS
            )
            .into());
        }
        if cells().any(|cells| cells > limits::HELD_CELLS as u64) {
            return Err(invalid!(
                "a row group is over the limit of {} cells; write smaller ones",
                limits::HELD_CELLS
            )
            .into());
        }
        let names: Vec<_> =
            flat.iter().map(|&column| schema.column(column).path().string()).collect();
        let header = Some(Row::of(names.iter().map(String::as_str)));
        let name = name.to_string();
        let rows = Parquet {
            name,
            file,
            flat,
            header,
            next_group: 0,
            columns: Vec::new(),
            position: 0,
            line: 0,
        };
        Ok(Source::new(rows, "Parquet", "row", Header::First))
    })
}

impl Rows for Parquet {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        if let Some(header) = self.header.take() {
            *row = header;
            return Ok(true);
        }
        while self.columns.first().is_none_or(|column| self.position == column.len()) {
            if self.next_group == self.file.num_row_groups() {
                return Ok(false);
            }
            self.columns.clear();
            self.columns = decode(&self.name, "Parquet", || self.group())?;
            (self.next_group, self.position) = (self.next_group + 1, 0);
        }
        self.columns.iter().for_each(|column| row.push(column.get(self.position)));
        self.position += 1;
        self.line += 1;
        row.line = self.line;
        Ok(true)
    }
}

impl Parquet {
    fn group(&self) -> std::result::Result<Vec<Row>, Fault> {
        let group = self.file.get_row_group(self.next_group)?;
        let (rows, mut budget) =
            (group.metadata().num_rows() as usize, limits::DOCUMENT_BYTES as usize);
        let read = |&index: &usize| {
            let about = group.metadata().column(index).column_descr();
            Column { about, rows, text_budget: &mut budget }.read(group.get_column_reader(index)?)
        };
        self.flat.iter().map(read).collect()
    }
}

struct Column<'a> {
    about: &'a ColumnDescriptor,
    rows: usize,
    /// The bytes of text that the group may still hold. A dictionary can repeat a long string.
    text_budget: &'a mut usize,
}

impl Column<'_> {
    fn read(self, reader: ColumnReader) -> std::result::Result<Row, Fault> {
        let about = self.about;
        let bytes = |cells: &mut Row, bytes: &[u8]| push_bytes(cells, about, bytes);
        match reader {
            ColumnReader::BoolColumnReader(r) => {
                self.cells(r, |cells, &x| cells.push(Cell::Text(if x { "true" } else { "false" })))
            }
            ColumnReader::Int32ColumnReader(r) => self.cells(r, |cells, &x| {
                let unsigned = about.converted_type() == ConvertedType::UINT_32;
                push_integer(
                    cells,
                    about,
                    if unsigned { i64::from(x as u32) } else { i64::from(x) },
                );
            }),
            ColumnReader::Int64ColumnReader(r) => {
                self.cells(r, |cells, &x| push_integer(cells, about, x))
            }
            ColumnReader::Int96ColumnReader(r) => {
                self.cells(r, |cells, x| cells.push(time(Some(x.to_micros()), true)))
            }
            ColumnReader::FloatColumnReader(r) => {
                self.cells(r, |cells, &x| cells.push(Cell::Number(x.into())))
            }
            ColumnReader::DoubleColumnReader(r) => {
                self.cells(r, |cells, &x| cells.push(Cell::Number(x)))
            }
            ColumnReader::ByteArrayColumnReader(r) => {
                self.cells(r, |cells, x| bytes(cells, x.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(r) => {
                self.cells(r, |cells, x| bytes(cells, x.data()))
            }
        }
    }

    fn cells<T: DataType>(
        self,
        mut reader: ColumnReaderImpl<T>,
        push: impl Fn(&mut Row, &T::T),
    ) -> std::result::Result<Row, Fault> {
        let (mut cells, mut levels, mut values) = (Row::default(), Vec::new(), Vec::new());
        let present = self.about.max_def_level();
        while cells.len() < self.rows {
            levels.clear();
            values.clear();
            let wanted = (self.rows - cells.len()).min(8192);
            let (read, ..) = reader.read_records(wanted, Some(&mut levels), None, &mut values)?;
            if read == 0 {
                return Err("a column is cut short".into());
            }
            let mut values = values.iter();
            for index in 0..read {
                match levels
                    .get(index)
                    .is_none_or(|&level| level == present)
                    .then(|| values.next())
                    .flatten()
                {
                    Some(value) => push(&mut cells, value),
                    None => cells.push(Cell::EMPTY),
                }
                if cells.text_bytes() > *self.text_budget {
                    return Err(invalid!(
                        "a row group is over the limit of 1 GiB of text; write smaller ones"
                    )
                    .into());
                }
            }
        }
        *self.text_budget -= cells.text_bytes();
        Ok(cells)
    }
}

fn time(microseconds: Option<i64>, is_utc: bool) -> Cell<'static> {
    match microseconds.filter(|at| (-FARTHEST..FARTHEST).contains(at)) {
        Some(at) if is_utc => Cell::Instant(at),
        Some(at) => Cell::Local(at),
        None => Cell::Text("a time out of range"),
    }
}

fn push_integer(cells: &mut Row, about: &ColumnDescriptor, value: i64) {
    let cell = match (about.logical_type_ref(), about.converted_type()) {
        (Some(LogicalType::Timestamp(kind)), _) => {
            let at = match kind.unit {
                TimeUnit::MILLIS => value.checked_mul(1000),
                TimeUnit::MICROS => Some(value),
                TimeUnit::NANOS => Some(value / 1000),
            };
            time(at, kind.is_adjusted_to_u_t_c)
        }
        (_, ConvertedType::TIMESTAMP_MILLIS) => time(value.checked_mul(1000), true),
        (_, ConvertedType::TIMESTAMP_MICROS) => time(Some(value), true),
        (_, ConvertedType::DATE) => time(value.checked_mul(DAY), false),
        (_, ConvertedType::DECIMAL) => Cell::Number(value as f64 / 10_f64.powi(about.type_scale())),
        // An id may be too long for a float.
        (_, ConvertedType::UINT_64) if value < 0 => {
            return cells.push(Cell::Text(&(value as u64).to_string()));
        }
        _ if value.unsigned_abs() > 1 << 53 => return cells.push(Cell::Text(&value.to_string())),
        _ => Cell::Number(value as f64),
    };
    cells.push(cell);
}

fn push_bytes(cells: &mut Row, about: &ColumnDescriptor, bytes: &[u8]) {
    match (about.logical_type_ref(), bytes) {
        (_, [first, rest @ ..]) if about.converted_type() == ConvertedType::DECIMAL => {
            // Big-endian two's complement.
            let whole = rest
                .iter()
                .fold(f64::from(*first as i8), |sum, &byte| sum * 256.0 + f64::from(byte));
            cells.push(Cell::Number(whole / 10_f64.powi(about.type_scale())));
        }
        (Some(LogicalType::Uuid), _) => {
            let dash = |index| if matches!(index, 4 | 6 | 8 | 10) { "-" } else { "" };
            let text: String = bytes
                .iter()
                .enumerate()
                .map(|(index, byte)| format!("{}{byte:02x}", dash(index)))
                .collect();
            cells.push(Cell::Text(&text));
        }
        (Some(LogicalType::Float16), &[low, high]) => {
            cells.push(Cell::Number(half_precision(u16::from_le_bytes([low, high]))));
        }
        _ => cells.push(Cell::Text(String::from_utf8_lossy(bytes).trim())),
    }
}

/// An IEEE 754 float of 16 bits: a sign, five of exponent and ten of fraction.
fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f64::from(bits & 0x3ff) / 1024.0);
    let size = match exponent {
        0 => fraction * 2_f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}
