//! `any`: the probability that some bin overflows.

use super::{Definition, Term, at_most_half};
use crate::cost::{Combine, Cost};

pub(super) const DEFINITION: Definition = Definition {
    title: "Probability that some bin overflows",
    term: Term::Probability,
    combine: Combine::Sum,
    cost: |measured| measured.any,
    // Past one half a bin's mean may exceed its capacity, where variance helps.
    theorem_holds: |optimum| optimum.value() <= 0.5,
    floor: |floors| {
        let least =
            if floors.has_fractional { at_most_half(floors.alone) } else { Cost::plain(0.5) };
        floors.pooled.max(least)
    },
};
