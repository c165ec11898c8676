//! Adds the user's own rules to the imported ones, so that both hold.

use foldhash::HashMap;
use stochpack_core::{Bin, Rule};

use super::files::{OWN_RULES, RULES};
use super::platform::{is_bound, is_in, permits};
use super::{Manifest, Platform};
use crate::Result;
use crate::error::{invalid, listed, quoted};
use crate::rules::GROUPS;

/// Memory below this many bytes was meant in another unit.
const LEAST_MEMORY: f64 = (1 << 20) as f64;

/// The cluster that the user's rules are held against.
pub(super) struct Cluster<'a> {
    pub(super) platform: &'a dyn Platform,
    pub(super) manifest: &'a Manifest,
    pub(super) bins: Vec<Bin>,
    /// The bin of each service that runs.
    pub(super) homes: HashMap<String, String>,
}

impl Cluster<'_> {
    /// Where both rules cannot hold, the imported one stays, since the platform would refuse the
    /// move. Gives the warnings.
    pub(super) fn add(&self, imported: &mut Vec<Rule>, own: Vec<Rule>) -> Result<Vec<String>> {
        let key = |rule: &Rule| self.platform.key(&rule.service).to_string();
        let rows: HashMap<_, usize> = imported.iter().map(key).zip(0..).collect();
        let (mut warnings, mut absent) = (Vec::new(), Vec::new());
        for mut rule in own {
            self.require_bytes(&rule)?;
            match rows.get(&key(&rule)) {
                Some(&row) => {
                    let home = self.homes.get(&imported[row].service);
                    warnings.extend(self.fit_places(&mut rule, home)?);
                    warnings.extend(combine(&mut imported[row], rule, &self.bins));
                }
                None if rule.size.is_some() => {
                    warnings.extend(self.fit_places(&mut rule, None)?);
                    imported.push(rule);
                }
                None => absent.push(rule.service),
            }
        }
        warnings.extend(self.absence(&absent, imported));
        Ok(warnings.into_iter().map(|text| format!("{OWN_RULES}: {text}")).collect())
    }

    fn require_bytes(&self, rule: &Rule) -> Result<()> {
        for (resource, &amount) in self.manifest.resources.iter().zip(rule.size.iter().flatten()) {
            if resource.unit == "bytes" && amount > 0.0 && amount < LEAST_MEMORY {
                let (service, name) = (quoted(&rule.service), &resource.name);
                return Err(invalid!(
                    "{OWN_RULES}: {service} would have {amount} bytes of {name}; add its unit, like {amount}Gi"
                ));
            }
        }
        Ok(())
    }

    /// Takes out the places that the cluster lacks, such as a node that is offline. A service that
    /// is left with none to go to stays where it is: that must neither free it nor stop the run.
    fn fit_places(&self, rule: &mut Rule, home: Option<&String>) -> Result<Option<String>> {
        let is_unknown = |place: &mut String| !self.bins.iter().any(|bin| is_in(bin, place));
        let mut unknown: Vec<_> = rule.prefer.extract_if(.., is_unknown).collect();
        let is_open = |bin: &&Bin| home == Some(&bin.name) || !self.is_closed(bin);
        let service = quoted(&rule.service);
        if !is_bound(rule) || self.bins.iter().filter(is_open).any(|bin| permits(rule, bin)) {
            unknown.extend(rule.allow.extract_if(.., is_unknown));
            return Ok((!unknown.is_empty()).then(|| {
                format!(
                    "the rule for {service} names {}, which the cluster does not have now",
                    listed(unknown)
                )
            }));
        }
        let wanted = listed(rule.pin.take().into_iter().chain(rule.allow.drain(..)));
        let open = listed(self.bins.iter().filter(is_open).map(|bin| &bin.name));
        let fault = format!("{service} must be on {wanted}, which can take nothing now");
        let step = format!("if that is a slip, choose from {open}, and separate names by |");
        let home = home.ok_or_else(|| invalid!("{OWN_RULES}: {fault}; {step}"))?;
        rule.pin = Some(home.clone());
        Ok(Some(format!("{fault}, so it stays on {}; {step}", quoted(home))))
    }

    fn is_closed(&self, bin: &Bin) -> bool {
        bin.cordoned || self.manifest.drain.contains(&bin.name)
    }

    /// The warning for rules that name no service. One that names a part of a name, such as a
    /// guest's number, is told the whole.
    fn absence(&self, absent: &[String], imported: &[Rule]) -> Option<String> {
        let whole = |part: &String| {
            let has_part =
                |rule: &&Rule| rule.service.split('/').any(|own| own.eq_ignore_ascii_case(part));
            let key = self.platform.key(&imported.iter().find(has_part)?.service);
            Some(format!("; for {} write {}", quoted(part), quoted(key)))
        };
        let hint = absent.iter().find_map(whole).unwrap_or_default();
        (!absent.is_empty()).then(|| {
            format!("skipped, as no service of that name runs now: {}{hint}", listed(absent))
        })
    }
}

fn combine(rule: &mut Rule, mut own: Rule, bins: &[Bin]) -> Option<String> {
    for (_, of) in GROUPS {
        let more = std::mem::take(of(&mut own));
        of(rule).retain(|group| !more.contains(group));
        of(rule).extend(more);
    }
    if !own.prefer.is_empty() {
        rule.prefer.clone_from(&own.prefer);
    }
    rule.move_cost = own.move_cost.or(rule.move_cost);
    rule.size = own.size.take().or(rule.size.take());
    if !is_bound(rule) {
        (rule.pin, rule.allow) = (own.pin, own.allow);
    } else if is_bound(&own) {
        let both = bins.iter().filter(|bin| permits(rule, bin) && permits(&own, bin));
        let both: Vec<_> = both.map(|bin| bin.name.clone()).collect();
        if both.is_empty() {
            return Some(format!(
                "the place for {} is not used, as the cluster does not allow it; {RULES} gives the reason",
                quoted(&rule.service)
            ));
        }
        (rule.pin, rule.allow) = (own.pin.or(rule.pin.take()), both);
    }
    None
}
