//! The replies of the Proxmox VE API, over HTTP or as `pvesh` prints them.

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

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
    pub(crate) lock: Option<String>,
    pub(crate) storage: Option<String>,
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
    #[serde(default, deserialize_with = "number")]
    pub(crate) memhost: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) shared: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) disk: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxdisk: Option<f64>,
}

/// A row of a guest's `rrddata`. An unknown value is an absent key.
#[derive(Debug, Default, Deserialize)]
pub(crate) struct Point {
    /// Seconds since 1970.
    pub(crate) time: u32,
    #[serde(default, deserialize_with = "number")]
    pub(crate) cpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxcpu: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) mem: Option<f64>,
    #[serde(default, deserialize_with = "number")]
    pub(crate) maxmem: Option<f64>,
    /// What a VM takes from its host, from version 9.
    #[serde(default, deserialize_with = "number")]
    pub(crate) memhost: Option<f64>,
}

impl Point {
    /// Cores in use, NaN if unknown. `cpu` is a share of the cores it had then.
    pub(crate) fn cores(&self, cores_now: Option<f64>) -> f64 {
        self.cpu.zip(self.maxcpu.or(cores_now)).map_or(f64::NAN, |(share, cores)| share * cores)
    }

    /// Memory, where nothing else is known of the guest. A VM holds its whole size, but only
    /// `memhost` shows that these rows are not a container's.
    fn bytes(&self) -> f64 {
        let is_vm = self.memhost.is_some_and(|bytes| bytes > 0.0);
        self.maxmem.filter(|_| is_vm).or(self.mem).unwrap_or(f64::NAN)
    }
}

/// The API is written in Perl, so a number may come as a string, and a flag as either.
pub(crate) fn as_number(value: &Value) -> Option<f64> {
    let number = match value {
        Value::Number(number) => number.as_f64(),
        Value::String(text) => text.parse().ok(),
        Value::Bool(flag) => Some(f64::from(u8::from(*flag))),
        _ => None,
    };
    number.filter(|number| (0.0..=crate::limits::AMOUNT).contains(number))
}

fn number<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    Ok(as_number(&Value::deserialize(deserializer)?))
}

/// What a reply holds. HTTP wraps it in `data`; `pvesh` prints it bare.
pub(crate) fn data<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    #[derive(Deserialize)]
    struct Wrapped<T> {
        data: T,
    }

    let is_wrapped = !text.trim_start().starts_with('[')
        && serde_json::from_str::<Wrapped<IgnoredAny>>(text).is_ok();
    if is_wrapped {
        return serde_json::from_str::<Wrapped<T>>(text).map(|wrapped| wrapped.data);
    }
    serde_json::from_str(text)
}

/// The rows of a reply.
pub(crate) fn rows<T: DeserializeOwned>(text: &str) -> serde_json::Result<Vec<T>> {
    data(text)
}

/// One guest's `rrddata`, as a table of cores and bytes.
pub(super) fn source(points: Vec<Point>) -> Source<'static> {
    let samples = points.into_iter().zip(1..).map(|(point, line)| {
        let mut row = Row::at(line);
        row.push(Cell::Instant(i64::from(point.time) * SECOND));
        [point.cores(None), point.bytes()]
            .into_iter()
            .for_each(|value| row.push(Cell::Number(value)));
        row
    });
    let rows = std::iter::once(Row::of(["time", "cpu", "mem"])).chain(samples);
    Source::new(Made(rows.map(Ok)), "Proxmox rrddata", "record", Header::First)
}
