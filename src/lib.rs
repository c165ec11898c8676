//! Places services with fluctuating demand so that overflow is least.

#[doc(hidden)]
pub mod cli;
mod commands;
mod failure;
mod inputs;
mod output;

pub use stochpack_core::*;
