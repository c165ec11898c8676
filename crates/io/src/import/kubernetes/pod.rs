//! A pod, reduced to what placement needs.

use std::sync::Arc;

use super::objects::{
    Labels, Metadata, PodAffinity, PodSpec, PodStatus, Port, PreferredNodes, Spread,
};
use super::quantity::Amounts;
use super::requests;
use super::selector::Filter;

pub(super) struct Pod {
    pub(super) name: String,
    pub(super) node: Option<String>,
    /// RFC 3339, which sorts as text.
    pub(super) started: String,
    pub(super) labels: Arc<Labels>,
    /// The names of its persistent volume claims.
    pub(super) claims: Vec<String>,
    pub(super) template: Arc<Template>,
}

/// What the pods of one workload have in common, and so is held once.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Template {
    pub(super) namespace: String,
    /// The kind and the name of its controller. A static pod's kind is `Node`.
    pub(super) owner: Option<(String, String)>,
    pub(super) requests: Amounts,
    pub(super) scored: [u64; 2],
    pub(super) filter: Filter,
    pub(super) preferred_nodes: Vec<PreferredNodes>,
    pub(super) affinity: PodAffinity,
    pub(super) anti_affinity: PodAffinity,
    pub(super) spreads: Vec<Spread>,
    pub(super) host_ports: Vec<Port>,
    /// The annotation that forbids evicting it.
    pub(super) veto: Option<&'static str>,
    /// The kind of volume whose data an eviction would lose, unless annotations accept that.
    pub(super) local_data: Option<&'static str>,
    pub(super) has_empty_dir: bool,
    pub(super) has_resource_claims: bool,
    pub(super) has_other_scheduler: bool,
}

impl Pod {
    /// `None` if it has ended.
    pub(super) fn new(
        mut metadata: Metadata,
        mut spec: PodSpec,
        status: PodStatus,
    ) -> Option<Self> {
        if matches!(status.phase.as_str(), "Succeeded" | "Failed") {
            return None;
        }
        let claims =
            spec.volumes.iter().filter_map(|volume| match &volume.persistent_volume_claim {
                Some(claim) => Some(claim.claim_name.0.clone()),
                None => volume.ephemeral.map(|_| format!("{}-{}", *metadata.name, *volume.name)),
            });
        let claims = claims.collect();
        let node = Some(std::mem::take(&mut spec.node_name.0)).filter(|name| !name.is_empty());
        let template = Arc::new(Template::new(&metadata, spec, &status));
        let times = [status.start_time.0, metadata.creation_timestamp.0];
        Some(Self {
            name: metadata.name.0,
            node,
            started: times.into_iter().find(|time| !time.is_empty()).unwrap_or_default(),
            labels: Arc::new(std::mem::take(&mut metadata.labels.0)),
            claims,
            template,
        })
    }
}

impl Template {
    pub(super) fn new(metadata: &Metadata, spec: PodSpec, status: &PodStatus) -> Self {
        let annotations = &metadata.annotations;
        let static_owner = annotations.mirror.map(|_| ("Node".into(), String::new()));
        let owner = static_owner.or_else(|| metadata.controller());
        let veto = match (annotations.safe_to_evict.as_str(), annotations.do_not_disrupt.as_str()) {
            ("false", _) => Some("safe-to-evict is false"),
            (_, "true") => Some("karpenter.sh/do-not-disrupt is set"),
            _ => None,
        };
        let (requests, scored) = (requests::of_pod(&spec, status), requests::scored(&spec));
        let (local_data, host_ports) = (local_data(metadata, &spec), host_ports(&spec));
        let (affinity, namespace) = (spec.affinity.0, metadata.namespace.0.clone());
        let nodes = affinity.node_affinity.0;
        let mut terms = nodes.required.map(|required| required.node_selector_terms.0);
        if owner.as_ref().is_some_and(|(kind, _)| kind == "DaemonSet") {
            // Its controller has added the name of the one node that this pod is for.
            terms.iter_mut().flatten().for_each(|term| term.match_fields.0.clear());
            terms.take_if(|terms| terms.iter().any(|term| term.match_expressions.is_empty()));
        }
        Self {
            namespace: if namespace.is_empty() { "default".into() } else { namespace },
            owner,
            requests,
            scored,
            filter: Filter {
                selector: spec.node_selector.0,
                terms,
                tolerations: spec.tolerations.0,
            },
            preferred_nodes: nodes.preferred.0,
            affinity: affinity.pod_affinity.0,
            anti_affinity: affinity.pod_anti_affinity.0,
            spreads: spec.topology_spread_constraints.0,
            host_ports,
            veto,
            local_data,
            has_empty_dir: spec.volumes.iter().any(|volume| volume.empty_dir.is_some()),
            has_resource_claims: !spec.resource_claims.is_empty(),
            has_other_scheduler: !matches!(spec.scheduler_name.as_str(), "" | "default-scheduler"),
        }
    }

    pub(super) fn owner_kind(&self) -> &str {
        self.owner.as_ref().map_or("", |(kind, _)| kind)
    }

    pub(super) fn owner_name(&self) -> &str {
        self.owner.as_ref().map_or("", |(_, name)| name)
    }
}

fn local_data(metadata: &Metadata, spec: &PodSpec) -> Option<&'static str> {
    let annotations = &metadata.annotations;
    let is_given_up = |name: &str| {
        *annotations.safe_to_evict == "true"
            || annotations.safe_volumes.split(',').any(|listed| listed.trim() == name)
    };
    spec.volumes.iter().filter(|volume| !is_given_up(&volume.name)).find_map(|volume| {
        let is_on_disk = volume.empty_dir.as_ref().is_some_and(|dir| *dir.medium != "Memory");
        volume.host_path.map(|_| "hostPath").or(is_on_disk.then_some("emptyDir"))
    })
}

fn host_ports(spec: &PodSpec) -> Vec<Port> {
    let sidecars = spec.init_containers.iter().filter(|container| container.is_sidecar());
    let ports = spec.containers.iter().chain(sidecars).flat_map(|container| container.ports.iter());
    let mut ports: Vec<_> = ports.cloned().collect();
    for port in ports.iter_mut().filter(|port| *spec.host_network && *port.host_port == 0) {
        port.host_port = port.container_port.clone();
    }
    ports.retain(|port| *port.host_port > 0);
    ports
}
