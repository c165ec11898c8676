//! Makes the snapshot of a chosen cluster, and the words that sum it up.

use stochpack_core::Bin;

use super::details::{Details, Hardware, HostDetails, VmDetails};
use super::inventory::{Failover, Host, HostState, Inventory, Vm};
use super::{CPU, Imported, MEM, MIB, RESOURCES, USUAL_RATIO, VCPUS, Vmware, rules, usage};
use crate::cluster::{Destination, Manifest, Service, Snapshot};
use crate::error::{counted, invalid, listed};
use crate::import::{Event, History, mention};
use crate::{Error, Result};

/// A VM can consume a little more than its size: its overhead, and what it had before it shrank.
const PLAUSIBLE_MEMORY: f64 = 4.0;

pub(super) fn make(
    import: &Vmware,
    destination: &Destination,
    mut manifest: Manifest,
    inventory: &Inventory,
    history: Option<History>,
    events: &mut dyn FnMut(Event),
) -> Result<Imported> {
    manifest.identity.clone_from(&inventory.identity);
    let failover = failover(inventory, events);
    let details = details(inventory, import.vcpu_ratio, failover);
    let recorded = recorded(destination, history.as_ref());
    if recorded[CPU] && inventory.chosen_hosts().any(|(_, host)| host.mhz == 0.0) {
        return Err(invalid!(
            "a history is in MHz, but the hosts' speed is not given; export vHost with its Speed column"
        ));
    }
    set_limits(&mut manifest, recorded, import.vcpu_ratio.is_some());
    if recorded[MEM] && is_memory_plausible(destination, inventory, history.as_ref(), events) {
        manifest.hard.push(RESOURCES[MEM].0.into());
    }
    let is_drained = |host: &&Host| matches!(host.state, HostState::Maintenance | HostState::Spare);
    manifest.drain = inventory
        .chosen_hosts()
        .map(|(_, host)| host)
        .filter(is_drained)
        .map(|host| host.bin.clone())
        .collect();
    manifest.survive = if let Failover::Hosts(level) = failover { Some(level) } else { None };
    let mut bins: Vec<_> = inventory.chosen_hosts().map(|(_, host)| bin(host, &details)).collect();
    let usual_mhz = details.mean_mhz().unwrap_or(usage::NOMINAL_MHZ);
    let mut services: Vec<_> =
        inventory.vms.iter().map(|vm| service(inventory, vm, usual_mhz)).collect();
    rules::apply(inventory, &mut services, &mut bins, events);
    warn_of_hosts(inventory, events);
    warn_if_overfull(&manifest, &bins, &services, events);
    let summary = summary(inventory, &details, history.as_ref());
    let history = if recorded == [true; 2] { history.map(with_both_resources) } else { history };
    let details =
        serde_json::to_string(&details).map_err(|error| Error::System(error.to_string()))?;
    Ok(Imported {
        snapshot: Snapshot { manifest, bins, services, history, details: Some(details) },
        summary,
        history_advice: (!recorded.contains(&true)).then(|| usage::ADVICE.to_string()),
    })
}

/// Whether the folder will hold a history of CPU, and one of memory.
fn recorded(destination: &Destination, history: Option<&History>) -> [bool; 2] {
    let is_kept = |resource| {
        destination.recorded().is_some_and(|old| old.resources.iter().any(|name| name == resource))
    };
    History::USAGE.map(|resource| {
        is_kept(resource) || history.is_some_and(|new| new.resources.contains(&resource))
    })
}

/// New samples of one resource, with gaps for the other. Otherwise the folder would lose what it
/// has kept of that one.
fn with_both_resources(mut history: History) -> History {
    if let [only] = history.resources[..] {
        let at = if only == History::USAGE[CPU] { history.slots } else { 0 };
        let gaps = std::iter::repeat_n(f64::NAN, history.slots);
        history.services.values_mut().for_each(|all| drop(all.splice(at..at, gaps.clone())));
        history.resources = History::USAGE.to_vec();
    }
    history
}

/// What has no history is planned at its configured size.
fn set_limits(manifest: &mut Manifest, recorded: [bool; 2], is_ratio_given: bool) {
    let limits = [(MEM, !recorded[MEM]), (VCPUS, !recorded[CPU] || is_ratio_given)];
    manifest.limit =
        limits.iter().filter(|limit| limit.1).map(|limit| RESOURCES[limit.0].0.into()).collect();
}

