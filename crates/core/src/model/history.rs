//! The history model: a bin is the sum of its units' scenarios, blurred by how far they may drift.
//!
//! The numbers here were chosen on the traces of `docs/benchmarks.md`.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::Level;
use smallvec::SmallVec;

use super::kernel::{self, Shifted};
use super::{Effort, Pricing};
use crate::change::Change;
use crate::cost::{Combine, Cost};
use crate::forecast::{Forecast, LANES, Outlook};
use crate::index::{BinId, By, Unit};
use crate::objective::{Objective, Term};
use crate::problem::Problem;
use crate::statistics::add_series;

/// The share of a bin's drift that is taken from its capacity instead of its own services. Drift
/// is hard to foresee, and this stops the search from crowding the doubtful services together.
const SHARED_DRIFT: f64 = 0.17;
/// How far the drifts of any two services are taken to be correlated.
const DRIFT_CORRELATION: f64 = 0.025;
/// The least blur, as a share of capacity, which keeps every price finite.
const LEAST_BLUR: f64 = 1e-4;
/// The scenarios are cut into this many runs to see whether a gain recurs.
const RUNS: usize = 28;
/// A present load this share above capacity counts as half a sure overflow.
const CLEARLY_OVER: f64 = 0.02;
/// The annealing's work for each unit, its least, and its most for each pair of units, in prices.
/// More finds plans that are no better on the days that follow.
const WORK_PER_UNIT: f64 = 6e4;
const LEAST_WORK: f64 = 9e7;
const PRICES_PER_PAIR: f64 = 500.0;
/// Its first and last temperature.
const HOT: f64 = 0.002;
const COLD: f64 = 1e-5;
/// The rounding error of a price, which is summed in single precision, as a share of it.
const PRECISION: f64 = 2e-6;
/// The work of one resource's price, and its further work for each scenario: about nanoseconds.
const WORK_PER_PRICE: f64 = 60.0;
const WORK_PER_SCENARIO: f64 = 0.2;
/// Fetching a series from memory takes longer than pricing it, so each visit to a pair of bins
/// tries this many trades for each of their units, within these limits.
const TRIES_PER_UNIT: usize = 2;
const FEWEST_TRIES: usize = 16;
const MOST_TRIES: usize = 1024;

/// How far a pricing goes beyond its scenarios.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Caution {
    /// The multiple of a bin's drift by which its load is blurred; 0 prices the scenarios as they are.
    pub blur: f64,
    /// The weight, beside all the scenarios, of the levels that have held for hours going on.
    pub present: f64,
    /// How many standard errors are taken off the gain of a move.
    pub errors: f64,
}

impl Caution {
    /// For a plan from scratch.
    pub fn blurred(blur: f64) -> Self {
        Self { blur, present: 0.0, errors: 0.0 }
    }
}

pub(crate) struct HistoryPricing {
    forecast: Arc<Forecast<Unit>>,
    objective: Objective,
    caution: Caution,
    /// What a unit of each outlook's overflow costs.
    weights: Vec<f64>,
    /// How much each scenario counts.
    scenarios: Vec<f32>,
    /// For each outlook, with no series yet.
    empty: By<BinId, Vec<Sums>>,
    zeros: Vec<f32>,
    level: Level,
}

/// One resource of one bin.
#[derive(Debug, Clone)]
pub(crate) struct Sums {
    capacity: f64,
    /// Load less capacity, in each scenario.
    excess: Vec<f32>,
    totals: Totals,
    /// The bin's share, by capacity, of all the units' squared drifts.
    shared_drift: f64,
    /// How much of the bin's drift follows each factor.
    factors: Vec<f32>,
}

/// Sums over a bin's units.
#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    drift: f64,
    /// Of the drifts: their squares, and twice the covariance of each two.
    variance: f64,
    present: f64,
}

impl HistoryPricing {
    pub fn new(
        problem: &Problem,
        forecast: Arc<Forecast<Unit>>,
        objective: Objective,
        caution: Caution,
    ) -> Self {
        let mut empty: By<BinId, _> = problem.bins.iter().map(|_| Vec::new()).collect();
        for outlook in &forecast.outlooks {
            let capacities = problem.capacities(outlook.resource);
            let total = capacities.iter().sum::<f64>().max(1e-300);
            let squares: f64 = outlook.traits.iter().map(|traits| traits.drift.powi(2)).sum();
            for (sums, capacity) in empty.iter_mut().zip(capacities) {
                sums.push(Sums {
                    capacity: (capacity / outlook.scale).min(1e12),
                    excess: Vec::new(),
                    totals: Totals::default(),
                    shared_drift: squares * capacity / total,
                    factors: Vec::new(),
                });
            }
        }
        let weights = problem.overflow_weights();
        let mut pricing = Self {
            weights: forecast
                .outlooks
                .iter()
                .map(|outlook| weights[outlook.resource] * outlook.scale)
                .collect(),
            scenarios: forecast.weights.clone(),
            zeros: vec![0.0; forecast.weights.len()],
            forecast,
            objective,
            caution,
            empty,
            level: Level::new(),
        };
        if objective.counts_slots_once() {
            pricing.discount_lost_scenarios();
        }
        pricing
    }

