//! Range queries against Prometheus, or anything that speaks its API.

mod folder;
pub(crate) mod owners;
mod pods;
mod presets;
mod range;
pub(crate) mod replicas;

use std::time::Duration;

use self::replicas::Replica;
use super::client::Client;
use super::{Event, History, Server};
use crate::cell::time::{self, SECOND, Stamp, instant_text};
use crate::error::{counted, invalid, listed, quoted};
use crate::source::prometheus::{Labelled, named};
use crate::{Result, limits, parse_duration};

/// Ready-made queries for CPU, in cores, and memory, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// Kubernetes workloads, named `NAMESPACE/WORKLOAD`, from cAdvisor and kube-state-metrics.
    Kubernetes,
    /// Proxmox guests, named `qemu/ID/NAME` or `lxc/ID/NAME`, from prometheus-pve-exporter.
    Pve,
    /// Each replica of a Kubernetes workload, named `NAMESPACE/KIND/NAME/REPLICA`.
    KubernetesReplicas,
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

    /// The PromQL that is sent: one query for each resource, and then any that tell whose pod it is.
    pub fn queries(&self) -> Result<Vec<String>> {
        let range = self.range()?;
        let (step, end) = (self.step.as_secs(), range.until() / SECOND);
        Ok(match &self.question {
            Question::Query { text, .. } => vec![text.clone()],
            Question::Preset { preset: Preset::Pve, filters } => {
                presets::pve(&presets::matchers(filters)?, step, end).into()
            }
            Question::Preset { filters, .. } => {
                let owners =
                    presets::owners(filters, step.max((pods::OWNER_STEP / SECOND) as u64))?;
                presets::pods(&presets::matchers(filters)?, step)
                    .into_iter()
                    .chain(owners)
                    .collect()
            }
        })
    }

    /// Fetches the whole range, in as many requests as the server needs.
    pub fn fetch(&self, server: &Server, events: &mut dyn FnMut(Event)) -> Result<History> {
        let asking = Asking { grid: self.range()?, client: server.connect(events) };
        let mut history = match &self.question {
            Question::Query { text, labels } => {
                asking.labelled(std::slice::from_ref(text), labels, events)?
            }
            Question::Preset { preset: Preset::Pve, filters } => {
                asking.require_one_cluster(filters, events)?;
                asking.labelled(&self.queries()?, &["id".into(), "name".into()], events)?
            }
            Question::Preset { preset: Preset::Kubernetes, filters } => {
                asking.replicas(filters, events)?.history(|replica| {
                    Some(format!("{}/{}", replica.workload.namespace, replica.workload.name))
                })?
            }
            Question::Preset { preset: Preset::KubernetesReplicas, filters } => {
                let replicas = asking.replicas(filters, events)?;
                let mut history = replicas.history(|replica| Some(replica.name()))?;
                let pin = |replica: &Replica| Some((replica.name(), replica.fixed_node()?.into()));
                history.pins = replicas.all.iter().filter_map(pin).collect();
                history
            }
        };
        history.services.sort_unstable_keys();
        Ok(history)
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
            History::USAGE.into()
        };
        Ok(History::new(start, step, slots as usize, resources))
    }
}

/// A server, and the slots to ask it for.
struct Asking<'a> {
    client: Client<'a>,
    grid: History,
}

impl Asking<'_> {
    /// The samples of one of the grid's resources. Most of the time goes here, so it is the progress.
    fn usage(
        &self,
        query: &str,
        resource: usize,
        events: &mut dyn FnMut(Event),
    ) -> Result<Vec<Labelled>> {
        let overall = |share| (resource as f64 + share) / self.grid.resources.len() as f64;
        let mut found = range::fetch(&self.client, query, &self.grid, &mut |event| match event {
            Event::Progress(share) => events(Event::Progress(overall(share))),
            other => events(other),
        })?;
        drop_negative(&mut found, events);
        Ok(found)
    }

    /// A query that does not count as progress.
    fn aside(
        &self,
        query: &str,
        grid: &History,
        events: &mut dyn FnMut(Event),
    ) -> Result<Vec<Labelled>> {
        range::fetch(&self.client, query, grid, &mut |event| {
            if !matches!(event, Event::Progress(_)) {
                events(event);
            }
        })
    }

    /// A query for each resource, with the services named by these labels.
    fn labelled(
        &self,
        queries: &[String],
        labels: &[String],
        events: &mut dyn FnMut(Event),
    ) -> Result<History> {
        let mut history = self.grid.blank();
        for (resource, query) in queries.iter().enumerate() {
            let found = self.usage(query, resource, events)?;
            if found.iter().flat_map(|(_, points)| points).all(|point| point.1.is_nan()) {
                return Err(self.empty(resource));
            }
            let named = named(found, labels, "--label");
            for series in named.map_err(|fault| invalid!("{}", self.client.scrub(&fault)))? {
                let values = history.series(&series.name, resource)?;
                for (time, value) in series.points {
                    values[self.grid.slot(time) as usize] = value;
                }
            }
        }
        Ok(history)
    }

    fn empty(&self, resource: usize) -> crate::Error {
        let (what, advice) = match &self.grid.resources[..] {
            [_] => (String::new(), "check the query and the range"),
            names => (
                format!(" for {}", names[resource]),
                "check --match and the range; --show-query prints what is asked",
            ),
        };
        let (first, last) = (instant_text(self.grid.start), instant_text(self.grid.until()));
        invalid!(
            "the result{what} is empty: no series has a sample from {first} to {last}; {advice}"
        )
    }

    /// Fails if one guest id stands for several guests, whose samples would be mixed.
    fn require_one_cluster(
        &self,
        filters: &[(String, String)],
        events: &mut dyn FnMut(Event),
    ) -> Result<()> {
        let query = presets::pve_clashes(&presets::matchers(filters)?);
        let found = self.aside(&query, &self.grid, events)?;
        let guests = || found.iter().filter_map(|(own, _)| own.get("id").zip(own.get("name")));
        let Some((id, _)) = guests().min() else { return Ok(()) };
        let names = listed(guests().filter(|guest| guest.0 == id).map(|guest| guest.1));
        let fault = format!(
            "the guest {} has several names at once ({names}), so the server holds several clusters; \
             pick one with --match, such as --match instance=HOST or --match job=NAME",
            quoted(id)
        );
        Err(invalid!("{}", self.client.scrub(&fault)))
    }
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
