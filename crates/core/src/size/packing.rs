//! The classic packings onto equal bins, which a count of bins must never lose to.

use crate::gauss;
use crate::statistics::ascending;

/// The most pairs of a service and a bin that first-fit looks at.
const MOST_LOOKS: usize = 2_000_000_000;

/// One resource: each service's mean and variance, and a bin's capacity.
pub(super) struct Dimension<'a> {
    pub mean: &'a [f64],
    pub variance: Option<&'a [f64]>,
    pub capacity: f64,
}

impl Dimension<'_> {
    fn moments(&self, service: usize) -> [f64; 2] {
        [self.mean[service], self.variance.map_or(0.0, |variance| variance[service])]
    }
}

/// Each service's bin, and how many there are, when every bin keeps `margin` deviations spare.
/// Each service in turn goes to the first bin that takes it, among the last `open` ones.
fn fit(dimensions: &[Dimension], margin: f64, order: &[usize], open: usize) -> (usize, Vec<usize>) {
    let width = dimensions.len();
    let mut sums: Vec<[f64; 2]> = Vec::new();
    let mut bin_of = vec![0; order.len()];
    for &service in order {
        let fits = |(sum, dimension): (&[f64; 2], &Dimension)| {
            let [mean, variance] = dimension.moments(service);
            let spare = dimension.capacity * (1.0 + 1e-13) - sum[0] - mean;
            spare >= 0.0 && spare * spare >= margin * margin * (sum[1] + variance)
        };
        let bins = sums.len() / width;
        let bin = (bins.saturating_sub(open)..bins)
            .find(|bin| sums[bin * width..].iter().zip(dimensions).all(fits))
            .unwrap_or(bins);
        sums.resize(sums.len().max((bin + 1) * width), [0.0; 2]);
        for (sum, dimension) in sums[bin * width..].iter_mut().zip(dimensions) {
            let [mean, variance] = dimension.moments(service);
            *sum = [sum[0] + mean, sum[1] + variance];
        }
        bin_of[service] = bin;
    }
    (sums.len() / width, bin_of)
}

/// First-fit decreasing, by each service's largest share of a bin with `sized_by` deviations added.
pub(super) fn first_fit_decreasing(
    dimensions: &[Dimension],
    margin: f64,
    sized_by: f64,
) -> (usize, Vec<usize>) {
    let services = dimensions[0].mean.len();
    let share = |service: usize, dimension: &Dimension| {
        let [mean, variance] = dimension.moments(service);
        (mean + sized_by * variance.sqrt()) / dimension.capacity
    };
    let size = |service| {
        crate::statistics::highest(dimensions.iter().map(|dimension| share(service, dimension)))
    };
    fit(
        dimensions,
        margin,
        &ascending((0..services).map(|service| -size(service))),
        (MOST_LOOKS / services).max(1),
    )
}

/// The best of first-fit decreasing and the Breitgand–Epstein fill, which takes the services by
/// variance over mean and closes each bin before it opens the next.
pub(super) fn best_classic(dimensions: &[Dimension], risk: f64) -> (usize, Vec<usize>) {
    let margin = gauss::margin_for(risk / dimensions.len() as f64).min(1e100);
    let first = &dimensions[0];
    let ratios = || {
        (0..first.mean.len())
            .map(|service| first.moments(service))
            .map(|[mean, variance]| variance / mean.max(1e-300))
    };
    let packings = [
        first_fit_decreasing(dimensions, margin, margin),
        fit(dimensions, margin, &ascending(ratios()), 1),
        fit(dimensions, margin, &ascending(ratios().map(|ratio| -ratio)), 1),
    ];
    packings.into_iter().fold(first_fit_decreasing(dimensions, margin, 0.0), |best, next| {
        if next.0 < best.0 { next } else { best }
    })
}
