use rand::{RngExt, SeedableRng};

use super::*;
use crate::Random;

pub(super) fn random_path(seed: u64, services: usize, bins: usize, headroom: f64) -> Path {
    let mut random = Random::seed_from_u64(seed);
    let mean: Vec<_> = (0..services).map(|_| random.random_range(0.0_f64..3.0).exp()).collect();
    let variance: Vec<_> =
        mean.iter().map(|mean| (mean * random.random_range(0.0..0.7)).powi(2)).collect();
    let shares: Vec<f64> = (0..bins).map(|_| random.random_range(1.0..4.0)).collect();
    let unit = headroom * mean.iter().sum::<f64>() / shares.iter().sum::<f64>();
    Path::new(&mean, &variance, &shares.iter().map(|share| share * unit).collect::<Vec<_>>())
}

fn plain_table(cost: &NormalCost) -> f64 {
    let everywhere = vec![0..=cost.path.len(); cost.path.capacities.len()];
    split_within(cost.path, cost, &everywhere, Scan::ALL).0
}

#[test]
fn the_fast_path_and_the_pruned_table_equal_the_plain_table() {
    for seed in 0..150 {
        let (services, bins) = (30 + seed as usize % 70, 2 + seed as usize % 9);
        let path = random_path(seed, services, bins, 1.15 + 0.003 * seed as f64);
        let cost = NormalCost { path: &path, objective: Objective::ALL[seed as usize / 9 % 3] };
        let (plain, fast) =
            (plain_table(&cost), banded_split(&cost, &fractional::equal_margin(&path), 8).0);
        assert!((fast - plain).abs() < 1e-9, "seed {seed}: {fast} against {plain}");
        let (ranges, limit) = pruned_table(&cost, fast + 0.5).unwrap();
        assert!(
            (split_within(&path, &cost, &ranges, Scan::Every { limit }).0 - plain).abs() < 1e-9,
            "seed {seed}"
        );
    }
}

#[test]
fn the_fractional_optimum_matches_a_fine_grid() {
    for seed in 0..24 {
        let path = random_path(seed, 12, 2 + seed as usize % 3, 1.2 + 0.01 * seed as f64);
        let cost = NormalCost { path: &path, objective: Objective::ALL[seed as usize / 3 % 3] };
        let cut = |step: u32| Cut { position: step.into(), point: path.at(f64::from(step) / 50.0) };
        let mut rows = vec![(0..=600).map(cut).collect::<Vec<_>>(); path.capacities.len() - 1];
        rows.push(vec![cut(600)]);
        let grid = best_split(&cost, &rows, Scan::ALL).0;
        let optimum = fractional::optimum(&cost, &fractional::equal_margin(&path));
        assert!(
            optimum <= grid + 1e-9 && optimum > grid - 0.1,
            "seed {seed}: {optimum} against {grid}"
        );
    }
}
