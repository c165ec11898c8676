//! A Proxmox VE cluster, from its read-only API or from saved `pvesh` output.
//!
//! `survey` makes the snapshot. `ha`, `hardware` and `storage` each narrow down where a guest may
//! go, and say why; `rrd` and `usage` give its history. `platform` and `script` take part in planning.

mod api;
mod ha;
mod hardware;
mod inventory;
mod platform;
mod record;
mod rrd;
mod script;
mod storage;
mod survey;
mod usage;

use std::path::Path;
use std::time::Duration;

use self::api::Api;
pub(crate) use self::platform::ProxmoxPlatform;
pub use self::script::migration_script;
use self::survey::Survey;
use super::{Event, Server};
use crate::Result;
use crate::cluster::{Destination, Snapshot};

const RESOURCES: &str = "/cluster/resources";

/// How far back a guest's history goes. A longer one has coarser samples.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timeframe {
    /// The last hour.
    Hour,
    /// The last day.
    Day,
    /// The last week.
    #[default]
    Week,
    /// The last month.
    Month,
    /// The last year.
    Year,
    /// Whichever of these give the longest history in half-hours, up to the last minute.
    Best,
}

/// What to take from a Proxmox VE cluster.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// std::fs::write(
///     folder.path().join("resources.json"),
///     r#"[{"id": "node/pve1", "type": "node", "status": "online", "maxcpu": 8, "maxmem": 64e9},
///         {"id": "qemu/100", "type": "qemu", "node": "pve1", "maxcpu": 2, "maxmem": 4e9}]"#,
/// )?;
/// std::fs::write(folder.path().join("100.json"), r#"[{"time": 1735689600, "cpu": 0.5, "mem": 1e9}]"#)?;
/// let cluster = stochpack_io::import::Proxmox::default().read(folder.path(), &mut |_| {})?;
/// assert_eq!((cluster.node_count(), cluster.guest_count()), (1, 1));
/// cluster.write(&folder.path().join("cluster"))?;
/// let cpu = std::fs::read_to_string(folder.path().join("cluster/cpu.csv"))?;
/// assert_eq!(cpu, "time,qemu/100\n2025-01-01T00:00:00Z,1\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Proxmox {
    /// How much history to ask the API for.
    pub timeframe: Timeframe,
    /// Whether each sample is the peak of its interval (`cf=MAX`) and not the average. Saved
    /// output holds peaks only if it was saved with `--cf MAX`.
    pub peaks: bool,
    /// Memory to keep free on each node for the host itself, such as `4Gi` or `10%`.
    pub reserve_mem: Option<String>,
    /// Whether a VM counts with what its host measures (`memhost`, from version 9), and not with
    /// its whole size. That can still grow up to its size.
    pub memhost: bool,
    /// The distance between slots. By default it is the folder's, or else that of the samples.
    pub step: Option<Duration>,
}

impl Proxmox {
    /// Reads the cluster through its API, with GET requests only.
    pub fn fetch(&self, server: &Server, events: &mut dyn FnMut(Event)) -> Result<Cluster> {
        self.fetch_for(&Destination::default(), server, events).map(Cluster)
    }

    /// Reads saved output: a folder with `resources.json` and an `ID.json` for each guest, or
    /// the file of resources itself with those beside it.
    pub fn read(&self, path: &Path, events: &mut dyn FnMut(Event)) -> Result<Cluster> {
        self.read_for(&Destination::default(), path, events).map(Cluster)
    }

    /// [`Self::fetch`], with only the history that a folder lacks.
    #[doc(hidden)]
    pub fn fetch_for(
        &self,
        destination: &Destination,
        server: &Server,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        let client = server.connect(events);
        let resources = api::required(&client, RESOURCES, &[], events)?;
        let resources = resources.map_err(|reply| client.refusal(&reply, None))?;
        Survey { settings: self, api: Api::Live(client), destination }.run(resources, events)
    }

    /// [`Self::read`], on the slots of a folder.
    #[doc(hidden)]
    pub fn read_for(
        &self,
        destination: &Destination,
        path: &Path,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        let (folder, list) = match path.parent() {
            Some(folder) if !path.is_dir() => (folder, path.to_path_buf()),
            _ => (path, path.join("resources.json")),
        };
        let (api, resources) = (Api::Saved(folder.into()), api::saved(&list, RESOURCES)?);
        Survey { settings: self, api, destination }.run(resources, events)
    }
}

/// The online nodes of a cluster, and the guests that run on them. See [`Proxmox`].
#[derive(Debug)]
pub struct Cluster(Snapshot);

impl Cluster {
    /// The number of online nodes.
    pub fn node_count(&self) -> usize {
        self.0.bins.len()
    }

    /// The number of guests that are neither stopped, nor templates, nor on an offline node.
    pub fn guest_count(&self) -> usize {
        self.0.services.len()
    }

    /// Writes `cpu.csv` (cores), `mem.csv` (bytes), `bins.csv`, `current.csv`, `rules.csv` and a
    /// manifest into the folder, which is made if need be: all of them or none. History that the
    /// folder has of this cluster is kept, and a folder of another cluster is refused.
    pub fn write(&self, folder: &Path) -> Result<()> {
        self.0.save(&Destination::open(folder, None)?, &mut |_| {}).map(drop)
    }
}
