//! The normal model: its costs, the sorted split, `auto` and the bounds.

use rand::RngExt;
use stochpack_core::{Bin, Demand, Method, Objective, Plan, Problem, Stopped, evaluate, place};

use crate::reference::*;

fn by(method: Method, objective: Objective, problem: &Problem) -> Plan {
    let mut settings = quick(objective);
    settings.method = method;
    place(problem, &settings).unwrap()
}

/// Up to 8 services on up to 4 bins, a fifth of them overloaded.
fn small(seed: u64) -> (Normal, Objective) {
    let mut random = random(seed);
    let (services, bins, headroom) =
        (random.random_range(1..=8), random.random_range(1..=4), random.random_range(0.8..1.8));
    (Normal::random(&mut random, services, bins, headroom), Objective::ALL[seed as usize % 3])
}

/// The table was made with mpmath at 80 digits.
#[test]
fn costs_match_high_precision_values() {
    for line in include_str!("normal_tail.csv").lines().skip(1) {
        let row: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        let problem =
            Normal { mean: vec![1000.0], variance: vec![1.0], capacity: vec![1000.0 + row[0]] }
                .problem();
        for (objective, column) in
            [(Objective::Overflow, 1), (Objective::Worst, 2), (Objective::Any, 2)]
        {
            let plan = evaluate(&problem, &[Some(0)], &settings(objective)).unwrap();
            assert!(
                (plan.cost - row[column]).abs() <= 1e-9 * row[column],
                "{objective} {line}: {}",
                plan.cost
            );
            assert!(
                (plan.log10_cost.unwrap() - row[column + 2]).abs()
                    <= 1e-10 + 1e-14 * row[column + 2].abs(),
                "{objective} {line}"
            );
        }
    }
}

#[test]
fn costs_match_simulation() {
    let mut random = random(1);
    let instance = Normal::random(&mut random, 12, 3, 1.15);
    let bin_of =
        by(Method::MeanSd, Objective::Overflow, &instance.problem()).placement.bin_of().to_vec();
    let (draws, mut overflow, mut any, mut each) = (200_000, 0.0, 0.0, [0.0_f64; 3]);
    for _ in 0..draws {
        let mut excess: Vec<_> = instance.capacity.iter().map(|capacity| -capacity).collect();
        for (i, &bin) in bin_of.iter().enumerate() {
            excess[bin] += instance.mean[i] + instance.variance[i].sqrt() * gaussian(&mut random);
        }
        overflow += excess.iter().map(|excess| excess.max(0.0)).sum::<f64>();
        any += f64::from(excess.iter().any(|&excess| excess > 0.0));
        each.iter_mut().zip(&excess).for_each(|(count, &excess)| *count += f64::from(excess > 0.0));
    }
    for (&objective, total) in
        Objective::ALL.iter().zip([overflow, each.into_iter().fold(0.0, f64::max), any])
    {
        let cost =
            evaluate(&instance.problem(), &given(&bin_of), &settings(objective)).unwrap().cost;
        assert_close(cost, total / f64::from(draws), 0.015, objective);
    }
}

#[test]
fn sorted_is_the_best_of_all_splits() {
    for seed in 0..600 {
        let (instance, objective) = small(seed);
        let ratio = |i: usize| {
            if instance.variance[i] == 0.0 { 0.0 } else { instance.variance[i] / instance.mean[i] }
        };
        let mut order: Vec<_> = (0..instance.mean.len()).collect();
        order.sort_by(|&a, &b| ratio(a).total_cmp(&ratio(b)));
        let is_split = |bin_of: &[usize]| order.is_sorted_by_key(|&i| instance.capacity[bin_of[i]]);
        let plan = by(Method::Sorted, objective, &instance.problem());
        assert!(is_split(plan.placement.bin_of()));
        assert_close(plan.cost, instance.optimum(objective, is_split), 1e-7, (seed, &instance));
    }
}

