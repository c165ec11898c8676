//! JSON that is a table as it stands: records, columns, or pairs of names.

use std::borrow::Cow;
use std::ops::Range;

use indexmap::IndexSet;
use serde_json::value::RawValue;

use super::syntax::{self, Member, Members, elements, members, put};
use super::{Parsed, points};
use crate::error::{invalid, quoted};
use crate::limits;
use crate::source::series::Made;
use crate::table::row::{Cell, Row};
use crate::table::{Header, Source, words};

/// Whether the document is a table as it stands: records or columns of plain values.
pub(super) fn is_flat(values: &[&RawValue], outer: &[Member]) -> bool {
    let records = match values {
        [only] if only.get().starts_with('[') => syntax::first_elements(only),
        [_] if ["columns", "data"]
            .iter()
            .all(|key| outer.iter().any(|member| member.0 == *key)) =>
        {
            return true;
        }
        [_] => match wrapped_records(outer) {
            Some(array) => syntax::first_elements(array),
            None => return outer.iter().take(syntax::FIRST).all(|(_, column)| is_column(column)),
        },
        _ => values.iter().copied().take(syntax::FIRST).collect(),
    };
    records.iter().all(|record| fields(record.get()).map_or(true, |fields| is_flat_record(&fields)))
}

fn is_column(column: &RawValue) -> bool {
    let cells = match members(column) {
        Ok(members) => members.into_iter().map(|member| member.1).collect(),
        Err(_) => syntax::first_elements(column),
    };
    syntax::is_container(column) && !cells.into_iter().any(syntax::is_container)
}

/// A record that holds its own figure is flat, whatever else it carries.
fn is_flat_record(fields: &[Member]) -> bool {
    let is_figure = |(key, value): &Member| {
        let word = words::key(key);
        !syntax::is_container(value)
            && (words::VALUE.contains(&&*word)
                || words::MEAN.contains(&&*word)
                || words::is_standard(key))
    };
    let is_complete = |(key, _): &Member| {
        [words::TIME, words::VARIANCE, words::STDDEV]
            .iter()
            .any(|list| list.contains(&&*words::key(key)))
    };
    let is_nested = |(key, value): &Member| {
        let is_names = || serde_json::from_str::<Vec<&str>>(value.get()).is_ok();
        syntax::is_container(value) && !is_names()
            || key.rsplit_once('.').is_some_and(|(_, inner)| points::is_time(Cell::Text(inner)))
    };
    !fields.iter().any(is_nested) || fields.iter().any(is_figure) && fields.iter().any(is_complete)
}

/// `{"web": "host1", ...}` as a plan.
pub(super) fn pairs(members: &[Member], format: &str, header: Header) -> Parsed<Source<'static>> {
    let mut rows = vec![Row::of(["service", "bin"])];
    for (service, bin) in members {
        let mut row = Row::of([&**service]);
        put(&mut row, 1, bin)?;
        rows.push(row);
    }
    Ok(held(rows, format, header))
}

pub(super) fn held(rows: Vec<Row>, format: &str, header: Header) -> Source<'static> {
    let numbered = rows.into_iter().zip(0..).map(|(mut row, line)| {
        row.line = line;
        Ok(row)
    });
    Source::new(Made(numbered), format, "entry", header)
}

/// The one array of objects in a wrapper such as `{"data": [...], "count": 2}`.
pub(super) fn wrapped_records<'a>(members: &[Member<'a>]) -> Option<&'a RawValue> {
    let holds_objects = |value: &&RawValue| {
        value.get().strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'))
    };
    let mut arrays = members.iter().map(|&(_, value)| value).filter(holds_objects);
    arrays.next().filter(|_| arrays.next().is_none())
}

/// Whether a lone object is one line of JSON Lines.
pub(super) fn is_record(members: &[Member]) -> bool {
    members.iter().all(|(_, value)| !value.get().starts_with(['[', '{']))
        && members.iter().filter(|(key, _)| words::is_known(&words::key(key))).count() >= 2
}

/// pandas' `split`: `{"columns": [...], "index": [...], "data": [[...], ...]}`.
pub(super) fn split(
    columns: &RawValue,
    index: Option<&RawValue>,
    data: &RawValue,
) -> Parsed<Source<'static>> {
    let index = index.map(elements).transpose()?;
    let first = usize::from(index.is_some());
    let mut rows = vec![array_row(columns, first)?];
    for (number, values) in elements(data)?.into_iter().enumerate() {
        let mut row = array_row(values, first)?;
        if let Some(label) = index.as_ref().and_then(|index| index.get(number)) {
            put(&mut row, 0, label)?;
        }
        rows.push(row);
    }
    Ok(held(rows, "JSON", Header::First))
}

fn array_row(array: &RawValue, first: usize) -> Parsed<Row> {
    let mut row = Row::default();
    for (column, value) in elements(array)?.into_iter().enumerate() {
        put(&mut row, first + column, value)?;
    }
    Ok(row)
}

