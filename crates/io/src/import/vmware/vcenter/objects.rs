//! Turns the properties of a vCenter's objects into an inventory.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::xml::Element;
use crate::import::vmware::MIB;
use crate::import::vmware::inventory::{
    Cluster, Datastore, DrsRule, Failover, Host, HostState, Inventory, RuleKind, Skip, Vm,
    unescaped,
};
use crate::import::{Event, mention};
use crate::limits;

/// The kinds of object that are read, and their properties.
pub(super) const WANTED: &[(&str, &[&str])] = &[
    (
        "VirtualMachine",
        &[
            "name",
            "runtime.host",
            "runtime.powerState",
            "config.template",
            "config.managedBy",
            "config.hardware.numCPU",
            "config.hardware.memoryMB",
            "summary.config.memoryReservation",
            "datastore",
        ],
    ),
    (
        "HostSystem",
        &[
            "name",
            "parent",
            "runtime.connectionState",
            "runtime.inMaintenanceMode",
            "runtime.inQuarantineMode",
            "summary.hardware.cpuMhz",
            "summary.hardware.numCpuPkgs",
            "summary.hardware.numCpuCores",
            "summary.hardware.numCpuThreads",
            "summary.hardware.memorySize",
            "datastore",
        ],
    ),
    ("ClusterComputeResource", &["name", "parent", "configurationEx"]),
    ("Datastore", &["name"]),
    ("Folder", &["name", "parent"]),
    ("Datacenter", &["name"]),
];

/// One `objects` element of a reply.
#[derive(Clone, Copy)]
pub(super) struct Object<'a>(pub(super) &'a Element);

impl<'a> Object<'a> {
    fn id(self) -> &'a str {
        self.0.text_at("obj").unwrap_or_default()
    }

    fn is(self, kind: &str) -> bool {
        self.0.at("obj").is_some_and(|reference| reference.kind == kind)
    }

    pub(super) fn get(self, path: &str) -> Option<&'a Element> {
        self.0.all("propSet").find(|property| property.text_at("name") == Some(path))?.at("val")
    }

    fn text(self, path: &str) -> Option<&'a str> {
        self.get(path).map(|value| value.text.trim())
    }

    fn amount(self, path: &str) -> Option<f64> {
        self.get(path)?.number().filter(|&number| number > 0.0)
    }

    fn flag(self, path: &str) -> bool {
        self.get(path).is_some_and(Element::flag)
    }

    /// Its name, or failing that its id.
    fn name(self) -> String {
        let name = self.get("name").map(|name| &*name.text).filter(|name| !name.trim().is_empty());
        unescaped(name.filter(|name| name.len() <= limits::NAME_BYTES / 2).unwrap_or(self.id()))
    }

    fn references(self, path: &str) -> impl Iterator<Item = &'a str> {
        self.get(path)
            .into_iter()
            .flat_map(|list| &list.children)
            .map(|reference| reference.text.trim())
    }
}

/// An inventory in the making, and the positions in it by id.
#[derive(Default)]
struct Builder<'a> {
    inventory: Inventory,
    objects: HashMap<&'a str, Object<'a>>,
    clusters: HashMap<&'a str, usize>,
    hosts: HashMap<&'a str, usize>,
    vms: HashMap<&'a str, usize>,
    datastores: HashMap<&'a str, Rc<Datastore>>,
}

pub(super) fn inventory(elements: &[Element], events: &mut dyn FnMut(Event)) -> Inventory {
    let (mut builder, mut objects) = (Builder::default(), Vec::new());
    for object in elements.iter().map(Object).filter(|object| !object.id().is_empty()) {
        objects.extend(builder.objects.insert(object.id(), object).is_none().then_some(object));
    }
    let of = |kind: &'static str| objects.iter().copied().filter(move |object| object.is(kind));
    for object in of("ClusterComputeResource") {
        builder.clusters.insert(object.id(), builder.inventory.clusters.len());
        let datacenter = builder.datacenter(object);
        builder.inventory.clusters.push(Cluster {
            name: object.name(),
            datacenter,
            ..Cluster::default()
        });
    }
    let sizeless: Vec<_> = of("HostSystem")
        .filter(|&object| builder.add_host(object).is_none())
        .map(Object::name)
        .collect();
    mention(events, "left out, as the vCenter gives no cores or no memory for them", sizeless);
    of("VirtualMachine").for_each(|object| builder.add_vm(object));
    for object in of("ClusterComputeResource") {
        match object.get("configurationEx") {
            Some(settings) => builder.add_settings(builder.clusters[object.id()], settings),
            None => mention(
                events,
                "the user may not read the rules and HA settings of",
                [object.name()],
            ),
        }
    }
    builder.inventory
}

