//! What it takes to get from a current placement to another.

use std::iter::Sum;
use std::ops::{Add, Sub};

use crate::change::Change;
use crate::index::{BinId, Each, Service, Unit};
use crate::rules::Units;

/// A number of moves and their summed move cost.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Spend {
    pub moves: f64,
    pub cost: f64,
}

impl Spend {
    pub const UNLIMITED: Self = Self { moves: f64::INFINITY, cost: f64::INFINITY };

    pub fn within(self, limit: Self) -> bool {
        self.moves <= limit.moves && self.cost <= limit.cost * (1.0 + 1e-9) + 1e-12
    }

    /// The total at a price per move and a price per unit of cost.
    pub fn priced(self, prices: Self) -> f64 {
        self.moves * prices.moves + self.cost * prices.cost
    }

    pub fn times(self, factor: f64) -> Self {
        Self { moves: self.moves * factor, cost: self.cost * factor }
    }
}

impl Add for Spend {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { moves: self.moves + other.moves, cost: self.cost + other.cost }
    }
}

impl Sub for Spend {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other.times(-1.0)
    }
}

impl Sum for Spend {
    fn sum<I: Iterator<Item = Self>>(spends: I) -> Self {
        spends.fold(Self::default(), Self::add)
    }
}

/// Where the services are now, and how much moving is allowed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Migration<'a> {
    pub units: &'a Units,
    /// `None` for a newcomer, whose placing is free.
    pub homes: &'a Each<Service, Option<BinId>>,
    pub move_cost: &'a Each<Service, f64>,
    pub limit: Spend,
    /// What a move and a unit of move cost must gain, in the pricing's unit.
    pub toll: Spend,
}

impl Migration<'_> {
    pub fn one_move(&self, service: Service) -> Spend {
        Spend { moves: 1.0, cost: self.move_cost[service] }
    }

    /// What it takes to have the unit on the bin.
    #[inline]
    pub fn spend(&self, unit: Unit, bin: BinId) -> Spend {
        let moves = |&&service: &&Service| self.homes[service].is_some_and(|home| home != bin);
        self.units.services(unit).iter().filter(moves).map(|&service| self.one_move(service)).sum()
    }

    /// What it takes to have the unit on a bin where none of its services is now.
    pub fn spend_away(&self, unit: Unit) -> Spend {
        let running =
            self.units.services(unit).iter().filter(|&&service| self.homes[service].is_some());
        running.map(|&service| self.one_move(service)).sum()
    }

    /// What a trade between two bins adds; `change` is as the first sees it.
    #[inline]
    pub fn extra(&self, [first, second]: [BinId; 2], change: Change) -> Spend {
        let of = |(unit, sign): (Unit, f64)| {
            (self.spend(unit, first) - self.spend(unit, second)).times(sign)
        };
        change.signed().map(of).sum()
    }

    pub fn total(&self, bin_of: &Each<Unit, BinId>) -> Spend {
        bin_of.iter_enumerated().map(|(unit, &bin)| self.spend(unit, bin)).sum()
    }

    /// The bins that the unit's services are on now.
    pub fn homes_of(&self, unit: Unit) -> impl Iterator<Item = BinId> + '_ {
        self.units.services(unit).iter().filter_map(|&service| self.homes[service])
    }
}
