//! Offers only those nodes whose pods the scheduler would really find a good place for.
//!
//! The core shows that a tighter placement exists. But an evicted pod goes where the scheduler
//! puts it, and the scheduler spreads. So the core's nodes are drained in a replay, those that fail
//! are given back, and the answer is the replay's placement.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use stochpack_core::{Error, Held, Objective, Problem, Rebalance, RebalanceOptions, Result};

use super::details::Details;
use super::proposal::has_further_terms;
use super::scheduler::{Arrival, Scheduler};
use crate::cluster::Case;
use crate::error::{listed, quoted};

/// Each replay takes time in proportion to the pods. Trying further nodes gets this many pods' worth.
const SPARE_WORK: usize = 100_000;
/// With a history each replay is priced too, which takes about this many times as long.
const PRICING_WORK: usize = 10;

/// Drained nodes that failed, each with the reason.
type Failures = BTreeMap<usize, String>;

pub(super) struct Drainer<'a> {
    case: &'a Case<'a>,
    details: &'a Details,
    current: &'a [Option<usize>],
    scheduler: Scheduler,
    /// The risk, and the problem to judge it on.
    target: Option<(f64, Problem)>,
}

impl<'a> Drainer<'a> {
    /// `answer` is the core's, whose risk and margin hold for the replay too.
    pub(super) fn new(
        case: &'a Case<'a>,
        details: &'a Details,
        current: &'a [Option<usize>],
        answer: &Rebalance,
    ) -> Result<Self> {
        let has_history = case.problem.demand().timeline().is_some();
        let target = answer.risk.filter(|_| has_history).map(|risk| {
            let mut terms = case.terms.clone();
            for (resource, margin) in
                answer.margin.iter().flatten().enumerate().filter(|(_, margin)| **margin > 0.0)
            {
                for bin in &mut terms.bins {
                    bin.capacity[resource] =
                        bin.reserve[resource] + bin.usable(resource) / (1.0 + margin);
                }
            }
            Ok((risk, terms.problem(case.problem.demand().clone())?))
        });
        let scheduler = Scheduler::new(case, details, current);
        Ok(Self { case, details, current, scheduler, target: target.transpose()? })
    }

