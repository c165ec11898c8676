//! What a user demands of one service's place.

/// The rules for one service: one row of a rules table.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Rule {
    /// The service.
    pub service: String,
    /// The bin it must be on.
    pub pin: Option<String>,
    /// The bins, zones or labels it may be on. Empty allows all.
    pub allow: Vec<String>,
    /// Groups whose members all share one bin.
    pub together: Vec<String>,
    /// Groups with no two members on a bin.
    pub apart: Vec<String>,
    /// Groups with no two members in a zone.
    pub apart_by_zone: Vec<String>,
    /// Groups whose counts in any two zones differ by at most one.
    pub spread: Vec<String>,
    /// The bins, zones or labels that it should be on.
    pub prefer: Vec<String>,
    /// Groups that should have no two members on a bin.
    pub prefer_apart: Vec<String>,
    /// Groups whose members should share one bin.
    pub prefer_together: Vec<String>,
    /// The cost of moving it; 1 if not given.
    pub move_cost: Option<f64>,
    /// Its declared size per resource, used only if the demand does not list the service.
    pub size: Option<Vec<f64>>,
}

impl Rule {
    /// A rule that demands nothing yet.
    pub fn new(service: impl Into<String>) -> Self {
        Self { service: service.into(), ..Self::default() }
    }
}
