//! Places services whose demand fluctuates on bins, so that overflow is least.
//!
//! Build a [`Problem`] from a [`Demand`], some [`Bin`]s and any [`Rule`]s. Then call [`place`],
//! [`evaluate`], [`backtest`], [`rebalance`] or [`size`] with the [`Settings`] that you want.
//! [`sorted_split`] solves the paper's framework for a cost function of your own.
//!
//! This crate reads no file and prints nothing.

mod assess;
mod backtest;
mod baseline;
mod bound;
mod cost;
mod error;
#[doc(hidden)]
pub mod experiment;
mod gauss;
mod model;
mod pace;
mod problem;
mod rebalance;
mod rules;
mod search;
mod settings;
mod size;
mod solve;
mod sorted;
mod statistics;
#[doc(hidden)]
pub mod words;

pub use assess::{
    BinRisk, Cell, HeldBack, Note, Placement, Plan, ResourceRisk, SCHEMA_VERSION, evaluate,
};
pub use backtest::{Backtest, BacktestOptions, MethodScore, Window, backtest};
pub use cost::Combine;
pub use error::{Error, Result};
pub use pace::{Control, Stopped};
pub use problem::{Bin, BinType, Demand, Problem, Rule, Timeline};
pub use rebalance::{Move, Rebalance, RebalanceOptions, rebalance};
pub use settings::{Method, Model, Objective, Settings};
pub use size::{Provision, RiskPoint, SizeQuestion, Sizing, size};
pub use solve::place;
pub use sorted::sorted_split;

/// A generator whose stream is the same on every platform.
type Random = rand_xoshiro::Xoshiro256PlusPlus;
