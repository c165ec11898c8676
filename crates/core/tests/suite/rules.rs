//! Rules under `place` and `evaluate`.

use stochpack_core::{Bin, Error, Method, Objective, Problem, Rule, evaluate, place};

use crate::reference::*;

#[test]
fn small_cases_match_exhaustive_search() {
    let mut impossible = 0;
    for seed in 0..300 {
        let (case, objective) = (Ruled::random(seed, 7, 3), Objective::ALL[seed as usize % 3]);
        let optimum = case.optimum(objective, |_| true);
        match place(&case.problem(None), &settings(objective)) {
            Ok(plan) => {
                assert!(case.keeps(plan.placement.bin_of()), "{seed}");
                assert_close(plan.cost, optimum, 1e-7, seed);
            }
            Err(error) => {
                assert!(
                    optimum.is_infinite() && matches!(error, Error::Impossible(_)),
                    "{seed}: {error}"
                );
                impossible += 1;
            }
        }
    }
    assert!((20..200).contains(&impossible), "{impossible}");
}

#[test]
fn no_method_breaks_a_rule_in_either_model() {
    let mut planned = 0;
    for seed in 0..60 {
        let case = Ruled::random(seed, 40, 6);
        let mut settings = quick(Objective::ALL[seed as usize % 3]);
        for &method in Method::ALL {
            settings.method = method;
            let Ok(plan) = place(&case.problem((seed % 2 == 0).then_some(48)), &settings) else {
                break;
            };
            assert!(case.keeps(plan.placement.bin_of()), "{seed} {method}");
            planned += 1;
        }
    }
    assert!(planned > 150, "{planned}");
}

#[test]
fn evaluate_finds_exactly_the_plans_that_break_a_rule() {
    for seed in 0..12 {
        let case = Ruled::random(seed, 5, 3);
        let problem = case.problem(None);
        each_placement(5, 3, |bin_of| {
            let plan = evaluate(&problem, &given(bin_of), &settings(Objective::Worst)).unwrap();
            assert_eq!(
                plan.broken_rules.is_empty(),
                case.keeps(bin_of),
                "{seed} {bin_of:?} {:?}",
                plan.broken_rules
            );
        });
    }
}

#[test]
fn a_conflict_names_only_its_own_services_and_rules() {
    let instance = Normal { mean: vec![1.0; 30], variance: vec![1.0; 30], capacity: vec![20.0; 3] };
    let rule = |service: &str, pin: &str| {
        let mut rule = Rule::new(service);
        (rule.pin, rule.apart) = (Some(pin.into()), vec!["db".into()]);
        rule
    };
    let mut free = Rule::new("s9");
    free.apart = vec!["db".into()];
    let problem =
        instance.problem().with_rules(vec![rule("s4", "b1"), rule("s7", "b1"), free]).unwrap();
    let Err(Error::Impossible(text)) = place(&problem, &settings(Objective::Overflow)) else {
        panic!()
    };
    assert!(
        text.contains("'s4', 's7' under")
            && text.contains("apart 'db'")
            && text.contains("pin 's7' to 'b1'"),
        "{text}"
    );
}

#[test]
fn a_packing_too_hard_to_rule_out_is_not_called_impossible() {
    // Even sizes cannot fill odd capacities, but only a parity argument shows it.
    let mean: Vec<_> = (0..60).map(|i| f64::from(2 * (20 + i))).collect();
    let problem = Normal { variance: vec![0.0; 60], mean, capacity: vec![495.0; 12] }
        .problem()
        .with_hard("cpu")
        .unwrap();
    assert!(matches!(place(&problem, &settings(Objective::Overflow)), Err(Error::NoneFound(_))));
}

#[test]
fn a_hard_limit_holds_in_every_slot_and_allows_peaks_that_do_not_meet() {
    let demand = history("mem", 4, 48, |i, t| if t % 2 == i % 2 { 8.0 } else { 2.0 });
    let plan = |capacity: f64| {
        place(
            &Problem::new(demand.clone(), Bin::equal(2, &[capacity]))
                .unwrap()
                .with_hard("mem")
                .unwrap(),
            &settings(Objective::Overflow),
        )
    };
    assert!(plan(10.0).unwrap().bins.iter().all(|bin| bin.resources[0].peak == Some(10.0)));
    assert!(matches!(plan(9.9), Err(Error::Impossible(_))));
}

