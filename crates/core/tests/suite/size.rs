//! Sizing.

use stochpack_core::{
    Bin, Error, Objective, Problem, RebalanceOptions, SizeQuestion, Sizing, evaluate, rebalance,
    size,
};

use crate::reference::*;

/// The normal quantile of 0.99.
const MARGIN: f64 = 2.326_347_874_040_841;

fn fewest(problem: &Problem, survive: usize) -> stochpack_core::Result<Sizing> {
    size(problem, &SizeQuestion::FewestBins { risk: 0.01, survive }, &quick(Objective::Worst))
}

/// Bins that hold about `per_bin` services.
fn equal_bins(seed: u64, services: usize, per_bin: f64) -> Normal {
    let mut instance = Normal::random(&mut random(seed), services, 1, 1.0);
    let largest = instance
        .mean
        .iter()
        .zip(&instance.variance)
        .map(|(m, v)| m + 2.4 * v.sqrt())
        .fold(0.0, f64::max);
    instance.capacity[0] = (instance.capacity[0] * per_bin / services as f64).max(largest);
    instance
}

#[test]
fn small_counts_match_exhaustive_search() {
    for seed in 0..40 {
        let instance = equal_bins(seed, 6, 3.5);
        let fits = |&bins: &usize| {
            Normal { capacity: vec![instance.capacity[0]; bins], ..instance.clone() }
                .optimum(Objective::Worst, |_| true)
                <= 0.01
        };
        let sizing = fewest(&instance.problem(), 0).unwrap();
        assert_eq!(
            [Some(sizing.bin_count), sizing.bin_count_lower_bound],
            [(1..=6).find(fits); 2],
            "{seed}"
        );
        assert!(sizing.plan.cost <= 0.01);
    }
}

#[test]
fn the_count_never_exceeds_the_classic_packings() {
    for seed in 0..12 {
        let instance = equal_bins(seed, 150, 8.0);
        let pack = |key: &dyn Fn(usize) -> f64, first_fit: bool| {
            let mut order: Vec<_> = (0..150).collect();
            order.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
            let mut bins: Vec<(f64, f64)> = Vec::new();
            for i in order {
                let with =
                    |bin: (f64, f64)| (bin.0 + instance.mean[i], bin.1 + instance.variance[i]);
                let mut open = if first_fit { 0 } else { bins.len().saturating_sub(1) }..bins.len();
                match open.find(|&at| {
                    with(bins[at]).0 + MARGIN * with(bins[at]).1.sqrt() <= instance.capacity[0]
                }) {
                    Some(at) => bins[at] = with(bins[at]),
                    None => bins.push(with((0.0, 0.0))),
                }
            }
            bins.len()
        };
        let classic = pack(&|i| -instance.mean[i], true)
            .min(pack(&|i| instance.variance[i] / instance.mean[i], false));
        let sizing = fewest(&instance.problem(), 0).unwrap();
        assert!(
            sizing.bin_count_lower_bound.unwrap() <= sizing.bin_count
                && sizing.bin_count <= classic,
            "{seed}"
        );
        assert!(sizing.plan.cost <= 0.01 && sizing.alternatives[0].saving > 0.0, "{seed}");
    }
}

#[test]
fn the_risk_survives_the_loss_of_any_bin() {
    let problem = equal_bins(1, 40, 10.0).problem();
    let sizing = fewest(&problem, 1).unwrap();
    assert!(
        sizing.bin_count > fewest(&problem, 0).unwrap().bin_count
            && sizing.risk_after_loss.unwrap() <= 0.01
    );
    let placement = &sizing.plan.placement;
    for bin in &sizing.plan.bins {
        let mut options = RebalanceOptions::default();
        (options.drain, options.max_moves) = (vec![bin.bin.clone()], Some(bin.services));
        let after = rebalance(
            placement.problem(),
            &given(placement.bin_of()),
            &options,
            &settings(Objective::Worst),
        )
        .unwrap();
        assert!(after.plan.cost <= 0.01);
    }
}

