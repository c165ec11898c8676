//! What it takes to get from a current placement to another.

use std::ops::{Add, Sub};

use crate::rules::Layout;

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
        Self { moves: self.moves - other.moves, cost: self.cost - other.cost }
    }
}

/// Where the services are now, and how much moving is allowed.
#[derive(Debug, Clone)]
pub(crate) struct Migration<'a> {
    /// By service; `None` for a newcomer, whose placing is free.
    pub home: &'a [Option<usize>],
    pub move_cost: &'a [f64],
    pub limit: Spend,
    /// What a move and a unit of move cost must gain, in the pricing's unit.
    pub toll: Spend,
}

impl Migration<'_> {
    /// What it takes to have the unit on the bin.
    #[inline]
    pub fn spend(&self, layout: &Layout, unit: usize, bin: usize) -> Spend {
        let moved = layout
            .services(unit)
            .filter(|&service| self.home[service].is_some_and(|home| home != bin));
        moved.fold(Spend::default(), |sum, service| {
            sum + Spend { moves: 1.0, cost: self.move_cost[service] }
        })
    }

    pub fn total(&self, layout: &Layout, bin_of: &[usize]) -> Spend {
        let spends = bin_of.iter().enumerate().map(|(unit, &bin)| self.spend(layout, unit, bin));
        spends.fold(Spend::default(), Spend::add)
    }
}
