//! A plan and what is known of its risk. These types are also the JSON output.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::Serialize;

use super::ahead::RiskForecast;
use crate::index::{ServiceBins, from_numbers};
use crate::objective::Objective;
use crate::pace::Stopped;
use crate::problem::Problem;
use crate::settings::{Method, Model};
use crate::statistics::ascending;

/// The version of the JSON that these types write. Fields may be added within a version.
pub const SCHEMA_VERSION: u32 = 1;

/// A placement with its cost, its bound and its warnings.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Plan {
    /// The version of this format.
    pub schema_version: u32,
    /// What `cost` measures.
    pub objective: Objective,
    /// The demand model that the figures come from.
    pub model: Model,
    /// How the plan was made; `given` in JSON for one that the user supplied.
    #[serde(serialize_with = "method_or_given")]
    #[schemars(with = "String")]
    pub method: Option<Method>,
    /// What to expect of it over the horizon; none without a history.
    pub forecast: Option<RiskForecast>,
    /// The plan's cost on the demand given: with a history, a replay.
    pub cost: f64,
    /// Its decimal logarithm, which still ranks plans when `cost` rounds to 0; none for a true 0.
    pub log10_cost: Option<f64>,
    /// No plan costs less.
    pub lower_bound: Option<f64>,
    /// The share of the cost that lies above the bound: at most this much could be saved.
    pub gap: Option<f64>,
    /// The least cost if services could be divided, where the paper's theorem holds.
    pub fractional_optimum: Option<f64>,
    /// The cost of the paper's baseline, changed as far as the rules demand.
    pub balanced_mean_cost: f64,
    /// Why the search ended; none if there was no search.
    pub stopped: Option<Stopped>,
    /// The cost on history that the search did not see.
    pub held_back: Option<HeldBack>,
    /// The share of the history's samples that are present.
    pub coverage: Option<f64>,
    /// Doubts about the data or the model.
    pub warnings: Vec<String>,
    /// The rules that a plan supplied by the user breaks.
    pub broken_rules: Vec<String>,
    /// The preferences that it does not keep.
    pub broken_preferences: Vec<String>,
    /// Tables that a platform sets beside the answer.
    pub notes: Vec<Note>,
    /// Every bin, in input order.
    pub bins: Vec<BinRisk>,
    /// Each service's bin.
    pub placement: Placement,
}

fn method_or_given<S: serde::Serializer>(
    method: &Option<Method>,
    out: S,
) -> Result<S::Ok, S::Error> {
    match method {
        Some(method) => method.serialize(out),
        None => out.serialize_str("given"),
    }
}

impl Plan {
    /// The indices of the bins, from the one that is forecast to overflow most often, or with no
    /// forecast the one that adds most to the cost.
    pub fn riskiest_first(&self) -> Vec<usize> {
        let fullness = |bin: &BinRisk| {
            crate::statistics::highest(bin.resources.iter().map(|r| r.p95 / r.capacity))
        };
        let risk = |bin: usize| {
            let BinRisk { overflow, probability, forecast_probability, .. } = self.bins[bin];
            forecast_probability.unwrap_or(if self.objective.is_probability() {
                probability
            } else {
                overflow
            })
        };
        let mut order = ascending(self.bins.iter().map(|bin| -fullness(bin)));
        order.sort_by(|&a, &b| risk(b).total_cmp(&risk(a)));
        order
    }
}

/// An estimate of the cost on future demand: the same method plans on the start of the history,
/// and that plan is replayed on the end.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct HeldBack {
    /// The cost on the held-back slots.
    pub cost: f64,
    /// The cost there of balanced-mean, planned on the same earlier slots.
    pub balanced_mean_cost: f64,
    /// No plan costs less there.
    pub lower_bound: f64,
    /// How many slots were planned on.
    pub fitted_slots: usize,
    /// How many were held back.
    pub slots: usize,
}

/// A table beside an answer, such as what today's hosts cost in licences.
#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Note {
    /// Its heading.
    pub title: String,
    /// What a reader must know about it; may be empty.
    pub text: String,
    /// The names of its columns.
    pub columns: Vec<String>,
    /// A cell for each column in each row.
    pub rows: Vec<Vec<Cell>>,
}

/// One cell of a [`Note`].
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Cell {
    /// A name or a phrase.
    Text(String),
    /// An amount.
    Number(f64),
}

/// One bin under a plan.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct BinRisk {
    /// Its name.
    pub bin: String,
    /// How many services it holds.
    pub services: usize,
    /// Its part of the `overflow` objective.
    pub overflow: f64,
    /// The probability that any of its resources overflows.
    pub probability: f64,
    /// The share of the horizon in which it is expected to overflow; none without a history.
    pub forecast_probability: Option<f64>,
    /// Its load, per resource.
    pub resources: Vec<ResourceRisk>,
}

/// One resource of one bin, in the demand's unit.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ResourceRisk {
    /// The resource's name.
    pub resource: String,
    /// Capacity less reserve.
    pub capacity: f64,
    /// The mean load.
    pub mean: f64,
    /// Its standard deviation.
    pub stddev: f64,
    /// Its 5th percentile.
    pub p5: f64,
    /// Its 95th percentile.
    pub p95: f64,
    /// The highest load, under the history model.
    pub peak: Option<f64>,
    /// The expected overflow.
    pub overflow: f64,
    /// The overflow probability.
    pub probability: f64,
}

/// Each service's bin. In JSON it is an object from service name to bin name.
#[derive(Debug, Clone)]
pub struct Placement {
    problem: Problem,
    bin_of: Vec<usize>,
}

impl Placement {
    pub(crate) fn new(problem: &Problem, bin_of: &ServiceBins) -> Self {
        Self { problem: problem.clone(), bin_of: bin_of.iter().map(|bin| bin.number()).collect() }
    }

    pub(crate) fn service_bins(&self) -> ServiceBins {
        from_numbers(&self.bin_of)
    }

    /// The problem that was solved.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Each service's index among the problem's bins.
    pub fn bin_of(&self) -> &[usize] {
        &self.bin_of
    }

    /// The name of each service and of its bin.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let bins = self.bin_of.iter().map(|&bin| self.problem.bins()[bin].name.as_str());
        self.problem.demand.services().iter().map(String::as_str).zip(bins)
    }

    /// A bin's load in each slot, with gaps filled; `None` without a history.
    pub fn load(&self, bin: usize, resource: usize) -> Option<Vec<f64>> {
        let services = self
            .problem
            .demand
            .each_service()
            .filter(|service| self.bin_of[service.number()] == bin);
        self.problem.demand.timeline().map(|_| self.problem.demand.load(resource, services))
    }
}

impl Serialize for Placement {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}

impl JsonSchema for Placement {
    fn schema_name() -> Cow<'static, str> {
        "Placement".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        std::collections::BTreeMap::<String, String>::json_schema(generator)
    }
}
