//! What the HA manager demands of the guests that it manages.

use foldhash::HashMap;
use stochpack_core::Bin;

use super::api::{Api, Optional};
use super::inventory::Guest;
use super::record::Record;
use crate::Result;
use crate::import::{Event, mention};

/// Keeps the groups of HA rules apart from those of tags.
const GROUP_PREFIX: &str = "ha:";

#[derive(Default)]
pub(super) struct Ha {
    /// The managed guests, by id; `None` if they could not be read.
    resources: Option<HashMap<u32, Record>>,
    groups: Vec<Record>,
    rules: Vec<Record>,
    /// Whether Proxmox's own scheduler moves HA guests to even out the load.
    rebalances: bool,
}

/// The nodes of a group or of a node-affinity rule.
struct Affinity<'a> {
    /// Each with its priority. The highest is preferred.
    nodes: Vec<(&'a str, i64)>,
    is_strict: bool,
    /// Whether HA moves a guest back to the best node that is online.
    fails_back: bool,
}

/// `vm:100`, `ct:100` and `100` are all the guest 100.
fn guest_id(sid: &str) -> Option<u32> {
    sid.rsplit(':').next()?.parse().ok()
}

fn members(rule: &Record) -> impl Iterator<Item = u32> {
    rule.list("resources").into_iter().filter_map(guest_id)
}

fn has_errors(rule: &Record) -> bool {
    match rule.0.get("errors") {
        None | Some(serde_json::Value::Null) => false,
        Some(serde_json::Value::Object(errors)) => !errors.is_empty(),
        Some(_) => true,
    }
}

impl Ha {
    pub(super) fn read(api: &Api, events: &mut dyn FnMut(Event)) -> Result<Self> {
        let ask = |path| Optional::new(path, "the HA configuration", "Sys.Audit");
        let Some(resources) = api.get::<Vec<Record>>(ask("/cluster/ha/resources"), events)? else {
            return Ok(Self::default());
        };
        let managed = resources.into_iter().filter(|resource| resource.text("state") != "ignored");
        let resources: HashMap<_, _> = managed
            .filter_map(|resource| Some((guest_id(resource.text("sid"))?, resource)))
            .collect();
        let rules = api.get::<Vec<Record>>(ask("/cluster/ha/rules"), events)?;
        // Where there are rules, asking for groups is an error once they have become rules.
        let groups = ask("/cluster/ha/groups");
        let groups = if rules.is_some() { Optional::quiet(groups.path) } else { groups };
        let groups = api.get(groups, events)?.unwrap_or_default();
        let mut rules = rules.unwrap_or_default();
        rules.retain(|rule| !rule.is_set("disable") && !has_errors(rule));
        let options = Optional::new("/cluster/options", "the scheduler's settings", "Sys.Audit");
        let scheduler = api.get::<Record>(options, events)?.unwrap_or_default().nested("crs");
        let rebalances =
            scheduler.is_set("ha-auto-rebalance") && !matches!(scheduler.text("ha"), "" | "basic");
        Ok(Self { resources: Some(resources), groups, rules, rebalances })
    }

    pub(super) fn apply(&self, guests: &mut [Guest], nodes: &[Bin], events: &mut dyn FnMut(Event)) {
        let Some(resources) = &self.resources else {
            let is_managed = |guest: &&Guest| {
                guest.row.hastate.as_deref().is_some_and(|state| state != "ignored")
            };
            let what = "managed by HA, whose rules were not read";
            return mention(events, what, guests.iter().filter(is_managed).map(Guest::name));
        };
        if self.rebalances {
            events(Event::Warning(
                "ha-auto-rebalance is on, so Proxmox moves HA guests itself; they are pinned, \
                 unless their resource has auto-rebalance 0"
                    .into(),
            ));
        }
        // To HA, a node in maintenance is not online.
        let online: Vec<_> =
            nodes.iter().filter(|node| !node.cordoned).map(|node| &*node.name).collect();
        let mut rules_of = HashMap::<_, Vec<_>>::default();
        for rule in &self.rules {
            members(rule).for_each(|id| rules_of.entry(id).or_default().push(rule));
        }
        for guest in guests {
            let Some(resource) = resources.get(&guest.id) else { continue };
            if self.rebalances && resource.flag("auto-rebalance") != Some(false) {
                guest.service.pin("Proxmox rebalances it (ha-auto-rebalance)");
            }
            self.apply_group(guest, resource, &online);
            for rule in rules_of.get(&guest.id).into_iter().flatten() {
                apply_rule(guest, rule, resource, &online);
            }
        }
    }

