//! Places services whose demand fluctuates on bins, so that overflow is least.
//!
//! This crate is the `stochpack` command, and re-exports the library [`stochpack_core`]. Depend on
//! that crate alone if you do not need the command line's dependencies.
//!
//! ```
//! use stochpack::{Bin, Demand, Problem, Settings, place};
//!
//! let names = ["web", "db", "batch"].map(String::from).to_vec();
//! let demand = Demand::summary("cpu", names, vec![30.0, 25.0, 20.0], vec![9.0, 4.0, 150.0])?;
//! let plan = place(&Problem::new(demand, Bin::equal(2, &[64.0]))?, &Settings::default())?;
//! assert!(plan.cost < plan.balanced_mean_cost);
//! # Ok::<(), stochpack::Error>(())
//! ```

#[doc(hidden)]
pub mod cli;
mod cluster;
mod commands;
mod failure;
mod idle_flags;
mod inputs;
mod metrics;
mod output;
mod present;
mod promise;
mod request;
mod script;
mod watch;

pub use stochpack_core::*;

/// Compiles and runs the manual's example.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;
