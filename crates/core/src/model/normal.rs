//! The normal model: a bin is the sum of its units' means and variances.

use super::{Change, Effort, Pricing};
use crate::cost::{Combine, Cost};
use crate::problem::Blend;
use crate::rules::Layout;
use crate::settings::Objective;

pub(crate) struct NormalPricing {
    objective: Objective,
    weights: Vec<f64>,
    /// Mean and variance, by unit and then by resource.
    moments: Vec<[f64; 2]>,
    sizes: Vec<f64>,
    empty: Vec<Vec<Sums>>,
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
    pub fn new(layout: &Layout, objective: Objective) -> Self {
        let problem = layout.problem;
        let demand = &problem.demand;
        let total =
            |unit: usize, of: &[f64]| layout.services(unit).map(|service| of[service]).sum::<f64>();
        let of_unit = |unit| {
            problem
                .resources()
                .map(move |r| [total(unit, demand.mean(r)), total(unit, demand.variance(r))])
        };
        let blend = Blend::new(problem);
        let (mean, variance) = (blend.mean(), blend.variance());
        let sums = |capacity| Sums { capacity, mean: 0.0, variance: 0.0, varying: 0.0 };
        let overflow = objective == Objective::Overflow;
        Self {
            objective,
            weights: if overflow {
                problem.overflow_weights()
            } else {
                vec![1.0; problem.resources().len()]
            },
            moments: (0..layout.units()).flat_map(of_unit).collect(),
            sizes: (0..layout.units())
                .map(|unit| total(unit, &mean) + 0.1 * total(unit, &variance).sqrt())
                .collect(),
            empty: problem
                .bins
                .iter()
                .map(|bin| problem.resources().map(|r| sums(bin.usable(r))).collect())
                .collect(),
        }
    }

    #[inline]
    fn changed(&self, mut sums: Sums, resource: usize, change: Change) -> Sums {
        let mut add = |unit: Option<usize>, sign: f64| {
            if let Some(unit) = unit {
                let [mean, variance] = self.moments[unit * self.weights.len() + resource];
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

    fn empty(&self, bin: usize) -> Self::Load {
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
        (1..load.len()).fold(term(0), |total, r| total.plus(term(r)))
    }

    fn combine(&self) -> Combine {
        self.objective.combine()
    }

    #[inline]
    fn size(&self, unit: usize) -> f64 {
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
        let work = (1e5 * units * units).min(6e8).min(1e13 / units).max(150.0 * units)
            * self.weights.len() as f64;
        // Short runs end too far from a minimum to choose between once there are many units.
        if units > 3000.0 {
            Effort {
                work,
                trials: &[],
                hot: 0.004 * (1e4 / units).min(1.0),
                cold: 1e-4 * (1e4 / units).min(1.0),
            }
        } else {
            Effort {
                work,
                trials: &[0.004, 0.008, 0.012, 0.016, 0.02, 0.025],
                hot: 0.003,
                cold: 1e-4,
            }
        }
    }

    fn tries(&self, units: usize) -> usize {
        (units / 2).clamp(16, 256)
    }

    fn work(&self) -> f64 {
        20.0 + 30.0 * self.weights.len() as f64
    }
}
