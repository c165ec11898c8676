//! Turns a table of node types into bins: a new node is modelled on the cluster's own, and pays
//! for the DaemonSets that would run on it.

use std::collections::BTreeMap;

use stochpack_core::{Bin, BinType, Demand, Error, Result, Rule};

use super::details::{Details, MILLICORES, Model, USAGE, requested};
use super::inventory::Node;
use super::quantity::{Amounts, CPU, MEMORY};
use super::selector::{Filter, HOSTNAME, INSTANCE_TYPE, Traits, ZONE, is_zone};
use super::snapshot::PODS;
use crate::cluster::{Offer, TypeColumns};
use crate::error::{listed, quoted};

/// The kubelet's default.
const DEFAULT_PODS: u64 = 110;
/// Taints that come and go with a node's state, and say nothing of a new one.
const PASSING_TAINTS: [&str; 4] = [
    "node.kubernetes.io/",
    "ToBeDeletedByClusterAutoscaler",
    "DeletionCandidateOf",
    "karpenter.sh/",
];

/// Whether a label tells where one node is, and not what kind of node it is.
fn is_location(key: &str) -> bool {
    key == HOSTNAME || is_zone(key)
}

fn model(node: &Node) -> Model {
    let mut traits = Traits { name: String::new(), ..node.traits.clone() };
    traits.labels.retain(|key, _| !is_location(key));
    traits.taints.retain(|taint| !PASSING_TAINTS.iter().any(|start| taint.key.starts_with(start)));
    Model { traits, allocatable: node.allocatable.clone() }
}

/// For each instance type, its commonest kind of node. Under the empty name, what all the
/// untainted nodes have in common.
pub(super) fn models(nodes: &[Node]) -> BTreeMap<String, Model> {
    let mut kinds = BTreeMap::<_, (usize, Model)>::new();
    for model in nodes.iter().map(model) {
        kinds.entry(model.traits.clone()).or_insert((0, model)).0 += 1;
    }
    let mut kinds: Vec<_> = kinds.into_values().collect();
    kinds.sort_by_key(|(count, model)| (*count, model.traits.taints.is_empty()));
    let has_plain = kinds.iter().any(|(_, model)| model.traits.taints.is_empty());
    let plain = kinds
        .iter()
        .map(|(_, model)| model)
        .filter(|model| !has_plain || model.traits.taints.is_empty());
    let common = plain.cloned().reduce(|mut common, other| {
        common.traits.taints.clear();
        common.traits.labels.retain(|key, value| other.traits.labels.get(key) == Some(value));
        common
            .allocatable
            .0
            .iter_mut()
            .for_each(|(name, amount)| *amount = other.allocatable.get(name).min(*amount));
        common
    });
    let typed = kinds
        .into_iter()
        .filter_map(|(_, model)| Some((model.traits.labels.get(INSTANCE_TYPE)?.clone(), model)));
    typed.chain(common.map(|common| (String::new(), common))).collect()
}

/// Allocatable cores and bytes, and optionally each extended resource.
pub(super) fn columns(demand: &Demand) -> TypeColumns {
    let is_extended = |name: &&String| requested(name) == Some(name);
    let optional = demand.resources().iter().filter(is_extended).cloned().collect();
    TypeColumns { resources: vec!["cpu".into(), "mem".into()], optional }
}

/// Millicores, which kubectl prints, would otherwise make one node seem enough.
fn require_cores(kind: &Bin) -> Result<()> {
    let cores = kind.capacity[0];
    if cores < MILLICORES {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "the type {} would have {cores} cores; give its cpu in cores, or write {cores}m",
        quoted(&kind.name)
    )))
}

/// The filter as it bears on a node that can be bought in any zone, and under any name.
fn anywhere(filter: &Filter, has_zone: bool) -> Filter {
    let is_open = |key: &str| is_location(key) && !(has_zone && key == ZONE);
    let mut filter = filter.clone();
    filter.selector.retain(|key, _| !is_open(key));
    for term in filter.terms.iter_mut().flatten() {
        term.match_expressions.0.retain(|part| !is_open(&part.key));
        term.match_fields.0.clear();
    }
    filter.terms.take_if(|terms| terms.iter().any(|term| term.match_expressions.is_empty()));
    filter
}

impl Details {
    /// A new node of a type. Its `labels` in the table may hold `KEY=VALUE`.
    fn new_node(&self, bin: &Bin) -> Model {
        let mut model =
            self.models.get(&bin.name).or(self.models.get("")).cloned().unwrap_or_default();
        let given = bin.labels.iter().filter_map(|label| label.split_once('='));
        let own = [(INSTANCE_TYPE, &*bin.name)]
            .into_iter()
            .chain(bin.zone.as_deref().map(|zone| (ZONE, zone)));
        model.traits.labels.extend(own.chain(given).map(|(key, value)| (key.into(), value.into())));
        model
    }

