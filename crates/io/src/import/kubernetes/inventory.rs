//! Everything that a cluster's objects say, gathered a batch at a time.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::objects::{self, Labels, Metadata, holds};
use super::pod::{Pod, Template};
use super::quantity::Amounts;
use super::selector::{NodeTerm, Selector, Traits};
use crate::error::quoted;

/// Several times Kubernetes' own limits of 5,000 nodes and 150,000 pods.
const MOST_NODES: usize = 20_000;
const MOST_PODS: usize = 1_000_000;
/// A cordon shows as this taint too. It is a bin's own column here.
const CORDON_TAINT: &str = "node.kubernetes.io/unschedulable";

/// An object whose parts are still text, since their shapes depend on its kind.
#[derive(Deserialize)]
pub(super) struct Raw<'a> {
    pub(super) kind: Option<String>,
    #[serde(borrow)]
    metadata: Option<&'a RawValue>,
    #[serde(borrow)]
    spec: Option<&'a RawValue>,
    #[serde(borrow)]
    status: Option<&'a RawValue>,
}

pub(super) struct Node {
    pub(super) traits: Traits,
    pub(super) allocatable: Amounts,
    pub(super) is_cordoned: bool,
    /// Why it must not be removed.
    pub(super) keep: Option<&'static str>,
}

/// A disruption budget.
pub(super) struct Budget {
    pub(super) namespace: String,
    pub(super) name: String,
    pub(super) selector: Selector,
    pub(super) allows_none: bool,
}

/// A KubeVirt VM that runs.
pub(super) struct Instance {
    pub(super) node: String,
    pub(super) is_migratable: bool,
    pub(super) selector: Labels,
}

/// A namespace and a name.
pub(super) type Key = (String, String);

enum Object {
    Node(Node),
    Pod(Pod),
    /// A ReplicaSet or a Job, with the kind and the name of its controller.
    Child(&'static str, Key, Option<Key>),
    Deployment(Key, Option<usize>),
    DaemonSet(String, Box<Template>),
    Budget(Budget),
    Claim(Key, String),
    Volume(String, Option<Vec<NodeTerm>>),
    Namespace(Box<Metadata>),
    Instance(Key, Instance),
    Irrelevant,
}

#[derive(Default)]
pub(super) struct Inventory {
    pub(super) nodes: Vec<Node>,
    pub(super) pods: Vec<Pod>,
    /// The controller of each ReplicaSet and Job, if it has one.
    pub(super) parents: HashMap<(&'static str, Key), Option<Key>>,
    /// The replicas that each Deployment asks for.
    pub(super) replicas: HashMap<Key, usize>,
    pub(super) daemon_sets: Vec<(String, Box<Template>)>,
    pub(super) budgets: Vec<Budget>,
    /// The volume that each claim is bound to; empty if there is none yet.
    pub(super) claims: HashMap<Key, String>,
    /// Each volume's node affinity.
    pub(super) volumes: HashMap<String, Option<Vec<NodeTerm>>>,
    pub(super) namespaces: HashMap<String, Labels>,
    pub(super) instances: HashMap<Key, Instance>,
    /// The uid of `kube-system`, which no two clusters share.
    pub(super) identity: Option<String>,
    /// The kinds that were listed, even if there are none.
    pub(super) kinds: HashSet<String>,
    templates: HashSet<Arc<Template>>,
    labels: HashSet<Arc<Labels>>,
}

/// What is wrong with JSON, without the value: that could be a secret in the wrong place.
pub(super) fn complaint(error: &serde_json::Error) -> String {
    let text = error.to_string();
    let text = text.rsplit_once(" at line ").map_or(&*text, |(what, _)| what);
    match text.rsplit_once("expected ").filter(|_| error.is_data()) {
        Some((_, expected)) => format!("expected {expected}"),
        None => text.to_string(),
    }
}

fn part<T: DeserializeOwned + Default>(raw: Option<&RawValue>) -> serde_json::Result<T> {
    raw.map_or(Ok(T::default()), |raw| serde_json::from_str(raw.get()))
}

impl Raw<'_> {
    fn object(&self, kind: &str) -> Result<Object, String> {
        if !super::KINDS.iter().any(|known| known.name == kind) {
            return Ok(Object::Irrelevant);
        }
        let metadata: Metadata = part(self.metadata)
            .map_err(|error| format!("the metadata of a {kind}: {}", complaint(&error)))?;
        let name = metadata.name.0.clone();
        if name.is_empty() {
            return Err(format!("a {kind} has no name"));
        }
        let fault = |error| format!("the {kind} {}: {}", quoted(&name), complaint(&error));
        self.typed(kind, metadata).map_err(fault)
    }

