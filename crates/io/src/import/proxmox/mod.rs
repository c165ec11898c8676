//! A Proxmox VE cluster, from its read-only API or from saved `pvesh` output.

mod cluster;
mod platform;
mod usage;

use std::path::{Path, PathBuf};

pub use self::cluster::Cluster;
use self::cluster::Guest;
pub(crate) use self::platform::ProxmoxPlatform;
use super::client::escaped;
use super::{Event, Server};
use crate::Result;
use crate::error::invalid;
use crate::source::proxmox::{Point, rows};
use crate::source::{binary, unreadable};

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
}

impl Proxmox {
    /// Reads the cluster through its API, with GET requests only.
    pub fn fetch(&self, server: &Server, events: &mut dyn FnMut(Event)) -> Result<Cluster> {
        const API: &str = "/api2/json";
        let client = server.connect(events);
        let reply = client.request(API, "/cluster/resources", &[], events)?;
        let resources = rows(&reply.body).ok().filter(|_| reply.status == 200);
        let resources = resources.ok_or_else(|| client.refusal(&reply, None))?;
        let timeframe = format!("{:?}", self.timeframe).to_lowercase();
        let form = [("timeframe", &*timeframe), ("cf", if self.peaks { "MAX" } else { "AVERAGE" })];
        Cluster::new(self, false, resources, events, &|guest, events| {
            let path =
                format!("/nodes/{}/{}/{}/rrddata", escaped(&guest.node), guest.kind, guest.id);
            let reply = client.request(API, &path, &form, events)?;
            match (reply.status, rows(&reply.body)) {
                (200, Ok(points)) => Ok(points),
                // A guest that was just created or removed has no database of samples.
                (404 | 500, _) if !reply.body.trim_start().starts_with('<') => {
                    events(Event::Warning(format!(
                        "the history of {} gave HTTP {}",
                        guest.name, reply.status
                    )));
                    Ok(Vec::new())
                }
                _ => Err(client.refusal(&reply, None)),
            }
        })
    }

    /// Reads saved output: a folder with `resources.json` and an `ID.json` for each guest, or
    /// the file of resources itself with those beside it.
    pub fn read(&self, path: &Path, events: &mut dyn FnMut(Event)) -> Result<Cluster> {
        let (folder, list) = match path.parent() {
            Some(folder) if !path.is_dir() => (folder, path.to_path_buf()),
            _ => (path, path.join("resources.json")),
        };
        let history = |guest: &Guest, _: &mut dyn FnMut(Event)| -> Result<Vec<Point>> {
            let names = [format!("{}.json", guest.id), format!("{}-{}.json", guest.kind, guest.id)];
            let file =
                names.iter().map(|name| folder.join(name)).find(|file: &PathBuf| file.exists());
            file.map_or(Ok(Vec::new()), |file| saved(&file, "a guest's rrddata"))
        };
        Cluster::new(self, true, saved(&list, "/cluster/resources")?, events, &history)
    }
}

fn saved<T: serde::de::DeserializeOwned>(path: &Path, what: &str) -> Result<Vec<T>> {
    let name = path.display().to_string();
    let bytes = binary::whole(
        &name,
        std::fs::File::open(path).map_err(|error| unreadable(&name, &error))?,
    )?;
    // This follows a byte-order mark, which PowerShell writes.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    rows(&text).map_err(|error| {
        invalid!(
            "{name}: this is not {what} ({error}); save it with pvesh get … --output-format json"
        )
    })
}
