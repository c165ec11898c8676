//! `platform.json`: what scripts and sizing need to know beyond the folder's tables.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Broadcom licenses at least this many cores for each socket.
const LEAST_LICENSED: f64 = 16.0;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Details {
    /// By the service's name.
    pub(super) vms: BTreeMap<String, VmDetails>,
    /// By the bin's name.
    pub(super) hosts: BTreeMap<String, HostDetails>,
    pub(super) vcpu_ratio: Option<f64>,
    /// The shares of CPU and of memory that HA keeps free.
    pub(super) failover_shares: Option<[f64; 2]>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct VmDetails {
    /// Its name in vSphere, where that is not the service's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) name: Option<String>,
    pub(super) id: Option<String>,
    pub(super) vcpus: f64,
    pub(super) memory: f64,
    /// Whether the source does not list its host.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_astray: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct HostDetails {
    /// Its name in vSphere, where that is not the bin's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) name: Option<String>,
    pub(super) id: Option<String>,
    #[serde(flatten)]
    pub(super) hardware: Hardware,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Hardware {
    pub(super) sockets: f64,
    pub(super) cores: f64,
    /// For each core.
    pub(super) mhz: f64,
    /// In bytes.
    pub(super) memory: f64,
}

impl Hardware {
    pub(super) fn licensed_cores(self) -> f64 {
        self.cores.max(LEAST_LICENSED * self.sockets)
    }
}

impl Details {
    pub(super) fn hardware(&self) -> impl Iterator<Item = Hardware> + Clone {
        self.hosts.values().map(|host| host.hardware)
    }

    /// The mean speed of today's cores, if any is known.
    pub(super) fn mean_mhz(&self) -> Option<f64> {
        let known = self.hardware().filter(|host| host.mhz > 0.0);
        let cores: f64 = known.clone().map(|host| host.cores).sum();
        (cores > 0.0).then(|| known.map(|host| host.cores * host.mhz).sum::<f64>() / cores)
    }
}
