//! `apart_by_zone`: a group with no two members in a zone.

use std::sync::Arc;

use crate::change::Change;
use crate::index::{BinId, By, Service, Unit};
use crate::rules::groups::{Groups, Shared};
use crate::rules::kind::{Breach, Context, Kind, Kinds, Placed, Reach, Survey, Tally};
use crate::rules::units::Units;

struct ApartByZone<'a> {
    groups: Groups<'a>,
    units: Arc<Units>,
    zone_of: By<BinId, usize>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "apart_by_zone", |rule| &rule.apart_by_zone) else {
        return Vec::new();
    };
    let (units, zone_of) = (context.units.clone(), context.problem.zones());
    vec![Box::new(ApartByZone { groups, units, zone_of })]
}

impl Kind for ApartByZone<'_> {
    fn reach(&self) -> Reach {
        Reach::Cluster
    }

    fn empty(&self) -> Tally {
        self.groups.empty_zones()
    }

    fn apply(&self, tally: &mut Tally, bin: BinId, change: Change) {
        self.groups.apply_in_zone(tally, self.zone_of[bin], change);
    }

    fn strain_around(&self, tally: &Tally, unit: Unit) -> f64 {
        let zones = self.groups.of(unit).iter().flat_map(|&group| tally.zones[group].iter());
        zones.map(|(_, count)| count - 1).sum::<isize>() as f64
    }

    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        self.groups.crowded(placed, Shared::Zone(&self.zone_of))
    }

    fn conflict(&self, survey: &Survey) -> Option<(String, Vec<Unit>)> {
        self.groups.too_large(&self.units, survey, Shared::Zone(&self.zone_of))
    }

    fn wording(&self, service: Service) -> Vec<String> {
        self.groups.wording(service)
    }

    fn mentions(&self, service: Service) -> usize {
        self.groups.mentions(service)
    }

    fn fingerprint(&self, bin: BinId) -> u64 {
        self.zone_of[bin] as u64
    }
}
