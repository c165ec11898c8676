//! The sheets vHost, vCluster and vDatastore.

use std::rc::Rc;

use foldhash::HashMap;

use super::{Export, Place, PlaceColumns, agree};
use crate::Result;
use crate::import::vmware::MIB;
use crate::import::vmware::inventory::{Datastore, Failover, Host, HostState};
use crate::import::{Event, mention};

/// No host has this many MiB, so a larger figure is in bytes.
const MOST_MIB: f64 = (1 << 30) as f64;

/// The hosts by their names in lower case, each with its vCenter.
#[derive(Default)]
pub(super) struct HostIndex(HashMap<String, Vec<(Option<String>, usize)>>);

impl HostIndex {
    pub(super) fn find(&self, name: &str, vcenter: Option<&str>) -> Option<usize> {
        let mut namesakes = self.0.get(&name.to_lowercase())?.iter();
        namesakes.find(|(own, _)| agree(own.as_deref(), vcenter)).map(|(_, number)| *number)
    }
}

/// The datastores by name. Several datacenters may each have one of a name.
pub(super) type Datastores = HashMap<String, Vec<Rc<Datastore>>>;

impl Export<'_> {
    pub(super) fn read_hosts(&mut self, events: &mut dyn FnMut(Event)) -> Result<HostIndex> {
        let (mut index, mut sizeless, mut repeated) =
            (HostIndex::default(), Vec::new(), Vec::new());
        let Some(mut sheet) = self.sheet("vHost")? else { return Ok(index) };
        let (places, name) = (PlaceColumns::of(&sheet), sheet.required(&["host", "name"], "Host")?);
        let (sockets, cores) =
            (sheet.column(&["cpu", "numcpu"]), sheet.column(&["cores", "numcpucores"]));
        let (per_socket, speed) =
            (sheet.column(&["corespercpu"]), sheet.column(&["speed", "cpumhz"]));
        let (memory, id) = (sheet.column(&["memory", "memorysize"]), sheet.column(&["objectid"]));
        let [maintenance, quarantine, threaded] =
            ["inmaintenancemode", "inquarantinemode", "htactive"].map(|key| sheet.column(&[key]));
        while sheet.advance()? {
            let Some(name) = sheet.text(name)? else { continue };
            let place =
                Place { host: Some(name.clone()), is_standalone: true, ..places.read(&sheet)? };
            let sockets = sheet.number(sockets)?.filter(|&count| count > 0.0);
            let cores =
                sheet.number(cores)?.or(sockets.zip(sheet.number(per_socket)?).map(|(a, b)| a * b));
            let (Some(cores @ 1.0..), Some(memory @ 1.0..)) = (cores, sheet.number(memory)?) else {
                sizeless.push(name);
                continue;
            };
            if index.find(&name, place.vcenter.as_deref()).is_some() {
                repeated.push(name);
                continue;
            }
            let host = Host {
                id: sheet.text(id)?.map(|id| super::vms::bare_id(&id)),
                cluster: self.cluster(&place).unwrap_or_default(),
                sockets: sockets.unwrap_or(1.0),
                cores,
                threads: sheet
                    .flag(threaded)?
                    .map(|is_threaded| if is_threaded { 2.0 * cores } else { cores }),
                mhz: sheet.number(speed)?.unwrap_or(0.0),
                memory: if memory > MOST_MIB { memory } else { memory * MIB },
                state: match (sheet.flag(maintenance)?, sheet.flag(quarantine)?) {
                    (Some(true), _) => HostState::Maintenance,
                    (_, Some(true)) => HostState::Quarantine,
                    _ => HostState::Ready,
                },
                name,
                bin: String::new(),
            };
            index
                .0
                .entry(host.name.to_lowercase())
                .or_default()
                .push((place.vcenter, self.inventory.hosts.len()));
            self.inventory.hosts.push(host);
        }
        mention(events, "left out, as vHost gives no cores or no memory for them", sizeless);
        mention(events, "listed twice in vHost, and counted once", repeated);
        Ok(index)
    }

    pub(super) fn read_clusters(&mut self) -> Result<()> {
        let Some(mut sheet) = self.sheet("vCluster")? else { return Ok(()) };
        let (name, vcenter) = (sheet.column(&["name", "cluster"]), sheet.column(&["visdkserver"]));
        let (ha, drs) = (sheet.column(&["haenabled", "dasenabled"]), sheet.column(&["drsenabled"]));
        let (level, admission) =
            (sheet.column(&["failoverlevel"]), sheet.column(&["admissioncontrolenabled"]));
        while sheet.advance()? {
            let Some(namesakes) = sheet.text(name)?.and_then(|name| self.clusters.get(&name))
            else {
                continue;
            };
            let vcenter = sheet.text(vcenter)?;
            let keeps_room = sheet.flag(ha)? == Some(true) && sheet.flag(admission)? != Some(false);
            let level = sheet.number(level)?.map_or(1, |level| (level as usize).max(1));
            for (_, number) in
                namesakes.iter().filter(|(own, _)| agree(own.as_deref(), vcenter.as_deref()))
            {
                let cluster = &mut self.inventory.clusters[*number];
                cluster.has_drs = sheet.flag(drs)? == Some(true);
                cluster.failover =
                    if keeps_room { Failover::Hosts(level) } else { Failover::Nothing };
            }
        }
        Ok(())
    }

    pub(super) fn read_datastores(&mut self, hosts: &HostIndex) -> Result<Datastores> {
        let mut datastores = Datastores::default();
        let Some(mut sheet) = self.sheet("vDatastore")? else { return Ok(datastores) };
        let (name, reach) = (sheet.column(&["name"]), sheet.list_column("hosts"));
        let vcenter = sheet.column(&["visdkserver"]);
        while sheet.advance()? {
            let (Some(name), vcenter) = (sheet.text(name)?, sheet.text(vcenter)?) else { continue };
            let names = sheet.list(reach);
            let hosts =
                names.iter().filter_map(|host| hosts.find(host, vcenter.as_deref())).collect();
            let datastore = Datastore { name: name.clone(), hosts };
            if !datastore.hosts.is_empty() {
                datastores.entry(name).or_default().push(Rc::new(datastore));
            }
        }
        Ok(datastores)
    }
}
