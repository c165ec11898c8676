//! Tries every placement, and so can prove that there is none.

use super::packer::Packer;
use crate::index::{BinId, By, Each, Unit, filled};
use crate::rules::Rulebook;

/// The work of one step besides asking the rules.
const STEP_WORK: f64 = 100.0;
/// Each try at a smaller conflict gets this share of the work that proved the whole.
const SHRINKING_SHARE: f64 = 0.02;

pub(super) enum Outcome {
    Found(By<Unit, Option<BinId>>),
    Impossible,
    /// The work ran out.
    Undecided,
}

/// Places `units`, in that order, on empty bins.
pub(super) fn search(
    book: &Rulebook,
    units: &[Unit],
    preferred: &Each<Unit, Option<BinId>>,
    work: f64,
) -> Outcome {
    let steps = (work / (STEP_WORK + book.work() + book.bin_count() as f64)) as usize;
    if steps < units.len() {
        return Outcome::Undecided;
    }
    let (mut packer, twin) = (Packer::new(book), book.twins());
    // For each unit down to the one in hand, the bins that it has not tried, the next one last.
    let mut untried: Vec<Vec<BinId>> = Vec::new();
    let mut depth = 0;
    for _ in 0..steps {
        let Some(&unit) = units.get(depth) else { return Outcome::Found(packer.occupancy.bin_of) };
        if untried.len() == depth {
            untried.push(choices(&packer, &twin, unit, preferred[unit]));
        }
        packer.set(unit, None);
        match untried[depth].pop() {
            Some(bin) => depth += usize::from(packer.try_set(unit, bin)),
            None if depth == 0 => return Outcome::Impossible,
            None => {
                untried.pop();
                depth -= 1;
            }
        }
    }
    Outcome::Undecided
}

/// The bins worth trying, the best last. Of empty bins that the rules cannot tell apart, one is enough.
fn choices(
    packer: &Packer,
    twin: &Each<BinId, BinId>,
    unit: Unit,
    preferred: Option<BinId>,
) -> Vec<BinId> {
    let mut bins: Vec<_> =
        packer.emptiest_first().filter(|&bin| packer.occupancy.book.allows(unit, bin)).collect();
    bins.sort_by_key(|&bin| Some(bin) != preferred);
    let mut seen: By<BinId, bool> = filled(twin.len(), false);
    bins.retain(|&bin| {
        !packer.occupancy.members[bin].is_empty() || !std::mem::replace(&mut seen[twin[bin]], true)
    });
    bins.reverse();
    bins
}

/// Drops every unit that the conflict among `units` does not need.
pub(super) fn smallest_conflict(book: &Rulebook, mut units: Vec<Unit>, work: f64) -> Vec<Unit> {
    let nowhere: By<Unit, _> = filled(book.units.count(), None);
    let one_pass = 4.0 * units.len() as f64 * (STEP_WORK + book.work() + book.bin_count() as f64);
    let mut chunk = units.len();
    while chunk > 1 {
        chunk = chunk.div_ceil(2);
        let mut end = units.len();
        while end > 0 {
            let start = end.saturating_sub(chunk);
            let rest = [&units[..start], &units[end..]].concat();
            if let Outcome::Impossible =
                search(book, &rest, &nowhere, work * SHRINKING_SHARE + one_pass)
            {
                units = rest;
            }
            end = start;
        }
    }
    units
}
