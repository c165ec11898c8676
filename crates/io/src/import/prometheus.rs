//! Range queries against Prometheus, or anything that speaks its API.

use std::time::Duration;

use indexmap::IndexMap;

use super::client::Client;
use super::history::too_many_samples;
use super::{Event, History, Server, presets};
use crate::cell::time::{self, SECOND, Stamp, instant_text};
use crate::error::{counted, invalid, listed, quoted};
use crate::source::prometheus::{Labelled, Reply, named};
use crate::{Result, limits, parse_duration};

/// Prometheus refuses more than 11,000 steps in one query.
const STEPS_PER_REQUEST: usize = 10_000;

/// What Prometheus, Mimir and VictoriaMetrics say when a shorter range would do.
const TOO_MUCH: [&str; 5] = [
    "too many samples",
    "exceeded maximum resolution",
    "maximum number of chunks",
    "maxSamplesPerQuery",
    "too many points",
];

/// Ready-made queries for CPU, in cores, and memory, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// Kubernetes workloads, named `NAMESPACE/WORKLOAD`, from cAdvisor and kube-state-metrics.
    Kubernetes,
    /// Proxmox guests, named `qemu/ID/NAME` or `lxc/ID/NAME`, from prometheus-pve-exporter.
    Pve,
}

#[derive(Debug, Clone)]
enum Question {
    Query { text: String, labels: Vec<String> },
    Preset { preset: Preset, filters: Vec<(String, String)> },
}

/// What to ask Prometheus for. Unless told otherwise: the last 14 days, in steps of five minutes.
///
/// ```
/// use stochpack_io::import::{Preset, Prometheus, Server};
///
/// let mut import = Prometheus::preset(Preset::Kubernetes, vec![("namespace".into(), "shop".into())]);
/// import.since = "7d".into();
/// assert!(import.queries()?[0].contains(r#"namespace="shop""#));
///
/// fn save(import: &Prometheus, server: &Server) -> stochpack_io::Result<()> {
///     let history = import.fetch(server, &mut |event| eprintln!("{event:?}"))?;
///     stochpack_io::write_atomically("usage.csv".as_ref(), |out| history.write_csv(out))
/// }
/// # Ok::<(), stochpack_io::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Prometheus {
    question: Question,
    /// The first time: RFC 3339, seconds since 1970, or a duration before the last time.
    pub since: String,
    /// The last time: RFC 3339, seconds since 1970, or a duration before now. `None` is now.
    pub until: Option<String>,
    /// The distance between samples, in whole seconds.
    pub step: Duration,
}

impl Prometheus {
    /// One PromQL query. A service is named by these labels' values, joined by `/`; with none
    /// given, by the labels that tell the series apart.
    pub fn query(query: impl Into<String>, labels: Vec<String>) -> Self {
        Self::asking(Question::Query { text: query.into(), labels })
    }

    /// A preset, for the series in which each of these labels has exactly the given value.
    pub fn preset(preset: Preset, filters: Vec<(String, String)>) -> Self {
        Self::asking(Question::Preset { preset, filters })
    }

    fn asking(question: Question) -> Self {
        Self { question, since: "14d".into(), until: None, step: Duration::from_secs(300) }
    }

    /// The PromQL that is sent: one query for each resource.
    pub fn queries(&self) -> Result<Vec<String>> {
        self.queries_for(&self.range()?)
    }

    fn queries_for(&self, range: &History) -> Result<Vec<String>> {
        let (step, end) = (self.step.as_secs(), at(range, range.slots - 1) / SECOND);
        Ok(match &self.question {
            Question::Query { text, .. } => vec![text.clone()],
            Question::Preset { preset: Preset::Kubernetes, filters } => {
                presets::kubernetes(&presets::matchers(filters)?, step).into()
            }
            Question::Preset { preset: Preset::Pve, filters } => {
                presets::pve(&presets::matchers(filters)?, step, end).into()
            }
        })
    }

