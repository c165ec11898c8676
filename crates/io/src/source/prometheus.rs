//! A reply of the Prometheus query API, saved or live.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::series::Series;
use crate::cell::name::tidy;
use crate::cell::time::FARTHEST;
use crate::error::{listed, quoted};

pub(crate) type Labels = BTreeMap<String, String>;

#[derive(Deserialize)]
pub(crate) struct Reply {
    status: String,
    #[serde(default, rename = "errorType")]
    error_type: String,
    #[serde(default)]
    error: String,
    warnings: Option<Vec<String>>,
    infos: Option<Vec<String>>,
    /// VictoriaMetrics sets this when some of its storage did not answer.
    #[serde(default, rename = "isPartial")]
    is_partial: bool,
    data: Option<Data>,
}

#[derive(Deserialize)]
struct Data {
    result: Option<Vec<Entry>>,
}

#[derive(Deserialize)]
struct Entry {
    #[serde(default)]
    metric: Labels,
    #[serde(default)]
    values: Vec<(f64, Value)>,
    value: Option<(f64, Value)>,
    histograms: Option<IgnoredAny>,
}

/// A sample's value, which the API writes as a string.
struct Value(f64);

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text =
            <&serde_json::value::RawValue>::deserialize(deserializer)?.get().trim_matches('"');
        let fault = || serde::de::Error::custom(format!("{} is not a number", quoted(text)));
        if crate::cell::number::is_missing(text) {
            return Ok(Self(f64::NAN));
        }
        text.parse().map(Self).map_err(|_| fault())
    }
}

/// One series: its labels, and its samples by microseconds since 1970.
pub(crate) type Labelled = (Labels, Vec<(i64, f64)>);

impl Reply {
    /// The server's own words, if it reports a failure.
    pub(crate) fn failure(&self) -> Option<String> {
        (self.status != "success").then(|| format!("{}: {}", self.error_type, self.error))
    }

    /// The series that have samples. What the server or we have to say goes to `warn`.
    pub(crate) fn into_series(self, warn: &mut dyn FnMut(String)) -> Vec<Labelled> {
        for warning in self.warnings.into_iter().chain(self.infos).flatten() {
            warn(format!("the server warns: {warning}"));
        }
        if self.is_partial {
            warn("the server warns that its answer is partial".to_string());
        }
        let (mut found, mut infinite) = (Vec::new(), false);
        for entry in self.data.and_then(|data| data.result).unwrap_or_default() {
            if entry.histograms.is_some() {
                warn("histogram samples are left out; query histogram_sum or histogram_avg".into());
            }
            let mut points = Vec::with_capacity(entry.values.len());
            for (seconds, Value(value)) in entry.values.into_iter().chain(entry.value) {
                let at = ((seconds * 1e3).round() * 1e3).clamp(-FARTHEST as f64, FARTHEST as f64);
                points.push((at as i64, if value.is_infinite() { f64::NAN } else { value }));
                infinite |= value.is_infinite();
            }
            if !points.is_empty() {
                found.push((entry.metric, points));
            }
        }
        if infinite {
            warn("infinite samples are taken as missing".to_string());
        }
        found
    }
}

/// Names each series by the given labels' values, or else by those that tell the series apart.
/// `flag` is how the user picks labels.
pub(crate) fn named(
    series: Vec<Labelled>,
    labels: &[String],
    flag: &str,
) -> Result<Vec<Series>, String> {
    let all: BTreeSet<&String> = series.iter().flat_map(|(labels, _)| labels.keys()).collect();
    if let Some(absent) = labels.iter().find(|label| !all.contains(label)) {
        let (absent, all) = (quoted(absent), listed(&all));
        return Err(format!("no series has the label {absent}; give {flag} one of: {all}"));
    }
    let differs = |label: &&String| {
        let value = |own: &Labels| own.get(*label).map(|value| tidy(value).into_owned());
        series.iter().any(|(own, _)| value(own) != value(&series[0].0))
    };
    let mut chosen: Vec<&String> = labels.iter().collect();
    if chosen.is_empty() {
        chosen = all.iter().copied().filter(differs).collect();
        if chosen.iter().any(|label| *label == "__name__") {
            let metrics: BTreeSet<_> =
                series.iter().filter_map(|(own, _)| own.get("__name__")).collect();
            let labels: Vec<_> = chosen.iter().map(|label| label.as_str()).collect();
            return Err(format!(
                "the series are of several metrics, {}; if these are resources, query each into \
                 its own file and give them as cpu=FILE mem=FILE; if they are services, pass {flag} {}",
                listed(metrics),
                quoted(&labels.join(","))
            ));
        }
    }
    if chosen.is_empty() {
        chosen =
            all.iter().copied().filter(|label| all.len() == 1 || *label != "__name__").collect();
    }
    let name = |own: &Labels| {
        let parts: Vec<_> =
            chosen.iter().filter_map(|&label| own.get(label)).map(|v| tidy(v)).collect();
        Some(parts.join("/")).filter(|name| !name.is_empty()).unwrap_or_else(|| "unlabelled".into())
    };
    let names: Vec<_> = series.iter().map(|(own, _)| name(own)).collect();
    // Series may share a name if one follows the other, as when a label changes.
    let mut seen = foldhash::HashSet::default();
    let mut counts = foldhash::HashMap::<&str, usize>::default();
    names.iter().for_each(|name| *counts.entry(name).or_default() += 1);
    for (name, (_, points)) in
        names.iter().zip(&series).filter(|(name, _)| counts[name.as_str()] > 1)
    {
        if !points.iter().all(|point| seen.insert((name, point.0))) {
            return Err(format!(
                "{} names {} series at once; give {flag} more of {}, or add them up in the query with sum by (…)",
                quoted(name),
                counts[name.as_str()],
                listed(all.iter().copied().filter(differs))
            ));
        }
    }
    Ok(names
        .iter()
        .zip(series)
        .map(|(name, (_, points))| Series { name: name.clone(), points })
        .collect())
}