#[test]
fn a_declared_service_is_placed_at_its_size() {
    let mut rule = Rule::new("new");
    rule.size = Some(vec![9.0]);
    let problem = Problem::new(history("cpu", 2, 30, |_, _| 4.0), Bin::equal(2, &[10.0]))
        .unwrap()
        .with_rules(vec![rule])
        .unwrap();
    let plan = place(&problem, &settings(Objective::Overflow)).unwrap();
    let bin_of = plan.placement.bin_of();
    assert!(bin_of[0] == bin_of[1] && bin_of[1] != bin_of[2]);
    assert_eq!(plan.bins[bin_of[2]].resources[0].mean, 9.0);
}

/// Thirty steady services of 1, too many to search through, on these bins and under these rules.
fn thirty(bins: Vec<Bin>, ruled: usize, rule: impl Fn(usize, &mut Rule)) -> Problem {
    let services = Normal { mean: vec![1.0; 30], variance: vec![0.0; 30], capacity: Vec::new() };
    let mut rules: Vec<_> = names(ruled).into_iter().map(Rule::new).collect();
    rules.iter_mut().enumerate().for_each(|(service, each)| rule(service, each));
    Problem::new(services.demand("cpu"), bins).unwrap().with_rules(rules).unwrap()
}

fn three_bins(change: impl Fn(&mut Bin)) -> Vec<Bin> {
    let mut bins = Bin::equal(3, &[20.0]);
    bins.iter_mut().for_each(change);
    bins
}

#[test]
fn a_conflict_that_needs_no_search_is_put_in_its_own_words() {
    let (plain, one) = (|| three_bins(|_| {}), |name: &str| vec![name.to_string()]);
    let hard = |problem: Problem| problem.with_hard("cpu").unwrap();
    let cases = [
        (
            thirty(plain(), 4, |_, rule| rule.apart = one("db")),
            "apart group 'db' needs 4 bins but can use 3",
        ),
        (
            thirty(three_bins(|bin| bin.max_services = Some(9)), 0, |_, _| {}),
            "room for 27 services, but there are 30",
        ),
        (
            hard(thirty(Bin::equal(3, &[9.8]), 0, |_, _| {})),
            "need 30 cpu, but the bins' hard limits add up to 29.4",
        ),
        (
            hard(thirty(plain(), 21, |_, rule| rule.together = one("app"))),
            "together 'app', hard limit on cpu; relax one of them or add a bin",
        ),
        (
            thirty(three_bins(|bin| bin.cordoned = bin.name == "bin2"), 1, |_, rule| {
                rule.allow = one("bin2")
            }),
            "no bin can take 's0' under the rules: allow",
        ),
    ];
    for (problem, expected) in cases {
        let result = place(&problem, &settings(Objective::Overflow));
        let Err(Error::Impossible(text)) = result else { panic!("{expected}") };
        assert!(text.contains(expected), "{text}");
    }
    let just_enough = hard(thirty(
        three_bins(|bin| (bin.max_services, bin.capacity[0]) = (Some(10), 10.0)),
        0,
        |_, _| {},
    ));
    assert_eq!(place(&just_enough, &quick(Objective::Overflow)).unwrap().cost, 0.0);
}

#[test]
fn evaluate_lists_a_broken_preference_apart_from_the_rules() {
    let problem = thirty(three_bins(|_| {}), 2, |_, rule| rule.prefer = vec!["bin2".into()]);
    let bin_of: Vec<_> = (0..30).map(|service| service % 3).collect();
    let plan = evaluate(&problem, &given(&bin_of), &settings(Objective::Overflow)).unwrap();
    assert_eq!(plan.broken_preferences, ["'s0' is on 'bin1', but it prefers 'bin2'"]);
    assert!(plan.broken_rules.is_empty());
}
