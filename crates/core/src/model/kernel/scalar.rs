//! The kernels one slot at a time: what the tests and the benchmark compare them with.

use super::Shifted;

fn excess(load: &Shifted, slot: usize) -> f32 {
    load.excess[slot] - load.leaves[slot] + load.enters[slot]
}

fn nearness(x: f32, reach: f32) -> f32 {
    (reach / (reach + x.abs())).powi(4)
}

pub fn overflow(weights: &[f32], load: Shifted) -> f32 {
    let cost = |x: f32| x.max(0.0) + 0.5 * load.width * nearness(x, 4.0 * load.width);
    weights.iter().enumerate().map(|(slot, weight)| weight * cost(excess(&load, slot))).sum()
}

pub fn probability(weights: &[f32], loads: &[Shifted]) -> f32 {
    let cost = |slot: usize| {
        let worst =
            loads.iter().map(|load| excess(load, slot) / load.width).fold(f32::MIN, f32::max);
        let tail = 0.5 * nearness(worst, 4.0);
        if worst > 0.0 { 1.0 - tail } else { tail }
    };
    weights.iter().enumerate().map(|(slot, weight)| weight * cost(slot)).sum()
}
