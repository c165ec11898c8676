//! The history model: a bin is the sum of its units' series, blurred by how far they may drift.

use std::sync::Arc;

use fearless_simd::Level;
use smallvec::SmallVec;

use super::kernel::{self, Shifted};
use super::kinship::Ties;
use super::{Change, Effort, Pricing, Scenarios};
use crate::cost::{Combine, Cost};
use crate::rules::Layout;
use crate::settings::Objective;

/// The share of a bin's drift that is taken from its capacity instead of its own services. Drift
/// is hard to foresee, and this stops the search from crowding the doubtful services together.
const SHARED_DRIFT: f64 = 0.17;
/// How far the drifts of any two services are taken to be correlated.
const DRIFT_CORRELATION: f64 = 0.025;

pub(crate) struct HistoryPricing {
    scenarios: Arc<Scenarios>,
    objective: Objective,
    smoothing: f64,
    /// What a unit of each resource's overflow costs, in the scenarios' scale.
    weights: Vec<f64>,
    /// How much each scenario counts.
    slots: Vec<f32>,
    /// By bin and then by resource, with no series yet.
    empty: Vec<Vec<Sums>>,
    zeros: Vec<f32>,
    level: Level,
}

/// One resource of one bin.
#[derive(Debug, Clone)]
pub(crate) struct Sums {
    capacity: f64,
    /// Load less capacity, in each scenario.
    excess: Vec<f32>,
    /// The sum of the units' drifts, and of their squares.
    drift: [f64; 2],
    /// The bin's share, by capacity, of all the squares.
    shared_drift: f64,
    ties: Ties,
}

impl HistoryPricing {
    /// `smoothing` multiplies the drift: 0 would price the seen slots as they are.
    pub fn new(
        layout: &Layout,
        scenarios: Arc<Scenarios>,
        objective: Objective,
        smoothing: f64,
    ) -> Self {
        let problem = layout.problem;
        let mut empty = vec![Vec::new(); layout.bins()];
        for r in problem.resources() {
            let capacities = problem.capacities(r);
            let total = capacities.iter().sum::<f64>().max(1e-300);
            let squares: f64 =
                (0..layout.units()).map(|unit| scenarios.drift(unit, r).powi(2)).sum();
            for (sums, capacity) in empty.iter_mut().zip(capacities) {
                let shared_drift = squares * capacity / total;
                sums.push(Sums {
                    capacity: (capacity / scenarios.units[r]).min(1e12),
                    excess: Vec::new(),
                    drift: [0.0; 2],
                    shared_drift,
                    ties: Ties::default(),
                });
            }
        }
        let weights = problem
            .overflow_weights()
            .iter()
            .zip(&scenarios.units)
            .map(|(weight, unit)| weight * unit)
            .collect();
        let mut pricing = Self {
            slots: scenarios.weights.clone(),
            zeros: vec![0.0; scenarios.weights.len()],
            scenarios,
            objective,
            smoothing,
            weights,
            empty,
            level: Level::new(),
        };
        if objective == Objective::Any {
            pricing.discount_lost_slots(layout);
        }
        pricing
    }

    /// `any` is searched as the sum of the bins' probabilities, which counts a slot once for each
    /// bin that overflows in it. So each slot is weighted by the chance that the other bins get
    /// through it if the load is spread evenly: one that is lost anyway hardly counts.
    fn discount_lost_slots(&mut self, layout: &Layout) {
        let bins = layout.bins() as f64;
        let mut worst = vec![f64::MIN; self.slots.len()];
        for r in layout.problem.resources() {
            let capacity: f64 = self.empty.iter().map(|sums| sums[r].capacity).sum();
            let mut excess = vec![-capacity; worst.len()];
            let mut drift = [0.0; 2];
            for unit in 0..layout.units() {
                excess
                    .iter_mut()
                    .zip(self.scenarios.series(unit, r))
                    .for_each(|(sum, &x)| *sum += f64::from(x));
                let own = self.scenarios.drift(unit, r);
                drift = [drift[0] + own / bins, drift[1] + own * own / bins];
            }
            let width = self.width(drift, drift[1], capacity / bins);
            worst
                .iter_mut()
                .zip(excess)
                .for_each(|(worst, excess)| *worst = worst.max(excess / bins / width));
        }
        for (slot, worst) in self.slots.iter_mut().zip(worst) {
            let safe = crate::gauss::hazard(worst, 1.0, 0.0).times(bins - 1.0);
            *slot *= ((-safe.value()).exp() + 1e-3) as f32;
        }
    }

