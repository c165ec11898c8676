//! Takes back the moves that do not earn their cost.

use super::Running;
use crate::assess::Gauge;
use crate::model::SHORT_HISTORY;
use crate::rules::Occupancy;
use crate::settings::Model;
use crate::statistics::mean_and_variance;

/// The history is cut into this many stretches to see whether a gain recurs.
const STRETCHES: usize = 28;
/// A move must gain this many standard errors.
const MOVE_ERRORS: f64 = 0.5;
/// All the moves together must gain this many. A gain from a single stretch equals its standard
/// error, and so just fails.
const PLAN_ERRORS: f64 = 1.001;

/// What a move must do to stay in the plan.
#[derive(Debug, Clone, Copy)]
pub(super) enum Worth {
    /// Gain this much per unit of weight and, with history, stand out from the noise.
    Gain(f64),
    /// Keep the cost at or below this.
    Target(f64),
}

/// A move's cost relative to the average; even a free one counts a little.
pub(super) fn weights(running: &Running) -> crate::search::Spend {
    let total: f64 = running.move_cost.iter().sum();
    let cost = if total > 0.0 { 0.95 * running.move_cost.len() as f64 / total } else { 0.0 };
    crate::search::Spend { moves: 0.05, cost }
}

/// `plan` with units sent back to their bins in `base`, singly, in pairs that swapped, or all at
/// once, wherever their moves were not worth it. Both are by unit.
pub(super) fn prune(running: &Running, base: &[usize], plan: &[usize], worth: Worth) -> Vec<usize> {
    let layout = running.layout;
    let mut pruner = Pruner {
        running,
        base,
        worth,
        plan: plan.to_vec(),
        occupancy: Occupancy::of(layout, plan.iter().copied().map(Some)),
        gauge: Gauge::new(layout.problem, running.planner.model, &layout.by_service(plan)),
    };
    loop {
        let moved: Vec<_> = (0..base.len())
            .filter(|&unit| pruner.plan[unit] != base[unit] && pruner.weight(unit) > 0.0)
            .collect();
        let mut undone = false;
        for &unit in &moved {
            let swapped = |&&other: &&usize| {
                other > unit && plan[other] == base[unit] && base[other] == plan[unit]
            };
            undone |= pruner.undo(&[unit], MOVE_ERRORS)
                || moved
                    .iter()
                    .filter(swapped)
                    .take(8)
                    .any(|&other| pruner.undo(&[unit, other], MOVE_ERRORS));
        }
        if !undone {
            pruner.undo(&moved, PLAN_ERRORS);
            return pruner.plan;
        }
    }
}

struct Pruner<'a> {
    running: &'a Running<'a>,
    base: &'a [usize],
    worth: Worth,
    plan: Vec<usize>,
    occupancy: Occupancy<'a>,
    gauge: Gauge<'a>,
}

impl Pruner<'_> {
    /// The weight of the moves that sending the unit back would save.
    fn weight(&self, unit: usize) -> f64 {
        let (running, prices) = (self.running, weights(self.running));
        let moves = |service: usize, bin: usize| {
            f64::from(running.home[service].is_some_and(|home| home != bin))
        };
        let saved = |service| {
            (moves(service, self.plan[unit]) - moves(service, self.base[unit]))
                * (prices.moves + prices.cost * running.move_cost[service])
        };
        running.layout.services(unit).map(saved).sum()
    }

    /// Sends the units back if the rules allow it and their moves are not worth keeping.
    fn undo(&mut self, units: &[usize], errors: f64) -> bool {
        if units.is_empty() || units.iter().any(|&unit| self.plan[unit] == self.base[unit]) {
            return false;
        }
        units.iter().for_each(|&unit| self.occupancy.set(unit, None));
        let undone = units.iter().all(|&unit| self.occupancy.try_set(unit, self.base[unit]))
            && self.shift_unless_worthwhile(units, errors);
        for &unit in units {
            self.plan[unit] = if undone { self.base[unit] } else { self.plan[unit] };
            self.occupancy.set(unit, Some(self.plan[unit]));
        }
        undone
    }

    fn shift_unless_worthwhile(&mut self, units: &[usize], errors: f64) -> bool {
        let (layout, objective) = (self.running.layout, self.running.planner.objective);
        let mut bins: Vec<_> =
            units.iter().flat_map(|&unit| [self.plan[unit], self.base[unit]]).collect();
        bins.sort_unstable();
        bins.dedup();
        let noisy = self.running.planner.model == Model::History
            && layout.problem.demand.slots() >= SHORT_HISTORY;
        let measure = |gauge: &Gauge| {
            let mut stretches = [0.0; STRETCHES];
            for costs in bins
                .iter()
                .filter(|_| noisy)
                .map(|&bin| gauge.by_stretch(bin, objective, STRETCHES))
            {
                stretches.iter_mut().zip(costs).for_each(|(sum, cost)| *sum += cost);
            }
            (gauge.cost(objective).value(), stretches)
        };
        let with = measure(&self.gauge);
        let shift = |&unit: &usize| {
            self.gauge.shift(
                &layout.services(unit).collect::<Vec<_>>(),
                self.plan[unit],
                self.base[unit],
            )
        };
        let readings: Vec<_> = units.iter().map(shift).collect();
        let without = measure(&self.gauge);
        let worthwhile = match self.worth {
            Worth::Target(target) => without.0 > target,
            Worth::Gain(least) => {
                let gains: Vec<_> =
                    without.1.iter().zip(with.1).map(|(without, with)| without - with).collect();
                let (mean, variance) = mean_and_variance(&gains);
                let recurs = !noisy || mean.abs() > errors * (variance / STRETCHES as f64).sqrt();
                recurs
                    && without.0 - with.0
                        > least * units.iter().map(|&unit| self.weight(unit)).sum::<f64>()
            }
        };
        if worthwhile {
            readings.into_iter().rev().for_each(|readings| self.gauge.restore(readings));
        }
        !worthwhile
    }
}
