//! Repairs and drains: the fewest moves, first, in an order that keeps the rules.

use std::collections::{HashSet, VecDeque};

use rand::RngExt;
use rand::seq::SliceRandom;
use stochpack_core::{Bin, Demand, Error, Objective, Problem, place};

use crate::reference::*;
use crate::small::*;

/// The fewest legal single moves to a placement that keeps the rules, by breadth-first search.
fn fewest_by_search(case: &Ruled, current: &[usize], drained: Option<usize>) -> Option<usize> {
    let may_step = |bin_of: &[usize], service: usize, to: usize| {
        let (rule, bin) = (&case.rules[service], &case.bins[to]);
        let others: Vec<_> = (0..bin_of.len()).filter(|&other| bin_of[other] == to).collect();
        Some(to) != drained
            && rule.pin.as_ref() != Some(&case.bins[bin_of[service]].name)
            && (rule.allow.is_empty()
                || rule
                    .allow
                    .iter()
                    .any(|place| *place == bin.name || Some(place) == bin.zone.as_ref()))
            && others.iter().map(|&other| case.memory[other]).sum::<f64>() + case.memory[service]
                <= bin.usable(1)
            && bin.max_services.is_none_or(|most| others.len() < most)
            && !others.iter().any(|&other| {
                case.rules[other].apart.iter().any(|group| rule.apart.contains(group))
            })
    };
    let (mut queue, mut seen) =
        (VecDeque::from([(current.to_vec(), 0)]), HashSet::from([current.to_vec()]));
    while let Some((bin_of, count)) = queue.pop_front() {
        if case.keeps(&bin_of) && drained.is_none_or(|bin| !bin_of.contains(&bin)) {
            return Some(count);
        }
        for (service, to) in
            (0..bin_of.len()).flat_map(|service| (0..case.bins.len()).map(move |to| (service, to)))
        {
            let mut next = bin_of.clone();
            next[service] = to;
            if to != bin_of[service] && may_step(&bin_of, service, to) && seen.insert(next.clone())
            {
                queue.push_back((next, count + 1));
            }
        }
    }
    None
}

#[test]
fn repairs_take_the_fewest_moves_that_any_order_could() {
    let (mut repaired, mut total) = (0, 0);
    for seed in 0..300 {
        let mut case = Ruled::random(seed, 6, 4);
        // With ample CPU and light memory no other move gains anything.
        case.cpu.mean.fill(1.0);
        case.cpu.variance.fill(0.0);
        // Two cheap moves may rightly replace a dear one.
        case.rules.iter_mut().for_each(|rule| rule.move_cost = None);
        case.bins.iter_mut().for_each(|bin| bin.capacity[0] = 100.0);
        let problem = case.problem(None).with_limit("mem").unwrap();
        let mut random = random(seed);
        let current: Vec<_> = (0..6).map(|_| random.random_range(0..4)).collect();
        let drained =
            (seed % 3 == 0 && case.rules.iter().all(|rule| rule.spread.is_empty())).then_some(1);
        let outcome =
            run(&problem, &current, |options| options.drain.extend(drained.map(|_| "b1".into())));
        let found = outcome.as_ref().ok().map(|result| result.moves.len());
        assert_eq!(
            found,
            fewest_by_search(&case, &current, drained),
            "{seed}: {:?}",
            outcome.map(|result| steps(&result))
        );
        (repaired, total) = (repaired + usize::from(found > Some(0)), total + found.unwrap_or(0));
    }
    assert!(repaired > 120 && total > 250, "{repaired} {total}");
}

#[test]
fn one_move_repairs_two_rules_in_a_large_cluster() {
    let problem = ruled(
        summary(&[1.0; 300], 0.0, &[500.0; 10]),
        &["s0 apart=x", "s10 apart=x|y", "s20 apart=y"],
    );
    let current: Vec<_> = (0..300).map(|service| service % 10).collect();
    for limit in [None, Some(1)] {
        let result = run(&problem, &current, |options| options.max_moves = limit).unwrap();
        assert!(
            matches!(&result.moves[..], [only] if only.service == "s10" && only.reason.contains("apart group"))
        );
    }
}

#[test]
fn a_repair_and_what_it_waits_for_come_before_a_gain() {
    let problem = summary(&[5.0, 5.0, 70.0, 70.0], 1.0, &[20.0, 20.0, 100.0, 100.0]);
    let problem = ruled(
        edited(&problem, |at, bin| bin.max_services = (at == 1).then_some(1)),
        &["s0 pin=b1"],
    );
    let result = run(&problem, &[0, 1, 2, 2], |_| ()).unwrap();
    let order: Vec<_> = result.moves.iter().map(|step| number(&step.service)).collect();
    assert!(
        order.len() == 3 && order[..2] == [1, 0] && result.plan.cost < 1e-6,
        "{}",
        steps(&result)
    );
    assert!(result.moves[0].reason.contains("makes room on 'b1' for 's0'"));
}