    /// How far a bin's load is blurred, given its units' drifts and its share of all drift.
    #[inline]
    fn width(&self, [sum, squares]: [f64; 2], shared: f64, capacity: f64) -> f64 {
        let variance = (1.0 - SHARED_DRIFT) * squares.max(0.0)
            + SHARED_DRIFT * shared
            + DRIFT_CORRELATION * sum * sum;
        // Steady services have no drift, and still need a corner that favours the wider margin.
        self.smoothing * variance.sqrt() + 1e-4 * (capacity + 1.0)
    }

    #[inline]
    fn drift_after(&self, sums: &Sums, resource: usize, change: Change) -> [f64; 2] {
        change.signed().fold(sums.drift, |[sum, squares], (unit, sign)| {
            let drift = self.scenarios.drift(unit, resource);
            [sum + sign * drift, squares + sign * drift * drift]
        })
    }

    #[inline]
    fn shifted<'a>(&'a self, sums: &'a Sums, resource: usize, change: Change) -> Shifted<'a> {
        let series = |unit: Option<usize>| {
            unit.map_or(&self.zeros[..], |unit| self.scenarios.series(unit, resource))
        };
        let [sum, squares] = self.drift_after(sums, resource, change);
        let tied = self.scenarios.kinship[resource].variance_after(&sums.ties, change);
        let width = self.width([sum, squares + tied], sums.shared_drift, sums.capacity);
        Shifted {
            excess: &sums.excess,
            leaves: series(change.leaves),
            enters: series(change.enters),
            width: width as f32,
        }
    }
}

impl Pricing for HistoryPricing {
    type Load = Vec<Sums>;

    fn empty(&self, bin: usize) -> Self::Load {
        let filled = |(r, sums): (usize, &Sums)| Sums {
            excess: vec![-sums.capacity as f32; self.zeros.len()],
            ties: self.scenarios.kinship[r].empty(),
            ..*sums
        };
        self.empty[bin].iter().enumerate().map(filled).collect()
    }

    fn apply(&self, load: &mut Self::Load, change: Change) {
        for (r, sums) in load.iter_mut().enumerate() {
            sums.drift = self.drift_after(sums, r, change);
            self.scenarios.kinship[r].apply(&mut sums.ties, change);
            let series = |unit: Option<usize>| {
                unit.map_or(&self.zeros[..], |unit| self.scenarios.series(unit, r))
            };
            let moved = series(change.leaves).iter().zip(series(change.enters));
            sums.excess
                .iter_mut()
                .zip(moved)
                .for_each(|(excess, (leaves, enters))| *excess = *excess - leaves + enters);
        }
    }

    #[inline]
    fn price(&self, load: &Self::Load, change: Change) -> Cost {
        let slots = &self.slots;
        let shifted = load.iter().enumerate().map(|(r, sums)| self.shifted(sums, r, change));
        Cost::plain(match self.objective {
            Objective::Overflow => shifted
                .zip(&self.weights)
                .map(|(load, weight)| weight * f64::from(kernel::overflow(self.level, slots, load)))
                .sum(),
            Objective::Worst | Objective::Any => {
                kernel::probability(self.level, slots, &shifted.collect::<SmallVec<[_; 4]>>())
                    .into()
            }
        })
    }

    fn combine(&self) -> Combine {
        self.objective.combine()
    }

    #[inline]
    fn size(&self, unit: usize) -> f64 {
        self.scenarios.sizes[unit]
    }

    fn affinity(&self, _: &Self::Load) -> Option<f64> {
        None
    }

    fn precision(&self) -> f64 {
        2e-6
    }

    fn work(&self) -> f64 {
        (60.0 + 0.2 * self.zeros.len() as f64) * self.weights.len() as f64
    }

    /// Fetching a series from memory takes longer than pricing it, so each is used several times.
    fn tries(&self, units: usize) -> usize {
        (2 * units).clamp(16, 1024)
    }

    fn effort(&self, units: usize) -> Effort {
        const HOT: f64 = 0.002;
        const COLD: f64 = 1e-5;
        const WORK: f64 = 4.5e8;
        let work = (2e5 * units as f64).max(WORK) * self.weights.len() as f64;
        Effort {
            work: work.min(2e3 * (units * units) as f64 * self.work()),
            trials: &[],
            hot: HOT,
            cold: COLD,
        }
    }
}
