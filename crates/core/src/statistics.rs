//! Descriptive statistics.

/// Sums run in this many lanes, which lets the compiler use SIMD without reordering them.
const LANES: usize = 8;

/// The sum of a function of the values.
#[inline]
pub(crate) fn sum_of<T: Copy>(values: &[T], term: impl Fn(T) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for chunk in chunks {
        (0..LANES).for_each(|lane| sums[lane] += term(chunk[lane]));
    }
    sums.iter().sum::<f64>() + rest.iter().map(|&x| term(x)).sum::<f64>()
}

/// The mean and the sample variance of the values that are present.
pub(crate) fn moments(series: &[f32]) -> (f64, f64) {
    let or_zero = |x: f64| if x.is_nan() { 0.0 } else { x };
    let count = series.iter().filter(|x| !x.is_nan()).count() as f64;
    let mean = sum_of(series, |x| or_zero(x.into())) / count;
    let squares = sum_of(series, |x| or_zero(f64::from(x) - mean).powi(2));
    (mean, squares / f64::max(count - 1.0, 1.0))
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    sum_of(values, |x| x) / values.len().max(1) as f64
}

/// A sequence that fills 0 to 1 evenly and has no period.
pub(crate) fn scattered(index: usize) -> f64 {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    (index as f64 * GOLDEN).fract()
}

/// Solves `matrix · x = right` for a symmetric matrix, given by rows, that has no negative
/// eigenvalue. A direction that the matrix says nothing about gets 0.
pub(crate) fn solve(mut matrix: Vec<Vec<f64>>, mut right: Vec<f64>) -> Vec<f64> {
    let size = right.len();
    let singular = 1e-11 * highest((0..size).map(|at| matrix[at][at]));
    for pivot in 0..size {
        let row = matrix[pivot].clone();
        for other in (0..size).filter(|&other| other != pivot && row[pivot] > singular) {
            let factor = matrix[other][pivot] / row[pivot];
            matrix[other].iter_mut().zip(&row).for_each(|(cell, above)| *cell -= factor * above);
            right[other] -= factor * right[pivot];
        }
    }
    let solved =
        |at: usize| if matrix[at][at] > singular { right[at] / matrix[at][at] } else { 0.0 };
    (0..size).map(solved).collect()
}

/// A quantile, interpolated between neighbours. It reorders `values`, which must not be empty.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    let position = share * (values.len() - 1) as f64;
    let (_, &mut below, higher) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let above = higher.iter().copied().reduce(f64::min).unwrap_or(below);
    below + position.fract() * (above - below)
}

/// The mean and the sample variance.
pub(crate) fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let mean = mean(values);
    (mean, sum_of(values, |x| (x - mean).powi(2)) / f64::max(values.len() as f64 - 1.0, 1.0))
}

/// The highest of some non-negative values; 0 if there is none.
pub(crate) fn highest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

/// Adds a series to running sums, with the widest instructions that the processor has.
pub(crate) fn add_series(sums: &mut [f64], series: &[f32]) {
    #[inline(always)]
    fn run(sums: &mut [f64], series: &[f32]) {
        for (sum, &x) in sums.iter_mut().zip(series) {
            *sum += f64::from(x);
        }
    }
    fearless_simd::dispatch!(fearless_simd::Level::new(), _ => run(sums, series));
}

/// The indices of `keys`, from the lowest key to the highest. Ties keep their order.
pub(crate) fn ascending(keys: impl IntoIterator<Item = f64>) -> Vec<usize> {
    // A key's bits, arranged to sort as the number does, with its index below them.
    let ordered =
        |key: f64| key.to_bits() ^ if key.is_sign_negative() { u64::MAX } else { 1 << 63 };
    let mut keyed: Vec<_> = keys
        .into_iter()
        .enumerate()
        .map(|(index, key)| u128::from(ordered(key)) << 64 | index as u128)
        .collect();
    // The standard sort takes half the work of a parallel one, and callers run side by side.
    keyed.sort_unstable();
    keyed.into_iter().map(|key| key as u64 as usize).collect()
}
