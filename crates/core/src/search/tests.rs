use std::sync::Arc;

use rand::RngExt;

use super::*;
use crate::cost::beats;
use crate::forecast::{Forecast, Horizon};
use crate::index::{Service, all_placed};
use crate::model::{Caution, HistoryPricing, NormalPricing, by_unit};
use crate::pace::Pace;
use crate::{Bin, Demand, Objective, Problem, Rule, Timeline};

const SERVICES: usize = 40;
const SLOTS: usize = 50;

fn timeline() -> Timeline {
    Timeline::numbered(0.0, 1.0, SLOTS)
}

/// Services in five families that swing together, of which the first two are one unit.
fn problem() -> Problem {
    let mut random = Random::seed_from_u64(1);
    let mut resource = |name: &str| {
        let swings: Vec<f32> = (0..5 * SLOTS).map(|_| random.random_range(0.0..0.7)).collect();
        let sample = |cell: usize| {
            (swings[cell % swings.len()] + random.random_range(0.0..0.3))
                * (1 + cell / SLOTS % 7) as f32
        };
        let samples = (0..SERVICES * SLOTS).map(sample).collect();
        Demand::history(name, (0..SERVICES).map(|i| i.to_string()).collect(), timeline(), samples)
            .unwrap()
    };
    let together = |name: &str| Rule { together: vec!["pair".into()], ..Rule::new(name) };
    let problem =
        Problem::new(resource("cpu").join(resource("mem")).unwrap(), Bin::equal(5, &[19.0, 20.0]));
    problem.unwrap().with_rules(vec![together("0"), together("1")]).unwrap()
}

fn assert_incremental_costs_hold(pricing: &impl Pricing, book: &Rulebook, tolerance: f64) {
    let start: UnitBins = book.units.all().map(|unit| BinId::from(unit.number() % 5)).collect();
    let homes = all_placed(&book.units.by_service(&start));
    let move_cost: By<Service, _> = filled(SERVICES, 2.0);
    let migration = Migration {
        units: &book.units,
        homes: &homes,
        move_cost: &move_cost,
        limit: Spend::UNLIMITED,
        toll: Spend::default(),
    };
    let terms = Terms { book, migration: Some(migration), preference_price: 0.0 };
    let mut search = Search::new(pricing, terms, &start, 1);
    for _ in 0..300 {
        let pairs = search.random_pairs();
        search.round(&pairs, 0.0, |pair, random| pair.anneal(0.3, random));
    }
    let fresh = Search::new(pricing, terms, &search.placement(), 1);
    assert!(search.ledger.spent.moves > 20.0 && search.ledger.spent == fresh.ledger.spent);
    for (state, fresh) in search.bins.iter().zip(&fresh.bins) {
        assert!(
            (state.cost.ln() - fresh.cost.ln()).abs() < tolerance,
            "{:?} against {:?}",
            state.cost,
            fresh.cost
        );
    }
    search.descend(1e9, &Pace::unwatched());
    assert!(beats(&search.rank(), &fresh.rank()));
}

#[test]
fn incremental_costs_equal_full_recomputation() {
    let problem = problem();
    let book = Rulebook::plain(&problem).unwrap();
    let forecast = Forecast::new(&problem, timeline(), Horizon { slots: SLOTS, repeats: false });
    assert!(forecast.outlooks[0].kinship.kin.iter().all(|kin| !kin.is_empty()));
    let forecast = Arc::new(by_unit(forecast, &book.units));
    for &objective in Objective::ALL {
        assert_incremental_costs_hold(&NormalPricing::new(&book, objective), &book, 1e-10);
        let caution = Caution { blur: 0.5, present: 0.25, errors: 1.0 };
        assert_incremental_costs_hold(
            &HistoryPricing::new(&problem, forecast.clone(), objective, caution),
            &book,
            1e-3,
        );
    }
}
