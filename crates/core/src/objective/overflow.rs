//! `overflow`: how much demand finds no capacity, summed over the bins.

use super::{Definition, Term};
use crate::cost::Combine;

pub(super) const DEFINITION: Definition = Definition {
    title: "Expected overflow",
    term: Term::Amount,
    combine: Combine::Sum,
    cost: |measured| measured.amount,
    theorem_holds: |_| true,
    // Overflow above the largest bin adds up over services; their risk below it need not.
    floor: |floors| floors.pooled.max(floors.alone).max(floors.oversized),
};
