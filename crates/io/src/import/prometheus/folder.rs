//! Adds history from Prometheus to the folder of a cluster.

use std::time::Duration;

use super::{Preset, Prometheus, Question};
use crate::Result;
use crate::cluster::{Destination, Saved};
use crate::error::{invalid, quoted};
use crate::import::{Event, History, Server, kubernetes};

/// An update fetches this many slots again, since late scrapes may have completed them.
const REFETCHED: i64 = 2;

impl Prometheus {
    pub(super) fn filters(&self) -> &[(String, String)] {
        match &self.question {
            Question::Preset { filters, .. } => filters,
            Question::Query { .. } => &[],
        }
    }

    /// The name under which a folder notes how far this question has been read.
    #[doc(hidden)]
    pub fn source(&self, resource: Option<&str>) -> String {
        let filters = self.filters().iter().map(|(label, value)| format!("{label}={value}"));
        let words = ["prometheus"].into_iter().chain(resource).map(String::from).chain(filters);
        words.collect::<Vec<_>>().join(" ")
    }

    /// Asks only for what the folder lacks, on its slots. Call it before setting what flags give.
    #[doc(hidden)]
    pub fn resume(&mut self, destination: &Destination, source: &str) {
        let step = destination.recorded().and_then(|recorded| recorded.step_seconds);
        if let Some((until, step)) = destination.until(source).zip(step) {
            let oldest = crate::cluster::Moment::now().0 - destination.keep().as_secs() as i64;
            let behind = (oldest - until.0).max(0) / i64::from(step);
            // A history that ends before all that is kept now was imported with --until.
            let skipped = if self.until.is_some() { 0 } else { behind };
            self.since = (until.0 + (skipped - REFETCHED) * i64::from(step)).to_string();
            self.step = Duration::from_secs(step.into());
        }
    }

    /// Fetches, and merges the result into the folder. A query gives one `resource`.
    #[doc(hidden)]
    pub fn add_to(
        &self,
        destination: &Destination,
        resource: Option<&str>,
        server: &Server,
        events: &mut dyn FnMut(Event),
    ) -> Result<Saved> {
        let platform = destination.manifest.as_ref().map_or("", |manifest| &manifest.platform);
        let mut history = match (&self.question, platform, resource) {
            (_, "", _) => {
                return Err(invalid!(
                    "the folder holds no cluster; import the cluster into it first, or give -o a file"
                ));
            }
            (Question::Query { .. }, _, Some(resource)) => {
                as_resource(self.fetch(server, events)?, resource, destination)?
            }
            (Question::Query { .. }, _, None) => {
                return Err(invalid!(
                    "say what the query gives, with --resource cpu or --resource mem"
                ));
            }
            (Question::Preset { preset: Preset::Pve, .. }, "proxmox", _) => {
                self.fetch(server, events)?
            }
            (Question::Preset { preset, .. }, "kubernetes", _) if *preset != Preset::Pve => {
                kubernetes::usage::of_folder(self, server, destination, events)?
            }
            (Question::Preset { .. }, ..) => {
                let platform = quoted(platform);
                return Err(invalid!(
                    "this preset is not for a cluster from {platform}; choose another"
                ));
            }
        };
        history.peaks = destination.recorded().is_some_and(|recorded| recorded.peaks);
        destination.add_history(&self.source(resource), &history)
    }
}

/// A query's history as one resource, beside empty series of the others that the folder has.
fn as_resource(fetched: History, resource: &str, destination: &Destination) -> Result<History> {
    let kept = destination.recorded().map_or(&[][..], |recorded| &recorded.resources);
    let mut history = fetched.blank();
    history.resources = History::USAGE.into();
    history.resources.retain(|name| *name == resource || kept.iter().any(|kept| kept == name));
    let position = history.resources.iter().position(|name| *name == resource);
    let position = position.ok_or_else(|| invalid!("--resource must be cpu or mem"))?;
    for (service, values) in &fetched.services {
        history.series(service, position)?.copy_from_slice(values);
    }
    Ok(history)
}