impl<'a> Builder<'a> {
    fn datacenter(&self, object: Object<'a>) -> String {
        let parent = |object: &Object<'a>| self.objects.get(object.text("parent")?).copied();
        let mut ancestors = std::iter::successors(Some(object), parent).take(limits::NESTING);
        ancestors.find(|object| object.is("Datacenter")).map(Object::name).unwrap_or_default()
    }

    /// `None` if its size is unknown.
    fn add_host(&mut self, object: Object<'a>) -> Option<()> {
        let hardware = |name: &str| object.amount(&format!("summary.hardware.{name}"));
        let (cores, memory, position) =
            (hardware("numCpuCores")?, hardware("memorySize")?, self.inventory.hosts.len());
        let cluster = object
            .text("parent")
            .and_then(|parent| self.clusters.get(parent).copied())
            .unwrap_or_else(|| {
                self.inventory.clusters.push(Cluster {
                    name: object.name(),
                    is_standalone: true,
                    ..Cluster::default()
                });
                self.inventory.clusters.len() - 1
            });
        let state = match object.text("runtime.connectionState") {
            Some(state) if state != "connected" => HostState::Unreachable,
            _ if object.flag("runtime.inMaintenanceMode") => HostState::Maintenance,
            _ if object.flag("runtime.inQuarantineMode") => HostState::Quarantine,
            _ => HostState::Ready,
        };
        for id in object.references("datastore") {
            let name = || self.objects.get(id).map_or(id.to_string(), |datastore| datastore.name());
            let datastore = self
                .datastores
                .entry(id)
                .or_insert_with(|| Rc::new(Datastore { name: name(), ..Datastore::default() }));
            Rc::make_mut(datastore).hosts.insert(position);
        }
        self.hosts.insert(object.id(), position);
        self.inventory.hosts.push(Host {
            name: object.name(),
            bin: String::new(),
            id: Some(object.id().to_string()),
            cluster,
            sockets: hardware("numCpuPkgs").unwrap_or(1.0),
            cores,
            threads: hardware("numCpuThreads"),
            mhz: hardware("cpuMhz").unwrap_or(0.0),
            memory,
            state,
        });
        Some(())
    }

    fn add_vm(&mut self, object: Object<'a>) {
        let (name, host) =
            (object.name(), object.text("runtime.host").and_then(|id| self.hosts.get(id).copied()));
        let is_placeholder =
            object.get("config.managedBy").and_then(|manager| manager.text_at("type"))
                == Some("placeholderVm");
        let is_on = object.text("runtime.powerState") == Some("poweredOn");
        let mib = object.amount("config.hardware.memoryMB").unwrap_or(0.0);
        // A datastore that its own host does not list says nothing of where the VM can run.
        let datastores = object.references("datastore").filter_map(|id| self.datastores.get(id));
        let datastores =
            datastores.filter(|datastore| host.is_some_and(|host| datastore.hosts.contains(&host)));
        self.vms.insert(object.id(), self.inventory.vms.len());
        self.inventory.vms.push(Vm {
            id: Some(object.id().to_string()),
            cluster: host.map(|host| self.inventory.hosts[host].cluster),
            host,
            vcpus: object.amount("config.hardware.numCPU").unwrap_or(0.0),
            memory: mib * MIB,
            is_memory_reserved: object
                .amount("summary.config.memoryReservation")
                .is_some_and(|reserved| reserved >= mib),
            datastores: datastores.cloned().collect(),
            skip: Skip::of(&name, object.flag("config.template"), is_placeholder, is_on),
            name,
            ..Vm::default()
        });
    }

