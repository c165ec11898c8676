//! Opens a cluster's folder for planning.

use std::path::Path;

use foldhash::{HashMap, HashSet};
use serde::de::DeserializeOwned;
use stochpack_core::{Bin, Demand, Problem, Rule};

use super::store::Store;
use super::{Manifest, Platform, additions, files, platform};
use crate::error::{invalid, listed};
use crate::source::{self, Purpose};
use crate::{Context, Reader, Result, rules};

/// A saved cluster. No import changes it until it is released or dropped.
#[derive(Debug)]
pub struct Folder {
    /// What the folder holds.
    pub manifest: Manifest,
    /// The platform that the manifest names.
    pub platform: &'static dyn Platform,
    store: Store,
    /// Flags that describe the user's tables do not apply to the folder's.
    context: Context,
    /// The imported rules, with sizes for all of the manifest's resources.
    rules: Vec<Rule>,
    reasons: HashMap<String, String>,
    details: Option<Vec<u8>>,
}

impl Folder {
    /// Opens a folder that an import has written.
    pub fn open(path: &Path) -> Result<Self> {
        let store = Store::for_reading(path);
        let manifest = Manifest::read(&store)?.ok_or_else(|| {
            let fault =
                if path.is_dir() { "it holds no cluster" } else { "there is no such folder" };
            invalid!("{}: {fault}; make one with `stochpack import … -o FOLDER`", path.display())
        })?;
        let context = Context::default();
        let resources = rules::placeholder(&manifest.resource_names())?;
        let rows = rules::read_all(&context, &store.path(files::RULES), &resources)?;
        let (mut rules, mut reasons) = (Vec::with_capacity(rows.len()), HashMap::default());
        for (rule, reason) in rows {
            if !reason.is_empty() {
                reasons.insert(rule.service.clone(), reason);
            }
            rules.push(rule);
        }
        let (platform, details) = (platform::named(&manifest)?, store.read(files::DETAILS)?);
        Ok(Self { manifest, platform, store, context, rules, reasons, details })
    }

    /// Stands for a cluster whose tables are given by flags, so that only its platform is known.
    pub fn unsaved(platform: &'static dyn Platform) -> Self {
        Self {
            manifest: Manifest::default(),
            platform,
            store: Store::default(),
            context: Context::default(),
            rules: Vec::new(),
            reasons: HashMap::default(),
            details: None,
        }
    }

    /// Lets imports go on. Call it once all tables are read.
    pub fn release(&mut self) {
        self.store.release();
    }

    /// The platform's own facts, as its import saved them; the default if it saved none.
    pub fn details<T: DeserializeOwned + Default>(&self) -> stochpack_core::Result<T> {
        parse_details(&self.store, self.details.as_deref())
    }

    /// Why the import pinned or limited a service.
    pub fn reason(&self, service: &str) -> Option<&str> {
        self.reasons.get(service).map(String::as_str)
    }

