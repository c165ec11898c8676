//! Joins the usage in Prometheus to the services and reserves of an inventory.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::census::Member;
use super::details::{Details, Level, USAGE};
use crate::Result;
use crate::cell::time::SECOND;
use crate::cluster::Destination;
use crate::import::prometheus::replicas::{Replica, Replicas};
use crate::import::{Event, History, Prometheus, Server, mention};

/// A reserve is one number, so it is the level that its pods stay under for this share of the time.
const RESERVE_QUANTILE: f64 = 0.95;
/// An old level counts for at most this long against a new one.
const REMEMBERED_SECONDS: f64 = 7.0 * 86_400.0;
/// A smaller share of the CPU that no service accounts for is not worth a warning.
const NEGLIGIBLE: f64 = 0.01;

/// A service, as Prometheus may know it.
pub(super) struct Known<'a> {
    pub(super) service: &'a str,
    /// `NAMESPACE/POD`.
    pub(super) pod: String,
    pub(super) vm: Option<&'a str>,
}

pub(super) struct Usage {
    pub(super) history: History,
    replicas: Replicas,
}

impl Usage {
    /// Each service gets the history of the replica that its pod is the latest of.
    pub(super) fn fetch(
        import: &Prometheus,
        server: &Server,
        services: &[Known],
        events: &mut dyn FnMut(Event),
    ) -> Result<Self> {
        let has_vms = services.iter().any(|known| known.vm.is_some());
        let (replicas, vms) = import.fetch_replicas(server, has_vms, events)?;
        let by_pod: HashMap<_, _> =
            services.iter().map(|known| (&*known.pod, known.service)).collect();
        let service = |replica: &Replica| {
            let path = |pod: &str| format!("{}/{pod}", replica.workload.namespace);
            replica.pods().rev().find_map(|pod| Some(by_pod.get(&*path(pod))?.to_string()))
        };
        let mut history = replicas.history(service)?;
        for known in services {
            let namespace = known.pod.split('/').next().unwrap_or_default();
            let own = known.vm.and_then(|vm| vms.services.get(&format!("{namespace}/{vm}")));
            for (resource, values) in own.iter().flat_map(|all| all.chunks(vms.slots)).enumerate() {
                if values.iter().any(|value| !value.is_nan()) {
                    history.series(known.service, resource)?.copy_from_slice(values);
                }
            }
        }
        let usage = Self { history, replicas };
        usage.warn_of_strays(
            |replica| service(replica).is_none() && !replica.workload.is_per_node(),
            events,
        );
        let bare =
            services.iter().filter(|known| !usage.history.services.contains_key(known.service));
        mention(
            events,
            "no usage was found, so these count at their requests",
            bare.map(|known| known.service),
        );
        Ok(usage)
    }

    /// Jobs that are not running now, and replicas that were scaled away, are no services.
    fn warn_of_strays(&self, is_stray: impl Fn(&Replica) -> bool, events: &mut dyn FnMut(Event)) {
        let (mut total, mut strays) = (0.0, BTreeMap::<_, f64>::new());
        for replica in &self.replicas.all {
            let cores = &self.replicas.usage(replica)[..self.history.slots];
            let used: f64 = cores.iter().filter(|cores| !cores.is_nan()).sum();
            total += used;
            if is_stray(replica) {
                let workload = &replica.workload;
                *strays.entry(format!("{}/{}", workload.namespace, workload.name)).or_default() +=
                    used;
            }
        }
        let share = strays.values().sum::<f64>() / total;
        if share > NEGLIGIBLE {
            let mut strays: Vec<_> = strays.into_iter().collect();
            strays.sort_by(|a, b| b.1.total_cmp(&a.1));
            let what = format!(
                "{} of the CPU in the history is left out, as it was used by replicas that do not run now, of",
                stochpack_core::words::percent(share)
            );
            mention(events, &what, strays.iter().map(|(workload, _)| workload));
        }
    }

    /// Adds what each node's reserve uses, and what one pod of each DaemonSet does.
    pub(super) fn add_levels(&self, members: &[Member], levels: &mut BTreeMap<String, Level>) {
        let mut by_pod = HashMap::default();
        for replica in &self.replicas.all {
            by_pod.extend(replica.pods().map(|pod| ((&*replica.workload.namespace, pod), replica)));
        }
        // The total, and how many pods it is shared among.
        let mut found = BTreeMap::<String, ([f64; USAGE], f64)>::new();
        for member in members.iter().filter(|member| member.is_fixed) {
            let template = &member.pod.template;
            let usage = by_pod
                .get(&(&*template.namespace, &*member.pod.name))
                .map(|own| self.replicas.usage(own));
            let level = [0, 1].map(|resource| {
                let series = usage
                    .as_ref()
                    .map(|all| &all[resource * self.history.slots..][..self.history.slots]);
                series.and_then(quantile).unwrap_or(template.requests.of(History::USAGE[resource]))
            });
            let set = format!("{}/{}", template.namespace, template.owner_name());
            let set = (template.owner_kind() == "DaemonSet").then_some((set, 1.0));
            for (name, pods) in
                member.pod.node.clone().map(|node| (node, 0.0)).into_iter().chain(set)
            {
                let (total, count) = found.entry(name).or_default();
                (*total, *count) = ([0, 1].map(|at| total[at] + level[at]), *count + pods);
            }
        }
        let seconds = (self.history.slots as i64 * self.history.step / SECOND) as f64;
        let blend = |(name, (total, count)): (String, ([f64; USAGE], f64))| {
            let old = levels.get(&name).copied().unwrap_or_default();
            let watched = old.seconds.min(REMEMBERED_SECONDS) + seconds;
            let mix = |at: usize| {
                old.usage[at] + (total[at] / count.max(1.0) - old.usage[at]) * (seconds / watched)
            };
            (name, Level { usage: [0, 1].map(mix), seconds: watched })
        };
        *levels = found.into_iter().map(blend).collect();
    }
}

pub(super) fn quantile(series: &[f64]) -> Option<f64> {
    let mut known: Vec<_> = series.iter().copied().filter(|value| !value.is_nan()).collect();
    let rank = (known.len().checked_sub(1)? as f64 * RESERVE_QUANTILE).round() as usize;
    Some(*known.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The usage of the services in a folder, for `import prometheus`.
pub(crate) fn of_folder(
    import: &Prometheus,
    server: &Server,
    destination: &Destination,
    events: &mut dyn FnMut(Event),
) -> Result<History> {
    let details: Details = destination.details()?;
    let known = details.services.iter();
    let known = known.map(|(service, facts)| Known {
        service,
        pod: facts.pod.clone(),
        vm: facts.vm.as_deref(),
    });
    Ok(Usage::fetch(import, server, &known.collect::<Vec<_>>(), events)?.history)
}
