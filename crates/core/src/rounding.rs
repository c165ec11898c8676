//! How far above capacity a load may be and still be an exact fit.

/// Samples are f32, so a sum of them this close above capacity is rounding, not overflow.
pub(crate) const SAMPLE_ROUNDING: f64 = 1e-7;

/// The same for a running sum of f64 means.
pub(crate) const MEAN_ROUNDING: f64 = 1e-11;

/// The highest sum of samples that fits a capacity.
#[inline]
pub(crate) fn ceiling(capacity: f64) -> f64 {
    capacity * (1.0 + SAMPLE_ROUNDING) + 1e-300
}
