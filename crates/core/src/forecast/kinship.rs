//! Which services are likely to drift together.
//!
//! Services whose demand rises and falls in step tend to have one cause, such as an owner or a
//! route, and so to surprise together, even if their past swings were too small to overflow a bin.
//! Each cause is a *factor*. It starts from the changes of one large service that no earlier factor
//! explains, and every service leans on the few factors that it follows best. The work grows in
//! step with the number of services.

use rayon::prelude::*;
use smallvec::SmallVec;

use super::Traits;
use crate::index::{By, Each, Service};
use crate::problem::{Demand, SHORT_HISTORY};
use crate::statistics::ascending;

/// The correlation of two drifts, as a multiple of the squared correlation of the services' changes.
const STRENGTH: f64 = 0.3;
/// Changes are taken over a hundredth of the history, but over no more than this many slots.
const LONGEST_LAG: usize = 12;
/// This share of its mean is added to a series, so that a change from nothing is finite.
const FLOOR: f32 = 0.05;
/// More factors find smaller families, at a price in time.
const MOST_FACTORS: usize = 96;
/// A service starts no factor if it follows an earlier one with this correlation.
const EXPLAINED: f64 = 0.6;
/// A weaker correlation with a factor is taken for chance.
const WEAKEST: f64 = 0.2;
/// How many factors a service leans on, and how many changes of each service are compared.
const TIES: usize = 3;
const CHANGES: usize = 384;
const LANES: usize = 16;

/// The factors that a service leans on, each with the part of its drift that follows that factor.
pub(crate) type Kin = SmallVec<[(u16, f32); TIES]>;

/// For one resource. The covariance of two drifts is the sum, over factors, of their parts' products.
pub(crate) struct Kinship<I> {
    pub factors: usize,
    pub kin: By<I, Kin>,
}

impl Kinship<Service> {
    pub(super) fn new(demand: &Demand, resource: usize, traits: &Each<Service, Traits>) -> Self {
        if demand.slots() < SHORT_HISTORY || demand.is_steady(resource) {
            return Self { factors: 0, kin: traits.iter().map(|_| Kin::new()).collect() };
        }
        let of = |service: usize| {
            changes(demand.series(resource, service.into()), demand.mean(resource)[service])
        };
        let factors = factors(ascending(traits.iter().map(|of| -of.drift)).into_iter().map(of));
        let lean = |(service, traits): (usize, &Traits)| {
            let changes = of(service);
            let correlations = factors.iter().map(|factor| f64::from(dot(factor, &changes)));
            let mut ties: Vec<_> = correlations.enumerate().filter(|tie| tie.1 > WEAKEST).collect();
            ties.sort_by(|a, b| b.1.total_cmp(&a.1));
            ties.truncate(TIES);
            // Factors overlap, and together they explain no more than all of a drift.
            let overlap = ties.iter().map(|tie| tie.1.powi(4)).sum::<f64>().max(1.0);
            let part = |correlation: f64| {
                correlation * correlation * (STRENGTH / overlap).sqrt() * traits.drift
            };
            ties.into_iter()
                .map(|(factor, correlation)| (factor as u16, part(correlation) as f32))
                .collect()
        };
        let kin: Vec<Kin> = traits.raw.par_iter().enumerate().map(lean).collect();
        Self { factors: factors.len(), kin: kin.into() }
    }
}

/// Each factor's changes: the mean of those of the services, largest first, that follow it closely.
fn factors(services: impl Iterator<Item = Vec<f32>>) -> Vec<Vec<f32>> {
    const MOST_LOOKED_AT: usize = 8 * MOST_FACTORS;
    let mut families: Vec<(Vec<f32>, Vec<f32>)> = Vec::new();
    for changes in services.take(MOST_LOOKED_AT) {
        let follows =
            |family: &(Vec<f32>, Vec<f32>)| f64::from(dot(&family.0, &changes)) > EXPLAINED;
        match families.iter().position(follows) {
            Some(at) => families[at].1.iter_mut().zip(changes).for_each(|(sum, x)| *sum += x),
            None if families.len() < MOST_FACTORS => families.push((changes.clone(), changes)),
            None => {}
        }
    }
    families.into_iter().map(|(_, sum)| of_length_one(sum)).collect()
}

/// The logarithms of a series' changes: centred, scaled to length 1 and padded to whole lanes.
fn changes(series: &[f32], mean: f64) -> Vec<f32> {
    let lag = (series.len() / 100).clamp(1, LONGEST_LAG);
    let floor = FLOOR * mean as f32 + f32::MIN_POSITIVE;
    let change = |(before, after): (&f32, &f32)| ((after + floor) / (before + floor)).ln();
    // An odd stride does not fall in step with the hours.
    let stride = (series.len() / CHANGES) | 1;
    let mut logs: Vec<_> = series.iter().zip(&series[lag..]).step_by(stride).map(change).collect();
    let centre = logs.iter().sum::<f32>() / logs.len() as f32;
    logs.iter_mut().for_each(|log| *log -= centre);
    logs.resize(logs.len().next_multiple_of(LANES), 0.0);
    of_length_one(logs)
}

fn of_length_one(mut values: Vec<f32>) -> Vec<f32> {
    let length = dot(&values, &values).sqrt();
    let scale = if length > 1e-4 { length.recip() } else { 0.0 };
    values.iter_mut().for_each(|x| *x *= scale);
    values
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        (0..LANES).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum()
}
