//! The sheets that have a row for each VM or disk: vInfo, vCPU, vMemory and vDisk.

use foldhash::HashMap;
use indexmap::IndexMap;

use super::hosts::{Datastores, HostIndex};
use super::sheet::{Column, Sheet};
use super::{Export, Place, PlaceColumns, agree};
use crate::Result;
use crate::error::invalid;
use crate::import::vmware::inventory::{DrsRule, RuleKind, Skip, Vm, unescaped};
use crate::import::vmware::{CPU, MEM, MIB};
use crate::import::{Event, mention};

const NAME: &[&str] = &["vm", "vmname"];
const ID: &[&str] = &["vmid", "objectid"];

/// A VM, and what is known of it only by name so far.
struct Entry {
    vm: Vm,
    place: Place,
    datastores: Vec<String>,
    /// The cells of its rules' kinds and names.
    rules: [Vec<String>; 2],
}

/// The VMs of vInfo, to which the other sheets add.
#[derive(Default)]
struct Entries {
    all: Vec<Entry>,
    by_id: HashMap<String, Vec<usize>>,
    by_name: HashMap<String, Vec<usize>>,
    /// For each warning, the VMs that it is about.
    doubts: IndexMap<&'static str, Vec<String>>,
}

/// `vm-45` of `VirtualMachine-vm-45`.
pub(super) fn bare_id(id: &str) -> String {
    let kinds = ["VirtualMachine-", "VirtualMachine:", "HostSystem-", "HostSystem:"];
    kinds.iter().find_map(|kind| id.strip_prefix(kind)).unwrap_or(id).to_string()
}

/// `store` of `[store] web/web.vmx`.
fn datastore_in(path: Option<String>) -> Option<String> {
    Some(path?.strip_prefix('[')?.split_once("] ")?.0.to_string())
}

impl Export<'_> {
    pub(super) fn read_vms(
        &mut self,
        hosts: &HostIndex,
        events: &mut dyn FnMut(Event),
    ) -> Result<()> {
        let info = self.sheet("vInfo")?.ok_or_else(|| {
            invalid!("{}: there is no vInfo in it; give an RVTools workbook, or the folder with RVTools_tabvInfo.csv", self.name)
        })?;
        let mut entries = Entries::read(info)?;
        self.sheet("vCPU")?.map(|sheet| entries.add_processors(sheet)).transpose()?;
        self.sheet("vMemory")?.map(|sheet| entries.add_memory(sheet)).transpose()?;
        let datastores = self.read_datastores(hosts)?;
        if !datastores.is_empty() {
            self.sheet("vDisk")?.map(|sheet| entries.add_disks(sheet)).transpose()?;
        }
        let mut rules = HashMap::default();
        for mut entry in std::mem::take(&mut entries.all) {
            self.locate(&mut entry, hosts, &datastores);
            if self.add_rules(&mut entry, &mut rules).is_none() {
                entries
                    .doubts
                    .entry("some of their rules in vInfo are not understood, and are left out")
                    .or_default()
                    .push(entry.vm.name.clone());
            }
            self.inventory.vms.push(entry.vm);
        }
        entries.doubts.into_iter().for_each(|(what, names)| mention(events, what, names));
        Ok(())
    }

    fn locate(&mut self, entry: &mut Entry, hosts: &HostIndex, datastores: &Datastores) {
        let Entry { vm, place, .. } = entry;
        vm.host = place.host.as_ref().and_then(|name| hosts.find(name, place.vcenter.as_deref()));
        vm.cluster =
            vm.host.map(|host| self.inventory.hosts[host].cluster).or_else(|| self.cluster(place));
        entry.datastores.sort_unstable();
        entry.datastores.dedup();
        for namesakes in entry.datastores.iter().filter_map(|name| datastores.get(name)) {
            let reached =
                namesakes.iter().find(|one| vm.host.is_some_and(|host| one.hosts.contains(&host)));
            vm.datastores.extend(reached.cloned());
        }
    }

    /// Gives the VM its rules; `None` if some cannot be made out. `known` has the rules so far.
    fn add_rules(
        &mut self,
        entry: &mut Entry,
        known: &mut HashMap<(Option<usize>, bool, String), usize>,
    ) -> Option<()> {
        let [kinds, names] = &entry.rules;
        // A name may hold a comma itself, which only matters where the kinds differ.
        let is_one_kind = kinds.iter().all(|kind| *kind == kinds[0]);
        let names = match kinds.len() {
            0 => return names.is_empty().then_some(()),
            count if count == names.len() => names.clone(),
            1 if !names.is_empty() => vec![names.join(", ")],
            _ if is_one_kind && !names.is_empty() => names.clone(),
            _ => return None,
        };
        let mut is_whole = true;
        for (kind, name) in kinds.iter().cycle().zip(names) {
            let is_together = match &*crate::table::words::key(kind) {
                "affinity" => true,
                "antiaffinity" => false,
                _ => {
                    is_whole = false;
                    continue;
                }
            };
            let rules = &mut self.inventory.rules;
            entry.vm.rules.push(
                *known.entry((entry.vm.cluster, is_together, name.clone())).or_insert_with(|| {
                    rules.push(DrsRule {
                        name,
                        kind: if is_together { RuleKind::Together } else { RuleKind::Apart },
                    });
                    rules.len() - 1
                }),
            );
        }
        is_whole.then_some(())
    }
}

