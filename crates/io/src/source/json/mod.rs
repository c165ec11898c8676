//! JSON and JSON Lines: records, columns, saved plans, and the replies of monitoring systems.
//!
//! Values stay unparsed text until their row is read, so memory is little more than the file.

mod syntax;

use std::borrow::Cow;
use std::ops::Range;

use indexmap::IndexSet;
use serde::Deserialize;
use serde_json::value::RawValue;

pub(super) use self::syntax::starts;
use self::syntax::{Member, Members, elements, members, put, span};
use super::series::{self, Made};
use super::text::Text;
use super::{cloudwatch, prometheus, proxmox};
use crate::context::Context;
use crate::error::{invalid, quoted};
use crate::table::row::{Cell, Row};
use crate::table::{Header, Source, words};
use crate::{Options, Result, limits};

/// The newest `schema_version` of a saved plan that this version reads.
const PLAN_VERSION: u64 = 1;

/// Why a document was refused, without the file's name.
type Fault = Box<dyn std::error::Error>;
type Parsed<T> = std::result::Result<T, Fault>;

pub(super) fn open(context: &Context, mut text: Text) -> Result<Source<'static>> {
    while !text.ended {
        if text.buffer.len() as u64 > limits::DOCUMENT_BYTES {
            return Err(invalid!("{}: JSON is over the limit of 1 GiB; give it as CSV", text.name));
        }
        text.extend()?;
    }
    let name = text.name;
    document(context, &name, text.buffer).map_err(|fault| match fault.downcast_ref() {
        Some(error @ serde_json::Error { .. }) => {
            invalid!("{name}: this JSON cannot be read: {error}; correct it or export it again")
        }
        None => invalid!("{name}: {fault}"),
    })
}

fn document(context: &Context, name: &str, text: String) -> Parsed<Source<'static>> {
    let text = syntax::standard(text)?;
    let values = each::<&RawValue>(&text)?;
    let members = members(values.first().ok_or("it holds no JSON value; export it again")?)
        .unwrap_or_default();
    let member = |key: &str| members.iter().find(|(name, _)| name == key).map(|&(_, value)| value);
    let warn = &mut |warning: String| context.warn(format!("{name}: {warning}"));
    if member("MetricDataResults").is_some() {
        return Ok(series::source(cloudwatch::series(each(&text)?, warn)?, "CloudWatch JSON"));
    }
    if let (Some(label), Some(points), [_]) = (member("Label"), member("Datapoints"), &values[..])
        && let Some(source) = statistics(label, points, &context.options, warn)?
    {
        return Ok(source);
    }
    let has_result = member("data").is_some_and(|data| data.get().starts_with('{'));
    if member("status").is_some() && (has_result || member("errorType").is_some()) {
        return saved_replies(each(&text)?, &context.options.service_columns, warn);
    }
    if let Some(version) = member("schema_version") {
        return saved_plan(version, member("placement"));
    }
    let records = match (&values[..], member("columns"), member("data")) {
        ([_], Some(columns), Some(data)) => return split(columns, member("index"), data),
        ([only], ..) if only.get().starts_with('[') => elements(only)?,
        ([_], ..) => match wrapped_records(&members) {
            Some(array) => elements(array)?,
            None if is_record(&members) => values,
            None => return keyed(&members),
        },
        _ => values,
    };
    let first = records.first().and_then(|record| syntax::members(record).ok()).unwrap_or_default();
    let has = |key: &str| first.iter().any(|(name, _)| name == key);
    if has("time") && has("maxcpu") && !has("name") && !has("vmid") {
        return Ok(proxmox::source(proxmox::rows(&text)?));
    }
    if has("id") && has("type") && has("maxdisk") {
        return Err("this lists a Proxmox cluster; give it to `stochpack import proxmox`".into());
    }
    let spans = records.iter().map(|record| span(&text, record)).collect();
    from_records(text, spans)
}

fn each<'a, T: Deserialize<'a>>(text: &'a str) -> serde_json::Result<Vec<T>> {
    serde_json::Deserializer::from_str(text).into_iter().collect()
}

fn saved_replies(
    replies: Vec<prometheus::Reply>,
    labels: &[String],
    warn: &mut dyn FnMut(String),
) -> Parsed<Source<'static>> {
    let mut found = indexmap::IndexMap::<_, Vec<_>>::new();
    for reply in replies {
        if let Some(failure) = reply.failure() {
            return Err(format!(
                "this is an error from Prometheus ({failure}); fetch the data with `stochpack import prometheus`"
            )
            .into());
        }
        for (labels, points) in reply.into_series(warn) {
            found.entry(labels).or_default().extend(points);
        }
    }
    if found.is_empty() {
        return Err("this Prometheus reply is empty; check the query and its time range".into());
    }
    let named = prometheus::named(found.into_iter().collect(), labels, "--service-column")?;
    Ok(series::source(named, "Prometheus JSON"))
}

