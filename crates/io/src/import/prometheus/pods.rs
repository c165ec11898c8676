//! The requests behind the Kubernetes presets.

use super::owners::{Owners, label};
use super::replicas::Replicas;
use super::{Asking, Prometheus, presets};
use crate::Result;
use crate::cell::time::SECOND;
use crate::import::{Event, History, Server, mention};

/// Owners seldom change, so one sample an hour shows them all.
pub(super) const OWNER_STEP: i64 = 3600 * SECOND;

impl Prometheus {
    /// The usage of the pods by replica, and if asked for, that of KubeVirt's VMs as `NAMESPACE/NAME`.
    pub(crate) fn fetch_replicas(
        &self,
        server: &Server,
        with_vms: bool,
        events: &mut dyn FnMut(Event),
    ) -> Result<(Replicas, History)> {
        let asking = Asking { grid: self.range()?, client: server.connect(events) };
        let replicas = asking.replicas(self.filters(), events)?;
        let mut vms = asking.grid.blank();
        let queries = presets::vms(&presets::matchers(self.filters())?, self.step.as_secs());
        for (resource, query) in queries.iter().enumerate().filter(|_| with_vms) {
            for (labels, points) in asking.aside(query, &asking.grid, events)? {
                let name = format!("{}/{}", label(&labels, "namespace"), label(&labels, "name"));
                let series = vms.series(&name, resource)?;
                points
                    .into_iter()
                    .for_each(|(time, value)| series[asking.grid.slot(time) as usize] = value);
            }
        }
        Ok((replicas, vms))
    }
}

impl Asking<'_> {
    /// The usage of every pod that the filters match, by replica.
    pub(super) fn replicas(
        &self,
        filters: &[(String, String)],
        events: &mut dyn FnMut(Event),
    ) -> Result<Replicas> {
        let step = (self.grid.step / SECOND) as u64;
        let [cpu, mem] = presets::pods(&presets::matchers(filters)?, step);
        let usage = [self.usage(&cpu, 0, events)?, self.usage(&mem, 1, events)?];
        if usage.iter().all(Vec::is_empty) {
            return Err(self.empty(0));
        }
        let mut replicas = Replicas::new(self.grid.blank(), usage, &self.owners(filters, events)?)?;
        let has_jobs = replicas.all.iter().any(|replica| replica.workload.is_job());
        if has_jobs && replicas.scraped.contains(&false) {
            // The filters may leave only jobs, which say nothing of whether the cluster was scraped.
            let query = presets::any_container(filters, step)?;
            for (time, _) in self.aside(&query, &self.grid, events)?.into_iter().flat_map(|s| s.1) {
                replicas.scraped[self.grid.slot(time) as usize] = true;
            }
        }
        let unknown = replicas.all.iter().filter(|replica| replica.lacks_cpu());
        let what = "CPU is unknown for pods that were scraped only once, of";
        mention(events, what, unknown.map(|replica| replica.name()));
        Ok(replicas)
    }

    fn owners(
        &self,
        filters: &[(String, String)],
        events: &mut dyn FnMut(Event),
    ) -> Result<Owners> {
        let (step, end) = (self.grid.step.max(OWNER_STEP), self.grid.time(self.grid.slots - 1));
        let slots = (end - self.grid.start + self.grid.step + step - 1) / step;
        let grid = History::new(end - (slots - 1) * step, step, slots as usize, Vec::new());
        let mut found = [const { Vec::new() }; 4];
        for (series, query) in
            found.iter_mut().zip(presets::owners(filters, (step / SECOND) as u64)?)
        {
            *series = self.aside(&query, &grid, events)?;
        }
        Ok(Owners::new(found))
    }
}
