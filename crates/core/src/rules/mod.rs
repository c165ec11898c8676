//! The rules in the form that the search needs.
//!
//! Services that must stay together become one *unit*, and the search places units. Every other
//! rule is a [`Kind`], in a file of its own under `kinds/`. A [`Rulebook`] holds the kinds that a
//! problem uses, and [`Occupancy`] keeps their counts for a placement in the making. Taking a unit
//! out of a bin never breaks a rule.

mod conflict;
mod groups;
mod kind;
mod kinds;
mod occupancy;
mod places;
mod units;

use std::hash::BuildHasher;
use std::sync::Arc;

pub(crate) use conflict::{describe, ties};
use foldhash::HashMap;
pub(crate) use kind::{Breach, Force, RiskTarget, Situation};
use kind::{Context, Kind, Kinds, Placed, Reach};
pub(crate) use occupancy::{BinRules, ClusterRules, Occupancy};
pub(crate) use units::Units;

use crate::error::{Error, Result};
use crate::index::{BinId, By, Each, Homes, Service, Unit, all_placed, filled, members};
use crate::problem::Problem;

/// A problem's units and rules, by number.
pub(crate) struct Rulebook<'a> {
    pub problem: &'a Problem,
    pub units: Arc<Units>,
    /// The bins that are neither drained nor emptied.
    pub open: By<BinId, bool>,
    /// Where the services run now; empty for a plan from scratch.
    homes: Arc<Homes>,
    place_kinds: Kinds<'a>,
    /// The quickest to check come first.
    bin_kinds: Kinds<'a>,
    cluster_kinds: Kinds<'a>,
    preferences: Kinds<'a>,
}

impl<'a> Rulebook<'a> {
    /// Fails if a conflict between the rules can be shown without a search.
    pub fn new(problem: &'a Problem, situation: &Situation) -> Result<Self> {
        let book = Self::unchecked(problem, situation);
        conflict::find(&book).map_or(Ok(book), |text| Err(Error::Impossible(text)))
    }

    /// The rules of a plan from scratch.
    pub fn plain(problem: &'a Problem) -> Result<Self> {
        Self::new(problem, &Situation::default())
    }

    /// With no look for conflicts.
    pub fn unchecked(problem: &'a Problem, situation: &Situation) -> Self {
        Self::compile(problem, situation, true)
    }

    /// The rules that hold at every step of a migration, with each service a unit of its own.
    pub fn stepwise(problem: &'a Problem, situation: &Situation) -> Self {
        let mut book =
            Self::compile(problem, &Situation { risk: None, ..situation.clone() }, false);
        book.preferences.clear();
        book
    }

    fn compile(problem: &'a Problem, situation: &Situation, merged: bool) -> Self {
        let rule_of = problem.rule_of();
        let together =
            if merged { groups::named(&rule_of, |rule| &rule.together) } else { Vec::new() };
        let together = together.iter().map(|group| &group.services[..]);
        let mut book = Self {
            problem,
            units: Arc::new(Units::merging(problem.service_count(), together)),
            open: filled(problem.bins.len(), true),
            homes: situation.homes.clone(),
            place_kinds: Vec::new(),
            bin_kinds: Vec::new(),
            cluster_kinds: Vec::new(),
            preferences: Vec::new(),
        };
        situation.drained.iter().chain(&situation.emptied).for_each(|&bin| book.open[bin] = false);
        for read in kinds::ALL {
            let permits = |service, bin| book.permits(service, bin);
            let context = Context {
                problem,
                situation,
                rule_of: &rule_of,
                units: &book.units,
                permits: &permits,
            };
            read(&context).into_iter().for_each(|kind| book.file(kind));
        }
        book.bin_kinds.sort_by(|a, b| a.work().total_cmp(&b.work()));
        book
    }

    fn file(&mut self, kind: Box<dyn Kind + 'a>) {
        match (kind.force(), kind.reach()) {
            (Force::Preference, _) => self.preferences.push(kind),
            (Force::Rule | Force::Goal, Reach::Place) => self.place_kinds.push(kind),
            (Force::Rule | Force::Goal, Reach::Bin) => self.bin_kinds.push(kind),
            (Force::Rule | Force::Goal, Reach::Cluster) => self.cluster_kinds.push(kind),
        }
    }

