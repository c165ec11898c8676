//! What Proxmox VE adds to planning: guests that stay put, and limits that no rule can state.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use stochpack_core::{Bin, Error, Move, Rebalance, RebalanceOptions, Result, Rule};

use super::inventory::Kind;
use super::script;
use crate::cluster::{Case, Platform, Run, Script, Terms, permits};
use crate::error::{listed, quoted};

pub(super) const NAME: &str = "proxmox";
/// How often a plan is made again because Proxmox would refuse one of its moves.
const ATTEMPTS: usize = 10;

#[derive(Debug)]
pub(crate) struct ProxmoxPlatform;

/// `platform.json`. Guests go by their ids.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Details {
    /// The sets of guests that HA moves as one.
    pub(super) bundles: Vec<Vec<u32>>,
    pub(super) locked: Vec<u32>,
    pub(super) disks: BTreeMap<u32, Disks>,
    /// The free bytes of each unshared storage, by node.
    pub(super) room: BTreeMap<String, BTreeMap<String, f64>>,
}

/// A guest's unshared disks.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Disks {
    /// Bytes by storage.
    pub(super) sizes: BTreeMap<String, f64>,
    /// The nodes that hold a copy.
    pub(super) replicas: Vec<String>,
}

impl Disks {
    pub(super) fn is_on(&self, node: &str) -> bool {
        self.replicas.iter().any(|replica| replica == node)
    }
}

/// The kind and the id in a name like `qemu/100/web`.
pub(super) fn guest(service: &str) -> Option<(Kind, u32)> {
    let mut parts = service.split('/');
    Some((Kind::of(parts.next()?)?, parts.next()?.parse().ok()?))
}

impl Platform for ProxmoxPlatform {
    fn name(&self) -> &'static str {
        NAME
    }

    fn scripts(&self) -> &'static [&'static str] {
        &["proxmox"]
    }

    fn script(&self, script: &Script) -> crate::Result<String> {
        script::checked(script, &script.folder.details()?)
    }

    /// `qemu/100` of `qemu/100/web`.
    fn key<'a>(&self, service: &'a str) -> &'a str {
        service.match_indices('/').nth(1).map_or(service, |(end, _)| &service[..end])
    }

    /// Unattended, nobody wants a container restarted, or a script that waits for a backup.
    fn stay_put(&self, case: &Case, run: Run) -> Result<Vec<String>> {
        let details: Details = case.folder.details()?;
        let stays = |(kind, id)| {
            kind == Kind::Container && !run.may_restart || details.locked.contains(&id)
        };
        let services = case.problem.demand().services().iter();
        Ok(services
            .filter(|name| run.is_recurring && guest(name).is_some_and(stays))
            .cloned()
            .collect())
    }

    fn rebalance(
        &self,
        case: &Case,
        current: &[Option<usize>],
        options: &RebalanceOptions,
    ) -> Result<Rebalance> {
        let details: Details = case.folder.details()?;
        let (mut terms, mut options) = (case.terms.clone(), options.clone());
        let warnings = drain_what_can_leave(case, current, &mut terms, &mut options);
        for _ in 0..ATTEMPTS {
            let problem = terms.clone().problem(case.problem.demand().clone())?;
            let mut answer = stochpack_core::rebalance(&problem, current, &options, case.settings)?;
            if let Some(overfill) = details.first_overfill(&answer.moves) {
                overfill.forbid(case, current, &details, &mut terms);
            } else if let Some(step) = details.first_split(case, current, &answer.moves) {
                terms.bar([&step.service].into_iter(), &step.to);
            } else {
                answer.plan.warnings.extend(warnings);
                return Ok(answer);
            }
        }
        Err(Error::NoneFound(
            "every plan tried overfills a local storage, or has no room to move at once the guests \
             that HA keeps together; make room, or allow fewer moves with --max-moves"
                .into(),
        ))
    }
}

