//! Places services with fluctuating demand so that overflow is least.

#[doc(hidden)]
pub mod cli;
mod failure;

pub use stochpack_core::*;
