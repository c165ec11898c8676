//! Types, consolidation, losses and lower bounds, against exhaustive search.

use std::time::Duration;

use rand::RngExt;
use stochpack_core::{
    Bin, BinType, Error, Objective, Problem, RebalanceOptions, SizeQuestion, Sizing, rebalance,
    size,
};

use crate::reference::*;
use crate::small::*;

const RISK: f64 = 0.05;

/// Whether a set of services, as bits, meets the risk on a capacity.
type Fits = Box<dyn Fn(usize, f64) -> bool>;

/// Six services, from a summary or from a history.
fn services(seed: u64) -> (stochpack_core::Demand, Fits) {
    let members = |set: usize| (0..6).filter(move |service| set >> service & 1 == 1);
    if seed.is_multiple_of(2) {
        let normal = Normal::random(&mut random(seed), 6, 1, 1.0);
        let demand = normal.demand("cpu");
        let sum =
            move |set: usize, of: &[f64]| members(set).map(|service| of[service]).sum::<f64>();
        return (
            demand,
            Box::new(move |set, capacity| {
                normal_bin(sum(set, &normal.mean), sum(set, &normal.variance), capacity).1 <= RISK
            }),
        );
    }
    let series = daily(seed, 6, 48);
    let demand = history("cpu", 6, 48, |i, t| series[i][t]);
    let over = move |set: usize, capacity: f64| {
        (0..48).filter(|&t| members(set).map(|i| series[i][t]).sum::<f64>() > capacity).count()
    };
    (demand, Box::new(move |set, capacity| over(set, capacity) <= 2))
}

fn as_seen() -> stochpack_core::Settings {
    let mut settings = settings(Objective::Worst);
    settings.as_seen = true;
    settings
}

fn kind(name: &str, capacity: f64, price: f64, max_count: Option<usize>) -> BinType {
    let mut kind = BinType::new(Bin::new(name, [capacity]), price);
    kind.max_count = max_count;
    kind
}

/// The least price of bins for a set of services, given how many of each type are left.
fn least_price(fits: &Fits, types: &[BinType], set: usize, left: &[usize]) -> f64 {
    let mut least = if set == 0 { 0.0 } else { f64::INFINITY };
    for subset in
        (1..=set).filter(|subset| subset & !set == 0 && subset & set & set.wrapping_neg() != 0)
    {
        for at in
            (0..types.len()).filter(|&at| left[at] > 0 && fits(subset, types[at].bin.capacity[0]))
        {
            let mut left = left.to_vec();
            left[at] -= 1;
            least = least.min(types[at].price + least_price(fits, types, set ^ subset, &left));
        }
    }
    least
}

#[test]
fn the_cheapest_mix_matches_exhaustive_search() {
    let mut mixed = 0;
    for seed in 0..40 {
        let ((demand, fits), mut random) = (services(seed), random(seed + 99));
        let offer = |(at, capacity): (usize, f64)| {
            let price = (capacity * random.random_range(0.8..1.25)).round();
            kind(
                &format!("t{at}"),
                capacity,
                price,
                random.random_bool(0.4).then(|| random.random_range(1..3)),
            )
        };
        let types: Vec<_> = [14.0, 27.0, 48.0].into_iter().enumerate().map(offer).collect();
        let stock = |only: Option<&str>| {
            types
                .iter()
                .map(|kind| {
                    if only.is_none_or(|only| only == kind.bin.name) {
                        kind.max_count.unwrap_or(6)
                    } else {
                        0
                    }
                })
                .collect::<Vec<_>>()
        };
        let least = least_price(&fits, &types, 63, &stock(None));
        match size(
            &on(demand, &[1.0]),
            &SizeQuestion::CheapestMix { types: types.clone(), risk: RISK, survive: 0 },
            &as_seen(),
        ) {
            Ok(sizing) => {
                assert_eq!([sizing.price, sizing.price_lower_bound], [Some(least); 2], "{seed}");
                for single in &sizing.single_types {
                    assert_eq!(
                        single.price.unwrap_or(f64::INFINITY),
                        least_price(&fits, &types, 63, &stock(Some(&single.name))),
                        "{seed}"
                    );
                }
                let counts = sizing.counts.unwrap();
                assert!(
                    counts.values().sum::<usize>() == sizing.bin_count && sizing.plan.cost <= RISK
                );
                mixed += usize::from(counts.len() > 1);
            }
            Err(error) => assert!(
                least.is_infinite() && matches!(error, Error::Impossible(_)),
                "{seed}: {error}"
            ),
        }
    }
    assert!(mixed > 10, "{mixed}");
}