/// A node in maintenance may hold a guest that can go nowhere else. That must not keep the others
/// there, so they are barred from the node in place of the drain. Gives the warnings.
fn drain_what_can_leave(
    case: &Case,
    current: &[Option<usize>],
    terms: &mut Terms,
    options: &mut RebalanceOptions,
) -> Vec<String> {
    let (mut warnings, maintained) = (Vec::new(), &case.folder.manifest.drain);
    let services = case.problem.demand().services();
    let is_open = |bin: &&Bin| !maintained.contains(&bin.name);
    for (index, node) in case.terms.bins.iter().enumerate().filter(|(_, bin)| !is_open(bin)) {
        let residents = services.iter().zip(current).filter(|(_, bin)| **bin == Some(index));
        let residents: Vec<_> = residents.map(|(service, _)| service).collect();
        let rules = || case.terms.rules.iter().filter(|rule| residents.contains(&&rule.service));
        let is_stuck =
            |rule: &&Rule| !case.terms.bins.iter().filter(is_open).any(|bin| permits(rule, bin));
        let tied: Vec<_> = rules().filter(is_stuck).flat_map(|rule| &rule.together).collect();
        let is_tied = |rule: &&Rule| rule.together.iter().any(|g| tied.contains(&g));
        let stuck: Vec<_> = rules()
            .filter(|rule| is_stuck(rule) || is_tied(rule))
            .map(|rule| &rule.service)
            .collect();
        if stuck.is_empty() || !options.drain.contains(&node.name) {
            continue;
        }
        options.drain.retain(|name| *name != node.name);
        terms.bar(services.iter().filter(|service| !stuck.contains(service)), &node.name);
        warnings.push(format!(
            "{} is in maintenance, but these cannot leave it, under rules.csv or my-rules.csv: {}",
            quoted(&node.name),
            listed(stuck)
        ));
    }
    warnings
}

/// A storage on a node that the moves would fill beyond its room.
struct Overfill<'a> {
    node: &'a str,
    storage: &'a str,
    /// The guests that arrive before it is full, and the room that they leave.
    admitted: Vec<&'a str>,
    room: f64,
}

impl Details {
    /// The guests that HA moves along with this one, itself among them; empty if there are none.
    pub(super) fn bundle(&self, id: u32) -> &[u32] {
        self.bundles.iter().find(|bundle| bundle.contains(&id)).map_or(&[], Vec::as_slice)
    }

    /// A move that HA would make for a whole bundle, where the plan leaves some of it for later.
    fn first_split<'a>(
        &self,
        case: &Case,
        current: &[Option<usize>],
        moves: &'a [Move],
    ) -> Option<&'a Move> {
        let id = |service: &str| guest(service).map_or(0, |(_, id)| id);
        let homes = case.problem.demand().services().iter().zip(current);
        let mut nodes: HashMap<_, _> = homes
            .filter_map(|(service, bin)| Some((id(service), &case.terms.bins[(*bin)?].name)))
            .collect();
        let bundle = |step: &Move| self.bundle(id(&step.service));
        for batch in moves.chunk_by(|a, b| a.to == b.to && bundle(a).contains(&id(&b.service))) {
            nodes.extend(batch.iter().map(|step| (id(&step.service), &step.to)));
            let is_elsewhere = |member| nodes.get(member).is_some_and(|node| **node != batch[0].to);
            if bundle(&batch[0]).iter().any(is_elsewhere) {
                return batch.first();
            }
        }
        None
    }

    /// The bytes that a guest brings to each storage of a node.
    fn copied(&self, service: &str, node: &str) -> impl Iterator<Item = (&String, &f64)> {
        let disks = guest(service).and_then(|(_, id)| self.disks.get(&id));
        disks.filter(|disks| !disks.is_on(node)).into_iter().flat_map(|disks| &disks.sizes)
    }

    /// A guest that leaves is taken to free nothing, since a thin disk may hold far less than its size.
    fn first_overfill<'a>(&'a self, moves: &'a [Move]) -> Option<Overfill<'a>> {
        let mut filling = HashMap::default();
        for step in moves {
            for (storage, &size) in self.copied(&step.service, &step.to) {
                let room = self.room.get(storage).and_then(|nodes| nodes.get(&step.to));
                let Some(&room) = room else { continue };
                let empty = Overfill { node: &step.to, storage, admitted: Vec::new(), room };
                let target = filling.entry((storage, &step.to)).or_insert(empty);
                if size > target.room {
                    return filling.remove(&(storage, &step.to));
                }
                target.admitted.push(&step.service);
                target.room -= size;
            }
        }
        None
    }
}

impl Overfill<'_> {
    /// Bars every further guest that would not fit.
    fn forbid(&self, case: &Case, current: &[Option<usize>], details: &Details, terms: &mut Terms) {
        let homes = case.problem.demand().services().iter().zip(current);
        let elsewhere =
            homes.filter(|(_, bin)| bin.is_none_or(|bin| case.terms.bins[bin].name != self.node));
        let is_too_large = |service: &&String| {
            let mut copied = details.copied(service, self.node);
            !self.admitted.contains(&service.as_str())
                && copied.any(|(storage, &size)| storage == self.storage && size > self.room)
        };
        terms.bar(elsewhere.map(|(service, _)| service).filter(is_too_large), self.node);
    }
}
