//! Asks a vCenter for the history of its VMs, a batch at a time.

use foldhash::HashSet;

use super::objects::Object;
use super::retrieve;
use super::session::{Called, Failure, Session};
use super::xml::{Element, reference};
use crate::cell::time::{SECOND, instant_text};
use crate::cluster::{Destination, Moment};
use crate::import::vmware::PLATFORM;
use crate::import::vmware::inventory::{Inventory, Vm};
use crate::import::vmware::usage::{self, Counter, Sample, Usage};
use crate::import::{Event, History};
use crate::{Error, Result};

/// With two counters each, just under the lowest default of `config.vpxd.stats.maxQueryMetrics`.
const BATCH_VMS: usize = 31;
/// An update asks for this many steps again, since a vCenter computes its averages late.
const OVERLAP_STEPS: i64 = 2;

/// How far back a vCenter's averages reach. A longer archive is coarser.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Archive {
    /// Every 5 minutes.
    Day,
    /// Every 30 minutes.
    Week,
    /// Every 2 hours.
    Month,
    /// Every day.
    Year,
}

impl Archive {
    /// Its step and its length, in seconds.
    fn extent(self) -> (i64, i64) {
        match self {
            Self::Day => (300, 86_400),
            Self::Week => (1800, 7 * 86_400),
            Self::Month => (7200, 30 * 86_400),
            Self::Year => (86_400, 365 * 86_400),
        }
    }

    /// The second after which samples are wanted, of a VM that this folder may know already.
    fn start(self, destination: Option<&Destination>) -> i64 {
        let (step, length) = self.extent();
        let earliest = Moment::now().0 - length;
        let until = destination
            .filter(|folder| Self::of(folder) == Some(self))
            .and_then(|folder| folder.until(PLATFORM));
        until.map_or(earliest, |until| earliest.max(until.0 - OVERLAP_STEPS * step))
    }

    /// The one that the folder's history came from.
    fn of(destination: &Destination) -> Option<Self> {
        let step = i64::from(destination.recorded()?.step_seconds?);
        [Self::Day, Self::Week, Self::Month, Self::Year]
            .into_iter()
            .find(|one| one.extent().0 == step)
    }
}

/// What to ask for.
struct Query<'a> {
    /// In seconds, as is each VM's start.
    step: i64,
    /// Each with its id on this server.
    counters: Vec<(Counter, String)>,
    /// Each VM's id and the time after which samples are wanted.
    vms: Vec<(&'a str, i64)>,
}

pub(in crate::import::vmware) fn usage(
    session: &mut Session,
    archive: Option<Archive>,
    destination: &Destination,
    inventory: &Inventory,
    events: &mut dyn FnMut(Event),
) -> Result<Option<History>> {
    let archive = archive.or(Archive::of(destination)).unwrap_or(Archive::Week);
    let step = archive.extent().0;
    let known: HashSet<_> =
        destination.services()?.into_iter().filter(|_| destination.recorded().is_some()).collect();
    let start = |vm: &Vm| archive.start(Some(destination).filter(|_| known.contains(&vm.service)));
    let vms = inventory.vms.iter().filter_map(|vm| Some((vm.id.as_deref()?, start(vm)))).collect();
    let kept = kept_counters(session, step, events)?;
    let only = |wanted: &[Counter]| {
        kept.iter().filter(|one| wanted.contains(&one.0)).cloned().collect::<Vec<_>>()
    };
    let mut query =
        Query { step, counters: only(&[Counter::CpuDemand, Counter::MemoryConsumed]), vms };
    let (mut usage, has_demand) = (Usage::new(inventory), !only(&[Counter::CpuDemand]).is_empty());
    if has_demand {
        query.fetch(session, &mut usage, events)?;
    }
    // A counter that is kept now may not have been kept long.
    if !usage.has(Counter::CpuDemand) {
        query.counters = only(if has_demand {
            &[Counter::CpuUsage]
        } else {
            &[Counter::CpuUsage, Counter::MemoryConsumed]
        });
        query.fetch(session, &mut usage, events)?;
    }
    let mut history = usage.into_history(events)?;
    match &mut history {
        Some(history) => {
            // Coarse averages must not replace the finer ones that the folder has.
            history.defers = Archive::of(destination).is_some_and(|old| old.extent().0 < step);
            usage::warn_of_missing(
                inventory,
                |service| known.contains(service) || history.services.contains_key(service),
                events,
            );
        }
        None => events(Event::Warning(
            "the vCenter has no new samples for these VMs; check its statistics settings".into(),
        )),
    }
    Ok(history)
}

