//! Places services whose demand fluctuates on bins, so that overflow is least.
//!
//! Build a [`Problem`] from a [`Demand`], some [`Bin`]s and any [`Rule`]s. Then call [`place`],
//! [`evaluate`], [`rebalance`] or [`size`] with the [`Settings`] that you want. [`backtest`] and
//! [`operate`] show how `place` and `rebalance` would have done on your own history.
//! [`sorted_split`] solves the paper's framework for a cost function of your own.
//!
//! This crate reads no file and prints nothing.

// Each group of modules imports only from the groups above it, and from earlier ones in its own.
// A test holds them to that.

mod cost;
mod error;
mod gauss;
mod index;
mod named;
mod pace;
mod rounding;
mod statistics;

mod change;
#[doc(hidden)]
pub mod words;

mod objective;

mod settings;

mod problem;

mod baseline;
mod gauge;
mod sorted;

mod bound;
mod forecast;
mod rules;

mod migration;
mod model;
mod repair;

mod search;

mod solve;

mod assess;
mod survive;

mod backtest;
#[doc(hidden)]
pub mod experiment;
mod place;
mod rebalance;
mod size;

mod operate;

pub use assess::{
    BinRisk, Cell, Driver, Growth, HeldBack, Note, Placement, Plan, ResourceRisk, RiskForecast,
    SCHEMA_VERSION,
};
pub use backtest::{Backtest, BacktestOptions, MethodScore, Window, backtest};
pub use cost::Combine;
pub use error::{Error, Result};
pub use objective::Objective;
pub use operate::{OperateOptions, Operation, OperatorScore, operate};
pub use pace::{Control, Stopped};
pub use place::{evaluate, place};
pub use problem::{Bin, BinType, Demand, Problem, Rule, Timeline};
#[doc(hidden)]
pub use rebalance::DayAhead;
pub use rebalance::{Eagerness, Held, Move, Rebalance, RebalanceOptions, rebalance};
pub use settings::{Method, Model, Settings};
pub use size::{AsSeen, Provision, RiskPoint, SingleType, SizeQuestion, Sizing, size};
pub use sorted::sorted_split;
pub use survive::Survival;

/// A generator whose stream is the same on every platform.
type Random = rand_xoshiro::Xoshiro256PlusPlus;
