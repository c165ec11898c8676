//! Saves a snapshot into a folder, on top of what earlier imports left there.

use std::path::{Path, PathBuf};
use std::time::Duration;

use foldhash::HashSet;
use serde::de::DeserializeOwned;

use super::merge::{Archive, Merge};
use super::snapshot::write_rules;
use super::store::Store;
use super::{Manifest, Moment, Recorded, Service, Snapshot, files, own_rules, platform};
use crate::cell::time::SECOND;
use crate::error::{invalid, quoted};
use crate::import::{Event, History};
use crate::source::{self, Purpose};
use crate::{Context, Result};

/// Five weeks: every weekday five times, and a month's end.
const DEFAULT_KEEP: Duration = Duration::from_secs(35 * 86_400);
/// Keeps every length of time far inside an `i64` of microseconds.
const LONGEST_KEEP: Duration = Duration::from_secs(100 * 365 * 86_400);

/// The folder that an import is about to write, as it is now.
#[derive(Debug, Clone, Default)]
pub struct Destination {
    folder: PathBuf,
    keep: Option<Duration>,
    /// `None` if the folder holds no cluster yet.
    pub manifest: Option<Manifest>,
}

/// What a folder holds after an import.
#[derive(Debug, Clone, Copy, Default)]
pub struct Saved {
    /// The running services that have a history.
    pub recorded: usize,
    /// The number of slots in it.
    pub slots: usize,
}

/// Who is in a folder's `current.csv`.
#[derive(Default)]
struct Residents {
    services: Vec<String>,
    bins: HashSet<String>,
}

impl Destination {
    /// Looks at the folder, which need not exist. `keep` is how much history stays.
    pub fn open(folder: &Path, keep: Option<Duration>) -> Result<Self> {
        if keep.is_some_and(|keep| keep.is_zero()) {
            return Err(invalid!("--keep must be above 0, like 35d"));
        }
        let manifest = Manifest::read(&Store::for_reading(folder))?;
        Ok(Self { folder: folder.to_path_buf(), keep, manifest })
    }

    /// How the history so far was recorded.
    pub fn recorded(&self) -> Option<&Recorded> {
        self.manifest.as_ref()?.history.as_ref()
    }

    /// The time up to which this source has been read. An import need fetch only what is later.
    pub fn until(&self, source: &str) -> Option<Moment> {
        self.recorded()?.until.get(source).copied()
    }

    /// How much history stays.
    pub fn keep(&self) -> Duration {
        let before = self.recorded().and_then(|recorded| recorded.keep_seconds);
        self.keep.or(before.map(Duration::from_secs)).unwrap_or(DEFAULT_KEEP).min(LONGEST_KEEP)
    }

    /// The services of the last import.
    pub fn services(&self) -> Result<Vec<String>> {
        if self.manifest.is_none() {
            return Ok(Vec::new());
        }
        Ok(Residents::read(&Store::for_reading(&self.folder))?.services)
    }

    /// The platform's own facts from the last import; the default if there are none.
    pub fn details<T: DeserializeOwned + Default>(&self) -> Result<T> {
        if self.manifest.is_none() {
            return Ok(T::default());
        }
        let store = Store::for_reading(&self.folder);
        Ok(super::folder::parse_details(&store, store.read(files::DETAILS)?.as_deref())?)
    }

    /// Fails if the folder holds a cluster of another platform or identity. Saving checks this
    /// too; asking first spares the fetching.
    pub fn require_same(&self, platform: &str, identity: Option<&str>) -> Result<()> {
        let Some(old) = &self.manifest else { return Ok(()) };
        if old.platform != platform {
            return Err(self.foreign(&format!("it was imported from {}", quoted(&old.platform))));
        }
        match old.identity.as_deref().zip(identity) {
            Some((old, new)) if old != new => {
                Err(self.foreign(&format!("it holds {}, and this is {}", quoted(old), quoted(new))))
            }
            _ => Ok(()),
        }
    }

