//! Rebalancing for the hours ahead, and its replay.

use std::time::Duration;

use rand::RngExt;
use stochpack_core::{
    Demand, Eagerness, Objective, OperateOptions, Problem, Rebalance, RebalanceOptions, Timeline,
    operate, rebalance,
};

use crate::reference::*;
use crate::small::*;

const HOUR: Duration = Duration::from_secs(3600);

fn hourly(problem: &Problem, current: &[usize]) -> Rebalance {
    run(problem, current, |options| options.every = Some(HOUR)).unwrap()
}

/// Five-minute slots from midnight, with a little noise.
fn fine(services: usize, slots: usize, level: impl Fn(usize, usize) -> f64) -> Demand {
    let mut random = random(1);
    let samples = (0..services * slots)
        .map(|cell| (level(cell / slots, cell % slots) * random.random_range(0.97..1.03)) as f32);
    Demand::history("cpu", names(services), Timeline::timed(0.0, 300.0, slots), samples.collect())
        .unwrap()
}

/// Services whose level jumps about twice a day.
fn shifting(seed: u64, services: usize, slots: usize) -> Problem {
    let mut random = random(seed);
    let mut level = 0.0;
    let demand = history("cpu", services, slots, |_, t| {
        if t == 0 || random.random_bool(0.08) {
            level = (2.0 + 0.7 * gaussian(&mut random)).exp();
        }
        level * (0.05 * gaussian(&mut random)).exp()
    });
    let capacity = 1.25 * demand.mean(0).iter().sum::<f64>() / 5.0;
    on(demand, &[capacity; 5])
}

#[test]
fn it_acts_before_a_daily_peak_and_says_when() {
    let level =
        |i: usize, t: usize| if i < 2 && (96..132).contains(&(t % 288)) { 65.0 } else { 15.0 };
    let problem = on(fine(4, 7 * 288 + 84, level), &[100.0; 2]);
    for minutes in [5, 60, 360, 1440] {
        let result = run(&problem, &[0, 0, 1, 1], |options| {
            options.every = Some(Duration::from_secs(60 * minutes))
        })
        .unwrap();
        let [only] = &result.moves[..] else { panic!("{minutes}: {}", steps(&result)) };
        assert_eq!(
            only.reason,
            "'b0' is expected above capacity from 08:00 UTC; this takes its risk from 100% to 0%"
        );
        assert_eq!(result.plan.forecast.unwrap().horizon, 60.0 * minutes as f64);
    }
}

#[test]
fn a_passing_blip_is_left_alone_and_a_lasting_rise_is_not() {
    const SLOTS: usize = 7 * 288;
    // Every service has had blips of one slot. The first is high in the last `slots`.
    let decide = |slots: usize| {
        let level = move |i: usize, t: usize| {
            if t % 397 == 50 * i + 7 || i == 0 && t >= SLOTS - slots { 75.0 } else { 30.0 }
        };
        hourly(&on(fine(4, SLOTS, level), &[100.0; 3]), &[0, 0, 1, 2]).moves.len()
    };
    assert_eq!((decide(1), decide(36)), (0, 1));
}

#[test]
fn a_partial_or_missing_last_slot_is_no_fall_in_demand() {
    let decide = |last: fn(usize) -> f64| {
        let level = |i: usize, t: usize| if i == 0 && t >= 150 { 80.0 } else { 30.0 };
        let demand = history("cpu", 3, 168, |i, t| {
            level(i, t) * if t == 167 { last(i) } else { 1.0 + 0.01 * (t % 3) as f64 }
        });
        steps(&hourly(&on(demand, &[100.0; 2]), &[0, 0, 1]))
    };
    let endings: [fn(usize) -> f64; 4] =
        [|_| 1.0, |_| 0.2, |i| [f64::NAN, 1.0, 1.0][i], |i| [0.0, 1.0, 1.0][i]];
    assert_eq!(endings.map(decide), ["s1>b1"; 4]);
}