    /// Fetches the whole range, in as many requests as the server needs.
    pub fn fetch(&self, server: &Server, events: &mut dyn FnMut(Event)) -> Result<History> {
        let mut history = self.range()?;
        let queries = self.queries_for(&history)?;
        let client = server.connect(events);
        let labels = match &self.question {
            Question::Query { labels, .. } => labels.clone(),
            Question::Preset { preset: Preset::Kubernetes, .. } => {
                vec!["namespace".into(), "workload".into()]
            }
            Question::Preset { preset: Preset::Pve, filters } => {
                require_one_cluster(&client, filters, &history, events)?;
                vec!["id".into(), "name".into()]
            }
        };
        for (resource, query) in queries.iter().enumerate() {
            let overall = &mut |event| match event {
                Event::Progress(share) => {
                    events(Event::Progress((resource as f64 + share) / queries.len() as f64))
                }
                other => events(other),
            };
            let mut found = fetch_range(&client, query, &history, overall)?;
            drop_negative(&mut found, events);
            if found.iter().flat_map(|(_, points)| points).all(|point| point.1.is_nan()) {
                return Err(self.empty(&history, resource));
            }
            let (start, step) = (history.start, history.step);
            for series in named(found, &labels, "--label")
                .map_err(|fault| invalid!("{}", client.scrub(&fault)))?
            {
                let values = history.series(&series.name, resource)?;
                series
                    .points
                    .into_iter()
                    .for_each(|(time, value)| values[((time - start) / step) as usize] = value);
            }
        }
        history.services.sort_unstable_keys();
        Ok(history)
    }

    fn empty(&self, range: &History, resource: usize) -> crate::Error {
        let advice = match self.question {
            Question::Query { .. } => "check the query and the range",
            Question::Preset { .. } => {
                "check --match and the range; --show-query prints what is asked"
            }
        };
        let what = if range.resources.len() > 1 {
            format!(" for {}", range.resources[resource])
        } else {
            String::new()
        };
        let (first, last) = (instant_text(range.start), instant_text(at(range, range.slots - 1)));
        invalid!(
            "the result{what} is empty: no series has a sample from {first} to {last}; {advice}"
        )
    }

    /// An empty history on the slots that are asked for.
    fn range(&self) -> Result<History> {
        if self.step.is_zero() || self.step.subsec_nanos() != 0 || self.step.as_secs() > 1 << 32 {
            return Err(invalid!("--step must be a whole number of seconds, like 30s or 5m"));
        }
        let (now, step) =
            (jiff::Timestamp::now().as_second() * SECOND, self.step.as_micros() as i64);
        let (until, _) =
            self.until.as_deref().map_or(Ok((now, true)), |text| moment("--until", text, now))?;
        let start = match moment("--since", &self.since, until)? {
            // On multiples of the step, so that two imports share their slots.
            (since, true) => since - since.rem_euclid(step),
            (since, false) => since,
        };
        let slots = (until - start).div_euclid(step) + 1;
        if slots < 1 {
            return Err(invalid!(
                "--since {} is after --until {}; swap or correct them",
                instant_text(start),
                instant_text(until)
            ));
        }
        if slots as u64 > limits::SLOTS {
            return Err(invalid!(
                "the range has {slots} steps, over the limit of {}; pass a longer --step",
                limits::SLOTS
            ));
        }
        let resources = if matches!(self.question, Question::Query { .. }) {
            vec!["value"]
        } else {
            vec!["cpu", "mem"]
        };
        Ok(History::new(start, step, slots as usize, resources))
    }
}

/// Fails if one guest id stands for several guests, whose samples would be mixed.
fn require_one_cluster(
    client: &Client,
    filters: &[(String, String)],
    range: &History,
    events: &mut dyn FnMut(Event),
) -> Result<()> {
    let query = presets::pve_clashes(&presets::matchers(filters)?);
    let found = fetch_range(client, &query, range, &mut |event| {
        if !matches!(event, Event::Progress(_)) {
            events(event);
        }
    })?;
    let guests = || found.iter().filter_map(|(labels, _)| labels.get("id").zip(labels.get("name")));
    let Some((id, _)) = guests().min() else { return Ok(()) };
    let names = listed(guests().filter(|guest| guest.0 == id).map(|guest| guest.1));
    let fault = format!(
        "the guest {} has several names at once ({names}), so the server holds several clusters; \
         pick one with --match, such as --match instance=HOST or --match job=NAME",
        quoted(id)
    );
    Err(invalid!("{}", client.scrub(&fault)))
}

