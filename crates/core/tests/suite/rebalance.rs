//! Moves: their number, their order and their worth.

use rand::RngExt;
use stochpack_core::{
    Bin, Error, Method, Objective, Problem, Rebalance, RebalanceOptions, Rule, place, rebalance,
};

use crate::reference::*;

fn limited(max_moves: Option<usize>) -> RebalanceOptions {
    let mut options = RebalanceOptions::default();
    options.max_moves = max_moves;
    options
}

fn scattered(seed: u64, services: usize, bins: usize) -> Vec<usize> {
    let mut random = random(seed + 1000);
    (0..services).map(|_| random.random_range(0..bins)).collect()
}

fn moved(from: &[usize], to: &[usize]) -> impl Iterator<Item = usize> {
    (0..from.len()).filter(|&i| from[i] != to[i]).collect::<Vec<_>>().into_iter()
}

/// Carries out the moves, calling `check` with the placement and the destination after each.
fn replay(current: &[Option<usize>], result: &Rebalance, check: impl Fn(&[Option<usize>], usize)) {
    let number = |name: &str| name[1..].parse::<usize>().unwrap();
    let (mut bin_of, mut cost) = (current.to_vec(), result.current_cost);
    for step in &result.moves {
        assert_eq!(
            bin_of[number(&step.service)].replace(number(&step.to)),
            Some(number(&step.from))
        );
        check(&bin_of, number(&step.to));
        assert_eq!(step.gain, cost - step.cost_after);
        cost = step.cost_after;
    }
    assert!(
        bin_of
            .iter()
            .zip(result.plan.placement.bin_of())
            .all(|(at, &end)| at.is_none_or(|at| at == end))
    );
    assert!((cost - result.plan.cost).abs() <= 1e-9 * (1.0 + cost));
}

#[test]
fn small_cases_match_exhaustive_search() {
    for seed in 0..240 {
        let (instance, objective) =
            (Normal::random(&mut random(seed), 7, 3, 1.25), Objective::ALL[seed as usize % 3]);
        let (current, most) = (scattered(seed, 7, 3), seed as usize / 3 % 4);
        let problem = instance.problem();
        let result =
            rebalance(&problem, &given(&current), &limited(Some(most)), &settings(objective))
                .unwrap();
        let largest = instance.capacity.iter().copied().fold(0.0, f64::max);
        let allowed = |bin_of: &[usize]| {
            moved(&current, bin_of).count() <= most
                && moved(&current, bin_of).all(|i| instance.mean[i] <= largest)
        };
        let optimum = instance.optimum(objective, allowed);
        assert!(
            result.moves.len() <= most && (result.plan.cost - optimum).abs() < 2e-4,
            "{seed}: {} against {optimum}",
            result.plan.cost
        );
        replay(&given(&current), &result, |_, _| ());
    }
}

#[test]
fn a_risk_is_reached_in_the_fewest_moves() {
    let mut options = RebalanceOptions::default();
    options.risk = Some(0.15);
    let mut reached = 0;
    for seed in 0..60 {
        let (instance, current) =
            (Normal::random(&mut random(seed), 7, 3, 1.45), scattered(seed, 7, 3));
        let fewest = (0..=7).find(|&most| {
            instance.optimum(Objective::Worst, |bin_of| moved(&current, bin_of).count() <= most)
                <= 0.15
        });
        match rebalance(
            &instance.problem(),
            &given(&current),
            &options,
            &settings(Objective::Overflow),
        ) {
            Ok(result) => {
                assert!(Some(result.moves.len()) == fewest && result.plan.cost <= 0.15, "{seed}");
                reached += 1;
            }
            Err(error) => {
                assert!(fewest.is_none() && matches!(error, Error::Impossible(_)), "{seed}")
            }
        }
    }
    assert!(reached > 20);
}

