//! Performance samples from any source, and the history that they make.

mod get_stat;
mod govc;

use std::path::PathBuf;

use foldhash::{HashMap, HashSet};

use super::inventory::Inventory;
use crate::cell::name::tidy;
use crate::cell::time::SECOND;
use crate::error::{invalid, listed};
use crate::import::{Event, History, absorb, mention};
use crate::{Context, Result, limits, source};

/// The speed of a core where no host tells it.
pub(super) const NOMINAL_MHZ: f64 = 2500.0;
/// The step of samples that state none and stand alone: that of vCenter's week.
const USUAL_STEP: i64 = 1800 * SECOND;

pub(super) const ADVICE: &str = r#"An export has no history, so plans use configured sizes and claim no risk. To size by what the VMs
use, fetch a week of history with PowerCLI:

  Get-Stat -Entity (Get-VM | Where-Object PowerState -eq PoweredOn) -Stat cpu.usagemhz.average,mem.consumed.average -Start (Get-Date).AddDays(-7) -IntervalMins 30 |
    Select-Object EntityId,Entity,MetricId,Instance,IntervalSecs,Value,@{n='Timestamp';e={$_.Timestamp.ToUniversalTime().ToString('s') + 'Z'}} |
    Export-Csv history.csv -NoTypeInformation -Encoding UTF8

or with govc:

  govc find -i / -type m -runtime.powerState poweredOn | xargs -n 30 sh -c 'govc metric.sample -json -i 1800 -n 336 -instance - "$@" cpu.usagemhz.average mem.consumed.average' sh > history.json

Then import again with --history history.csv or --history history.json."#;

/// The counters that are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Counter {
    /// What a VM got, which contention and limits cap.
    CpuUsage,
    /// What it asked for.
    CpuDemand,
    MemoryConsumed,
}

impl Counter {
    pub(super) const ALL: [Self; 3] = [Self::CpuUsage, Self::CpuDemand, Self::MemoryConsumed];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::CpuUsage => "cpu.usagemhz.average",
            Self::CpuDemand => "cpu.demand.average",
            Self::MemoryConsumed => "mem.consumed.average",
        }
    }

    /// What one of its units is in MHz or in bytes.
    fn scale(self) -> f64 {
        if self == Self::MemoryConsumed { 1024.0 } else { 1.0 }
    }
}

/// An average over the interval up to its time. Both are in microseconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub(super) time: i64,
    pub(super) interval: Option<i64>,
    /// In the counter's own unit; negative for a gap.
    pub(super) value: f64,
}

/// The samples of the chosen VMs.
pub(super) struct Usage<'a> {
    inventory: &'a Inventory,
    by_id: HashMap<&'a str, Vec<usize>>,
    by_name: HashMap<String, Vec<usize>>,
    series: HashMap<(usize, Counter), Vec<Sample>>,
    count: usize,
    /// The counters that were met and are not read.
    others: HashSet<String>,
}

/// The history in these files; `None` if there are none.
pub(super) fn read(
    context: &Context,
    files: &[PathBuf],
    inventory: &Inventory,
    events: &mut dyn FnMut(Event),
) -> Result<Option<History>> {
    let mut usage = Usage::new(inventory);
    for path in files {
        let (before, name) = (usage.count, path.display().to_string());
        match source::text_if(context, path, '{')? {
            Some(text) => govc::read(&name, &text, &mut usage)?,
            None => get_stat::read(context, path, &mut usage)?,
        }
        if usage.count == before {
            return Err(usage.nothing_in(&name));
        }
    }
    let history = usage.into_history(events)?;
    if let Some(history) = &history {
        warn_of_missing(inventory, |service| history.services.contains_key(service), events);
    }
    Ok(history)
}

pub(super) fn warn_of_missing(
    inventory: &Inventory,
    is_recorded: impl Fn(&String) -> bool,
    events: &mut dyn FnMut(Event),
) {
    let missing =
        inventory.vms.iter().map(|vm| &vm.service).filter(|service| !is_recorded(service));
    mention(events, "counted at their full configured size, as they have no history", missing);
}

impl<'a> Usage<'a> {
    pub(super) fn new(inventory: &'a Inventory) -> Self {
        let (mut by_id, mut by_name) =
            (HashMap::<_, Vec<_>>::default(), HashMap::<_, Vec<_>>::default());
        for (position, vm) in inventory.vms.iter().enumerate() {
            vm.id.iter().for_each(|id| by_id.entry(&**id).or_default().push(position));
            by_name.entry(tidy(&vm.name).into_owned()).or_default().push(position);
        }
        Self {
            inventory,
            by_id,
            by_name,
            series: HashMap::default(),
            count: 0,
            others: HashSet::default(),
        }
    }

    /// The VM with this id. A name counts only where one side has no id, or ids repeat.
    pub(super) fn vm(&self, id: Option<&str>, name: Option<&str>) -> Option<usize> {
        if let Some(&[only]) = id.and_then(|id| self.by_id.get(id)).map(Vec::as_slice) {
            return Some(only);
        }
        let fits = |&&position: &&usize| {
            id.zip(self.inventory.vms[position].id.as_deref()).is_none_or(|(a, b)| a == b)
        };
        let mut namesakes = self.by_name.get(&*tidy(name?))?.iter().filter(fits);
        namesakes.next().copied().filter(|_| namesakes.next().is_none())
    }

    /// The counter of this name, if it is one that is read.
    fn counter(&mut self, name: &str) -> Option<Counter> {
        let found =
            Counter::ALL.into_iter().find(|counter| counter.name().eq_ignore_ascii_case(name));
        if found.is_none() && self.others.len() < 100 && !self.others.contains(name) {
            self.others.insert(name.to_string());
        }
        found
    }

