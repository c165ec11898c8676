//! The order in which the user should make the moves: those that are forced, then whichever gains
//! most at its turn.

use super::Running;
use super::forced::Reached;
use super::order::{Route, route};
use crate::index::{Service, Unit, UnitBins};
use crate::pace::Pace;
use crate::repair::send_home;
use crate::solve::Optimiser;

/// The route to a placement, reordered, and the units whose moves the rules need.
pub(super) fn sequence(
    running: &Running,
    optimiser: &dyn Optimiser,
    reached: Reached,
    pace: &Pace,
) -> (Route, Vec<Unit>) {
    let (book, migration) = (&running.book, running.migration(0.0));
    let needed = send_home(book, &migration, &reached.bin_of);
    let moves = |unit: Unit, bin_of: &UnitBins| migration.spend(unit, bin_of[unit]).moves > 0.0;
    let (forced, optional): (Vec<_>, Vec<_>) = book
        .units
        .all()
        .filter(|&unit| moves(unit, &reached.bin_of))
        .partition(|&unit| moves(unit, &needed));
    let optional =
        optimiser.by_gain(&running.planner.job(book), &needed, &reached.bin_of, &optional, pace);
    let target = &reached.route.target;
    let services = |units: &[Unit]| -> Vec<Service> {
        let all = units.iter().flat_map(|&unit| book.units.services(unit)).copied();
        all.filter(|&service| running.homes()[service].is_some_and(|home| home != target[service]))
            .collect()
    };
    let (first, then) = (services(&forced), services(&optional));
    let reordered = route(running, target.clone(), &[&first[..], &then].concat(), first.len());
    (
        reordered.filter(|route| route.spent.within(reached.route.spent)).unwrap_or(reached.route),
        forced,
    )
}
