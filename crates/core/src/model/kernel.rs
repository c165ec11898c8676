//! The inner loops of the history model, in SIMD chosen at run time.
//!
//! Both price a load that is blurred by noise with a heavy tail, whose scale is `width`. With
//! n = (1 + |x| / 4·width)⁻⁴ at an excess x over capacity, the overflow is max(x, 0) + n·width/2,
//! and its probability is n/2 below capacity and 1 − n/2 above. Neither ever reaches zero, so a
//! wider margin always costs less.
//!
//! Sums run in eight lanes without fused operations, so every processor gives the same bits.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};
use smallvec::SmallVec;

use crate::forecast::LANES;

/// One resource of a bin after a change: its load less its capacity is `excess - leaves + enters`.
#[derive(Clone, Copy)]
pub(super) struct Shifted<'a> {
    pub excess: &'a [f32],
    pub leaves: &'a [f32],
    pub enters: &'a [f32],
    pub width: f32,
}

#[inline(always)]
fn lanes<S: Simd>(simd: S, values: &[f32]) -> impl Iterator<Item = f32x8<S>> {
    values.as_chunks::<LANES>().0.iter().map(
        #[inline(always)]
        move |chunk| f32x8::from_slice(simd, chunk),
    )
}

impl Shifted<'_> {
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, first: usize) -> f32x8<S> {
        let slots = first..first + LANES;
        f32x8::from_slice(simd, &self.excess[slots.clone()])
            - f32x8::from_slice(simd, &self.leaves[slots.clone()])
            + f32x8::from_slice(simd, &self.enters[slots])
    }
}

/// (1 + |x| / reach)⁻⁴.
#[inline(always)]
fn nearness<S: Simd>(x: f32x8<S>, reach: f32x8<S>) -> f32x8<S> {
    let ratio = reach / (reach + x.abs());
    let square = ratio * ratio;
    square * square
}

/// The weighted sum over slots of the blurred overflow.
pub(super) fn overflow(level: Level, weights: &[f32], load: Shifted) -> f32 {
    #[inline(always)]
    fn run<S: Simd>(simd: S, weights: &[f32], load: Shifted) -> f32 {
        let zero = f32x8::splat(simd, 0.0);
        let (reach, height) =
            (f32x8::splat(simd, 4.0 * load.width), f32x8::splat(simd, 0.5 * load.width));
        let series =
            lanes(simd, load.excess).zip(lanes(simd, load.leaves)).zip(lanes(simd, load.enters));
        let mut sum = zero;
        for (((excess, leaves), enters), weight) in series.zip(lanes(simd, weights)) {
            let x = excess - leaves + enters;
            sum += weight * (x.max(zero) + height * nearness(x, reach));
        }
        sum.to_array().iter().sum()
    }
    dispatch!(level, simd => run(simd, weights, load))
}

/// The weighted sum over slots of the blurred probability that any resource overflows.
pub(super) fn probability(level: Level, weights: &[f32], loads: &[Shifted]) -> f32 {
    #[inline(always)]
    fn run<S: Simd>(simd: S, weights: &[f32], loads: &[Shifted]) -> f32 {
        let (zero, one) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 1.0));
        let (reach, half) = (f32x8::splat(simd, 4.0), f32x8::splat(simd, 0.5));
        let scales: SmallVec<[f32; 4]> = loads.iter().map(|load| load.width.recip()).collect();
        let mut sum = zero;
        for (chunk, weight) in lanes(simd, weights).enumerate() {
            let mut worst = f32x8::splat(simd, f32::MIN);
            for (load, &scale) in loads.iter().zip(&scales) {
                worst = worst.max(load.at(simd, chunk * LANES) * f32x8::splat(simd, scale));
            }
            let tail = half * nearness(worst, reach);
            sum += weight * worst.simd_gt(zero).select(one - tail, tail);
        }
        sum.to_array().iter().sum()
    }
    dispatch!(level, simd => run(simd, weights, loads))
}

#[cfg(test)]
mod scalar;
#[cfg(test)]
mod tests;
