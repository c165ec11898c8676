//! The history model and the backtest.

use std::f64::consts::TAU;
use std::time::Duration;

use stochpack_core::{
    BacktestOptions, Bin, Method, Model, Objective, Problem, Stopped, backtest, evaluate, place,
};

use crate::reference::*;

fn on_bins(series: &[Vec<f64>], bins: usize, headroom: f64, unit: f64) -> Problem {
    let demand = history("cpu", series.len(), series[0].len(), |i, t| series[i][t] * unit);
    let capacity = headroom * demand.mean(0).iter().sum::<f64>() / bins as f64;
    Problem::new(demand, Bin::equal(bins, &[capacity])).unwrap()
}

#[test]
fn opposite_peaks_share_a_bin_and_equal_peaks_do_not() {
    // The roomy bins overflow under no plan, and still get the safest one.
    for (capacity, slots) in [(23.0, 168), (23.0, 24), (500.0, 168)] {
        let demand = history("cpu", 4, slots, |i, t| {
            10.0 + if i < 2 { 8.0 } else { -8.0 } * (TAU * t as f64 / 24.0).sin()
        });
        let problem = Problem::new(demand, Bin::equal(2, &[capacity])).unwrap();
        for &objective in Objective::ALL {
            let plan = place(&problem, &settings(objective)).unwrap();
            let bin_of = plan.placement.bin_of();
            assert!(bin_of[0] != bin_of[1] && bin_of[2] != bin_of[3], "{capacity} {objective}");
            assert_eq!((plan.cost, plan.model), (0.0, Model::History));
        }
    }
}

#[test]
fn costs_are_the_replayed_ones_and_the_bound_is_below_every_plan() {
    let (cpu, mem) = (daily(1, 6, 40), daily(2, 6, 40));
    let demand = history("cpu", 6, 40, |i, t| cpu[i][t])
        .join(history("mem", 6, 40, |i, t| mem[i][t]))
        .unwrap();
    let totals = [0, 1].map(|r| demand.mean(r).iter().sum::<f64>());
    let capacity = totals.map(|total| 0.42 * total);
    let problem = Problem::new(demand, Bin::equal(3, &capacity)).unwrap();
    each_placement(6, 3, |bin_of| {
        let excess = |r: usize, bin: usize, t: usize| {
            (0..6).filter(|&i| bin_of[i] == bin).map(|i| [&cpu, &mem][r][i][t]).sum::<f64>()
                - capacity[r]
        };
        let over = |bin: usize, t: usize| excess(0, bin, t) > 0.0 || excess(1, bin, t) > 0.0;
        let overflow: f64 =
            (0..240).map(|at| excess(at % 2, at / 2 % 3, at / 6).max(0.0) / totals[at % 2]).sum();
        let worst = (0..3).map(|bin| (0..40).filter(|&t| over(bin, t)).count()).max().unwrap();
        let any = (0..40).filter(|&t| (0..3).any(|bin| over(bin, t))).count();
        for (&objective, total) in Objective::ALL.iter().zip([overflow, worst as f64, any as f64]) {
            let plan = evaluate(&problem, &given(bin_of), &settings(objective)).unwrap();
            assert_close(plan.cost, total / 40.0, 1e-5, (objective, bin_of));
            // A bound that a plan beats would be withheld.
            assert!(plan.lower_bound.is_some_and(|bound| bound > 0.0), "{objective}");
        }
    });
}

#[test]
fn auto_beats_every_other_method_on_unseen_days() {
    let problem = on_bins(&daily(3, 60, 480), 8, 1.4, 1.0);
    for &objective in Objective::ALL {
        let result = backtest(&problem, &BacktestOptions::default(), &quick(objective)).unwrap();
        assert_eq!(result.methods[0].method, "auto", "{objective}");
        assert!(result.methods.iter().all(|score| score.costs.len() == 3));
        assert!(result.plan.lower_bound.unwrap() <= result.plan.cost);
    }
}

#[test]
fn a_backtest_never_reads_the_future() {
    let mut options = BacktestOptions::default();
    (options.train, options.test, options.windows) = (Some(96), Some(48), Some(2));
    let mut series = daily(4, 30, 192);
    // A gap just before the last window must not be filled from that window either.
    series[0][130..144].fill(f64::NAN);
    let bins = on_bins(&series, 4, 1.3, 1.0).bins().to_vec();
    let run = |series: &[Vec<f64>]| {
        let problem =
            Problem::new(history("cpu", 30, 192, |i, t| series[i][t]), bins.clone()).unwrap();
        let mut result = backtest(&problem, &options, &quick(Objective::Overflow)).unwrap();
        result.methods.sort_by_key(|score| score.method.clone());
        result
    };
    let before = run(&series);
    series
        .iter_mut()
        .step_by(2)
        .for_each(|series| series[144..].iter_mut().for_each(|x| *x *= 5.0));
    let after = run(&series);
    assert_eq!(before.plan.placement.bin_of(), after.plan.placement.bin_of());
    for (before, after) in before.methods.iter().zip(&after.methods) {
        assert!(before.costs[0] == after.costs[0] && before.costs[1] < after.costs[1]);
    }
}

