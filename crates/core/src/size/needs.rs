//! What any purchase of bin types must hold, known before one is tried.

use std::collections::{BTreeMap, BTreeSet};

use super::cover::Need;
use super::sizer::{Goal, Sizer};
use crate::change::Change;
use crate::error::{Error, Result};
use crate::gauge::exceeded_by;
use crate::index::{BinId, Service, Unit};
use crate::problem::{Bin, BinType, Problem};
use crate::rules::{BinRules, describe};
use crate::settings::Model;
use crate::survive::subsets;

/// At most this many sets of types get a need of their own, for the units that only they can take,
/// and as many sets of zones. More would tighten the bound, and slow every look at a purchase.
const CONFINED_SETS: usize = 32;

/// The units, by which of the types can take them alone. Fails for one that none can.
pub(super) fn takers(
    sizer: &Sizer,
    catalogue: &Problem,
    types: &[BinType],
    risk: f64,
) -> Result<Vec<(Vec<bool>, Vec<Service>)>> {
    let catalogue =
        catalogue.with_bins(types.iter().map(|kind| kind.in_any_of(sizer.zones)).collect());
    let book = sizer.book_with_risk(&catalogue, risk);
    let empty: Vec<_> = BinId::all(types.len()).map(|bin| BinRules::empty(&book, bin)).collect();
    let takes = |unit: Unit| {
        empty
            .iter()
            .zip(types)
            .map(|(bin, kind)| kind.max_count != Some(0) && bin.admits(&book, Change::enter(unit)))
            .collect()
    };
    let mut sets: BTreeMap<Vec<bool>, Vec<Unit>> = BTreeMap::new();
    book.units.all().for_each(|unit| sets.entry(takes(unit)).or_default().push(unit));
    if let Some(units) = sets.get(&vec![false; types.len()]) {
        let text = describe(&book, units).replace("add a bin", "add a larger type");
        return Err(Error::Impossible(format!("no type can take, even alone, {text}")));
    }
    let services = |units: Vec<Unit>| {
        units.into_iter().flat_map(|unit| book.units.services(unit)).copied().collect()
    };
    Ok(sets.into_iter().map(|(set, units)| (set, services(units))).collect())
}

/// What any purchase must hold: all the services, and on each set of types those confined to it.
pub(super) fn needs(
    sizer: &Sizer,
    catalogue: &Problem,
    takers: &[(Vec<bool>, Vec<Service>)],
    goal: Goal,
) -> Vec<Need> {
    let every_type = vec![true; catalogue.bins.len()];
    let confined =
        takers.iter().map(|(set, _)| set).filter(|&set| *set != every_type).take(CONFINED_SETS);
    let mut needs = Vec::new();
    for set in std::iter::once(&every_type).chain(confined) {
        let is_within =
            |other: &[bool]| other.iter().zip(set).all(|(&takes, &counts)| counts || !takes);
        let services: Vec<_> = takers
            .iter()
            .filter(|(other, _)| is_within(other))
            .flat_map(|(_, services)| services)
            .copied()
            .collect();
        let mut need = |amount: f64, of: &dyn Fn(&Bin) -> f64| {
            let held: Vec<_> = catalogue
                .bins
                .iter()
                .zip(set)
                .map(|(bin, &counts)| if counts { of(bin) } else { 0.0 })
                .collect();
            let smallest =
                held.iter().copied().filter(|&held| held > 0.0).reduce(f64::min).unwrap_or(0.0);
            if amount > 0.0 {
                needs.push(Need { amount: amount + goal.failures.count as f64 * smallest, held });
            }
        };
        catalogue.resources().for_each(|r| {
            need(least_capacity(sizer, r, &services, goal.risk), &|bin| bin.usable(r))
        });
        need(services.len() as f64, &|bin| {
            bin.max_services.map_or(services.len(), |most| most.min(services.len())) as f64
        });
    }
    needs
}

/// No bins with less of a resource between them hold these services at this risk.
fn least_capacity(sizer: &Sizer, resource: usize, services: &[Service], risk: f64) -> f64 {
    let (problem, demand) = (sizer.problem, &sizer.problem.demand);
    let sum =
        |amounts: &[f64]| services.iter().map(|service| amounts[service.number()]).sum::<f64>();
    let for_the_risk = match sizer.planner.model {
        _ if !problem.priced_resources().contains(&resource) => 0.0,
        Model::Normal => {
            sum(demand.mean(resource))
                + crate::gauss::margin_for(risk).min(1e3) * sum(demand.variance(resource)).sqrt()
        }
        // Each bin is at least as large as its mean load with its highest slots left out. That is at
        // least the sum of the same for its services.
        Model::History => {
            let trimmed = |&service: &Service| {
                let mut series = demand.load(resource, [service]);
                exceeded_by(&mut series, risk);
                crate::statistics::mean(
                    &series[..series.len() - crate::gauge::allowed_slots(series.len(), risk)],
                )
            };
            services.iter().map(trimmed).sum()
        }
    };
    let for_the_limit = if problem.hard[resource] { demand.peak(resource, services) } else { 0.0 };
    for_the_risk.max(for_the_limit) * (1.0 - 2.0 * crate::rounding::SAMPLE_ROUNDING)
}

/// A group that is kept apart by zone needs a bin outside any set of fewer zones than it has members.
pub(super) fn zone_needs(
    catalogue: &Problem,
    types: &[BinType],
    new_zones: &[String],
) -> Result<Vec<Need>> {
    let mut sizes = BTreeMap::<_, usize>::new();
    for group in catalogue.rules().iter().flat_map(|rule| &rule.apart_by_zone) {
        *sizes.entry(group).or_default() += 1;
    }
    let zones: Option<BTreeSet<_>> = types
        .iter()
        .all(|kind| !zones_of(kind, new_zones).is_empty())
        .then(|| types.iter().flat_map(|kind| zones_of(kind, new_zones)).collect());
    let largest = sizes.into_iter().max_by_key(|&(_, members)| members);
    let Some((zones, (group, members))) = zones.zip(largest) else { return Ok(Vec::new()) };
    let zones: Vec<_> = zones.into_iter().collect();
    if zones.len() < members {
        return Err(Error::Impossible(format!(
            "apart_by_zone group '{group}' needs {members} zones, but the new bins are in {}; add a zone, or a type in another",
            zones.len()
        )));
    }
    let outside = |too_few: Vec<usize>| {
        let is_listed = |zone: &String| too_few.iter().any(|&at| zones[at] == zone);
        let is_outside = |kind: &BinType| !zones_of(kind, new_zones).iter().all(is_listed);
        Need { amount: 1.0, held: types.iter().map(|kind| f64::from(is_outside(kind))).collect() }
    };
    Ok(subsets(zones.len(), members - 1).take(CONFINED_SETS).map(outside).collect())
}

/// The zones that a type's bins may be in. With none, each is a zone of its own.
fn zones_of<'a>(kind: &'a BinType, new_zones: &'a [String]) -> &'a [String] {
    kind.bin.zone.as_ref().map_or(new_zones, std::slice::from_ref)
}
