//! Presents stochpack's results to people: in words and tables, and as an HTML report.

mod chart;
mod charts;
mod detail;
mod figures;
mod html;
#[doc(hidden)]
pub mod paper;
#[doc(hidden)]
pub mod summary;
mod tables;

use stochpack_core::{Backtest, Operation, Plan, Rebalance, Sizing};

/// The result of any command. It serialises as the result that it holds.
#[derive(Debug, Clone, serde::Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Outcome {
    /// Of `place` or `evaluate`.
    Plan(Plan),
    /// Of `backtest`.
    Backtest(Backtest),
    /// Of `rebalance`.
    Rebalance(Rebalance),
    /// Of `size`.
    Sizing(Sizing),
    /// Of `backtest --every`.
    Operation(Operation),
}

impl Outcome {
    /// The plan that every result holds.
    pub fn plan(&self) -> &Plan {
        match self {
            Self::Plan(plan)
            | Self::Backtest(Backtest { plan, .. })
            | Self::Rebalance(Rebalance { plan, .. })
            | Self::Operation(Operation { plan, .. })
            | Self::Sizing(Sizing { plan, .. }) => plan,
        }
    }

    /// Whether it judges ways of planning on past demand, and so gives no plan to carry out.
    #[doc(hidden)]
    pub fn is_replay(&self) -> bool {
        matches!(self, Self::Backtest(_) | Self::Operation(_))
    }

    /// The result with these warnings ahead of its own.
    pub fn with_warnings(mut self, warnings: Vec<String>) -> Self {
        let (Self::Plan(plan)
        | Self::Backtest(Backtest { plan, .. })
        | Self::Rebalance(Rebalance { plan, .. })
        | Self::Operation(Operation { plan, .. })
        | Self::Sizing(Sizing { plan, .. })) = &mut self;
        plan.warnings.splice(..0, warnings);
        self
    }

    /// One HTML page that needs no other file and no network.
    ///
    /// ```
    /// use stochpack_core::{Bin, Demand, Problem, Settings, place};
    /// use stochpack_report::Outcome;
    ///
    /// let demand = Demand::summary("cpu", vec!["a".into(), "b".into()], vec![4.0, 5.0], vec![1.0, 2.0])?;
    /// let plan = place(&Problem::new(demand, Bin::equal(2, &[8.0]))?, &Settings::default())?;
    /// assert!(Outcome::Plan(plan).to_html().contains("Expected overflow"));
    /// # Ok::<(), stochpack_core::Error>(())
    /// ```
    pub fn to_html(&self) -> String {
        html::page(self)
    }
}
