//! Demand models, objectives, solvers and bounds for stochastic service placement.

mod error;
mod problem;

pub use error::{Error, Result};
pub use problem::{Bin, Demand, Problem, Rule, Timeline};
