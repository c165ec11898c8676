//! The simple greedy methods that plans are compared with.

use std::collections::BTreeSet;

use crate::problem::Blend;
use crate::statistics::ascending;

/// In input order, each service to the bin that is least occupied before it arrives.
pub(crate) fn balanced_mean(blend: &Blend) -> Vec<usize> {
    let mut bins = Bins::new(&blend.capacity());
    blend.mean().iter().map(|&mean| bins.add(bins.least_occupied(0.0, 0.0), mean, 0.0)).collect()
}

/// Largest first, each service to the bin left with the lowest (size + deviation) / capacity.
pub(crate) fn largest_first(
    size: &[f64],
    variance: Option<&[f64]>,
    capacity: &[f64],
) -> Vec<usize> {
    let mut bins = Bins::new(capacity);
    let mut bin_of = vec![0; size.len()];
    for service in ascending(size.iter().map(|size| -size)) {
        let (size, variance) = (size[service], variance.map_or(0.0, |all| all[service]));
        bin_of[service] = bins.add(bins.least_occupied(size, variance), size, variance);
    }
    bin_of
}

/// Bins of equal capacity are kept in order of load, so a choice looks at only a few of them.
struct Bins {
    /// Each capacity, with its bins keyed by the bits of size + deviation.
    classes: Vec<(f64, BTreeSet<(u64, usize)>)>,
    class_of: Vec<usize>,
    size: Vec<f64>,
    variance: Vec<f64>,
}

impl Bins {
    fn new(capacity: &[f64]) -> Self {
        let mut classes: Vec<(f64, BTreeSet<_>)> = Vec::new();
        let mut class_of = vec![0; capacity.len()];
        let usable = capacity.iter().any(|&capacity| capacity > 0.0);
        for bin in ascending(capacity.iter().copied()) {
            let capacity = if usable { capacity[bin] } else { 1.0 };
            match classes.last_mut() {
                _ if capacity == 0.0 => continue,
                Some((last, bins)) if *last == capacity => drop(bins.insert((0, bin))),
                _ => classes.push((capacity, BTreeSet::from([(0, bin)]))),
            }
            class_of[bin] = classes.len() - 1;
        }
        let zeros = vec![0.0; capacity.len()];
        Self { classes, class_of, size: zeros.clone(), variance: zeros }
    }

    /// The bin least occupied after an addition; of equals, the first.
    fn least_occupied(&self, size: f64, variance: f64) -> usize {
        let mut best = (f64::INFINITY, usize::MAX);
        for (capacity, bins) in &self.classes {
            for &(key, bin) in bins {
                let after =
                    (self.size[bin] + size + (self.variance[bin] + variance).sqrt()) / capacity;
                if (after, bin) < best {
                    best = (after, bin);
                }
                if variance == 0.0 || (f64::from_bits(key) + size) / capacity > best.0 {
                    break;
                }
            }
        }
        best.1
    }

    fn add(&mut self, bin: usize, size: f64, variance: f64) -> usize {
        let key = |bins: &Self| ((bins.size[bin] + bins.variance[bin].sqrt()).to_bits(), bin);
        let before = key(self);
        self.size[bin] += size;
        self.variance[bin] += variance;
        let after = key(self);
        let class = &mut self.classes[self.class_of[bin]].1;
        class.remove(&before);
        class.insert(after);
        bin
    }
}