/// An object of columns, or of records by name or time.
pub(super) fn keyed(outer: &[Member]) -> Parsed<Source<'static>> {
    if outer.iter().all(|(_, value)| !value.get().starts_with(['[', '{'])) {
        return pairs(outer, "JSON", Header::First);
    }
    let mut inner_keys = IndexSet::new();
    let mut cells = Vec::new();
    for (position, (key, value)) in outer.iter().enumerate() {
        let inner = match value.get().as_bytes()[0] {
            b'{' => members(value)?,
            b'[' => (0..).map(|n: usize| Cow::Owned(n.to_string())).zip(elements(value)?).collect(),
            _ => {
                return Err(
                    format!("{} is not a column; give an array of records", quoted(key)).into()
                );
            }
        };
        cells.extend(
            inner.into_iter().map(|(key, value)| (position, inner_keys.insert_full(key).0, value)),
        );
    }
    if outer.len().saturating_mul(inner_keys.len())
        > limits::SHEET_CELLS.min(1000 * cells.len() + 1000)
    {
        return Err(
            "its objects make a table over the limit of cells; give an array of records".into()
        );
    }
    let outer_keys: Vec<&str> = outer.iter().map(|(key, _)| &**key).collect();
    let inner_keys: Vec<&str> = inner_keys.iter().map(|key| &**key).collect();
    let known = |keys: &[&str]| {
        keys.iter().take(64).filter(|key| words::is_known(&words::key(key))).count()
    };
    let is_time = |key: &str| Cell::Text(key).is_number() || Cell::Text(key).is_date();
    let by_row = known(&inner_keys) > known(&outer_keys)
        || is_time(outer_keys[0]) && !inner_keys.first().is_some_and(|key| is_time(key));
    let (columns, labels) =
        if by_row { (inner_keys, outer_keys) } else { (outer_keys, inner_keys) };
    let mut rows = vec![Row::of(std::iter::once("").chain(columns))];
    rows.extend(labels.into_iter().map(|label| Row::of([label])));
    for (outer, inner, value) in cells {
        let (row, column) = if by_row { (outer, inner) } else { (inner, outer) };
        put(&mut rows[row + 1], column + 1, value)?;
    }
    Ok(held(rows, "JSON", Header::First))
}

/// Objects, whose keys are the columns; or arrays, of which the first is the header.
pub(super) fn from_records(text: String, spans: Vec<Range<usize>>) -> Parsed<Source<'static>> {
    let record = |span: &Range<usize>| serde_json::from_str::<&RawValue>(&text[span.clone()]);
    if spans.first().is_some_and(|span| text[span.clone()].starts_with('[')) {
        let rows = spans.iter().map(|span| array_row(record(span)?, 0));
        let rows: Vec<_> = rows.collect::<Parsed<_>>()?;
        let may_be_data = rows[0].cells().any(Cell::is_number);
        return Ok(held(rows, "JSON", if may_be_data { Header::Sought } else { Header::First }));
    }
    let mut columns = IndexSet::<String, foldhash::fast::RandomState>::default();
    let mut last_seen = Vec::new();
    for (span, number) in spans.iter().zip(1_usize..) {
        let fields = fields(&text[span.clone()]);
        for (key, _) in
            fields.map_err(|_| format!("record {number} is not an object; remove it"))?
        {
            let column = columns
                .get_index_of(&*key)
                .unwrap_or_else(|| columns.insert_full(key.to_string()).0);
            last_seen.resize(columns.len(), 0);
            if std::mem::replace(&mut last_seen[column], number) == number {
                return Err(format!(
                    "record {number} has the key {} twice; remove one",
                    quoted(&key)
                )
                .into());
            }
        }
    }
    if spans.len().saturating_mul(columns.len()) as u64 > limits::CELLS {
        return Err(format!("its records make over the limit of {} cells", limits::CELLS).into());
    }
    let header = Row::of(columns.iter().map(String::as_str));
    let rows = spans.into_iter().zip(1..).map(move |(span, line)| {
        let mut row = Row::at(line);
        // Every record was parsed once above, so nothing is lost here.
        for (key, value) in fields(&text[span]).unwrap_or_default() {
            if let Some(column) = columns.get_index_of(&*key) {
                put(&mut row, column, value)
                    .map_err(|error| invalid!("JSON record {line}: {error}"))?;
            }
        }
        Ok(row)
    });
    Ok(Source::new(Made(std::iter::once(Ok(header)).chain(rows)), "JSON", "record", Header::First))
}

/// A record's members, with those of a nested object as `outer.inner`.
fn fields(record: &str) -> serde_json::Result<Vec<Member<'_>>> {
    let mut flat = Vec::new();
    for (key, value) in serde_json::from_str::<Members>(record)?.0 {
        if value.get().starts_with('{') {
            let inner = members(value)?.into_iter();
            flat.extend(inner.map(|(name, value)| (Cow::Owned(format!("{key}.{name}")), value)));
        } else {
            flat.push((key, value));
        }
    }
    Ok(flat)
}
