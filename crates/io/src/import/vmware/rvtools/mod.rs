//! An export of RVTools: a workbook, or a CSV file for each of its sheets.
//!
//! Only vInfo is required. The other sheets add what they have, and get a warning where they
//! disagree with it.

mod hosts;
mod sheet;
mod vms;

use std::path::{Path, PathBuf};

use foldhash::HashMap;

use self::sheet::{Column, Sheet};
use super::inventory::{Cluster, Inventory};
use crate::error::invalid;
use crate::import::Event;
use crate::source::xlsx::{self, Book};
use crate::source::{self, Purpose};
use crate::table::Table;
use crate::{Context, Result};

pub(super) fn read(
    context: &Context,
    path: &Path,
    events: &mut dyn FnMut(Event),
) -> Result<Inventory> {
    let name = path.display().to_string();
    let bytes = match path.is_dir() {
        true => Vec::new(),
        false => source::bytes(path)?,
    };
    let files = match () {
        () if path.is_dir() => Files::Folder(files_in(path)?),
        () if bytes.starts_with(xlsx::MAGIC) => {
            Files::Workbook(Box::new(Book::open(&name, &bytes)?))
        }
        () => Files::Folder(vec![("vinfo".into(), path.to_path_buf())]),
    };
    let mut export = Export {
        context,
        name,
        files,
        inventory: Inventory::default(),
        clusters: HashMap::default(),
    };
    let hosts = export.read_hosts(events)?;
    export.read_vms(&hosts, events)?;
    export.read_clusters()?;
    Ok(export.inventory)
}

enum Files<'a> {
    Workbook(Box<Book<'a>>),
    /// Each with its [`sheet_key`].
    Folder(Vec<(String, PathBuf)>),
}

/// `vinfo` for `vInfo`, `tabvInfo` and `RVTools_tabvInfo`.
fn sheet_key(name: &str) -> String {
    let name = name.trim().to_lowercase();
    let last = name.rsplit(['_', '-', ' ']).next().unwrap_or_default();
    last.strip_prefix("tab").unwrap_or(last).to_string()
}

fn files_in(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let unreadable = |error| source::unreadable(&folder.display().to_string(), &error);
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let path = entry.map_err(unreadable)?.path();
        let stem = crate::demand::stem(&path.to_string_lossy());
        if !stem.starts_with(['.', '~']) {
            files.push((sheet_key(&stem), path));
        }
    }
    Ok(files)
}

struct Export<'a> {
    context: &'a Context,
    name: String,
    files: Files<'a>,
    inventory: Inventory,
    /// The clusters by name, each with its vCenter.
    clusters: HashMap<String, Vec<(Option<String>, usize)>>,
}

/// The columns that say where a VM or a host belongs.
struct PlaceColumns([Column; 4]);

/// Where a VM or a host belongs. The vCenter only keeps names apart, and is never saved.
#[derive(Clone, Default)]
struct Place {
    vcenter: Option<String>,
    datacenter: Option<String>,
    cluster: Option<String>,
    host: Option<String>,
    /// Whether the sheet has a column of clusters, and it is empty here.
    is_standalone: bool,
}

impl PlaceColumns {
    fn of(sheet: &Sheet) -> Self {
        Self(["visdkserver", "datacenter", "cluster", "host"].map(|key| sheet.column(&[key])))
    }

    fn read(&self, sheet: &Sheet) -> Result<Place> {
        let [vcenter, datacenter, cluster, host] = self.0.map(|column| sheet.text(column));
        let is_standalone = self.0[2].is_some() && matches!(cluster, Ok(None));
        Ok(Place {
            vcenter: vcenter?,
            datacenter: datacenter?,
            cluster: cluster?,
            host: host?,
            is_standalone,
        })
    }
}

/// Whether two cells could be the same. A sheet may lack a column that another has.
fn agree(a: Option<&str>, b: Option<&str>) -> bool {
    a.zip(b).is_none_or(|(a, b)| a.eq_ignore_ascii_case(b))
}

impl<'a> Export<'a> {
    /// The sheet of this name, if the export has it and it is not empty.
    fn sheet(&mut self, name: &str) -> Result<Option<Sheet<'a>>> {
        let key = name.to_lowercase();
        let table = match &mut self.files {
            Files::Workbook(book) => {
                let Some(own) = book.sheet_names().into_iter().find(|own| sheet_key(own) == key)
                else {
                    return Ok(None);
                };
                let Some(source) = book.sheet(&self.name, &own)? else { return Ok(None) };
                Table::new(self.context, &format!("{}#{own}", self.name), source)?
            }
            Files::Folder(files) => {
                match &files.iter().filter(|file| file.0 == key).collect::<Vec<_>>()[..] {
                    [] => return Ok(None),
                    [(_, path)] if path.metadata().is_ok_and(|about| about.len() <= 5) => {
                        return Ok(None);
                    }
                    [(_, path)] => source::open_path(self.context, path, None, Purpose::Plan)?,
                    _ => {
                        return Err(invalid!(
                            "{}: several files hold {name}; keep one export in the folder",
                            self.name
                        ));
                    }
                }
            }
        };
        Ok(Some(Sheet::new(table, name)))
    }

    /// The position of a place's cluster, which is added if it is new. A host that is in no cluster
    /// stands for one.
    fn cluster(&mut self, place: &Place) -> Option<usize> {
        let name =
            place.cluster.as_ref().or(place.host.as_ref().filter(|_| place.is_standalone))?;
        let (known, clusters) =
            (self.clusters.entry(name.clone()).or_default(), &mut self.inventory.clusters);
        let is_same = |(vcenter, number): &&(Option<String>, usize)| {
            let datacenter = Some(&*clusters[*number].datacenter).filter(|name| !name.is_empty());
            agree(vcenter.as_deref(), place.vcenter.as_deref())
                && agree(datacenter, place.datacenter.as_deref())
        };
        if let Some((_, number)) = known.iter().find(is_same) {
            return Some(*number);
        }
        known.push((place.vcenter.clone(), clusters.len()));
        clusters.push(Cluster {
            name: name.clone(),
            datacenter: place.datacenter.clone().unwrap_or_default(),
            is_standalone: place.cluster.is_none(),
            ..Cluster::default()
        });
        Some(clusters.len() - 1)
    }
}
