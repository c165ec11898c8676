//! The normal model: a bin is the sum of its units' means and variances.

use super::{Effort, Pricing};
use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::index::{BinId, By, Each, Unit};
use crate::objective::{Objective, Term};
use crate::problem::Blend;
use crate::rules::Rulebook;

/// The weight of a unit's deviation in its size. It only parts units of equal mean.
const DEVIATION_IN_SIZE: f64 = 0.1;

// The annealing's work and temperatures were chosen on the instances of `benchmarks/normal.py`.
/// The work for each pair of units, and the most, which takes about half a second.
const WORK_PER_PAIR: f64 = 1e5;
const MOST_WORK: f64 = 6e8;
/// The sorted split is nearly the best plan for very many units, so the work falls as this over
/// their number, but not below the second figure for each.
const WORK_TIMES_UNITS: f64 = 1e13;
const LEAST_WORK_PER_UNIT: f64 = 150.0;
/// Up to this many units, short runs at these temperatures find the broad shape first. With more,
/// they end too far from a minimum to choose between.
const FEW_UNITS: f64 = 3000.0;
const TRIALS: &[f64] = &[0.004, 0.008, 0.012, 0.016, 0.02, 0.025];
/// The first temperature after trials and without, and the last.
const HOT_AFTER_TRIALS: f64 = 0.003;
const HOT: f64 = 0.004;
const COLD: f64 = 1e-4;
/// Past this many units the temperatures fall, since each change is a smaller share of a bin.
const COOLER_FROM: f64 = 1e4;

pub(crate) struct NormalPricing {
    objective: Objective,
    /// For each resource in the objective.
    weights: Vec<f64>,
    /// Mean and variance, by unit and then by resource.
    moments: Vec<[f64; 2]>,
    sizes: By<Unit, f64>,
    empty: By<BinId, Vec<Sums>>,
}

/// One resource of one bin.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sums {
    capacity: f64,
    mean: f64,
    variance: f64,
    /// How many units vary, so that the variance returns to exactly zero.
    varying: f64,
}

impl NormalPricing {
    pub fn new(book: &Rulebook, objective: Objective) -> Self {
        let (problem, demand, units) = (book.problem, &book.problem.demand, &book.units);
        let of_unit = |unit| {
            problem.priced().map(move |r| {
                [units.sum(unit, demand.means(r)), units.sum(unit, demand.variances(r))]
            })
        };
        let blend = Blend::new(problem);
        let (mean, variance) = (blend.mean(), blend.variance());
        let size = |unit| {
            units.sum(unit, Each::from_ref(&mean))
                + DEVIATION_IN_SIZE * units.sum(unit, Each::from_ref(&variance)).sqrt()
        };
        let sums = |capacity| Sums { capacity, mean: 0.0, variance: 0.0, varying: 0.0 };
        let weights = problem.overflow_weights();
        let weight = |r: usize| match objective.term() {
            Term::Amount => weights[r],
            Term::Probability => 1.0,
        };
        Self {
            objective,
            weights: problem.priced().map(weight).collect(),
            moments: units.all().flat_map(of_unit).collect(),
            sizes: units.all().map(size).collect(),
            empty: problem
                .bins
                .iter()
                .map(|bin| problem.priced().map(|r| sums(bin.usable(r))).collect())
                .collect(),
        }
    }

    #[inline]
    fn changed(&self, mut sums: Sums, resource: usize, change: Change) -> Sums {
        let mut add = |unit: Option<Unit>, sign: f64| {
            if let Some(unit) = unit {
                let [mean, variance] = self.moments[unit.number() * self.weights.len() + resource];
                sums.mean += sign * mean;
                sums.varying += if variance > 0.0 { sign } else { 0.0 };
                sums.variance = if sums.varying > 0.0 {
                    (sums.variance + sign * variance).max(1e-300)
                } else {
                    0.0
                };
            }
        };
        add(change.leaves, -1.0);
        add(change.enters, 1.0);
        sums
    }
}

impl Pricing for NormalPricing {
    type Load = Vec<Sums>;

    fn empty(&self, bin: BinId) -> Self::Load {
        self.empty[bin].clone()
    }

    #[inline]
    fn apply(&self, load: &mut Self::Load, change: Change) {
        load.iter_mut().enumerate().for_each(|(r, sums)| *sums = self.changed(*sums, r, change));
    }

    #[inline]
    fn price(&self, load: &Self::Load, change: Change) -> Cost {
        let term = |r: usize| {
            let sums = self.changed(load[r], r, change);
            self.objective
                .normal_term(sums.mean, sums.variance, sums.capacity)
                .times(self.weights[r])
        };
        (0..load.len()).fold(Cost::ZERO, |total, r| total.plus(term(r)))
    }

    /// A small hazard is its probability. A large one still falls as a bin is relieved.
    fn worth(&self, cost: Cost) -> f64 {
        match self.objective.term() {
            Term::Amount => cost.value(),
            Term::Probability => cost.value().ln_1p(),
        }
    }

    fn combine(&self) -> Combine {
        self.objective.combine()
    }

    #[inline]
    fn size(&self, unit: Unit) -> f64 {
        self.sizes[unit]
    }

    fn affinity(&self, load: &Self::Load) -> Option<f64> {
        let [sums] = load[..] else { return None };
        Some(sums.variance / sums.mean.max(1e-300))
    }

    fn precision(&self) -> f64 {
        1e-11
    }

    fn effort(&self, units: usize) -> Effort {
        let units = units as f64;
        let work = (WORK_PER_PAIR * units * units).min(MOST_WORK).min(WORK_TIMES_UNITS / units);
        let work = work.max(LEAST_WORK_PER_UNIT * units) * self.weights.len() as f64;
        if units <= FEW_UNITS {
            return Effort { work, trials: TRIALS, hot: HOT_AFTER_TRIALS, cold: COLD };
        }
        let cooler = (COOLER_FROM / units).min(1.0);
        Effort { work, trials: &[], hot: HOT * cooler, cold: COLD * cooler }
    }

    fn tries(&self, units: usize) -> usize {
        (units / 2).clamp(16, 256)
    }

    fn work(&self) -> f64 {
        20.0 + 30.0 * self.weights.len() as f64
    }
}