    pub(super) fn add(&mut self, vm: usize, counter: Counter, sample: Sample) -> Result<()> {
        if (0.0..=limits::AMOUNT / counter.scale()).contains(&sample.value) {
            self.series.entry((vm, counter)).or_default().push(sample);
            self.count += 1;
        }
        if self.count > limits::HELD_CELLS {
            Err(crate::import::history::too_many_samples())
        } else {
            Ok(())
        }
    }

    pub(super) fn has(&self, counter: Counter) -> bool {
        self.series.keys().any(|key| key.1 == counter)
    }

    fn nothing_in(&self, file: &str) -> crate::Error {
        let mut others: Vec<_> = self.others.iter().collect();
        others.sort_unstable();
        let advice = match others[..] {
            [] => {
                "check that it is from the same vCenter, and has its VMs' ids or names".to_string()
            }
            _ => format!("it has {}, so fetch those two", listed(others)),
        };
        invalid!(
            "{file}: it has no sample of cpu.usagemhz.average or mem.consumed.average for this cluster's VMs; {advice}"
        )
    }

    /// The step at which most samples were taken, and the time of the latest of those.
    fn rhythm(&mut self) -> Option<(i64, i64)> {
        let mut steps = HashMap::<i64, (usize, i64)>::default();
        for samples in self.series.values_mut() {
            samples.sort_by_key(|sample| sample.time);
            let gaps = samples
                .windows(2)
                .map(|pair| (pair[1].time - pair[0].time + SECOND / 2) / SECOND * SECOND);
            let shortest = gaps.filter(|&gap| gap > 0).min().unwrap_or(USUAL_STEP);
            for sample in samples {
                let (count, latest) =
                    steps.entry(*sample.interval.get_or_insert(shortest)).or_insert((0, i64::MIN));
                (*count, *latest) = (*count + 1, sample.time.max(*latest));
            }
        }
        steps
            .into_iter()
            .max_by_key(|&(step, (count, _))| (count, step))
            .map(|(step, (_, latest))| (step, latest))
    }

    /// `None` if there is no sample.
    pub(super) fn into_history(mut self, events: &mut dyn FnMut(Event)) -> Result<Option<History>> {
        let Some((step, latest)) = self.rhythm() else { return Ok(None) };
        // Slots end on whole steps. Samples that are all a little off are moved, and not smeared.
        let shift = (latest + step / 2).div_euclid(step) * step - latest;
        let span = |sample: &Sample| {
            let (end, length) = (sample.time + shift, sample.interval.unwrap_or(step));
            let end = if length >= step { (end + step / 2).div_euclid(step) * step } else { end };
            (end - length, end)
        };
        let spans = || self.series.values().flatten().map(span);
        let (first, last) =
            spans().fold((i64::MAX, i64::MIN), |all, own| (all.0.min(own.0), all.1.max(own.1)));
        let start = (first.div_euclid(step) + 1) * step;
        let slots = ((last - start + step - 1).div_euclid(step) + 1).max(1) as u64;
        if slots > limits::SLOTS {
            return Err(invalid!(
                "the history has {slots} slots, over the limit of {}; look for a stray time",
                limits::SLOTS
            ));
        }
        let kinds: [&[Counter]; 2] =
            [&[Counter::CpuUsage, Counter::CpuDemand], &[Counter::MemoryConsumed]];
        let present = History::USAGE
            .into_iter()
            .zip(kinds)
            .filter(|(_, counters)| counters.iter().any(|&one| self.has(one)));
        let (resources, kinds): (Vec<_>, Vec<_>) = present.unzip();
        let mut history = History::new(start, step, slots as usize, resources);
        for (position, vm) in self.inventory.vms.iter().enumerate() {
            // Of two counters for one resource, the later is better unless it has fewer samples.
            let best = |counters: &&[Counter]| {
                let own = counters
                    .iter()
                    .filter_map(|&counter| Some((counter, self.series.get(&(position, counter))?)));
                own.max_by_key(|(_, samples)| samples.len())
            };
            let Some(chosen) = kinds.iter().map(best).collect::<Option<Vec<_>>>() else { continue };
            for (resource, (counter, samples)) in chosen.into_iter().enumerate() {
                let series = averages(
                    &history,
                    samples.iter().map(|sample| (span(sample), sample.value * counter.scale())),
                );
                history.series(&vm.service, resource)?.copy_from_slice(&series);
            }
        }
        if step >= 300 * SECOND {
            let step = crate::cell::duration::duration_text(step as f64 / 1e6);
            events(Event::Warning(format!(
                "the history holds averages over {step}, which hide shorter bursts"
            )));
        }
        Ok((history.service_count() > 0).then_some(history))
    }
}

/// For each slot, the mean of the samples that cover it.
fn averages(history: &History, samples: impl Iterator<Item = ((i64, i64), f64)>) -> Vec<f64> {
    let (mut series, mut covered) = (vec![f64::NAN; history.slots], vec![0.0; history.slots]);
    for ((start, end), value) in samples {
        for (slot, length) in history.overlaps(start, end) {
            absorb(&mut series[slot], &mut covered[slot], value, length, false);
        }
    }
    series
}

/// An interval in microseconds, if these seconds are one: vCenter's longest is a day.
pub(super) fn interval(seconds: f64) -> Option<i64> {
    (1.0..=86_400.0).contains(&seconds).then_some(seconds as i64 * SECOND)
}

/// A time in RFC 3339, as the API writes it.
pub(super) fn instant(text: &str) -> Option<i64> {
    use crate::cell::time::{Stamp, read};

    match read(text)? {
        Stamp::Instant(at) | Stamp::Local(at) => Some(at),
        Stamp::Unordered(_) => None,
    }
}
