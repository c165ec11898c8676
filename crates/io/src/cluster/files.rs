//! The names of the files in a cluster's folder.

pub(super) const MANIFEST: &str = "cluster.json";
pub(super) const BINS: &str = "bins.csv";
pub(super) const CURRENT: &str = "current.csv";
pub(super) const RULES: &str = "rules.csv";
/// What only the platform understands.
pub(super) const DETAILS: &str = "platform.json";
/// The user's rules, which no import changes.
pub const OWN_RULES: &str = "my-rules.csv";
/// A copy of imported rules that the user had edited.
pub(super) const EDITED_RULES: &str = "rules-edited.csv";
/// All that a folder held before there were manifests.
pub(super) const FIRST_RELEASE: [&str; 5] = ["cpu.csv", "mem.csv", BINS, CURRENT, RULES];

/// The history of the services that run now.
pub(super) fn history(resource: &str) -> String {
    format!("{resource}.csv")
}

/// The history of those that do not, kept for when they come back.
pub(super) fn dormant(resource: &str) -> String {
    format!("dormant-{resource}.csv")
}
