//! Finds a placement that keeps every rule, close to a preferred one.
//!
//! Units stay where they are preferred while the rules let them. The others go to the emptiest bin
//! that takes them, or push out the units in their way. If that does not settle, a complete search
//! either finds a placement or proves that there is none, unless the problem is too large for it.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::{Layout, Occupancy, conflict};
use crate::Random;
use crate::error::{Error, Result};
use crate::problem::Blend;
use crate::statistics::ascending;

/// Each unit's bin. `preferred` is by unit.
pub(crate) fn repair(layout: &Layout, preferred: &[Option<usize>]) -> Result<Vec<usize>> {
    if layout.is_free() && preferred.iter().all(Option::is_some) {
        return Ok(preferred.iter().flatten().copied().collect());
    }
    let mut packer = Packer::new(layout);
    let order = packer.hardest_first();
    let homeless = |&&unit: &&usize| !preferred[unit].is_some_and(|bin| packer.try_set(unit, bin));
    let mut waiting: Vec<_> = order.iter().filter(homeless).copied().collect();
    waiting.reverse();
    let Some(stuck) = packer.settle(waiting) else { return Ok(packer.placement()) };

    let mut packer = Packer::new(layout);
    let steps = 400_000_000 / (100 + layout.hard_slots());
    match packer.complete(&order, preferred, steps) {
        Some(true) => Ok(packer.placement()),
        Some(false) => {
            let core = smallest_conflict(layout, order, steps);
            Err(Error::Impossible(format!(
                "no placement fits {}",
                conflict::describe(layout, &core)
            )))
        }
        None => Err(Error::NoneFound(format!(
            "a plan may exist, but the search found no place for {}",
            conflict::describe(layout, &stuck)
        ))),
    }
}

/// Drops every unit that the conflict does not need.
fn smallest_conflict(layout: &Layout, mut units: Vec<usize>, steps: usize) -> Vec<usize> {
    let nowhere = vec![None; layout.units()];
    let mut packer = Packer::new(layout);
    let mut chunk = units.len();
    while chunk > 1 {
        chunk = chunk.div_ceil(2);
        let mut end = units.len();
        while end > 0 {
            let start = end.saturating_sub(chunk);
            let rest = [&units[..start], &units[end..]].concat();
            let fits = packer.complete(&rest, &nowhere, steps / 50 + 4 * rest.len());
            rest.iter().for_each(|&unit| packer.set(unit, None));
            if fits == Some(false) {
                units = rest;
            }
            end = start;
        }
    }
    units
}

struct Packer<'a> {
    layout: &'a Layout<'a>,
    occupancy: Occupancy<'a>,
    size: Vec<f64>,
    capacity: Vec<f64>,
    load: Vec<f64>,
}

impl<'a> Packer<'a> {
    fn new(layout: &'a Layout<'a>) -> Self {
        let blend = Blend::new(layout.problem);
        Self {
            layout,
            occupancy: Occupancy::empty(layout),
            size: layout.unit_sums(&blend.mean()),
            capacity: blend.capacity().iter().map(|capacity| capacity.max(1e-300)).collect(),
            load: vec![0.0; layout.bins()],
        }
    }

    /// Units with the fewest bins to choose from come first, then those in most groups, then the
    /// largest in the hard resources.
    fn hardest_first(&self) -> Vec<usize> {
        let (layout, demand) = (self.layout, &self.layout.problem.demand);
        let mut size = self
            .size
            .iter()
            .map(|size| size * 1e-6 / self.capacity.iter().sum::<f64>())
            .collect::<Vec<_>>();
        for &r in &layout.hard {
            let total = demand.total_mean(r).max(1e-300);
            size.iter_mut()
                .zip(layout.unit_sums(demand.mean(r)))
                .for_each(|(size, mean)| *size += mean / total);
        }
        let mut order = ascending(size.iter().map(|size| -size));
        order.sort_by_cached_key(|&unit| {
            let allowed = layout.unit_rules.get(unit).and_then(|rules| rules.allowed.as_ref());
            let choices =
                allowed.map_or(layout.bins(), |allowed| allowed.iter().filter(|&&yes| yes).count());
            let groups = layout.apart_groups(unit).len() + layout.spread_groups(unit).len();
            (choices, usize::MAX - groups, usize::MAX - layout.services(unit).len())
        });
        order
    }

    fn placement(&self) -> Vec<usize> {
        self.occupancy.bin_of.iter().flatten().copied().collect()
    }

    fn set(&mut self, unit: usize, bin: Option<usize>) {
        self.occupancy.bin_of[unit].iter().for_each(|&bin| self.load[bin] -= self.size[unit]);
        bin.iter().for_each(|&bin| self.load[bin] += self.size[unit]);
        self.occupancy.set(unit, bin);
    }

    /// Places a unit that has no bin, if the rules let it.
    fn try_set(&mut self, unit: usize, bin: usize) -> bool {
        let placed = self.occupancy.try_set(unit, bin);
        self.load[bin] += if placed { self.size[unit] } else { 0.0 };
        placed
    }

