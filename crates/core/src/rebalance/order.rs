//! Puts moves in an order in which every step keeps the rules.
//!
//! Hard limits, `apart`, `allow` and `max_services` hold at every step. So do the rules about
//! zones, if some order keeps them. When moves block each other, a service is parked on a third bin.

use foldhash::HashSet;

use super::{Running, untangle};
use crate::change::Change;
use crate::index::{BinId, By, Service, ServiceBins, Unit};
use crate::migration::Spend;
use crate::rules::Occupancy;

/// The search for an order with no parking takes a move back at most this often.
const MOST_RETREATS: usize = 2000;
/// An order that keeps the rules about zones at every step is sought for up to this many moves, since
/// that search takes quadratic time.
const MOST_EVEN_MOVES: usize = 2000;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub service: Service,
    pub from: BinId,
    pub to: BinId,
}

/// Each service's final bin, and the steps that lead there.
#[derive(Debug, Clone)]
pub(crate) struct Route {
    pub target: ServiceBins,
    pub steps: Vec<Step>,
    pub spent: Spend,
}

/// A placement on the way, under the stepwise rules, where each service is a unit of its own.
#[derive(Clone)]
pub(super) struct Underway<'a>(pub Occupancy<'a>);

impl<'a> Underway<'a> {
    pub fn new(running: &'a Running, bin_of: impl IntoIterator<Item = Option<BinId>>) -> Self {
        Self(Occupancy::of(&running.stepwise, bin_of))
    }

    fn unit(&self, service: Service) -> Unit {
        self.0.book.units.of(service)
    }

    pub fn bin_of(&self, service: Service) -> Option<BinId> {
        self.0.bin_of[self.unit(service)]
    }

    pub fn set(&mut self, service: Service, bin: BinId) {
        self.0.set(self.unit(service), Some(bin));
    }

    /// Whether the service may go to the bin now.
    pub fn can_step(&self, service: Service, to: BinId) -> bool {
        self.bin_of(service).is_some_and(|from| self.0.book.allows_step(service, from, to))
            && self.0.bins[to].has_room(self.0.book, Change::enter(self.unit(service)))
    }

    /// Whether that step strains no rule about zones more than it is.
    pub fn stays_even(&mut self, service: Service, to: BinId) -> bool {
        let unit = self.unit(service);
        self.0.cluster_strain_on(unit, to) <= self.0.cluster.strain_around(self.0.book, unit)
    }
}

/// The services that must move to reach a target.
pub(super) fn moving(running: &Running, target: &ServiceBins) -> Vec<Service> {
    target
        .keys()
        .filter(|&service| running.homes()[service].is_some_and(|home| home != target[service]))
        .collect()
}

/// `waiting` are the services that move, in the order that is wanted, and the first `forced` of
/// them go before all others that are not in their way. `None` if no order was found.
pub(super) fn route(
    running: &Running,
    target: ServiceBins,
    waiting: &[Service],
    forced: usize,
) -> Option<Route> {
    let orderer = Orderer { running, target: &target, waiting, forced };
    let seeks_even = running.stepwise.reaches_across_bins() && waiting.len() <= MOST_EVEN_MOVES;
    let evenly = seeks_even.then(|| orderer.direct(true)).flatten();
    let steps = evenly.or_else(|| orderer.direct(false)).or_else(|| {
        let parked = orderer.with_parking().ok();
        untangle::shortest(running, &target, waiting, parked.as_ref().map_or(usize::MAX, Vec::len))
            .or(parked)
    })?;
    let spent =
        steps.iter().map(|step| Spend { moves: 1.0, cost: running.move_cost[step.service] }).sum();
    Some(Route { spent, target, steps })
}

/// The moves that cannot be made, in words.
pub(super) fn deadlock(running: &Running, target: &ServiceBins) -> Option<String> {
    const NAMED: usize = 3;
    let waiting = moving(running, target);
    let (underway, stuck) =
        *Orderer { running, target, waiting: &waiting, forced: 0 }.with_parking().err()?;
    let word = |&service: &Service| {
        let (name, to) = (running.problem.demand.name(service), target[service]);
        let rules =
            underway.0.bins[to].obstacles(&running.stepwise, underway.unit(service)).join(", ");
        format!("'{name}' cannot enter '{}' ({rules})", running.problem.bins[to].name)
    };
    let blocked = stuck.iter().filter(|&&service| !underway.can_step(service, target[service]));
    Some(blocked.take(NAMED).map(word).collect::<Vec<_>>().join(", and "))
}

struct Orderer<'a> {
    running: &'a Running<'a>,
    target: &'a ServiceBins,
    waiting: &'a [Service],
    forced: usize,
}