    fn typed(&self, kind: &str, metadata: Metadata) -> serde_json::Result<Object> {
        let namespace = if metadata.namespace.is_empty() { "default" } else { &metadata.namespace };
        let key = (namespace.to_string(), metadata.name.0.clone());
        Ok(match kind {
            "Node" => Object::Node(Node::new(metadata, part(self.spec)?, part(self.status)?)?),
            "Pod" => Pod::new(metadata, part(self.spec)?, part(self.status)?)
                .map_or(Object::Irrelevant, Object::Pod),
            "ReplicaSet" => Object::Child("ReplicaSet", key, metadata.controller()),
            "Job" => Object::Child("Job", key, metadata.controller()),
            "Deployment" => {
                Object::Deployment(key, part::<objects::DeploymentSpec>(self.spec)?.replicas)
            }
            "DaemonSet" => {
                let spec = part::<objects::DaemonSetSpec>(self.spec)?.template.0.spec.0;
                Object::DaemonSet(
                    key.1,
                    Box::new(Template::new(&metadata, spec, &Default::default())),
                )
            }
            "PodDisruptionBudget" => {
                let allows_none =
                    *part::<objects::BudgetStatus>(self.status)?.disruptions_allowed <= 0;
                let budget =
                    |selector| Budget { namespace: key.0, name: key.1, selector, allows_none };
                let selector = part::<objects::BudgetSpec>(self.spec)?.selector;
                selector.map(budget).map_or(Object::Irrelevant, Object::Budget)
            }
            "PersistentVolumeClaim" => {
                Object::Claim(key, part::<objects::ClaimSpec>(self.spec)?.volume_name.0)
            }
            "PersistentVolume" => {
                let required = part::<objects::VolumeSpec>(self.spec)?.node_affinity.0.required;
                Object::Volume(key.1, required.map(|required| required.node_selector_terms.0))
            }
            "Namespace" => Object::Namespace(Box::new(metadata)),
            "VirtualMachineInstance" => {
                let status: objects::InstanceStatus = part(self.status)?;
                let is_migratable = holds(&status.conditions, "LiveMigratable") == Some(true);
                let selector = part::<objects::InstanceSpec>(self.spec)?.node_selector.0;
                Object::Instance(
                    key,
                    Instance { node: status.node_name.0, is_migratable, selector },
                )
            }
            _ => Object::Irrelevant,
        })
    }
}

impl Node {
    fn new(
        metadata: Metadata,
        spec: objects::NodeSpec,
        status: objects::NodeStatus,
    ) -> serde_json::Result<Self> {
        let lacks = || serde::de::Error::custom("expected status.allocatable");
        let allocatable = status.allocatable.ok_or_else(lacks)?.0;
        let has_role =
            |role| metadata.labels.contains_key(&format!("node-role.kubernetes.io/{role}"));
        let keep = match () {
            () if has_role("control-plane") || has_role("master") => {
                Some("it runs the control plane")
            }
            () if *metadata.annotations.scale_down_disabled == "true" => {
                Some("scale-down-disabled is set")
            }
            () if *metadata.annotations.do_not_disrupt == "true" => {
                Some("karpenter.sh/do-not-disrupt is set")
            }
            () => None,
        };
        let mut taints = spec.taints.0;
        let is_tainted = taints.extract_if(.., |taint| taint.key == CORDON_TAINT).count() > 0;
        let is_down = holds(&status.conditions, "Ready") == Some(false);
        let traits = Traits { name: metadata.name.0, labels: metadata.labels.0, taints };
        Ok(Self {
            traits,
            allocatable,
            is_cordoned: *spec.unschedulable || is_tainted || is_down,
            keep,
        })
    }
}

/// Replaces the value by an equal one that is held already.
fn share<T: Eq + Hash>(held: &mut HashSet<Arc<T>>, value: &mut Arc<T>) {
    match held.get(value) {
        Some(equal) => *value = equal.clone(),
        None => drop(held.insert(value.clone())),
    }
}

impl Inventory {
    /// Adds objects. Those that do not say their kind are of the list's.
    pub(super) fn add(&mut self, batch: &[Raw], list_kind: &str) -> Result<(), String> {
        fn kind<'a>(raw: &'a Raw, list_kind: &'a str) -> &'a str {
            raw.kind.as_deref().unwrap_or(list_kind)
        }

        let objects: Vec<_> =
            batch.par_iter().map(|raw| raw.object(kind(raw, list_kind))).collect();
        for (raw, object) in batch.iter().zip(objects) {
            if !self.kinds.contains(kind(raw, list_kind)) {
                self.kinds.insert(kind(raw, list_kind).into());
            }
            self.file(object?);
        }
        if self.nodes.len() > MOST_NODES || self.pods.len() > MOST_PODS {
            return Err(format!("it is over the limit of {MOST_NODES} nodes or {MOST_PODS} pods"));
        }
        Ok(())
    }

    fn file(&mut self, object: Object) {
        match object {
            Object::Node(node) => self.nodes.push(node),
            Object::Pod(mut pod) => {
                share(&mut self.templates, &mut pod.template);
                share(&mut self.labels, &mut pod.labels);
                self.pods.push(pod);
            }
            Object::Child(kind, key, parent) => drop(self.parents.insert((kind, key), parent)),
            Object::Deployment(key, replicas) => {
                self.replicas.extend(replicas.map(|count| (key, count)))
            }
            Object::DaemonSet(name, template) => self.daemon_sets.push((name, template)),
            Object::Budget(budget) => self.budgets.push(budget),
            Object::Claim(key, volume) => drop(self.claims.insert(key, volume)),
            Object::Volume(name, terms) => drop(self.volumes.insert(name, terms)),
            Object::Namespace(metadata) => {
                if *metadata.name == "kube-system" && !metadata.uid.is_empty() {
                    self.identity = Some(metadata.uid.0);
                }
                self.namespaces.insert(metadata.name.0, metadata.labels.0);
            }
            Object::Instance(key, instance) => drop(self.instances.insert(key, instance)),
            Object::Irrelevant => {}
        }
    }

    /// Drops what a list of this kind has given so far, to read it again.
    pub(super) fn forget(&mut self, kind: &str) {
        match kind {
            "Node" => self.nodes.clear(),
            "Pod" => self.pods.clear(),
            "DaemonSet" => self.daemon_sets.clear(),
            "PodDisruptionBudget" => self.budgets.clear(),
            // The rest is looked up by name, so a second reading replaces the first.
            _ => {}
        }
    }
}
