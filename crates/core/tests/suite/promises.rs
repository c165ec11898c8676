//! Stated ranges, trends and sizing margins, against what generated demand then does.

use std::f64::consts::TAU;
use std::time::Duration;

use stochpack_core::{
    BacktestOptions, Method, Objective, Problem, RiskForecast, SizeQuestion, backtest, evaluate,
    place, size,
};

use crate::reference::*;
use crate::small::*;

const WEEK: usize = 168;

/// Hourly series with daily rhythms and noise. Each level, and all together, wander by `drift` a day.
fn wandering(seed: u64, services: usize, slots: usize, drift: f64) -> Vec<Vec<f64>> {
    let (mut series, mut random) = (daily(seed, services, slots), random(seed + 500));
    let mut wander = |scale: f64| {
        let step = |level: &mut f64, _| {
            *level = 0.8 * *level + scale * gaussian(&mut random);
            Some(level.exp())
        };
        (0..slots / 24).scan(0.0, step).collect::<Vec<_>>()
    };
    let shared = wander(drift / 3.0);
    for series in &mut series {
        let own = wander(drift);
        series.iter_mut().enumerate().for_each(|(t, x)| *x *= own[t / 24] * shared[t / 24]);
    }
    series
}

fn part(series: &[Vec<f64>], slots: std::ops::Range<usize>, capacities: &[f64]) -> Problem {
    on(history("cpu", series.len(), slots.len(), |i, t| series[i][slots.start + t]), capacities)
}

fn forecast_of(problem: &Problem) -> RiskForecast {
    place(problem, &quick(Objective::Overflow)).unwrap().forecast.unwrap()
}

#[test]
fn the_range_holds_about_eight_times_in_ten_for_our_plan_and_for_a_given_one() {
    const CASES: usize = 60;
    for method in [Method::Auto, Method::MeanSd] {
        let mut inside = 0;
        for seed in 0..CASES {
            let series = wandering(seed as u64, 40, 3 * WEEK, 0.12);
            let capacities = [1.45
                * series.iter().flat_map(|series| &series[..2 * WEEK]).sum::<f64>()
                / (10 * WEEK) as f64; 5];
            let (seen, mut settings) =
                (part(&series, 0..2 * WEEK, &capacities), quick(Objective::ALL[seed % 3]));
            settings.method = method;
            let plan = place(&seen, &settings).unwrap();
            let (bin_of, stated) = (given(plan.placement.bin_of()), plan.forecast.unwrap());
            assert_eq!(
                evaluate(&seen, &bin_of, &settings).unwrap().forecast.unwrap().cost,
                stated.cost
            );
            let met = evaluate(&part(&series, 2 * WEEK..3 * WEEK, &capacities), &bin_of, &settings)
                .unwrap()
                .cost;
            inside += usize::from((stated.low..=stated.high).contains(&met));
        }
        // Three standard deviations on either side of 48.
        assert!((39..=57).contains(&inside), "{method}: {inside} of {CASES}");
    }
}

#[test]
fn the_horizon_is_a_week_or_half_the_history_and_a_summary_has_none() {
    let series = daily(1, 8, 4 * WEEK);
    let hours = |slots: usize, asked: Option<u64>| {
        let mut settings = quick(Objective::Overflow);
        settings.horizon = asked.map(|hours| Duration::from_secs(3600 * hours));
        place(&part(&series, 0..slots, &[50.0; 2]), &settings).unwrap().forecast.unwrap().horizon
            / 3600.0
    };
    assert_eq!(
        [hours(4 * WEEK, None), hours(96, None), hours(96, Some(2)), hours(96, Some(2000))],
        [168.0, 48.0, 2.0, 2000.0]
    );
    let plan = place(&summary(&[1.0], 1.0, &[5.0]), &quick(Objective::Overflow)).unwrap();
    assert!(plan.forecast.is_none() && plan.bins[0].forecast_probability.is_none());
}

#[test]
fn too_little_history_gives_a_wide_range_and_a_warning() {
    let plan = |slots: usize| {
        place(
            &on(history("cpu", 2, slots, |_, t| 45.0 + (t % 2) as f64), &[100.0]),
            &quick(Objective::Overflow),
        )
        .unwrap()
    };
    let (short, long) = (plan(6), plan(2 * WEEK));
    assert!(
        short.forecast.unwrap().high > 5.0 && short.warnings.join("").contains("partly a guess")
    );
    assert!(long.forecast.unwrap().high == 0.0 && long.warnings.is_empty());
}

#[test]
fn the_risk_is_traced_to_capacity_and_to_services() {
    let bursts = |i: usize, t: usize| if i == 3 && t.is_multiple_of(7) { 120.0 } else { 10.0 };
    let forecast =
        |capacities: &[f64]| forecast_of(&on(history("cpu", 6, 2 * WEEK, bursts), capacities));
    let (divided, pooled) = (forecast(&[100.0; 3]), forecast(&[150.0]));
    assert_eq!(divided.unavoidable, Some(0.0));
    assert_close(pooled.unavoidable.unwrap(), 1.0, 1e-6, "one bin");
    assert!(
        [divided, pooled]
            .iter()
            .all(|forecast| forecast.drivers[0].service == "s3" && forecast.drivers[0].share > 0.9)
    );
}

