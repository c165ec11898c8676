//! Finds a placement that keeps every rule, close to a preferred one.
//!
//! Units stay where they are preferred while the rules let them, and the others go to the emptiest
//! bin that takes them. If some find none, [`ease`] trades units until no rule is strained. If that
//! fails too, [`complete`] either finds a placement or proves that there is none, unless the problem
//! is too large for it. [`fewest`] does the same for a running cluster, in the fewest moves.

mod complete;
mod ease;
mod fewest;
mod packer;

pub(crate) use fewest::{Fewest, send_home};
pub(crate) use packer::Packer;

use crate::error::{Error, Result};
use crate::index::{BinId, Each, Unit, UnitBins};
use crate::pace::Pace;
use crate::rules::{Rulebook, describe};

/// The work of each step at an effort of 1, in the nominal nanoseconds of [`Rulebook::work`].
/// The first look settles small problems at once. The rest takes a few seconds before it gives up.
const FIRST_LOOK: f64 = 3e6;
const EASING: f64 = 2e9;
const LAST_LOOK: f64 = 4e8;

/// How hard a repair tries.
#[derive(Clone, Copy)]
pub(crate) struct Patience<'a> {
    /// A multiple of the default work.
    pub effort: f64,
    pub seed: u64,
    pub pace: &'a Pace,
}

/// Each unit's bin.
pub(crate) fn repair(
    book: &Rulebook,
    preferred: &Each<Unit, Option<BinId>>,
    patience: Patience,
) -> Result<UnitBins> {
    if book.is_free() && preferred.iter().all(Option::is_some) {
        return Ok(preferred.iter().flatten().copied().collect());
    }
    let mut packer = Packer::new(book);
    let order = packer.hardest_first();
    let mut waiting = order.clone();
    waiting.retain(|&unit| !preferred[unit].is_some_and(|bin| packer.try_set(unit, bin)));
    waiting.retain(|&unit| !packer.put_on_emptiest(unit));
    if waiting.is_empty() {
        return Ok(packer.occupancy.placement());
    }
    let proof = |work: f64| match complete::search(book, &order, preferred, work) {
        complete::Outcome::Found(found) => Some(Ok(found.into_iter().flatten().collect())),
        complete::Outcome::Impossible => {
            let core = complete::smallest_conflict(book, order.clone(), work);
            Some(Err(Error::Impossible(format!("no placement fits {}", describe(book, &core)))))
        }
        complete::Outcome::Undecided => None,
    };
    let gave_up = || {
        let stuck = describe(book, &waiting);
        Err(Error::NoneFound(format!(
            "a plan may exist, and more --effort may find it, but the search found no place for {stuck}"
        )))
    };
    proof(FIRST_LOOK)
        .or_else(|| {
            ease::until_kept(packer.occupancy, &waiting, EASING * patience.effort, patience).map(Ok)
        })
        .or_else(|| proof(if patience.pace.is_over() { 0.0 } else { LAST_LOOK * patience.effort }))
        .unwrap_or_else(gave_up)
}