    /// Summing the bins' probabilities counts a scenario once for each bin that overflows in it. So
    /// each is weighted by the chance that the other bins get through it if the load is spread
    /// evenly: one that is lost anyway hardly counts.
    fn discount_lost_scenarios(&mut self) {
        const LEAST_WEIGHT: f64 = 1e-3;
        let bins = self.empty.len() as f64;
        let mut worst = vec![f64::MIN; self.scenarios.len()];
        for (part, outlook) in self.forecast.outlooks.iter().enumerate() {
            let capacity: f64 = self.empty.iter().map(|sums| sums[part].capacity).sum();
            let (mut excess, mut even) = (vec![-capacity; worst.len()], Totals::default());
            for (unit, traits) in outlook.traits.iter_enumerated() {
                add_series(&mut excess, self.series(outlook, Some(unit)));
                even.drift += traits.drift / bins;
                even.variance += traits.drift.powi(2) / bins;
            }
            let width = self.width(even, even.variance, capacity / bins);
            worst
                .iter_mut()
                .zip(excess)
                .for_each(|(worst, excess)| *worst = worst.max(excess / bins / width));
        }
        for (weight, worst) in self.scenarios.iter_mut().zip(worst) {
            let hazard = crate::gauss::hazard(worst, 1.0, 0.0).times(bins - 1.0);
            *weight *= ((-hazard.value()).exp() + LEAST_WEIGHT) as f32;
        }
    }

    #[inline]
    fn series<'a>(&'a self, outlook: &'a Outlook<Unit>, unit: Option<Unit>) -> &'a [f32] {
        let count = self.zeros.len();
        unit.map_or(&self.zeros, |unit| &outlook.series[unit.number() * count..][..count])
    }

    /// How far a bin's load is blurred, given its units' drifts and its share of all drift.
    #[inline]
    fn width(&self, totals: Totals, shared: f64, capacity: f64) -> f64 {
        let variance = (1.0 - SHARED_DRIFT) * totals.variance.max(0.0)
            + SHARED_DRIFT * shared
            + DRIFT_CORRELATION * totals.drift * totals.drift;
        self.caution.blur * variance.sqrt() + LEAST_BLUR * (capacity + 1.0)
    }

    /// The price of some whole lanes of the scenarios, and that of the present levels.
    #[inline]
    fn price_over(&self, load: &[Sums], change: Change, range: Range<usize>) -> (f64, f64) {
        let mut present = 0.0;
        let mut parts = SmallVec::<[Shifted; 4]>::new();
        for ((sums, outlook), &weight) in
            load.iter().zip(&self.forecast.outlooks).zip(&self.weights)
        {
            let totals = totals_after(sums, outlook, change);
            present += self.present_price(totals.present - sums.capacity, sums.capacity, weight);
            parts.push(Shifted {
                excess: &sums.excess[range.clone()],
                leaves: &self.series(outlook, change.leaves)[range.clone()],
                enters: &self.series(outlook, change.enters)[range.clone()],
                width: self.width(totals, sums.shared_drift, sums.capacity) as f32,
            });
        }
        let scenarios = &self.scenarios[range];
        let overflow = |(&part, weight): (&Shifted, &f64)| {
            weight * f64::from(kernel::overflow(self.level, scenarios, part))
        };
        let price = match self.objective.term() {
            Term::Amount => parts.iter().zip(&self.weights).map(overflow).sum(),
            Term::Probability => kernel::probability(self.level, scenarios, &parts).into(),
        };
        (price, self.caution.present * present)
    }

    /// The cost of a load that stays this far above capacity.
    #[inline]
    fn present_price(&self, excess: f64, capacity: f64, weight: f64) -> f64 {
        match self.objective.term() {
            _ if excess <= 0.0 => 0.0,
            Term::Amount => weight * excess,
            // The second part still falls with each move off a bin that is far above capacity.
            Term::Probability => {
                excess / (excess + CLEARLY_OVER * capacity) + excess / (excess + capacity)
            }
        }
    }
}