#[test]
fn no_step_and_no_result_breaks_a_rule_or_a_limit() {
    let (mut results, mut steps) = (0, 0);
    for seed in 0..200 {
        let (services, bins) = if seed % 4 == 0 { (36, 6) } else { (8, 4) };
        let (case, objective) =
            (Ruled::random(seed, services, bins), Objective::ALL[seed as usize % 3]);
        let problem = case.problem((seed % 5 < 2).then_some(48));
        let mut settings = quick(objective);
        settings.method = Method::BalancedMean;
        let Ok(valid) = place(&problem, &settings) else { continue };
        let mut current = given(&if seed % 3 == 0 {
            scattered(seed, services, bins)
        } else {
            valid.placement.bin_of().to_vec()
        });
        current[0] = current[0].filter(|_| seed % 2 == 0);
        let mut options = limited((seed % 7 < 2).then_some(4));
        options.move_budget = (seed % 7 == 2).then_some(9.0);
        options.drain.extend((seed % 7 == 3).then(|| "b1".into()));
        let Ok(result) = rebalance(&problem, &current, &options, &settings) else { continue };
        let bin_of = result.plan.placement.bin_of();
        assert!(case.keeps(bin_of) && (options.drain.is_empty() || !bin_of.contains(&1)), "{seed}");
        assert!(result.moves.len() <= options.max_moves.unwrap_or(usize::MAX), "{seed}");
        assert!(
            result.moves.iter().map(|step| step.move_cost).sum::<f64>()
                <= options.move_budget.unwrap_or(f64::MAX),
            "{seed}"
        );
        // A bin that starts out breaking a rule keeps doing so until it is repaired.
        replay(&current, &result, |bin_of, to| {
            assert!(case.keeps_bin(bin_of, to) || !case.keeps_bin(&current, to), "{seed}")
        });
        (results, steps) = (results + 1, steps + result.moves.len());
    }
    assert!(results > 90 && steps > 300, "{results} {steps}");
}

#[test]
fn rebalancing_our_own_output_makes_no_move() {
    let series = daily(1, 50, 200);
    let demand = history("cpu", 50, 200, |i, t| series[i][t]);
    let capacity = demand.mean(0).iter().sum::<f64>() * 1.3 / 6.0;
    for problem in [
        Normal::random(&mut random(1), 50, 6, 1.2).problem(),
        Problem::new(demand, Bin::equal(6, &[capacity])).unwrap(),
    ] {
        for &objective in Objective::ALL {
            let again = |bin_of: &[usize]| {
                rebalance(&problem, &given(bin_of), &limited(None), &quick(objective)).unwrap()
            };
            assert_eq!(
                again(place(&problem, &quick(objective)).unwrap().placement.bin_of()).moves.len(),
                0,
                "{objective}"
            );
            let first = again(&scattered(1, 50, 6));
            assert!(first.plan.cost < first.current_cost, "{objective}");
            assert_eq!(again(first.plan.placement.bin_of()).moves.len(), 0, "{objective}");
        }
    }
}

#[test]
fn a_gain_from_one_burst_is_noise() {
    let moves = |bursts: fn(usize) -> bool| {
        let demand = history("cpu", 3, 280, |i, t| if i < 2 && bursts(t) { 8.0 } else { 1.0 });
        let problem = Problem::new(demand, Bin::equal(2, &[10.0])).unwrap();
        rebalance(&problem, &given(&[0, 0, 1]), &limited(None), &settings(Objective::Overflow))
            .unwrap()
            .moves
            .len()
    };
    assert_eq!((moves(|t| t == 103), moves(|t| t % 24 == 7)), (0, 1));
}

#[test]
fn a_cycle_is_broken_by_parking() {
    let pinned = |service: &str, bin: &str| {
        let mut rule = Rule::new(service);
        rule.pin = Some(bin.into());
        rule
    };
    let swap = |bins: usize, most: usize| {
        let instance =
            Normal { mean: vec![8.0; 2], variance: vec![0.0; 2], capacity: vec![10.0; bins] };
        let problem = instance
            .problem()
            .with_rules(vec![pinned("s0", "b1"), pinned("s1", "b0")])
            .unwrap()
            .with_hard("cpu")
            .unwrap();
        rebalance(&problem, &given(&[0, 1]), &limited(Some(most)), &settings(Objective::Overflow))
    };
    let moves = swap(3, 3).unwrap().moves;
    assert!(
        moves.len() == 3 && moves[0].to == "b2" && moves[0].reason.contains("parks"),
        "{moves:?}"
    );
    assert!(
        swap(3, 2).is_err() && swap(2, 9).unwrap_err().to_string().contains("no order of moves")
    );
}

