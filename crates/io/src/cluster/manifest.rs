//! `cluster.json`: what the tables of a folder cannot say themselves.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::files;
use super::store::Store;
use crate::Result;
use crate::error::{invalid, listed, quoted};

/// The newest manifest that this release reads. Fields may be added within a version.
const VERSION: u32 = 1;

/// What a folder holds, and the defaults that it gives to the planning commands.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    /// The version of the folder's format.
    pub version: u32,
    /// The name of a [`super::Platform`].
    pub platform: String,
    /// What tells this cluster from others of its platform, if the source shows it.
    pub identity: Option<String>,
    /// When the import began to read the cluster.
    pub imported: Option<Moment>,
    /// Every amount in the folder follows this order.
    pub resources: Vec<Resource>,
    /// The default of `--hard`.
    pub hard: Vec<String>,
    /// The default of `--limit`.
    pub limit: Vec<String>,
    /// The default of `--drain`.
    pub drain: Vec<String>,
    /// The default of `--survive`.
    pub survive: Option<usize>,
    /// The history, if there is one. Saving fills this in.
    pub history: Option<Recorded>,
    /// The CRC-32 of the rules as they were written, which shows a later edit.
    pub rules_checksum: Option<u32>,
}

/// A resource and its unit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    /// The name that flags and columns use.
    pub name: String,
    /// What its numbers count, such as `cores`.
    pub unit: String,
}

/// How the folder's history was recorded.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recorded {
    /// The resources that have a history. The others stay at each service's size.
    pub resources: Vec<String>,
    /// The distance between slots.
    pub step_seconds: Option<u32>,
    /// Whether a slot holds its highest sample and not the mean.
    pub peaks: bool,
    /// The last `--keep` that was given.
    pub keep_seconds: Option<u64>,
    /// For each source, the time up to which it has been read.
    pub until: BTreeMap<String, Moment>,
}

/// Seconds since 1970, written as RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Moment(pub i64);

impl Moment {
    /// By this machine's clock.
    pub fn now() -> Self {
        Self(jiff::Timestamp::now().as_second())
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        jiff::Timestamp::from_second(self.0).unwrap_or_default().fmt(out)
    }
}

impl From<Moment> for String {
    fn from(moment: Moment) -> Self {
        moment.to_string()
    }
}

impl TryFrom<String> for Moment {
    type Error = String;

    fn try_from(text: String) -> std::result::Result<Self, String> {
        let time = text.parse::<jiff::Timestamp>();
        time.map(|time| Self(time.as_second()))
            .map_err(|_| format!("{} is not a time like 2025-01-31T14:00:00Z", quoted(&text)))
    }
}

impl Manifest {
    /// A manifest for a cluster that is being read now. Each resource is a name and a unit.
    pub fn new(platform: &str, resources: &[(&str, &str)]) -> Self {
        let resource =
            |&(name, unit): &(&str, &str)| Resource { name: name.into(), unit: unit.into() };
        Self {
            version: VERSION,
            platform: platform.into(),
            imported: Some(Moment::now()),
            resources: resources.iter().map(resource).collect(),
            ..Self::default()
        }
    }

    /// The names of the resources, in order.
    pub fn resource_names(&self) -> Vec<String> {
        self.resources.iter().map(|resource| resource.name.clone()).collect()
    }

    /// The folder's manifest; `None` if the folder holds no cluster.
    pub(super) fn read(store: &Store) -> Result<Option<Self>> {
        let Some(bytes) = store.read(files::MANIFEST)? else {
            let is_old = files::FIRST_RELEASE.iter().all(|name| store.path(name).is_file());
            return Ok(is_old.then(Self::of_first_release));
        };
        let name = store.path(files::MANIFEST);
        let manifest = Self::parse(&encoding_rs::UTF_8.decode(&bytes).0);
        manifest.map(Some).map_err(|fault| invalid!("{}: {fault}", name.display()))
    }

    /// The first release wrote no manifest, and imported only from Proxmox.
    fn of_first_release() -> Self {
        let mut manifest = Self::new("proxmox", &[("cpu", "cores"), ("mem", "bytes")]);
        manifest.imported = None;
        manifest.hard = vec!["mem".into()];
        manifest.history =
            Some(Recorded { resources: manifest.resource_names(), ..Recorded::default() });
        manifest
    }

    fn parse(text: &str) -> std::result::Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let broken = |error| format!("it cannot be read ({error}); correct it, or import afresh");
        let Versioned { version } = serde_json::from_str(text).map_err(broken)?;
        if version > VERSION {
            return Err(format!(
                "a newer release wrote it (version {version}; this one reads up to {VERSION}); \
                 upgrade stochpack"
            ));
        }
        let manifest: Self = serde_json::from_str(text).map_err(broken)?;
        manifest.check().map(|()| manifest)
    }

    fn check(&self) -> std::result::Result<(), String> {
        let names = self.resource_names();
        if names.is_empty() {
            return Err("it lists no resources; import into a new folder".into());
        }
        let recorded = || self.history.iter().flat_map(|history| &history.resources);
        let mut named = self.hard.iter().chain(&self.limit).chain(recorded());
        if let Some(name) = named.find(|name| !names.contains(name)) {
            let (name, names) = (quoted(name), listed(&names));
            return Err(format!("there is no resource {name}; choose from {names}"));
        }
        // These become the names of files.
        let is_word = |name: &&String| name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if let Some(name) = recorded().find(|name| !is_word(name)) {
            return Err(format!("{} cannot have a history; give it a plain name", quoted(name)));
        }
        match self.history.as_ref().and_then(|history| history.step_seconds) {
            Some(0) => Err("step_seconds must be above 0; correct it".into()),
            _ => Ok(()),
        }
    }
}
