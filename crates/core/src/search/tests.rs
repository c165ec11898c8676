use std::sync::Arc;

use super::*;
use crate::model::{HistoryPricing, NormalPricing, Scenarios};
use crate::rules::Exceptions;
use crate::{Bin, Demand, Objective, Problem, Settings, Timeline};

fn problem() -> Problem {
    let mut random = Random::seed_from_u64(1);
    let mut resource = |name: &str| {
        let samples = (0..40 * 50)
            .map(|cell| random.random_range(0.0..1.0) * (1 + cell / 50 % 7) as f32)
            .collect();
        Demand::history(
            name,
            (0..40).map(|i| i.to_string()).collect(),
            Timeline::numbered(0.0, 1.0, 50),
            samples,
        )
        .unwrap()
    };
    Problem::new(resource("cpu").join(resource("mem")).unwrap(), Bin::equal(5, &[19.0, 20.0]))
        .unwrap()
}

fn assert_incremental_costs_hold(pricing: &impl Pricing, layout: &Layout, tolerance: f64) {
    let start: Vec<_> = (0..40).map(|unit| unit % 5).collect();
    let (home, move_cost) = (start.iter().copied().map(Some).collect::<Vec<_>>(), vec![2.0; 40]);
    let migration = Migration {
        home: &home,
        move_cost: &move_cost,
        limit: Spend::UNLIMITED,
        toll: Spend::default(),
    };
    let mut search = Search::new(pricing, layout, &start, 1).migrating(&migration);
    for _ in 0..300 {
        let pairs = search.random_pairs();
        search.round(&pairs, |pair, random| {
            pair.anneal(0.3, random);
            false
        });
    }
    let bin_of = search.placement();
    assert!(
        search.ledger.spent.moves > 20.0 && search.ledger.spent == migration.total(layout, &bin_of)
    );
    for (slot, fresh) in search.slots.iter().zip(pricing.costs(5, &bin_of)) {
        assert!(
            (slot.cost.ln() - fresh.ln()).abs() < tolerance,
            "{:?} against {fresh:?}",
            slot.cost
        );
    }
    search.descend(1e9, &Pace::new(&Settings::default()));
    assert!(beats(&pricing.rank(5, &search.placement()), &pricing.rank(5, &bin_of)));
}

#[test]
fn incremental_costs_equal_full_recomputation() {
    let problem = problem();
    let layout = Layout::new(&problem, &Exceptions::default()).unwrap();
    for &objective in Objective::ALL {
        assert_incremental_costs_hold(&NormalPricing::new(&layout, objective), &layout, 1e-10);
        let history =
            HistoryPricing::new(&layout, Arc::new(Scenarios::new(&layout)), objective, 0.5);
        assert_incremental_costs_hold(&history, &layout, 1e-4);
    }
}