/// Whether the history of memory can be trusted as a hard limit.
fn is_memory_plausible(
    destination: &Destination,
    inventory: &Inventory,
    history: Option<&History>,
    events: &mut dyn FnMut(Event),
) -> bool {
    let Some(history) = history.filter(|new| new.resources.contains(&History::USAGE[MEM])) else {
        return destination.manifest.as_ref().is_some_and(|old| !old.hard.is_empty());
    };
    let latest = |vm: &Vm| {
        let memory = history.services.get(&vm.service)?.rchunks(history.slots).next()?;
        memory.iter().copied().rfind(|value| !value.is_nan())
    };
    let is_too_large =
        |vm: &&Vm| latest(vm).is_some_and(|used| used > PLAUSIBLE_MEMORY * vm.memory);
    let odd: Vec<_> = inventory.vms.iter().filter(is_too_large).map(|vm| &vm.service).collect();
    let what =
        "memory is no hard limit, because by their history these VMs use far more than they have";
    mention(events, what, &odd);
    odd.is_empty()
}

/// The one policy of the chosen clusters. Where they differ, it is the highest level.
fn failover(inventory: &Inventory, events: &mut dyn FnMut(Event)) -> Failover {
    let clusters = inventory.chosen_clusters();
    let policies: Vec<_> = clusters
        .iter()
        .map(|cluster| cluster.failover)
        .filter(|policy| *policy != Failover::Nothing)
        .collect();
    if policies.windows(2).all(|pair| pair[0] == pair[1]) {
        return policies.first().copied().unwrap_or_default();
    }
    let level = |policy: &Failover| if let Failover::Hosts(level) = policy { *level } else { 1 };
    let level = policies.iter().map(level).max().unwrap_or(1);
    events(Event::Warning(format!(
        "the clusters' HA policies differ, so --survive is {level} by default"
    )));
    Failover::Hosts(level)
}

fn details(inventory: &Inventory, vcpu_ratio: Option<f64>, failover: Failover) -> Details {
    let other = |name: &String, own: &String| (name != own).then(|| name.clone());
    let vm = |vm: &Vm| {
        let (name, id) = (other(&vm.name, &vm.service), vm.id.clone());
        (
            vm.service.clone(),
            VmDetails {
                name,
                id,
                vcpus: vm.vcpus,
                memory: vm.memory,
                is_astray: vm.host.is_none(),
            },
        )
    };
    let host = |(_, host): (usize, &Host)| {
        let hardware = Hardware {
            sockets: host.sockets,
            cores: host.cores,
            mhz: host.mhz,
            memory: host.memory,
        };
        (
            host.bin.clone(),
            HostDetails { name: other(&host.name, &host.bin), id: host.id.clone(), hardware },
        )
    };
    Details {
        vms: inventory.vms.iter().map(vm).collect(),
        hosts: inventory.chosen_hosts().map(host).collect(),
        vcpu_ratio,
        failover_shares: if let Failover::Shares(shares) = failover { Some(shares) } else { None },
    }
}

fn bin(host: &Host, details: &Details) -> Bin {
    let ratio = details.vcpu_ratio.unwrap_or(USUAL_RATIO);
    let mut bin = Bin::new(&host.bin, [host.cores * host.mhz, host.memory, host.cores * ratio]);
    let [cpu, mem] = details.failover_shares.unwrap_or_default();
    bin.reserve = bin
        .capacity
        .iter()
        .zip([cpu, mem, cpu])
        .map(|(capacity, share)| capacity * share)
        .collect();
    bin.cordoned = host.state != HostState::Ready;
    bin
}

/// Where it has no history, a VM counts with all that it could use.
fn service(inventory: &Inventory, vm: &Vm, usual_mhz: f64) -> Service {
    let host = vm.host.map(|number| &inventory.hosts[number]);
    let mhz = host.map(|host| host.mhz).filter(|&mhz| mhz > 0.0).unwrap_or(usual_mhz);
    let size = vec![(vm.vcpus * mhz).round(), vm.memory, vm.vcpus];
    let mut service = Service::new(&vm.service, host.map(|host| host.bin.clone()), size);
    service.holds = vm.is_memory_reserved.then_some(MEM);
    service
}

