//! What the rules need to remember of a placement in the making.

use super::Layout;
use crate::model::{Change, SAMPLE_ROUNDING};

/// One bin's count of services, `apart` groups and load on the hard resources.
#[derive(Debug, Clone)]
pub(crate) struct Room {
    bin: usize,
    services: usize,
    apart: Vec<usize>,
    /// Per hard resource, the load in each slot; a summary has one slot, the mean.
    loads: Vec<Vec<f64>>,
}

impl Room {
    pub fn empty(layout: &Layout, bin: usize) -> Self {
        let demand = &layout.problem.demand;
        let slots = |&r: &usize| vec![0.0; if demand.has_history(r) { demand.slots() } else { 1 }];
        Self { bin, services: 0, apart: Vec::new(), loads: layout.hard.iter().map(slots).collect() }
    }

    /// Whether the change keeps every rule of this bin.
    pub fn admits(&self, layout: &Layout, change: Change) -> bool {
        self.may_admit(layout, change) && self.exceeded_limit(layout, change).is_none()
    }

    /// The quick part of [`Self::admits`]: all but the hard limits.
    #[inline]
    pub fn may_admit(&self, layout: &Layout, change: Change) -> bool {
        change.enters.is_none_or(|unit| layout.allows(unit, self.bin))
            && self.has_place(layout, change)
    }

    /// Whether the bin is open and could hold the unit, whatever its pin and allow list say.
    pub fn could_hold(&self, layout: &Layout, unit: usize) -> bool {
        let change = Change::enter(unit);
        layout.open[self.bin]
            && self.has_place(layout, change)
            && self.exceeded_limit(layout, change).is_none()
    }

    /// Whether the change keeps `max_services` and the `apart` rules.
    #[inline]
    fn has_place(&self, layout: &Layout, change: Change) -> bool {
        let Some(unit) = change.enters else { return true };
        let leaving = change.leaves.map_or(&[][..], |other| layout.apart_groups(other));
        let clashes = |group: &usize| {
            let count = |groups: &[usize]| groups.iter().filter(|&other| other == group).count();
            count(&self.apart) > count(leaving)
        };
        let within = |most: usize| {
            let freed = change.leaves.map_or(0, |other| layout.services(other).len());
            self.services + layout.services(unit).len() - freed <= most
        };
        layout.problem.bins[self.bin].max_services.is_none_or(within)
            && !layout.apart_groups(unit).iter().any(clashes)
    }

    /// A hard resource that the bin would exceed after a unit enters.
    #[inline]
    pub fn exceeded_limit(&self, layout: &Layout, change: Change) -> Option<usize> {
        change.enters?;
        let exceeds = |&(&resource, load): &(&usize, &Vec<f64>)| {
            let mut load = load.clone();
            shift(layout, resource, &mut load, change);
            over_limit(layout, resource, self.bin, &load)
        };
        layout.hard.iter().zip(&self.loads).find(exceeds).map(|(&resource, _)| resource)
    }

    /// The hard resources that the bin exceeds now.
    pub fn broken_limits(&self, layout: &Layout) -> Vec<usize> {
        let loads = layout.hard.iter().zip(&self.loads);
        let broken =
            loads.filter(|&(&resource, load)| over_limit(layout, resource, self.bin, load));
        broken.map(|(&resource, _)| resource).collect()
    }

    pub fn apply(&mut self, layout: &Layout, change: Change) {
        if let Some(unit) = change.leaves {
            self.services -= layout.services(unit).len();
            for group in layout.apart_groups(unit) {
                if let Some(at) = self.apart.iter().position(|other| other == group) {
                    self.apart.swap_remove(at);
                }
            }
        }
        if let Some(unit) = change.enters {
            self.services += layout.services(unit).len();
            self.apart.extend(layout.apart_groups(unit));
        }
        for (&resource, load) in layout.hard.iter().zip(&mut self.loads) {
            shift(layout, resource, load, change);
            if self.services == 0 {
                load.fill(0.0);
            }
        }
    }
}

