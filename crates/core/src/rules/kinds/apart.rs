//! `apart`: a group with no two members on a bin.

use std::sync::Arc;

use crate::change::Change;
use crate::index::{BinId, Service, Unit};
use crate::rules::groups::Groups;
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
        self.groups.crowded(placed)
    }

    /// A group with more members than bins that they may use.
    fn conflict(&self, survey: &Survey) -> Option<(String, Vec<Unit>)> {
        self.groups.all.iter().find_map(|group| {
            let units: Vec<_> =
                group.services.iter().map(|&service| self.units.of(service)).collect();
            let usable = |&&bin: &&BinId| units.iter().any(|&unit| (survey.allows)(unit, bin));
            let (members, bins) =
                (units.len(), survey.open.iter().filter(usable).take(units.len()).count());
            let text =
                || format!("apart group '{}' needs {members} bins but can use {bins}", group.name);
            (bins < members).then(|| (text(), units))
        })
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