fn warn_of_hosts(inventory: &Inventory, events: &mut dyn FnMut(Event)) {
    let astray = inventory.vms.iter().filter(|vm| vm.host.is_none()).map(|vm| &vm.service);
    mention(
        events,
        "the cluster can be sized but not rebalanced, since it does not list the hosts of",
        astray,
    );
    let automatic = inventory.chosen_clusters().into_iter().filter(|cluster| cluster.has_drs);
    mention(
        events,
        "DRS may undo planned moves, unless it is set to manual in",
        automatic.map(|cluster| &cluster.name),
    );
    let states = [
        (HostState::Maintenance, "in maintenance mode, so to be drained"),
        (HostState::Spare, "kept empty by HA for failover"),
        (HostState::Quarantine, "in quarantine, so taking no VMs"),
        (HostState::Unreachable, "not connected, so neither taking nor giving VMs"),
    ];
    for (state, what) in states {
        let hosts = inventory.chosen_hosts().filter(|(_, host)| host.state == state);
        mention(events, what, hosts.map(|(_, host)| &host.bin));
    }
}

/// No rebalancing can keep a limit that all hosts together fall short of.
fn warn_if_overfull(
    manifest: &Manifest,
    bins: &[Bin],
    services: &[Service],
    events: &mut dyn FnMut(Event),
) {
    for (resource, advice) in
        [(VCPUS, "raise --vcpu-ratio, or add a --history"), (MEM, "add a --history")]
    {
        let name = RESOURCES[resource].0;
        let needed: f64 =
            services.iter().flat_map(|service| &service.rule.size).map(|size| size[resource]).sum();
        let usable: f64 = bins
            .iter()
            .filter(|bin| !manifest.drain.contains(&bin.name))
            .map(|bin| bin.usable(resource))
            .sum();
        if manifest.limit.iter().any(|limit| limit == name) && needed > usable && usable > 0.0 {
            events(Event::Warning(format!(
                "the VMs are configured with {:.2} times the {name} that today's hosts allow; that is \
                 fine for sizing, but to rebalance, {advice}",
                needed / usable
            )));
        }
    }
}

fn summary(inventory: &Inventory, details: &Details, history: Option<&History>) -> String {
    let of_vms = |amount: fn(&Vm) -> f64| grouped(inventory.vms.iter().map(amount).sum());
    let of_hosts = |amount: fn(Hardware) -> f64| grouped(details.hardware().map(amount).sum());
    let mut lines: Vec<_> =
        inventory.identity.iter().map(|name| format!("Cluster: {name}.")).collect();
    lines.push(format!(
        "VMs: {}, with {} vCPUs and {} MiB.",
        inventory.vms.len(),
        of_vms(|vm| vm.vcpus),
        of_vms(|vm| vm.memory / MIB)
    ));
    if inventory.vms.iter().any(|vm| vm.in_use.iter().all(Option::is_some)) {
        let (cpu, mem) = (
            of_vms(|vm| vm.in_use[CPU].unwrap_or(0.0)),
            of_vms(|vm| vm.in_use[MEM].unwrap_or(0.0) / MIB),
        );
        lines.push(format!("In use at the moment of the export: {cpu} MHz and {mem} MiB."));
    }
    lines.push(format!(
        "Hosts: {}, with {} sockets, {} cores ({} licensed), {} MHz and {} MiB.",
        details.hosts.len(),
        of_hosts(|host| host.sockets),
        of_hosts(|host| host.cores),
        of_hosts(Hardware::licensed_cores),
        of_hosts(|host| host.cores * host.mhz),
        of_hosts(|host| host.memory / MIB)
    ));
    lines.extend(history.map(|history| {
        let step = crate::cell::duration::duration_text(history.step as f64 / 1e6);
        format!(
            "History: {} of {step}, for {}.",
            counted(history.filled_slots().len(), "slot"),
            counted(history.service_count(), "VM")
        )
    }));
    for (skip, names) in &inventory.skipped {
        lines.push(format!("Skipped {} {}: {}.", names.len(), skip.text(), listed(names)));
    }
    lines.iter().map(|line| crate::terminal_safe(line)).collect::<Vec<_>>().join("\n")
}

/// `1,832,579`
fn grouped(amount: f64) -> String {
    let digits = format!("{:.0}", amount.abs());
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}
