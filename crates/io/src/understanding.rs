//! What was made of the demand tables, for a user to check.

use crate::Layout;

/// How the demand was read, and what was dropped or merged on the way.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct Understanding {
    /// One entry for each file, folder or frame given.
    pub sources: Vec<SourceInfo>,
    /// Services that were left out because they have no sample.
    pub dropped_services: Vec<String>,
    /// Samples that were merged into another of the same service and slot.
    pub merged_samples: u64,
    /// Samples before `--since` or from `--until` on.
    pub samples_outside_window: u64,
}

/// One file, folder or frame of demand.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct SourceInfo {
    /// Its path or name.
    pub name: String,
    /// Its format, in words for a person. For a folder, that of the first file.
    pub format: String,
    /// Its shape. For a folder, that of the first file.
    pub layout: Layout,
    /// How many tables it holds.
    pub files: usize,
    /// How many rows of data it holds.
    pub rows: u64,
    /// What was passed over or assumed, in words for a person.
    pub notes: Vec<String>,
}
