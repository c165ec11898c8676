//! The nodes and guests of a cluster, and the five tables that are written for it.

use std::io::{self, Write};
use std::path::Path;

use super::{Proxmox, usage};
use crate::cell::name::tidy;
use crate::cell::number::flag_amount;
use crate::error::{invalid, listed, quoted};
use crate::import::{Event, History};
use crate::source::proxmox::{Point, Resource};
use crate::write::atomic::{Staged, unwritable};
use crate::{CsvWriter, Result};

const MIB: f64 = (1 << 20) as f64;
const GIB: f64 = (1 << 30) as f64;

/// The online nodes of a cluster, and the guests that run on them. See [`Proxmox`].
#[derive(Debug)]
pub struct Cluster {
    nodes: Vec<Node>,
    guests: Vec<Guest>,
    history: History,
}

#[derive(Debug)]
struct Node {
    name: String,
    cores: f64,
    bytes: f64,
    reserve: f64,
}

#[derive(Debug)]
pub(super) struct Guest {
    /// `qemu/100/web`: the migration script reads the kind and the id back from it.
    pub(super) name: String,
    pub(super) kind: &'static str,
    pub(super) id: u32,
    pub(super) node: String,
    pub(super) row: Resource,
}

/// Gives one guest's samples.
type Samples<'a> = &'a dyn Fn(&Guest, &mut dyn FnMut(Event)) -> Result<Vec<Point>>;

impl Cluster {
    pub(super) fn new(
        settings: &Proxmox,
        is_saved: bool,
        resources: Vec<Resource>,
        events: &mut dyn FnMut(Event),
        samples: Samples,
    ) -> Result<Self> {
        let mut nodes = nodes(&resources, events)?;
        if let Some(text) = &settings.reserve_mem {
            nodes.iter_mut().try_for_each(|node| node.set_reserve(text))?;
        }
        let guests = guests(resources, &nodes, events)?;
        let mut points = Vec::new();
        for guest in &guests {
            points.push(samples(guest, events)?);
            events(Event::Progress(points.len() as f64 / guests.len() as f64));
        }
        let history = usage::history(&guests, points, settings.peaks, is_saved, events)?;
        Ok(Self { nodes, guests, history })
    }

    /// The number of online nodes.
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// The number of guests that are neither stopped, nor templates, nor on an offline node.
    pub fn guest_count(&self) -> usize {
        self.guests.len()
    }

    /// Writes `cpu.csv` (cores), `mem.csv` (bytes), `bins.csv`, `current.csv` and `rules.csv` into
    /// the folder, which is made if need be. No file is replaced until all five are written.
    pub fn write(&self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
        let staged = [
            Staged::new(&folder.join("cpu.csv"), |out| self.history.write_wide(out, 0))?,
            Staged::new(&folder.join("mem.csv"), |out| self.history.write_wide(out, 1))?,
            Staged::new(&folder.join("bins.csv"), |out| self.write_bins(out))?,
            Staged::new(&folder.join("current.csv"), |out| self.write_current(out))?,
            Staged::new(&folder.join("rules.csv"), |out| self.write_rules(out))?,
        ];
        staged.into_iter().try_for_each(Staged::commit)
    }

    fn write_bins(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(["bin", "cpu", "mem", "reserve_mem"])?;
        self.nodes.iter().try_for_each(|node| {
            csv.text(&node.name)
                .number(node.cores)
                .number(node.bytes)
                .number(node.reserve)
                .end_row()
        })
    }

    fn write_current(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(["service", "bin"])?;
        self.guests.iter().try_for_each(|guest| csv.row([&guest.name, &guest.node]))
    }

    fn write_rules(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(["service", "pin", "together", "apart", "move_cost", "cpu", "mem"])?;
        for guest in &self.guests {
            let pin = if guest.tags().any(|tag| tag == "pinned") { &*guest.node } else { "" };
            let [cores, bytes] =
                [guest.row.maxcpu, guest.row.maxmem].map(|size| size.unwrap_or(f64::NAN));
            csv.text(&guest.name)
                .text(pin)
                .text(&guest.groups("together"))
                .text(&guest.groups("apart"));
            csv.number(bytes / GIB).number(cores).number(bytes).end_row()?;
        }
        Ok(())
    }
}