#[test]
fn newcomers_are_placed_without_a_move() {
    let instance = Normal::random(&mut random(2), 40, 5, 1.3);
    let mut current = given(&scattered(2, 40, 5));
    current[..4].fill(None);
    let result =
        rebalance(&instance.problem(), &current, &limited(Some(0)), &settings(Objective::Overflow))
            .unwrap();
    assert_eq!((result.moves.len(), result.newcomers.len()), (0, 4));
    let mut least = f64::INFINITY;
    each_placement(4, 5, |first| {
        least = least
            .min(instance.cost(Objective::Overflow, &[first, &scattered(2, 40, 5)[4..]].concat()))
    });
    assert_close(result.plan.cost, least, 1e-6, "the best bins for the newcomers");
}

#[test]
fn a_service_too_big_for_any_bin_is_named_and_left_alone() {
    let instance =
        Normal { mean: vec![70.0, 10.0, 10.0], variance: vec![0.0; 3], capacity: vec![50.0, 59.0] };
    for problem in [instance.problem(), instance.problem().with_hard("cpu").unwrap()] {
        let result =
            rebalance(&problem, &given(&[0, 0, 1]), &limited(None), &settings(Objective::Overflow))
                .unwrap();
        assert_eq!(result.plan.placement.bin_of(), [0, 1, 1]);
        assert!(
            result
                .plan
                .warnings
                .iter()
                .any(|warning| warning.contains("left alone") && warning.contains("'s0'"))
        );
    }
}

#[test]
fn a_drain_that_needs_more_moves_than_allowed_is_impossible() {
    let mut options = limited(Some(2));
    options.drain = vec!["b0".into()];
    let current: Vec<_> = (0..30).map(|i| Some(i % 3)).collect();
    let outcome = rebalance(
        &Normal::random(&mut random(3), 30, 3, 2.0).problem(),
        &current,
        &options,
        &quick(Objective::Overflow),
    );
    assert!(
        matches!(outcome, Err(Error::Impossible(text)) if text.contains("'b0' is drained") && text.contains("10 moves"))
    );
}

/// Breadth-first search over single moves that keep each bin's count finds what can be reached.
#[test]
fn small_crowded_cases_match_a_search_over_all_orders() {
    for seed in 0..60 {
        let instance = Normal::random(&mut random(seed), 8, 3, 1.3);
        let mut bins = instance.problem().bins().to_vec();
        bins.iter_mut().for_each(|bin| bin.max_services = Some(3));
        let problem = Problem::new(instance.demand("cpu"), bins).unwrap();
        let largest = instance.capacity.iter().copied().fold(0.0, f64::max);
        let current: Vec<_> = (0..8).map(|i| i % 3).collect();
        let mut reached = std::collections::HashSet::from([current.clone()]);
        for _ in 0..4 {
            for bin_of in reached.clone() {
                let free = (0..3).find(|to| bin_of.iter().filter(|&bin| bin == to).count() < 3);
                for i in (0..8).filter(|&i| instance.mean[i] <= largest) {
                    let mut next = bin_of.clone();
                    next[i] = free.unwrap();
                    reached.insert(next);
                }
            }
        }
        let optimum = instance.optimum(Objective::Worst, |bin_of| reached.contains(bin_of));
        let result =
            rebalance(&problem, &given(&current), &limited(Some(4)), &settings(Objective::Worst))
                .unwrap();
        assert!(
            (result.plan.cost - optimum).abs() < 2e-4,
            "{seed}: {} {optimum}",
            result.plan.cost
        );
        replay(&given(&current), &result, |bin_of, to| {
            assert!(bin_of.iter().filter(|&&bin| bin == Some(to)).count() <= 3)
        });
    }
}

#[test]
fn a_drain_that_overloads_the_rest_and_a_limit_that_blocks_all_gain_are_named() {
    let problem =
        Normal { mean: vec![25.0; 4], variance: vec![4.0; 4], capacity: vec![70.0; 2] }.problem();
    let run = |current: &[usize], options| {
        rebalance(&problem, &given(current), &options, &settings(Objective::Overflow)).unwrap().plan
    };
    let mut drain = limited(None);
    drain.drain = vec!["b0".into()];
    let drained = run(&[0, 0, 1, 1], drain);
    assert_eq!(drained.gap, Some(0.0));
    assert!(drained.warnings.join("").contains("after the drain, 'b1' overflows 100%"));
    assert!(run(&[0; 4], limited(Some(0))).warnings.join("").contains("over the limit on moves"));
}
