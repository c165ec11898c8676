//! The nodes and guests in `/cluster/resources`.

use stochpack_core::Bin;

use crate::Result;
use crate::cell::name::tidy;
use crate::cell::number::flag_amount;
use crate::cluster::Service;
use crate::error::{invalid, listed, quoted};
use crate::import::{Event, client, mention};
use crate::source::proxmox::Resource;

const MIB: f64 = (1 << 20) as f64;
pub(super) const GIB: f64 = (1 << 30) as f64;
/// The place of memory among a node's and a guest's amounts. CPU comes first.
pub(super) const MEM: usize = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Vm,
    Container,
}

impl Kind {
    /// As in the API's paths, and in the names of services.
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Vm => "qemu",
            Self::Container => "lxc",
        }
    }

    pub(super) fn of(word: &str) -> Option<Self> {
        [Self::Vm, Self::Container].into_iter().find(|kind| kind.word() == word)
    }
}

/// A running guest, and what is known so far of where it may go.
#[derive(Debug)]
pub(super) struct Guest {
    pub(super) kind: Kind,
    pub(super) id: u32,
    pub(super) node: String,
    pub(super) row: Resource,
    /// Named like `qemu/100/web`: the script reads the kind and the id back from that.
    pub(super) service: Service,
    /// The nodes that no rule has ruled out.
    allowed: Vec<String>,
    node_count: usize,
}

impl Guest {
    fn new(kind: Kind, row: Resource, node: &str, nodes: &[Bin]) -> Result<Self> {
        let id = row.id.rsplit('/').next().and_then(|id| id.parse().ok());
        let id: u32 = id.ok_or_else(|| {
            invalid!("the guest {} has no numeric id; save the resources again", quoted(&row.id))
        })?;
        let name =
            format!("{}/{id}/{}", kind.word(), tidy(row.name.as_deref().unwrap_or_default()));
        let size = [row.maxcpu, row.maxmem].map(|size| size.unwrap_or(f64::NAN));
        let mut service = Service::new(name.trim_end_matches('/'), Some(node.into()), size.into());
        service.rule.move_cost = row.maxmem.map(|bytes| bytes / GIB);
        let allowed = nodes.iter().map(|node| node.name.clone()).collect();
        Ok(Self { kind, id, node: node.into(), row, service, allowed, node_count: nodes.len() })
    }

    pub(super) fn name(&self) -> &str {
        self.service.name()
    }

    /// The API's path for one of its properties.
    pub(super) fn path(&self, property: &str) -> String {
        let node = client::escaped(&self.node);
        format!("/nodes/{node}/{}/{}/{property}", self.kind.word(), self.id)
    }

    /// Rules out the other nodes that lack something. It evidently can run where it does.
    pub(super) fn require(&mut self, reason: impl Into<String>, has: impl Fn(&str) -> bool) {
        let home = self.node.clone();
        self.restrict(reason, |node| node == home || has(node));
    }

    /// Rules out nodes, even the one that it runs on.
    pub(super) fn restrict(&mut self, reason: impl Into<String>, may_use: impl Fn(&str) -> bool) {
        let before = self.allowed.len();
        self.allowed.retain(|node| may_use(node));
        if self.allowed.len() < before {
            self.service.explain(reason);
        }
    }

    /// Reads `pinned`, `together-NAME` and `apart-NAME`.
    fn follow_tags(&mut self) {
        let tags = self.row.tags.clone().unwrap_or_default().to_lowercase();
        for tag in tags.split([';', ',', ' ']) {
            let group = |rule: &str| {
                tag.strip_prefix(rule)?
                    .strip_prefix(['-', '_', '.'])
                    .filter(|name| !name.is_empty())
            };
            let rule = &mut self.service.rule;
            match (group("together"), group("apart")) {
                (Some(group), _) => rule.together.push(group.into()),
                (_, Some(group)) => rule.apart.push(group.into()),
                _ if tag == "pinned" => rule.pin = Some(self.node.clone()),
                _ => continue,
            }
            self.service.explain(format!("tag {tag}"));
        }
    }

