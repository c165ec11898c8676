//! Keeps the user's own rules safe from imports.

use foldhash::HashMap;
use stochpack_core::Rule;

use super::files::{EDITED_RULES, OWN_RULES, RULES};
use super::snapshot::write_rules;
use super::store::Store;
use super::{Manifest, Service, Snapshot};
use crate::error::listed;
use crate::import::Event;
use crate::{Context, Result, rules};

const EMPTY_TABLE: &str = "service,pin,allow,together,apart,prefer,move_cost,reason\n";

pub(super) fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

/// Before the imported rules are replaced, saves whatever the user has written among them. Gives
/// a new folder a table for the user's own.
pub(super) fn safeguard(
    store: &Store,
    old: Option<&Manifest>,
    new: &Snapshot,
    events: &mut dyn FnMut(Event),
) -> Result<()> {
    let shown = |name: &str| store.folder().join(name).display().to_string();
    let has_own = store.path(OWN_RULES).exists();
    let mut carried = Vec::new();
    match old.zip(store.read(RULES)?) {
        // The first release had no other place for the user's rules.
        Some((old, _)) if old.rules_checksum.is_none() && !has_own => {
            carried = not_imported(store, old, new)?;
        }
        Some((old, bytes)) if old.rules_checksum != Some(checksum(&bytes)) => {
            store.stage(EDITED_RULES, |out| out.write_all(&bytes))?;
            events(Event::Warning(format!(
                "{} was edited, and every import replaces it; your version is now {}, which is \
                 not read: move your rules to {}",
                shown(RULES),
                shown(EDITED_RULES),
                shown(OWN_RULES)
            )));
        }
        _ => {}
    }
    if !carried.is_empty() {
        events(Event::Warning(format!(
            "rules that the cluster does not state are now in {}, and still hold: {}",
            shown(OWN_RULES),
            listed(carried.iter().map(Service::name))
        )));
        return store.stage(OWN_RULES, |out| write_rules(out, &carried, &[]));
    }
    if has_own {
        Ok(())
    } else {
        store.stage(OWN_RULES, |out| out.write_all(EMPTY_TABLE.as_bytes()))
    }
}

/// The parts of the folder's rules that the snapshot does not bring again.
fn not_imported(store: &Store, old: &Manifest, new: &Snapshot) -> Result<Vec<Service>> {
    let platform = super::platform::named(old)?;
    let imported: HashMap<_, _> =
        new.services.iter().map(|service| (platform.key(service.name()), &service.rule)).collect();
    let resources = rules::placeholder(&old.resource_names())?;
    let rows = rules::read_all(&Context::default(), &store.path(RULES), &resources)?;
    let blank = Rule::default();
    let remainder = |(mut rule, _): (Rule, String)| {
        let again = imported.get(platform.key(&rule.service)).copied().unwrap_or(&blank);
        rule.pin.take_if(|_| again.pin.is_some());
        rule.together.retain(|group| !again.together.contains(group));
        rule.apart.retain(|group| !again.apart.contains(group));
        // That release wrote the memory in GiB as the cost.
        let memory = rule.size.take().map(|size| size[1] / f64::from(1 << 30));
        rule.move_cost.take_if(|cost| Some(*cost) == memory);
        (rule != Rule::new(&rule.service)).then(|| Service { rule, ..Service::default() })
    };
    Ok(rows.into_iter().filter_map(remainder).collect())
}
