//! A Kubernetes cluster, from kubectl's JSON or from the API. It is only ever read.
//!
//! `dump` and `api` fill an `inventory`. `census` sorts its pods into services and reserves,
//! `rules` translates their constraints, `usage` joins Prometheus, and `snapshot` puts it together.
//! `platform` takes part in planning: we cannot place a pod, so `consolidate` offers only the
//! nodes whose pods the `scheduler` would place well.

mod api;
mod census;
mod consolidate;
mod details;
mod dump;
mod inventory;
mod nodes;
mod notes;
mod objects;
mod platform;
mod pod;
mod proposal;
mod quantity;
mod requests;
mod rules;
mod scheduler;
mod script;
mod selector;
mod snapshot;
mod subset;
mod types;
pub(crate) mod usage;

use std::io::Read;

use foldhash::{HashMap, HashSet};

use self::census::Member;
use self::details::Details;
use self::inventory::Inventory;
pub(crate) use self::platform::KubernetesPlatform;
use self::rules::Translation;
use self::snapshot::Builder;
use self::usage::{Known, Usage};
use super::{Event, Prometheus, Server};
use crate::Result;
use crate::cluster::{Destination, Moment, Snapshot};
use crate::error::{invalid, quoted};

const NAME: &str = "kubernetes";
const FULL_DUMP: &str = "kubectl get nodes,pods,replicasets,deployments,statefulsets,daemonsets,\
                         jobs,pdb,pv,pvc,namespaces -A -o json";

/// A kind of object that is read, and the API's list of it.
struct Kind {
    name: &'static str,
    path: &'static str,
}

const KINDS: [Kind; 11] = [
    Kind { name: "Node", path: "/api/v1/nodes" },
    Kind { name: "Pod", path: "/api/v1/pods" },
    Kind { name: "Namespace", path: "/api/v1/namespaces" },
    Kind { name: "PersistentVolume", path: "/api/v1/persistentvolumes" },
    Kind { name: "PersistentVolumeClaim", path: "/api/v1/persistentvolumeclaims" },
    Kind { name: "ReplicaSet", path: "/apis/apps/v1/replicasets" },
    Kind { name: "Deployment", path: "/apis/apps/v1/deployments" },
    Kind { name: "DaemonSet", path: "/apis/apps/v1/daemonsets" },
    Kind { name: "Job", path: "/apis/batch/v1/jobs" },
    Kind { name: "PodDisruptionBudget", path: "/apis/policy/v1/poddisruptionbudgets" },
    Kind { name: "VirtualMachineInstance", path: "/apis/kubevirt.io/v1/virtualmachineinstances" },
];

impl Kind {
    fn plural(&self) -> &'static str {
        self.path.rsplit('/').next().unwrap_or_default()
    }
}

/// What to take from a Kubernetes cluster.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct Kubernetes {
    /// Whether a pod may be evicted although its hostPath or emptyDir volume is then lost.
    pub evicts_local_data: bool,
    /// Where to find usage. Of the question, only its filters and its range count.
    pub usage: Option<(Prometheus, Server)>,
}

impl Kubernetes {
    /// The name under which a folder notes how far its usage has been read.
    pub const SOURCE: &'static str = NAME;

    /// Reads kubectl's JSON. `name` is what messages call it.
    pub fn read(
        &self,
        name: &str,
        input: impl Read,
        destination: &Destination,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        let began = Moment::now();
        let refusal = |fault: &str| invalid!("{name}: {fault}; make a full dump with: {FULL_DUMP}");
        let inventory = dump::read(input).map_err(|fault| refusal(&fault))?;
        require_whole(&inventory).map_err(|fault| refusal(&fault))?;
        warn_of_absent_kinds(&inventory, events);
        self.snapshot(inventory, began, destination, events)
    }

