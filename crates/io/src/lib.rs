//! Reads demand, bins, plans and rules from the files that people have, and writes results safely.
//!
//! Start at [`Reader`]. Every format becomes a stream of rows, and one piece of code finds the
//! header, the columns, the numbers and the times in all of them. What cannot be told from the
//! data is an error that names the place and the option that settles it.

mod amounts;
mod bins;
mod cell;
#[doc(hidden)]
pub mod cluster;
mod context;
mod demand;
mod error;
pub mod import;
mod limits;
mod options;
mod plan;
mod reader;
mod rules;
mod source;
mod table;
mod understanding;
mod write;

pub use cell::duration::parse_duration;
pub use cell::name::terminal_safe;
pub use cell::number::parse_share;
pub use cell::time::{slot_text, step_text};
use context::Context;
#[doc(hidden)]
pub use error::listed as quoted_list;
pub use error::{Error, Result};
pub use import::proxmox::migration_script;
pub use options::{DateOrder, Decimal, Layout, Options, TimeUnit};
pub use reader::Reader;
pub use source::frame::{Column, Frame};
pub use understanding::{SourceInfo, Understanding};
pub use write::atomic::write_atomically;
pub use write::csv::CsvWriter;
