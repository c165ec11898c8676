//! Replays what the default scheduler would do with the pods of drained nodes.
//!
//! It filters by the folder's rules, which are never looser than the pods' constraints. It ranks
//! nodes as the default profile does: least allocated, balanced allocation, spreading a workload
//! over nodes and zones, and preferences. Image locality is left out, and where the scheduler
//! draws lots the first node wins.

use foldhash::HashMap;
use indexmap::IndexSet;
use stochpack_core::{Bin, Rule};

use super::details::{self, CPU_REQUESTS, Details, MEM_REQUESTS};
use crate::cluster::{Case, permits};

const TOP_SCORE: f64 = 100.0;
/// The weight of spreading, and of each kind of preference. The two resource scores weigh 1.
const HEAVY: f64 = 2.0;
/// The default spread constraints have a `maxSkew` of 3 by node and 5 by zone, each less one here.
const DEFAULT_SKEW: f64 = 6.0;

/// The lists in a rule that make groups, and then the pod's workload.
const APART: usize = 0;
const TOGETHER: usize = 1;
const SPREAD: usize = 2;
const PREFER_APART: usize = 3;
const PREFER_TOGETHER: usize = 4;
const APART_BY_ZONE: usize = 5;
const WORKLOAD: usize = 6;
const GROUP_KINDS: usize = 7;

struct Pod {
    /// For each limit.
    requests: Vec<f64>,
    scored: [f64; 2],
    /// Positions among the masks.
    allowed: usize,
    preferred: usize,
    pin: Option<usize>,
    /// For each kind of group, positions among the members.
    groups: [Vec<usize>; GROUP_KINDS],
}

/// What is on the nodes at some point of a replay.
#[derive(Clone)]
struct State {
    node_of: Vec<Option<usize>>,
    /// Node by node, the room that is left under each limit.
    room: Vec<f64>,
    scored: Vec<[f64; 2]>,
    slots: Vec<usize>,
}

pub(super) struct Scheduler {
    pods: Vec<Pod>,
    /// Sets of nodes, as a flag for each.
    masks: Vec<Vec<bool>>,
    /// The pods of each group.
    members: Vec<Vec<usize>>,
    zone_of: Vec<usize>,
    zone_count: usize,
    is_cordoned: Vec<bool>,
    limit_count: usize,
    /// The positions of CPU and memory among the limits, and each node's allocatable amounts.
    ranked_limits: Option<[usize; 2]>,
    allocatable: Vec<[f64; 2]>,
    /// The pods on each node now.
    pub(super) residents: Vec<Vec<usize>>,
    start: State,
}

/// The order in which a node's evicted pods come up, which nobody controls.
#[derive(Clone, Copy)]
pub(super) enum Arrival {
    AsListed,
    /// The hardest for finding room.
    SmallestFirst,
}

/// Where the pods end up, and each drained node whose pods did not all find room, with one of them.
pub(super) struct Replay {
    pub(super) node_of: Vec<Option<usize>>,
    pub(super) stuck: Vec<(usize, usize)>,
}

/// Gives each distinct list of places one mask, and each group one number.
#[derive(Default)]
struct Numbering<'a> {
    places: IndexSet<&'a [String]>,
    groups: IndexSet<(usize, &'a str)>,
}

impl<'a> Numbering<'a> {
    fn groups(&mut self, service: &'a str, rule: &'a Rule) -> [Vec<usize>; GROUP_KINDS] {
        let lists = [
            &rule.apart,
            &rule.together,
            &rule.spread,
            &rule.prefer_apart,
            &rule.prefer_together,
            &rule.apart_by_zone,
        ];
        std::array::from_fn(|kind| {
            let mut number = |name: &'a str| self.groups.insert_full((kind, name)).0;
            match lists.get(kind) {
                Some(names) => names.iter().map(|name| number(name)).collect(),
                None => vec![number(details::workload(service))],
            }
        })
    }

