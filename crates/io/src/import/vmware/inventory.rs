//! What both sources tell of VMs, hosts and clusters, and the choice of one cluster.
//!
//! Nothing else of an export gets this far, so its annotations and addresses cannot be copied.

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;

use super::Choice;
use crate::Result;
use crate::cell::name::tidy;
use crate::error::{counted, invalid, quoted};

/// The identity of a folder that holds all of a source's clusters.
const ALL_CLUSTERS: &str = "all clusters";
/// The most clusters that an error lists.
const MOST_LISTED: usize = 100;

#[derive(Debug, Clone, Default)]
pub(super) struct Inventory {
    pub(super) vms: Vec<Vm>,
    pub(super) hosts: Vec<Host>,
    pub(super) clusters: Vec<Cluster>,
    pub(super) rules: Vec<DrsRule>,
    /// Once a cluster is chosen: its name, and the VMs that are left out.
    pub(super) identity: Option<String>,
    pub(super) skipped: IndexMap<Skip, Vec<String>>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Vm {
    /// As vSphere shows it. Several VMs may share one.
    pub(super) name: String,
    /// Once a cluster is chosen, a name of its own.
    pub(super) service: String,
    /// Such as `vm-45`. Only old exports have none.
    pub(super) id: Option<String>,
    pub(super) cluster: Option<usize>,
    /// `None` also if the source does not list its host.
    pub(super) host: Option<usize>,
    pub(super) vcpus: f64,
    /// In bytes, as is all memory.
    pub(super) memory: f64,
    pub(super) is_memory_reserved: bool,
    /// MHz and bytes at the moment of an export.
    pub(super) in_use: [Option<f64>; 2],
    /// Its datastores, each with the hosts that reach it.
    pub(super) datastores: Vec<std::rc::Rc<Datastore>>,
    /// Its rules, by position.
    pub(super) rules: Vec<usize>,
    pub(super) skip: Option<Skip>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Datastore {
    pub(super) name: String,
    pub(super) hosts: HashSet<usize>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Host {
    pub(super) name: String,
    /// Once a cluster is chosen, a name of its own; empty if it is not in that cluster.
    pub(super) bin: String,
    pub(super) id: Option<String>,
    pub(super) cluster: usize,
    pub(super) sockets: f64,
    pub(super) cores: f64,
    /// The most vCPUs that one VM on it can have, if known.
    pub(super) threads: Option<f64>,
    /// For each core; 0 if unknown.
    pub(super) mhz: f64,
    pub(super) memory: f64,
    pub(super) state: HostState,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum HostState {
    #[default]
    Ready,
    Maintenance,
    /// HA keeps it empty, for the VMs of a host that fails.
    Spare,
    Quarantine,
    Unreachable,
}

/// A cluster, or a host that is in none.
#[derive(Debug, Clone, Default)]
pub(super) struct Cluster {
    pub(super) name: String,
    pub(super) datacenter: String,
    pub(super) is_standalone: bool,
    pub(super) has_drs: bool,
    pub(super) failover: Failover,
}

/// What HA's admission control keeps free.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Failover {
    #[default]
    Nothing,
    Hosts(usize),
    /// Of CPU and of memory.
    Shares([f64; 2]),
}

#[derive(Debug, Clone)]
pub(super) struct DrsRule {
    pub(super) name: String,
    pub(super) kind: RuleKind,
}

#[derive(Debug, Clone)]
pub(super) enum RuleKind {
    Together,
    Apart,
    /// Its VMs run on these hosts, or on none of them.
    Hosts {
        hosts: HashSet<usize>,
        is_affine: bool,
        is_mandatory: bool,
    },
}

/// Why a VM is left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Skip {
    Template,
    Placeholder,
    Agent,
    Off,
    NoSize,
    Elsewhere,
}

impl Skip {
    pub(super) fn of(
        name: &str,
        is_template: bool,
        is_placeholder: bool,
        is_on: bool,
    ) -> Option<Self> {
        match () {
            () if is_template => Some(Self::Template),
            () if is_placeholder => Some(Self::Placeholder),
            () if is_agent(name) => Some(Self::Agent),
            () => (!is_on).then_some(Self::Off),
        }
    }

    pub(super) fn text(self) -> &'static str {
        match self {
            Self::Template => "templates",
            Self::Placeholder => "SRM placeholders",
            Self::Agent => "vCLS agents",
            Self::Off => "powered off or suspended (--powered-off counts them)",
            Self::NoSize => "with no size",
            Self::Elsewhere => "outside this cluster",
        }
    }
}

/// `vCLS (1)`, or `vCLS-` and an id.
fn is_agent(name: &str) -> bool {
    name.strip_prefix("vCLS").is_some_and(|rest| !rest.starts_with(char::is_alphabetic))
}

/// A name as vSphere shows it. The API escapes three characters.
pub(super) fn unescaped(name: &str) -> String {
    name.replace("%2f", "/").replace("%5c", "\\").replace("%25", "%")
}

impl Cluster {
    fn path(&self) -> String {
        match &*self.datacenter {
            "" => self.name.clone(),
            datacenter => format!("{datacenter}/{}", self.name),
        }
    }
}

impl Inventory {
    /// The hosts of the chosen cluster, with their positions.
    pub(super) fn chosen_hosts(&self) -> impl Iterator<Item = (usize, &Host)> {
        self.hosts.iter().enumerate().filter(|(_, host)| !host.bin.is_empty())
    }

