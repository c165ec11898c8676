//! The shortest order for a few moves that block each other, by A* search over placements.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;

use super::Running;
use super::order::{Step, Underway};
use crate::index::{Service, ServiceBins};

/// Larger problems, counted in services times bins, keep the greedy order.
const LARGEST: usize = 400;
/// How many placements are looked at for one order, and for all the orders of a rebalancing.
const PATIENCE: usize = 400;
pub(super) const TOTAL_PATIENCE: usize = 50_000;

/// The fewest steps to `target`, if that is under `to_beat`. Any service may be parked. Among equals,
/// those of `waiting`, which are all that must move, go in its order.
pub(super) fn shortest(
    running: &Running,
    target: &ServiceBins,
    waiting: &[Service],
    to_beat: usize,
) -> Option<Vec<Step>> {
    let book = &running.stepwise;
    if target.len() * book.bin_count() > LARGEST {
        return None;
    }
    let settled = target.keys().filter(|service| !waiting.contains(service));
    let services: Vec<_> = waiting.iter().copied().chain(settled).collect();
    let mut states = vec![(running.homes().clone(), Vec::new())];
    let mut queue = BinaryHeap::from([Reverse((waiting.len(), waiting.len(), 0))]);
    let mut seen = HashSet::default();
    while let Some(Reverse((_, left, at))) = queue.pop() {
        let (bin_of, steps) = std::mem::take(&mut states[at]);
        if left == 0 {
            return Some(steps);
        }
        if !seen.insert(bin_of.clone()) {
            continue;
        }
        if seen.len() > PATIENCE {
            break;
        }
        running.patience.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).ok()?;
        let underway = Underway::new(running, bin_of.iter().copied());
        for &service in &services {
            let Some(from) = bin_of[service] else { continue };
            for to in book.open_bins().filter(|&to| to != from) {
                let home = target[service];
                let left = left + usize::from(from == home) - usize::from(to == home);
                let least = steps.len() + 1 + left;
                if least < to_beat && underway.can_step(service, to) {
                    let mut next = (bin_of.clone(), steps.clone());
                    next.0[service] = Some(to);
                    next.1.push(Step { service, from, to });
                    queue.push(Reverse((least, left, states.len())));
                    states.push(next);
                }
            }
        }
    }
    None
}