#[test]
fn auto_equals_exhaustive_search_and_no_bound_exceeds_it() {
    for seed in 0..1000 {
        let (instance, objective) = small(seed);
        let (problem, optimum) = (instance.problem(), instance.optimum(objective, |_| true));
        let auto = by(Method::Auto, objective, &problem);
        assert_close(auto.cost, optimum, 1e-7, (seed, &instance));
        assert_eq!(auto.stopped, Some(Stopped::Optimal));
        // A poor plan cannot hide a false bound by beating it.
        let poor =
            evaluate(&problem, &vec![Some(0); instance.mean.len()], &settings(objective)).unwrap();
        for bound in [poor.lower_bound.unwrap(), poor.fractional_optimum.unwrap_or(0.0)] {
            assert!(
                bound <= optimum * (1.0 + 1e-7) + 1e-250,
                "{seed}: {bound} above {optimum} for {objective} {instance:?}"
            );
        }
    }
}

#[test]
fn sixteen_services_on_four_bins_are_solved_exactly() {
    let problem = Normal::random(&mut random(5), 16, 4, 1.25).problem();
    for &objective in Objective::ALL {
        let plan = by(Method::Auto, objective, &problem);
        assert_eq!(
            (plan.stopped, plan.gap, plan.lower_bound),
            (Some(Stopped::Optimal), Some(0.0), Some(plan.cost))
        );
    }
}

#[test]
fn auto_is_never_worse_than_another_method() {
    for seed in 0..24 {
        let objective = Objective::ALL[seed as usize % 3];
        let problem = Normal::random(&mut random(seed), 60, 7, 0.9 + 0.03 * seed as f64).problem();
        let auto = by(Method::Auto, objective, &problem);
        assert!(auto.lower_bound.is_some_and(|bound| bound <= auto.cost));
        for &method in Method::ALL {
            assert!(
                auto.cost <= by(method, objective, &problem).cost * (1.0 + 1e-9),
                "{seed} {method}"
            );
        }
    }
}

#[test]
fn plans_are_ranked_where_probabilities_underflow() {
    for services in [8, 60] {
        let mut instance = Normal::random(&mut random(2), services, 3, 1.5);
        instance.variance.iter_mut().for_each(|variance| *variance *= 1e-6);
        for &objective in Objective::ALL {
            let [auto, baseline] = [Method::Auto, Method::BalancedMean]
                .map(|method| by(method, objective, &instance.problem()));
            assert_eq!(auto.cost, 0.0);
            assert!(auto.log10_cost.unwrap() < baseline.log10_cost.unwrap() - 10.0, "{objective}");
        }
    }
}

#[test]
fn one_hopeless_bin_does_not_leave_the_rest_arbitrary() {
    for services in [7, 40] {
        let mut instance = Normal::random(&mut random(3), services, 3, 1.4);
        instance.capacity = vec![instance.capacity.iter().sum::<f64>() / 3.0; 3];
        let without = by(Method::Auto, Objective::Worst, &instance.problem()).cost;
        instance.mean.push(100.0 * instance.capacity[0]);
        instance.variance.push(0.0);
        instance.capacity.push(instance.capacity[0]);
        let plan = by(Method::Auto, Objective::Worst, &instance.problem());
        assert_eq!(plan.cost, 1.0);
        assert!(plan.bins[plan.riskiest_first()[1]].probability <= without * 1.1);
        assert!(
            plan.warnings
                .iter()
                .any(|warning| warning.contains(&format!("too big for every bin: 's{services}'")))
        );
    }
}

#[test]
fn equal_means_get_a_bound_above_the_fractional_optimum() {
    let mut random = random(4);
    let variance = (0..60).map(|_| random.random_range(0.0_f64..2.0).powi(4)).collect();
    let problem = Normal { mean: vec![10.0; 60], variance, capacity: vec![115.0; 6] }.problem();
    for objective in [Objective::Overflow, Objective::Any] {
        let plan = by(Method::Auto, objective, &problem);
        assert!(
            plan.lower_bound.unwrap() > 1.05 * plan.fractional_optimum.unwrap(),
            "{objective} {:?} {:?}",
            plan.lower_bound,
            plan.fractional_optimum
        );
    }
}