/// The counters that the vCenter keeps at this step, with their ids, which differ between servers.
fn kept_counters(
    session: &mut Session,
    step: i64,
    events: &mut dyn FnMut(Event),
) -> Result<Vec<(Counter, String)>> {
    let manager = session.manager("perfManager")?.as_argument("obj");
    let wanted: &[(&str, &[&str])] =
        &[("PerformanceManager", &["perfCounter", "historicalInterval"])];
    let found =
        session.renewing(events, |session, events| retrieve(session, wanted, &manager, events));
    let found = found.map_err(|failure| session.error(failure))?;
    let list = |path: &str| {
        found
            .first()
            .and_then(|manager| Object(manager).get(path))
            .map_or(&[][..], |list| &list.children)
    };
    let number = |element: &Element, name: &str| element.at(name).and_then(Element::number);
    let interval = list("historicalInterval")
        .iter()
        .find(|interval| number(interval, "samplingPeriod") == Some(step as f64));
    let level = interval.and_then(|interval| number(interval, "level")).unwrap_or(1.0);
    let counter = |about: &Element| {
        let name = ["groupInfo.key", "nameInfo.key", "rollupType"]
            .map(|path| about.text_at(path).unwrap_or_default())
            .join(".");
        let counter = Counter::ALL.into_iter().find(|counter| counter.name() == name)?;
        let is_kept =
            counter != Counter::CpuDemand || number(about, "level").unwrap_or(2.0) <= level;
        Some((counter, number(about, "key")?.to_string())).filter(|_| is_kept)
    };
    let counters: Vec<_> = list("perfCounter").iter().filter_map(counter).collect();
    if counters.is_empty() {
        return Err(Error::System("the server lists no counter of CPU or memory; give the URL of a vCenter, or pass --history".into()));
    }
    Ok(counters)
}

impl Query<'_> {
    /// Asks for all VMs. A batch that is refused or too slow is halved, and so are those after it.
    fn fetch(
        &self,
        session: &mut Session,
        usage: &mut Usage,
        events: &mut dyn FnMut(Event),
    ) -> Result<()> {
        let (mut rest, mut most) = (&self.vms[..], BATCH_VMS);
        while !rest.is_empty() && !self.counters.is_empty() {
            let batch = &rest[..most.min(rest.len())];
            match session.renewing(events, |session, events| self.ask(session, batch, events)) {
                Ok(response) => {
                    response.children.iter().try_for_each(|metrics| self.add(metrics, usage))?
                }
                Err(Failure::Refused(..) | Failure::TimedOut) if batch.len() > 1 => {
                    most = batch.len() / 2;
                    continue;
                }
                // It was deleted since the inventory was read, and was no reason to ask for less.
                Err(Failure::Refused(class, _)) if class == "ManagedObjectNotFound" => {
                    most = BATCH_VMS
                }
                Err(failure) => return Err(session.error(failure)),
            }
            rest = &rest[batch.len()..];
            events(Event::Progress(1.0 - rest.len() as f64 / self.vms.len() as f64));
        }
        Ok(())
    }

    fn ask(
        &self,
        session: &mut Session,
        vms: &[(&str, i64)],
        events: &mut dyn FnMut(Event),
    ) -> Called<Element> {
        let metric = |(_, id): &(Counter, String)| {
            format!("<metricId><counterId>{id}</counterId><instance></instance></metricId>")
        };
        let metrics: String = self.counters.iter().map(metric).collect();
        let now = Moment::now().0;
        let specification = |&(id, start): &(&str, i64)| {
            format!(
                "<querySpec>{}<startTime>{}</startTime><maxSample>{}</maxSample>{metrics}<intervalId>{}</intervalId><format>normal</format></querySpec>",
                reference("entity", "VirtualMachine", id),
                instant_text(start * SECOND),
                (now - start).max(0) / self.step + 1,
                self.step
            )
        };
        session.call_on(
            "perfManager",
            "QueryPerf",
            &vms.iter().map(specification).collect::<String>(),
            events,
        )
    }

    /// Adds the samples of one VM.
    fn add(&self, metrics: &Element, usage: &mut Usage) -> Result<()> {
        let Some(vm) = usage.vm(metrics.text_at("entity"), None) else { return Ok(()) };
        let time = |about: &Element| {
            let interval = about.at("interval").and_then(Element::number).and_then(usage::interval);
            Some((
                usage::instant(about.text_at("timestamp")?)?,
                interval.or(Some(self.step * SECOND)),
            ))
        };
        let times: Vec<_> = metrics.all("sampleInfo").map(time).collect();
        for series in metrics
            .all("value")
            .filter(|series| series.text_at("id.instance").is_none_or(str::is_empty))
        {
            let Some((counter, _)) =
                self.counters.iter().find(|(_, id)| series.text_at("id.counterId") == Some(id))
            else {
                continue;
            };
            for (time, value) in times.iter().zip(series.all("value")) {
                if let Some(((time, interval), value)) = time.zip(value.number()) {
                    usage.add(vm, *counter, Sample { time, interval, value })?;
                }
            }
        }
        Ok(())
    }
}