/// CloudWatch's `get-metric-statistics`, as one statistic under the metric's label. `None` leaves
/// the data points to be read as records, for `--value-column` to choose from.
fn statistics(
    label: &RawValue,
    points: &RawValue,
    options: &Options,
    warn: &mut dyn FnMut(String),
) -> Parsed<Option<Source<'static>>> {
    let points =
        elements(points)?.into_iter().map(members).collect::<serde_json::Result<Vec<_>>>()?;
    let first =
        points.first().ok_or("it holds no data points; check the metric and the time range")?;
    let best = if options.peaks { ["Maximum", "Average"] } else { ["Average", "Maximum"] };
    let present = best.into_iter().chain(["Sum", "Minimum"]);
    let present: Vec<_> = present.filter(|name| first.iter().any(|(key, _)| key == name)).collect();
    let Some(&statistic) = present.first().filter(|_| options.value_columns.is_empty()) else {
        return Ok(None);
    };
    if present.len() > 1 {
        warn(format!("of its statistics, {statistic} is read; --peaks picks Maximum over Average"));
    }
    let mut rows = vec![Row::of(["time"])];
    put(&mut rows[0], 1, label)?;
    for point in &points {
        let mut row = Row::default();
        for (key, value) in point {
            if let Some(column) = ["Timestamp", statistic].iter().position(|name| name == key) {
                put(&mut row, column, value)?;
            }
        }
        rows.push(row);
    }
    Ok(Some(held(rows, "CloudWatch JSON", Header::First)))
}

fn saved_plan(version: &RawValue, placement: Option<&RawValue>) -> Parsed<Source<'static>> {
    match version.get().parse::<u64>() {
        Ok(1..=PLAN_VERSION) => {}
        Ok(newer @ 1..) => {
            return Err(format!(
                "a newer release saved it (schema_version {newer}; this one reads up to {PLAN_VERSION}); upgrade stochpack"
            )
            .into());
        }
        _ => return Err("its schema_version must be a whole number from 1; save it again".into()),
    }
    let placement = placement.filter(|value| value.get().starts_with('{'));
    let placement =
        placement.ok_or("it has no placement; give a saved plan, or a table from --format csv")?;
    pairs(&members(placement)?, "saved plan", Header::Fixed)
}

/// `{"web": "host1", ...}` as a plan.
fn pairs(members: &[Member], format: &str, header: Header) -> Parsed<Source<'static>> {
    let mut rows = vec![Row::of(["service", "bin"])];
    for (service, bin) in members {
        let mut row = Row::of([&**service]);
        put(&mut row, 1, bin)?;
        rows.push(row);
    }
    Ok(held(rows, format, header))
}

fn held(rows: Vec<Row>, format: &str, header: Header) -> Source<'static> {
    let numbered = rows.into_iter().zip(0..).map(|(mut row, line)| {
        row.line = line;
        Ok(row)
    });
    Source::new(Made(numbered), format, "entry", header)
}

/// The one array of objects in a wrapper such as `{"data": [...], "count": 2}`.
fn wrapped_records<'a>(members: &[Member<'a>]) -> Option<&'a RawValue> {
    let holds_objects = |value: &&RawValue| {
        value.get().strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'))
    };
    let mut arrays = members.iter().map(|&(_, value)| value).filter(holds_objects);
    arrays.next().filter(|_| arrays.next().is_none())
}

/// Whether a lone object is one line of JSON Lines.
fn is_record(members: &[Member]) -> bool {
    members.iter().all(|(_, value)| !value.get().starts_with(['[', '{']))
        && members.iter().filter(|(key, _)| words::is_known(&words::key(key))).count() >= 2
}

/// pandas' `split`: `{"columns": [...], "index": [...], "data": [[...], ...]}`.
fn split(columns: &RawValue, index: Option<&RawValue>, data: &RawValue) -> Parsed<Source<'static>> {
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
fn keyed(outer: &[Member]) -> Parsed<Source<'static>> {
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
fn from_records(text: String, spans: Vec<Range<usize>>) -> Parsed<Source<'static>> {
    let record = |span: &Range<usize>| serde_json::from_str::<&RawValue>(&text[span.clone()]);
    if spans.first().is_some_and(|span| text[span.clone()].starts_with('[')) {
        let rows = spans.iter().map(|span| array_row(record(span)?, 0));
        return Ok(held(rows.collect::<Parsed<_>>()?, "JSON", Header::First));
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
