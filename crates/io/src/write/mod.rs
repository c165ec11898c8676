//! Writes files that are whole, and CSV that is safe to open.

pub(crate) mod atomic;
pub(crate) mod csv;