#[test]
fn a_large_mix_beats_each_single_type_and_a_misfit_is_named() {
    let mut means = vec![4.0; 200];
    means.extend([70.0; 3]);
    let ask = |types: &[BinType]| {
        size(
            &summary(&means, 1.0, &[1.0]),
            &SizeQuestion::CheapestMix { types: types.into(), risk: 0.01, survive: 0 },
            &quick(Objective::Worst),
        )
    };
    let types = [kind("small", 50.0, 40.0, None), kind("large", 100.0, 130.0, None)];
    let Sizing { price, price_lower_bound, counts, single_types, .. } = ask(&types).unwrap();
    assert_eq!((counts.unwrap()["large"], single_types[1].count), (3, None));
    assert!(price < single_types[0].price && price_lower_bound.unwrap() > 0.75 * price.unwrap());
    assert!(
        matches!(ask(&types[..1]), Err(Error::Impossible(text)) if text.contains("'s200', 's201', 's202'"))
    );
}

fn consolidating(survive: usize) -> RebalanceOptions {
    let mut options = RebalanceOptions::default();
    (options.consolidate, options.risk, options.survive) = (true, Some(RISK), survive);
    options
}

#[test]
fn consolidation_matches_exhaustive_search() {
    let mut emptied = 0;
    for seed in 0..50 {
        let ((demand, fits), mut random) = (services(seed), random(seed + 99));
        let capacities: Vec<f64> = (0..4).map(|_| random.random_range(25.0..70.0)).collect();
        let current: Vec<_> = (0..6).map(|_| random.random_range(0..4)).collect();
        let mut best = None;
        each_placement(6, 4, |bin_of| {
            let sets: Vec<usize> = (0..4)
                .map(|bin| (0..6).filter(|&i| bin_of[i] == bin).map(|i| 1 << i).sum())
                .collect();
            let score = (
                sets.iter().filter(|&&set| set > 0).count(),
                (0..6).filter(|&i| bin_of[i] != current[i]).count(),
            );
            if best.is_none_or(|best| score < best)
                && sets.iter().zip(&capacities).all(|(&set, &capacity)| fits(set, capacity))
            {
                best = Some(score);
            }
        });
        let result =
            rebalance(&on(demand, &capacities), &given(&current), &consolidating(0), &as_seen())
                .ok();
        assert_eq!(
            result.as_ref().map(|result| (result.held.len(), result.moves.len())),
            best,
            "{seed}"
        );
        emptied += result.map_or(0, |result| result.emptied.unwrap().len());
    }
    assert!(emptied > 60, "{emptied}");
}

#[test]
fn consolidation_says_what_holds_each_bin_and_keeps_room_for_losses() {
    let problem = ruled(summary(&[10.0; 60], 0.0, &[100.0; 20]), &["s0 pin=b0"]);
    let current: Vec<_> = (0..60).map(|service| Some(service % 20)).collect();
    let decide =
        |options: &RebalanceOptions| rebalance(&problem, &current, options, &as_seen()).unwrap();
    let tight = decide(&consolidating(0));
    assert_eq!((tight.emptied.unwrap().len(), tight.moves.len()), (14, 42));
    assert!(
        tight.held[0].reason.contains("pin 's0' to 'b0'")
            && tight.held[1].reason.contains("a risk of at most 5%")
    );

    let mut limited = consolidating(0);
    limited.max_moves = Some(10);
    assert_eq!(decide(&limited).emptied.unwrap().len(), 3);
    let unpinned = rebalance(
        &summary(&[10.0; 60], 0.0, &[100.0; 20]),
        &current,
        &consolidating(2),
        &as_seen(),
    )
    .unwrap();
    assert!(
        unpinned.emptied.unwrap().len() == 12
            && unpinned.survival.is_some_and(|tried| tried.every_loss && tried.tried == 28)
    );
}

