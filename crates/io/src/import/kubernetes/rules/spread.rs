//! Topology spread constraints.

use std::collections::BTreeMap;

use foldhash::HashMap;
use indexmap::IndexMap;

use super::{Finding, Translation};
use crate::import::kubernetes::nodes::{ALL, Set, Topology};
use crate::import::kubernetes::objects::Spread;
use crate::import::kubernetes::selector::{BINDING, Filter, HOSTNAME, ZONE};

const REASON: &str = "topology spread";

/// One constraint, and the pods that it counts.
struct Tally<'a> {
    constraint: &'a Spread,
    topology: &'a Topology,
    /// The nodes whose pods count.
    eligible: Set,
    /// How many domains those make.
    domain_count: usize,
    /// The pods that have the constraint, and those that its selector matches. Both are in order.
    owners: &'a [usize],
    matched: &'a [usize],
    /// The matched pods in each domain that has any.
    counts: BTreeMap<usize, usize>,
}

impl Tally<'_> {
    /// The count that skew is measured from.
    fn least(&self) -> usize {
        let is_full = self.counts.len() == self.domain_count
            && self.domain_count >= *self.constraint.min_domains;
        self.counts.values().copied().min().filter(|_| is_full).unwrap_or(0)
    }

    fn most(&self) -> usize {
        self.counts.values().copied().max().unwrap_or(0)
    }

    fn max_skew(&self) -> usize {
        (*self.constraint.max_skew).max(1)
    }
}