    /// The warnings since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        self.context.take_warnings()
    }

    fn name(&self, file: &str) -> String {
        self.store.path(file).display().to_string()
    }

    /// The demand: the tables `given`, or else the folder's history, and each hard or limiting
    /// resource that those lack at the services' sizes.
    pub fn demand(&self, reader: &mut Reader, given: &[String]) -> Result<Demand> {
        let tables = if given.is_empty() { self.history_tables() } else { given.to_vec() };
        let mut demand = (!tables.is_empty()).then(|| reader.demand(&tables)).transpose()?;
        let manifest = &self.manifest;
        let bounds = || manifest.hard.iter().chain(&manifest.limit);
        let binds = |name: &str| bounds().any(|bound| bound.eq_ignore_ascii_case(name));
        let has_no_other = demand.is_none() && bounds().next().is_none();
        let sizes: HashMap<_, _> = self
            .rules
            .iter()
            .filter_map(|rule| Some((&rule.service, rule.size.as_ref()?)))
            .collect();
        for (resource, name) in manifest.resources.iter().map(|known| &known.name).enumerate() {
            let is_read = demand.as_ref().is_some_and(|read| position(read, name).is_some());
            if is_read || !(binds(name) || has_no_other) {
                continue;
            }
            let services = match &demand {
                Some(read) => read.services().to_vec(),
                None => self.rules.iter().map(|rule| rule.service.clone()).collect(),
            };
            let steady = self.steady(name, services, |name| Some(sizes.get(name)?[resource]))?;
            demand = Some(match demand {
                Some(read) => read.join(steady)?,
                None => steady,
            });
        }
        demand.ok_or_else(|| invalid!("{}: it lists no resources", self.name(files::MANIFEST)))
    }

    fn history_tables(&self) -> Vec<String> {
        let resources = self.manifest.history.iter().flat_map(|history| &history.resources);
        resources.map(|name| format!("{name}={}", self.name(&files::history(name)))).collect()
    }

    fn steady(
        &self,
        resource: &str,
        services: Vec<String>,
        size: impl Fn(&String) -> Option<f64>,
    ) -> Result<Demand> {
        let Some(sizes) = services.iter().map(&size).collect::<Option<Vec<_>>>() else {
            let bare = listed(services.iter().filter(|name| size(name).is_none()));
            let rules = self.name(files::RULES);
            return Err(invalid!("{rules}: there is no size for {bare}; fill in every resource"));
        };
        let variance = vec![0.0; sizes.len()];
        Ok(Demand::summary(resource, services, sizes, variance)?)
    }

    /// The bins, with amounts for the demand's resources.
    pub fn bins(&self, demand: &Demand) -> Result<Vec<Bin>> {
        let mut names = self.manifest.resource_names();
        let is_new = |name: &&String| !names.iter().any(|known| known.eq_ignore_ascii_case(name));
        names.extend(demand.resources().iter().filter(is_new).cloned().collect::<Vec<_>>());
        let all = rules::placeholder(&names)?;
        let mut bins = crate::bins::read(&self.context, &self.name(files::BINS), &all)?;
        let kept: Vec<_> =
            demand.resources().iter().filter_map(|name| position(&all, name)).collect();
        for bin in &mut bins {
            for amounts in [&mut bin.capacity, &mut bin.reserve, &mut bin.min_capacity] {
                *amounts = kept.iter().map(|&resource| amounts[resource]).collect();
            }
        }
        Ok(bins)
    }

    /// The bin of each service that runs.
    fn homes(&self) -> Result<HashMap<String, String>> {
        let table = source::open(&self.context, &self.name(files::CURRENT), Purpose::Plan)?;
        let names = crate::plan::names(table)?.into_iter();
        Ok(names.filter_map(|(service, bin)| Some((service, bin?))).collect())
    }

    /// The imported rules with the user's own added, and sizes for the demand's resources.
    pub fn rules(&self, demand: &Demand) -> Result<Vec<Rule>> {
        let mut rules = self.rules.clone();
        let all = rules::placeholder(&self.manifest.resource_names())?;
        let path = self.store.path(files::OWN_RULES);
        if path.exists() {
            let key = |service: &str| self.platform.key(service).to_string();
            let own = rules::read_additions(&self.context, &path, &all, &mut rules, key)?;
            if !own.is_empty() {
                let cluster = additions::Cluster {
                    platform: self.platform,
                    manifest: &self.manifest,
                    bins: self.bins(demand)?,
                    homes: self.homes()?,
                };
                cluster.add(&mut rules, own)?.into_iter().for_each(|text| self.context.warn(text));
            }
        }
        let kept: Vec<_> = demand.resources().iter().map(|name| position(&all, name)).collect();
        for size in rules.iter_mut().flat_map(|rule| &mut rule.size) {
            *size = kept.iter().map(|resource| resource.map_or(0.0, |at| size[at])).collect();
        }
        Ok(rules)
    }

    /// `rules`, which replace the folder's, with a size added for each service that has no demand.
    pub fn with_sizes(&self, mut rules: Vec<Rule>, demand: &Demand) -> Result<Vec<Rule>> {
        let listed: HashSet<_> = demand.services().iter().collect();
        for known in self.rules(demand)?.into_iter().filter(|rule| !listed.contains(&rule.service))
        {
            let row = rules.iter().position(|rule| rule.service == known.service);
            let row = row.unwrap_or_else(|| {
                rules.push(Rule::new(known.service));
                rules.len() - 1
            });
            rules[row].size = rules[row].size.take().or(known.size);
        }
        Ok(rules)
    }

    /// Where the services run now.
    pub fn current(&self, problem: &Problem) -> Result<Vec<Option<usize>>> {
        crate::plan::read(&self.context, &self.name(files::CURRENT), problem, &HashSet::default())
    }
}

pub(super) fn parse_details<T: DeserializeOwned + Default>(
    store: &Store,
    bytes: Option<&[u8]>,
) -> stochpack_core::Result<T> {
    bytes.map_or(Ok(T::default()), serde_json::from_slice).map_err(|error| {
        let path = store.path(files::DETAILS);
        let text = format!("{}: {error}; remove it, and import the cluster again", path.display());
        stochpack_core::Error::Invalid(text)
    })
}

fn position(demand: &Demand, resource: &str) -> Option<usize> {
    demand.resources().iter().position(|name| name.eq_ignore_ascii_case(resource))
}

/// Fits a cluster's rules to other bins than its own: places that those lack are forgotten. Gives
/// the services that lose their pin or all that they were allowed.
pub fn confine(rules: &mut [Rule], bins: &[Bin]) -> Vec<String> {
    let names: HashSet<_> = bins.iter().map(|bin| &bin.name).collect();
    let groups: HashSet<_> =
        bins.iter().flat_map(|bin| bin.zone.iter().chain(&bin.labels)).collect();
    let is_known = |place: &String| names.contains(place) || groups.contains(place);
    let mut freed = Vec::new();
    for rule in rules {
        let was_limited = !rule.allow.is_empty();
        let was_pinned = rule.pin.take_if(|pin| !names.contains(pin)).is_some();
        rule.allow.retain(is_known);
        rule.prefer.retain(is_known);
        if was_pinned || was_limited && rule.allow.is_empty() {
            freed.push(rule.service.clone());
        }
    }
    freed
}