impl Entries {
    fn read(mut sheet: Sheet) -> Result<Self> {
        let (name, id) = (sheet.required(NAME, "VM")?, sheet.column(ID));
        let vcpus = sheet.required(&["cpus", "numcpu"], "CPUs")?;
        let memory = sheet.required(&["memory", "memorymib", "memorymb"], "Memory")?;
        let [power, template, placeholder, path] =
            ["powerstate", "template", "srmplaceholder", "path"].map(|key| sheet.column(&[key]));
        let rules = [["clusterrule", "clusterrules"], ["clusterrulename", "clusterrulenames"]]
            .map(|keys| sheet.column(&keys));
        let (places, mut entries) = (PlaceColumns::of(&sheet), Self::default());
        while sheet.advance()? {
            let Some(name) = sheet.text(name)?.map(|name| unescaped(&name)) else { continue };
            if crate::table::words::is_total(&name) && sheet.text(power.or(id))?.is_none() {
                entries.doubts.entry("left out, as a row of totals").or_default().push(name);
                continue;
            }
            let is = |column: Column| sheet.flag(column).map(|flag| flag == Some(true));
            let vm = Vm {
                id: sheet.text(id)?.map(|id| bare_id(&id)),
                vcpus: sheet.number(vcpus)?.unwrap_or(0.0),
                memory: sheet.number(memory)?.unwrap_or(0.0) * MIB,
                skip: Skip::of(&name, is(template)?, is(placeholder)?, is_on(&sheet, power)?),
                name,
                ..Vm::default()
            };
            let datastores = datastore_in(sheet.text(path)?).into_iter().collect();
            entries.add(Entry {
                vm,
                place: places.read(&sheet)?,
                datastores,
                rules: rules.map(|column| sheet.list(column)),
            });
        }
        Ok(entries)
    }

    fn add(&mut self, entry: Entry) {
        if let Some(id) = &entry.vm.id {
            let is_same = |&other: &usize| {
                let other = &self.all[other];
                other.vm.name == entry.vm.name
                    && other.place.vcenter == entry.place.vcenter
                    && other.place.host == entry.place.host
            };
            if self.by_id.get(id).is_some_and(|others| others.iter().any(is_same)) {
                return self
                    .doubts
                    .entry("listed twice in vInfo, and counted once")
                    .or_default()
                    .push(entry.vm.name);
            }
            self.by_id.entry(id.clone()).or_default().push(self.all.len());
        }
        self.by_name.entry(entry.vm.name.clone()).or_default().push(self.all.len());
        self.all.push(entry);
    }

