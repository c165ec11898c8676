//! What to minimise, by which method, and how hard to try.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::cost::{Combine, Cost};
use crate::error::{Error, listed};
use crate::gauss;
use crate::pace::Control;

/// Declares an enum whose variants have one name in flags, JSON and text, and perhaps aliases.
macro_rules! named {
    ($(#[$meta:meta])* $kind:ident { $($(#[$doc:meta])* $variant:ident = $name:literal $(| $alias:literal)*,)+ }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)+
        }

        impl $kind {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),+];
        }

        impl fmt::Display for $kind {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(match self { $(Self::$variant => $name),+ })
            }
        }

        impl FromStr for $kind {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                match text.to_ascii_lowercase().as_str() {
                    $($name $(| $alias)* => Ok(Self::$variant),)+
                    _ => Err(Error::Invalid(format!("choose from {}", listed([$($name),+])))),
                }
            }
        }
    };
}

named! {
    /// What a plan's cost measures.
    Objective {
        /// Expected overflow, summed over bins: the paper's SP-MED.
        Overflow = "overflow" | "med" | "sp-med",
        /// The highest overflow probability of any bin: the paper's SP-MWOP.
        Worst = "worst" | "mwop" | "sp-mwop",
        /// The probability that some bin overflows: the paper's SP-MOP.
        Any = "any" | "mop" | "sp-mop",
    }
}

named! {
    /// How a plan is made.
    Method {
        /// The best that stochpack can do.
        Auto = "auto",
        /// The paper's algorithm: the best split of the services sorted by variance over mean.
        Sorted = "sorted",
        /// The paper's baseline: in input order, each service to the least occupied bin.
        BalancedMean = "balanced-mean",
        /// Largest mean first, each to the bin that it leaves least occupied.
        LargestFirst = "largest-first",
        /// As `largest-first`, sized by each service's 95th percentile.
        P95 = "p95",
        /// As `largest-first`, counting a bin's mean plus its standard deviation.
        MeanSd = "mean-sd",
    }
}

named! {
    /// How a bin's load is worked out.
    Model {
        /// Services are independent and normal.
        Normal = "normal",
        /// A bin's load is the sum of its services' series, slot by slot.
        History = "history",
    }
}

impl Objective {
    pub(crate) fn combine(self) -> Combine {
        if self == Self::Worst { Combine::Max } else { Combine::Sum }
    }

    /// What one resource of a normal bin adds to the plan's total: its overflow or its hazard.
    #[inline]
    pub(crate) fn normal_term(self, mean: f64, variance: f64, capacity: f64) -> Cost {
        match self {
            Self::Overflow => gauss::overflow(mean, variance, capacity),
            Self::Worst | Self::Any => gauss::hazard(mean, variance, capacity),
        }
    }

    /// The cost that a total of [`Self::normal_term`]s stands for.
    pub(crate) fn cost_of_terms(self, total: Cost) -> Cost {
        if self == Self::Overflow { total } else { total.hazard_to_probability() }
    }
}

/// The choices that every entry point shares.
///
/// ```
/// use stochpack_core::{Objective, Settings};
///
/// let mut settings = Settings::default();
/// settings.objective = "mwop".parse()?;
/// assert_eq!(settings.objective, Objective::Worst);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// What to minimise.
    pub objective: Objective,
    /// How `place` makes its plan.
    pub method: Method,
    /// The demand model. `None` takes the history model whenever there is a history.
    pub model: Option<Model>,
    /// The same problem and seed give the same plan, on any number of threads.
    pub seed: u64,
    /// How much to search, as a multiple of the default work.
    pub effort: f64,
    /// When to return the best plan so far. A search cut short by it is not repeatable.
    pub time_limit: Option<Duration>,
    /// Follows and stops the search from another thread.
    pub control: Control,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            objective: Objective::Overflow,
            method: Method::Auto,
            model: None,
            seed: 1,
            effort: 1.0,
            time_limit: None,
            control: Control::default(),
        }
    }
}
