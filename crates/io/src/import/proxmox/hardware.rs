//! What a guest's configuration needs of a node: devices, a processor model and bridges.

use foldhash::HashMap;
use stochpack_core::Bin;

use super::api::{Api, Optional, unseen};
use super::inventory::{Guest, Kind};
use super::record::Record;
use crate::Result;
use crate::import::{Event, client};

/// What the nodes offer. A node that is missing from a map could not be asked.
#[derive(Default)]
pub(super) struct Hardware {
    processors: HashMap<String, String>,
    bridges: HashMap<String, Vec<String>>,
    /// The PCI devices that stand under one name on several nodes.
    mappings: Option<Vec<Record>>,
}

/// Each setting's kind, key and value: `net`, `net0` and the text.
pub(super) fn settings(config: &Record) -> impl Iterator<Item = (&str, &str, &str)> {
    config.0.iter().filter_map(|(key, value)| {
        Some((key.trim_end_matches(|c: char| c.is_ascii_digit()), &**key, value.as_str()?))
    })
}

impl Hardware {
    pub(super) fn read(api: &Api, nodes: &[Bin], events: &mut dyn FnMut(Event)) -> Result<Self> {
        let mut hardware = Self::default();
        for node in nodes.iter().map(|node| &node.name) {
            let path = format!("/nodes/{}/status", client::escaped(node));
            let status = Optional::new(&path, "the nodes' processors", "Sys.Audit");
            if let Some(status) = api.get::<Record>(status, events)? {
                let model = status.nested("cpuinfo").text("model").to_string();
                hardware.processors.insert(node.clone(), model);
            }
            let path = format!("/nodes/{}/network", client::escaped(node));
            let mut network = Optional::new(&path, "the nodes' bridges", "SDN.Audit");
            network.form = &[("type", "any_bridge")];
            if let Some(bridges) = api.get::<Vec<Record>>(network, events)? {
                let names = bridges.iter().map(|bridge| bridge.text("iface").to_string());
                hardware.bridges.insert(node.clone(), names.collect());
            }
        }
        let mappings = Optional::new("/cluster/mapping/pci", "mapped devices", "Mapping.Audit");
        hardware.mappings = api.get(mappings, events)?;
        Ok(hardware)
    }

    pub(super) fn apply(&self, guest: &mut Guest, config: &Record, events: &mut dyn FnMut(Event)) {
        for (kind, key, value) in settings(config) {
            match (guest.kind, kind) {
                (_, "net") => self.require_bridge(guest, value, events),
                (Kind::Vm, "cpu") => self.require_processor(guest, value),
                (Kind::Vm, "hostpci") => self.require_device(guest, key, value, events),
                (Kind::Vm, "usb") if Record::properties(value, "host").text("host") == "spice" => {}
                (Kind::Vm, "serial") if value == "socket" => {}
                (Kind::Vm, "usb" | "serial" | "parallel") | (Kind::Container, "dev") => {
                    guest.service.pin(format!("{key} passes a device of the host through"));
                }
                (Kind::Vm, "virtiofs" | "ivshmem" | "amd-sev" | "intel-tdx") => {
                    guest.service.pin(format!("{key} rules out live migration"));
                }
                _ => {}
            }
        }
    }

    fn require_bridge(&self, guest: &mut Guest, value: &str, events: &mut dyn FnMut(Event)) {
        let network = Record::properties(value, "");
        let bridge = network.text("bridge");
        let has =
            |node: &str| self.bridges.get(node).is_none_or(|all| all.iter().any(|b| b == bridge));
        if bridge.is_empty() {
            return;
        }
        // The API leaves out the bridges that the token may not see.
        if !has(&guest.node) {
            return events(unseen("every bridge that a guest uses", "SDN.Audit"));
        }
        guest.require(format!("needs the bridge {bridge}"), has);
    }

    fn require_processor(&self, guest: &mut Guest, value: &str) {
        let cpu = Record::properties(value, "cputype");
        if let (kind @ ("host" | "max"), Some(model)) =
            (cpu.text("cputype"), self.processors.get(&guest.node))
        {
            let reason = format!("cpu type {kind} needs the same processor model");
            guest.require(reason, |node| self.processors.get(node) == Some(model));
        }
    }

    fn require_device(
        &self,
        guest: &mut Guest,
        key: &str,
        value: &str,
        events: &mut dyn FnMut(Event),
    ) {
        let device = Record::properties(value, "host");
        let name = device.text("mapping");
        let mapping = self.mappings.iter().flatten().find(|mapping| mapping.text("id") == name);
        if !name.is_empty() && mapping.is_none() && self.mappings.is_some() {
            events(unseen("every mapped device", "Mapping.Audit"));
        }
        let Some(mapping) = mapping.filter(|mapping| mapping.is_set("live-migration-capable"))
        else {
            return guest.service.pin(format!("{key} passes a device of the host through"));
        };
        let places: Vec<_> =
            mapping.list("map").into_iter().map(|entry| Record::properties(entry, "")).collect();
        let reason = format!("{key} needs the mapped device {name}");
        guest.require(reason, |node| places.iter().any(|place| place.text("node") == node));
    }
}

/// Applies Proxmox's own check of a VM's migration, which only a token with `VM.Migrate` gets.
pub(super) fn apply_verdict(guest: &mut Guest, verdict: &Record) {
    let local = verdict.list("local_resources");
    if !local.is_empty() {
        guest.service.pin(format!("Proxmox finds local resources: {}", local.join(", ")));
    }
    if verdict.0.contains_key("allowed_nodes") {
        let (allowed, refused) =
            (verdict.list("allowed_nodes"), verdict.nested("not_allowed_nodes"));
        let why = |node: &String| {
            let causes =
                refused.nested(node).0.into_iter().map(|(cause, _)| cause.replace(['_', '-'], " "));
            format!("{node} ({})", causes.collect::<Vec<_>>().join(", "))
        };
        let refusals: Vec<_> =
            refused.0.keys().filter(|n| !allowed.contains(&n.as_str())).map(why).collect();
        let reason = match &refusals[..] {
            [] => "Proxmox allows only these nodes".to_string(),
            some => format!("Proxmox refuses {}", some.join(", ")),
        };
        guest.require(reason, |node| allowed.contains(&node));
    }
}
