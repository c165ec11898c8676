//! `prefer`: the bins, zones and labels that a service should be on.

use std::sync::Arc;

use crate::change::Change;
use crate::index::{BinId, Service, Unit};
use crate::rules::kind::{Breach, Context, Force, Kind, Kinds, Placed, Reach, Tally};
use crate::rules::places::PlaceLists;
use crate::rules::units::Units;

struct Prefer<'a> {
    lists: PlaceLists<'a>,
    units: Arc<Units>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(lists) = PlaceLists::read(context, |rule| &rule.prefer) else { return Vec::new() };
    vec![Box::new(Prefer { lists, units: context.units.clone() })]
}

impl Kind for Prefer<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn force(&self) -> Force {
        Force::Preference
    }

    fn empty(&self) -> Tally {
        Tally { amounts: vec![0.0], ..Tally::default() }
    }

    fn apply(&self, tally: &mut Tally, bin: BinId, change: Change) {
        tally.amounts[0] = self.strain(tally, bin, change);
    }

    /// How many of the bin's services would rather be elsewhere.
    fn strain(&self, tally: &Tally, bin: BinId, change: Change) -> f64 {
        let astray = |unit: Unit| {
            self.units.services(unit).iter().filter(|&&i| !self.lists.covers(i, bin)).count()
        };
        change
            .signed()
            .fold(tally.amounts[0], |count, (unit, sign)| count + sign * astray(unit) as f64)
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        placed.misplaced(|service, bin| {
            let list = (!self.lists.covers(service, bin)).then(|| self.lists.text(service))??;
            Some(format!("it prefers '{list}'"))
        })
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.lists.text(service).iter().map(|list| format!("prefer '{list}'")).collect()
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        self.lists.fingerprint(bin)
    }
}
