//! What pods demand of each other: host ports, affinity and anti-affinity.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use indexmap::IndexMap;

use super::{Finding, Translation};
use crate::import::kubernetes::nodes::{NONE, Topology};
use crate::import::kubernetes::objects::{Labels, PodTerm};
use crate::import::kubernetes::pod::{Pod, Template};
use crate::import::kubernetes::selector::{HOSTNAME, Selector, ZONE};

/// The most entries in groups for one term. Past it, the two sides keep to their present nodes.
const MOST_PAIRED: usize = 2000;
const ANTI_AFFINITY: &str = "pod anti-affinity";

/// A term as it stands for one pod, with that pod's namespace and labels filled in.
#[derive(PartialEq, Eq, Hash)]
struct Term<'a> {
    key: &'a str,
    selector: Option<Selector>,
    namespaces: Vec<&'a str>,
    namespace_selector: Option<&'a Selector>,
}

impl<'a> Term<'a> {
    fn new(term: &'a PodTerm, pod: &'a Pod) -> Self {
        let selector = term.label_selector.clone().map(|selector| {
            let selector = selector.narrowed(&term.match_label_keys, "In", &pod.labels);
            selector.narrowed(&term.mismatch_label_keys, "NotIn", &pod.labels)
        });
        let mut namespaces: Vec<_> = term.namespaces.iter().map(String::as_str).collect();
        if namespaces.is_empty() && term.namespace_selector.is_none() {
            namespaces.push(&pod.template.namespace);
        }
        Self {
            key: &term.topology_key,
            selector,
            namespaces,
            namespace_selector: term.namespace_selector.as_ref(),
        }
    }
}

fn has(pods: &[usize], pod: usize) -> bool {
    pods.binary_search(&pod).is_ok()
}

