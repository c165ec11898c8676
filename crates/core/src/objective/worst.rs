//! `worst`: the overflow probability of the bin that overflows most often.

use super::{Definition, Term, at_most_half};
use crate::cost::Combine;

pub(super) const DEFINITION: Definition = Definition {
    title: "Overflow probability of the worst bin",
    term: Term::Probability,
    combine: Combine::Max,
    cost: |measured| measured.worst,
    theorem_holds: |_| true,
    floor: |floors| at_most_half(floors.pooled.max(floors.alone)),
};
