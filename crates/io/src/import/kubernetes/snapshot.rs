//! Makes the snapshot: nodes become bins, and members become services or reserves.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use indexmap::IndexSet;
use stochpack_core::Bin;

use super::census::Member;
use super::details::{
    CPU_REQUESTS, DaemonSet, Details, Level, MEM_REQUESTS, NodeFacts, ServiceFacts, USAGE,
};
use super::inventory::{Inventory, Node};
use super::nodes::{ALL, NONE, Set, Sets};
use super::quantity::{Amounts, CPU, MEMORY};
use super::selector::{HOSTNAME, INSTANCE_TYPE, ZONE};
use super::{NAME, types};
use crate::cluster::{Manifest, Service, Snapshot, is_bound};
use crate::import::{Event, mention};

pub(super) const PODS: &str = "pods";
/// Up to this many nodes are named one by one in a rule. More get a label.
const NAMED_NODES: usize = 3;

/// The resources are usage, then the requests that any service makes.
pub(super) fn manifest(members: &[Member]) -> Manifest {
    let services = members.iter().filter(|member| !member.is_fixed);
    let requested = services.flat_map(|member| &member.pod.template.requests.0);
    let extended =
        requested.filter(|&(name, &amount)| amount > 0 && ![CPU, MEMORY, PODS].contains(&&**name));
    let extended: BTreeSet<_> = extended.map(|(name, _)| name.as_str()).collect();
    let unit = |name: &str| if name.contains('/') { "devices" } else { "bytes" };
    let mut resources = vec![
        ("cpu", "cores"),
        ("mem", "bytes"),
        (CPU_REQUESTS, "millicores"),
        (MEM_REQUESTS, "bytes"),
    ];
    resources.extend(extended.into_iter().map(|name| (name, unit(name))));
    let mut manifest = Manifest::new(NAME, &resources);
    manifest.limit = manifest.resource_names().split_off(USAGE);
    manifest
}

/// What is on one node.
#[derive(Clone, Default)]
struct Load {
    reserved: Amounts,
    reserved_scored: [u64; 2],
    fixed_pods: usize,
    all: Amounts,
    services: usize,
}

pub(super) struct Builder<'a> {
    pub(super) inventory: &'a Inventory,
    pub(super) sets: Sets<'a>,
    pub(super) snapshot: Snapshot,
    pub(super) details: Details,
}

impl Builder<'_> {
    pub(super) fn build(mut self, members: Vec<Member>, events: &mut dyn FnMut(Event)) -> Snapshot {
        self.add_bins(&members, events);
        self.details.daemon_sets = daemon_sets(self.inventory, &members);
        self.details.models = types::models(&self.inventory.nodes);
        let (mut filters, mut places, mut unplaceable) =
            (IndexSet::new(), self.zones(), Vec::new());
        let mut bound_zones = HashMap::default();
        for member in members.into_iter().filter(|member| !member.is_fixed) {
            if member.home.is_none() && member.allowed == NONE {
                unplaceable.push(member.path());
                continue;
            }
            let template = &member.pod.template;
            let (pod, vm) =
                (member.path(), member.instance.map(|_| template.owner_name().to_string()));
            let zones = bound_zones.entry((member.is_zonal, member.allowed));
            let zones = zones.or_insert_with(|| self.zones_for(&member)).clone();
            let service = self.service(member, &mut places);
            let facts = ServiceFacts {
                pod,
                filter: filters.insert_full(&template.filter).0,
                scored: template.scored,
                vm,
                has_empty_dir: template.has_empty_dir,
                is_limited: is_bound(&service.rule),
                zones,
            };
            self.details.services.insert(service.name().into(), facts);
            self.snapshot.services.push(service);
        }
        mention(events, "skipped pending pods that no node suits", unplaceable);
        self.snapshot.services.sort_unstable_by(|a, b| a.name().cmp(b.name()));
        self.details.filters = filters.into_iter().cloned().collect();
        self.snapshot.details = serde_json::to_string(&self.details).ok();
        self.snapshot
    }

    fn add_bins(&mut self, members: &[Member], events: &mut dyn FnMut(Event)) {
        let mut loads = vec![Load::default(); self.inventory.nodes.len()];
        for (member, home) in members.iter().filter_map(|member| Some((member, member.home?))) {
            let (load, template) = (&mut loads[home], &member.pod.template);
            load.all.add(&template.requests);
            if member.is_fixed {
                load.reserved.add(&template.requests);
                load.reserved_scored =
                    [0, 1].map(|at| load.reserved_scored[at].saturating_add(template.scored[at]));
                load.fixed_pods += 1;
            } else {
                load.services += 1;
            }
        }
        let (resources, mut overfull) = (self.snapshot.manifest.resource_names(), Vec::new());
        for (node, load) in self.inventory.nodes.iter().zip(loads) {
            let name = &node.traits.name;
            let mut bin = bin(node, &load, &resources, self.details.levels.get(name));
            if make_room(&mut bin, &load, &resources) {
                overfull.push(name);
            }
            self.snapshot.bins.push(bin);
            let hostname = node.traits.labels.get(HOSTNAME).filter(|label| *label != name).cloned();
            let facts = NodeFacts {
                hostname,
                keep: node.keep.map(String::from),
                scored: load.reserved_scored,
            };
            self.details.nodes.insert(name.clone(), facts);
        }
        mention(
            events,
            "requests exceed what is allocatable, so these keep their pods and take no more",
            overfull,
        );
    }

    /// [`ServiceFacts::zones`].
    fn zones_for(&self, member: &Member) -> Vec<String> {
        if !member.is_zonal || member.allowed == ALL {
            return Vec::new();
        }
        let nodes = self.sets.members(member.allowed);
        let zones: BTreeSet<_> = nodes.flat_map(|node| &self.snapshot.bins[node].zone).collect();
        zones.into_iter().cloned().collect()
    }

    /// Each zone's name, by its nodes.
    fn zones(&mut self) -> HashMap<Set, Vec<String>> {
        let mut zones = BTreeMap::<_, Vec<_>>::new();
        for (node, bin) in self.snapshot.bins.iter().enumerate() {
            bin.zone.iter().for_each(|zone| zones.entry(zone).or_default().push(node));
        }
        zones.into_iter().map(|(zone, nodes)| (self.sets.of(nodes), vec![zone.clone()])).collect()
    }

    /// The names that a rule calls a set of nodes by: a zone, the nodes, or a new label on them.
    fn names(&mut self, set: Set, places: &mut HashMap<Set, Vec<String>>) -> Vec<String> {
        if set == ALL {
            return Vec::new();
        }
        let (label, bins) = (format!("nodes:{}", places.len() + 1), &mut self.snapshot.bins);
        let name = || {
            if self.sets.count(set) <= NAMED_NODES {
                return self.sets.members(set).map(|node| bins[node].name.clone()).collect();
            }
            self.sets.members(set).for_each(|node| bins[node].labels.push(label.clone()));
            vec![label]
        };
        places.entry(set).or_insert_with(name).clone()
    }

    fn service(&mut self, member: Member, places: &mut HashMap<Set, Vec<String>>) -> Service {
        let Member { mut service, allowed, preferred, home, pod, .. } = member;
        let resources = self.snapshot.manifest.resources.iter();
        service.rule.size =
            Some(resources.map(|resource| pod.template.requests.of(&resource.name)).collect());
        if service.rule.pin.is_some() {
            return service;
        }
        let stays_by_leave = home.is_some_and(|home| !self.sets.contains(allowed, home));
        if home.is_some()
            && self.sets.count(allowed) + usize::from(stays_by_leave) == 1
            && allowed != ALL
        {
            service.rule.pin.clone_from(&service.bin);
            return service;
        }
        service.rule.allow = self.names(allowed, places);
        service.rule.allow.extend(service.bin.clone().filter(|_| stays_by_leave));
        service.rule.prefer = self.names(preferred, places);
        if !service.rule.prefer.is_empty() {
            service.explain("preferred node affinity, or a PreferNoSchedule taint");
        }
        service
    }
}

