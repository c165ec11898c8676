//! Turns the usage of pods, which come and go, into that of replicas, which last.
//!
//! A StatefulSet's replica is its ordinal, and a DaemonSet's is its node. Any other pod takes over
//! the replica of one that has ended, so a rollout of ten pods leaves ten histories and not twenty.

use std::collections::BTreeMap;

use super::owners::{Owners, Workload, label};
use crate::Result;
use crate::cell::time::SECOND;
use crate::import::History;
use crate::import::history::too_many_samples;
use crate::source::prometheus::Labelled;

/// How long a pod may run beside the one that it replaces.
const HANDOVER: i64 = 300 * SECOND;
const CPU: usize = 0;
const MEM: usize = 1;

struct Pod {
    name: String,
    /// Its ReplicaSet or Job.
    owner: String,
    node: Option<String>,
    /// Slots and values, for CPU and for memory.
    samples: [Vec<(usize, f64)>; 2],
    first: usize,
    last: usize,
}

/// A run of pods, each of which replaces the one before.
pub(crate) struct Replica {
    pub(crate) workload: Workload,
    /// Its number, or its node.
    pub(crate) label: String,
    pods: Vec<Pod>,
}

/// The replicas in a range, by workload.
pub(crate) struct Replicas {
    /// The slots, with no service.
    pub(crate) grid: History,
    pub(crate) all: Vec<Replica>,
    /// The slots in which any container was scraped.
    pub(super) scraped: Vec<bool>,
    /// For each workload, the slots in which it has a pod.
    running: BTreeMap<Workload, Vec<bool>>,
}

impl Pod {
    /// Whether this can be the pod that replaced `earlier`, given `grace` slots side by side.
    fn can_follow(&self, earlier: &Pod, grace: usize) -> bool {
        // A pod of the first slot may have started long before.
        let is_in_turn =
            (earlier.first < self.first || earlier.first == 0) && earlier.last < self.last;
        earlier.last <= self.first + grace && (is_in_turn || earlier.owner != self.owner)
    }
}

impl Replica {
    /// `NAMESPACE/KIND/NAME/REPLICA`.
    pub(crate) fn name(&self) -> String {
        let Workload { namespace, kind, name } = &self.workload;
        format!("{namespace}/{kind}/{name}/{}", self.label)
    }

    pub(crate) fn pods(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.pods.iter().map(|pod| &*pod.name)
    }

    /// The node that it cannot leave.
    pub(crate) fn fixed_node(&self) -> Option<&str> {
        self.pods.last()?.node.as_deref().filter(|_| self.workload.is_per_node())
    }

    /// Whether a pod was gone before a second scrape could show a rate.
    pub(super) fn lacks_cpu(&self) -> bool {
        let is_unknown = |pod: &Pod| pod.samples[CPU].is_empty();
        self.pods.iter().all(is_unknown)
            || self.workload.is_job() && self.pods.iter().any(is_unknown)
    }
}

impl Replicas {
    pub(super) fn new(grid: History, usage: [Vec<Labelled>; 2], owners: &Owners) -> Result<Self> {
        let grace = ((HANDOVER + grid.step - 1) / grid.step) as usize;
        let (mut all, mut running) = (Vec::new(), BTreeMap::new());
        let mut scraped = vec![false; grid.slots];
        for (workload, pods) in pods(&grid, usage, owners) {
            if running.len().saturating_mul(grid.slots) > crate::limits::HELD_CELLS {
                return Err(too_many_samples());
            }
            let mut slots = vec![false; grid.slots];
            for &(slot, _) in pods.iter().flat_map(|pod| &pod.samples).flatten() {
                (slots[slot], scraped[slot]) = (true, true);
            }
            all.extend(line_up(&workload, pods, if workload.is_job() { 0 } else { grace }));
            running.insert(workload, slots);
        }
        Ok(Self { grid, all, scraped, running })
    }