    fn masks(&self, bins: &[Bin]) -> Vec<Vec<bool>> {
        let mask = |places: &&[String]| {
            let mut rule = Rule::default();
            rule.allow = places.to_vec();
            bins.iter().map(|bin| permits(&rule, bin)).collect()
        };
        self.places.iter().map(mask).collect()
    }
}

impl Scheduler {
    pub(super) fn new(case: &Case, details: &Details, current: &[Option<usize>]) -> Self {
        let (demand, bins) = (case.problem.demand(), &case.terms.bins);
        let limits: Vec<_> = (0..demand.resources().len())
            .filter(|&at| details::requested(&demand.resources()[at]).is_some())
            .collect();
        let position = |name: &str| limits.iter().position(|&at| demand.resources()[at] == name);
        let ranked_limits =
            position(CPU_REQUESTS).zip(position(MEM_REQUESTS)).map(<[usize; 2]>::from);
        let rules: HashMap<_, _> =
            case.terms.rules.iter().map(|rule| (&rule.service, rule)).collect();
        let nodes: HashMap<_, usize> = bins.iter().map(|bin| &bin.name).zip(0..).collect();
        let (blank, mut numbering) = (Rule::default(), Numbering::default());
        let mut pods = Vec::with_capacity(current.len());
        for (index, service) in demand.services().iter().enumerate() {
            let rule = rules.get(service).copied().unwrap_or(&blank);
            pods.push(Pod {
                requests: limits.iter().map(|&at| demand.mean(at)[index]).collect(),
                scored: details
                    .services
                    .get(service)
                    .map_or([0.0; 2], |facts| facts.scored.map(|x| x as f64)),
                allowed: numbering.places.insert_full(&rule.allow).0,
                preferred: numbering.places.insert_full(&rule.prefer).0,
                pin: rule.pin.as_ref().and_then(|pin| nodes.get(pin).copied()),
                groups: numbering.groups(service, rule),
            });
        }
        let mut members = vec![Vec::new(); numbering.groups.len()];
        for (index, pod) in pods.iter().enumerate() {
            pod.groups.iter().flatten().for_each(|&group| members[group].push(index));
        }
        let mut zones = IndexSet::new();
        let zone_of = bins
            .iter()
            .map(|bin| zones.insert_full(bin.zone.as_ref().unwrap_or(&bin.name)).0)
            .collect();
        let reserved = |bin: &Bin| {
            details.nodes.get(&bin.name).map_or([0.0; 2], |facts| facts.scored.map(|x| x as f64))
        };
        let allocatable = |bin: &Bin| {
            ranked_limits.map_or([0.0; 2], |ranked| ranked.map(|at| bin.capacity[limits[at]]))
        };
        let mut start = State {
            node_of: vec![None; pods.len()],
            room: bins.iter().flat_map(|bin| limits.iter().map(|&at| bin.usable(at))).collect(),
            scored: bins.iter().map(reserved).collect(),
            slots: bins.iter().map(|bin| bin.max_services.unwrap_or(usize::MAX)).collect(),
        };
        let mut residents = vec![Vec::new(); bins.len()];
        for (index, node) in
            current.iter().enumerate().filter_map(|(index, node)| Some((index, (*node)?)))
        {
            start.put(index, &pods[index], Some(node));
            residents[node].push(index);
        }
        Self {
            masks: numbering.masks(bins),
            zone_count: zones.len(),
            is_cordoned: bins.iter().map(|bin| bin.cordoned).collect(),
            allocatable: bins.iter().map(allocatable).collect(),
            limit_count: limits.len(),
            pods,
            members,
            zone_of,
            ranked_limits,
            residents,
            start,
        }
    }

    /// A pod that is pinned to the node.
    pub(super) fn pinned_on(&self, node: usize) -> Option<usize> {
        self.residents[node].iter().copied().find(|&pod| self.pods[pod].pin == Some(node))
    }