#[test]
fn a_second_run_makes_no_move_and_eagerness_orders_the_first() {
    let mut totals = [0; 3];
    for seed in 0..12 {
        let problem = shifting(seed, 50, 200);
        for (total, &eagerness) in totals.iter_mut().zip(Eagerness::ALL) {
            let mut options = RebalanceOptions::default();
            (options.every, options.eagerness) = (Some(HOUR), eagerness);
            let decide = |current: &[usize]| {
                rebalance(
                    &problem,
                    &given(current),
                    &options,
                    &settings(Objective::ALL[seed as usize % 3]),
                )
                .unwrap()
            };
            let first = decide(&(0..50).map(|service| service % 5).collect::<Vec<_>>());
            assert_eq!(steps(&decide(first.plan.placement.bin_of())), "", "{seed} {eagerness}");
            *total += first.moves.len();
        }
    }
    assert!(0 < totals[0] && totals[0] < totals[1] && totals[1] < totals[2], "{totals:?}");
}

#[test]
fn rules_limits_drains_and_move_costs_hold() {
    let mut moved = 0;
    for seed in 0..40 {
        let case = Ruled::random(seed, 30, 6);
        let current: Vec<_> = (0..30).map(|service| service % 6).collect();
        let Ok(result) = run(&case.problem(Some(72)), &current, |options| {
            (options.every, options.max_moves) = (Some(HOUR), Some(14))
        }) else {
            continue;
        };
        assert!(case.keeps(result.plan.placement.bin_of()) && result.moves.len() <= 14, "{seed}");
        moved += result.moves.len();
    }
    assert!(moved > 100, "{moved}");
    let crowded = on(history("cpu", 2, 72, |_, _| 60.0), &[100.0; 2]);
    assert_eq!(steps(&hourly(&ruled(crowded.clone(), &["s0 move_cost=9"]), &[0, 0])), "s1>b1");
    assert_eq!(steps(&hourly(&ruled(crowded, &["s1 move_cost=9"]), &[0, 0])), "s0>b1");
}

#[test]
fn odd_histories_fall_back_and_a_summary_is_refused() {
    let crowded = |timeline: Timeline| {
        let demand =
            Demand::history("cpu", names(2), timeline, vec![60.0; 2 * timeline.slots]).unwrap();
        let result = hourly(&on(demand, &[100.0; 2]), &[0, 0]);
        assert_eq!(result.moves.len(), 1);
        result.plan.warnings.join("\n")
    };
    assert!(crowded(Timeline::numbered(0.0, 1.0, 100)).contains("has no clock"));
    for (step, slots) in [(300.0, 1), (300.0, 2), (60.0, 30), (86_400.0, 1)] {
        assert!(
            crowded(Timeline::timed(0.0, step, slots)).contains("too short to show a daily rhythm")
        );
    }
    let refusal =
        run(&summary(&[1.0], 1.0, &[5.0]), &[0], |options| options.every = Some(HOUR)).unwrap_err();
    assert!(refusal.to_string().contains("which a summary does not have"));
}

#[test]
fn the_replay_equals_running_rebalance_by_hand_on_the_past_alone() {
    let problem = shifting(3, 40, 130);
    let sample = |i: usize, t: usize| f64::from(problem.demand().samples(0, i).unwrap()[t]);
    let capacity = problem.bins()[0].capacity[0];
    let mut bin_of: Vec<_> = (0..40).map(|service| service % 5).collect();
    let mut options = OperateOptions::new(HOUR);
    (options.current, options.train) = (Some(given(&bin_of)), Some(100));
    let (mut overflow, mut moves) = (0.0, 0);
    for now in 100..130 {
        let result = hourly(&on(history("cpu", 40, now, sample), &[capacity; 5]), &bin_of);
        (bin_of, moves) = (result.plan.placement.bin_of().to_vec(), moves + result.moves.len());
        let load =
            |bin: usize| (0..40).filter(|&i| bin_of[i] == bin).map(|i| sample(i, now)).sum::<f64>();
        overflow += (0..5).map(|bin| (load(bin) - capacity).max(0.0)).sum::<f64>() / 30.0;
    }
    let replay = operate(&problem, &options, &settings(Objective::Overflow)).unwrap();
    let [never, reactive, _, normal, _] = &replay.operators[..] else { panic!() };
    assert_eq!((normal.moves, never.moves), (moves, 0));
    assert_close(normal.cost, overflow, 1e-9, "overflow");
    assert!(normal.cost < 0.7 * never.cost && reactive.cost < never.cost && reactive.moves > 0);
}