impl<'a> Orderer<'a> {
    fn start(&self) -> Underway<'a> {
        Underway::new(self.running, self.running.homes().iter().copied())
    }

    /// The places in `waiting` of the moves not yet `done`, in the order in which to try them: the
    /// forced, then those that leave a bin which a forced one waits for, then the others.
    fn turns<'t>(
        &'t self,
        done: &'t [bool],
        first: usize,
        underway: &'t Underway,
    ) -> impl Iterator<Item = usize> + 't {
        let forced = move || (first..self.forced).filter(move |&at| !done[at]);
        let optional =
            move || (self.forced.max(first)..self.waiting.len()).filter(move |&at| !done[at]);
        let is_in_the_way = move |&at: &usize| {
            forced().any(|other| {
                Some(self.target[self.waiting[other]]) == underway.bin_of(self.waiting[at])
            })
        };
        forced()
            .chain(optional().filter(is_in_the_way))
            .chain(optional().filter(move |at| !is_in_the_way(at)))
    }

    /// An order with no parking, by depth-first search.
    fn direct(&self, evenly: bool) -> Option<Vec<Step>> {
        let (mut underway, mut done) = (self.start(), vec![false; self.waiting.len()]);
        // Each move made, with its place in `waiting` and how many others were tried at its turn.
        let mut made: Vec<(usize, usize, Step)> = Vec::new();
        let (mut dead_ends, mut skip, mut first) = (HashSet::default(), 0, 0);
        while made.len() < done.len() {
            first += done[first..].iter().take_while(|&&done| done).count();
            let is_dead = !dead_ends.is_empty() && dead_ends.contains(&done);
            if let Some((tried, at)) =
                self.next_free(&done, first, &mut underway, skip, evenly).filter(|_| !is_dead)
            {
                let (service, to) = (self.waiting[at], self.target[self.waiting[at]]);
                made.push((at, tried, Step { service, from: underway.bin_of(service)?, to }));
                underway.set(service, to);
                (done[at], skip) = (true, 0);
                continue;
            }
            dead_ends.insert(done.clone());
            let (at, tried, step) = made.pop().filter(|_| dead_ends.len() <= MOST_RETREATS)?;
            underway.set(step.service, step.from);
            (done[at], skip, first) = (false, tried + 1, first.min(at));
        }
        Some(made.into_iter().map(|made| made.2).collect())
    }

    /// The first move after the `skip`th turn that can be made: its turn and its place in `waiting`.
    fn next_free(
        &self,
        done: &[bool],
        first: usize,
        underway: &mut Underway,
        mut skip: usize,
        evenly: bool,
    ) -> Option<(usize, usize)> {
        loop {
            let is_free = |&(_, at): &(usize, usize)| {
                underway.can_step(self.waiting[at], self.target[self.waiting[at]])
            };
            let (turn, at) =
                self.turns(done, first, underway).enumerate().skip(skip).find(is_free)?;
            if !evenly || underway.stays_even(self.waiting[at], self.target[self.waiting[at]]) {
                return Some((turn, at));
            }
            skip = turn + 1;
        }
    }

    /// Takes the first move that is free, and parks a service when none is. The error is where it
    /// got stuck, and who still waits.
    fn with_parking(&self) -> Result<Vec<Step>, Box<(Underway<'a>, Vec<Service>)>> {
        let (mut underway, mut done) = (self.start(), vec![false; self.waiting.len()]);
        let mut steps = Vec::new();
        while done.contains(&false) {
            let free = self
                .next_free(&done, 0, &mut underway, 0, true)
                .or_else(|| self.next_free(&done, 0, &mut underway, 0, false));
            let left =
                || self.turns(&done, 0, &underway).map(|at| self.waiting[at]).collect::<Vec<_>>();
            let next = match free {
                Some((_, at)) => Some((self.waiting[at], self.target[self.waiting[at]])),
                None => {
                    self.park(&underway, &left(), &steps).filter(|_| steps.len() < 3 * done.len())
                }
            };
            let Some(((service, to), from)) =
                next.and_then(|next| Some((next, underway.bin_of(next.0)?)))
            else {
                let left = left();
                return Err(Box::new((underway, left)));
            };
            steps.push(Step { service, from, to });
            underway.set(service, to);
            free.iter().for_each(|&(_, at)| done[at] = true);
        }
        Ok(steps)
    }

    /// A waiting service that is in another's way, and a bin to hold it meanwhile. One that clears the
    /// way at once is preferred, and then the cheapest to move.
    fn park(
        &self,
        underway: &Underway,
        waiting: &[Service],
        steps: &[Step],
    ) -> Option<(Service, BinId)> {
        let book = &self.running.stepwise;
        let mut wanted_by: By<BinId, Vec<Service>> =
            crate::index::filled(book.bin_count(), Vec::new());
        waiting.iter().for_each(|&service| wanted_by[self.target[service]].push(service));
        let choice = |&service: &Service| {
            let from = underway.bin_of(service).filter(|&from| !wanted_by[from].is_empty())?;
            let swap = |&other: &Service| Change {
                leaves: Some(underway.unit(service)),
                enters: Some(underway.unit(other)),
            };
            let clears = wanted_by[from]
                .iter()
                .any(|other| underway.0.bins[from].has_room(book, swap(other)));
            let visited = |bin: BinId| {
                bin == from || steps.iter().any(|step| step.service == service && step.from == bin)
            };
            let spots =
                book.open_bins().filter(|&bin| underway.can_step(service, bin) && !visited(bin));
            let spot = spots.min_by_key(|&bin| {
                (!book.allows(underway.unit(service), bin), wanted_by[bin].len())
            })?;
            Some((!clears, self.running.move_cost[service].to_bits(), service, spot))
        };
        waiting
            .iter()
            .filter_map(choice)
            .min_by_key(|choice| (choice.0, choice.1))
            .map(|choice| (choice.2, choice.3))
    }
}