impl Translation<'_> {
    pub(super) fn follow_spread(&mut self) {
        let mut owners = IndexMap::<_, Vec<_>>::new();
        for index in self.services() {
            let pod = self.members[index].pod;
            for constraint in &pod.template.spreads {
                let narrowed = |all: super::Selector| {
                    all.narrowed(&constraint.match_label_keys, "In", &pod.labels)
                };
                let selector = constraint.label_selector.clone().map(narrowed);
                let key = (&*pod.template.namespace, constraint, selector, &pod.template.filter);
                owners.entry(key).or_default().push(index);
            }
        }
        let mut known = HashMap::default();
        for ((namespace, constraint, selector, filter), mut owners) in owners {
            owners.dedup();
            let matched = selector.map(|all| self.matching([namespace], &all)).unwrap_or_default();
            let key = &constraint.topology_key;
            if *constraint.when_unsatisfiable == "ScheduleAnyway" {
                self.prefer_apart(key, &owners, &matched, "preferred topology spread");
                continue;
            }
            let topology = self.topology(key);
            let policies = (&constraint.node_affinity_policy, &constraint.node_taints_policy);
            let found = known.entry((key, policies, filter));
            let (eligible, domain_count) =
                *found.or_insert_with(|| self.eligible(constraint, filter, &topology));
            let mut counts = BTreeMap::new();
            for home in matched.iter().filter_map(|&pod| self.members[pod].home) {
                if let Some(domain) =
                    topology.domain_of[home].filter(|_| self.sets.contains(eligible, home))
                {
                    *counts.entry(domain).or_default() += 1;
                }
            }
            let (topology, owners, matched) = (&*topology, &owners[..], &matched[..]);
            self.spread(Tally {
                constraint,
                topology,
                eligible,
                domain_count,
                owners,
                matched,
                counts,
            });
        }
    }

    /// By default a pod's selectors decide which nodes count, and taints do not.
    fn eligible(
        &mut self,
        constraint: &Spread,
        filter: &Filter,
        topology: &Topology,
    ) -> (Set, usize) {
        let counts = |&node: &usize| {
            let traits = &self.inventory.nodes[node].traits;
            (*constraint.node_affinity_policy == "Ignore" || filter.selects(traits))
                && (*constraint.node_taints_policy != "Honor" || filter.tolerates(traits, BINDING))
        };
        let domains = topology.domains.iter().filter(|nodes| nodes.iter().any(counts)).count();
        let nodes: Vec<_> = topology.domains.iter().flatten().copied().filter(counts).collect();
        (self.sets.of(nodes), domains)
    }

    fn spread(&mut self, tally: Tally) {
        for &pod in tally.owners {
            self.narrow(pod, tally.eligible, "topology spread needs a node with its label");
        }
        let counts_itself = |&pod: &usize| {
            self.members[pod].home.is_none_or(|home| self.sets.contains(tally.eligible, home))
        };
        let is_closed = tally.owners == tally.matched && tally.owners.iter().all(counts_itself);
        let (key, zones) = (tally.constraint.topology_key.as_str(), tally.topology.domains.len());
        let has_every_zone = key == ZONE
            && tally.topology.is_complete()
            && tally.domain_count == zones
            && zones >= *tally.constraint.min_domains;
        let has_room = tally.owners.len() <= tally.max_skew().saturating_mul(tally.domain_count);
        if is_closed && has_every_zone && tally.most() - tally.least() <= 1 {
            self.group(tally.owners, |rule| &mut rule.spread, REASON);
            self.spreads.push(tally.owners.to_vec());
            if tally.max_skew() > 1 {
                let reason = "topology spread is held to a skew of 1";
                tally.owners.iter().for_each(|&pod| self.note(pod, Finding::Tightened, reason));
            }
        } else if is_closed && key == HOSTNAME && has_room && tally.most() <= tally.max_skew() {
            self.layer(&tally);
        } else {
            self.hold_counts(tally);
        }
    }

    /// `spread` leaves out a zone that no member may enter, but the scheduler counts it. Where that
    /// matters, the pods keep their zones. Call it once all other rules are known.
    pub(super) fn secure_spreads(&mut self) {
        let (zones, reason) =
            (self.topology(ZONE), "a zone that it cannot enter still counts for its spread");
        for pods in std::mem::take(&mut self.spreads) {
            let is_open = |nodes: &&Vec<usize>| {
                pods.iter().any(|&pod| nodes.iter().any(|&node| self.may_use(pod, node)))
            };
            let open = zones.domains.iter().filter(is_open).count();
            if open == zones.domains.len() || pods.len() <= open {
                continue;
            }
            let mut counts = vec![0; zones.domains.len()];
            pods.iter()
                .filter_map(|&pod| self.domain(pod, &zones))
                .for_each(|zone| counts[zone] += 1);
            for pod in pods {
                let zone = self.domain(pod, &zones).or_else(|| {
                    let least = *counts.iter().min()?;
                    let takes = |zone: usize| {
                        zones.domains[zone].iter().any(|&node| self.may_use(pod, node))
                    };
                    let zone =
                        (0..counts.len()).find(|&zone| counts[zone] == least && takes(zone))?;
                    counts[zone] += 1;
                    Some(zone)
                });
                let nodes = self.in_domains(&zones, zone);
                self.tighten(pod, &zones, nodes, reason);
            }
        }
    }

    /// Whether a plan could put the pod on the node afresh.
    fn may_use(&self, pod: usize, node: usize) -> bool {
        let member = &self.members[pod];
        match member.service.rule.pin {
            Some(_) => member.home == Some(node),
            None => {
                self.sets.contains(member.allowed, node) && !self.inventory.nodes[node].is_cordoned
            }
        }
    }

    /// Deals the pods into `maxSkew` groups that each keep apart, so that no node gets more than that.
    fn layer(&mut self, tally: &Tally) {
        let mut pods = tally.owners.to_vec();
        pods.sort_by_key(|&pod| self.members[pod].home);
        let layers = tally.max_skew().min(pods.len());
        for layer in 0..layers {
            let dealt: Vec<_> = pods.iter().copied().skip(layer).step_by(layers).collect();
            self.group(&dealt, |rule| &mut rule.apart, REASON);
        }
        if pods.len() > layers {
            let reason = format!("topology spread is held to {layers} on a node");
            pods.into_iter().for_each(|pod| self.note(pod, Finding::Tightened, &reason));
        }
    }

    /// Keeps every counted pod in its domain, so that no count changes. A newcomer gets the emptiest.
    fn hold_counts(&mut self, mut tally: Tally) {
        let reason = "topology spread keeps it in its present domain";
        let mut pods = [tally.owners, tally.matched].concat();
        pods.sort_unstable_by_key(|&pod| (self.members[pod].home.is_none(), pod));
        pods.dedup();
        for pod in pods {
            let (is_owner, is_counted) = (
                tally.owners.binary_search(&pod).is_ok(),
                tally.matched.binary_search(&pod).is_ok(),
            );
            let domain = match self.members[pod].home {
                Some(home) if !self.sets.contains(tally.eligible, home) => {
                    let uncounted = self.sets.outside(tally.eligible);
                    self.tighten(pod, tally.topology, uncounted, reason);
                    continue;
                }
                Some(home) => tally.topology.domain_of[home],
                None => self.emptiest(pod, &tally),
            };
            let count = domain.and_then(|domain| tally.counts.get(&domain)).copied().unwrap_or(0);
            let is_new = self.members[pod].home.is_none();
            let is_skewed = is_owner
                && count + usize::from(is_new && is_counted) > tally.least() + tally.max_skew();
            if is_skewed && !is_new {
                self.freeze(pod, REASON);
                continue;
            }
            let domain = domain.filter(|_| !is_skewed);
            if let Some(domain) = domain.filter(|_| is_new && is_counted) {
                tally.counts.insert(domain, count + 1);
            }
            let nodes = self.in_domains(tally.topology, domain);
            let nodes =
                if tally.eligible == ALL { nodes } else { self.sets.both(nodes, tally.eligible) };
            self.tighten(pod, tally.topology, nodes, reason);
        }
    }

    fn emptiest(&self, pod: usize, tally: &Tally) -> Option<usize> {
        let open = self.sets.members(self.members[pod].allowed).filter(|&node| {
            self.sets.contains(tally.eligible, node) && !self.inventory.nodes[node].is_cordoned
        });
        let domains = open.filter_map(|node| tally.topology.domain_of[node]);
        domains.min_by_key(|domain| tally.counts.get(domain))
    }
}
