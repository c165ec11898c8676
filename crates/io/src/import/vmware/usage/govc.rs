//! The output of `govc metric.sample -json`, or of several calls end to end. Older versions start
//! each key with a capital.

use serde::Deserialize;

use super::{Sample, Usage, instant, interval};
use crate::Result;
use crate::error::{invalid, quoted};

#[derive(Deserialize)]
struct Reply {
    #[serde(alias = "Sample")]
    sample: Option<Vec<Entity>>,
}

#[derive(Deserialize)]
struct Entity {
    #[serde(alias = "Entity")]
    entity: Reference,
    #[serde(rename = "sampleInfo", alias = "SampleInfo", alias = "sampleinfo")]
    times: Option<Vec<Time>>,
    #[serde(rename = "value", alias = "Value")]
    series: Option<Vec<Series>>,
}

#[derive(Deserialize)]
struct Reference {
    #[serde(rename = "value", alias = "Value")]
    id: String,
}

#[derive(Deserialize)]
struct Time {
    #[serde(alias = "Timestamp")]
    timestamp: String,
    #[serde(alias = "Interval")]
    interval: Option<f64>,
}

#[derive(Deserialize)]
struct Series {
    #[serde(alias = "Name")]
    name: String,
    #[serde(alias = "Instance")]
    instance: Option<String>,
    #[serde(rename = "value", alias = "Value")]
    values: Option<Vec<Option<f64>>>,
}

pub(super) fn read(file: &str, text: &str, usage: &mut Usage) -> Result<()> {
    for reply in serde_json::Deserializer::from_str(text).into_iter::<Reply>() {
        let reply = reply.map_err(|error| invalid!("{file}: this is not the output of `govc metric.sample -json` ({error}); fetch it again"))?;
        for entity in reply.sample.into_iter().flatten() {
            add(entity, usage).map_err(|fault| invalid!("{file}: {fault}"))?;
        }
    }
    Ok(())
}

fn add(entity: Entity, usage: &mut Usage) -> Result<()> {
    let Some(vm) = usage.vm(Some(&entity.entity.id), None) else { return Ok(()) };
    let time = |time: Time| match instant(&time.timestamp) {
        Some(at) => Ok((at, time.interval.and_then(interval))),
        None => Err(invalid!("{} is not a time; fetch the history again", quoted(&time.timestamp))),
    };
    let times: Vec<_> = entity.times.into_iter().flatten().map(time).collect::<Result<_>>()?;
    for series in entity.series.into_iter().flatten() {
        // Other instances are single processors. `*` is the question, which a simulator echoes.
        let is_whole = matches!(series.instance.as_deref(), None | Some("" | "*"));
        let (Some(counter), true) = (usage.counter(&series.name), is_whole) else { continue };
        let values = series.values.unwrap_or_default();
        if values.len() != times.len() && !values.is_empty() {
            return Err(invalid!(
                "{} has not as many values as times; fetch the history again",
                quoted(&entity.entity.id)
            ));
        }
        for (&(time, interval), value) in times.iter().zip(values) {
            usage.add(vm, counter, Sample { time, interval, value: value.unwrap_or(-1.0) })?;
        }
    }
    Ok(())
}
