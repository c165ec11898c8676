//! Turns the scheduler's constraints into rules.
//!
//! Two things hold throughout. A rule is never looser than its constraint, so Kubernetes accepts
//! whatever the rules accept; where no rule is exact, a stricter one is used and the pod is named.
//! And the cluster as it runs keeps every rule, since constraints bind only when a pod is
//! scheduled: a pod that breaks one is named, and nothing forces it to move.

mod affinity;
mod eviction;
mod places;
mod spread;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::HashMap;
use stochpack_core::Rule;

use super::census::Member;
use super::details::workload;
use super::inventory::Inventory;
use super::nodes::{Set, Sets, Topology};
use super::objects::Labels;
use super::selector::{Index, Selector};
use crate::import::{Event, mention};

/// What the user is told of some pods. `rules.csv` says more for each.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Breach,
    Tightened,
    Weakened,
    Unowned,
    NotModelled,
    UnknownVolume,
    UnknownNamespaces,
    UnknownInstance,
}

impl Finding {
    fn text(self) -> &'static str {
        match self {
            Self::Breach => "running where they could not be scheduled now, which forces no move",
            Self::Tightened => {
                "held to a stricter rule than their own; rules.csv names each, and why"
            }
            Self::Weakened => "a preference is dropped or only partly kept; rules.csv names each",
            Self::Unowned => "pinned, since no known controller would start them again",
            Self::NotModelled => {
                "resource claims and other schedulers are not modelled, so these are pinned"
            }
            Self::UnknownVolume => {
                "pinned, since their volumes are not listed; add pv,pvc to kubectl get"
            }
            Self::UnknownNamespaces => {
                "a namespaceSelector is guessed; add namespaces to kubectl get"
            }
            Self::UnknownInstance => {
                "VMs are pinned, since they are not listed; add vmi to kubectl get"
            }
        }
    }
}

/// The members of a cluster, while their rules are gathered. A `pod` is a position among them.
pub(super) struct Translation<'a> {
    inventory: &'a Inventory,
    pub(super) members: Vec<Member<'a>>,
    pub(super) sets: Sets<'a>,
    index: Index<'a>,
    topologies: HashMap<String, Rc<Topology>>,
    findings: BTreeMap<Finding, BTreeSet<usize>>,
    group_count: usize,
    /// The members of each `spread` group.
    spreads: Vec<Vec<usize>>,
}

impl<'a> Translation<'a> {
    /// `evicts_local_data` lets pods go whose hostPath or emptyDir volumes would hold them.
    pub(super) fn run(
        inventory: &'a Inventory,
        members: Vec<Member<'a>>,
        evicts_local_data: bool,
        events: &mut dyn FnMut(Event),
    ) -> Self {
        let pods = members.iter().map(|member| member.pod);
        let index = Index::new(pods.map(|pod| (&*pod.template.namespace, &*pod.labels)));
        let (sets, (topologies, findings)) = (Sets::new(&inventory.nodes), Default::default());
        let mut all = Self {
            inventory,
            members,
            sets,
            index,
            topologies,
            findings,
            group_count: 0,
            spreads: Vec::new(),
        };
        all.follow_node_constraints();
        all.follow_host_ports();
        all.follow_anti_affinity();
        all.follow_affinity();
        all.follow_spread();
        all.follow_pod_preferences();
        all.follow_eviction_limits(evicts_local_data);
        all.secure_spreads();
        for (finding, pods) in &all.findings {
            mention(
                events,
                finding.text(),
                pods.iter().map(|&pod| all.members[pod].service.name()),
            );
        }
        all
    }

    fn services(&self) -> Vec<usize> {
        (0..self.members.len()).filter(|&pod| !self.members[pod].is_fixed).collect()
    }

    fn topology(&mut self, key: &str) -> Rc<Topology> {
        let new = || Rc::new(Topology::new(&self.inventory.nodes, key));
        self.topologies.entry(key.to_string()).or_insert_with(new).clone()
    }

    fn domain(&self, pod: usize, topology: &Topology) -> Option<usize> {
        topology.domain_of[self.members[pod].home?]
    }

    /// The nodes in these domains.
    fn in_domains(&mut self, topology: &Topology, domains: impl IntoIterator<Item = usize>) -> Set {
        self.sets.of(domains.into_iter().flat_map(|domain| &topology.domains[domain]).copied())
    }

    /// The pods of these namespaces that the selector matches, in order.
    fn matching<'n>(
        &self,
        namespaces: impl IntoIterator<Item = &'n str>,
        selector: &Selector,
    ) -> Vec<usize> {
        let labels: &Labels = &selector.match_labels;
        let candidates =
            |namespace| self.index.candidates(namespace, labels, &selector.match_expressions);
        let mut found: Vec<_> = namespaces.into_iter().flat_map(candidates).collect();
        found.retain(|&pod| selector.matches(&self.members[pod].pod.labels));
        found.sort_unstable();
        found.dedup();
        found
    }

    fn note(&mut self, pod: usize, finding: Finding, reason: impl Into<String>) {
        if !self.members[pod].is_fixed {
            self.members[pod].service.explain(reason);
            self.findings.entry(finding).or_default().insert(pod);
        }
    }

    /// Pins a pod that breaks a constraint where it runs.
    fn freeze(&mut self, pod: usize, constraint: &str) {
        let service = &mut self.members[pod].service;
        service.rule.pin.clone_from(&service.bin);
        self.note(
            pod,
            Finding::Breach,
            format!("breaks {constraint} where it runs, so it is pinned"),
        );
    }

    /// Allows the pod only these nodes. Gives whether that rules any out.
    fn narrow(&mut self, pod: usize, set: Set, reason: &str) -> bool {
        let member = &mut self.members[pod];
        let narrowed = self.sets.both(member.allowed, set);
        let is_narrower = std::mem::replace(&mut member.allowed, narrowed) != narrowed;
        if is_narrower {
            member.service.explain(reason);
        }
        is_narrower
    }

    /// [`Self::narrow`] to some of a topology's domains, where the constraint itself would allow more.
    fn tighten(&mut self, pod: usize, topology: &Topology, set: Set, reason: &str) {
        self.members[pod].is_zonal |= topology.is_zonal;
        if self.narrow(pod, set, reason) {
            self.note(pod, Finding::Tightened, reason);
        }
    }

    /// Puts two or more pods in a new group of some kind, named after the first one's workload.
    fn group(&mut self, pods: &[usize], kind: fn(&mut Rule) -> &mut Vec<String>, reason: &str) {
        if pods.len() < 2 {
            return;
        }
        self.group_count += 1;
        let name =
            format!("{}#{}", workload(self.members[pods[0]].service.name()), self.group_count);
        for &pod in pods {
            let service = &mut self.members[pod].service;
            kind(&mut service.rule).push(name.clone());
            service.explain(reason);
        }
    }
}
