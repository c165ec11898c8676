//! The parts of Kubernetes' objects that placement depends on.
//!
//! Environments, arguments and all annotations but a few have no field here, so they are never
//! held and cannot reach a folder or a message.

use std::collections::BTreeMap;
use std::ops::Deref;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};

use super::quantity::Quantities;
use super::selector::{NodeTerm, Selector, Taint, Toleration};

/// A value for which `null` means the default, as it does to the API server.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub(super) struct Lax<T>(pub(super) T);

impl<'de, T: Deserialize<'de> + Default> Deserialize<'de> for Lax<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(Option::deserialize(deserializer)?.unwrap_or_default()))
    }
}

impl<T> Deref for Lax<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub(super) type Text = Lax<String>;
pub(super) type List<T> = Lax<Vec<T>>;
pub(super) type Labels = BTreeMap<String, String>;

/// Declares structs in the API's spelling, in which any field may be absent.
macro_rules! objects {
    ($($(#[$about:meta])* $name:ident { $($(#[$note:meta])* $field:ident: $kind:ty,)* })*) => {$(
        #[derive(Debug, Default, Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        $(#[$about])*
        pub(super) struct $name { $($(#[$note])* pub(super) $field: $kind,)* }
    )*};
}

objects! {
    Metadata {
        name: Text,
        namespace: Text,
        uid: Text,
        creation_timestamp: Text,
        labels: Lax<Labels>,
        annotations: Lax<Annotations>,
        owner_references: List<OwnerReference>,
    }

    Annotations {
        #[serde(rename = "kubernetes.io/config.mirror")]
        mirror: Option<IgnoredAny>,
        #[serde(rename = "cluster-autoscaler.kubernetes.io/safe-to-evict")]
        safe_to_evict: Text,
        #[serde(rename = "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes")]
        safe_volumes: Text,
        #[serde(rename = "cluster-autoscaler.kubernetes.io/scale-down-disabled")]
        scale_down_disabled: Text,
        #[serde(rename = "karpenter.sh/do-not-disrupt")]
        do_not_disrupt: Text,
    }

    OwnerReference {
        kind: Text,
        name: Text,
        controller: Option<bool>,
    }

    Condition {
        #[serde(rename = "type")]
        kind: Text,
        status: Text,
        reason: Text,
    }

    NodeSpec {
        unschedulable: Lax<bool>,
        taints: List<Taint>,
    }

    NodeStatus {
        allocatable: Option<Quantities>,
        conditions: List<Condition>,
    }

    PodSpec {
        node_name: Text,
        scheduler_name: Text,
        containers: List<Container>,
        init_containers: List<Container>,
        resources: Lax<Resources>,
        overhead: Lax<Quantities>,
        resource_claims: List<IgnoredAny>,
        node_selector: Lax<Labels>,
        affinity: Lax<Affinity>,
        tolerations: List<Toleration>,
        topology_spread_constraints: List<Spread>,
        volumes: List<Volume>,
        host_network: Lax<bool>,
    }

    PodStatus {
        phase: Text,
        start_time: Text,
        resize: Text,
        conditions: List<Condition>,
        container_statuses: List<ContainerStatus>,
        init_container_statuses: List<ContainerStatus>,
    }

    Container {
        name: Text,
        resources: Lax<Resources>,
        restart_policy: Text,
        ports: List<Port>,
    }

    ContainerStatus {
        name: Text,
        allocated_resources: Option<Quantities>,
        resources: Option<Resources>,
    }

    Resources {
        requests: Lax<Quantities>,
    }

    #[derive(Clone, PartialEq, Eq, Hash)]
    Port {
        container_port: Lax<u32>,
        host_port: Lax<u32>,
        protocol: Text,
        #[serde(rename = "hostIP")]
        host_ip: Text,
    }

    Volume {
        name: Text,
        host_path: Option<IgnoredAny>,
        empty_dir: Option<EmptyDir>,
        ephemeral: Option<IgnoredAny>,
        persistent_volume_claim: Option<ClaimSource>,
    }

    EmptyDir {
        medium: Text,
    }

    ClaimSource {
        claim_name: Text,
    }

    Affinity {
        node_affinity: Lax<NodeAffinity>,
        pod_affinity: Lax<PodAffinity>,
        pod_anti_affinity: Lax<PodAffinity>,
    }

    NodeAffinity {
        #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution")]
        required: Option<NodeSelector>,
        #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
        preferred: List<PreferredNodes>,
    }

    NodeSelector {
        node_selector_terms: List<NodeTerm>,
    }

    #[derive(PartialEq, Eq, Hash)]
    PreferredNodes {
        weight: Lax<u32>,
        preference: Lax<NodeTerm>,
    }

    #[derive(PartialEq, Eq, Hash)]
    PodAffinity {
        #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution")]
        required: List<PodTerm>,
        #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
        preferred: List<PreferredPods>,
    }

    #[derive(PartialEq, Eq, Hash)]
    PreferredPods {
        pod_affinity_term: Lax<PodTerm>,
    }

    #[derive(PartialEq, Eq, Hash)]
    PodTerm {
        label_selector: Option<Selector>,
        namespaces: List<String>,
        namespace_selector: Option<Selector>,
        topology_key: Text,
        match_label_keys: List<String>,
        mismatch_label_keys: List<String>,
    }

    #[derive(PartialEq, Eq, Hash)]
    Spread {
        max_skew: Lax<usize>,
        min_domains: Lax<usize>,
        topology_key: Text,
        when_unsatisfiable: Text,
        label_selector: Option<Selector>,
        match_label_keys: List<String>,
        node_affinity_policy: Text,
        node_taints_policy: Text,
    }

    DeploymentSpec {
        replicas: Option<usize>,
    }

    DaemonSetSpec {
        template: Lax<PodTemplate>,
    }

    PodTemplate {
        spec: Lax<PodSpec>,
    }

    BudgetSpec {
        selector: Option<Selector>,
    }

    BudgetStatus {
        disruptions_allowed: Lax<i64>,
    }

    ClaimSpec {
        volume_name: Text,
    }

    VolumeSpec {
        node_affinity: Lax<VolumeAffinity>,
    }

    VolumeAffinity {
        required: Option<NodeSelector>,
    }

    /// Of a KubeVirt `VirtualMachineInstance`.
    InstanceSpec {
        node_selector: Lax<Labels>,
    }

    InstanceStatus {
        node_name: Text,
        conditions: List<Condition>,
    }
}

impl Metadata {
    /// The kind and the name of its controller.
    pub(super) fn controller(&self) -> Option<(String, String)> {
        let owners = || self.owner_references.iter();
        let marked = owners().find(|owner| owner.controller == Some(true));
        let owner = marked.or_else(|| owners().find(|owner| owner.controller.is_none()))?;
        Some((owner.kind.0.clone(), owner.name.0.clone()))
    }
}

/// The status of one kind of condition, if it is there.
pub(super) fn holds(conditions: &[Condition], kind: &str) -> Option<bool> {
    conditions.iter().find(|condition| *condition.kind == kind).map(|found| *found.status == "True")
}
