//! VMware vSphere: from an RVTools export or a vCenter to a cluster's folder.
//!
//! Either source gives an `Inventory`, from which one cluster is chosen.
//! Its usage comes from the vCenter, or from files that PowerCLI or govc wrote. `docs/vmware.md`
//! describes what users see.

mod details;
mod inventory;
mod offers;
mod platform;
mod rules;
mod rvtools;
mod script;
mod sizing;
mod snapshot;
mod usage;
mod vcenter;

use std::path::{Path, PathBuf};

use self::inventory::Inventory;
pub(crate) use self::platform::VmwarePlatform;
pub use self::vcenter::{Archive, Login};
use super::{Event, Server};
use crate::cluster::{Destination, Manifest, Snapshot};
use crate::error::invalid;
use crate::{Context, Options, Result};

const PLATFORM: &str = "vmware";
const MIB: f64 = (1 << 20) as f64;
const GIB: f64 = (1 << 30) as f64;

/// The resources, by their place in every amount.
const RESOURCES: [(&str, &str); 3] = [("cpu", "MHz"), ("mem", "bytes"), ("vcpus", "vCPUs")];
const CPU: usize = 0;
const MEM: usize = 1;
const VCPUS: usize = 2;

/// The vCPUs for each core that people commonly size by.
const USUAL_RATIO: f64 = 4.0;

/// What to import.
#[derive(Debug, Clone, Default)]
pub struct Vmware {
    /// The cluster to take, where there are several.
    pub choice: Choice,
    /// The most vCPUs for each core. Without a history of CPU it is 4 by default; with one, none.
    pub vcpu_ratio: Option<f64>,
    /// Whether VMs that are switched off count too.
    pub powered_off: bool,
    /// The output of `Get-Stat` or `govc metric.sample`.
    pub history: Vec<PathBuf>,
    /// The history to ask a vCenter for; by default that of the folder, or the week.
    pub archive: Option<Archive>,
    /// How to read text files.
    pub options: Options,
}

/// Which of a source's clusters to import.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Choice {
    /// The only one, or the one that the folder holds.
    #[default]
    Only,
    /// The cluster or the standalone host of this name, which may follow `DATACENTER/`.
    Named(String),
    /// All of them, as one.
    All,
}

/// What an import found.
#[derive(Debug, Clone)]
pub struct Imported {
    /// What to save.
    pub snapshot: Snapshot,
    /// The totals, and what was skipped, in lines for a person.
    pub summary: String,
    /// How to fetch a history, if there is none.
    pub history_advice: Option<String>,
}

impl Vmware {
    /// Reads an RVTools workbook, a folder of its CSV files, or a saved reply to
    /// `RetrievePropertiesEx`.
    pub fn read(
        &self,
        destination: &Destination,
        source: &Path,
        events: &mut dyn FnMut(Event),
    ) -> Result<Imported> {
        let (manifest, context) = self.start(destination)?;
        let inventory = match vcenter::saved(&context, source)? {
            Some(inventory) => inventory,
            None => rvtools::read(&context, source, events)?,
        };
        let inventory = self.choose(inventory, destination)?;
        let usage = usage::read(&context, &self.history, &inventory, events)?;
        context.take_warnings().into_iter().for_each(|text| events(Event::Warning(text)));
        snapshot::make(self, destination, manifest, &inventory, usage, events)
    }

    /// Reads a vCenter, and changes nothing in it.
    pub fn fetch(
        &self,
        destination: &Destination,
        server: &Server,
        login: &Login,
        events: &mut dyn FnMut(Event),
    ) -> Result<Imported> {
        let (manifest, context) = self.start(destination)?;
        let (inventory, usage) =
            vcenter::with_session(server, login, events, |session, events| {
                let inventory = self.choose(vcenter::inventory(session, events)?, destination)?;
                let usage = match self.history[..] {
                    [] => vcenter::usage(session, self.archive, destination, &inventory, events)?,
                    _ => usage::read(&context, &self.history, &inventory, events)?,
                };
                Ok((inventory, usage))
            })?;
        context.take_warnings().into_iter().for_each(|text| events(Event::Warning(text)));
        snapshot::make(self, destination, manifest, &inventory, usage, events)
    }

    fn start(&self, destination: &Destination) -> Result<(Manifest, Context)> {
        if self.vcpu_ratio.is_some_and(|ratio| !(0.01..=1000.0).contains(&ratio)) {
            return Err(invalid!(
                "--vcpu-ratio must be from 0.01 to 1000; give the vCPUs for each core, like 4"
            ));
        }
        destination.require_same(PLATFORM, None)?;
        Ok((Manifest::new(PLATFORM, &RESOURCES), Context::new(self.options.clone())?))
    }

    fn choose(&self, inventory: Inventory, destination: &Destination) -> Result<Inventory> {
        let held = destination.manifest.as_ref().and_then(|manifest| manifest.identity.as_deref());
        let inventory = inventory.choose(&self.choice, held, self.powered_off)?;
        destination.require_same(PLATFORM, inventory.identity.as_deref())?;
        Ok(inventory)
    }
}
