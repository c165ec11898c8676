use super::*;
use crate::{Bin, Demand, Timeline};

/// On two bins of 10. The first service exceeds a bin in the first and the last slot, by 4 and 3.
/// In the first slot the rest is 8 above both bins, and in the second 5.
fn crowded(resource: &str) -> Demand {
    let series = [[14.0, 7.0, 0.0, 13.0], [9.0, 9.0, 0.0, 0.0], [9.0, 9.0, 9.0, 0.0]];
    let names = ["a", "b", "c"].map(String::from).to_vec();
    Demand::history(resource, names, Timeline::numbered(0.0, 1.0, 4), series.concat()).unwrap()
}

#[track_caller]
fn assert_bound(problem: &Problem, model: Model, objective: Objective, expected: f64) {
    let bound = lower_bound(problem, model, objective).cost.value();
    assert!((bound / expected - 1.0).abs() < 1e-4, "{objective}: {bound} against {expected}");
}

#[test]
fn a_history_bound_counts_what_exceeds_one_bin_and_what_exceeds_all() {
    let problem = Problem::new(crowded("cpu"), Bin::equal(2, &[10.0])).unwrap();
    assert_bound(&problem, Model::History, Objective::Overflow, (4.0 + 8.0 + 5.0 + 3.0) / 4.0);
    assert_bound(&problem, Model::History, Objective::Any, 0.75);
    assert_bound(&problem, Model::History, Objective::Worst, 0.5);

    // With several resources each overflow is a share of its mean demand, here 79 in four slots.
    let both = crowded("cpu").join(crowded("mem")).unwrap();
    let problem = Problem::new(both, Bin::equal(2, &[10.0, 100.0])).unwrap();
    assert_bound(&problem, Model::History, Objective::Overflow, 20.0 / 79.0);
}

#[test]
fn one_burst_above_every_bin_bounds_the_worst_however_many_bins_there_are() {
    let samples = (0..100).map(|slot| if slot < 2 { 11.0 } else { 1.0 }).collect();
    let demand =
        Demand::history("cpu", vec!["a".into()], Timeline::numbered(0.0, 1.0, 100), samples);
    let problem = Problem::new(demand.unwrap(), Bin::equal(5, &[10.0])).unwrap();
    assert_bound(&problem, Model::History, Objective::Worst, 0.02);
}

#[test]
fn the_hardest_service_bounds_the_worst_among_few_services_and_among_many() {
    /// The normal tail beyond five deviations.
    const TAIL: f64 = 2.866_515_7e-7;
    for count in [10, 2 * MANY_SERVICES] {
        let (mut mean, mut variance) = (vec![1e-3; count], vec![0.0; count]);
        (mean[0], variance[0]) = (9.95, 1e-4);
        let names = (0..count).map(|i| i.to_string()).collect();
        let demand = Demand::summary("cpu", names, mean, variance).unwrap();
        let problem = Problem::new(demand, Bin::equal(4, &[10.0])).unwrap();
        assert_bound(&problem, Model::Normal, Objective::Worst, TAIL);
    }
}
