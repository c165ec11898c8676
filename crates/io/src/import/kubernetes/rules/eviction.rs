//! What keeps a running pod from being evicted.

use foldhash::{HashMap, HashSet};

use super::{Finding, Translation};

/// The controllers that start a pod again, on a node of the scheduler's choice.
const CONTROLLERS: [&str; 4] = ["ReplicaSet", "ReplicationController", "StatefulSet", "Job"];

impl Translation<'_> {
    pub(super) fn follow_eviction_limits(&mut self, evicts_local_data: bool) {
        let spares = self.members.iter().filter(|member| member.is_fixed && member.is_launcher());
        let migrating: HashSet<_> =
            spares.filter_map(|spare| Some(std::ptr::from_ref(spare.instance?))).collect();
        for pod in self.services() {
            let member = &mut self.members[pod];
            let template = &member.pod.template;
            if member.home.is_none() {
                continue;
            }
            template.veto.into_iter().for_each(|veto| member.service.pin(veto));
            match member.instance {
                Some(vm) if !vm.is_migratable => member.service.pin("the VM is not LiveMigratable"),
                Some(vm) if migrating.contains(&std::ptr::from_ref(vm)) => {
                    member.service.pin("the VM is migrating")
                }
                // A launcher's volumes and its budget are KubeVirt's own, and allow a migration.
                Some(_) => {}
                None if member.is_launcher() => {
                    self.hold(pod, Finding::UnknownInstance, "its VM is not listed")
                }
                None => self.follow_pods_own_limits(pod, evicts_local_data),
            }
        }
        self.follow_budgets();
    }

    fn hold(&mut self, pod: usize, finding: Finding, reason: &str) {
        self.members[pod].service.pin(reason);
        self.note(pod, finding, reason);
    }

    fn follow_pods_own_limits(&mut self, pod: usize, evicts_local_data: bool) {
        let template = &self.members[pod].pod.template;
        match template.owner_kind() {
            "" => self.hold(pod, Finding::Unowned, "no controller owns it"),
            kind if CONTROLLERS.contains(&kind) => {}
            kind => self.hold(
                pod,
                Finding::Unowned,
                &format!("its owner is of the unknown kind {kind}"),
            ),
        }
        if template.has_resource_claims {
            self.hold(pod, Finding::NotModelled, "it has resource claims");
        }
        if template.has_other_scheduler {
            self.hold(pod, Finding::NotModelled, "it has another scheduler");
        }
        if let Some(kind) = template.local_data.filter(|_| !evicts_local_data) {
            self.members[pod]
                .service
                .pin(format!("its {kind} volume would be lost (--evict-local-data accepts that)"));
        }
    }

    /// A budget that allows some disruption only paces a drain.
    fn follow_budgets(&mut self) {
        let mut covered = HashMap::default();
        for budget in &self.inventory.budgets {
            for pod in self.matching([&*budget.namespace], &budget.selector) {
                let member = &mut self.members[pod];
                if member.is_launcher() || member.home.is_none() {
                    continue;
                }
                if budget.allows_none {
                    member
                        .service
                        .pin(format!("the disruption budget {} allows no eviction", budget.name));
                }
                if covered.insert(pod, &budget.name).is_some_and(|other| *other != budget.name) {
                    member
                        .service
                        .pin("the eviction API refuses a pod under two disruption budgets");
                }
            }
        }
    }
}