fn bin(node: &Node, load: &Load, resources: &[String], level: Option<&Level>) -> Bin {
    let amounts =
        |amounts: &Amounts| resources.iter().map(|name| amounts.of(name)).collect::<Vec<_>>();
    let mut bin = Bin::new(&node.traits.name, amounts(&node.allocatable));
    bin.reserve = amounts(&load.reserved);
    if let Some(level) = level {
        bin.reserve[..USAGE].copy_from_slice(&level.usage);
    }
    (0..USAGE).for_each(|usage| bin.reserve[usage] = bin.reserve[usage].min(bin.capacity[usage]));
    let label = |key: &str| node.traits.labels.get(key).filter(|value| !value.is_empty()).cloned();
    (bin.zone, bin.labels) = (label(ZONE), label(INSTANCE_TYPE).into_iter().collect());
    let pods = node.allocatable.0.get(PODS);
    bin.max_services = pods.map(|&pods| (pods as usize).saturating_sub(load.fixed_pods));
    bin.cordoned = node.is_cordoned;
    bin
}

/// Lets a node keep more than it has room for, which must force no move. Gives whether it does.
fn make_room(bin: &mut Bin, load: &Load, resources: &[String]) -> bool {
    let before = (bin.capacity.clone(), bin.max_services);
    for (capacity, name) in bin.capacity.iter_mut().zip(resources).skip(USAGE) {
        *capacity = capacity.max(load.all.of(name));
    }
    bin.max_services = bin.max_services.map(|most| most.max(load.services));
    let is_overfull = before != (bin.capacity.clone(), bin.max_services);
    bin.cordoned |= is_overfull;
    is_overfull
}

/// From the DaemonSets where they are listed, and else from their pods. Pods show the requests
/// after defaults.
fn daemon_sets(inventory: &Inventory, members: &[Member]) -> Vec<DaemonSet> {
    let listed = inventory.daemon_sets.iter().map(|(name, template)| (&**name, &**template));
    let pods = members.iter().map(|member| &*member.pod.template);
    let running = pods.filter(|template| template.owner_kind() == "DaemonSet");
    let mut found = BTreeMap::new();
    for (name, template) in listed.chain(running.map(|template| (template.owner_name(), template)))
    {
        let new = || DaemonSet {
            name: format!("{}/{name}", template.namespace),
            filter: template.filter.clone(),
            requests: Amounts::default(),
        };
        found
            .entry((&template.namespace, name))
            .or_insert_with(new)
            .requests
            .raise_to(&template.requests);
    }
    found.into_values().collect()
}