#[test]
fn a_service_that_fits_no_bin_is_named() {
    let instance = Normal { mean: vec![1.0, 9.0], variance: vec![0.0, 4.0], capacity: vec![10.0] };
    assert!(
        matches!(fewest(&instance.problem(), 0), Err(Error::Impossible(text)) if text.starts_with("'s1' would"))
    );
}

#[test]
fn sizing_keeps_the_rules_in_either_model() {
    let mut sized = 0;
    for seed in 0..16 {
        let problem = Ruled::random(seed, 14, 4).problem((seed % 2 == 0).then_some(48));
        let limits =
            [0, 1].map(|r| 0.9 * problem.bins().iter().map(|bin| bin.capacity[r]).sum::<f64>());
        for question in [
            SizeQuestion::FewestBins { risk: 0.2, survive: 0 },
            SizeQuestion::LeastCapacity { risk: 0.05, survive: 0 },
            SizeQuestion::CheapestBooking {
                capacity_price: vec![1.0; 2],
                overflow_price: vec![9.0; 2],
            },
            SizeQuestion::DivideBudget { budget: limits.into() },
        ] {
            let Ok(sizing) = size(&problem, &question, &quick(Objective::Worst)) else { continue };
            let placement = &sizing.plan.placement;
            let checked = evaluate(
                placement.problem(),
                &given(placement.bin_of()),
                &settings(Objective::Worst),
            )
            .unwrap();
            assert!(
                checked.broken_rules.is_empty() && checked.cost <= sizing.risk.unwrap_or(1.0),
                "{seed} {question:?}"
            );
            sized += 1;
        }
    }
    assert!(sized > 30, "{sized}");
}

#[test]
fn the_least_capacity_matches_exhaustive_search() {
    for seed in 0..20 {
        let instance = Normal::random(&mut random(seed), 7, 3, 1.5);
        let sizing = size(
            &instance.problem(),
            &SizeQuestion::LeastCapacity { risk: 0.01, survive: 0 },
            &settings(Objective::Worst),
        )
        .unwrap();
        let at = |scale: f64| {
            Normal {
                capacity: instance.capacity.iter().map(|c| c * scale).collect(),
                ..instance.clone()
            }
            .optimum(Objective::Worst, |_| true)
        };
        let scale = sizing.scale.unwrap();
        assert!(at(scale) <= 0.01 && at(scale * 0.9999) > 0.01, "{seed}");
        assert_close((1.0 + sizing.room_to_grow.unwrap()) * scale, 1.0, 1e-12, seed);
    }
}

#[test]
fn the_cheapest_booking_is_the_newsvendor_quantile() {
    let instance =
        Normal { mean: vec![40.0, 60.0], variance: vec![36.0, 64.0], capacity: vec![500.0, 500.0] };
    let question =
        SizeQuestion::CheapestBooking { capacity_price: vec![1.0], overflow_price: vec![100.0] };
    let sizing = size(&instance.problem(), &question, &settings(Objective::Overflow)).unwrap();
    let booked = 100.0 + 10.0 * MARGIN;
    assert_close(sizing.total_capacity[0], booked, 1e-9, "one bin takes all");
    assert_close(
        sizing.total_price.unwrap(),
        booked + 100.0 * normal_bin(100.0, 100.0, booked).0,
        1e-9,
        "price",
    );
}

#[test]
fn a_budget_is_divided_as_well_as_by_a_grid_search() {
    for seed in 0..8 {
        let instance = Normal::random(&mut random(seed), 8, 2, 1.3);
        let budget: f64 = instance.capacity.iter().sum();
        let mut bins = Bin::equal(2, &[0.7 * budget]);
        bins[0].min_capacity = vec![0.35 * budget];
        let problem = Problem::new(instance.demand("cpu"), bins).unwrap();
        let sizing = size(
            &problem,
            &SizeQuestion::DivideBudget { budget: vec![budget] },
            &settings(Objective::Overflow),
        )
        .unwrap();
        let divided = |percent: i32| Normal {
            capacity: [percent, 100 - percent]
                .map(|share| budget * f64::from(share) / 100.0)
                .into(),
            ..instance.clone()
        };
        let grid = (35..=70)
            .map(|percent| divided(percent).optimum(Objective::Overflow, |_| true))
            .fold(f64::INFINITY, f64::min);
        assert_close(sizing.total_capacity[0], budget, 1e-9, seed);
        assert_close(sizing.plan.cost, grid, 0.05, seed);
    }
}

