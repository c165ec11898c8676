//! Descriptive statistics.

/// The mean and the sample variance of the values that are present.
pub(crate) fn moments(series: &[f32]) -> (f64, f64) {
    let present = || series.iter().filter(|x| !x.is_nan()).map(|&x| f64::from(x));
    let (count, sum) = present().fold((0.0, 0.0), |(count, sum), x| (count + 1.0, sum + x));
    let mean = sum / count;
    let squares: f64 = present().map(|x| (x - mean) * (x - mean)).sum();
    (mean, squares / f64::max(count - 1.0, 1.0))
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
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|x| (x - mean) * (x - mean)).sum();
    (mean, squares / f64::max(count - 1.0, 1.0))
}

/// The highest of some non-negative values; 0 if there is none.
pub(crate) fn highest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

/// The indices of `keys`, from the lowest key to the highest. Ties keep their order.
pub(crate) fn ascending(keys: impl IntoIterator<Item = f64>) -> Vec<usize> {
    use rayon::slice::ParallelSliceMut;
    // A key's bits, arranged to sort as the number does, with its index below them.
    let ordered =
        |key: f64| key.to_bits() ^ if key.is_sign_negative() { u64::MAX } else { 1 << 63 };
    let mut keyed: Vec<_> = keys
        .into_iter()
        .enumerate()
        .map(|(index, key)| u128::from(ordered(key)) << 64 | index as u128)
        .collect();
    keyed.par_sort_unstable();
    keyed.into_iter().map(|key| key as u64 as usize).collect()
}