    /// Every kind that a plan must keep.
    fn binding(&self) -> impl Iterator<Item = &(dyn Kind + 'a)> {
        let kinds = self.place_kinds.iter().chain(&self.cluster_kinds).chain(&self.bin_kinds);
        kinds.map(|kind| &**kind)
    }

    pub fn bin_count(&self) -> usize {
        self.open.len()
    }

    pub fn open_bins(&self) -> impl Iterator<Item = BinId> + '_ {
        self.open.keys().filter(|&bin| self.open[bin])
    }

    /// Whether every placement keeps the rules.
    pub fn is_free(&self) -> bool {
        self.binding().next().is_none()
    }

    /// Whether some rule ties bins to each other.
    pub fn reaches_across_bins(&self) -> bool {
        !self.cluster_kinds.is_empty()
    }

    /// Whether one move can be in another's way.
    pub fn can_block(&self) -> bool {
        !self.bin_kinds.is_empty()
    }

    pub fn has_preferences(&self) -> bool {
        !self.preferences.is_empty()
    }

    /// Roughly how many nanoseconds it takes to ask whether a bin admits a unit.
    pub fn work(&self) -> f64 {
        self.binding().map(Kind::work).sum()
    }

    #[inline]
    fn permits(&self, service: Service, bin: BinId) -> bool {
        self.place_kinds.iter().all(|kind| kind.permits(service, bin))
    }

    /// Whether the unit may be on the bin, whatever else is there.
    #[inline]
    pub fn allows(&self, unit: Unit, bin: BinId) -> bool {
        self.place_kinds.is_empty()
            || self.units.services(unit).iter().all(|&service| self.permits(service, bin))
    }

    /// Whether a migration may take the service from one bin to the other, if only for a while.
    pub fn allows_step(&self, service: Service, from: BinId, to: BinId) -> bool {
        self.place_kinds.iter().all(|kind| kind.permits_step(service, from, to))
    }

    /// How many rules name the unit's services.
    pub fn mentions(&self, unit: Unit) -> usize {
        let of =
            |&service: &Service| self.binding().map(|kind| kind.mentions(service)).sum::<usize>();
        self.units.services(unit).iter().map(of).sum()
    }

    /// For each bin, the first that is the same to the rules.
    pub fn twins(&self) -> By<BinId, BinId> {
        let mut first = HashMap::default();
        let prints = |bin| self.binding().map(|kind| kind.fingerprint(bin)).collect::<Vec<_>>();
        self.open.keys().map(|bin| *first.entry(prints(bin)).or_insert(bin)).collect()
    }

    /// Every rule, goal and preference that the placed services break, found from scratch.
    pub fn breaches(&self, bin_of: &Each<Service, Option<BinId>>) -> Vec<Breach> {
        if self.is_free() && !self.has_preferences() {
            return Vec::new();
        }
        let members = members(self.bin_count(), bin_of.iter().copied());
        let placed = Placed { problem: self.problem, bin_of, members: &members };
        let kinds = self.binding().chain(self.preferences.iter().map(|kind| &**kind));
        let of_kind = |kind: &dyn Kind| {
            let force = kind.force();
            kind.breaches(&placed).into_iter().map(move |breach| Breach { force, ..breach })
        };
        kinds.flat_map(of_kind).collect()
    }

    /// The last check of a result, which shares no count with the search that made it.
    pub fn recheck(&self, bin_of: &Each<Service, BinId>) -> Result<()> {
        let breaches = self.breaches(&all_placed(bin_of));
        match breaches.iter().find(|breach| breach.force != Force::Preference) {
            Some(breach) => Err(withheld(&breach.text)),
            None => Ok(()),
        }
    }
}

/// The error for a result that fails its last check.
pub(crate) fn withheld(fault: &str) -> Error {
    debug_assert!(false, "a result fails its last check: {fault}");
    Error::NoneFound(format!(
        "the plan is withheld, since it fails its last check: {fault}. That is a fault in stochpack; report it, and try another seed"
    ))
}

/// The same number for equal values.
fn fingerprint(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

#[cfg(test)]
mod tests;