    fn foreign(&self, evidence: &str) -> crate::Error {
        let folder = self.folder.display();
        invalid!("{folder} holds another cluster: {evidence}; give each cluster its own folder")
    }

    /// Adds history from another source, and leaves the inventory as it is.
    pub fn add_history(&self, source: &str, history: &History) -> Result<Saved> {
        Store::for_writing(&self.folder)?.commit(|store| {
            let now = self.reopened(store)?;
            let lacks = || invalid!("{}: import the cluster itself first", self.folder.display());
            let mut manifest = now.manifest.clone().ok_or_else(lacks)?;
            let residents = Residents::read(store)?;
            // A key alone is no evidence: every Proxmox cluster has a guest 100.
            if !residents.services.iter().any(|name| history.services.contains_key(name)) {
                return Err(self.foreign("none of its services is in this history"));
            }
            let services: Vec<_> = residents
                .services
                .iter()
                .map(|name| Service::new(name, None, Vec::new()))
                .collect();
            let saved = now.stage_history(store, &mut manifest, source, history, &services)?;
            stage_manifest(store, &manifest).map(|()| saved)
        })
    }

    /// The folder under its lock: another import may have changed it since it was opened.
    fn reopened(&self, store: &Store) -> Result<Self> {
        Ok(Self { manifest: Manifest::read(store)?, ..self.clone() })
    }

    /// Merges the history with the folder's, and notes that in the manifest.
    fn stage_history(
        &self,
        store: &Store,
        manifest: &mut Manifest,
        source: &str,
        new: &History,
        services: &[Service],
    ) -> Result<Saved> {
        let running: Vec<_> = services.iter().map(Service::name).collect();
        let mut recorded = self.recorded().cloned().unwrap_or_default();
        recorded.keep_seconds = self.keep.map(|keep| keep.as_secs()).or(recorded.keep_seconds);
        let mut keep = self.keep().as_micros() as i64;
        if recorded.keep_seconds.is_none() {
            // The default must not cut off what the user has just asked to fetch.
            keep = keep.max(new.slots as i64 * new.step);
        }
        let seam = self.until(source).map(|until| until.0 * SECOND);
        let merge = Merge { platform: platform::named(manifest)?, running: &running, keep, seam };
        let mut history = merge.join(&Archive::read(store, self.recorded())?, new)?;
        services.iter().for_each(|service| hold_size(&mut history, manifest, service));
        let live = history.take(&running);
        for (resource, name) in live.resources.iter().enumerate() {
            store.stage(&files::history(name), |out| live.write_wide(out, resource))?;
            let dormant = files::dormant(name);
            if history.service_count() > 0 || store.path(&dormant).exists() {
                store.stage(&dormant, |out| history.write_wide(out, resource))?;
            }
        }
        recorded.resources = live.resources.iter().map(ToString::to_string).collect();
        recorded.step_seconds = u32::try_from(live.step / SECOND).ok();
        recorded.peaks = new.peaks;
        let until = Moment(new.until().max(seam.unwrap_or(i64::MIN)) / SECOND);
        recorded.until.insert(source.to_string(), until);
        manifest.history = Some(recorded);
        Ok(Saved { recorded: live.service_count(), slots: live.filled_slots().len() })
    }
}

impl Snapshot {
    /// Writes the snapshot into the folder, whole or not at all, and keeps the history there.
    pub fn save(&self, destination: &Destination, events: &mut dyn FnMut(Event)) -> Result<Saved> {
        Store::for_writing(&destination.folder)?.commit(|store| {
            let now = destination.reopened(store)?;
            if let Some(old) = &now.manifest {
                self.require_same_cluster(&now, old, &Residents::read(store)?)?;
                if now.manifest != destination.manifest && old.imported > self.manifest.imported {
                    let text = "a later import has finished first, so the folder stays as it is";
                    events(Event::Warning(text.into()));
                    return Ok(Saved::default());
                }
            }
            let mut manifest = self.manifest.clone();
            if manifest.identity.is_none() {
                manifest.identity = now.manifest.as_ref().and_then(|old| old.identity.clone());
            }
            let saved = self.stage_history(store, &now, &mut manifest)?;
            own_rules::safeguard(store, now.manifest.as_ref(), self, events)?;
            manifest.rules_checksum = Some(self.stage_tables(store)?);
            stage_manifest(store, &manifest).map(|()| saved)
        })
    }

