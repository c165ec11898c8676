//! The paper's results, checked numerically.

use stochpack_core::experiment::{Experiment, sorted_paths};
use stochpack_core::{Combine, Method, Objective, evaluate, place, sorted_split};

use crate::reference::*;

const MEAN: f64 = 160.0;

/// The library's cost when the first of two bins holds these shares of the mean and the variance.
fn cost(objective: Objective, capacity: [f64; 2], a: f64, b: f64) -> f64 {
    let instance = Normal {
        mean: vec![MEAN * a, MEAN * (1.0 - a)],
        variance: vec![6400.0 * b, 6400.0 * (1.0 - b)],
        capacity: capacity.into(),
    };
    evaluate(&instance.problem(), &[Some(0), Some(1)], &settings(objective)).unwrap().cost
}

#[test]
fn every_subset_lies_between_the_sorted_paths() {
    let height = |path: &[(f64, f64)], a: f64| {
        let next = path.partition_point(|point| point.0 < a).clamp(1, path.len() - 1);
        let (from, to) = (path[next - 1], path[next]);
        from.1 + (a - from.0) / (to.0 - from.0) * (to.1 - from.1)
    };
    for seed in 0..20 {
        let (subsets, [bottom, upper]) = sorted_paths(seed);
        assert_eq!(subsets.len(), 1024);
        assert!(
            subsets
                .iter()
                .all(|&(a, b)| height(&bottom, a) - 1e-12 <= b && b <= height(&upper, a) + 1e-12)
        );
    }
}

#[test]
fn the_cost_is_symmetric() {
    for &objective in Objective::ALL {
        for (a, b) in [(0.1, 0.2), (0.4, 0.9), (0.7, 0.5)] {
            let mirrored = cost(objective, [85.0, 115.0], 1.0 - a - 30.0 / MEAN, 1.0 - b);
            assert_close(cost(objective, [85.0, 115.0], a, b), mirrored, 1e-12, (objective, a, b));
        }
    }
}

#[test]
fn each_row_has_one_valley_and_the_valley_peaks_at_the_saddle() {
    for &objective in Objective::ALL {
        let floor = |b: f64| {
            let row: Vec<_> =
                (0..=80).map(|a| cost(objective, [92.0, 108.0], f64::from(a) / 80.0, b)).collect();
            let lowest = (0..row.len()).min_by(|&x, &y| row[x].total_cmp(&row[y])).unwrap();
            assert!(
                row[..=lowest].is_sorted_by(|x, y| x >= y) && row[lowest..].is_sorted(),
                "{objective} {b}"
            );
            (row[lowest], lowest as f64 / 80.0)
        };
        let valley = [0.02, 0.15, 0.5, 0.85, 0.98].map(floor);
        assert!(valley[..3].is_sorted() && valley[2..].is_sorted_by(|x, y| x > y), "{objective}");
        assert_close(valley[2].1, 0.5 - 16.0 / (2.0 * MEAN), 1e-12, objective);
    }
}

#[test]
fn unequal_capacities_beat_equal_ones() {
    for seed in 0..20 {
        let mut instance = Normal::random(&mut random(seed), 30, 2, 1.2);
        let total: f64 = instance.capacity.iter().sum();
        for &objective in Objective::ALL {
            let optima = [0.5, 0.4, 0.25, 0.1, 0.0].map(|share| {
                instance.capacity = vec![total * share, total * (1.0 - share)];
                evaluate(&instance.problem(), &[Some(0); 30], &settings(objective))
                    .unwrap()
                    .fractional_optimum
                    .unwrap()
            });
            assert!(
                optima.is_sorted_by(|x, y| x * (1.0 + 1e-9) >= *y) && optima[0] > optima[4],
                "{seed} {objective} {optima:?}"
            );
        }
    }
}

/// The fractional optimum divides at most one service at each of the k − 1 cuts. No way of dividing
/// all the services does better, and the sorted split of ever finer pieces approaches it.
#[test]
fn dividing_more_services_than_the_cuts_gains_nothing() {
    let mut checked = 0;
    for seed in 0..12 {
        let whole = Normal::random(&mut random(seed), 4, 3, 1.4);
        let objective = Objective::ALL[seed as usize % 3];
        let Some(optimum) = evaluate(&whole.problem(), &[Some(0); 4], &settings(objective))
            .unwrap()
            .fractional_optimum
        else {
            assert_eq!(objective, Objective::Any, "only its theorem has a condition");
            continue;
        };
        checked += 1;
        let solve = |pieces: usize, method: Method| {
            let cut = |amounts: &[f64]| {
                amounts.iter().flat_map(|amount| vec![amount / pieces as f64; pieces]).collect()
            };
            let mut settings = settings(objective);
            settings.method = method;
            place(
                &Normal { mean: cut(&whole.mean), variance: cut(&whole.variance), ..whole.clone() }
                    .problem(),
                &settings,
            )
            .unwrap()
        };
        assert!(solve(3, Method::Auto).cost >= optimum * (1.0 - 1e-9));
        let fine = solve(2000, Method::Sorted);
        assert_close(fine.cost, optimum, 0.02, seed);
        assert!(
            fine.placement.bin_of().chunks(2000).filter(|pieces| pieces[0] != pieces[1999]).count()
                <= 2
        );
    }
    assert!(checked > 8, "{checked}");
}

#[test]
fn an_own_cost_function_gets_the_same_split_as_the_built_in_one() {
    let instance = Normal::random(&mut random(1), 40, 4, 1.2);
    let services: Vec<_> =
        instance.mean.iter().copied().zip(instance.variance.iter().copied()).collect();
    let overflow =
        sorted_split(&services, &instance.capacity, Combine::Sum, |m, v, c| normal_bin(m, v, c).0);
    let worst =
        sorted_split(&services, &instance.capacity, Combine::Max, |m, v, c| normal_bin(m, v, c).1);
    for (objective, bin_of) in [(Objective::Overflow, overflow), (Objective::Worst, worst)] {
        let mut settings = settings(objective);
        settings.method = Method::Sorted;
        assert_close(
            instance.cost(objective, &bin_of.unwrap()),
            place(&instance.problem(), &settings).unwrap().cost,
            1e-9,
            objective,
        );
    }
    assert!(sorted_split(&services, &instance.capacity, Combine::Sum, |_, _, _| f64::NAN).is_err());
}

/// The expected ratios are from a separate run in numpy.
#[test]
fn the_simulation_agrees_with_an_independent_run() {
    let experiment = Experiment {
        services: vec![100],
        bins: vec![2, 4],
        headrooms: vec![1.0, 1.05],
        samples: 500,
        lists: 20,
    };
    let mut settings = settings(Objective::Overflow);
    settings.effort = 1e-4;
    let rows = experiment.run(&settings).unwrap();
    let sorted = rows
        .iter()
        .filter(|row| (row.method, row.objective) == (Method::Sorted, Objective::Overflow));
    let ratios: Vec<_> = sorted.map(|row| row.ratio.unwrap()).collect();
    assert_eq!(ratios.len(), 4);
    ratios
        .iter()
        .zip([1.29, 2.1, 1.37, 1.9])
        .for_each(|(&ratio, expected)| assert_close(ratio, expected, 0.1, &ratios));
}
