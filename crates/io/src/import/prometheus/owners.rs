//! Which workload a pod belongs to: by kube-state-metrics, or else by its name.

use foldhash::HashMap;

use crate::source::prometheus::{Labelled, Labels};

/// The characters of the suffixes that Kubernetes generates: no vowels, so no words.
const GENERATED: &str = "bcdfghjklmnpqrstvwxz2456789";

/// A top controller.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Workload {
    pub(crate) namespace: String,
    pub(crate) kind: String,
    pub(crate) name: String,
}

impl Workload {
    /// Whether its pods run for a while, and it uses nothing in between.
    pub(crate) fn is_job(&self) -> bool {
        matches!(&*self.kind, "Job" | "CronJob")
    }

    /// Whether each of its pods belongs to a node. `Node` owns the static pods.
    pub(crate) fn is_per_node(&self) -> bool {
        matches!(&*self.kind, "DaemonSet" | "Node")
    }
}

/// A namespace and a name.
type Key = (String, String);

/// The answers to [`super::presets::owners`].
#[derive(Default)]
pub(super) struct Owners {
    /// The kind and the name of the controller of each pod, ReplicaSet and Job.
    pods: HashMap<Key, Key>,
    replica_sets: HashMap<Key, Key>,
    jobs: HashMap<Key, Key>,
    nodes: HashMap<Key, String>,
}

pub(super) fn label(labels: &Labels, name: &str) -> String {
    labels.get(name).cloned().unwrap_or_default()
}

/// A value for each object. Where it has changed, the one seen last.
fn by_object<T>(mut found: Vec<Labelled>, name: &str, value: fn(&Labels) -> T) -> HashMap<Key, T> {
    found.sort_by_key(|(_, points)| points.last().map(|point| point.0));
    let entry = |(own, _): &Labelled| ((label(own, "namespace"), label(own, name)), value(own));
    found.iter().map(entry).collect()
}

impl Owners {
    pub(super) fn new([pods, replica_sets, jobs, nodes]: [Vec<Labelled>; 4]) -> Self {
        let owner = |labels: &Labels| (label(labels, "owner_kind"), label(labels, "owner_name"));
        Self {
            pods: by_object(pods, "pod", owner),
            replica_sets: by_object(replica_sets, "replicaset", owner),
            jobs: by_object(jobs, "job_name", owner),
            nodes: by_object(nodes, "pod", |labels| label(labels, "node")),
        }
    }

    pub(super) fn node(&self, namespace: &str, pod: &str) -> Option<String> {
        let key = (namespace.to_string(), pod.to_string());
        let owning = self.pods.get(&key).filter(|(kind, _)| kind == "Node").map(|(_, node)| node);
        self.nodes.get(&key).or(owning).cloned()
    }

    /// The pod's workload, and the name of its direct owner, which differs from run to run.
    pub(super) fn workload(&self, namespace: &str, pod: &str) -> (Workload, String) {
        let key = |name: &str| (namespace.to_string(), name.to_string());
        let workload = |kind: &str, name: &str| Workload {
            namespace: namespace.into(),
            kind: kind.into(),
            name: name.into(),
        };
        let Some((kind, owner)) = self.pods.get(&key(pod)) else {
            let (kind, name, owner) = from_name(pod);
            return (workload(kind, name), owner.into());
        };
        let parent = match &**kind {
            "ReplicaSet" => self.replica_sets.get(&key(owner)),
            "Job" => self.jobs.get(&key(owner)),
            _ => None,
        };
        let top = match (parent, &**kind) {
            (Some((kind, name)), _) => workload(kind, name),
            (None, "Node") => workload(kind, from_name(pod).1),
            (None, _) => {
                let (kind, name) = likely_parent(kind, owner).unwrap_or((kind, owner));
                workload(kind, name)
            }
        };
        (top, owner.clone())
    }
}

fn is_generated(suffix: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&suffix.len()) && suffix.chars().all(|c| GENERATED.contains(c))
}

fn is_number(suffix: &str, least_digits: usize) -> bool {
    suffix.len() >= least_digits && suffix.bytes().all(|byte| byte.is_ascii_digit())
}

/// The Deployment of a ReplicaSet that ends in a hash, or the CronJob of a Job that ends in its minute.
pub(crate) fn likely_parent<'a>(kind: &str, name: &'a str) -> Option<(&'static str, &'a str)> {
    let (parent, suffix) = name.rsplit_once('-')?;
    match kind {
        "ReplicaSet" if is_generated(suffix, 6..=10) => Some(("Deployment", parent)),
        "Job" if is_number(suffix, 8) => Some(("CronJob", parent)),
        _ => None,
    }
}

/// The kind, the workload and the direct owner that a pod's name suggests.
fn from_name(pod: &str) -> (&'static str, &str, &str) {
    match pod.rsplit_once('-').filter(|(owner, _)| !owner.is_empty()) {
        Some((owner, suffix)) if is_generated(suffix, 5..=5) => {
            // A CronJob's minute has eight digits until 2160, and a hash seldom has so few.
            let is_minute = owner.rsplit('-').next().is_some_and(|suffix| suffix.len() == 8);
            let kinds = if is_minute { ["Job", "ReplicaSet"] } else { ["ReplicaSet", "Job"] };
            let parent = kinds.into_iter().find_map(|kind| likely_parent(kind, owner));
            let (kind, name) = parent.unwrap_or(("Pod", owner));
            (kind, name, owner)
        }
        Some((owner, suffix)) if is_number(suffix, 1) => ("StatefulSet", owner, owner),
        _ => ("Pod", pod, pod),
    }
}
