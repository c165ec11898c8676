//! `spread`: a group whose counts in any two zones differ by at most one.
//!
//! Only the zones that some member may use are counted.

use crate::change::Change;
use crate::index::{BinId, By, Service, Unit};
use crate::rules::groups::{Group, Groups, located};
use crate::rules::kind::{Breach, Context, Counts, Kind, Kinds, Placed, Reach, Tally};

struct Spread<'a> {
    groups: Groups<'a>,
    zone_of: By<BinId, usize>,
    /// For each group, the zones that no member may use, in order, and how many others there are.
    closed: Vec<(Vec<usize>, usize)>,
}

pub(super) fn read<'a>(context: &Context<'a, '_>) -> Kinds<'a> {
    let Some(groups) = Groups::read(context, "spread", |rule| &rule.spread) else {
        return Vec::new();
    };
    let zone_of = context.problem.zones();
    let mut zones = vec![Vec::new(); zone_of.iter().max().map_or(0, |last| last + 1)];
    zone_of.iter_enumerated().for_each(|(bin, &zone)| zones[zone].push(bin));
    let closed_to = |group: &Group| {
        let usable =
            |&bin: &BinId| group.services.iter().any(|&service| (context.permits)(service, bin));
        let closed: Vec<_> =
            (0..zones.len()).filter(|&zone| !zones[zone].iter().any(usable)).collect();
        let counted = zones.len() - closed.len();
        (closed, counted)
    };
    let closed = groups.all.iter().map(closed_to).collect();
    vec![Box::new(Spread { groups, zone_of, closed })]
}

impl Spread<'_> {
    fn counts(&self, group: usize, zone: usize) -> bool {
        self.closed[group].0.binary_search(&zone).is_err()
    }

    /// How many placed members must move before the group can end up even: none may be two above
    /// the even share, and no more zones one above it than the remainder allows.
    fn misplaced(&self, group: usize, zones: &Counts) -> isize {
        let (size, counted) = (self.groups.all[group].services.len(), self.closed[group].1.max(1));
        let (share, remainder) = ((size / counted) as isize, (size % counted) as isize);
        let above = zones.iter().filter(|&(zone, count)| count > share && self.counts(group, zone));
        let far_above: isize = above.clone().map(|(_, count)| count - share - 1).sum();
        far_above + (above.count() as isize - remainder).max(0)
    }
}

impl Kind for Spread<'_> {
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
        let of = |&group: &usize| self.misplaced(group, &tally.zones[group]);
        self.groups.of(unit).iter().map(of).sum::<isize>() as f64
    }

    /// Members that have no bin, or one in a zone that does not count, may yet even the group out.
    fn breaches(&self, placed: &Placed) -> Vec<Breach> {
        let breach = |(number, group): (usize, &Group)| {
            let mut zones: Vec<_> =
                located(group, placed).iter().map(|&(bin, _)| self.zone_of[bin]).collect();
            zones.retain(|&zone| self.counts(number, zone));
            zones.sort_unstable();
            let mut counts: Vec<_> = zones.chunk_by(|a, b| a == b).map(<[usize]>::len).collect();
            counts.extend((counts.len() < self.closed[number].1).then_some(0));
            let (least, most) = (counts.iter().min()?, counts.iter().max()?);
            (most - least > 1 + group.services.len() - zones.len()).then(|| {
                let (name, names) =
                    (group.name, placed.problem.names(group.services.iter().copied()));
                let text = format!(
                    "spread group '{name}' ({names}) has {most} in one zone and {least} in another"
                );
                Breach::new(group.services.clone(), text)
            })
        };
        self.groups.all.iter().enumerate().filter_map(breach).collect()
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
