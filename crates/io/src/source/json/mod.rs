//! JSON and JSON Lines: records, columns, saved plans, and the replies of monitoring systems.
//!
//! Values stay unparsed text until their row is read, so memory is little more than the file.

mod flat;
mod labels;
mod naming;
mod nested;
mod points;
mod syntax;

use serde::Deserialize;
use serde_json::value::RawValue;

use self::flat::{from_records, held, is_flat, is_record, keyed, pairs, split, wrapped_records};
pub(super) use self::syntax::starts;
use self::syntax::{Member, elements, members, put, span};
use super::series;
use super::text::Text;
use super::{Purpose, cloudwatch, prometheus, proxmox};
use crate::context::Context;
use crate::error::invalid;
use crate::table::row::Row;
use crate::table::{Header, Source};
use crate::{Options, Result};

/// The newest `schema_version` of a saved plan that this version reads.
const PLAN_VERSION: u64 = 1;

/// Why a document was refused, without the file's name.
type Fault = Box<dyn std::error::Error>;
type Parsed<T> = std::result::Result<T, Fault>;

pub(super) fn open(context: &Context, text: Text, purpose: Purpose) -> Result<Source<'static>> {
    let name = text.name.clone();
    document(context, &name, text.whole()?, purpose).map_err(|fault| match fault.downcast_ref() {
        Some(error @ serde_json::Error { .. }) => {
            invalid!("{name}: this JSON cannot be read: {error}; correct it or export it again")
        }
        None => invalid!("{name}: {fault}"),
    })
}

/// A file's values, and the members of the first if that is an object.
struct Document<'a> {
    text: &'a str,
    values: Vec<&'a RawValue>,
    members: Vec<Member<'a>>,
}

fn document(
    context: &Context,
    name: &str,
    text: String,
    purpose: Purpose,
) -> Parsed<Source<'static>> {
    let text = syntax::standard(text)?;
    let values = each::<&RawValue>(&text)?;
    let members = members(values.first().ok_or("it holds no JSON value; export it again")?);
    let document = Document { text: &text, members: members.unwrap_or_default(), values };
    if let Some(source) = document.known_reply(context, name)? {
        return Ok(source);
    }
    let Document { values, members, .. } = &document;
    if purpose == Purpose::Demand
        && !is_flat(values, members)
        && let Some(source) = nested::open(context, name, values)?
    {
        return Ok(source);
    }
    let records = match (&values[..], document.member("columns"), document.member("data")) {
        ([_], Some(columns), Some(data)) => return split(columns, document.member("index"), data),
        ([only], ..) if only.get().starts_with('[') => elements(only)?,
        ([_], ..) => match wrapped_records(members) {
            Some(array) => elements(array)?,
            None if is_record(members) => values.clone(),
            None => return keyed(members),
        },
        _ => document.values,
    };
    if let Some(source) = proxmox_reply(&text, &records)? {
        return Ok(source);
    }
    let spans = records.iter().map(|record| span(&text, record)).collect();
    from_records(text, spans)
}

impl<'a> Document<'a> {
    fn member(&self, key: &str) -> Option<&'a RawValue> {
        self.members.iter().find(|(name, _)| name == key).map(|&(_, value)| value)
    }

    /// The table in a saved plan, or in a reply that says more than its shape shows, such as that
    /// a page is missing.
    fn known_reply(&self, context: &Context, name: &str) -> Parsed<Option<Source<'static>>> {
        let warn = &mut |warning: String| context.warn(format!("{name}: {warning}"));
        if self.member("MetricDataResults").is_some() {
            let series = cloudwatch::series(each(self.text)?, warn)?;
            return Ok(Some(series::source(series, "CloudWatch JSON")));
        }
        if let (Some(label), Some(points), [_]) =
            (self.member("Label"), self.member("Datapoints"), &self.values[..])
        {
            return statistics(label, points, &context.options, warn);
        }
        if self.is_from_prometheus() {
            return saved_replies(each(self.text)?, &context.options.service_columns, warn)
                .map(Some);
        }
        self.member("schema_version")
            .map(|version| saved_plan(version, self.member("placement")))
            .transpose()
    }

    fn is_from_prometheus(&self) -> bool {
        let has_result = |data: &RawValue| {
            // A look at the start spares taking a large reply apart twice.
            data.get()[..data.get().floor_char_boundary(64)].contains(r#""resultType""#)
                || members(data).is_ok_and(|inner| inner.iter().any(|member| member.0 == "result"))
        };
        match self.member("status").map(RawValue::get) {
            Some(r#""success""# | r#""error""#) if self.member("data").is_some_and(has_result) => {
                true
            }
            status => status.is_some() && self.member("errorType").is_some(),
        }
    }
}

fn proxmox_reply(text: &str, records: &[&RawValue]) -> Parsed<Option<Source<'static>>> {
    let first = records.first().and_then(|record| members(record).ok()).unwrap_or_default();
    let has = |key: &str| first.iter().any(|(name, _)| name == key);
    if has("time") && has("maxcpu") && !has("name") && !has("vmid") {
        return Ok(Some(proxmox::source(proxmox::rows(text)?)));
    }
    if has("id") && has("type") && has("maxdisk") {
        return Err("this lists a Proxmox cluster; give it to `stochpack import proxmox`".into());
    }
    Ok(None)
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