#[test]
fn several_resources_combine_as_the_contract_says() {
    let (cpu, mem) =
        (Normal::random(&mut random(6), 7, 3, 1.2), Normal::random(&mut random(7), 7, 3, 1.3));
    let bins =
        (0..3).map(|j| Bin::new(format!("b{j}"), [cpu.capacity[j], mem.capacity[j]])).collect();
    let problem = Problem::new(cpu.demand("cpu").join(mem.demand("mem")).unwrap(), bins)
        .unwrap()
        .with_weight("mem", 3.0)
        .unwrap();
    let mut least = [f64::INFINITY; 3];
    each_placement(7, 3, |bin_of| {
        let share =
            |of: &Normal| of.cost(Objective::Overflow, bin_of) / of.mean.iter().sum::<f64>();
        let safe: Vec<_> = cpu
            .bins(bin_of)
            .iter()
            .zip(mem.bins(bin_of))
            .map(|(a, b)| (1.0 - a.1) * (1.0 - b.1))
            .collect();
        let costs = [
            share(&cpu) + 3.0 * share(&mem),
            1.0 - safe.iter().copied().fold(1.0, f64::min),
            1.0 - safe.iter().product::<f64>(),
        ];
        least = std::array::from_fn(|at| least[at].min(costs[at]));
    });
    for (&objective, least) in Objective::ALL.iter().zip(least) {
        assert_close(by(Method::Auto, objective, &problem).cost, least, 1e-9, objective);
        assert!(by(Method::Sorted, objective, &problem).lower_bound.unwrap() <= least);
    }
}

#[test]
fn degenerate_problems_are_valid() {
    let cases = [
        (vec![0.0, 0.0], vec![0.0, 0.0], vec![0.0, 0.0], 0.0),
        (vec![0.1, 0.2], vec![0.0, 0.0], vec![0.3], 0.0),
        (vec![5.0], vec![0.0], vec![1.0, 0.0, 4.0], 1.0),
        (vec![0.0], vec![std::f64::consts::TAU], vec![0.0, 0.0], 1.0),
    ];
    for (mean, variance, capacity, overflow) in cases {
        let problem = Normal { mean, variance, capacity }.problem();
        for &method in Method::ALL {
            assert_close(by(method, Objective::Worst, &problem).cost.ceil(), overflow, 0.0, method);
        }
        assert_close(
            by(Method::Auto, Objective::Overflow, &problem).cost,
            overflow,
            1e-12,
            &problem,
        );
    }
}

#[test]
fn failed_assumptions_are_named() {
    let instance =
        Normal { mean: vec![1.0, 1.0, 9.0], variance: vec![1.0; 3], capacity: vec![4.0, 4.0] };
    let plan = by(Method::Sorted, Objective::Worst, &instance.problem());
    for text in ["below total mean", "'s2' dominates", "too big for every bin: 's2'"] {
        assert!(plan.warnings.iter().any(|warning| warning.contains(text)), "{text}");
    }
    assert_eq!(plan.fractional_optimum, None);
}

#[test]
fn bad_input_is_an_error() {
    let summary = |names: [&str; 2], mean: f64| {
        Demand::summary("cpu", names.map(String::from).to_vec(), vec![1.0, mean], vec![0.0; 2])
    };
    assert!(summary(["a", "a"], 1.0).unwrap_err().to_string().contains("'a' is listed twice"));
    for mean in [-1.0, f64::NAN, f64::INFINITY] {
        assert!(summary(["a", "b"], mean).unwrap_err().to_string().contains("service 'b'"));
    }
    let demand = summary(["a", "b"], 1.0).unwrap();
    assert!(Problem::new(demand.clone(), Vec::new()).is_err());
    let problem = Problem::new(demand, Bin::equal(1, &[1.0])).unwrap();
    for plan in [&[Some(0)][..], &[Some(0), Some(1)], &[Some(0), None]] {
        assert!(evaluate(&problem, plan, &settings(Objective::Any)).is_err());
    }
}