    /// The clusters that the chosen hosts and VMs are in.
    pub(super) fn chosen_clusters(&self) -> Vec<&Cluster> {
        let of_hosts = self.chosen_hosts().map(|(_, host)| host.cluster);
        let numbers: indexmap::IndexSet<_> =
            of_hosts.chain(self.vms.iter().filter_map(|vm| vm.cluster)).collect();
        numbers.into_iter().map(|number| &self.clusters[number]).collect()
    }

    /// Keeps the VMs of one cluster that count, and names them and its hosts. `held` is the
    /// identity of the cluster that the folder holds.
    pub(super) fn choose(
        mut self,
        choice: &Choice,
        held: Option<&str>,
        powered_off: bool,
    ) -> Result<Self> {
        let paths = unique(self.clusters.iter().map(|cluster| (cluster.path(), None)));
        let chosen = self.chosen(&paths, choice, held)?;
        self.identity = match chosen {
            Some(number) => Some(paths[number].clone()).filter(|path| !path.is_empty()),
            None => (paths.len() > 1).then(|| ALL_CLUSTERS.to_string()),
        };
        let is_alone = self.clusters.iter().filter(|cluster| !cluster.is_standalone).count() <= 1;
        for mut vm in std::mem::take(&mut self.vms) {
            let is_inside =
                chosen.is_none() || vm.cluster == chosen || vm.cluster.is_none() && is_alone;
            let skip = match vm.skip.filter(|&skip| skip != Skip::Off || !powered_off) {
                _ if !is_inside => Some(Skip::Elsewhere),
                None if vm.vcpus <= 0.0 || vm.memory <= 0.0 => Some(Skip::NoSize),
                skip => skip,
            };
            match skip {
                Some(skip) => {
                    self.skipped.entry(skip).or_default().push(std::mem::take(&mut vm.name))
                }
                None => self.vms.push(vm),
            }
        }
        if self.vms.is_empty() {
            let skipped = self
                .skipped
                .iter()
                .map(|(skip, names)| format!("; {} {}", names.len(), skip.text()));
            return Err(invalid!(
                "there is no running VM to plan for{}",
                skipped.collect::<String>()
            ));
        }
        self.give_names(chosen);
        Ok(self)
    }