    fn add_settings(&mut self, cluster: usize, settings: &Element) {
        let is_on = |path: &str| settings.at(path).is_some_and(Element::flag);
        let is_manual = matches!(
            settings.text_at("drsConfig.defaultVmBehavior"),
            Some("manual" | "partiallyAutomated")
        );
        self.inventory.clusters[cluster].has_drs = is_on("drsConfig.enabled") && !is_manual;
        if let Some(ha) = settings.at("dasConfig").filter(|_| is_on("dasConfig.enabled")) {
            self.inventory.clusters[cluster].failover = self.failover(ha);
        }
        for rule in
            settings.all("rule").filter(|rule| rule.at("enabled").is_some_and(Element::flag))
        {
            let Some((kind, vms)) = self.rule(rule, settings) else { continue };
            for vm in vms {
                self.inventory.vms[vm].rules.push(self.inventory.rules.len());
            }
            let name = rule.text_at("name").unwrap_or_default().chars().take(200).collect();
            self.inventory.rules.push(DrsRule { name, kind });
        }
    }

    /// A rule's kind and its VMs; `None` for one that is not about placement.
    fn rule(&self, rule: &Element, settings: &Element) -> Option<(RuleKind, HashSet<usize>)> {
        let members =
            |list: &Element, name: &str, known: &HashMap<&str, usize>| -> HashSet<usize> {
                list.all(name).filter_map(|member| known.get(member.text.trim()).copied()).collect()
            };
        let group = |field: &str, class: &str| {
            let name = rule.text_at(field)?;
            settings
                .all("group")
                .find(|group| group.text_at("name") == Some(name) && group.class == class)
        };
        match &*rule.class {
            "ClusterAffinityRuleSpec" => Some((RuleKind::Together, members(rule, "vm", &self.vms))),
            "ClusterAntiAffinityRuleSpec" => {
                Some((RuleKind::Apart, members(rule, "vm", &self.vms)))
            }
            "ClusterVmHostRuleInfo" => {
                let affine = group("affineHostGroupName", "ClusterHostGroup");
                let hosts =
                    affine.or_else(|| group("antiAffineHostGroupName", "ClusterHostGroup"))?;
                let kind = RuleKind::Hosts {
                    hosts: members(hosts, "host", &self.hosts),
                    is_affine: affine.is_some(),
                    is_mandatory: rule.at("mandatory").is_some_and(Element::flag),
                };
                Some((kind, members(group("vmGroupName", "ClusterVmGroup")?, "vm", &self.vms)))
            }
            _ => None,
        }
    }

    /// What admission control keeps free. Hosts that it sets aside are marked.
    fn failover(&mut self, ha: &Element) -> Failover {
        if ha.at("admissionControlEnabled").is_some_and(|enabled| !enabled.flag()) {
            return Failover::Nothing;
        }
        let field = |name: &str| ha.at("admissionControlPolicy")?.at(name);
        let spares = ha
            .at("admissionControlPolicy")
            .into_iter()
            .flat_map(|policy| policy.all("failoverHosts"));
        let spares: Vec<_> =
            spares.filter_map(|host| self.hosts.get(host.text.trim()).copied()).collect();
        for &host in &spares {
            if let state @ HostState::Ready = &mut self.inventory.hosts[host].state {
                *state = HostState::Spare;
            }
        }
        // Percentages that follow from the level must not be counted beside it.
        let share = |name: &str| Some(field(name)?.number()?.clamp(0.0, 99.0) / 100.0);
        let shares =
            share("cpuFailoverResourcesPercent").zip(share("memoryFailoverResourcesPercent"));
        if let Some(shares) =
            shares.filter(|_| !field("autoComputePercentages").is_some_and(Element::flag))
        {
            return Failover::Shares(shares.into());
        }
        let level = field("failoverLevel").or(ha.at("failoverLevel")).and_then(Element::number);
        Failover::Hosts(level.map_or(spares.len(), |level| level as usize).max(1))
    }
}
