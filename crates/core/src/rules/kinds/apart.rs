//! `apart`: a group with no two members on a bin.

use std::sync::Arc;

use crate::change::Change;
use crate::index::{BinId, Service, Unit};
use crate::rules::groups::{Groups, Shared};
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach, Survey, Tally};
use crate::rules::units::Units;

struct Apart<'a> {
    groups: Groups<'a>,
    units: Arc<Units>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "apart", |rule| &rule.apart) else {
        return Vec::new();
    };
    vec![Box::new(Apart { groups, units: context.units.clone() })]
}

impl Kind for Apart<'_> {
    fn reach(&self) -> Reach {
        Reach::Bin
    }

    fn apply(&self, tally: &mut Tally, _: BinId, change: Change) {
        self.groups.apply(&mut tally.groups, change);
    }

    fn strain(&self, tally: &Tally, _: BinId, change: Change) -> f64 {
        self.groups.sum_after(&tally.groups, change, |_, count| (count - 1) as f64)
    }

    /// A clash between others on the bin does not keep a unit out.
    fn admits(&self, tally: &Tally, _: BinId, change: Change) -> bool {
        let own = change.enters.map_or(&[][..], |unit| self.groups.of(unit));
        own.iter().all(|&group| self.groups.count_after(&tally.groups, change, group) <= 1)
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        self.groups.crowded(placed, Shared::Bin)
    }

    fn conflict(&self, survey: &Survey) -> Option<(String, Vec<Unit>)> {
        self.groups.too_large(&self.units, survey, Shared::Bin)
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.groups.wording(service)
    }

    fn mentions(&self, service: Service) -> usize {
        self.groups.mentions(service)
    }

    fn fingerprint(&self, _: BinId) -> u64 {
        0
    }
}
