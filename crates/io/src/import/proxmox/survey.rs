//! One pass over a cluster: its inventory, then its rules, then each guest.

use foldhash::HashSet;

use super::api::{Api, Optional};
use super::ha::Ha;
use super::hardware::{Hardware, apply_verdict};
use super::inventory::{self, Guest, Kind, MEM};
use super::platform::{Details, NAME, ProxmoxPlatform};
use super::record::Record;
use super::rrd::{self, Archives, HALF_HOUR};
use super::storage::Storage;
use super::usage::{self, Grid, Sample};
use super::{Proxmox, Timeframe};
use crate::Result;
use crate::cell::time::SECOND;
use crate::cluster::{Destination, Manifest, Moment, Platform, Snapshot};
use crate::error::{invalid, quoted};
use crate::import::{Event, History, mention, workers};
use crate::source::proxmox::Resource;

pub(super) struct Survey<'a> {
    pub(super) settings: &'a Proxmox,
    pub(super) api: Api<'a>,
    pub(super) destination: &'a Destination,
}

/// What is asked of each guest.
struct Answers {
    config: Option<Record>,
    verdict: Option<Record>,
    samples: Vec<Sample>,
}

impl Survey<'_> {
    pub(super) fn run(
        &self,
        resources: Vec<Resource>,
        events: &mut dyn FnMut(Event),
    ) -> Result<Snapshot> {
        let mut bins = inventory::nodes(&resources, events)?;
        if let Some(text) = &self.settings.reserve_mem {
            inventory::reserve(&mut bins, text)?;
        }
        let mut manifest = self.manifest(events)?;
        manifest.drain =
            bins.iter().filter(|bin| bin.cordoned).map(|bin| bin.name.clone()).collect();
        mention(events, "in maintenance, so --cluster passes them to --drain", &manifest.drain);
        let storage = Storage::read(&self.api, &resources, events)?;
        let mut guests = inventory::guests(resources, &bins, events)?;
        let (ha, hardware) =
            (Ha::read(&self.api, events)?, Hardware::read(&self.api, &bins, events)?);
        ha.apply(&mut guests, &bins, events);

        let mut details = Details { bundles: ha.bundles(&guests), ..Details::default() };
        let mut samples = Vec::new();
        for (answers, guest) in self.ask_each(&guests, events)?.into_iter().zip(&mut guests) {
            let config = answers.config.unwrap_or_default();
            hardware.apply(guest, &config, events);
            details.disks.extend(storage.apply(guest, &config, events).map(|own| (guest.id, own)));
            answers.verdict.iter().for_each(|verdict| apply_verdict(guest, verdict));
            details.locked.extend(guest.row.lock.is_some().then_some(guest.id));
            let holds_all = guest.kind == Kind::Vm && !self.settings.memhost;
            guest.service.holds = (holds_all && guest.row.maxmem.is_some()).then_some(MEM);
            samples.push(answers.samples);
        }
        details.room = storage.room();
        let history = self.history(&guests, samples, events)?;
        let services = guests.into_iter().map(Guest::into_service).collect();
        let details = serde_json::to_string_pretty(&details).ok();
        Ok(Snapshot { manifest, bins, services, history, details })
    }

    fn manifest(&self, events: &mut dyn FnMut(Event)) -> Result<Manifest> {
        let mut manifest = Manifest::new(NAME, &[("cpu", "cores"), ("mem", "bytes")]);
        manifest.hard = vec!["mem".into()];
        let status = self.api.get::<Vec<Record>>(Optional::quiet("/cluster/status"), events)?;
        let cluster = status.iter().flatten().find(|row| row.text("type") == "cluster");
        manifest.identity = cluster.map(|cluster| cluster.text("name").to_string());
        self.destination.require_same(NAME, manifest.identity.as_deref())?;
        Ok(manifest)
    }

    /// A folder of peaks stays one.
    fn peaks(&self) -> bool {
        self.settings.peaks || self.destination.recorded().is_some_and(|recorded| recorded.peaks)
    }

    /// Up to where the folder has what is asked for. A change to peaks needs all of it again.
    fn until(&self) -> Option<i64> {
        let is_alike = self.destination.recorded()?.peaks == self.peaks();
        self.destination.until(NAME).filter(|_| is_alike).map(|until| until.0)
    }

    fn archives(&self, events: &mut dyn FnMut(Event)) -> Result<Archives> {
        let mut hour_suffices = false;
        if let Some(until) = self.until() {
            let version = self.api.get::<Record>(Optional::quiet("/version"), events)?;
            let major = version.and_then(|v| v.text("version").split('.').next()?.parse().ok());
            hour_suffices = rrd::hour_covers(major, Moment::now().0 - until);
        }
        let (timeframe, peaks, until) = (self.settings.timeframe, self.peaks(), self.until());
        Ok(Archives { timeframe, peaks, until, hour_suffices })
    }

    fn ask_each(&self, guests: &[Guest], events: &mut dyn FnMut(Event)) -> Result<Vec<Answers>> {
        let archives = self.archives(events)?;
        let known = self.destination.services()?;
        let known: HashSet<_> = known.iter().map(|name| ProxmoxPlatform.key(name)).collect();
        // The check fails on a locked guest, and for a token that may only audit.
        let is_checkable = |guest: &Guest| guest.kind == Kind::Vm && guest.row.lock.is_none();
        let verdict = |guest: &Guest, events: &mut dyn FnMut(Event)| {
            self.api.get::<Record>(Optional::quiet(&guest.path("migrate")), events)
        };
        let first = guests.iter().find(|guest| is_checkable(guest));
        let may_check = first.map(|guest| verdict(guest, events)).transpose()?.flatten().is_some();
        workers::map(guests, events, |guest, events| {
            let is_known = known.contains(ProxmoxPlatform.key(guest.name()));
            let rows = archives.fetch(&self.api, guest, is_known, events)?;
            let path = guest.path("config");
            let mut config = Optional::new(&path, "the guests' configurations", "VM.Audit");
            config.form = &[("current", "1")];
            Ok(Answers {
                config: self.api.get(config, events)?,
                verdict: if may_check && is_checkable(guest) {
                    verdict(guest, events)?
                } else {
                    None
                },
                samples: usage::stitch(guest, &rows, self.settings.memhost),
            })
        })
    }

    fn history(
        &self,
        guests: &[Guest],
        mut samples: Vec<Vec<Sample>>,
        events: &mut dyn FnMut(Event),
    ) -> Result<Option<History>> {
        let is_first = self.destination.recorded().is_none();
        if is_first && samples.iter().all(Vec::is_empty) {
            samples =
                guests.iter().map(|guest| usage::present(guest, self.settings.memhost)).collect();
            let text =
                "no guest has a history, so only the present usage is written; it shows no bursts";
            events(Event::Warning(text.into()));
        }
        let bare: Vec<_> = guests
            .iter()
            .zip(&samples)
            .filter(|(_, own)| own.is_empty())
            .map(|pair| pair.0)
            .collect();
        if let Some(guest) =
            bare.iter().find(|guest| guest.row.maxcpu.zip(guest.row.maxmem).is_none())
        {
            return Err(invalid!(
                "{} shows neither a history nor a size; give the token the PVEAuditor role on /",
                quoted(guest.name())
            ));
        }
        let what =
            if is_first { "no history, so taken at their full size" } else { "no new samples" };
        mention(events, what, bare.iter().map(|guest| guest.name()));
        let (is_saved, longest) = (matches!(self.api, Api::Saved(_)), usage::longest(&samples));
        if let Some(warning) = usage::burst_warning(longest, self.peaks(), is_saved) {
            events(Event::Warning(warning));
        }
        let grid = Grid { step: self.step(is_saved)?, peaks: self.peaks(), seam: self.until() };
        let Some(mut history) = grid.history(guests, &samples)? else {
            let step = match is_saved {
                true => "save each guest's rrddata beside the resources",
                false => "give the token the PVEAuditor role on /",
            };
            return if is_first {
                Err(invalid!("no guest shows any usage; {step}"))
            } else {
                Ok(None)
            };
        };
        // What the folder has is as fine as what the API still has, or finer.
        history.defers = self.until().is_some() && (!is_saved || longest * SECOND > history.step);
        Ok(Some(history))
    }

    /// The step asked for, or the folder's. Several archives have no commonest step to go by.
    fn step(&self, is_saved: bool) -> Result<Option<i64>> {
        if let Some(step) = self.settings.step {
            let is_sound = (60..=7 * 86_400).contains(&step.as_secs()) && step.subsec_nanos() == 0;
            let fault = || invalid!("--step must be whole seconds from 1m to 7d, like 5m");
            return is_sound.then_some(Some(step.as_secs() as i64)).ok_or_else(fault);
        }
        let kept = self.destination.recorded().and_then(|recorded| recorded.step_seconds);
        let is_stitched = !is_saved && self.settings.timeframe == Timeframe::Best;
        Ok(kept.map(i64::from).or(is_stitched.then_some(HALF_HOUR)))
    }
}