    pub(super) fn bin_type(&self, offer: &Offer, demand: &Demand) -> Result<BinType> {
        let given = &offer.kind.bin;
        require_cores(given)?;
        let Model { traits, mut allocatable } = self.new_node(given);
        let amounts = |[cores, bytes]: [f64; USAGE]| {
            Amounts(
                [(CPU.into(), (cores * MILLICORES).round() as u64), (MEMORY.into(), bytes as u64)]
                    .into(),
            )
        };
        allocatable.0.extend(amounts([given.capacity[0], given.capacity[1]]).0);
        allocatable
            .0
            .extend(offer.extra.iter().map(|(name, &amount)| (name.clone(), amount as u64)));
        let kept_free = amounts([given.reserve[0], given.reserve[1]]);
        let suits = |filter| anywhere(filter, given.zone.is_some()).admits(&traits);
        let daemons: Vec<_> = self.daemon_sets.iter().filter(|set| suits(&set.filter)).collect();
        let mut kind = offer.kind.clone();
        let bin = &mut kind.bin;
        (bin.capacity, bin.reserve) = (Vec::new(), Vec::new());
        for name in demand.resources() {
            let usage = ["cpu", "mem"].iter().position(|known| known == name);
            let costs = daemons.iter().map(|set| match usage.zip(self.levels.get(&set.name)) {
                Some((usage, level)) => level.usage[usage],
                None => set.requests.of(name),
            });
            let (capacity, reserve) =
                (allocatable.of(name), kept_free.of(name) + costs.sum::<f64>());
            if reserve > capacity
                && requested(name).is_some_and(|name| [CPU, MEMORY].contains(&name))
            {
                return Err(Error::Invalid(format!(
                    "the type {} is too small for the DaemonSets that would run on it ({name}); give \
                     its cpu in cores and its mem like 16Gi, or remove it",
                    quoted(&given.name)
                )));
            }
            bin.capacity.push(capacity);
            bin.reserve.push(reserve.min(capacity));
        }
        bin.min_capacity = vec![0.0; bin.capacity.len()];
        let pods = given
            .max_services
            .unwrap_or(*allocatable.0.get(PODS).unwrap_or(&DEFAULT_PODS) as usize);
        bin.max_services = Some(pods.saturating_sub(daemons.len()));
        Ok(kind)
    }

    /// Replaces the rules that name today's nodes by the types that each pod would be admitted to.
    /// Types with no zone are dealt into `zones`. Gives the warnings.
    pub(super) fn refit(
        &self,
        rules: &mut [Rule],
        types: &[BinType],
        zones: &[String],
    ) -> Vec<String> {
        let nodes: Vec<_> =
            types.iter().map(|kind| (kind, self.new_node(&kind.bin).traits)).collect();
        let admitting = |filter: &Filter| -> Vec<_> {
            let suits = |(kind, traits): &&(&BinType, Traits)| {
                anywhere(filter, kind.bin.zone.is_some()).admits(traits)
            };
            nodes.iter().filter(suits).map(|&(kind, _)| kind).collect()
        };
        let admitting: Vec<_> = self.filters.iter().map(admitting).collect();
        let mut misfits = Vec::new();
        for rule in rules {
            let Some(facts) = self.services.get(&rule.service) else { continue };
            let Some(admitted) = admitting.get(facts.filter) else { continue };
            if facts.is_limited {
                (rule.pin, rule.allow) = (None, Vec::new());
            }
            let usable: Vec<_> =
                admitted.iter().flat_map(|kind| places(kind, &facts.zones, zones)).collect();
            if usable.is_empty() {
                misfits.push(rule.service.clone());
            } else if admitted.len() < types.len() || !facts.zones.is_empty() {
                rule.allow = usable;
            }
            rule.prefer.clear();
        }
        let warning = (!misfits.is_empty()).then(|| {
            format!(
                "no type has the labels and the zone that these pods need, so they are taken to fit \
                 any; give a type its labels, like pool=batch, or its zone: {}",
                listed(misfits)
            )
        });
        warning.into_iter().collect()
    }
}

/// The names that a rule has for those new nodes of a type that are in the `wanted` zones.
fn places(kind: &BinType, wanted: &[String], dealt: &[String]) -> Vec<String> {
    match &kind.bin.zone {
        _ if wanted.is_empty() => vec![kind.bin.name.clone()],
        Some(zone) => wanted.contains(zone).then(|| kind.bin.name.clone()).into_iter().collect(),
        None => dealt
            .iter()
            .filter(|zone| wanted.contains(zone))
            .map(|zone| kind.label_in(zone))
            .collect(),
    }
}