#[test]
fn consolidating_for_the_night_says_when_a_bin_is_needed_again() {
    let demand =
        history("cpu", 4, 7 * 24 + 1, |_, t| if (8..18).contains(&(t % 24)) { 40.0 } else { 10.0 });
    let mut options = consolidating(0);
    options.every = Some(Duration::from_secs(3600));
    let result = rebalance(
        &on(demand, &[100.0; 2]),
        &given(&[0, 0, 1, 1]),
        &options,
        &settings(Objective::Worst),
    )
    .unwrap();
    assert_eq!(
        (result.emptied.unwrap().len(), result.needed_again),
        (1, Some(3600.0 * (7.0 * 24.0 + 8.0)))
    );
}

#[test]
fn several_bins_or_a_zone_can_be_lost() {
    let problem = summary(&[10.0; 40], 0.0, &[100.0]);
    let count = |survive: usize, zones: &[&str]| {
        let mut settings = quick(Objective::Worst);
        (settings.survive_zones, settings.new_zones) =
            (!zones.is_empty(), zones.iter().map(|&zone| zone.into()).collect());
        let sizing = size(&problem, &SizeQuestion::FewestBins { risk: 0.01, survive }, &settings)?;
        Ok::<_, Error>((
            sizing.bin_count,
            sizing.survival.map(|tried| (tried.tried, tried.every_loss)),
        ))
    };
    assert_eq!(
        [count(0, &[]), count(2, &[]), count(3, &[])],
        [Ok((4, None)), Ok((6, Some((15, true)))), Ok((7, Some((35, true))))]
    );
    assert_eq!(
        [count(1, &["a", "b", "c"]), count(1, &["a", "b"])],
        [Ok((6, Some((3, true)))), Ok((8, Some((2, true))))]
    );
    assert!(matches!(count(1, &["a"]), Err(Error::Invalid(_))));
    let many = size(
        &summary(&[10.0; 400], 0.0, &[100.0]),
        &SizeQuestion::FewestBins { risk: 0.01, survive: 3 },
        &quick(Objective::Worst),
    )
    .unwrap();
    assert!(many.bin_count == 43 && !many.survival.unwrap().every_loss);
}

#[test]
fn the_lower_bound_counts_services_that_cannot_share() {
    let bound = |problem: &Problem| {
        let sizing =
            size(problem, &SizeQuestion::FewestBins { risk: 0.01, survive: 0 }, &as_seen())
                .unwrap();
        (sizing.bin_count, sizing.bin_count_lower_bound.unwrap())
    };
    assert_eq!(bound(&summary(&[52.0; 90], 0.0, &[100.0])), (90, 90));
    assert_eq!(bound(&summary(&[33.0; 90], 1.0, &[100.0])), (45, 45));
    assert_eq!(
        bound(&on(history("cpu", 70, 48, |i, t| 52.0 + ((i + t) % 5) as f64), &[100.0])),
        (70, 70)
    );
    // Their peaks meet, although each is small most of the time.
    assert_eq!(
        bound(&on(history("cpu", 30, 48, |_, t| if t % 24 == 9 { 60.0 } else { 1.0 }), &[100.0])),
        (30, 30)
    );
    // Their peaks do not, so the bound must not count them.
    assert!(
        bound(&on(history("cpu", 30, 48, |i, t| if t == i { 60.0 } else { 1.0 }), &[100.0])).1 == 1
    );
}