    /// Reads the cluster through its API, with GET requests only.
    pub fn fetch(
        &self,
        server: &Server,
        destination: &Destination,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        let began = Moment::now();
        let inventory = api::fetch(&server.connect(events), events)?;
        require_whole(&inventory)
            .map_err(|fault| invalid!("the cluster: {fault}; check the URL"))?;
        self.snapshot(inventory, began, destination, events)
    }

    fn snapshot(
        &self,
        mut inventory: Inventory,
        began: Moment,
        destination: &Destination,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        destination.require_same(NAME, inventory.identity.as_deref())?;
        inventory.nodes.sort_by(|a, b| a.traits.name.cmp(&b.traits.name));
        let before: Details = destination.details()?;
        let names = before.services.iter().map(|(service, facts)| (&*facts.pod, &**service));
        let members = census::members(&inventory, &names.collect::<HashMap<_, _>>(), events);
        let mut details = Details { levels: before.levels, ..Details::default() };
        let mut snapshot =
            Snapshot { manifest: snapshot::manifest(&members), ..Snapshot::default() };
        (snapshot.manifest.imported, snapshot.manifest.identity) =
            (Some(began), inventory.identity.clone());
        if let Some((import, server)) = &self.usage {
            let usage = Usage::fetch(import, server, &known(&members), events)?;
            if usage.history.service_count() == 0 {
                return Err(invalid!(
                    "Prometheus knows none of this cluster's pods; check --prometheus, --match and the range"
                ));
            }
            usage.add_levels(&members, &mut details.levels);
            snapshot.history = Some(usage.history);
        }
        let Translation { members, sets, .. } =
            Translation::run(&inventory, members, self.evicts_local_data, events);
        let snapshot =
            Builder { inventory: &inventory, sets, snapshot, details }.build(members, events);
        if snapshot.services.is_empty() {
            return Err(invalid!(
                "there is no pod to plan for, beyond DaemonSets and static pods; list all namespaces: {FULL_DUMP}"
            ));
        }
        Ok(snapshot)
    }
}

fn known<'a>(members: &'a [Member]) -> Vec<Known<'a>> {
    let known = |member: &'a Member| {
        let vm = member.instance.map(|_| member.pod.template.owner_name());
        Known { service: member.service.name(), pod: member.path(), vm }
    };
    members.iter().filter(|member| !member.is_fixed).map(known).collect()
}

/// Fails unless there are nodes and pods, each listed once.
fn require_whole(inventory: &Inventory) -> std::result::Result<(), String> {
    match (inventory.nodes.is_empty(), inventory.pods.is_empty()) {
        (true, true) => return Err("it lists neither nodes nor pods".into()),
        (true, false) => return Err("it lists no nodes".into()),
        (false, true) => return Err("it lists no pods that run".into()),
        (false, false) => {}
    }
    let nodes = inventory.nodes.iter().map(|node| ("", &*node.traits.name));
    let pods = inventory.pods.iter().map(|pod| (&*pod.template.namespace, &*pod.name));
    let mut seen = HashSet::default();
    let repeated = nodes.chain(pods).find(|key| !seen.insert(*key));
    repeated.map_or(Ok(()), |(_, name)| Err(format!("it lists {} twice", quoted(name))))
}

/// A dump does not say which kinds were asked for, so these may be absent with good reason.
fn warn_of_absent_kinds(inventory: &Inventory, events: &mut dyn FnMut(Event)) {
    let is_absent = |kind: &str| !inventory.kinds.contains(kind);
    let owns_a_pod =
        |kind: &&str| inventory.pods.iter().any(|pod| pod.template.owner_kind() == *kind);
    let owners = ["ReplicaSet", "Job", "DaemonSet"]
        .into_iter()
        .filter(|kind| is_absent(kind))
        .filter(owns_a_pod);
    super::mention(
        events,
        "the dump lacks these kinds, so they are inferred from their pods",
        owners,
    );
    if is_absent("PodDisruptionBudget") {
        let text =
            "the dump has no disruption budgets; if the cluster has any, add pdb to kubectl get";
        events(Event::Warning(text.into()));
    }
}