impl Node {
    /// Takes an amount, or a percentage of this node's memory.
    fn set_reserve(&mut self, text: &str) -> Result<()> {
        let (amount, _) = flag_amount(text).map_err(|fault| invalid!("--reserve-mem {fault}"))?;
        let is_share = text.trim_end().ends_with('%');
        if !is_share && amount > 0.0 && amount < MIB {
            return Err(invalid!(
                "--reserve-mem {} is only {amount} bytes; write it like 4Gi or 10%",
                quoted(text)
            ));
        }
        self.reserve = if is_share { (amount * self.bytes).round() } else { amount };
        if self.reserve > self.bytes {
            return Err(invalid!(
                "--reserve-mem is more than all the memory of {}; lower it",
                quoted(&self.name)
            ));
        }
        Ok(())
    }
}

impl Guest {
    fn tags(&self) -> impl Iterator<Item = String> {
        self.row.tags.as_deref().unwrap_or_default().split([';', ',', ' ']).map(str::to_lowercase)
    }

    /// The groups in tags such as `apart-db`, as a cell of the rules.
    fn groups(&self, rule: &str) -> String {
        let group =
            |tag: String| Some(tag.strip_prefix(rule)?.strip_prefix(['-', '_', '.'])?.to_string());
        self.tags()
            .filter_map(group)
            .filter(|group| !group.is_empty())
            .collect::<Vec<_>>()
            .join("|")
    }
}

/// Warns about the names, if there are any.
pub(super) fn mention(events: &mut dyn FnMut(Event), what: &str, names: &[impl AsRef<str>]) {
    if !names.is_empty() {
        events(Event::Warning(format!("{what}: {}", listed(names))));
    }
}

fn nodes(resources: &[Resource], events: &mut dyn FnMut(Event)) -> Result<Vec<Node>> {
    let (mut nodes, mut offline, mut resting) = (Vec::new(), Vec::new(), Vec::new());
    for row in resources.iter().filter(|row| row.kind == "node") {
        let name = row.node.as_deref().unwrap_or(row.id.trim_start_matches("node/"));
        if row.status.as_deref().is_some_and(|status| status != "online") {
            offline.push(name);
            continue;
        }
        let (cores, bytes) = row.maxcpu.zip(row.maxmem).ok_or_else(|| {
            invalid!(
                "the size of the node {} is not shown; give the token the PVEAuditor role on /",
                quoted(name)
            )
        })?;
        resting.extend((row.hastate.as_deref() == Some("maintenance")).then_some(name));
        nodes.push(Node { name: name.to_string(), cores, bytes, reserve: 0.0 });
    }
    mention(events, "skipped nodes that are not online, and their guests", &offline);
    mention(events, "in maintenance, so pass them to rebalance --drain", &resting);
    if nodes.is_empty() {
        return Err(invalid!(
            "the cluster shows no online node; list all of /cluster/resources, with the PVEAuditor role on /"
        ));
    }
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(nodes)
}

fn guests(
    resources: Vec<Resource>,
    nodes: &[Node],
    events: &mut dyn FnMut(Event),
) -> Result<Vec<Guest>> {
    let (mut guests, mut stopped) = (Vec::new(), Vec::new());
    for row in resources {
        let Some(kind) = ["qemu", "lxc"].into_iter().find(|&kind| kind == row.kind) else {
            continue;
        };
        let node = nodes.iter().find(|node| Some(&node.name) == row.node.as_ref());
        let Some(node) = node.filter(|_| row.template.is_none_or(|flag| flag == 0.0)) else {
            continue;
        };
        let id = row.id.rsplit('/').next().and_then(|id| id.parse().ok());
        let id: u32 = id.ok_or_else(|| {
            invalid!("the guest {} has no numeric id; save the resources again", quoted(&row.id))
        })?;
        let name = format!("{kind}/{id}/{}", tidy(row.name.as_deref().unwrap_or_default()));
        let name = name.trim_end_matches('/').to_string();
        if row.status.as_deref() == Some("stopped") {
            stopped.push(name);
        } else {
            guests.push(Guest { name, kind, id, node: node.name.clone(), row });
        }
    }
    guests.sort_by_key(|guest| guest.id);
    mention(events, "skipped guests that are stopped", &stopped);
    let is_managed =
        |guest: &&Guest| guest.row.hastate.as_deref().is_some_and(|state| state != "ignored");
    let managed: Vec<_> = guests.iter().filter(is_managed).map(|guest| &guest.name).collect();
    mention(
        events,
        "managed by HA, which has rules of its own and migrates in the background",
        &managed,
    );
    if guests.is_empty() {
        return Err(invalid!(
            "the cluster shows no running guest; give the token the PVEAuditor role on /"
        ));
    }
    Ok(guests)
}
