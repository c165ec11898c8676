//! Each kind states its rule several times: as a tally, as breaches, as a fingerprint and as a
//! conflict. These tests hold the statements against each other on every placement.

use rand::{RngExt, SeedableRng};

use super::*;
use crate::change::Change;
use crate::{Bin, Demand, Model, Random, Rule, Timeline};

const SERVICES: usize = 4;
const BINS: usize = 3;
const SLOTS: usize = 5;
const KINDS: u64 = 14;

/// Equal bins, and one or two kinds of rule, so that no kind hides behind the others.
fn case(seed: u64) -> (Problem, Situation) {
    let mut random = Random::seed_from_u64(seed);
    let mut below = |end: usize| random.random_range(0..end);
    let names: Vec<_> = (0..SERVICES).map(|i| format!("s{i}")).collect();
    let samples = (0..SERVICES * SLOTS).map(|_| 1.0 + below(6) as f32).collect();
    let timeline = Timeline::numbered(0.0, 1.0, SLOTS);
    let demand = Demand::history("cpu", names.clone(), timeline, samples).unwrap();
    let mut bins: Vec<_> = (0..BINS).map(|j| Bin::new(format!("b{j}"), [9.5])).collect();
    let mut rules: Vec<_> = names.into_iter().map(Rule::new).collect();
    let (mut situation, mut is_hard) = (Situation::default(), false);
    for kind in [seed % KINDS, seed / KINDS % KINDS] {
        let (service, bin) = (below(SERVICES), below(BINS));
        let (name, group) = (bins[bin].name.clone(), || vec!["g".to_string()]);
        let target = |model| RiskTarget { demand: Arc::new(demand.clone()), risk: 0.2, model };
        match kind {
            0 => rules[service].pin = Some(name),
            1 => rules[service].allow = vec![name],
            2 => rules[service.min(2)..].iter_mut().for_each(|rule| rule.apart = group()),
            3 => rules[service.min(2)..].iter_mut().for_each(|rule| rule.together = group()),
            4 => {
                rules[service.min(2)..].iter_mut().for_each(|rule| rule.spread = group());
                bins.iter_mut().for_each(|bin| bin.zone = Some(format!("z{}", below(2))));
            }
            5 => bins.iter_mut().for_each(|bin| bin.max_services = Some(1 + below(2))),
            6 => (is_hard, bins[bin].capacity[0]) = (true, 5.5),
            7 => (situation.risk, bins[bin].capacity[0]) = (Some(target(Model::Normal)), 5.5),
            8 => (situation.risk, bins[bin].capacity[0]) = (Some(target(Model::History)), 5.5),
            9 => situation.drained = vec![bin.into()],
            10 => situation.emptied = vec![bin.into()],
            11 => situation.stranded = vec![(service.into(), bin.into())],
            12 => {
                rules[service.min(2)..].iter_mut().for_each(|rule| rule.apart_by_zone = group());
                bins.iter_mut().for_each(|bin| bin.zone = Some(format!("z{}", below(3))));
            }
            _ => {
                (bins[bin].cordoned, bins[below(BINS)].cordoned) = (true, true);
                situation.homes =
                    Arc::new((0..SERVICES).map(|_| Some(below(BINS).into())).collect());
            }
        }
    }
    let problem = Problem::new(demand, bins).unwrap().with_rules(rules).unwrap();
    (if is_hard { problem.with_hard("cpu").unwrap() } else { problem }, situation)
}

fn each_case(mut check: impl FnMut(u64, &Rulebook)) {
    for seed in 0..3 * KINDS * KINDS {
        let (problem, situation) = case(seed);
        check(seed, &Rulebook::unchecked(&problem, &situation));
    }
}

fn placements(book: &Rulebook) -> impl Iterator<Item = By<Unit, BinId>> {
    let units = book.units.count() as u32;
    let digits =
        move |code: usize| (0..units).map(|at| (code / BINS.pow(at) % BINS).into()).collect();
    (0..BINS.pow(units)).map(digits)
}

fn keeps(book: &Rulebook, bin_of: &By<Unit, BinId>) -> bool {
    book.breaches(&all_placed(&book.units.by_service(bin_of))).is_empty()
}

#[test]
fn tallies_admit_exactly_the_placements_with_no_breach() {
    each_case(|seed, book| {
        let mut occupancy = Occupancy::empty(book);
        for bin_of in placements(book) {
            book.units.all().for_each(|unit| occupancy.set(unit, None));
            let admitted =
                bin_of.iter_enumerated().all(|(unit, &bin)| occupancy.try_set(unit, bin));
            assert_eq!(admitted, keeps(book, &bin_of), "seed {seed}: {bin_of:?}");
        }
    });
}

#[test]
fn twin_bins_can_trade_all_their_units() {
    let mut pairs = 0;
    each_case(|seed, book| {
        for (a, &b) in book.twins().iter_enumerated().filter(|&(a, &b)| a != b) {
            let other = |&bin: &BinId| {
                if bin == a {
                    b
                } else if bin == b {
                    a
                } else {
                    bin
                }
            };
            for bin_of in placements(book) {
                let traded = bin_of.iter().map(other).collect();
                assert_eq!(keeps(book, &bin_of), keeps(book, &traded), "seed {seed}: {bin_of:?}");
            }
            pairs += 1;
        }
    });
    assert!(pairs > 100, "{pairs}");
}

#[test]
fn a_conflict_is_claimed_only_where_no_placement_keeps_the_rules() {
    let mut conflicts = 0;
    each_case(|seed, book| {
        let Some(text) = conflict::find(book) else { return };
        assert!(!placements(book).any(|bin_of| keeps(book, &bin_of)), "seed {seed}: {text}");
        conflicts += 1;
    });
    assert!(conflicts > 20, "{conflicts}");
}

#[test]
fn the_fewest_departures_are_never_more_than_it_takes() {
    let mut several = 0;
    each_case(|seed, book| {
        let (bin, units) = (BinId::from(0), book.units.all().collect::<Vec<_>>());
        let holding = |leaving: u32| {
            let mut rules = BinRules::empty(book, bin);
            let staying = units.iter().filter(|unit| leaving >> unit.number() & 1 == 0);
            staying.for_each(|&unit| rules.apply(book, Change::enter(unit)));
            rules
        };
        let mends = |&leaving: &u32| holding(leaving).strain(book, Change::NONE) == 0.0;
        let needed =
            (0..1 << units.len()).filter(mends).map(u32::count_ones).min().unwrap() as usize;
        let claimed = holding(0).fewest_departures(book, &units).unwrap();
        assert!((needed.min(1)..=needed).contains(&claimed), "seed {seed}: {claimed} of {needed}");
        several += usize::from(claimed > 1);
    });
    assert!(several > 50, "{several}");
}

#[test]
#[cfg_attr(debug_assertions, should_panic(expected = "fails its last check"))]
fn the_last_check_withholds_a_plan_that_breaks_a_rule() {
    let problem = case(0).0;
    let drained = Situation { drained: vec![0.into()], ..Situation::default() };
    let book = Rulebook::unchecked(&problem, &drained);
    assert!(book.recheck(&filled::<Service, _>(SERVICES, BinId::from(0))).is_err());
}