    /// Hands `add` each row of another sheet with its VM: the one of that vCenter and id, or else
    /// the only one of that name. `add` gives a warning about the VM, if it has one.
    fn join(
        &mut self,
        mut sheet: Sheet,
        add: impl Fn(&Sheet, &mut Entry) -> Result<Option<&'static str>>,
    ) -> Result<()> {
        let (name, id, places) = (sheet.column(NAME), sheet.column(ID), PlaceColumns::of(&sheet));
        while sheet.advance()? {
            let (name, place) =
                (sheet.text(name)?.map(|name| unescaped(&name)), places.read(&sheet)?);
            let id = sheet.text(id)?.map(|id| bare_id(&id));
            let only = |candidates: Option<&Vec<usize>>| {
                let fits = |&&at: &&usize| {
                    let Entry { vm, place: own, .. } = &self.all[at];
                    agree(own.vcenter.as_deref(), place.vcenter.as_deref())
                        && agree(vm.id.as_deref(), id.as_deref())
                };
                let mut fitting = candidates?.iter().filter(fits);
                fitting.next().copied().filter(|_| fitting.next().is_none())
            };
            let by_id = only(id.as_ref().and_then(|id| self.by_id.get(id)));
            let Some(position) = by_id.or_else(|| only(self.by_name.get(name.as_ref()?))) else {
                continue;
            };
            let entry = &mut self.all[position];
            if entry.place.host.is_none() && place.host.is_some() {
                let cluster = entry.place.cluster.take().or(place.cluster);
                entry.place = Place { vcenter: entry.place.vcenter.take(), cluster, ..place };
            }
            if let Some(doubt) = add(&sheet, entry)?.filter(|_| entry.vm.skip.is_none()) {
                self.doubts.entry(doubt).or_default().push(entry.vm.name.clone());
            }
        }
        Ok(())
    }

    fn add_processors(&mut self, sheet: Sheet) -> Result<()> {
        let (vcpus, in_use) =
            (sheet.column(&["cpus"]), sheet.column(&["overall", "overallcpuusage"]));
        self.join(sheet, |sheet, Entry { vm, .. }| {
            vm.in_use[CPU] = sheet.number(in_use)?;
            let warnings = [
                "vInfo gives no CPUs, so vCPU's are used for",
                "vInfo and vCPU disagree on CPUs, and vInfo's are used for",
            ];
            Ok(fill(&mut vm.vcpus, sheet.number(vcpus)?, warnings))
        })
    }

    fn add_memory(&mut self, sheet: Sheet) -> Result<()> {
        let (size, in_use) =
            (sheet.column(&["sizemib", "sizemb", "size"]), sheet.column(&["consumed"]));
        let reservation = sheet.column(&["reservation"]);
        self.join(sheet, |sheet, Entry { vm, .. }| {
            let bytes = |column: Column| sheet.number(column).map(|mib| mib.map(|mib| mib * MIB));
            let warnings = [
                "vInfo gives no memory, so vMemory's is used for",
                "vInfo and vMemory disagree on memory, and vInfo's is used for",
            ];
            let doubt = fill(&mut vm.memory, bytes(size)?, warnings);
            vm.in_use[MEM] = bytes(in_use)?;
            vm.is_memory_reserved =
                bytes(reservation)?.is_some_and(|reserved| reserved >= vm.memory);
            Ok(doubt)
        })
    }

    fn add_disks(&mut self, sheet: Sheet) -> Result<()> {
        let paths = ["path", "diskpath"].map(|key| sheet.column(&[key]));
        self.join(sheet, |sheet, entry| {
            let datastores = paths.iter().filter_map(|&path| datastore_in(sheet.text(path).ok()?));
            entry.datastores.extend(datastores);
            Ok(None)
        })
    }
}

/// Takes another sheet's size where vInfo has none. Gives the first warning if so, and the second
/// if the two differ.
fn fill(
    size: &mut f64,
    other: Option<f64>,
    [filled, differing]: [&'static str; 2],
) -> Option<&'static str> {
    let other = other.filter(|&other| other > 0.0 && other != *size)?;
    if *size > 0.0 {
        return Some(differing);
    }
    *size = other;
    Some(filled)
}

fn is_on(sheet: &Sheet, power: Column) -> Result<bool> {
    match sheet.text(power)?.map(|state| crate::table::words::key(&state)).as_deref() {
        None | Some("poweredon" | "on") => Ok(true),
        Some("poweredoff" | "off" | "suspended") => Ok(false),
        _ => Err(sheet.error(power, "is no power state; write poweredOn, poweredOff or suspended")),
    }
}