    fn apply_group(&self, guest: &mut Guest, resource: &Record, online: &[&str]) {
        let name = resource.text("group");
        if let Some(group) = self.groups.iter().find(|group| group.text("group") == name) {
            let (is_strict, fails_back) = (group.is_set("restricted"), !group.is_set("nofailback"));
            let affinity = Affinity { nodes: prioritised(group), is_strict, fails_back };
            affinity.apply(guest, &format!("HA group {name}"), online);
        }
    }

    /// The sets of guests that HA moves as one. Rules that share a guest make one set.
    pub(super) fn bundles(&self, guests: &[Guest]) -> Vec<Vec<u32>> {
        let is_managed = |id: &u32| {
            self.resources.as_ref().is_some_and(|resources| resources.contains_key(id))
                && guests.binary_search_by_key(id, |guest| guest.id).is_ok()
        };
        let mut bundles: Vec<Vec<u32>> = Vec::new();
        for rule in self.rules.iter().filter(|rule| is_together(rule)) {
            let own: Vec<_> = members(rule).filter(is_managed).collect();
            let overlaps = |other: &mut Vec<u32>| other.iter().any(|id| own.contains(id));
            let mut bundle: Vec<_> = bundles.extract_if(.., overlaps).flatten().collect();
            bundle.extend(own);
            bundle.sort_unstable();
            bundle.dedup();
            bundles.push(bundle);
        }
        bundles.retain(|bundle| bundle.len() > 1);
        bundles
    }
}

fn is_together(rule: &Record) -> bool {
    rule.text("type") == "resource-affinity" && rule.text("affinity") == "positive"
}

fn apply_rule(guest: &mut Guest, rule: &Record, resource: &Record, online: &[&str]) {
    let name = rule.text("rule");
    let (group, is_negative) =
        (format!("{GROUP_PREFIX}{name}"), rule.text("affinity") == "negative");
    match rule.text("type") {
        "node-affinity" => {
            let mut nodes = prioritised(rule);
            if is_negative {
                let is_avoided = |node: &str| nodes.iter().any(|(avoided, _)| *avoided == node);
                nodes = online.iter().filter(|node| !is_avoided(node)).map(|&n| (n, 0)).collect();
            }
            let (is_strict, fails_back) =
                (rule.is_set("strict"), resource.flag("failback") != Some(false));
            let affinity = Affinity { nodes, is_strict, fails_back };
            return affinity.apply(guest, &format!("HA rule {name}"), online);
        }
        "resource-affinity" if is_negative => guest.service.rule.apart.push(group),
        _ if is_together(rule) => guest.service.rule.together.push(group),
        _ => return,
    }
    guest.service.explain(format!("HA rule {name}"));
}

/// `a:2,b` as `a` with 2 and `b` with 0.
fn prioritised(record: &Record) -> Vec<(&str, i64)> {
    let nodes =
        record.list("nodes").into_iter().map(|node| node.split_once(':').unwrap_or((node, "")));
    nodes.map(|(node, priority)| (node, priority.parse().unwrap_or(0))).collect()
}

impl Affinity<'_> {
    fn apply(mut self, guest: &mut Guest, source: &str, online: &[&str]) {
        let mut reason = source.to_string();
        if self.fails_back {
            self.nodes.retain(|(node, _)| online.contains(node));
            let top = self.nodes.iter().map(|&(_, priority)| priority).max();
            self.nodes.retain(|&(_, priority)| Some(priority) == top);
            reason += ", which fails back to its preferred nodes";
        }
        if self.is_strict || self.fails_back && !self.nodes.is_empty() {
            guest.restrict(reason, |node| self.nodes.iter().any(|(listed, _)| *listed == node));
        }
    }
}