    /// Cordons all these nodes, schedules the pending pods, and then drains the nodes in turn. One that gets stuck keeps its pods.
    pub(super) fn drain(&self, nodes: &[usize], arrival: Arrival) -> Replay {
        let mut is_open: Vec<_> = self.is_cordoned.iter().map(|is_cordoned| !is_cordoned).collect();
        nodes.iter().for_each(|&node| is_open[node] = false);
        let open: Vec<_> = (0..is_open.len()).filter(|&node| is_open[node]).collect();
        let (mut state, mut stuck) = (self.start.clone(), Vec::new());
        let mut round = Round { open, cursor: 0, tallies: [const { Vec::new() }; GROUP_KINDS] };
        for pod in (0..self.pods.len()).filter(|&pod| self.start.node_of[pod].is_none()) {
            let chosen = self.choose(pod, &state, &mut round);
            state.put(pod, &self.pods[pod], chosen);
        }
        for &node in nodes {
            let mut evicted = self.residents[node].clone();
            if let Arrival::SmallestFirst = arrival {
                let size =
                    |pod: usize| self.shares(node, self.pods[pod].scored).iter().sum::<f64>();
                evicted.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
            }
            evicted.iter().for_each(|&pod| state.put(pod, &self.pods[pod], None));
            let homeless = evicted.iter().copied().find(|&pod| {
                let chosen = self.choose(pod, &state, &mut round);
                state.put(pod, &self.pods[pod], chosen);
                chosen.is_none()
            });
            if let Some(pod) = homeless {
                evicted.iter().for_each(|&pod| state.put(pod, &self.pods[pod], None));
                evicted.iter().for_each(|&pod| state.put(pod, &self.pods[pod], Some(node)));
                stuck.push((node, pod));
            }
        }
        Replay { node_of: state.node_of, stuck }
    }

    /// The nodes of the other members of a pod's groups of one kind, once for each.
    fn neighbours(&self, pod: &Pod, kind: usize, state: &State) -> impl Iterator<Item = usize> {
        pod.groups[kind]
            .iter()
            .flat_map(|&group| &self.members[group])
            .filter_map(|&other| state.node_of[other])
    }

    /// The zones in which the pod would make a spread group uneven, or meet one that it shuns.
    fn full_zones(&self, pod: &Pod, state: &State) -> Vec<bool> {
        let is_free = pod.groups[SPREAD].is_empty() && pod.groups[APART_BY_ZONE].is_empty();
        let mut is_full = vec![false; if is_free { 0 } else { self.zone_count }];
        for node in self.neighbours(pod, APART_BY_ZONE, state) {
            is_full[self.zone_of[node]] = true;
        }
        for &group in &pod.groups[SPREAD] {
            let mut counts = vec![0; self.zone_count];
            let nodes = self.members[group].iter().filter_map(|&other| state.node_of[other]);
            nodes.for_each(|node| counts[self.zone_of[node]] += 1);
            let least = counts.iter().copied().min().unwrap_or(0);
            is_full.iter_mut().zip(counts).for_each(|(is_full, count)| *is_full |= count > least);
        }
        is_full
    }

    fn choose(&self, index: usize, state: &State, round: &mut Round) -> Option<usize> {
        let pod = &self.pods[index];
        for (kind, tally) in round.tallies.iter_mut().enumerate() {
            tally.clear();
            if !pod.groups[kind].is_empty() {
                tally.resize(self.zone_of.len(), 0);
                self.neighbours(pod, kind, state).for_each(|node| tally[node] += 1);
            }
        }
        let (is_full, partners) =
            (self.full_zones(pod, state), self.neighbours(pod, TOGETHER, state).count());
        let fits = |&node: &usize| {
            let room = &state.room[node * self.limit_count..][..self.limit_count];
            state.slots[node] > 0
                && pod
                    .requests
                    .iter()
                    .zip(room)
                    .all(|(request, room)| request <= room || *request == 0.0)
                && self.masks[pod.allowed][node]
                && pod.pin.is_none_or(|pin| pin == node)
                && round.count(APART, node) == 0
                && round.count(TOGETHER, node) as usize == partners
                && is_full.get(self.zone_of[node]) != Some(&true)
        };
        let (later, mut looked) = (round.open[round.cursor..].iter(), 0);
        let in_turn = later.chain(&round.open[..round.cursor]).copied().inspect(|_| looked += 1);
        let feasible: Vec<_> =
            in_turn.filter(fits).take(nodes_to_score(self.zone_of.len())).collect();
        round.cursor = (round.cursor + looked) % round.open.len().max(1);
        self.best(pod, &feasible, state, round)
    }

