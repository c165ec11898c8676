//! The paper's double sort: services by variance over mean, bins by capacity.

use crate::statistics::ascending;

/// A running total of mean and variance.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Point {
    pub mean: f64,
    pub variance: f64,
}

impl Point {
    /// The mean and the variance of the stretch from an earlier point to this one.
    #[inline]
    pub fn since(self, earlier: Self) -> (f64, f64) {
        ((self.mean - earlier.mean).max(0.0), (self.variance - earlier.variance).max(0.0))
    }

    pub fn towards(self, next: Self, share: f64) -> Self {
        Self {
            mean: self.mean + share * (next.mean - self.mean),
            variance: self.variance + share * (next.variance - self.variance),
        }
    }
}

/// The bottom sorted path, and the bins in the order in which they take stretches of it.
pub(crate) struct Path {
    services: Vec<usize>,
    bins: Vec<usize>,
    /// `points[i]` is the total of the first `i` sorted services.
    pub points: Vec<Point>,
    /// From the smallest to the largest.
    pub capacities: Vec<f64>,
}

impl Path {
    pub fn new(mean: &[f64], variance: &[f64], capacity: &[f64]) -> Self {
        let ratio = |(&mean, &variance): (&f64, &f64)| {
            if variance > 0.0 { variance / mean.abs() } else { 0.0 }
        };
        let services = ascending(mean.iter().zip(variance).map(ratio));
        let mut total = Point::default();
        let mut points = Vec::with_capacity(services.len() + 1);
        points.push(total);
        points.extend(services.iter().map(|&i| {
            total = Point { mean: total.mean + mean[i], variance: total.variance + variance[i] };
            total
        }));
        let bins = ascending(capacity.iter().copied());
        let capacities = bins.iter().map(|&bin| capacity[bin]).collect();
        Self { services, bins, points, capacities }
    }

    pub fn len(&self) -> usize {
        self.services.len()
    }

    pub fn total(&self) -> Point {
        self.points[self.len()]
    }

    /// Total capacity less total mean.
    pub fn spare(&self) -> f64 {
        self.capacities.iter().sum::<f64>() - self.total().mean
    }

    /// The point at a position that may fall inside a service.
    pub fn at(&self, position: f64) -> Point {
        let whole = (position as usize).min(self.len() - 1);
        self.points[whole].towards(self.points[whole + 1], position - whole as f64)
    }

    /// The furthest position up to which the stretch from `from` keeps `margin` deviations of
    /// spare capacity.
    pub fn reach(&self, from: f64, capacity: f64, margin: f64) -> f64 {
        let start = self.at(from);
        let need = |point: &Point| {
            let (mean, variance) = point.since(start);
            mean + margin * variance.sqrt()
        };
        let beyond = gallop(&self.points, from as usize, |point| need(point) <= capacity);
        if beyond > self.len() {
            return self.len() as f64;
        }
        // Inside that service the need is a quadratic in the deviation. Its root gives the share
        // taken, through whichever of mean and variance moves the need more.
        let first = from.max(beyond as f64 - 1.0);
        let ((mean, variance), (more_mean, more_variance)) =
            (self.at(first).since(start), self.points[beyond].since(self.at(first)));
        let slope = more_mean / more_variance;
        let room = capacity - mean + slope * variance;
        let deviation = if room.is_finite() {
            2.0 * room / (margin + (margin * margin + 4.0 * slope * room).sqrt())
        } else {
            variance.sqrt()
        };
        let share = match margin {
            0.0 => (capacity - mean) / more_mean,
            _ if 2.0 * deviation * more_mean >= margin * more_variance && more_mean > 0.0 => {
                (capacity - mean - margin * deviation) / more_mean
            }
            _ => (deviation * deviation - variance) / more_variance,
        };
        if share > 0.0 { first + share.min(1.0) * (beyond as f64 - first) } else { first }
    }

    /// Each service's bin when sorted bin `j` ends at `ends[j]`.
    pub fn placement(&self, ends: &[usize]) -> Vec<usize> {
        let mut bin_of = vec![0; self.len()];
        let mut start = 0;
        for (&bin, &end) in self.bins.iter().zip(ends) {
            self.services[start..end].iter().for_each(|&service| bin_of[service] = bin);
            start = end;
        }
        bin_of
    }
}

/// The first point that fails `holds`, which all points before `first` meet. Looking outwards from
/// there stays in the cache, where halving the whole path does not.
fn gallop(points: &[Point], mut first: usize, holds: impl Fn(&Point) -> bool) -> usize {
    let mut stride = 1;
    while points.get(first + stride).is_some_and(&holds) {
        (first, stride) = (first + stride, 2 * stride);
    }
    first + points[first..points.len().min(first + stride)].partition_point(holds)
}
