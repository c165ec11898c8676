//! What to minimise, by which method, and how hard to try.

use std::time::Duration;

use crate::named::named;
use crate::objective::Objective;
use crate::pace::{Control, Pace};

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
    /// How far ahead a history is forecast. By default a week, or half of a shorter history.
    pub horizon: Option<Duration>,
    /// Meet a risk on the history as given, with no margin for the demand to come.
    pub as_seen: bool,
    /// Let `survive` count lost zones, and not lost bins.
    pub survive_zones: bool,
    /// The zones that sizing deals new bins into, in turn, unless their type has one.
    pub new_zones: Vec<String>,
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
            horizon: None,
            as_seen: false,
            survive_zones: false,
            new_zones: Vec::new(),
            seed: 1,
            effort: 1.0,
            time_limit: None,
            control: Control::default(),
        }
    }
}

impl Settings {
    /// Starts the progress and the time limit of a run.
    pub(crate) fn start(&self) -> Pace {
        Pace::new(self.control.clone(), self.time_limit)
    }
}

pub(crate) fn ensure_risk(risk: f64) -> crate::error::Result<()> {
    crate::error::ensure!(
        (0.0..=0.5).contains(&risk),
        "the risk is a probability from 0 to 0.5, such as 0.01 or 1%"
    );
    Ok(())
}
