//! Conflicts between rules that can be shown without a search, and words for the others.

use std::collections::BTreeSet;

use super::{Layout, Room, Tally};
use crate::error::{Error, Result, listed};
use crate::model::{Change, SAMPLE_ROUNDING};
use crate::statistics::highest;
use crate::words::number;

/// Fails with the first conflict found.
pub(super) fn find(layout: &Layout) -> Result<()> {
    if layout.is_free() {
        return Ok(());
    }
    if layout.zones == 0 {
        return Err(Error::Impossible("every bin is drained; leave at least one".into()));
    }
    let conflict = lone_unit(layout).or_else(|| crowded_group(layout)).or_else(|| totals(layout));
    conflict.map_or(Ok(()), |text| Err(Error::Impossible(text)))
}

/// A unit that no bin would take even if it were the only one.
fn lone_unit(layout: &Layout) -> Option<String> {
    let rooms: Vec<_> = (0..layout.bins()).map(|bin| Room::empty(layout, bin)).collect();
    let mut tally = Tally::empty(layout);
    let unit = (0..layout.units()).find(|&unit| {
        let groups = layout.apart_groups(unit);
        tally.apply(layout, 0, Change::enter(unit));
        let even = tally.is_even(layout, unit);
        tally.apply(layout, 0, Change::leave(unit));
        !even
            || groups.windows(2).any(|pair| pair[0] == pair[1])
            || !rooms.iter().any(|room| room.admits(layout, Change::enter(unit)))
    })?;
    Some(format!("no bin can take {}", describe(layout, &[unit])))
}

/// An `apart` group with more members than bins that they may use.
fn crowded_group(layout: &Layout) -> Option<String> {
    layout.apart.iter().find_map(|group| {
        let units: Vec<_> = group.services.iter().map(|&service| layout.unit_of(service)).collect();
        let usable = |&bin: &usize| units.iter().any(|&unit| layout.allows(unit, bin));
        let bins = (0..layout.bins()).filter(usable).take(units.len()).count();
        (bins < units.len()).then(|| {
            let (name, members) = (group.name, units.len());
            format!(
                "apart group '{name}' needs {members} bins but can use {bins}: {}",
                describe(layout, &units)
            )
        })
    })
}

/// More services, or more of a hard resource, than all the bins hold.
fn totals(layout: &Layout) -> Option<String> {
    let problem = layout.problem;
    let open =
        || problem.bins.iter().zip(&layout.open).filter_map(|(bin, &open)| open.then_some(bin));
    let services = problem.service_count();
    let places: usize =
        open().map(|bin| bin.max_services.map_or(services, |most| most.min(services))).sum();
    if places < services {
        return Some(format!(
            "max_services leaves room for {places} services, but there are {services}; raise it or add a bin"
        ));
    }
    layout.hard.iter().find_map(|&r| {
        let movable = (0..services).filter(|service| !layout.stranded.contains_key(service));
        let need = if problem.demand.has_history(r) {
            highest(problem.demand.load(r, movable))
        } else {
            movable.map(|service| problem.demand.mean(r)[service]).sum()
        };
        let have: f64 = open().map(|bin| bin.usable(r)).sum();
        (need > have * (1.0 + SAMPLE_ROUNDING)).then(|| {
            let (name, need, have) = (&problem.demand.resources()[r], number(need), number(have));
            format!("the services need {need} {name}, but the bins' hard limits add up to {have}; add capacity")
        })
    })
}

/// Names the units' services and every rule that bears on them.
pub(super) fn describe(layout: &Layout, units: &[usize]) -> String {
    let problem = layout.problem;
    let services: BTreeSet<_> = units.iter().flat_map(|&unit| layout.services(unit)).collect();
    let mut rules = BTreeSet::new();
    for rule in services.iter().filter_map(|&service| layout.rule(service)) {
        let name = &rule.service;
        rules.extend(rule.pin.iter().map(|pin| format!("pin '{name}' to '{pin}'")));
        if !rule.allow.is_empty() {
            rules.insert(format!("allow '{name}' on '{}'", rule.allow.join("|")));
        }
        for (kind, groups) in
            [("together", &rule.together), ("apart", &rule.apart), ("spread", &rule.spread)]
        {
            rules.extend(groups.iter().map(|group| format!("{kind} '{group}'")));
        }
    }
    let mut rules: Vec<_> = rules.into_iter().take(12).collect();
    rules.extend(
        layout.hard.iter().map(|&r| format!("hard limit on {}", problem.demand.resources()[r])),
    );
    if problem.bins.iter().any(|bin| bin.max_services.is_some_and(|most| most < services.len())) {
        rules.push("max_services".into());
    }
    let drained = problem.bins.iter().zip(&layout.open).filter(|(_, open)| !**open);
    rules.extend(
        Some(listed(drained.map(|(bin, _)| &bin.name)))
            .filter(|bins| !bins.is_empty())
            .map(|bins| format!("drain {bins}")),
    );
    if rules.is_empty() {
        rules.push("max_services".into());
    }
    let pinned =
        services.iter().any(|&service| layout.rule(service).is_some_and(|rule| rule.pin.is_some()));
    let remedy = if pinned && units.len() == 1 { "" } else { " or add a bin" };
    format!(
        "{} under the rules: {}; relax one of them{remedy}",
        layout.names(services),
        rules.join(", ")
    )
}