    fn emptiest_first(&self, unit: usize) -> Vec<usize> {
        let fullness = |bin: usize| (self.load[bin] + self.size[unit]) / self.capacity[bin];
        let mut bins: Vec<_> =
            (0..self.layout.bins()).filter(|&bin| self.layout.allows(unit, bin)).collect();
        bins.sort_by(|&a, &b| fullness(a).total_cmp(&fullness(b)));
        bins
    }

    /// Places the waiting units, last first. Returns those still waiting if it gives up.
    fn settle(&mut self, mut waiting: Vec<usize>) -> Option<Vec<usize>> {
        let mut random = Random::seed_from_u64(0);
        // A unit that is often pushed out grows heavy, so that others give way.
        let mut weight = vec![1.0; self.layout.units()];
        let mut pushes = (20 * self.layout.units()).clamp(500, 5000);
        while let Some(unit) = waiting.pop() {
            let mut bins = self.emptiest_first(unit);
            if bins.iter().any(|&bin| self.try_set(unit, bin)) {
                continue;
            }
            weight[unit] += 1.0 + random.random::<f64>();
            bins.shuffle(&mut random);
            let trials =
                bins.iter().filter_map(|&bin| Some((bin, self.in_the_way(unit, bin, &weight)?)));
            let burden = |units: &[usize]| units.iter().map(|&unit| weight[unit]).sum::<f64>();
            let lightest = trials.take(8).min_by(|a, b| burden(&a.1).total_cmp(&burden(&b.1)));
            let Some((bin, pushed)) = lightest.filter(|_| pushes > 0) else {
                waiting.push(unit);
                return Some(waiting);
            };
            pushes -= 1;
            pushed.iter().for_each(|&other| self.set(other, None));
            self.set(unit, Some(bin));
            waiting.extend(pushed.iter().rev());
        }
        None
    }

    /// The units that must leave for `unit` to enter `bin`, sparing the heavy and the large.
    fn in_the_way(&mut self, unit: usize, bin: usize, weight: &[f64]) -> Option<Vec<usize>> {
        let layout = self.layout;
        let related = |other: usize| {
            layout
                .spread_groups(other)
                .iter()
                .any(|group| layout.spread_groups(unit).contains(group))
        };
        let placed = self
            .occupancy
            .bin_of
            .iter()
            .enumerate()
            .filter_map(|(other, at)| Some((other, (*at)?)));
        let mut near: Vec<_> = placed.filter(|&(other, at)| at == bin || related(other)).collect();
        near.sort_by(|a, b| {
            weight[b.0].total_cmp(&weight[a.0]).then(self.size[b.0].total_cmp(&self.size[a.0]))
        });
        near.iter().for_each(|&(other, _)| self.set(other, None));
        let enters = self.try_set(unit, bin);
        let pushed: Vec<_> =
            near.into_iter().filter(|&(other, at)| !self.try_set(other, at)).collect();
        self.set(unit, None);
        pushed.iter().for_each(|&(other, at)| self.set(other, Some(at)));
        enters.then(|| pushed.into_iter().map(|(other, _)| other).collect())
    }

    /// Whether the units fit, by trying everything; `None` if that takes more than `steps`.
    fn complete(
        &mut self,
        units: &[usize],
        preferred: &[Option<usize>],
        steps: usize,
    ) -> Option<bool> {
        let twin = self.twins();
        let mut held = vec![0; self.layout.bins()];
        let mut untried: Vec<Vec<usize>> = Vec::new();
        let mut depth = 0;
        for _ in 0..steps {
            let Some(&unit) = units.get(depth) else { return Some(true) };
            if untried.len() == depth {
                let mut bins = self.emptiest_first(unit);
                bins.sort_by_key(|&bin| Some(bin) != preferred[unit]);
                // Of empty bins that the rules cannot tell apart, one is enough.
                let mut seen = vec![false; held.len()];
                bins.retain(|&bin| held[bin] > 0 || !std::mem::replace(&mut seen[twin[bin]], true));
                bins.reverse();
                untried.push(bins);
            }
            if let Some(bin) = self.occupancy.bin_of[unit] {
                held[bin] -= 1;
                self.set(unit, None);
            }
            match untried[depth].pop() {
                Some(bin) if self.try_set(unit, bin) => {
                    held[bin] += 1;
                    depth += 1;
                }
                Some(_) => {}
                None if depth == 0 => return Some(false),
                None => {
                    untried.pop();
                    depth -= 1;
                }
            }
        }
        None
    }

    /// For each bin, the first that is the same to the rules.
    fn twins(&self) -> Vec<usize> {
        let (layout, bins) = (self.layout, &self.layout.problem.bins);
        let lists: Vec<_> =
            layout.unit_rules.iter().filter_map(|rules| rules.allowed.as_ref()).collect();
        let same = |a: usize, b: usize| {
            bins[a].max_services == bins[b].max_services
                && layout.hard.iter().all(|&r| bins[a].usable(r) == bins[b].usable(r))
                && (layout.spread.is_empty() || layout.zone_of[a] == layout.zone_of[b])
                && lists.iter().all(|allowed| allowed[a] == allowed[b])
        };
        (0..bins.len()).map(|bin| (0..bin).find(|&other| same(bin, other)).unwrap_or(bin)).collect()
    }
}
