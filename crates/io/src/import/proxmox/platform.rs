//! What Proxmox VE adds to planning.

use crate::cluster::{Case, Platform, Script};

#[derive(Debug)]
pub(crate) struct ProxmoxPlatform;

impl Platform for ProxmoxPlatform {
    fn name(&self) -> &'static str {
        "proxmox"
    }

    fn scripts(&self) -> &'static [&'static str] {
        &["proxmox"]
    }

    fn script(&self, script: &Script) -> crate::Result<String> {
        let moves = script.rebalance.moves.iter();
        crate::migration_script(
            moves.map(|step| (&step.service, &step.from, &step.to, &step.reason)),
        )
    }

    /// `qemu/100` of `qemu/100/web`.
    fn key<'a>(&self, service: &'a str) -> &'a str {
        service.match_indices('/').nth(1).map_or(service, |(end, _)| &service[..end])
    }

    /// A container restarts when it moves, which nobody wants to happen unattended.
    fn stay_put(&self, case: &Case, is_recurring: bool) -> stochpack_core::Result<Vec<String>> {
        let services = case.problem.demand().services().iter();
        Ok(services.filter(|name| is_recurring && name.starts_with("lxc/")).cloned().collect())
    }
}
