//! What balancers in production do: relieve the bins that were hot in the last hour.

use crate::index::{BinId, By, Unit, UnitBins, all_placed};
use crate::problem::{HOUR, Problem};
use crate::rules::{Occupancy, Rulebook};
use crate::statistics::{highest, sum_of};

/// The share of its capacity above which a bin is hot.
const HOT: f64 = 0.9;
/// What a move must take off the hotter of its two bins.
const RELIEF: f64 = 0.02;

/// While a hot bin can be relieved, makes the allowed move that leaves the hotter of its two bins
/// coolest, at most `most_moves` times.
pub(super) fn react(book: &Rulebook, start: &UnitBins, most_moves: usize) -> UnitBins {
    let sizes: By<Unit, _> = book.units.all().map(|unit| last_hour(book, unit)).collect();
    let mut occupancy = Occupancy::of(book, all_placed(start));
    for _ in 0..most_moves {
        let mut moves = relieving_moves(book.problem, &occupancy, &sizes);
        moves.sort_by(|a, b| b.0.total_cmp(&a.0));
        if !moves.into_iter().any(|(_, unit, to)| occupancy.try_set(unit, to)) {
            break;
        }
    }
    occupancy.placement()
}

/// A unit's mean demand in the last hour, for each resource in the objective.
fn last_hour(book: &Rulebook, unit: Unit) -> Vec<f64> {
    let demand = &book.problem.demand;
    let hour = demand.timeline().map_or(1, |timeline| timeline.slots_in(HOUR).min(timeline.slots));
    let of = |r: usize, service| {
        sum_of(&demand.series(r, service)[demand.slots() - hour..], f64::from) / hour as f64
    };
    book.problem
        .priced()
        .map(|r| book.units.services(unit).iter().map(|&service| of(r, service)).sum())
        .collect()
}

/// Every move off a hot bin that relieves it enough, after its relief.
fn relieving_moves(
    problem: &Problem,
    occupancy: &Occupancy,
    sizes: &By<Unit, Vec<f64>>,
) -> Vec<(f64, Unit, BinId)> {
    let parts = 0..problem.priced().len();
    let load_of = |units: &Vec<Unit>| {
        parts.clone().map(|part| units.iter().map(|&unit| sizes[unit][part]).sum()).collect()
    };
    let loads: By<BinId, Vec<f64>> = occupancy.members.iter().map(load_of).collect();
    let heat = |bin: BinId, unit: Option<Unit>, sign: f64| {
        let load =
            |part: usize| loads[bin][part] + unit.map_or(0.0, |unit| sign * sizes[unit][part]);
        highest(
            problem.priced().enumerate().map(|(part, r)| load(part) / problem.bins[bin].usable(r)),
        )
    };
    let mut moves = Vec::new();
    for from in loads.keys().filter(|&bin| heat(bin, None, 0.0) > HOT) {
        for &unit in &occupancy.members[from] {
            let (before, left) = (heat(from, None, 0.0), heat(from, Some(unit), -1.0));
            let targets =
                occupancy.book.open_bins().filter(|&to| to != from && before - left >= RELIEF);
            let reliefs =
                targets.map(|to| (before - left.max(heat(to, Some(unit), 1.0)), unit, to));
            moves.extend(reliefs.filter(|relief| relief.0 >= RELIEF));
        }
    }
    moves
}