#[test]
fn a_shift_of_unit_does_not_make_the_plan_worse() {
    let series = daily(5, 50, 240);
    for model in [Model::History, Model::Normal] {
        let mut settings = quick(Objective::Overflow);
        (settings.model, settings.effort) = (Some(model), 0.3);
        let [small, plain, large] = [1e-9, 1.0, 1e9]
            .map(|unit| place(&on_bins(&series, 5, 1.3, unit), &settings).unwrap().cost / unit);
        assert_close(plain, large, 0.03, model);
        assert_close(plain, small, 0.03, model);
    }
}

#[test]
fn one_thread_and_two_give_the_same_plan() {
    let problem = on_bins(&daily(6, 500, 200), 20, 1.3, 1.0);
    for model in [Model::History, Model::Normal] {
        let mut settings = quick(Objective::Overflow);
        settings.model = Some(model);
        let [one, two] = [1, 2].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| place(&problem, &settings).unwrap())
        });
        assert_eq!(one.placement.bin_of(), two.placement.bin_of());
        settings.seed = 2;
        assert_ne!(one.placement.bin_of(), place(&problem, &settings).unwrap().placement.bin_of());
    }
}

#[test]
fn the_held_back_estimate_shows_a_change_that_the_fit_hides() {
    let mut series = daily(7, 30, 200);
    series[..10].iter_mut().for_each(|series| series[150..].iter_mut().for_each(|x| *x *= 2.0));
    for method in [Method::Auto, Method::P95] {
        let mut settings = quick(Objective::Overflow);
        settings.method = method;
        let plan = place(&on_bins(&series, 4, 1.4, 1.0), &settings).unwrap();
        let held_back = plan.held_back.unwrap();
        assert_eq!((held_back.fitted_slots, held_back.slots), (150, 50));
        assert!(held_back.cost > 2.0 * plan.cost && held_back.cost >= held_back.lower_bound);
    }
}

#[test]
fn gaps_are_never_zero_demand() {
    let missing = |i: usize, t: usize| [t < 60, t >= 40, (30..70).contains(&t)][i];
    let demand = history("cpu", 3, 100, |i, t| if missing(i, t) { f64::NAN } else { 5.0 });
    let plan = place(
        &Problem::new(demand, Bin::equal(1, &[12.0])).unwrap(),
        &settings(Objective::Overflow),
    )
    .unwrap();
    assert_close(plan.cost, 3.0, 1e-12, "three services of 5 on 12");
    assert_close(plan.coverage.unwrap(), 140.0 / 300.0, 1e-12, "coverage");
    for text in ["started late: 's0'", "no recent sample: 's1'", "coverage is 46.7%"] {
        assert!(plan.warnings.iter().any(|warning| warning.contains(text)), "{text}");
    }
}

#[test]
fn doubts_about_the_model_are_voiced() {
    let warns = |problem: &Problem, model: Model, text: &str| {
        let mut settings = quick(Objective::Overflow);
        settings.model = Some(model);
        place(problem, &settings).unwrap().warnings.iter().any(|warning| warning.contains(text))
    };
    let mut random = random(1);
    let independent: Vec<Vec<_>> =
        (0..20).map(|_| (0..300).map(|_| 10.0 + gaussian(&mut random)).collect()).collect();
    assert!(!warns(&on_bins(&independent, 3, 1.2, 1.0), Model::Normal, "not independent"));
    assert!(warns(&on_bins(&daily(8, 20, 300), 3, 1.2, 1.0), Model::Normal, "not independent"));
    assert!(warns(
        &on_bins(&daily(8, 20, 5), 3, 1.2, 1.0),
        Model::History,
        "leans on the normal model"
    ));
}

#[test]
fn a_stop_or_a_time_limit_returns_a_whole_plan() {
    let problem = on_bins(&daily(9, 80, 100), 6, 1.3, 1.0);
    let (mut stopped, mut limited) = (settings(Objective::Overflow), settings(Objective::Overflow));
    (stopped.effort, limited.effort, limited.time_limit) =
        (1e6, 1e6, Some(Duration::from_millis(50)));
    stopped.control.stop();
    for (settings, why) in [(stopped, Stopped::Interrupted), (limited, Stopped::TimeLimit)] {
        let plan = place(&problem, &settings).unwrap();
        assert_eq!((plan.stopped, plan.placement.bin_of().len()), (Some(why), 80));
        assert!(plan.cost <= plan.balanced_mean_cost);
    }
}
