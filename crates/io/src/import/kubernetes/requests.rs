//! What a pod requests, computed as the scheduler does.

use super::objects::{Container, ContainerStatus, PodSpec, PodStatus};
use super::quantity::{Amounts, CPU, MEMORY};

/// What the scheduler's scoring takes a container to request if it names no CPU or no memory.
const ASSUMED: [(&str, u64); 2] = [(CPU, 100), (MEMORY, 200 << 20)];

impl Container {
    pub(super) fn is_sidecar(&self) -> bool {
        *self.restart_policy == "Always"
    }
}

/// The requests that must fit on a node.
pub(super) fn of_pod(spec: &PodSpec, status: &PodStatus) -> Amounts {
    let written = |container: &Container| container.resources.requests.0.0.clone();
    let statuses = || status.container_statuses.iter().chain(&*status.init_container_statuses);
    let mut total = Amounts::default();
    let has_statuses =
        statuses().any(|own| own.allocated_resources.is_some() || own.resources.is_some());
    if !has_statuses || !is_resize_infeasible(status) {
        total = of_containers(spec, written);
    }
    // During a resize the node holds the larger of the old and the new.
    let views: [fn(&ContainerStatus) -> Option<&Amounts>; 2] = [
        |own| Some(&own.allocated_resources.as_ref()?.0),
        |own| Some(&own.resources.as_ref()?.requests.0.0),
    ];
    for view in views.into_iter().filter(|view| statuses().any(|own| view(own).is_some())) {
        total.raise_to(&of_containers(spec, |container| {
            let own = statuses().find(|own| own.name == container.name);
            own.and_then(view).cloned().unwrap_or_else(|| written(container))
        }));
    }
    with_pod_level(spec, total)
}

/// The millicores and bytes by which the scheduler ranks nodes.
pub(super) fn scored(spec: &PodSpec) -> [u64; 2] {
    let total = of_containers(spec, |container| {
        let written = &container.resources.requests.0.0.0;
        let amount =
            |(name, assumed): (&str, u64)| (name.into(), *written.get(name).unwrap_or(&assumed));
        Amounts(ASSUMED.map(amount).into())
    });
    let total = with_pod_level(spec, total);
    [total.get(CPU), total.get(MEMORY)]
}

fn is_resize_infeasible(status: &PodStatus) -> bool {
    let mut pending =
        status.conditions.iter().filter(|condition| *condition.kind == "PodResizePending");
    *status.resize == "Infeasible" || pending.any(|condition| *condition.reason == "Infeasible")
}

/// The larger of what runs together, and of the most that runs while the pod starts.
fn of_containers(spec: &PodSpec, requests: impl Fn(&Container) -> Amounts) -> Amounts {
    let (mut running, mut starting) = (Amounts::default(), Amounts::default());
    for container in spec.init_containers.iter() {
        let mut own = requests(container);
        if container.is_sidecar() {
            running.add(&own);
        } else {
            own.add(&running);
            starting.raise_to(&own);
        }
    }
    spec.containers.iter().for_each(|container| running.add(&requests(container)));
    running.raise_to(&starting);
    running
}

fn with_pod_level(spec: &PodSpec, mut total: Amounts) -> Amounts {
    let is_supported = |name: &str| name == CPU || name == MEMORY || name.starts_with("hugepages-");
    let own = spec.resources.requests.0.0.0.iter().filter(|(name, _)| is_supported(name));
    total.0.extend(own.map(|(name, &amount)| (name.clone(), amount)));
    total.add(&spec.overhead.0.0);
    total
}
