//! Which optional moves are made: those that an operator would make.

use stochpack_core::{Method, Objective, RebalanceOptions, place, rebalance};

use crate::reference::*;
use crate::small::*;

#[test]
fn the_default_stops_where_more_moves_buy_little() {
    for seed in 0..5 {
        let problem = Normal::random(&mut random(seed), 60, 6, 1.12).problem();
        let current: Vec<_> = (0..60).map(|service| service % 6).collect();
        let calm = run(&problem, &current, |_| ()).unwrap();
        let eager = run(&problem, &current, |options| options.min_gain = Some(1e-6)).unwrap();
        let gain = |cost: f64| calm.current_cost - cost;
        assert!(
            3 * calm.moves.len() <= 2 * eager.moves.len()
                && gain(calm.plan.cost) > 0.85 * gain(eager.plan.cost),
            "{seed}: {} {} {} {}",
            calm.moves.len(),
            eager.moves.len(),
            gain(calm.plan.cost),
            gain(eager.plan.cost)
        );
        assert!(calm.least_gain.unwrap() > 1e-3);
    }
}

#[test]
fn a_negligible_blip_causes_no_move() {
    let demand =
        history("cpu", 4, 120, |i, t| 49.7 + if t % 24 == 3 + 6 * (i / 2) { 0.32 } else { 0.0 });
    let problem = on(demand, &[100.0; 2]);
    for limit in [None, Some(4)] {
        let result = run(&problem, &[0, 0, 1, 1], |options| options.max_moves = limit).unwrap();
        assert!(result.current_cost > 0.0 && result.moves.is_empty());
    }
}

#[test]
fn a_bin_that_has_been_over_capacity_for_hours_is_relieved() {
    let grown = |hours: std::ops::Range<usize>| {
        on(
            history("cpu", 4, 672, |i, t| {
                if i == 0 && hours.contains(&t) { 80.0 } else { [20.0, 25.0, 20.0, 20.0][i] }
            }),
            &[100.0; 2],
        )
    };
    for &objective in Objective::ALL {
        for every in [None, Some(std::time::Duration::from_secs(3600))] {
            let mut options = RebalanceOptions::default();
            options.every = every;
            let decide = |hours| {
                steps(
                    &rebalance(
                        &grown(hours),
                        &given(&[0, 0, 1, 1]),
                        &options,
                        &settings(objective),
                    )
                    .unwrap(),
                )
            };
            assert_eq!(decide(668..672), "s1>b1", "{objective} {every:?}");
            assert!(objective != Objective::Overflow || decide(400..404).is_empty(), "{every:?}");
        }
    }
}

#[test]
fn a_clearly_safer_margin_counts_without_any_overflow() {
    let steady = on(history("cpu", 40, 96, |_, _| 4.2), &[100.0; 3]);
    let current: Vec<_> = (0..40).map(|service| service % 2).collect();
    for problem in
        [steady, summary(&[4.2; 40], 0.0, &[100.0; 3]), summary(&[4.2; 40], 1e-3, &[100.0; 3])]
    {
        let result = run(&problem, &current, |_| ()).unwrap();
        assert!(
            result
                .moves
                .iter()
                .all(|step| step.to == "b2" && step.reason.contains("widens the margin"))
        );
        assert!(result.plan.bins.iter().all(|bin| bin.resources[0].mean < 70.0));
        assert_eq!(moves(&problem, result.plan.placement.bin_of()), "");
    }
    assert_eq!(moves(&summary(&[10.0; 3], 0.0, &[100.0; 3]), &[0, 0, 0]), "");
    for count in [2, 6, 60] {
        let plan = place(
            &summary(&vec![90.0 / count as f64; count], 0.0, &[100.0; 2]),
            &settings(Objective::Overflow),
        )
        .unwrap();
        assert_eq!(plan.bins[0].services, count / 2);
    }
}

#[test]
fn a_service_that_stopped_long_ago_is_gone_unless_it_has_a_bin() {
    let decide = |reports: fn(usize) -> bool, home: Option<usize>| {
        let demand =
            history("cpu", 3, 120, |i, t| if i < 2 || reports(t) { 30.0 } else { f64::NAN });
        let current = [Some(0), Some(1), home];
        rebalance(
            &on(demand, &[100.0; 2]),
            &current,
            &RebalanceOptions::default(),
            &settings(Objective::Overflow),
        )
        .unwrap()
    };
    let ended = decide(|t| t < 40, None);
    assert_eq!(
        (&ended.gone[..], ended.plan.placement.iter().count()),
        (&["s2".to_string()][..], 2)
    );
    assert!(ended.newcomers.is_empty() && ended.plan.warnings.join("").contains("'s2'"));
    assert!(decide(|t| t < 40, Some(0)).gone.is_empty());
    // One has only missed a sample, and the other runs once a day.
    assert_eq!(decide(|t| t < 119, None).newcomers, ["s2"]);
    assert_eq!(decide(|t| t % 24 == 5, None).newcomers, ["s2"]);
}

#[test]
fn preferences_give_way_to_a_drain_and_to_a_large_overflow_only() {
    let apart = ["s0 prefer_apart=db", "s1 prefer_apart=db", "s2 prefer_apart=db"];
    let drained =
        run(&ruled(summary(&[9.0; 3], 1.0, &[100.0; 3]), &apart), &[0, 1, 2], |options| {
            options.drain = vec!["b2".into()]
        })
        .unwrap();
    assert_eq!((drained.moves.len(), drained.plan.broken_preferences.len()), (1, 1));

    for &objective in Objective::ALL {
        let broken = |size: f64| {
            let problem = ruled(
                summary(&[size; 2], 1.0, &[100.0; 2]),
                &["s0 prefer_together=g", "s1 prefer_together=g"],
            );
            let moved = rebalance(
                &problem,
                &given(&[0, 1]),
                &RebalanceOptions::default(),
                &settings(objective),
            )
            .unwrap()
            .plan;
            [place(&problem, &settings(objective)).unwrap(), moved]
                .map(|plan| plan.broken_preferences.len())
        };
        assert_eq!((broken(48.0), broken(65.0)), ([0, 0], [1, 1]), "{objective}");
    }
}

#[test]
fn every_method_keeps_all_the_preferences_that_can_be_kept() {
    let line = |service: usize| match service {
        0..6 => format!("s{service} prefer_apart=a"),
        6..10 => format!("s{service} prefer_together=t"),
        _ => format!("s{service} prefer=b{}", service % 6),
    };
    let lines: Vec<_> = (0..20).map(line).collect();
    let series = daily(1, 60, 96);
    let demand = history("cpu", 60, 96, |i, t| series[i][t]);
    let problem =
        ruled(on(demand, &[220.0; 6]), &lines.iter().map(String::as_str).collect::<Vec<_>>());
    for &method in Method::ALL {
        let mut settings = quick(Objective::Overflow);
        settings.method = method;
        assert_eq!(place(&problem, &settings).unwrap().broken_preferences, [""; 0], "{method}");
    }
    let result =
        run(&problem, &(0..60).map(|service| service / 2 % 6).collect::<Vec<_>>(), |_| ()).unwrap();
    assert!(
        result.plan.broken_preferences.is_empty()
            && result.moves.iter().any(|step| step.reason.contains("keeps a preference"))
    );
}
