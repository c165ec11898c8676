//! A cluster saved as a folder, and what its platform adds to planning.
//!
//! An import turns a platform's inventory into a [`Snapshot`], and [`Snapshot::save`] merges that
//! into a folder of plain tables. A planning command opens the [`Folder`], and asks its question
//! through the folder's [`Platform`], which may adjust the question, add to the answer, and write
//! the moves as a script. `docs/cluster.md` describes the files.

mod additions;
mod files;
mod folder;
mod hold;
mod manifest;
mod merge;
mod own_rules;
mod platform;
mod save;
mod snapshot;
mod store;

pub use folder::{Folder, confine};
pub use hold::{pin_in_place, rebalance_holding};
pub use manifest::{Manifest, Moment, Recorded, Resource};
pub(crate) use platform::is_bound;
pub use platform::{Case, PLATFORMS, Platform, Run, Script, Terms, permits, platform_with_script};
pub use save::{Destination, Saved};
pub use snapshot::{Service, Snapshot};

pub use crate::bins::types::{Offer, TypeColumns};
pub use files::OWN_RULES;
