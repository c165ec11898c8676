use std::hint::black_box;
use std::time::Instant;

use fearless_simd::Level;
use rand::{RngExt, SeedableRng};

use super::{LANES, Shifted, overflow, probability, scalar};
use crate::Random;

/// Weights, then the three series of each of two resources.
fn inputs(slots: usize, seed: u64) -> [Vec<f32>; 7] {
    let mut random = Random::seed_from_u64(seed);
    [0.0..1.0, -9.0..1.0, 0.0..2.0, 0.0..2.0, -90.0..5.0, 0.0..9.0, 0.0..9.0].map(
        |range: std::ops::Range<f32>| {
            (0..slots).map(|_| random.random_range(range.clone())).collect()
        },
    )
}

fn loads(inputs: &[Vec<f32>; 7], width: f32) -> [Shifted<'_>; 2] {
    [1, 4].map(|at| Shifted {
        excess: &inputs[at],
        leaves: &inputs[at + 1],
        enters: &inputs[at + 2],
        width: width * at as f32,
    })
}

#[test]
fn simd_matches_scalar_and_every_level_gives_the_same_bits() {
    for seed in 0..60 {
        let inputs = inputs(LANES * (1 + seed as usize * 3), seed);
        let (weights, loads) = (&inputs[0], loads(&inputs, [1e-3, 0.3, 20.0][seed as usize % 3]));
        let all = |level| {
            [
                overflow(level, weights, loads[0]),
                probability(level, weights, &loads[..1]),
                probability(level, weights, &loads),
            ]
        };
        let plain = [
            scalar::overflow(weights, loads[0]),
            scalar::probability(weights, &loads[..1]),
            scalar::probability(weights, &loads),
        ];
        for (fast, plain) in all(Level::new()).into_iter().zip(plain) {
            assert!((fast - plain).abs() <= 2e-5 * plain, "seed {seed}: {fast} against {plain}");
        }
        assert_eq!(all(Level::new()), all(Level::baseline()));
    }
}

/// Run with `cargo test --release -p stochpack-core kernel_benchmark -- --ignored --nocapture`.
#[test]
#[ignore = "a benchmark"]
fn kernel_benchmark() {
    let inputs = inputs(2016, 1);
    let (weights, loads, level) = (&inputs[0], loads(&inputs, 0.3), Level::new());
    let nanoseconds = |kernel: &dyn Fn() -> f32| {
        let batch = |_| {
            let began = Instant::now();
            (0..1000).for_each(|_| _ = black_box(kernel()));
            began.elapsed().as_secs_f64() * 1e6
        };
        (0..50).map(batch).fold(f64::INFINITY, f64::min)
    };
    let report = |name: &str, fast: &dyn Fn() -> f32, plain: &dyn Fn() -> f32| {
        assert!((fast() / plain() - 1.0).abs() < 1e-4);
        let (fast, plain) = (nanoseconds(fast), nanoseconds(plain));
        println!("{name}: SIMD {fast:.0} ns, scalar {plain:.0} ns, {:.1} times", plain / fast);
    };
    report("overflow", &|| overflow(level, black_box(weights), loads[0]), &|| {
        scalar::overflow(black_box(weights), loads[0])
    });
    report("probability", &|| probability(level, black_box(weights), &loads[..1]), &|| {
        scalar::probability(black_box(weights), &loads[..1])
    });
}
