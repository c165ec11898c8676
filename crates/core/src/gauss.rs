//! One bin whose load is normal: its overflow and its risk, accurate in both tails.
//!
//! With Δ = (capacity − mean) / deviation, the overflow probability is Q(Δ) and the expected
//! overflow is deviation × (φ(Δ) − ΔQ(Δ)). Both carry the factor exp(−Δ²/2), which underflows
//! past Δ ≈ 38, so it is kept apart as the exponent of a [`Cost`].

use std::f64::consts::FRAC_1_SQRT_2;

use implied_vol::{DefaultSpecialFn, SpecialFn};

use crate::cost::Cost;

const DENSITY_AT_ZERO: f64 = 0.398_942_280_401_432_7;
/// A steady load this close above capacity is a rounding error of its sum.
const ROUNDING: f64 = 1e-12;
/// The hazard of a sure overflow. It is finite so that a smaller excess still ranks better.
const SURE: f64 = 1e100;

/// Q(Δ) · exp(Δ²/2).
#[inline]
fn scaled_tail(delta: f64) -> f64 {
    0.5 * DefaultSpecialFn::erfcx(delta * FRAC_1_SQRT_2)
}

/// Spare capacity in deviations, kept where its square is finite.
#[inline]
fn margin(spare: f64, deviation: f64) -> f64 {
    (spare / deviation).clamp(-1e40, 1e40)
}

fn steady_excess(mean: f64, capacity: f64) -> f64 {
    if mean > capacity * (1.0 + ROUNDING) { mean - capacity } else { 0.0 }
}

/// The expected overflow.
#[inline]
pub(crate) fn overflow(mean: f64, variance: f64, capacity: f64) -> Cost {
    if variance <= 0.0 {
        return Cost::plain(steady_excess(mean, capacity));
    }
    let deviation = variance.sqrt();
    let distance = margin(capacity - mean, deviation).abs();
    let scaled = if distance < 100.0 {
        DENSITY_AT_ZERO - distance * scaled_tail(distance)
    } else {
        // The difference above cancels here; its asymptotic series does not.
        let x = (distance * distance).recip();
        DENSITY_AT_ZERO * x * (1.0 - 3.0 * x * (1.0 - 5.0 * x * (1.0 - 7.0 * x)))
    };
    let tail = Cost { factor: deviation * scaled, exponent: -0.5 * distance * distance };
    if mean > capacity { Cost::plain(mean - capacity + tail.value()) } else { tail }
}

/// −ln(1 − overflow probability). It adds up over independent bins and resources, and it still
/// ranks loads whose probability rounds to 0 or 1.
#[inline]
pub(crate) fn hazard(mean: f64, variance: f64, capacity: f64) -> Cost {
    if variance <= 0.0 {
        let excess = steady_excess(mean, capacity);
        return Cost::plain(if excess > 0.0 { SURE * (1.0 + excess / mean) } else { 0.0 });
    }
    let delta = margin(capacity - mean, variance.sqrt());
    let tail = Cost { factor: scaled_tail(delta.abs()), exponent: -0.5 * delta * delta };
    if delta < 0.0 {
        Cost::plain(-tail.ln())
    } else if delta < 9.0 {
        Cost::plain(-(-tail.value()).ln_1p())
    } else {
        tail
    }
}

/// The Δ at which a bin overflows with this probability.
pub(crate) fn margin_for(probability: f64) -> f64 {
    if probability > 0.0 { -DefaultSpecialFn::inverse_norm_cdf(probability) } else { f64::INFINITY }
}