impl<'a> Translation<'a> {
    /// Each distinct term of some kind, with the pods that have it.
    fn owners<I>(&self, terms: impl Fn(&'a Template) -> I) -> IndexMap<Term<'a>, Vec<usize>>
    where
        I: Iterator<Item = &'a PodTerm>,
    {
        let mut owners = IndexMap::<_, Vec<_>>::new();
        for (index, pod) in self.members.iter().map(|member| member.pod).enumerate() {
            for term in terms(&pod.template) {
                owners.entry(Term::new(term, pod)).or_default().push(index);
            }
        }
        owners.values_mut().for_each(Vec::dedup);
        owners
    }

    /// The pods that a term selects. `doubt` is the answer for a namespace whose labels are unknown.
    fn selected(&mut self, term: &Term<'a>, owners: &[usize], doubt: bool) -> Vec<usize> {
        let Some(selector) = &term.selector else { return Vec::new() };
        let mut namespaces = term.namespaces.clone();
        if let Some(wanted) = term.namespace_selector {
            const NAME: &str = "kubernetes.io/metadata.name";
            let mut keys = wanted
                .match_labels
                .keys()
                .chain(wanted.match_expressions.iter().map(|part| &part.key));
            let needs_labels = keys.any(|key| key != NAME);
            let is_wanted = |name: &&str| match self.inventory.namespaces.get(*name) {
                Some(labels) if needs_labels => wanted.matches(labels),
                None if needs_labels => doubt,
                _ => wanted.matches(&Labels::from([(NAME.into(), name.to_string())])),
            };
            namespaces.extend(self.index.namespaces().filter(is_wanted));
            if needs_labels && self.inventory.namespaces.is_empty() {
                let reason = "the namespaces that it selects are not listed";
                owners.iter().for_each(|&pod| self.note(pod, Finding::UnknownNamespaces, reason));
            }
        }
        self.matching(namespaces, selector)
    }

    /// Two pods can share a port only on different addresses, neither of which is the wildcard.
    pub(super) fn follow_host_ports(&mut self) {
        let mut ports = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for (index, pod) in self.members.iter().map(|member| member.pod).enumerate() {
            for port in &pod.template.host_ports {
                let protocol = if port.protocol.is_empty() { "TCP" } else { &port.protocol };
                let address = if *port.host_ip == "0.0.0.0" { "" } else { &port.host_ip };
                ports
                    .entry((*port.host_port, protocol))
                    .or_default()
                    .entry(address)
                    .or_default()
                    .push(index);
            }
        }
        for ((port, protocol), mut addresses) in ports {
            let on_all = addresses.remove("").unwrap_or_default();
            addresses.entry("").or_default();
            for on_one in addresses.into_values() {
                let rivals: BTreeSet<_> =
                    on_one.into_iter().chain(on_all.iter().copied()).collect();
                let rivals: Vec<_> = rivals.into_iter().collect();
                self.separate(
                    HOSTNAME,
                    &rivals,
                    &rivals,
                    &format!("the host port {port}/{protocol}"),
                );
            }
        }
    }

    pub(super) fn follow_anti_affinity(&mut self) {
        for (term, owners) in self.owners(|template| template.anti_affinity.required.iter()) {
            let shunned = self.selected(&term, &owners, true);
            self.separate(term.key, &owners, &shunned, ANTI_AFFINITY);
        }
    }

    /// Keeps each of `owners` out of the domains of the `shunned` other than itself, both ways.
    fn separate(&mut self, key: &str, owners: &[usize], shunned: &[usize], reason: &str) {
        let topology = self.topology(key);
        let clashing = self.clashing(&topology, owners, shunned);
        clashing.iter().for_each(|&pod| self.freeze(pod, reason));
        // Pods that never move need no group: the other side just keeps out of their domains.
        let is_still = |pod: &usize| self.members[*pod].is_fixed || clashing.contains(pod);
        let [(still_owners, owners), (still_shunned, shunned)] =
            [owners, shunned].map(|pods| pods.iter().copied().partition::<Vec<_>, _>(is_still));
        self.keep_out(&topology, &owners, &still_shunned, reason);
        self.keep_out(&topology, &shunned, &still_owners, reason);
        if owners.is_empty() || shunned.is_empty() || owners.len() == 1 && owners == shunned {
            return;
        }
        let has_zone_each = topology.is_complete() && owners.len() <= topology.domains.len();
        if key == ZONE && owners == shunned && has_zone_each {
            self.group(&owners, |rule| &mut rule.apart_by_zone, reason);
        } else if key != HOSTNAME || !self.pair_up(&owners, &shunned, reason) {
            self.divide(&topology, &owners, &shunned, reason);
        }
    }

    /// The pods that share a domain now with one that they must not.
    fn clashing(
        &self,
        topology: &Topology,
        owners: &[usize],
        shunned: &[usize],
    ) -> BTreeSet<usize> {
        let mut domains = HashMap::<_, [Vec<usize>; 2]>::default();
        for (side, pods) in [owners, shunned].into_iter().enumerate() {
            for &pod in pods {
                if let Some(domain) = self.domain(pod, topology) {
                    domains.entry(domain).or_default()[side].push(pod);
                }
            }
        }
        let is_clash = |[owners, shunned]: &[Vec<usize>; 2]| {
            !owners.is_empty() && !shunned.is_empty() && (owners.len() > 1 || owners != shunned)
        };
        domains.into_values().filter(is_clash).flatten().flatten().collect()
    }

    fn keep_out(&mut self, topology: &Topology, pods: &[usize], of: &[usize], reason: &str) {
        if !of.is_empty() {
            let domains = self.domains(topology, of);
            let taken = self.in_domains(topology, domains);
            let free = self.sets.outside(taken);
            for &pod in pods {
                self.members[pod].is_zonal |= topology.is_zonal;
                self.narrow(pod, free, reason);
            }
        }
    }

    fn domains(&self, topology: &Topology, pods: &[usize]) -> BTreeSet<usize> {
        pods.iter().filter_map(|&pod| self.domain(pod, topology)).collect()
    }

    /// Makes `apart` groups that hold exactly the pairs in conflict, unless they would be too many.
    fn pair_up(&mut self, owners: &[usize], shunned: &[usize], reason: &str) -> bool {
        let (both, only_owners): (Vec<_>, Vec<_>) =
            owners.iter().partition(|&&pod| has(shunned, pod));
        let only_shunned: Vec<_> =
            shunned.iter().copied().filter(|&pod| !has(owners, pod)).collect();
        let others = only_owners.len() + only_shunned.len();
        if both.len() * others + 2 * only_owners.len() * only_shunned.len() > MOST_PAIRED {
            return false;
        }
        let mut apart = |pods: &[usize]| self.group(pods, |rule| &mut rule.apart, reason);
        if others == 0 {
            apart(&both);
        }
        only_owners
            .iter()
            .chain(&only_shunned)
            .for_each(|&pod| apart(&[&both[..], &[pod]].concat()));
        for &owner in &only_owners {
            only_shunned.iter().for_each(|&other| apart(&[owner, other]));
        }
        true
    }

    /// Keeps the owners in their present domains, and the others out of those.
    fn divide(&mut self, topology: &Topology, owners: &[usize], shunned: &[usize], reason: &str) {
        let reason = format!("{reason} keeps it to the present domains");
        let (mut owned, taken) = (self.domains(topology, owners), self.domains(topology, shunned));
        for &pod in owners {
            let is_open = |domain: &usize| {
                let is_allowed =
                    |&node: &usize| self.sets.contains(self.members[pod].allowed, node);
                !taken.contains(domain)
                    && !owned.contains(domain)
                    && topology.domains[*domain].iter().any(is_allowed)
            };
            let domain = match self.members[pod].home {
                Some(home) => topology.domain_of[home],
                None => (0..topology.domains.len()).find(is_open),
            };
            owned.extend(domain);
            let nodes = match (domain, self.members[pod].home) {
                (None, Some(home)) => self.sets.of([home]),
                _ => self.in_domains(topology, domain),
            };
            self.tighten(pod, topology, nodes, &reason);
        }
        let owned = self.in_domains(topology, owned);
        let free = self.sets.outside(owned);
        for &pod in shunned.iter().filter(|&&pod| !has(owners, pod)) {
            self.tighten(pod, topology, free, &reason);
        }
    }

    /// A pod counts as a neighbour only if it matches all of the terms.
    pub(super) fn follow_affinity(&mut self) {
        let mut owners = IndexMap::<_, Vec<_>>::new();
        for index in self.services() {
            let pod = self.members[index].pod;
            let terms = pod.template.affinity.required.iter().map(|term| Term::new(term, pod));
            owners.entry(terms.collect::<Vec<_>>()).or_default().push(index);
        }
        for (terms, owners) in owners {
            let each: Vec<_> =
                terms.iter().map(|term| self.selected(term, &owners, false)).collect();
            let mut wanted = each.first().cloned().unwrap_or_default();
            wanted.retain(|&pod| each.iter().all(|selected| has(selected, pod)));
            terms.iter().for_each(|term| self.attract(term.key, &owners, &wanted));
        }
    }

    /// Ties each owner to one wanted pod near it, which is stricter than needing any one.
    fn attract(&mut self, key: &str, owners: &[usize], wanted: &[usize]) {
        let topology = self.topology(key);
        let mut by_domain = BTreeMap::<_, Vec<_>>::new();
        for &pod in wanted {
            by_domain.entry(self.domain(pod, &topology)).or_default().push(pod);
        }
        by_domain.remove(&None);
        let fixed: Vec<_> =
            wanted.iter().copied().filter(|&pod| self.members[pod].is_fixed).collect();
        let fixed = self.domains(&topology, &fixed);
        let beside_fixed = self.in_domains(&topology, fixed);
        for &pod in owners {
            let home = self.members[pod].home;
            let anchor = match home {
                Some(home) => by_domain
                    .get(&topology.domain_of[home])
                    .and_then(|near| near.iter().find(|&&other| other != pod)),
                None => by_domain.values().flatten().next(),
            };
            // The first of a group that wants only itself may go anywhere, and the rest follow it.
            let is_first =
                has(wanted, pod) && by_domain.values().flatten().all(|&other| other == pod);
            match (anchor, home) {
                _ if home.map_or(beside_fixed != NONE, |home| {
                    self.sets.contains(beside_fixed, home)
                }) =>
                {
                    self.narrow(pod, beside_fixed, "pod affinity to a DaemonSet or a static pod");
                }
                (Some(&anchor), _) => self.tie(key, &topology, [pod, anchor]),
                (None, _) if is_first => self.tie(key, &topology, [pod, wanted[0]]),
                (None, Some(_)) => self.freeze(pod, "pod affinity"),
                (None, None) => {
                    _ = self.narrow(pod, NONE, "pod affinity that no running pod meets")
                }
            }
        }
    }

    fn tie(&mut self, key: &str, topology: &Topology, [pod, anchor]: [usize; 2]) {
        let domain = self.domain(anchor, topology).filter(|_| key != HOSTNAME && pod != anchor);
        let nodes =
            self.in_domains(topology, domain.map_or(0..topology.domains.len(), |one| one..one + 1));
        if domain.is_some() {
            let reason = "pod affinity keeps it in its present domain";
            return [pod, anchor]
                .into_iter()
                .for_each(|pod| self.tighten(pod, topology, nodes, reason));
        }
        self.narrow(pod, nodes, "pod affinity needs a node with its topology label");
        if pod != anchor {
            let reason = "pod affinity ties it to one pod";
            self.group(&[pod, anchor], |rule| &mut rule.together, reason);
            [pod, anchor].into_iter().for_each(|pod| self.note(pod, Finding::Tightened, reason));
        }
    }

    /// Preferences between pods are kept by node, whatever their topology.
    pub(super) fn follow_pod_preferences(&mut self) {
        let shuns = self
            .owners(|all| all.anti_affinity.preferred.iter().map(|one| &*one.pod_affinity_term));
        for (term, owners) in shuns {
            let shunned = self.selected(&term, &owners, true);
            self.prefer_apart(term.key, &owners, &shunned, "preferred pod anti-affinity");
        }
        let wants =
            self.owners(|all| all.affinity.preferred.iter().map(|one| &*one.pod_affinity_term));
        for (term, owners) in wants {
            let wanted = self.selected(&term, &owners, false);
            self.prefer_together(term.key, &owners, &wanted);
        }
    }

    pub(super) fn prefer_apart(
        &mut self,
        key: &str,
        owners: &[usize],
        shunned: &[usize],
        what: &str,
    ) {
        let is_service = |pod: &usize| !self.members[*pod].is_fixed;
        let both: Vec<_> =
            owners.iter().copied().filter(|&pod| has(shunned, pod)).filter(is_service).collect();
        self.group(&both, |rule| &mut rule.prefer_apart, what);
        if shunned.len() > both.len() || key != HOSTNAME && both.len() > 1 {
            let reason = format!("{what} is kept only by node, among the pods that share it");
            owners.iter().for_each(|&pod| self.note(pod, Finding::Weakened, &reason));
        }
    }

    fn prefer_together(&mut self, key: &str, owners: &[usize], wanted: &[usize]) {
        let movable: Vec<_> =
            wanted.iter().copied().filter(|&pod| !self.members[pod].is_fixed).collect();
        let by_node: HashMap<_, _> =
            movable.iter().map(|&pod| (self.members[pod].home, pod)).collect();
        for (turn, &pod) in owners.iter().enumerate() {
            let in_turn = movable.get(turn % movable.len().max(1));
            match by_node.get(&self.members[pod].home).or(in_turn).filter(|_| key == HOSTNAME) {
                Some(&anchor) if anchor == pod || self.members[pod].is_fixed => {}
                Some(&anchor) => self.group(
                    &[pod, anchor],
                    |rule| &mut rule.prefer_together,
                    "preferred pod affinity",
                ),
                None if wanted.is_empty() => {}
                None => self.note(pod, Finding::Weakened, "preferred pod affinity is dropped"),
            }
        }
    }
}
