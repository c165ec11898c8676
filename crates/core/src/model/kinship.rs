//! Which units are likely to drift together.
//!
//! Services whose demand rises and falls in step tend to have one cause, such as an owner or a
//! route, and so to surprise together, even if their past swings were too small to overflow a bin.

use rayon::prelude::*;

use super::Change;
use crate::rules::Layout;
use crate::statistics::mean_and_variance;

/// The correlation of two drifts, as a multiple of the squared correlation of the units' changes.
const STRENGTH: f32 = 0.3;
/// Changes are taken over a hundredth of the history, but over no more than this many slots.
const LONGEST_LAG: usize = 12;
/// This share of its mean is added to a series, so that a change from nothing is finite.
const FLOOR: f64 = 0.05;
/// The table grows with the square of the units. Above this many there is none.
const MOST_UNITS: usize = 2000;
/// The most multiplications. Beyond them, only every second or third change is compared.
const MOST_WORK: usize = 500_000_000;
const LANES: usize = 16;

/// For one resource, the covariance of each two units' drifts; 0 for a unit with itself.
#[derive(Default)]
pub(super) struct Kinship {
    units: usize,
    table: Vec<f32>,
}

/// The covariances among one bin's units.
#[derive(Debug, Clone, Default)]
pub(super) struct Ties {
    /// Summed over each pair in the bin.
    within: f64,
    /// For every unit, summed over those in the bin.
    towards: Vec<f32>,
}

impl Kinship {
    pub fn new(layout: &Layout, resource: usize, drifts: &[f64]) -> Self {
        let (demand, units) = (&layout.problem.demand, layout.units());
        if !(2..=MOST_UNITS).contains(&units) || demand.slots() < super::SHORT_HISTORY {
            return Self::default();
        }
        let stride = (units * units / 2 * demand.slots()).div_ceil(MOST_WORK);
        let of_unit = |unit| changes(&demand.load(resource, layout.services(unit)), stride);
        let changes: Vec<_> = (0..units).into_par_iter().map(of_unit).collect();
        let mut table = vec![0.0; units * units];
        table.par_chunks_mut(units).enumerate().for_each(|(a, row)| {
            for (b, cell) in row[..a].iter_mut().enumerate() {
                let correlation = dot(&changes[a], &changes[b]).max(0.0);
                *cell = STRENGTH * correlation * correlation * (drifts[a] * drifts[b]) as f32;
            }
        });
        for a in 0..units {
            (0..a).for_each(|b| table[b * units + a] = table[a * units + b]);
        }
        Self { units, table }
    }

    pub fn empty(&self) -> Ties {
        Ties { within: 0.0, towards: vec![0.0; self.units] }
    }

    /// The variance that the ties add to a bin's drift once the change is made.
    #[inline]
    pub fn variance_after(&self, ties: &Ties, change: Change) -> f64 {
        if self.units == 0 {
            return 0.0;
        }
        let own = change.signed().map(|(unit, sign)| sign * f64::from(ties.towards[unit]));
        let passing = change.leaves.zip(change.enters).map_or(0.0, |(a, b)| self.row(a)[b]);
        2.0 * (ties.within + own.sum::<f64>() - f64::from(passing))
    }

    pub fn apply(&self, ties: &mut Ties, change: Change) {
        ties.within = 0.5 * self.variance_after(ties, change);
        for (unit, sign) in change.signed() {
            let sums = ties.towards.iter_mut().zip(self.row(unit));
            sums.for_each(|(sum, covariance)| *sum += sign as f32 * covariance);
        }
    }

    fn row(&self, unit: usize) -> &[f32] {
        &self.table[unit * self.units..][..self.units]
    }
}

/// The logarithms of a series' changes: centred, scaled to length 1 and padded to whole lanes.
fn changes(series: &[f64], stride: usize) -> Vec<f32> {
    let lag = (series.len() / 100).clamp(1, LONGEST_LAG);
    let floor = FLOOR * mean_and_variance(series).0 + 1e-300;
    let change = |(before, after): (&f64, &f64)| ((after + floor) / (before + floor)).ln();
    let logs: Vec<_> = series.iter().zip(&series[lag..]).step_by(stride).map(change).collect();
    let (mean, _) = mean_and_variance(&logs);
    let length = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>().sqrt();
    let scale = if length > 1e-9 { length.recip() } else { 0.0 };
    let mut changes: Vec<_> = logs.iter().map(|log| ((log - mean) * scale) as f32).collect();
    changes.resize(logs.len().next_multiple_of(LANES), 0.0);
    changes
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        (0..LANES).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::Exceptions;
    use crate::{Bin, Demand, Problem, Timeline};

    #[test]
    fn only_units_that_change_in_step_are_tied() {
        let wave = |t: usize| (t as f32).sin();
        let shapes: [&dyn Fn(usize) -> f32; 4] =
            [&|t| 2.0 + wave(t), &|t| 20.0 + 10.0 * wave(t), &|t| 2.0 - wave(t), &|_| 5.0];
        let samples = shapes.iter().flat_map(|shape| (0..100).map(shape)).collect();
        let names = ["a", "twin", "opposite", "steady"].map(String::from).into();
        let demand = Demand::history("cpu", names, Timeline::numbered(0.0, 1.0, 100), samples);
        let problem = Problem::new(demand.unwrap(), Bin::equal(2, &[50.0])).unwrap();
        let layout = Layout::new(&problem, &Exceptions::default()).unwrap();
        let kinship = Kinship::new(&layout, 0, &[2.0, 5.0, 1.0, 1.0]);

        let mut ties = kinship.empty();
        kinship.apply(&mut ties, Change::enter(0));
        let added = [1, 2, 3].map(|unit| kinship.variance_after(&ties, Change::enter(unit)));
        assert!((added[0] - 2.0 * 0.3 * 2.0 * 5.0).abs() < 1e-4 && added[1..] == [0.0; 2]);
        let swap = Change { leaves: Some(0), enters: Some(1) };
        assert_eq!(kinship.variance_after(&ties, swap), 0.0);
    }
}