    fn best(&self, pod: &Pod, feasible: &[usize], state: &State, round: &Round) -> Option<usize> {
        let mut in_zone = vec![0.0; self.zone_count];
        self.neighbours(pod, WORKLOAD, state).for_each(|node| in_zone[self.zone_of[node]] += 1.0);
        let has_zones = self.zone_count < self.zone_of.len();
        let [by_node, by_zone] =
            [feasible.len(), self.zone_count].map(|size| (size as f64 + 2.0).ln());
        let crowding = |node: usize| {
            let zone = if has_zones { in_zone[self.zone_of[node]] * by_zone } else { 0.0 };
            f64::from(round.count(WORKLOAD, node)) * by_node + zone + DEFAULT_SKEW
        };
        let most = feasible.iter().map(|&node| crowding(node)).fold(0.0, f64::max);
        let score = |node: usize| {
            let wishes = [
                self.masks[pod.preferred][node],
                round.count(PREFER_APART, node) == 0,
                round.count(PREFER_TOGETHER, node) > 0,
            ];
            let met = wishes.iter().filter(|&&is_met| is_met).count() as f64;
            TOP_SCORE
                * (self.resource_score(pod, node, state) + HEAVY * (met - crowding(node) / most))
        };
        let scored = feasible.iter().rev().map(|&node| (node, score(node)));
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(node, _)| node)
    }

    fn shares(&self, node: usize, amounts: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|at| (amounts[at] / self.allocatable[node][at]).min(1.0))
    }

    /// Least allocated plus balanced allocation, each from 0 to 1.
    fn resource_score(&self, pod: &Pod, node: usize, state: &State) -> f64 {
        let Some(ranked) = self.ranked_limits else { return 0.0 };
        let assumed = self.shares(node, [0, 1].map(|at| state.scored[node][at] + pod.scored[at]));
        let requested = |at: usize| {
            self.allocatable[node][at] - state.room[node * self.limit_count + ranked[at]]
                + pod.requests[ranked[at]]
        };
        let [cpu, memory] = self.shares(node, [0, 1].map(requested));
        (1.0 - (assumed[0] + assumed[1]) / 2.0) + (1.0 - (cpu - memory).abs() / 2.0)
    }
}

/// In a large cluster the scheduler ranks only the first so many nodes that fit.
fn nodes_to_score(nodes: usize) -> usize {
    let percent = 50_usize.saturating_sub(nodes / 125).max(5);
    (nodes * percent / 100).max(100)
}

/// What lasts from one pod's scheduling to the next.
struct Round {
    /// The nodes that take pods, and where the search among them goes on.
    open: Vec<usize>,
    cursor: usize,
    /// For each kind of group, how many of the pod's fellows are on each node; empty if it has no such group.
    tallies: [Vec<u32>; GROUP_KINDS],
}

impl Round {
    fn count(&self, kind: usize, node: usize) -> u32 {
        self.tallies[kind].get(node).copied().unwrap_or(0)
    }
}

impl State {
    /// Takes a pod off its node if it has one, and puts it on another if one is given.
    fn put(&mut self, index: usize, pod: &Pod, node: Option<usize>) {
        let before = std::mem::replace(&mut self.node_of[index], node);
        for (node, sign) in [(before, -1.0), (node, 1.0)] {
            let Some(node) = node else { continue };
            let room = &mut self.room[node * pod.requests.len()..][..pod.requests.len()];
            room.iter_mut().zip(&pod.requests).for_each(|(room, request)| *room -= sign * request);
            self.scored[node] = [0, 1].map(|at| self.scored[node][at] + sign * pod.scored[at]);
            self.slots[node] = self.slots[node].saturating_add_signed(-sign as isize);
        }
    }
}