#[inline]
fn totals_after(sums: &Sums, outlook: &Outlook<Unit>, change: Change) -> Totals {
    let mut totals = sums.totals;
    let leaving = change.leaves.map_or(&[][..], |unit| &outlook.kinship.kin[unit]);
    for (unit, sign) in change.signed() {
        let traits = outlook.traits[unit];
        // What the unit shares with the others on the bin, of which a leaving unit is none.
        let with_others = |&(factor, part): &(u16, f32)| {
            let gone = leaving.iter().find(|tie| tie.0 == factor).map_or(0.0, |tie| tie.1);
            part * (sums.factors[usize::from(factor)] - gone)
        };
        let covariance: f32 = outlook.kinship.kin[unit].iter().map(with_others).sum();
        totals.drift += sign * traits.drift;
        totals.variance += sign * (traits.drift * traits.drift + 2.0 * f64::from(covariance));
        totals.present += sign * traits.present;
    }
    totals
}

impl Pricing for HistoryPricing {
    type Load = Vec<Sums>;

    fn empty(&self, bin: BinId) -> Self::Load {
        let filled = |(sums, outlook): (&Sums, &Outlook<Unit>)| Sums {
            excess: vec![-sums.capacity as f32; self.zeros.len()],
            factors: vec![0.0; outlook.kinship.factors],
            ..*sums
        };
        self.empty[bin].iter().zip(&self.forecast.outlooks).map(filled).collect()
    }

    fn apply(&self, load: &mut Self::Load, change: Change) {
        for (sums, outlook) in load.iter_mut().zip(&self.forecast.outlooks) {
            sums.totals = totals_after(sums, outlook, change);
            for (unit, sign) in change.signed() {
                let kin = outlook.kinship.kin[unit].iter();
                kin.for_each(|&(factor, part)| {
                    sums.factors[usize::from(factor)] += sign as f32 * part
                });
            }
            let moved =
                self.series(outlook, change.leaves).iter().zip(self.series(outlook, change.enters));
            sums.excess
                .iter_mut()
                .zip(moved)
                .for_each(|(excess, (leaves, enters))| *excess = *excess - leaves + enters);
        }
    }

    #[inline]
    fn price(&self, load: &Self::Load, change: Change) -> Cost {
        let (ahead, present) = self.price_over(load, change, 0..self.zeros.len());
        Cost::plain(ahead + present)
    }

    /// The standard error of the gain over runs of scenarios. A gain from one run alone, such as
    /// from a single burst, equals its standard error.
    fn doubt(&self, changes: [(&Self::Load, Change); 2]) -> f64 {
        let count = self.zeros.len();
        let length = count.div_ceil(RUNS).next_multiple_of(LANES);
        let of_run = |first: usize| {
            let run = first..count.min(first + length);
            let price = |load: &Self::Load, change| self.price_over(load, change, run.clone()).0;
            let gain: f64 = changes
                .iter()
                .map(|&(load, change)| price(load, Change::NONE) - price(load, change))
                .sum();
            (gain, f64::from(self.scenarios[run].iter().sum::<f32>()))
        };
        let runs: Vec<_> = (0..count).step_by(length).map(of_run).collect();
        let (gain, weight) =
            runs.iter().fold((0.0, 0.0), |sum, run| (sum.0 + run.0, sum.1 + run.1));
        let squares: f64 = runs.iter().map(|run| (run.0 - gain * run.1 / weight).powi(2)).sum();
        self.caution.errors * (squares * runs.len() as f64 / (runs.len() - 1).max(1) as f64).sqrt()
    }

    fn combine(&self) -> Combine {
        self.objective.combine()
    }

    #[inline]
    fn size(&self, unit: Unit) -> f64 {
        self.forecast.outlooks.iter().map(|outlook| outlook.traits[unit].size).sum()
    }

    fn precision(&self) -> f64 {
        PRECISION
    }

    fn work(&self) -> f64 {
        (WORK_PER_PRICE + WORK_PER_SCENARIO * self.zeros.len() as f64) * self.weights.len() as f64
    }

    fn tries(&self, units: usize) -> usize {
        (TRIES_PER_UNIT * units).clamp(FEWEST_TRIES, MOST_TRIES)
    }

    fn effort(&self, units: usize) -> Effort {
        let work = (WORK_PER_UNIT * units as f64).max(LEAST_WORK) * self.weights.len() as f64;
        let most = PRICES_PER_PAIR * (units * units) as f64 * self.work();
        Effort { work: work.min(most), trials: &[], hot: HOT, cold: COLD }
    }
}