fn over_limit(layout: &Layout, resource: usize, bin: usize, load: &[f64]) -> bool {
    let rounding =
        if layout.problem.demand.has_history(resource) { SAMPLE_ROUNDING } else { 1e-11 };
    let limit = layout.problem.bins[bin].usable(resource) * (1.0 + rounding);
    load.iter().fold(false, |over, &x| over | (x > limit))
}

fn shift(layout: &Layout, resource: usize, load: &mut [f64], change: Change) {
    let problem = layout.problem;
    for (unit, sign) in change.signed() {
        for service in layout.services(unit) {
            let stranded_on = layout.stranded.get(&service);
            let most = stranded_on.map_or(f64::INFINITY, |&bin| problem.bins[bin].usable(resource));
            if problem.demand.has_history(resource) {
                let series = problem.demand.series(resource, service);
                load.iter_mut()
                    .zip(series)
                    .for_each(|(sum, &x)| *sum += sign * f64::from(x).min(most));
            } else {
                load[0] += sign * problem.demand.mean(resource)[service].min(most);
            }
        }
    }
}

/// How many of each `spread` group's services are in each zone.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    counts: Vec<Vec<usize>>,
}

impl Tally {
    pub fn empty(layout: &Layout) -> Self {
        Self { counts: vec![vec![0; layout.bins()]; layout.spread.len()] }
    }

    #[inline]
    pub fn apply(&mut self, layout: &Layout, bin: usize, change: Change) {
        for (unit, sign) in change.signed() {
            for &group in layout.spread_groups(unit) {
                let count = &mut self.counts[group][layout.zone_of[bin]];
                *count = count.wrapping_add_signed(sign as isize);
            }
        }
    }

    /// Whether the unit's groups can still end up even: no zone is two above the even share,
    /// and no more zones are one above it than the remainder allows.
    #[inline]
    pub fn is_even(&self, layout: &Layout, unit: usize) -> bool {
        layout.spread_groups(unit).iter().all(|&group| {
            let size = layout.spread[group].services.len();
            let (share, remainder) = (size / layout.zones, size % layout.zones);
            let above = || self.counts[group].iter().map(|count| count.saturating_sub(share));
            above().all(|above| above <= 1) && above().sum::<usize>() <= remainder
        })
    }
}

/// A placement of some of the units.
#[derive(Debug, Clone)]
pub(crate) struct Occupancy<'a> {
    layout: &'a Layout<'a>,
    pub rooms: Vec<Room>,
    tally: Tally,
    pub bin_of: Vec<Option<usize>>,
}

impl<'a> Occupancy<'a> {
    pub fn empty(layout: &'a Layout<'a>) -> Self {
        let rooms = (0..layout.bins()).map(|bin| Room::empty(layout, bin)).collect();
        Self { layout, rooms, tally: Tally::empty(layout), bin_of: vec![None; layout.units()] }
    }

    /// The given placement, whether or not it keeps the rules.
    pub fn of(layout: &'a Layout<'a>, bin_of: impl IntoIterator<Item = Option<usize>>) -> Self {
        let mut occupancy = Self::empty(layout);
        bin_of.into_iter().enumerate().for_each(|(unit, bin)| occupancy.set(unit, bin));
        occupancy
    }

    /// Puts a unit on a bin, or on none, without asking the rules.
    pub fn set(&mut self, unit: usize, bin: Option<usize>) {
        let before = std::mem::replace(&mut self.bin_of[unit], bin);
        for (bin, change) in [(before, Change::leave(unit)), (bin, Change::enter(unit))] {
            if let Some(bin) = bin {
                self.rooms[bin].apply(self.layout, change);
                self.tally.apply(self.layout, bin, change);
            }
        }
    }

    /// Puts a unit on another bin if the rules let it, and says whether they did.
    pub fn try_set(&mut self, unit: usize, bin: usize) -> bool {
        if !self.rooms[bin].admits(self.layout, Change::enter(unit)) {
            return false;
        }
        let before = self.bin_of[unit];
        self.set(unit, Some(bin));
        let even = self.tally.is_even(self.layout, unit);
        if !even {
            self.set(unit, before);
        }
        even
    }
}
