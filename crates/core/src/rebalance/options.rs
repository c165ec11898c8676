//! What a rebalancing is asked, and what it answers. The results are also the JSON output.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

use super::DayAhead;
use crate::assess::{BinRisk, Plan, RiskForecast};
use crate::error::{Result, ensure};
use crate::migration::Spend;
use crate::named::named;
use crate::problem::{Problem, WEEK};
use crate::settings::{Model, Settings};
use crate::survive::Survival;

named! {
    /// How readily a recurring rebalancing moves a service.
    #[derive(Default)]
    Eagerness {
        /// Only for large gains.
        Low = "low",
        /// Suits most clusters.
        #[default]
        Normal = "normal",
        /// For small gains too, where moves are cheap.
        High = "high",
    }
}

/// How much a rebalancing may move, and what it must achieve.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RebalanceOptions {
    /// The most moves, counting repairs, drains and parking.
    pub max_moves: Option<usize>,
    /// The most that the moves' `move_cost`s may add up to.
    pub move_budget: Option<f64>,
    /// Make the fewest moves after which each bin overflows with at most this probability. The
    /// objective is then `worst`.
    pub risk: Option<f64>,
    /// What a move of average cost must take off the objective. By default that is set from the data.
    pub min_gain: Option<f64>,
    /// The names of bins to empty.
    pub drain: Vec<String>,
    /// How soon this will be run again. The moves are then those that pay in the hours ahead.
    pub every: Option<Duration>,
    /// With `every`, scales what a move must gain, unless `min_gain` sets that.
    pub eagerness: Eagerness,
    /// Empty as many bins as `risk` allows.
    pub consolidate: bool,
    /// How many bins may be lost, with `risk` still met once their services are placed again.
    pub survive: usize,
}

impl RebalanceOptions {
    pub(crate) fn check(&self, problem: &Problem, settings: &Settings) -> Result<()> {
        self.risk.map(crate::settings::ensure_risk).transpose()?;
        for (what, amount) in [("move budget", self.move_budget), ("least gain", self.min_gain)] {
            ensure!(
                amount.is_none_or(|amount| amount.is_finite() && amount >= 0.0),
                "the {what} must be 0 or more"
            );
        }
        ensure!(self.risk.is_some() || !self.consolidate, "consolidating needs a risk, such as 1%");
        ensure!(
            self.risk.is_some() || self.survive == 0,
            "surviving a loss needs a risk, such as 1%"
        );
        let Some(every) = self.every else { return Ok(()) };
        ensure!(
            !every.is_zero() && every.as_secs_f64() <= WEEK,
            "the time between runs must be above 0 and at most a week"
        );
        // Where there are only limits, there is nothing to look ahead for.
        ensure!(
            problem.has_history() || problem.priced().len() == 0,
            "planning for the hours ahead starts from the present levels and the time of day, which a summary does not have; give a history, or leave out --every"
        );
        ensure!(
            settings.model != Some(Model::Normal),
            "the normal model knows no present level or time of day; leave out --model or --every"
        );
        Ok(())
    }

    pub(crate) fn limit(&self) -> Spend {
        Spend {
            moves: self.max_moves.map_or(f64::INFINITY, |moves| moves as f64),
            cost: self.move_budget.unwrap_or(f64::INFINITY),
        }
    }
}

/// A new plan and the way to it.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Rebalance {
    /// The plan after every move.
    #[serde(flatten)]
    pub plan: Plan,
    /// The moves, in the order in which to carry them out.
    pub moves: Vec<Move>,
    /// The services that had no bin. Start them after the moves.
    pub newcomers: Vec<String>,
    /// The services that had no bin and stopped reporting long ago. The plan leaves them out.
    pub gone: Vec<String>,
    /// The cost before any move, with the newcomers where the plan puts them.
    pub current_cost: f64,
    /// The forecast for that placement; none without a history.
    pub current_forecast: Option<RiskForecast>,
    /// The cost of a fresh plan, free to move everything.
    pub fresh_cost: f64,
    /// The bins before any move, in input order.
    pub current_bins: Vec<BinRisk>,
    /// What a move of average cost had to take off the objective; none where a risk was to be reached.
    pub least_gain: Option<f64>,
    /// The seconds until the next run, if that was given.
    pub every: Option<f64>,
    /// The risk that was asked for.
    pub risk: Option<f64>,
    /// For each resource, the share by which its demand was raised so that the risk holds over the horizon.
    pub margin: Option<Vec<f64>>,
    /// From consolidating: the bins that are left empty.
    pub emptied: Option<Vec<String>>,
    /// From consolidating: every other bin.
    pub held: Vec<Held>,
    /// From consolidating for the hours ahead: when an emptied bin is expected to be needed again,
    /// on the history's timeline; none if that is not within a day.
    pub needed_again: Option<f64>,
    /// The losses that the risk was checked against.
    pub survival: Option<Survival>,
    /// For the report.
    #[doc(hidden)]
    #[serde(skip)]
    pub day_ahead: Option<DayAhead>,
    /// For the report: how many moves it takes to make the last forced one.
    #[doc(hidden)]
    #[serde(skip)]
    pub needed_moves: usize,
}

/// One migration.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Move {
    /// What moves.
    pub service: String,
    /// The bin it leaves.
    pub from: String,
    /// The bin it goes to.
    pub to: String,
    /// How much the cost falls with this move. With a history that is a replay, and it can rise
    /// where the move prepares another or is made for the time ahead.
    pub gain: f64,
    /// The cost once this move is made.
    pub cost_after: f64,
    /// The service's move cost.
    pub move_cost: f64,
    /// Why it moves.
    pub reason: String,
}

/// A bin that consolidating could not empty.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Held {
    /// Its name.
    pub bin: String,
    /// What holds it.
    pub reason: String,
}

impl Held {
    /// For a platform that knows of something that holds a bin.
    #[doc(hidden)]
    pub fn new(bin: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { bin: bin.into(), reason: reason.into() }
    }
}
