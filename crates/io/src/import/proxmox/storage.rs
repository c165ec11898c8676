//! Where a guest's disks let it go, and what must be copied when it moves.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::api::{Api, Optional, unseen};
use super::hardware::settings;
use super::inventory::{GIB, Guest, Kind};
use super::platform::Disks;
use super::record::Record;
use crate::Result;
use crate::import::Event;
use crate::source::proxmox::Resource;

const VM_DISKS: &[&str] = &["ide", "sata", "scsi", "virtio", "efidisk", "tpmstate", "unused"];
const CONTAINER_DISKS: &[&str] = &["rootfs", "mp", "unused"];

/// One storage as one node sees it.
struct Mount {
    is_shared: bool,
    is_available: bool,
    free: Option<f64>,
}

pub(super) struct Storage {
    /// By storage, then by node.
    mounts: HashMap<String, HashMap<String, Mount>>,
    jobs: Vec<Record>,
}

/// `32G` in bytes.
fn bytes(size: &str) -> f64 {
    let digits = size.trim_end_matches(char::is_alphabetic);
    let power = ["K", "M", "G", "T"].iter().position(|unit| size[digits.len()..].starts_with(unit));
    let number = digits.parse().ok().filter(|number| (0.0..1e18).contains(number)).unwrap_or(0.0);
    number * 1024_f64.powi(power.map_or(0, |power| power as i32 + 1))
}

impl Storage {
    pub(super) fn read(
        api: &Api,
        resources: &[Resource],
        events: &mut dyn FnMut(Event),
    ) -> Result<Self> {
        let mut mounts = HashMap::<_, HashMap<_, _>>::default();
        for row in resources.iter().filter(|row| row.kind == "storage") {
            let Some((storage, node)) = row.storage.clone().zip(row.node.clone()) else { continue };
            let mount = Mount {
                is_shared: row.shared.is_some_and(|flag| flag != 0.0),
                is_available: row.status.as_deref().is_none_or(|status| status == "available"),
                free: row.maxdisk.zip(row.disk).map(|(size, used)| (size - used).max(0.0)),
            };
            mounts.entry(storage).or_default().insert(node, mount);
        }
        let jobs = Optional::new("/cluster/replication", "the replication jobs", "VM.Audit");
        Ok(Self { mounts, jobs: api.get(jobs, events)?.unwrap_or_default() })
    }

    /// The free bytes of each unshared storage, by node.
    pub(super) fn room(&self) -> BTreeMap<String, BTreeMap<String, f64>> {
        let on_nodes = |mounts: &HashMap<String, Mount>| -> BTreeMap<_, _> {
            let unshared = mounts.iter().filter(|(_, mount)| !mount.is_shared);
            unshared.filter_map(|(node, mount)| Some((node.clone(), mount.free?))).collect()
        };
        let all = self.mounts.iter().map(|(storage, mounts)| (storage.clone(), on_nodes(mounts)));
        all.filter(|(_, nodes)| !nodes.is_empty()).collect()
    }

    /// Limits the guest. Gives its unshared disks, if it has any or may have.
    pub(super) fn apply(
        &self,
        guest: &mut Guest,
        config: &Record,
        events: &mut dyn FnMut(Event),
    ) -> Option<Disks> {
        let replicas = self.apply_replication(guest);
        let (kinds, volume_key) = match guest.kind {
            Kind::Vm => (VM_DISKS, "file"),
            Kind::Container => (CONTAINER_DISKS, "volume"),
        };
        let (mut sizes, mut has_unknown) = (BTreeMap::<String, f64>::new(), false);
        for (_, key, value) in settings(config).filter(|(kind, ..)| kinds.contains(kind)) {
            let disk = Record::properties(value, volume_key);
            let volume = [disk.text(volume_key), disk.text("volume")];
            let volume = volume.into_iter().find(|text| !text.is_empty()).unwrap_or("none");
            match self.place(guest, key, volume, &disk) {
                Place::Everywhere => {}
                Place::Unshared(storage) => {
                    *sizes.entry(storage).or_default() += bytes(disk.text("size"))
                }
                Place::Unknown => has_unknown = true,
            }
        }
        if has_unknown {
            events(unseen("every storage that a guest uses", "Datastore.Audit"));
        }
        let disks = Disks { sizes, replicas };
        self.apply_copying(guest, config, &disks);
        (has_unknown || !disks.sizes.is_empty()).then_some(disks)
    }

    /// Gives the nodes that hold a replica.
    fn apply_replication(&self, guest: &mut Guest) -> Vec<String> {
        let is_own = |job: &&Record| job.number("guest") == Some(guest.id.into());
        let jobs: Vec<_> = self.jobs.iter().filter(is_own).collect();
        let lasting = jobs.iter().filter(|job| !job.0.contains_key("remove_job"));
        let targets: Vec<_> = lasting.map(|job| job.text("target").to_string()).collect();
        if guest.kind == Kind::Vm && !jobs.is_empty() {
            let reason = "replicated, so it moves live only to a replication target";
            guest.require(reason, |node| targets.iter().any(|target| target == node));
        }
        targets
    }

    /// Limits the guest to the nodes that have one disk's storage.
    fn place(&self, guest: &mut Guest, key: &str, volume: &str, disk: &Record) -> Place {
        if volume == "cdrom" || volume.starts_with('/') && !disk.is_set("shared") {
            guest.service.pin(format!("{key} is a drive or folder of the host"));
        }
        let Some((storage, name)) = volume.split_once(':').filter(|_| !volume.starts_with('/'))
        else {
            return Place::Everywhere;
        };
        let Some(mounts) = self.mounts.get(storage).filter(|all| all.contains_key(&guest.node))
        else {
            return Place::Unknown;
        };
        let is_available = |node: &str| mounts.get(node).is_some_and(|mount| mount.is_available);
        guest.require(format!("needs the storage {storage}"), is_available);
        if mounts[&guest.node].is_shared || disk.is_set("shared") {
            return Place::Everywhere;
        }
        if disk.text("media") == "cdrom" && !name.contains("cloudinit") {
            guest.service.pin(format!("{key} holds a local cdrom image"));
            return Place::Everywhere;
        }
        Place::Unshared(storage.to_string())
    }

    /// Unshared disks must fit on the target, and take time to copy. A replica is there already.
    fn apply_copying(&self, guest: &mut Guest, config: &Record, disks: &Disks) {
        for (storage, &size) in &disks.sizes {
            let free = |node: &str| self.mounts[storage].get(node).and_then(|mount| mount.free);
            let fits = |node: &str| disks.is_on(node) || free(node).is_none_or(|free| free >= size);
            guest.require(format!("needs {:.0} GiB free on {storage}", (size / GIB).ceil()), fits);
        }
        if disks.sizes.is_empty() || !disks.replicas.is_empty() && guest.kind == Kind::Vm {
            return;
        }
        let copied = disks.sizes.values().sum::<f64>() / GIB;
        guest.service.rule.move_cost = guest.service.rule.move_cost.map(|memory| memory + copied);
        guest.service.explain("its local disks add to the move cost");
        if guest.kind == Kind::Vm && config.0.contains_key("parent") {
            guest.service.pin("a snapshot on local storage rules out live migration");
        }
    }
}

/// Where a disk is.
enum Place {
    /// It need not be copied.
    Everywhere,
    Unshared(String),
    /// On a storage that the token does not see.
    Unknown,
}