    /// Names can be reused, so a cluster is known by its identity and by who lives in it.
    fn require_same_cluster(
        &self,
        destination: &Destination,
        old: &Manifest,
        residents: &Residents,
    ) -> Result<()> {
        let (identity, platform) = (self.manifest.identity.as_deref(), platform::named(old)?);
        destination.require_same(&self.manifest.platform, identity)?;
        if residents.bins.is_empty() {
            return Ok(());
        }
        let is_identified = identity.is_some() && old.identity.is_some();
        let key = |name| if is_identified { platform.key(name) } else { name };
        let before: HashSet<_> = residents.services.iter().map(|name| key(name)).collect();
        if !self.services.iter().any(|service| before.contains(key(service.name()))) {
            return Err(destination.foreign("none of its services is in this one"));
        }
        if !is_identified && !self.bins.iter().any(|bin| residents.bins.contains(&bin.name)) {
            return Err(destination.foreign("none of its bins is in this one"));
        }
        Ok(())
    }

    fn stage_history(
        &self,
        store: &Store,
        destination: &Destination,
        manifest: &mut Manifest,
    ) -> Result<Saved> {
        let source = &self.manifest.platform;
        if let Some(history) = &self.history {
            return destination.stage_history(store, manifest, source, history, &self.services);
        }
        // With nothing new, the kept history must still follow the services that come and go.
        let Some(nothing) = Archive::read(store, destination.recorded())?.empty_sequel() else {
            return Ok(Saved::default());
        };
        let saved = destination.stage_history(store, manifest, source, &nothing, &self.services)?;
        if let Some((new, old)) = manifest.history.as_mut().zip(destination.recorded()) {
            (new.until, new.peaks) = (old.until.clone(), old.peaks);
        }
        Ok(saved)
    }

    /// Gives the checksum of the rules.
    fn stage_tables(&self, store: &Store) -> Result<u32> {
        store.stage(files::BINS, |out| self.write_bins(out))?;
        store.stage(files::CURRENT, |out| self.write_current(out))?;
        if self.details.is_some() || store.path(files::DETAILS).exists() {
            let details = self.details.as_deref().unwrap_or("{}");
            store.stage(files::DETAILS, |out| writeln!(out, "{details}"))?;
        }
        let mut rules = Vec::new();
        store.stage(files::RULES, |out| {
            write_rules(&mut rules, &self.services, &self.manifest.resource_names())?;
            out.write_all(&rules)
        })?;
        Ok(own_rules::checksum(&rules))
    }
}

/// Replaces the samples of a resource that the service holds in full.
fn hold_size(history: &mut History, manifest: &Manifest, service: &Service) {
    let Some((held, size)) = service.holds.zip(service.rule.size.as_ref()) else { return };
    let resource = history.resources.iter().position(|name| *name == manifest.resources[held].name);
    if let Some((resource, values)) = resource.zip(history.services.get_mut(service.name())) {
        let series = values[resource * history.slots..][..history.slots].iter_mut();
        series.filter(|value| !value.is_nan()).for_each(|value| *value = size[held]);
    }
}

fn stage_manifest(store: &Store, manifest: &Manifest) -> Result<()> {
    store.stage(files::MANIFEST, |out| {
        serde_json::to_writer_pretty(&mut *out, manifest)?;
        writeln!(out)
    })
}

impl Residents {
    fn read(store: &Store) -> Result<Self> {
        let (path, mut residents) = (store.path(files::CURRENT), Self::default());
        if !path.exists() {
            return Ok(residents);
        }
        let context = Context::default();
        let table = source::open_path(&context, &path, None, Purpose::Plan)?;
        for (service, bin) in crate::plan::names(table)? {
            residents.services.push(service);
            residents.bins.extend(bin);
        }
        Ok(residents)
    }
}
