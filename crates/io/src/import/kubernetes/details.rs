//! `platform.json`: what planning needs to know beyond the tables.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::quantity::{Amounts, CPU, MEMORY};
use super::selector::{Filter, Traits};

/// The folder's resources for usage come first, and then those for requests.
pub(super) const USAGE: usize = 2;
pub(super) const CPU_REQUESTS: &str = "cpu_requests";
pub(super) const MEM_REQUESTS: &str = "mem_requests";
pub(super) const MILLICORES: f64 = 1000.0;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Details {
    /// By the name of the service.
    pub(super) services: BTreeMap<String, ServiceFacts>,
    pub(super) nodes: BTreeMap<String, NodeFacts>,
    /// The distinct demands that pods make of a node.
    pub(super) filters: Vec<Filter>,
    pub(super) daemon_sets: Vec<DaemonSet>,
    /// What a new node of each instance type is like. The empty name stands for any other type.
    pub(super) models: BTreeMap<String, Model>,
    /// What the reserves use, by node and by DaemonSet.
    pub(super) levels: BTreeMap<String, Level>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ServiceFacts {
    /// `NAMESPACE/POD`.
    pub(super) pod: String,
    /// A position among [`Details::filters`].
    pub(super) filter: usize,
    /// The millicores and bytes that the scheduler ranks nodes by.
    pub(super) scored: [u64; 2],
    /// The name of its KubeVirt VM.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) vm: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) has_empty_dir: bool,
    /// Whether the import gave it a pin or an allow list.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) is_limited: bool,
    /// The zones that a new node for it must be in; empty if any will do.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) zones: Vec<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct NodeFacts {
    /// Its `kubernetes.io/hostname` label, where that is not its name.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) hostname: Option<String>,
    /// Why it must not be removed.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) keep: Option<String>,
    /// As [`ServiceFacts::scored`], summed over its reserve.
    pub(super) scored: [u64; 2],
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct DaemonSet {
    /// `NAMESPACE/NAME`.
    pub(super) name: String,
    pub(super) filter: Filter,
    pub(super) requests: Amounts,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Model {
    pub(super) traits: Traits,
    pub(super) allocatable: Amounts,
}

/// The cores and bytes that something stays under most of the time.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Level {
    pub(super) usage: [f64; USAGE],
    /// How long it was watched for.
    pub(super) seconds: f64,
}

/// Kubernetes' name for what a resource of the folder limits; `None` for usage.
pub(super) fn requested(resource: &str) -> Option<&str> {
    match resource {
        "cpu" | "mem" => None,
        CPU_REQUESTS => Some(CPU),
        MEM_REQUESTS => Some(MEMORY),
        extended => Some(extended),
    }
}

impl Amounts {
    /// The amount of one of the folder's resources. Where usage is unknown, it is what is requested.
    pub(super) fn of(&self, resource: &str) -> f64 {
        match (requested(resource), resource) {
            (Some(name), _) => self.get(name) as f64,
            (None, "cpu") => self.get(CPU) as f64 / MILLICORES,
            (None, _) => self.get(MEMORY) as f64,
        }
    }
}

/// `NAMESPACE/WORKLOAD` of a service's name.
pub(super) fn workload(service: &str) -> &str {
    service.rsplit_once('/').map_or(service, |(workload, _)| workload)
}
