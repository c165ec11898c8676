//! What one way of operating has met and done so far.

use schemars::JsonSchema;
use serde::Serialize;

use crate::cost::Cost;
use crate::gauge::excess;
use crate::index::{BinId, By, Service, ServiceBins, filled};
use crate::objective::{Measured, Objective};
use crate::problem::Problem;
use crate::rounding::ceiling;
use crate::statistics::highest;

/// One way of operating, over the whole replay.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct OperatorScore {
    /// `never`, `reactive`, or the eagerness of `rebalance`.
    pub operator: String,
    /// The objective over the slots replayed.
    pub cost: f64,
    /// The part of that above the floor.
    pub avoidable: f64,
    /// How many moves it made.
    pub moves: usize,
    /// The same for each day; with no clock, for each 24 slots.
    pub moves_per_day: f64,
    /// How many of them were undone within six hours.
    pub undone: usize,
    /// The objective in each interval.
    pub costs: Vec<f64>,
}

/// Overflow, summed over slots.
#[derive(Clone)]
pub(super) struct Sums {
    overflow: f64,
    over: By<BinId, usize>,
    any: usize,
    slots: usize,
}

impl Sums {
    pub fn none(bins: usize) -> Self {
        Self { overflow: 0.0, over: filled(bins, 0), any: 0, slots: 0 }
    }

    /// Of bins, each with its capacities and services, over the whole demand of `problem`.
    pub fn of<'a>(
        problem: &Problem,
        weights: &[f64],
        bins: impl Iterator<Item = (Vec<f64>, &'a [Service])>,
    ) -> Self {
        let slots = problem.demand.slots();
        let (mut sums, mut any) = (Self { slots, ..Self::none(0) }, vec![false; slots]);
        for (capacity, services) in bins {
            let mut over = vec![false; slots];
            for r in problem.priced() {
                let load = problem.demand.load(r, services.iter().copied());
                sums.overflow += weights[r] * excess(&load, capacity[r]);
                over.iter_mut()
                    .zip(load)
                    .for_each(|(over, load)| *over |= load > ceiling(capacity[r]));
            }
            any.iter_mut().zip(&over).for_each(|(any, over)| *any |= over);
            sums.over.push(over.iter().filter(|&&over| over).count());
        }
        Self { any: any.iter().filter(|&&any| any).count(), ..sums }
    }

    pub fn add(&mut self, other: &Self) {
        self.over.iter_mut().zip(&other.over).for_each(|(sum, over)| *sum += over);
        self.overflow += other.overflow;
        self.any += other.any;
        self.slots += other.slots;
    }

    pub fn cost(&self, objective: Objective) -> f64 {
        let per_slot = |total: f64| Cost::plain(total / self.slots.max(1) as f64);
        let worst = highest(self.over.iter().map(|&over| over as f64));
        objective
            .cost(&Measured {
                amount: per_slot(self.overflow),
                worst: per_slot(worst),
                any: per_slot(self.any as f64),
            })
            .value()
    }
}

pub(super) struct Record {
    pub bin_of: ServiceBins,
    sums: Sums,
    costs: Vec<f64>,
    moves: usize,
    undone: usize,
    /// The slot of each service's last move, and the bin that it left.
    last_move: By<Service, Option<(usize, BinId)>>,
}

impl Record {
    pub fn new(start: ServiceBins, bins: usize) -> Self {
        Self {
            last_move: filled(start.len(), None),
            bin_of: start,
            sums: Sums::none(bins),
            costs: Vec::new(),
            moves: 0,
            undone: 0,
        }
    }

    /// Takes a new placement at a slot, reached in `moves`. A return within `soon` slots undoes a move.
    pub fn adopt(&mut self, target: ServiceBins, moves: usize, slot: usize, soon: usize) {
        for service in target.keys().filter(|&service| target[service] != self.bin_of[service]) {
            let last = self.last_move[service].replace((slot, self.bin_of[service]));
            self.undone += usize::from(
                last.is_some_and(|(then, left)| left == target[service] && slot - then <= soon),
            );
        }
        (self.bin_of, self.moves) = (target, self.moves + moves);
    }

    /// Lets the placement bear an interval's demand.
    pub fn bear(&mut self, interval: &Problem, weights: &[f64], objective: Objective) {
        let members = interval.members(&self.bin_of);
        let usable =
            |bin: BinId| interval.resources().map(|r| interval.bins[bin].usable(r)).collect();
        let sums = Sums::of(
            interval,
            weights,
            members.iter_enumerated().map(|(bin, services)| (usable(bin), &services[..])),
        );
        self.costs.push(sums.cost(objective));
        self.sums.add(&sums);
    }

    pub fn score(
        self,
        operator: String,
        objective: Objective,
        floor: f64,
        slots_per_day: usize,
    ) -> OperatorScore {
        let (cost, days) =
            (self.sums.cost(objective), self.sums.slots.max(1) as f64 / slots_per_day as f64);
        let Self { moves, undone, costs, .. } = self;
        OperatorScore {
            operator,
            cost,
            avoidable: (cost - floor).max(0.0),
            moves,
            moves_per_day: moves as f64 / days,
            undone,
            costs,
        }
    }
}