    /// The position of the chosen cluster; `None` for all.
    fn chosen(
        &self,
        paths: &[String],
        choice: &Choice,
        held: Option<&str>,
    ) -> Result<Option<usize>> {
        let all = || 0..self.clusters.len();
        let real: Vec<_> = all().filter(|&number| !self.clusters[number].is_standalone).collect();
        let fault = match choice {
            Choice::All => return Ok(None),
            Choice::Only if held == Some(ALL_CLUSTERS) => return Ok(None),
            Choice::Only => {
                match (paths.iter().position(|path| Some(&**path) == held), &real[..]) {
                    (Some(number), _) | (None, &[number]) => return Ok(Some(number)),
                    (None, []) => return Ok(None),
                    (None, _) => format!("there are {} clusters", real.len()),
                }
            }
            Choice::Named(name) => {
                let exact = all().find(|&number| paths[number] == *name);
                let is_called =
                    |&number: &usize| self.clusters[number].name.eq_ignore_ascii_case(name);
                match (exact, &all().filter(is_called).collect::<Vec<_>>()[..]) {
                    (Some(number), _) | (None, &[number]) => return Ok(Some(number)),
                    (None, []) => format!("there is no cluster {}", quoted(name)),
                    (None, _) => format!("several clusters are called {}", quoted(name)),
                }
            }
        };
        let entry = |number: usize| {
            let hosts = self.hosts.iter().filter(|host| host.cluster == number).count();
            let vms = self.vms.iter().filter(|vm| vm.cluster == Some(number) && vm.skip.is_none());
            format!(
                "{} ({}, {})",
                quoted(&paths[number]),
                counted(hosts, "host"),
                counted(vms.count(), "VM")
            )
        };
        let entries: Vec<_> = all().take(MOST_LISTED).map(entry).collect();
        Err(invalid!(
            "{fault}; choose with --cluster NAME, or merge them with --all-clusters: {}",
            entries.join(", ")
        ))
    }

    fn give_names(&mut self, chosen: Option<usize>) {
        let services = unique(self.vms.iter().map(|vm| (vm.name.clone(), vm.id.as_deref())));
        self.vms.iter_mut().zip(services).for_each(|(vm, service)| vm.service = service);
        let is_inside = |host: &Host| chosen.is_none_or(|number| host.cluster == number);
        // A rule's list of hosts is cut at each `|`.
        let hosts = self.hosts.iter().filter(|host| is_inside(host));
        let bins = unique(hosts.map(|host| (host.name.replace('|', "_"), host.id.as_deref())));
        let hosts = self.hosts.iter_mut().filter(|host| is_inside(host));
        hosts
            .zip(bins)
            .for_each(|(host, bin)| host.bin = if bin.is_empty() { "unnamed".into() } else { bin });
    }
}

/// The names as tables keep them. Those that repeat get their ids, or failing those a number.
pub(super) fn unique<'a>(items: impl Iterator<Item = (String, Option<&'a str>)>) -> Vec<String> {
    let items: Vec<_> = items.map(|(name, id)| (tidy(&name).into_owned(), id)).collect();
    let mut counts = HashMap::<&str, usize>::default();
    items.iter().for_each(|(name, _)| *counts.entry(name).or_default() += 1);
    let mut taken: HashSet<_> =
        counts.iter().filter(|entry| *entry.1 == 1).map(|entry| entry.0.to_string()).collect();
    let mut numbers = HashMap::<&str, usize>::default();
    let mut names = Vec::with_capacity(items.len());
    for (name, id) in &items {
        let mut candidate = id.map(|id| format!("{name} ({id})"));
        while counts[&**name] > 1
            && !candidate.as_ref().is_some_and(|own| taken.insert(own.clone()))
        {
            let number = numbers.entry(name).or_default();
            *number += 1;
            candidate = Some(format!("{name} ({number})"));
        }
        names.push(candidate.filter(|_| counts[&**name] > 1).unwrap_or_else(|| name.clone()));
    }
    names
}