#[test]
fn a_risk_that_fails_on_held_back_history_is_reported() {
    let series = daily(1, 20, 200);
    let demand = history("cpu", 20, 200, |i, t| series[i][t] * if t < 150 { 1.0 } else { 1.6 });
    let sizing = fewest(&Problem::new(demand, Bin::equal(1, &[80.0])).unwrap(), 0).unwrap();
    assert!(sizing.plan.cost <= 0.01 && sizing.plan.held_back.unwrap().cost > 0.1);
    assert!(
        sizing
            .plan
            .warnings
            .iter()
            .any(|warning| warning.contains("did not hold on held-back data"))
    );
}

#[test]
fn surviving_a_loss_takes_at_most_one_more_bin() {
    for seed in 0..6 {
        let problem = equal_bins(seed, 24, 4.0).problem();
        let plain = fewest(&problem, 0).unwrap().bin_count;
        let sizing = fewest(&problem, 1).unwrap();
        assert!(sizing.bin_count <= plain + 1 && sizing.risk_after_loss.unwrap() <= 0.01, "{seed}");

        let least = |bins: usize, survive: usize| {
            let mut instance = equal_bins(seed, 10, 4.0);
            instance.capacity = vec![instance.capacity[0]; bins];
            let question = SizeQuestion::LeastCapacity { risk: 0.01, survive };
            size(&instance.problem(), &question, &quick(Objective::Worst)).unwrap()
        };
        let (three, four) = (least(3, 0), least(4, 1));
        assert_close(four.scale.unwrap(), three.scale.unwrap(), 1e-3, seed);
        assert!(four.risk_after_loss.unwrap() <= 0.01);
        assert_close(four.alternatives[0].saving, three.alternatives[0].saving, 1e-2, seed);
    }
}

#[test]
fn no_risk_takes_endless_capacity_and_free_capacity_is_all_booked() {
    let problem =
        Normal { mean: vec![30.0; 2], variance: vec![9.0; 2], capacity: vec![100.0] }.problem();
    let ask = |question| size(&problem, &question, &quick(Objective::Worst));
    assert!(ask(SizeQuestion::LeastCapacity { risk: 0.0, survive: 0 }).is_err());
    let free =
        SizeQuestion::CheapestBooking { capacity_price: vec![0.0], overflow_price: vec![1.0] };
    assert_eq!(ask(free).unwrap().total_capacity, [100.0]);
}

#[test]
fn provisioning_for_peaks_keeps_the_rules_too() {
    let apart = |service: usize| {
        let mut rule = stochpack_core::Rule::new(format!("s{service}"));
        rule.apart = vec!["all".into()];
        rule
    };
    let instance = Normal { mean: vec![20.0; 4], variance: vec![4.0; 4], capacity: vec![200.0] };
    let sizing =
        fewest(&instance.problem().with_rules((0..4).map(apart).collect()).unwrap(), 0).unwrap();
    assert_eq!((sizing.bin_count, sizing.alternatives[0].bin_count), (4, Some(4)));
}

#[test]
fn the_rules_of_thumb_keep_max_services() {
    let services = Normal { mean: vec![1.0; 6], variance: vec![0.1; 6], capacity: Vec::new() };
    let mut bins = Bin::equal(1, &[20.0]);
    bins[0].max_services = Some(2);
    let sizing = fewest(&Problem::new(services.demand("cpu"), bins).unwrap(), 0).unwrap();
    let counts: Vec<_> = sizing.alternatives.iter().map(|other| other.bin_count).collect();
    assert_eq!((sizing.bin_count, &counts[..]), (3, &[Some(3), Some(3)][..]));
}