/// Demand cannot be negative, and no command would read a file that said so.
fn drop_negative(found: &mut [Labelled], events: &mut dyn FnMut(Event)) {
    let points = found.iter_mut().flat_map(|(_, points)| points).filter(|point| point.1 < 0.0);
    let (mut count, mut first) = (0, i64::MAX);
    for (time, value) in points {
        (count, first, *value) = (count + 1, first.min(*time), f64::NAN);
    }
    if count > 0 {
        events(Event::Warning(format!(
            "left out {}, the first at {}; to count them as 0, put the query in clamp_min(…, 0)",
            counted(count, "negative sample"),
            instant_text(first)
        )));
    }
}

fn at(range: &History, slot: usize) -> i64 {
    range.start + slot as i64 * range.step
}

/// The time that a flag gives, in whole seconds, and whether it was counted back from `base`.
fn moment(flag: &str, text: &str, base: i64) -> Result<(i64, bool)> {
    let epoch = text
        .trim()
        .parse::<i64>()
        .ok()
        .filter(|seconds| (100_000_000..100_000_000_000).contains(seconds));
    let (at, relative) = match (parse_duration(text), epoch, time::read(text)) {
        _ if text == "now" => (base, true),
        (Ok(back), ..) => (base - back.as_micros() as i64, true),
        (_, Some(seconds), _) => (seconds * SECOND, false),
        (.., Some(Stamp::Instant(at) | Stamp::Local(at))) => (at, false),
        _ => {
            return Err(invalid!(
                "{flag} {} is not a time; write it like 14d or 2025-01-31T14:00:00Z",
                quoted(text)
            ));
        }
    };
    Ok((at - at.rem_euclid(SECOND), relative))
}

/// Asks for consecutive runs of slots. Both ends of a request are inclusive, so the next starts
/// one step later. A run that the server finds too large is halved, and stays so.
fn fetch_range(
    client: &Client,
    query: &str,
    range: &History,
    events: &mut dyn FnMut(Event),
) -> Result<Vec<Labelled>> {
    let mut found = IndexMap::<_, Vec<_>>::new();
    let (mut done, mut length, mut samples) = (0, STEPS_PER_REQUEST, 0);
    while done < range.slots {
        events(Event::Progress(done as f64 / range.slots as f64));
        length = length.min(range.slots - done);
        let (first, last) = (at(range, done), at(range, done + length - 1));
        let [start, end, step] = [first, last, range.step].map(|time| (time / SECOND).to_string());
        let form = [("query", query), ("start", &start), ("end", &end), ("step", &step)];
        let answer = client.request("/api/v1", "/query_range", &form, events)?;
        let reply = serde_json::from_str::<Reply>(&answer.body).ok();
        let failure = reply.as_ref().and_then(Reply::failure);
        let Some(reply) = reply.filter(|_| answer.status == 200 && failure.is_none()) else {
            if length > 1 && TOO_MUCH.iter().any(|words| answer.body.contains(words)) {
                length /= 2;
                continue;
            }
            return Err(client.refusal(&answer, failure.as_deref()));
        };
        for (labels, points) in
            reply.into_series(&mut |warning| events(Event::Warning(client.scrub(&warning))))
        {
            // A cache in front may move the times to its own grid, and the ends with them.
            let snapped = |time: i64| {
                first + (time - first + range.step / 2).div_euclid(range.step) * range.step
            };
            samples += points.len();
            let points = points.into_iter().map(|(time, value)| (snapped(time), value));
            found
                .entry(labels)
                .or_default()
                .extend(points.filter(|point| (first..=last).contains(&point.0)));
        }
        if samples > limits::HELD_CELLS {
            return Err(too_many_samples());
        }
        done += length;
    }
    events(Event::Progress(1.0));
    Ok(found.into_iter().collect())
}