    /// The service with all its rules. One that they leave no node is not moved.
    pub(super) fn into_service(mut self) -> Service {
        if self.allowed.is_empty() {
            self.service.pin("no node meets all of these");
        }
        if self.service.rule.pin.is_none() && self.allowed.len() < self.node_count {
            self.service.rule.allow = self.allowed;
        }
        self.service
    }
}

/// The online nodes, by name. One in maintenance is cordoned.
pub(super) fn nodes(resources: &[Resource], events: &mut dyn FnMut(Event)) -> Result<Vec<Bin>> {
    let (mut nodes, mut offline) = (Vec::new(), Vec::new());
    for row in resources.iter().filter(|row| row.kind == "node") {
        let name = row.node.as_deref().unwrap_or(row.id.trim_start_matches("node/"));
        if row.status.as_deref().is_some_and(|status| status != "online") {
            offline.push(name);
            continue;
        }
        let (cores, bytes) = row.maxcpu.zip(row.maxmem).ok_or_else(|| {
            invalid!(
                "the size of the node {} is not shown; give the token the PVEAuditor role on /",
                quoted(name)
            )
        })?;
        let mut node = Bin::new(name, [cores, bytes]);
        node.cordoned = row.hastate.as_deref() == Some("maintenance");
        nodes.push(node);
    }
    mention(events, "skipped nodes that are not online, and their guests", offline);
    if nodes.is_empty() {
        return Err(invalid!(
            "the cluster shows no online node; list all of /cluster/resources, with the PVEAuditor role on /"
        ));
    }
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(nodes)
}

/// Keeps memory free on each node: an amount, or a percentage of the node's own.
pub(super) fn reserve(nodes: &mut [Bin], text: &str) -> Result<()> {
    let (amount, _) = flag_amount(text).map_err(|fault| invalid!("--reserve-mem {fault}"))?;
    let is_share = text.trim_end().ends_with('%');
    if !is_share && amount > 0.0 && amount < MIB {
        return Err(invalid!(
            "--reserve-mem {} is only {amount} bytes; write it like 4Gi or 10%",
            quoted(text)
        ));
    }
    for node in nodes {
        node.reserve[MEM] = if is_share { (amount * node.capacity[MEM]).round() } else { amount };
        if node.reserve[MEM] > node.capacity[MEM] {
            let name = quoted(&node.name);
            return Err(invalid!("--reserve-mem is more than all the memory of {name}; lower it"));
        }
    }
    Ok(())
}

/// The guests that run on these nodes, by id.
pub(super) fn guests(
    resources: Vec<Resource>,
    nodes: &[Bin],
    events: &mut dyn FnMut(Event),
) -> Result<Vec<Guest>> {
    let mut guests = Vec::new();
    for row in resources.into_iter().filter(|row| row.template.is_none_or(|flag| flag == 0.0)) {
        let node = nodes.iter().find(|node| Some(&node.name) == row.node.as_ref());
        if let Some((kind, node)) = Kind::of(&row.kind).zip(node) {
            guests.push(Guest::new(kind, row, &node.name, nodes)?);
        }
    }
    guests.sort_by_key(|guest| guest.id);
    if let Some(pair) = guests.windows(2).find(|pair| pair[0].id == pair[1].id) {
        let names = listed(pair.iter().map(Guest::name));
        return Err(invalid!("the guests {names} have one id; list one cluster, once"));
    }
    let is_stopped = |guest: &mut Guest| guest.row.status.as_deref() == Some("stopped");
    let stopped: Vec<_> = guests.extract_if(.., is_stopped).collect();
    mention(events, "skipped guests that are stopped", stopped.iter().map(Guest::name));
    if guests.is_empty() {
        return Err(invalid!(
            "the cluster shows no running guest; give the token the PVEAuditor role on /"
        ));
    }
    let lock = |guest: &Guest| Some(format!("{} ({})", guest.name(), guest.row.lock.as_ref()?));
    let what = "locked, so a script would wait before it moves them";
    mention(events, what, guests.iter().filter_map(lock));
    guests.iter_mut().for_each(Guest::follow_tags);
    Ok(guests)
}