#[test]
fn a_lasting_trend_is_carried_on_but_a_step_and_a_week_are_not() {
    let weekend = |day: f64| if (day + 2.0) % 7.0 >= 5.0 { 0.6 } else { 1.0 };
    let forecast = |days: usize, level: &dyn Fn(f64) -> f64| {
        let mut random = random(days as u64);
        forecast_of(&on(
            history("cpu", 10, 24 * days, |_, t| {
                10.0 * level(t as f64 / 24.0) * (1.0 + 0.03 * gaussian(&mut random))
            }),
            &[160.0],
        ))
    };
    for days in [7, 10, 14, 21, 35] {
        let shapes: [&dyn Fn(f64) -> f64; 5] = [
            &|_| 1.0,
            &weekend,
            &|day| 1.0 + 0.2 * (TAU * day / 7.0).sin(),
            &|day| if day < days as f64 / 2.0 { 1.0 } else { 1.3 },
            &|day| weekend(day) * if day < 0.7 * days as f64 { 1.0 } else { 1.2 },
        ];
        for (number, shape) in shapes.into_iter().enumerate() {
            assert!(forecast(days, shape).trends.is_empty(), "{days} days, shape {number}");
        }
    }
    // From 128 at the end, 1 a day reaches 160 in 32 days, and the noise a little sooner.
    for rhythm in [&(|_| 1.0) as &dyn Fn(f64) -> f64, &weekend] {
        let [growth] = &forecast(28, &|day| rhythm(day) * (1.0 + 0.01 * day)).trends[..] else {
            panic!()
        };
        assert_close(growth.per_week, 0.07 / 1.28, 0.1, "rate");
        assert_close(growth.runs_out_in.unwrap() / 86_400.0, 29.0, 0.15, "days left");
    }
    let nearly_full = forecast(28, &|day| 1.0 + 0.02 * day);
    assert_close(nearly_full.cost, 3.6, 0.3, "the mean excess of 156 to 170 over 160");
}

#[test]
fn a_backtest_sets_each_stated_range_beside_what_happened() {
    let problem = part(&wandering(1, 30, 4 * WEEK, 0.1), 0..4 * WEEK, &[80.0; 4]);
    let result =
        backtest(&problem, &BacktestOptions::default(), &quick(Objective::Overflow)).unwrap();
    let auto = result.methods.iter().find(|score| score.method == "auto").unwrap();
    for (window, &cost) in result.windows.iter().zip(&auto.costs) {
        let stated = window.forecast.as_ref().unwrap();
        assert!(
            window.cost == cost
                && stated.low < stated.high
                && stated.horizon == 3600.0 * window.test.slots as f64
        );
    }
}

#[test]
fn sizing_keeps_its_promise_and_calm_demand_pays_less_for_it() {
    let question = SizeQuestion::FewestBins { risk: 0.01, survive: 0 };
    let trial = |drift: f64, as_seen: bool| {
        let (mut kept, mut margin) = (0, 0.0);
        for seed in 0..20 {
            let (series, mut settings) =
                (wandering(seed, 100, 3 * WEEK, drift), settings(Objective::Worst));
            settings.as_seen = as_seen;
            let sizing = size(&part(&series, 0..2 * WEEK, &[160.0]), &question, &settings).unwrap();
            let later = part(&series, 2 * WEEK..3 * WEEK, &vec![160.0; sizing.bin_count]);
            let met = evaluate(&later, &given(sizing.plan.placement.bin_of()), &settings).unwrap();
            kept += usize::from(
                met.bins.iter().map(|bin| bin.probability).sum::<f64>()
                    <= 0.01 * sizing.bin_count as f64,
            );
            margin += sizing.margin.map_or(0.0, |margin| margin[0]) / 20.0;
            assert!(
                sizing.plan.cost <= 0.01
                    && sizing
                        .as_seen
                        .is_none_or(|seen| !as_seen && seen.bin_count <= sizing.bin_count)
            );
        }
        (kept, margin)
    };
    let (calm, erratic, as_seen) = (trial(0.0, false), trial(0.2, false), trial(0.2, true));
    assert!(
        calm.0 >= 17 && erratic.0 >= 16 && as_seen.0 < erratic.0,
        "{calm:?} {erratic:?} {as_seen:?}"
    );
    assert!(calm.1 < 0.08 && erratic.1 > 2.0 * calm.1, "{calm:?} {erratic:?}");
}

#[test]
fn a_risk_that_the_history_cannot_support_is_named() {
    let question = SizeQuestion::FewestBins { risk: 1e-5, survive: 0 };
    let sizing =
        size(&part(&daily(1, 8, 50), 0..50, &[90.0]), &question, &quick(Objective::Worst)).unwrap();
    assert!(sizing.plan.warnings.join("").contains("the smallest that it can is 2%"));
}

#[test]
fn a_level_that_has_stepped_is_expected_to_stay() {
    let expected = |before: f64, after: f64, days: usize| {
        let demand =
            history(
                "cpu",
                3,
                2 * WEEK,
                |_, t| if t < 2 * WEEK - 24 * days { before } else { after },
            );
        evaluate(&on(demand, &[100.0]), &[Some(0); 3], &settings(Objective::Overflow))
            .unwrap()
            .forecast
            .unwrap()
            .cost
    };
    let (risen, fallen) = (expected(20.0, 36.0, 2), expected(40.0, 15.0, 7));
    assert!((4.0..24.0).contains(&risen) && fallen == 0.0, "{risen} {fallen}");
}
