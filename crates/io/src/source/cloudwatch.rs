//! The saved output of `aws cloudwatch get-metric-data`, in one page or several.

use indexmap::IndexMap;
use serde::Deserialize;

use super::series::Series;
use crate::cell::time::{self, Stamp};
use crate::error::{listed, quoted};

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Page {
    metric_data_results: Vec<Metric>,
    next_token: Option<String>,
    messages: Option<Vec<Message>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Metric {
    id: String,
    label: Option<String>,
    timestamps: Vec<When>,
    values: Vec<Option<f64>>,
    status_code: Option<String>,
    messages: Option<Vec<Message>>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum When {
    Seconds(f64),
    Text(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Message {
    value: Option<String>,
}

impl When {
    fn microseconds(&self) -> Result<i64, String> {
        match self {
            Self::Seconds(seconds) if (0.0..1e11).contains(seconds) => Ok((seconds * 1e6) as i64),
            Self::Seconds(seconds) => Err(format!("{seconds} is not a time in seconds since 1970")),
            Self::Text(text) => match time::read(text) {
                Some(Stamp::Instant(at) | Stamp::Local(at)) => Ok(at),
                _ => Err(format!("{} is not an RFC 3339 time; correct it", quoted(text))),
            },
        }
    }
}

/// A service is named by its label; where labels repeat, by its id and label.
pub(super) fn series(
    pages: Vec<Page>,
    warn: &mut dyn FnMut(String),
) -> Result<Vec<Series>, String> {
    if pages.last().is_some_and(|page| page.next_token.is_some()) {
        warn("it ends with a NextToken, so data is missing; fetch the other pages too".to_string());
    }
    // One id can cover many labels (a SEARCH expression), and both repeat from page to page.
    let mut found = IndexMap::<(String, String), (Vec<(i64, f64)>, bool)>::new();
    let mut messages = Vec::new();
    for page in pages {
        messages.extend(page.messages);
        for metric in page.metric_data_results {
            if metric.timestamps.len() != metric.values.len() {
                let id = quoted(&metric.id);
                return Err(format!("{id} has not as many Values as Timestamps; export it again"));
            }
            messages.extend(metric.messages);
            let label = metric.label.filter(|label| !label.is_empty());
            let key = (metric.id.clone(), label.unwrap_or(metric.id));
            let (points, complete) = found.entry(key).or_default();
            *complete = metric
                .status_code
                .is_none_or(|status| status.trim().eq_ignore_ascii_case("Complete"));
            for (when, value) in metric.timestamps.iter().zip(metric.values) {
                points.push((when.microseconds()?, value.unwrap_or(f64::NAN)));
            }
        }
    }
    for message in messages.into_iter().flatten().filter_map(|message| message.value) {
        warn(format!("CloudWatch says: {message}"));
    }
    let partial: Vec<_> =
        found.iter().filter(|(_, (_, complete))| !complete).map(|(key, _)| &key.1).collect();
    if !partial.is_empty() {
        warn(format!("the StatusCode of {} is not Complete, so data is missing", listed(partial)));
    }
    let labels: foldhash::HashSet<_> = found.keys().map(|(_, label)| label).collect();
    let unique = labels.len() == found.len();
    let any_time = found.values().find_map(|(points, _)| Some(points.first()?.0));
    let any_time =
        any_time.ok_or("it holds no data points; check the query's metric and time range")?;
    let series = found.into_iter().map(|((id, label), (mut points, _))| {
        if points.is_empty() {
            // A missing sample, so that the service is reported as dropped.
            points.push((any_time, f64::NAN));
        }
        Series { name: if unique { label } else { format!("{id}/{label}") }, points }
    });
    Ok(series.collect())
}
