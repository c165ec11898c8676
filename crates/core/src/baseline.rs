//! The simple greedy methods that plans are compared with.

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
    let gather =
        |service: usize| (service, size[service], variance.map_or(0.0, |all| all[service]));
    let in_order: Vec<_> =
        ascending(size.iter().map(|size| -size)).into_iter().map(gather).collect();
    for (service, size, variance) in in_order {
        bin_of[service] = bins.add(bins.least_occupied(size, variance), size, variance);
    }
    bin_of
}

/// Each capacity with its bins in a binary heap by load, so that a choice looks at only a few.
struct Bins(Vec<Class>);

struct Class {
    capacity: f64,
    heap: Vec<Filled>,
    highest_variance: f64,
}

#[derive(Clone, Copy, Default)]
struct Filled {
    /// Size plus deviation.
    load: f64,
    bin: usize,
    size: f64,
    variance: f64,
}

/// A bin's occupancy, its number, and where it stands: its capacity's place and its place in that heap.
type Choice = (f64, usize, usize, usize);

impl Bins {
    fn new(capacity: &[f64]) -> Self {
        let usable = capacity.iter().any(|&capacity| capacity > 0.0);
        let order = ascending(capacity.iter().copied());
        let class = |bins: &[usize]| Class {
            capacity: if usable { capacity[bins[0]] } else { 1.0 },
            heap: bins.iter().map(|&bin| Filled { bin, ..Filled::default() }).collect(),
            highest_variance: 0.0,
        };
        Self(
            order
                .chunk_by(|&a, &b| capacity[a] == capacity[b])
                .map(class)
                .filter(|class| class.capacity > 0.0)
                .collect(),
        )
    }

    /// The bin least occupied after an addition; of equals, the first.
    fn least_occupied(&self, size: f64, variance: f64) -> Choice {
        let mut best = (f64::INFINITY, usize::MAX, 0, 0);
        for (number, Class { highest_variance, .. }) in self.0.iter().enumerate() {
            // No bin's deviation grows less than that of the one that varies most.
            let least_growth = size
                + if variance > 0.0 {
                    (highest_variance + variance).sqrt() - highest_variance.sqrt()
                } else {
                    0.0
                };
            self.look(number, 0, [size, variance, least_growth], &mut best);
        }
        best
    }

    fn look(&self, class: usize, at: usize, addition: [f64; 3], best: &mut Choice) {
        let ([size, variance, least_growth], Class { capacity, heap, .. }) =
            (addition, &self.0[class]);
        let Some(filled) = heap
            .get(at)
            .filter(|filled| filled.load + least_growth <= best.0 * capacity * (1.0 + 1e-14))
        else {
            return;
        };
        let after = (filled.size + size + (filled.variance + variance).sqrt()) / capacity;
        if (after, filled.bin) < (best.0, best.1) {
            *best = (after, filled.bin, class, at);
        }
        if variance > 0.0 {
            (1..=2).for_each(|child| self.look(class, 2 * at + child, addition, best));
        }
    }

    fn add(&mut self, (_, bin, class, mut at): Choice, size: f64, variance: f64) -> usize {
        let Class { heap, highest_variance, .. } = &mut self.0[class];
        let (size, variance) = (heap[at].size + size, heap[at].variance + variance);
        *highest_variance = highest_variance.max(variance);
        let filled = Filled { load: size + variance.sqrt(), bin, size, variance };
        let key = |filled: &Filled| u128::from(filled.load.to_bits()) << 64 | filled.bin as u128;
        while let Some(left) = heap.get(2 * at + 1) {
            let child = 2 * at
                + 1
                + usize::from(heap.get(2 * at + 2).is_some_and(|right| key(right) < key(left)));
            if key(&filled) < key(&heap[child]) {
                break;
            }
            heap[at] = heap[child];
            at = child;
        }
        heap[at] = filled;
        bin
    }
}
