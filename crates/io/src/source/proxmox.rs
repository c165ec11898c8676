//! The replies of the Proxmox VE API, over HTTP or as `pvesh` prints them.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::series::Made;
use crate::cell::time::SECOND;
use crate::table::row::{Cell, Row};
use crate::table::{Header, Source};

/// A row of `/cluster/resources`. Only `id` and `type` are always there.
#[derive(Debug, Deserialize)]
pub(crate) struct Resource {
    pub(crate) id: String,
    #[serde(rename = "type")]
    pub(crate) kind: String,
    pub(crate) name: Option<String>,
    pub(crate) node: Option<String>,
    pub(crate) status: Option<String>,
    pub(crate) tags: Option<String>,
    pub(crate) hastate: Option<String>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) template: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) cpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxcpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) mem: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxmem: Option<f64>,
}

/// A row of a guest's `rrddata`. An unknown value is an absent key.
#[derive(Debug, Deserialize)]
pub(crate) struct Point {
    /// Seconds since 1970.
    pub(crate) time: u32,
    #[serde(default, deserialize_with = "number")]
    pub(crate) cpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxcpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) mem: Option<f64>,
}

impl Point {
    /// Cores and bytes in use, NaN if unknown. `cpu` is a share of the cores it had then.
    pub(crate) fn usage(&self, cores_now: Option<f64>) -> [f64; 2] {
        let cores = self.cpu.zip(self.maxcpu.or(cores_now)).map(|(share, cores)| share * cores);
        [cores, self.mem].map(|value| value.unwrap_or(f64::NAN))
    }
}

/// The API is written in Perl, so a number may come as a string, and a flag as either.
fn number<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    use serde_json::Value;

    let value = match Value::deserialize(deserializer)? {
        Value::Number(number) => number.as_f64(),
        Value::String(text) => text.parse().ok(),
        Value::Bool(flag) => Some(f64::from(u8::from(flag))),
        _ => None,
    };
    Ok(value.filter(|value| (0.0..=crate::limits::AMOUNT).contains(value)))
}

/// The rows of a reply. HTTP wraps them in `data`; `pvesh` prints them bare.
pub(crate) fn rows<T: DeserializeOwned>(text: &str) -> serde_json::Result<Vec<T>> {
    #[derive(Deserialize)]
    struct Wrapped<T> {
        data: Vec<T>,
    }

    if text.trim_start().starts_with('[') {
        return serde_json::from_str(text);
    }
    serde_json::from_str::<Wrapped<T>>(text).map(|wrapped| wrapped.data)
}

/// One guest's `rrddata`, as a table of cores and bytes.
pub(super) fn source(points: Vec<Point>) -> Source<'static> {
    let samples = points.into_iter().zip(1..).map(|(point, line)| {
        let mut row = Row::at(line);
        row.push(Cell::Instant(i64::from(point.time) * SECOND));
        point.usage(None).into_iter().for_each(|value| row.push(Cell::Number(value)));
        row
    });
    let rows = std::iter::once(Row::of(["time", "cpu", "mem"])).chain(samples);
    Source::new(Made(rows.map(Ok)), "Proxmox rrddata", "record", Header::First)
}
