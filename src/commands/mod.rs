//! One module for each command.

pub mod backtest;
pub mod evaluate;
pub mod experiment;
pub mod fit;
pub mod generate;
pub mod import;
pub mod place;
pub mod rebalance;
pub mod size;
