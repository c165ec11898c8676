//! Turns DRS rules, datastores and the state of hosts into each service's rules.

use indexmap::IndexMap;
use stochpack_core::Bin;

use super::inventory::{Host, HostState, Inventory, RuleKind, Vm, unique};
use crate::cluster::Service;
use crate::error::quoted;
use crate::import::{Event, mention};

/// A longer list of hosts is written as a label that they share, so that the rules do not grow as
/// VMs times hosts.
const MOST_NAMED_HOSTS: usize = 16;

/// Some of the chosen hosts, by their positions in the inventory, in order.
type Hosts = Vec<usize>;

struct Translation<'a> {
    inventory: &'a Inventory,
    all: Hosts,
    /// For each rule, the name of its group, if it binds several VMs.
    groups: Vec<Option<String>>,
    labelled: IndexMap<Hosts, String>,
    /// The VMs that no host suits.
    stuck: Vec<&'a str>,
}

/// `services` follow the inventory's VMs, and `bins` its chosen hosts.
pub(super) fn apply(
    inventory: &Inventory,
    services: &mut [Service],
    bins: &mut [Bin],
    events: &mut dyn FnMut(Event),
) {
    let all = inventory.chosen_hosts().map(|(number, _)| number).collect();
    let mut translation = Translation {
        inventory,
        all,
        groups: groups(inventory),
        labelled: IndexMap::new(),
        stuck: Vec::new(),
    };
    for (vm, service) in inventory.vms.iter().zip(services) {
        translation.join_groups(vm, service);
        let allowed = translation.allowed(vm, service);
        translation.confine(vm, service, &allowed);
        translation.prefer(vm, service, &allowed);
    }
    for (hosts, label) in &translation.labelled {
        let positions = hosts.iter().filter_map(|host| translation.all.binary_search(host).ok());
        positions.for_each(|position| bins[position].labels.push(label.clone()));
    }
    mention(
        events,
        "no host meets all their rules, so these stay where they are",
        translation.stuck,
    );
}

fn groups(inventory: &Inventory) -> Vec<Option<String>> {
    let mut members = vec![0; inventory.rules.len()];
    inventory.vms.iter().flat_map(|vm| &vm.rules).for_each(|&rule| members[rule] += 1);
    // A cell's list of groups is cut at each `|`, and a bare `no` would be read as no group.
    let name = |name: &str| match name.replace(['|', ',', ';'], "_") {
        plain if plain.len() <= 5 && !plain.contains(char::is_alphanumeric) => "rule".to_string(),
        plain
            if ["no", "false", "true", "yes", "none", "null", "nan", "n/a", "0"]
                .contains(&&*plain.to_lowercase()) =>
        {
            format!("rule {plain}")
        }
        plain => plain,
    };
    let names = unique(inventory.rules.iter().map(|rule| (name(&rule.name), None)));
    names.into_iter().zip(members).map(|(name, members)| (members > 1).then_some(name)).collect()
}

impl<'a> Translation<'a> {
    fn join_groups(&self, vm: &Vm, service: &mut Service) {
        for &rule in &vm.rules {
            let list = match self.inventory.rules[rule].kind {
                RuleKind::Together => &mut service.rule.together,
                RuleKind::Apart => &mut service.rule.apart,
                RuleKind::Hosts { .. } => continue,
            };
            list.extend(self.groups[rule].clone().filter(|group| !list.contains(group)));
        }
    }

    /// The hosts that the VM can run on. Whatever narrows them is noted as a reason.
    fn allowed(&self, vm: &Vm, service: &mut Service) -> Hosts {
        let (mut allowed, hosts) = (self.all.clone(), &self.inventory.hosts);
        let mut narrow = |is_fit: &dyn Fn(usize, &Host) -> bool, reason: &dyn Fn() -> String| {
            let before = allowed.len();
            allowed.retain(|&number| is_fit(number, &hosts[number]));
            if allowed.len() < before {
                service.explain(reason());
            }
        };
        // Where a VM runs now it can run, whatever the sheets of an export say.
        let is_home = |number: usize| vm.host == Some(number);
        if let Some(home) = vm.host {
            narrow(&|_, host| host.cluster == hosts[home].cluster, &|| {
                "its resource pool is in one cluster".into()
            });
        }
        for datastore in &vm.datastores {
            let reason =
                || format!("not every host reaches the datastore {}", quoted(&datastore.name));
            narrow(&|number, _| is_home(number) || datastore.hosts.contains(&number), &reason);
        }
        let has_threads = |number, host: &Host| {
            is_home(number) || host.threads.is_none_or(|threads| threads >= vm.vcpus)
        };
        narrow(&has_threads, &|| format!("not every host can run {} vCPUs in one VM", vm.vcpus));
        for rule in vm.rules.iter().map(|&rule| &self.inventory.rules[rule]) {
            if let RuleKind::Hosts { hosts, is_affine, is_mandatory: true } = &rule.kind {
                narrow(&|number, _| hosts.contains(&number) == *is_affine, &|| {
                    format!("the DRS rule {}", quoted(&rule.name))
                });
            }
        }
        allowed
    }

    fn confine(&mut self, vm: &'a Vm, service: &mut Service, allowed: &Hosts) {
        let hosts = &self.inventory.hosts;
        match allowed[..] {
            _ if vm.host.is_some_and(|home| hosts[home].state == HostState::Unreachable) => {
                service.pin("its host is not connected");
            }
            _ if allowed.len() == self.all.len() => {}
            [] => {
                service.pin("no host meets all its rules");
                self.stuck.push(&vm.service);
            }
            [only] => service.rule.pin = Some(hosts[only].bin.clone()),
            _ => service.rule.allow = self.places(allowed),
        }
    }

    /// Keeps as many of the VM's "should" rules as can hold together, in their order.
    fn prefer(&mut self, vm: &Vm, service: &mut Service, allowed: &Hosts) {
        let mut preferred = allowed.clone();
        for rule in vm.rules.iter().map(|&rule| &self.inventory.rules[rule]) {
            let RuleKind::Hosts { hosts, is_affine, is_mandatory: false } = &rule.kind else {
                continue;
            };
            let fitting: Hosts = preferred
                .iter()
                .copied()
                .filter(|host| hosts.contains(host) == *is_affine)
                .collect();
            if !fitting.is_empty() && fitting.len() < preferred.len() {
                service.explain(format!("it should follow the DRS rule {}", quoted(&rule.name)));
                preferred = fitting;
            }
        }
        if preferred.len() < allowed.len() {
            service.rule.prefer = self.places(&preferred);
        }
    }

    /// What a rule calls these hosts.
    fn places(&mut self, hosts: &Hosts) -> Vec<String> {
        if hosts.len() <= MOST_NAMED_HOSTS {
            return hosts.iter().map(|&host| self.inventory.hosts[host].bin.clone()).collect();
        }
        let number = self.labelled.len() + 1;
        vec![
            self.labelled
                .entry(hosts.clone())
                .or_insert_with(|| format!("host set {number}"))
                .clone(),
        ]
    }
}