    /// A replica's CPU and then its memory. Where two pods share a slot, each has used CPU for a
    /// part of it, but only one of them holds the memory at a time.
    pub(crate) fn usage(&self, replica: &Replica) -> Vec<f64> {
        let is_seen = if replica.workload.is_job() {
            &self.scraped
        } else {
            &self.running[&replica.workload]
        };
        // With no pod it uses nothing, as far as a scrape shows. Inside a pod's life a gap is a gap.
        let mut idle = is_seen.clone();
        replica.pods.iter().for_each(|pod| idle[pod.first..=pod.last].fill(false));
        let blank = idle.iter().map(|&is_idle| if is_idle { 0.0 } else { f64::NAN });
        let mut usage: Vec<_> = blank.clone().chain(blank).collect();
        let (cpu, mem) = usage.split_at_mut(self.grid.slots);
        for pod in &replica.pods {
            pod.samples[CPU].iter().for_each(|&(slot, cores)| add(&mut cpu[slot], cores));
            pod.samples[MEM].iter().for_each(|&(slot, bytes)| mem[slot] = bytes.max(mem[slot]));
        }
        usage
    }

    /// A history in which each replica is added to the service that `name` gives it, if any.
    pub(crate) fn history(&self, name: impl Fn(&Replica) -> Option<String>) -> Result<History> {
        let mut history = self.grid.blank();
        for replica in &self.all {
            let Some(name) = name(replica) else { continue };
            for (resource, values) in self.usage(replica).chunks(self.grid.slots).enumerate() {
                let series = history.series(&name, resource)?;
                series.iter_mut().zip(values).for_each(|(sum, &value)| add(sum, value));
            }
        }
        Ok(history)
    }
}

/// A sum that is NaN only if all its parts are.
fn add(sum: &mut f64, value: f64) {
    if !value.is_nan() {
        *sum = if sum.is_nan() { value } else { *sum + value };
    }
}

/// Each workload's pods, in the order of their first samples.
fn pods(
    grid: &History,
    usage: [Vec<Labelled>; 2],
    owners: &Owners,
) -> BTreeMap<Workload, Vec<Pod>> {
    let mut samples = BTreeMap::<_, [Vec<_>; 2]>::new();
    for (resource, found) in usage.into_iter().enumerate() {
        for (labels, points) in found {
            let known = points.into_iter().filter(|(_, value)| !value.is_nan());
            let pod = samples.entry((label(&labels, "namespace"), label(&labels, "pod")));
            pod.or_default()[resource]
                .extend(known.map(|(at, value)| (grid.slot(at) as usize, value)));
        }
    }
    let mut workloads = BTreeMap::<_, Vec<_>>::new();
    for ((namespace, name), samples) in samples {
        let slots = || samples.iter().flatten().map(|&(slot, _)| slot);
        let Some((first, last)) = slots().min().zip(slots().max()) else { continue };
        let (workload, owner) = owners.workload(&namespace, &name);
        let node = owners.node(&namespace, &name);
        workloads.entry(workload).or_default().push(Pod {
            name,
            owner,
            node,
            samples,
            first,
            last,
        });
    }
    workloads.values_mut().for_each(|pods| pods.sort_by_key(|pod| (pod.first, pod.last)));
    workloads
}

/// Gives each pod a replica.
fn line_up(workload: &Workload, pods: Vec<Pod>, grace: usize) -> Vec<Replica> {
    let (mut fixed, mut numbered) = (BTreeMap::<_, Vec<_>>::new(), Vec::<Vec<Pod>>::new());
    for pod in pods {
        let label = match &*workload.kind {
            "StatefulSet" => pod.name.rsplit('-').next().map(String::from),
            _ if workload.is_per_node() => Some(pod.node.clone().unwrap_or(pod.name.clone())),
            _ => None,
        };
        match (label, vacancy(&numbered, &pod, grace)) {
            (Some(label), _) => fixed.entry(label).or_default().push(pod),
            (None, Some(number)) => numbered[number].push(pod),
            (None, None) => numbered.push(vec![pod]),
        }
    }
    let numbered =
        numbered.into_iter().enumerate().map(|(number, pods)| (number.to_string(), pods));
    let replica = |(label, pods)| Replica { workload: workload.clone(), label, pods };
    fixed.into_iter().chain(numbered).map(replica).collect()
}

/// The replica whose pod this one replaces, or else the lowest that has none.
fn vacancy(replicas: &[Vec<Pod>], pod: &Pod, grace: usize) -> Option<usize> {
    let latest =
        replicas.iter().enumerate().filter_map(|(number, pods)| Some((number, pods.last()?)));
    let free = latest.filter(|(_, earlier)| pod.can_follow(earlier, grace));
    let rank = |&(number, earlier): &(usize, &Pod)| {
        let is_replaced = earlier.last + 1 >= pod.first;
        (!is_replaced, if is_replaced { earlier.last } else { 0 }, number)
    };
    free.min_by_key(rank).map(|(number, _)| number)
}