#[test]
fn parking_keeps_allow_lists_and_a_deadlock_names_its_cause() {
    let single = |bins: usize| {
        edited(&summary(&[5.0; 2], 0.0, &vec![50.0; bins]), |_, bin| bin.max_services = Some(1))
    };
    assert_eq!(
        moves(&ruled(single(3), &["s0 allow=b1", "s1 allow=b0|b2 move_cost=9"]), &[0, 1]),
        "s1>b2 s0>b1"
    );
    assert_eq!(
        moves(&ruled(single(3), &["s0 allow=b1", "s1 pin=b0"]), &[0, 1]),
        "s1>b2 s0>b1 s1>b0"
    );
    let refusal = |problem: &Problem| run(problem, &[0, 1], |_| ()).unwrap_err().to_string();
    let text = refusal(&ruled(single(3), &["s0 allow=b1", "s1 allow=b0"]));
    assert!(
        text.contains("'s0' cannot enter 'b1' (max_services)") && !text.contains("apart"),
        "{text}"
    );
    let full = ruled(summary(&[30.0; 2], 0.0, &[50.0; 2]), &["s0 pin=b1", "s1 pin=b0"])
        .with_hard("cpu")
        .unwrap();
    assert!(
        refusal(&full).contains("(hard limit on cpu)") && !refusal(&full).contains("max_services")
    );
}

#[test]
fn every_prefix_keeps_a_spread_where_some_order_does() {
    // Each must move one zone on, and only the last zone is free.
    let problem = ruled(
        summary(&[1.0; 3], 0.0, &[9.0; 4]),
        &["s0 spread=g allow=b0|b1", "s1 spread=g pin=b2", "s2 spread=g pin=b3"],
    );
    assert_eq!(moves(&problem, &[0, 1, 2]), "s2>b3 s1>b2");
}

#[test]
fn spread_counts_only_the_zones_that_its_members_may_use() {
    let zoned =
        edited(&summary(&[1.0; 4], 0.0, &[9.0; 3]), |at, bin| bin.zone = Some(format!("z{at}")));
    let lines: Vec<_> = (0..4).map(|service| format!("s{service} allow=z0|z1 spread=g")).collect();
    let problem = ruled(zoned, &lines.iter().map(String::as_str).collect::<Vec<_>>());
    let plan = place(&problem, &settings(Objective::Overflow)).unwrap();
    assert_eq!(plan.bins.iter().map(|bin| bin.services).collect::<Vec<_>>(), [2, 2, 0]);
    assert_eq!(run(&problem, &[0, 0, 0, 1], |_| ()).unwrap().moves.len(), 1);
}

#[test]
fn a_cordoned_bin_keeps_its_own_and_takes_no_other() {
    let cordoned =
        |means: &[f64]| edited(&summary(means, 1.0, &[100.0; 3]), |at, bin| bin.cordoned = at == 1);
    assert_eq!(moves(&cordoned(&[70.0, 60.0, 5.0, 30.0]), &[0, 0, 1, 2]), "s1>b2");
    assert_eq!(moves(&cordoned(&[30.0, 30.0, 30.0]), &[0, 1, 2]), "");
    assert_eq!(run(&cordoned(&[70.0, 60.0]), &[1, 1], |_| ()).unwrap().plan.bins[1].services, 1);
    assert_eq!(
        place(&cordoned(&[30.0; 3]), &settings(Objective::Overflow)).unwrap().bins[1].services,
        0
    );
}

#[test]
fn a_limit_binds_exactly_and_stays_out_of_the_objective() {
    let usage = Normal { mean: vec![30.0; 4], variance: vec![100.0; 4], capacity: vec![80.0; 2] };
    let plan = |requests: [f64; 4]| {
        let requests =
            Demand::summary("requests", names(4), requests.into(), vec![0.0; 4]).unwrap();
        let problem =
            Problem::new(usage.demand("cpu").join(requests).unwrap(), Bin::equal(2, &[80.0, 0.3]))
                .unwrap();
        place(&problem.with_limit("requests").unwrap(), &settings(Objective::Overflow))
    };
    assert_close(
        plan([0.1, 0.2, 0.1, 0.2]).unwrap().cost,
        usage.cost(Objective::Overflow, &[0, 0, 1, 1]),
        1e-9,
        "two and two",
    );
    assert_close(
        plan([0.1, 0.1, 0.1, 0.3]).unwrap().cost,
        usage.cost(Objective::Overflow, &[0, 0, 0, 1]),
        1e-9,
        "three and one",
    );
    assert!(matches!(plan([0.2, 0.2, 0.2, 0.0]), Err(Error::Impossible(_))));
}

#[test]
fn packings_that_are_98_percent_full_are_found() {
    for (seed, (services, per_bin)) in [24, 60, 120, 240, 360, 480]
        .into_iter()
        .flat_map(|count| [3, 4, 6].map(|per_bin| (count, per_bin)))
        .enumerate()
    {
        let mut random = random(seed as u64);
        let mut bin = || {
            let shares: Vec<f64> = (0..per_bin).map(|_| random.random_range(1.0..2.5)).collect();
            shares
                .iter()
                .map(|share| 980.0 * share / shares.iter().sum::<f64>())
                .collect::<Vec<_>>()
        };
        let mut sizes: Vec<_> = (0..services / per_bin).flat_map(|_| bin()).collect();
        sizes.shuffle(&mut random);
        let problem =
            summary(&sizes, 0.0, &vec![1000.0; services / per_bin]).with_hard("cpu").unwrap();
        let plan = place(&problem, &quick(Objective::Overflow))
            .unwrap_or_else(|error| panic!("{services} by {per_bin}: {error}"));
        assert!(plan.bins.iter().all(|bin| bin.resources[0].mean <= 1000.0));
    }
}

#[test]
fn the_baseline_keeps_the_rules() {
    let problem =
        ruled(summary(&[45.0, 45.0], 90.0, &[100.0; 2]), &["s0 together=g", "s1 together=g"]);
    let plan = place(&problem, &settings(Objective::Overflow)).unwrap();
    assert!(plan.cost > 1.0 && plan.balanced_mean_cost == plan.cost);
}
