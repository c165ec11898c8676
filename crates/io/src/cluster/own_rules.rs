//! The user's own rules: keeping them safe from imports, and adding them to the imported ones.

use foldhash::HashMap;
use stochpack_core::{Bin, Rule};

use super::files::{EDITED_RULES, OWN_RULES, RULES};
use super::platform::{is_in, permits};
use super::snapshot::write_rules;
use super::store::Store;
use super::{Manifest, Platform, Service, Snapshot};
use crate::error::{listed, quoted};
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

/// Adds the user's rules to the imported ones, so that both hold. Where both cannot, the imported
/// one stays, since the platform would refuse the move. Gives the warnings.
pub(super) fn add(
    imported: &mut Vec<Rule>,
    own: Vec<Rule>,
    bins: &[Bin],
    platform: &dyn Platform,
) -> Vec<String> {
    let key = |rule: &Rule| platform.key(&rule.service).to_string();
    let rows: HashMap<_, usize> = imported.iter().map(key).zip(0..).collect();
    let (mut warnings, mut absent) = (Vec::new(), Vec::new());
    for mut rule in own {
        let unknown = forget_unknown_places(&mut rule, bins);
        if !unknown.is_empty() {
            warnings.push(format!(
                "{OWN_RULES}: the rule for {} names {}, which the cluster does not have now",
                quoted(&rule.service),
                listed(unknown)
            ));
        }
        match rows.get(&key(&rule)) {
            Some(&row) => warnings.extend(combine(&mut imported[row], rule, bins)),
            None if rule.size.is_some() => imported.push(rule),
            None => absent.push(rule.service),
        }
    }
    if !absent.is_empty() {
        let absent = listed(absent);
        warnings.push(format!("{OWN_RULES}: skipped, as they do not run now: {absent}"));
    }
    warnings
}

/// Takes out the places that no bin answers to, such as a node that is offline, and gives them.
/// A rule that has no place left keeps its names, and so is refused later and not ignored.
fn forget_unknown_places(rule: &mut Rule, bins: &[Bin]) -> Vec<String> {
    let is_unknown = |place: &mut String| !bins.iter().any(|bin| is_in(bin, place));
    let mut unknown: Vec<_> = rule.prefer.extract_if(.., is_unknown).collect();
    if !rule.allow.iter_mut().all(is_unknown) {
        unknown.extend(rule.allow.extract_if(.., is_unknown));
    }
    unknown
}

fn combine(rule: &mut Rule, own: Rule, bins: &[Bin]) -> Option<String> {
    let is_bound = |rule: &Rule| rule.pin.is_some() || !rule.allow.is_empty();
    let mut warning = None;
    if !is_bound(rule) {
        (rule.pin, rule.allow) = (own.pin, own.allow);
    } else if is_bound(&own) {
        let both = bins.iter().filter(|bin| permits(rule, bin) && permits(&own, bin));
        let both: Vec<_> = both.map(|bin| bin.name.clone()).collect();
        if both.is_empty() {
            warning = Some(format!(
                "{OWN_RULES}: the place for {} is not used, as the cluster does not allow it; \
                 {RULES} gives the reason",
                quoted(&rule.service)
            ));
        } else {
            (rule.pin, rule.allow) = (own.pin.or(rule.pin.take()), both);
        }
    }
    for (groups, more) in [
        (&mut rule.together, own.together),
        (&mut rule.apart, own.apart),
        (&mut rule.spread, own.spread),
        (&mut rule.prefer_together, own.prefer_together),
        (&mut rule.prefer_apart, own.prefer_apart),
    ] {
        groups.retain(|group| !more.contains(group));
        groups.extend(more);
    }
    if !own.prefer.is_empty() {
        rule.prefer = own.prefer;
    }
    rule.move_cost = own.move_cost.or(rule.move_cost);
    rule.size = own.size.or(rule.size.take());
    warning
}
