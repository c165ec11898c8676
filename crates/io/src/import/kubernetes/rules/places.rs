//! What a pod demands or prefers of a node by itself: selectors, taints and volumes.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Finding, Translation};
use crate::import::kubernetes::nodes::{ALL, NONE, Set};
use crate::import::kubernetes::objects::{Labels, PreferredNodes};
use crate::import::kubernetes::pod::Template;
use crate::import::kubernetes::selector::{BINDING, Filter, HOSTNAME, NodeTerm, Toleration};

/// The nodes that a pod's selectors match, those whose taints it tolerates, and its favourites.
#[derive(Clone, Copy)]
struct Verdict {
    selected: Set,
    tolerated: Set,
    preferred: Set,
}

/// Few workloads differ in these, and each costs a look at every node.
#[derive(Default)]
struct Memory<'a> {
    templates: HashMap<*const Template, Verdict>,
    selected: HashMap<&'a Filter, Set>,
    /// With the taints that bind, and with those that only repel.
    tolerated: HashMap<&'a [Toleration], [Set; 2]>,
    preferred: HashMap<(&'a [PreferredNodes], Set), Set>,
}

impl<'a> Translation<'a> {
    pub(super) fn follow_node_constraints(&mut self) {
        let mut memory = Memory::default();
        for pod in self.services() {
            let mut verdict = self.verdict(&self.members[pod].pod.template, &mut memory);
            if let Some(labels) = self.selector_of_vm(pod) {
                let terms = self.members[pod].pod.template.filter.terms.as_deref();
                verdict.selected = self.sets.selected(&labels, terms);
            }
            self.narrow(pod, verdict.selected, "its node selector or affinity");
            self.narrow(pod, verdict.tolerated, "taints that it does not tolerate");
            self.follow_volumes(pod);
            let member = &mut self.members[pod];
            member.preferred = verdict.preferred;
            member.is_zonal |= member.pod.template.filter.names_zones();
            if member.home.is_some_and(|home| !self.sets.contains(member.allowed, home)) {
                self.note(pod, Finding::Breach, "its node no longer suits it, but it may stay");
            }
        }
    }

    /// A migration leaves its target in the launcher's selector, though the VM is as free as before.
    fn selector_of_vm(&self, pod: usize) -> Option<Labels> {
        let member = &self.members[pod];
        let is_free = !member.instance?.selector.contains_key(HOSTNAME);
        let mut labels = member.pod.template.filter.selector.clone();
        labels.remove(HOSTNAME).filter(|_| is_free).map(|_| labels)
    }

    fn verdict(&mut self, template: &'a Arc<Template>, memory: &mut Memory<'a>) -> Verdict {
        if let Some(&known) = memory.templates.get(&Arc::as_ptr(template)) {
            return known;
        }
        let (filter, sets) = (&template.filter, &mut self.sets);
        let selected = memory.selected.entry(filter);
        let selected =
            *selected.or_insert_with(|| sets.selected(&filter.selector, filter.terms.as_deref()));
        let [tolerated, welcoming] =
            *memory.tolerated.entry(&filter.tolerations).or_insert_with(|| {
                [BINDING, &["PreferNoSchedule"]]
                    .map(|effects| sets.such_that(|node| filter.tolerates(&node.traits, effects)))
            });
        let allowed = sets.both(selected, tolerated);
        let pleasant =
            Some(sets.both(allowed, welcoming)).filter(|&set| set != NONE).unwrap_or(allowed);
        let best = memory.preferred.entry((&template.preferred_nodes, pleasant));
        let best = *best.or_insert_with(|| self.heaviest(&template.preferred_nodes, pleasant));
        let verdict =
            Verdict { selected, tolerated, preferred: if best == allowed { ALL } else { best } };
        memory.templates.insert(Arc::as_ptr(template), verdict);
        verdict
    }

    /// Those of the nodes whose preferred terms weigh most.
    fn heaviest(&mut self, terms: &[PreferredNodes], among: Set) -> Set {
        let weight = |node: usize| {
            let traits = &self.inventory.nodes[node].traits;
            let matched = terms.iter().filter(|term| term.preference.matches(traits));
            matched.map(|term| u64::from(*term.weight)).sum::<u64>()
        };
        let weights: Vec<_> = self.sets.members(among).map(|node| (node, weight(node))).collect();
        let most = weights.iter().map(|&(_, weight)| weight).max();
        self.sets
            .of(weights.into_iter().filter(|&(_, weight)| Some(weight) == most).map(|pair| pair.0))
    }

    fn follow_volumes(&mut self, pod: usize) {
        let (inventory, own) = (self.inventory, self.members[pod].pod);
        for claim in &own.claims {
            let bound = inventory.claims.get(&(own.template.namespace.clone(), claim.clone()));
            match bound.map(|volume| (volume, inventory.volumes.get(volume))) {
                Some((_, Some(Some(terms)))) => {
                    let reach = self.sets.selected(&Labels::new(), Some(terms));
                    self.narrow(pod, reach, &format!("the volume of {claim}"));
                    if terms.iter().any(NodeTerm::names_zones) {
                        self.members[pod].is_zonal = true;
                    } else if self.members[pod]
                        .home
                        .is_some_and(|home| self.sets.of([home]) == reach)
                    {
                        self.members[pod].service.pin(format!("the volume of {claim} is local"));
                    }
                }
                Some((volume, known)) if volume.is_empty() || known.is_some() => {}
                _ if own.node.is_none() => {}
                _ => {
                    self.members[pod].service.rule.pin.clone_from(&own.node);
                    self.note(
                        pod,
                        Finding::UnknownVolume,
                        format!("the volume of {claim} is not listed"),
                    );
                }
            }
        }
    }
}
