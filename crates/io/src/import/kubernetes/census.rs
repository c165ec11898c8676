//! Sorts the pods into services and reserves, and gives each service a name that outlives its pod.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::inventory::{Instance, Inventory};
use super::nodes::{ALL, Set};
use super::pod::Pod;
use crate::cluster::Service;
use crate::import::prometheus::owners::{Workload, likely_parent};
use crate::import::{Event, mention};

const LAUNCHER_OWNER: &str = "VirtualMachineInstance";

/// A pod that runs or waits, and the rules gathered for it so far.
pub(super) struct Member<'a> {
    pub(super) pod: &'a Pod,
    /// Its node; `None` for a newcomer.
    pub(super) home: Option<usize>,
    /// Whether it is a part of its node's reserve, and no service.
    pub(super) is_fixed: bool,
    /// The VM that it is the launcher of.
    pub(super) instance: Option<&'a Instance>,
    pub(super) service: Service,
    pub(super) allowed: Set,
    pub(super) preferred: Set,
    /// Whether zones have a part in what it is allowed, so that new nodes must be in the same ones.
    pub(super) is_zonal: bool,
}

impl Member<'_> {
    pub(super) fn is_launcher(&self) -> bool {
        self.pod.template.owner_kind() == LAUNCHER_OWNER
    }

    /// `NAMESPACE/POD`.
    pub(super) fn path(&self) -> String {
        format!("{}/{}", self.pod.template.namespace, self.pod.name)
    }
}

/// The members in the order in which they started. `names` has the last import's name for each pod.
pub(super) fn members<'a>(
    inventory: &'a Inventory,
    names: &HashMap<&str, &str>,
    events: &mut dyn FnMut(Event),
) -> Vec<Member<'a>> {
    let nodes: HashMap<_, usize> =
        inventory.nodes.iter().map(|node| &node.traits.name).zip(0..).collect();
    let (mut members, mut lost) = (Vec::with_capacity(inventory.pods.len()), Vec::new());
    for pod in &inventory.pods {
        let member =
            member(inventory, pod, pod.node.as_ref().and_then(|name| nodes.get(name).copied()));
        match (&pod.node, member.home) {
            (Some(_), None) => lost.push(member.path()),
            (None, _) if member.is_fixed => {}
            _ => members.push(member),
        }
    }
    mention(events, "skipped pods on nodes that are not listed", lost);
    members.sort_by_key(|member| {
        (member.pod.started.is_empty(), &member.pod.started, &member.pod.name)
    });
    name_services(inventory, &mut members, names, events);
    members
}

fn member<'a>(inventory: &'a Inventory, pod: &'a Pod, home: Option<usize>) -> Member<'a> {
    let template = &pod.template;
    let is_launcher = template.owner_kind() == LAUNCHER_OWNER;
    let key = is_launcher.then(|| (template.namespace.clone(), template.owner_name().to_string()));
    let instance = key.and_then(|key| inventory.instances.get(&key));
    // During a migration a VM has a second launcher, which only takes up room.
    let is_spare =
        instance.is_some_and(|vm| !vm.node.is_empty() && pod.node.as_ref() != Some(&vm.node));
    let is_fixed = is_spare || matches!(template.owner_kind(), "DaemonSet" | "Node");
    let service = Service { bin: pod.node.clone(), ..Service::default() };
    Member { pod, home, is_fixed, instance, service, allowed: ALL, preferred: ALL, is_zonal: false }
}

/// The top controller that the pod has among Kubernetes' own, or the pod itself.
pub(super) fn workload(inventory: &Inventory, pod: &Pod) -> Workload {
    let namespace = pod.template.namespace.clone();
    let (kind, name) = pod.template.owner.clone().unwrap_or(("Pod".into(), pod.name.clone()));
    let child = ["ReplicaSet", "Job"].into_iter().find(|child| *child == kind);
    let parent = child.and_then(|child| {
        let listed = inventory.parents.get(&(child, (namespace.clone(), name.clone()))).cloned();
        listed.unwrap_or_else(|| {
            let hash = pod.labels.get("pod-template-hash").map(|hash| format!("-{hash}"));
            let by_label = hash.and_then(|hash| Some(("Deployment", name.strip_suffix(&hash)?)));
            let (kind, name) = by_label.or_else(|| likely_parent(child, &name))?;
            Some((kind.into(), name.into()))
        })
    });
    let (kind, name) = parent.unwrap_or((kind, name));
    Workload { namespace, kind, name }
}

/// Names each service `NAMESPACE/WORKLOAD/N`.
fn name_services(
    inventory: &Inventory,
    members: &mut [Member],
    names: &HashMap<&str, &str>,
    events: &mut dyn FnMut(Event),
) {
    let mut workloads = BTreeMap::<_, Vec<_>>::new();
    for member in members.iter_mut().filter(|member| !member.is_fixed) {
        workloads.entry(workload(inventory, member.pod)).or_default().push(member);
    }
    let (mut stems, mut rolling) = (HashSet::default(), Vec::new());
    for (Workload { namespace, kind, name }, mut members) in workloads {
        let mut stem = format!("{namespace}/{name}");
        if !stems.insert(stem.clone()) {
            // No name in Kubernetes has a capital letter, so this cannot clash again.
            stem = format!("{stem}.{kind}");
        }
        let wanted = inventory.replicas.get(&(namespace, name)).filter(|_| kind == "Deployment");
        if let Some(wanted) = wanted.filter(|&&wanted| members.len() > wanted) {
            rolling.push(format!("{stem} ({} for {wanted})", members.len()));
        }
        number(&stem, kind == "StatefulSet", &mut members, names);
    }
    mention(events, "in a rollout, with more pods than replicas, which all count", rolling);
}

/// A pod keeps its ordinal, or the slot that it had. The others take the lowest that are free.
fn number(
    stem: &str,
    has_ordinals: bool,
    members: &mut [&mut Member],
    names: &HashMap<&str, &str>,
) {
    let mut taken = HashSet::default();
    let mut own_slot = |member: &Member| {
        let slot = if has_ordinals {
            member.pod.name.rsplit('-').next()?
        } else {
            names.get(&*member.path())?.strip_prefix(stem)?.strip_prefix('/')?
        };
        slot.parse::<usize>().ok().filter(|&slot| taken.insert(slot))
    };
    let slots: Vec<_> = members.iter().map(|member| own_slot(member)).collect();
    let mut free = (0..).filter(|slot| !taken.contains(slot));
    for (member, slot) in members.iter_mut().zip(slots) {
        let slot = slot.or_else(|| free.next()).unwrap_or_default();
        member.service.rule.service = format!("{stem}/{slot}");
    }
}
