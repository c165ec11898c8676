//! What a plan's cost measures.
//!
//! An objective is one [`Definition`], in a file of its own. The rest of the crate asks the
//! definition and never which objective it is.

use crate::cost::{Combine, Cost};
use crate::gauss;
use crate::named::named;

macro_rules! objectives {
    ($($(#[$doc:meta])* $variant:ident in $file:ident = $name:literal $(| $alias:literal)*,)+) => {
        named! {
            /// What a plan's cost measures.
            Objective { $($(#[$doc])* $variant = $name $(| $alias)*,)+ }
        }

        impl Objective {
            #[inline]
            fn definition(self) -> &'static Definition {
                match self { $(Self::$variant => &$file::DEFINITION),+ }
            }
        }
    };
}

mod any;
mod overflow;
mod worst;

objectives! {
    /// Expected overflow, summed over bins: the paper's SP-MED.
    Overflow in overflow = "overflow" | "med" | "sp-med",
    /// The highest overflow probability of any bin: the paper's SP-MWOP.
    Worst in worst = "worst" | "mwop" | "sp-mwop",
    /// The probability that some bin overflows: the paper's SP-MOP.
    Any in any = "any" | "mop" | "sp-mop",
}

/// All that the crate knows of one objective.
struct Definition {
    /// How a report names it.
    title: &'static str,
    /// What the search charges each bin, and how it joins those charges.
    term: Term,
    combine: Combine,
    /// The cost of a placement that was measured.
    cost: fn(&Measured) -> Cost,
    /// Whether a cost of the sorted split with divided services is a bound: the paper's theorem.
    theorem_holds: fn(Cost) -> bool,
    /// The best other bound under the normal model.
    floor: fn(&Floors) -> Cost,
}

/// What one bin is charged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Term {
    /// Its expected overflow, weighted by resource.
    Amount,
    /// The probability that any of its resources overflows.
    Probability,
}

/// A placement's overflow, in every form that an objective may want.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Measured {
    /// Expected overflow, summed over the bins.
    pub amount: Cost,
    /// The highest overflow probability of a bin.
    pub worst: Cost,
    /// The probability that some bin overflows.
    pub any: Cost,
}

/// Costs of one normal resource that a bound can be made from.
pub(crate) struct Floors {
    /// Of one bin with all the capacity.
    pub pooled: Cost,
    /// Of the hardest service, alone on the largest bin.
    pub alone: Cost,
    /// What the services' means exceed the largest bin by, in all.
    pub oversized: Cost,
    /// Whether the paper's theorem gave a bound.
    pub has_fractional: bool,
}

/// With a mean above capacity, more variance lowers a probability, but never below one half.
fn at_most_half(probability: Cost) -> Cost {
    if probability.value() > 0.5 { Cost::plain(0.5) } else { probability }
}

impl Objective {
    /// How a report names it.
    #[doc(hidden)]
    pub fn title(self) -> &'static str {
        self.definition().title
    }

    /// Whether its costs are probabilities, and not amounts of overflow.
    #[doc(hidden)]
    pub fn is_probability(self) -> bool {
        self.term() == Term::Probability
    }

    #[inline]
    pub(crate) fn term(self) -> Term {
        self.definition().term
    }

    #[inline]
    pub(crate) fn combine(self) -> Combine {
        self.definition().combine
    }

    /// Whether bins that overflow at the same time count once, although their charges are summed.
    pub(crate) fn counts_slots_once(self) -> bool {
        self.is_probability() && self.combine() == Combine::Sum
    }

    pub(crate) fn cost(self, measured: &Measured) -> Cost {
        (self.definition().cost)(measured)
    }

    pub(crate) fn theorem_holds(self, fractional_optimum: Cost) -> bool {
        (self.definition().theorem_holds)(fractional_optimum)
    }

    pub(crate) fn floor(self, floors: &Floors) -> Cost {
        (self.definition().floor)(floors)
    }

    /// What one resource of a normal bin adds to the plan's total: its overflow or its hazard.
    #[inline]
    pub(crate) fn normal_term(self, mean: f64, variance: f64, capacity: f64) -> Cost {
        match self.term() {
            Term::Amount => gauss::overflow(mean, variance, capacity),
            Term::Probability => gauss::hazard(mean, variance, capacity),
        }
    }

    /// The cost that a total of [`Self::normal_term`]s stands for.
    pub(crate) fn cost_of_terms(self, total: Cost) -> Cost {
        match self.term() {
            Term::Amount => total,
            Term::Probability => total.hazard_to_probability(),
        }
    }
}
