//! Conflicts between rules that can be shown without a search, and words for the others.

use std::collections::BTreeSet;

use super::kind::Survey;
use super::{BinRules, ClusterRules, Force, Rulebook};
use crate::change::Change;
use crate::index::{BinId, By, Unit};

/// An error names at most this many rules of one kind.
const NAMED_RULES: usize = 6;

/// The first conflict found.
pub(super) fn find(book: &Rulebook) -> Option<String> {
    if book.is_free() {
        return None;
    }
    let open: Vec<_> = book.open_bins().collect();
    if open.is_empty() {
        return Some("every bin is drained; leave at least one".into());
    }
    let survey = Survey { open: &open, allows: &|unit, bin| book.allows(unit, bin) };
    let of_one_kind = || {
        let (text, units) = book.binding().find_map(|kind| kind.conflict(&survey))?;
        Some(if units.is_empty() { text } else { format!("{text}: {}", describe(book, &units)) })
    };
    lone_unit(book).or_else(of_one_kind)
}

/// A unit that no bin would take even if it were the only one.
fn lone_unit(book: &Rulebook) -> Option<String> {
    let bins: By<BinId, _> = book.open.keys().map(|bin| BinRules::empty(book, bin)).collect();
    let mut cluster = ClusterRules::empty(book);
    let mut has_a_place = |unit: Unit| {
        let home = book.homes.get(book.units.services(unit)[0]).copied().flatten();
        home.into_iter().chain(bins.keys()).any(|bin| {
            bins[bin].admits(book, Change::enter(unit))
                && cluster.strain_with(book, &[(bin, Change::enter(unit))]) == 0.0
        })
    };
    let unit = book.units.all().find(|&unit| !has_a_place(unit))?;
    Some(format!("no bin can take {}", describe(book, &[unit])))
}

/// Names the units' services and every rule that bears on them.
pub(crate) fn describe(book: &Rulebook, units: &[Unit]) -> String {
    let services: BTreeSet<_> =
        units.iter().flat_map(|&unit| book.units.services(unit)).copied().collect();
    let mut rules = Vec::new();
    for kind in book.binding() {
        let named: BTreeSet<_> =
            services.iter().flat_map(|&service| kind.wording(service)).collect();
        rules.extend(named.into_iter().take(NAMED_RULES));
    }
    let is_tied = |unit: Unit| book.open.keys().filter(|&bin| book.allows(unit, bin)).count() <= 1;
    let remedy = if matches!(units, [unit] if is_tied(*unit)) { "" } else { " or add a bin" };
    let (names, rules) = (book.problem.names(services), rules.join(", "));
    format!("{names} under the rules: {rules}; relax one of them{remedy}")
}

/// Names a unit's services, and the rules that say which bins they may be on.
pub(crate) fn ties(book: &Rulebook, unit: Unit) -> String {
    let services = book.units.services(unit);
    let kinds = book
        .place_kinds
        .iter()
        .chain(&book.cluster_kinds)
        .filter(|kind| kind.force() == Force::Rule);
    let rules: BTreeSet<_> =
        kinds.flat_map(|kind| services.iter().flat_map(|&service| kind.wording(service))).collect();
    let names = book.problem.names(services.iter().copied());
    match rules.into_iter().take(NAMED_RULES).collect::<Vec<_>>().join(", ") {
        rules if rules.is_empty() => format!("{names}, which is too big to move"),
        rules => format!("{names} under: {rules}"),
    }
}