    fn node(&self, node: usize) -> &'a String {
        &self.case.terms.bins[node].name
    }

    fn service(&self, pod: usize) -> &'a String {
        &self.case.problem.demand().services()[pod]
    }

    fn positions(&self, names: &[String]) -> Vec<usize> {
        let names: HashSet<_> = names.iter().collect();
        (0..self.case.terms.bins.len()).filter(|&node| names.contains(self.node(node))).collect()
    }

    /// Where the pods would be after draining these nodes in turn.
    fn replay(&self, nodes: &[usize]) -> Result<std::result::Result<Vec<Option<usize>>, Failures>> {
        let mut node_of = Vec::new();
        for arrival in [Arrival::SmallestFirst, Arrival::AsListed] {
            let replay = self.scheduler.drain(nodes, arrival);
            if !replay.stuck.is_empty() {
                let reason = |pod| {
                    format!("the scheduler would find no room for {}", quoted(self.service(pod)))
                };
                return Ok(Err(replay
                    .stuck
                    .into_iter()
                    .map(|(node, pod)| (node, reason(pod)))
                    .collect()));
            }
            node_of = replay.node_of;
            if let Some(pod) = node_of.iter().position(Option::is_none) {
                let reason = format!(
                    "the scheduler would find no room for the pending {}",
                    quoted(self.service(pod))
                );
                return Ok(Err(nodes.last().map(|&node| (node, reason)).into_iter().collect()));
            }
        }
        let failures = self.endangering(&node_of)?;
        Ok(if failures.is_empty() { Ok(node_of) } else { Err(failures) })
    }

    /// For each node that the evicted pods put above the risk, the drained node that sent it most.
    fn endangering(&self, node_of: &[Option<usize>]) -> Result<Failures> {
        let Some((risk, problem)) = self.target.as_ref().filter(|_| node_of != self.current) else {
            return Ok(Failures::new());
        };
        let plan = stochpack_core::evaluate(problem, node_of, self.case.settings)?;
        let mut sent = BTreeMap::<_, BTreeMap<usize, f64>>::new();
        for (pod, (from, to)) in self.current.iter().zip(node_of).enumerate() {
            let Some((from, to)) = from.zip(*to).filter(|(from, to)| from != to) else { continue };
            let resources = plan.bins[to].resources.iter().enumerate();
            let weight = resources
                .map(|(at, own)| own.probability * problem.demand().mean(at)[pod] / own.capacity);
            if plan.bins[to].probability > *risk {
                *sent.entry(to).or_default().entry(from).or_default() +=
                    weight.filter(|w| w.is_finite()).sum::<f64>();
            }
        }
        let blame = |(to, senders): (usize, BTreeMap<usize, f64>)| {
            let (from, _) = senders.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
            Some((
                from,
                format!(
                    "the scheduler would send its pods to {}, and put that above the risk",
                    quoted(self.node(to))
                ),
            ))
        };
        Ok(sent.into_iter().filter_map(blame).collect())
    }

    /// Fails unless the scheduler would cope with the drains that the user asks for.
    pub(super) fn require_drainable(&self, drain: &[String]) -> Result<()> {
        let Err(failures) = self.replay(&self.positions(drain))? else { return Ok(()) };
        Err(self.refusal(&failures))
    }

    fn refusal(&self, failures: &Failures) -> Error {
        let reason = failures.values().next().cloned().unwrap_or_default();
        let nodes = listed(failures.keys().map(|&node| self.node(node)));
        Error::NoneFound(format!(
            "a placement without {nodes} exists, but {reason}; add a node first, or drain fewer"
        ))
    }

    /// Why a node cannot go, whatever the room elsewhere.
    fn obstacle(&self, node: usize) -> Option<String> {
        let kept = self.details.nodes.get(self.node(node)).and_then(|facts| facts.keep.clone());
        kept.or_else(|| {
            let service = self.service(self.scheduler.pinned_on(node)?);
            let reason = self.case.folder.reason(service).unwrap_or("your rules");
            Some(format!("{} is pinned: {reason}", quoted(service)))
        })
    }

    /// The core's consolidation, cut down to what the scheduler would carry out.
    pub(super) fn consolidate(
        &self,
        ideal: Rebalance,
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        let (required, proposed) = (
            self.positions(&options.drain),
            self.positions(ideal.emptied.as_deref().unwrap_or_default()),
        );
        let mut candidates: Vec<_> =
            (0..self.case.terms.bins.len()).filter(|node| !required.contains(node)).collect();
        candidates.retain(|&node| self.obstacle(node).is_none());
        candidates.sort_by_key(|&node| self.scheduler.residents[node].len());
        let (mut offered, mut others): (Vec<_>, Vec<_>) =
            candidates.iter().partition(|node| proposed.binary_search(node).is_ok());
        // The core has checked these for its own nodes only.
        if has_further_terms(self.case, options) {
            others.clear();
        }
        let mut refused = Failures::new();
        let mut node_of = self.give_back(&required, &mut offered, &mut refused)?;
        let work = self.current.len() * if self.target.is_some() { PRICING_WORK } else { 1 };
        for node in refused
            .keys()
            .copied()
            .chain(others)
            .take(SPARE_WORK / work.max(SPARE_WORK / 200))
            .collect::<Vec<_>>()
        {
            if required.len() + offered.len() >= proposed.len() {
                break;
            }
            if let Ok(placed) = self.replay(&[&required[..], &offered, &[node]].concat())? {
                node_of = placed;
                offered.push(node);
            }
        }
        self.answer(ideal, &[required, offered].concat(), &node_of, refused, options)
    }

    /// Drops nodes from `offered` until the rest can be drained. Each one given back makes room for
    /// the pods of others, so only half of those that fail are dropped at a time.
    fn give_back(
        &self,
        required: &[usize],
        offered: &mut Vec<usize>,
        refused: &mut Failures,
    ) -> Result<Vec<Option<usize>>> {
        for round in 0_usize.. {
            let failures = match self.replay(&[required, offered].concat())? {
                Ok(node_of) => return Ok(node_of),
                Err(failures) if offered.is_empty() => return Err(self.refusal(&failures)),
                Err(failures) => failures,
            };
            let failed: Vec<_> =
                offered.iter().rev().copied().filter(|node| failures.contains_key(node)).collect();
            // A few stragglers must not take a replay each in a large cluster.
            let count = failed.len().div_ceil(2).max(round * offered.len() / 1000).max(1);
            let spare = offered.iter().rev().copied().filter(|node| !failures.contains_key(node));
            let dropped: HashSet<_> = failed.into_iter().chain(spare).take(count).collect();
            offered.retain(|node| !dropped.contains(node));
            let general = "the scheduler would need its room for the pods of other nodes";
            refused.extend(
                dropped
                    .into_iter()
                    .map(|node| (node, failures.get(&node).map_or(general, |own| own).to_string())),
            );
        }
        unreachable!("every round drops a node")
    }

    /// Has the core price and order the replay's moves.
    fn answer(
        &self,
        ideal: Rebalance,
        drained: &[usize],
        node_of: &[Option<usize>],
        mut refused: Failures,
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        let (mut terms, mut ends) = (self.case.terms.clone(), node_of.iter().zip(self.current));
        terms.change(self.case.problem.demand().services().iter(), |rule, bins| {
            let Some((&Some(to), &from)) = ends.next() else { return };
            // The replay has kept these at every step, and ordering the moves for them is slow.
            rule.spread.clear();
            rule.apart_by_zone.clear();
            let name = bins[to].name.clone();
            (rule.pin, rule.allow) =
                if from == Some(to) { (Some(name), Vec::new()) } else { (None, vec![name]) };
        });
        let (mut forced, mut settings) = (RebalanceOptions::default(), self.case.settings.clone());
        (forced.drain, forced.every) =
            (drained.iter().map(|&node| self.node(node).clone()).collect(), options.every);
        settings.objective = Objective::Worst;
        let problem = terms.problem(self.case.problem.demand().clone())?;
        let mut answer = stochpack_core::rebalance(&problem, self.current, &forced, &settings)?;

        let mut by_core: HashMap<_, _> =
            ideal.held.into_iter().map(|held| (held.bin, held.reason)).collect();
        let is_drained: HashSet<_> = drained.iter().collect();
        let held = |node: usize| {
            let reason = self
                .obstacle(node)
                .or_else(|| refused.remove(&node))
                .or_else(|| by_core.remove(self.node(node)));
            Held::new(
                self.node(node),
                reason.unwrap_or_else(|| "the other nodes need its room".into()),
            )
        };
        answer.held = (0..self.case.terms.bins.len())
            .filter(|node| !is_drained.contains(node))
            .map(held)
            .collect();
        answer.emptied = Some(forced.drain);
        (answer.risk, answer.margin, answer.survival) = (ideal.risk, ideal.margin, ideal.survival);
        (answer.needed_again, answer.least_gain) =
            (ideal.needed_again.filter(|_| !drained.is_empty()), None);
        // What the core said of its own moves, and of the pins that stand in for the scheduler, is void.
        (answer.plan.lower_bound, answer.plan.gap, answer.fresh_cost) =
            (None, None, ideal.fresh_cost.min(answer.plan.cost));
        answer.plan.stopped = None;
        answer.plan.warnings = warnings_that_hold(&ideal.plan.warnings, &answer.plan.warnings);
        let at_risk = answer
            .plan
            .bins
            .iter()
            .filter(|bin| ideal.risk.is_some_and(|risk| bin.probability > risk));
        let at_risk = listed(at_risk.map(|bin| &bin.bin));
        answer.plan.warnings.extend(
            (!at_risk.is_empty())
                .then(|| format!("already above the risk, and no drain changes that: {at_risk}")),
        );
        Ok(answer)
    }
}

/// The core's warnings about the cluster, such as that it survives no loss, and those about the
/// replay's moves. The replay repairs no rule, and its drains are not the core's.
fn warnings_that_hold(ideal: &[String], replayed: &[String]) -> Vec<String> {
    let of_cluster = ideal.iter().filter(|warning| !warning.starts_with("after the drain"));
    let all: IndexSet<_> = of_cluster.chain(replayed).collect();
    all.into_iter().filter(|warning| !warning.contains("which the moves repair")).cloned().collect()
}
