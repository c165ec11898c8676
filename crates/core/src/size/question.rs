//! What sizing is asked, and what it answers. The results are also the JSON output.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use crate::assess::Plan;
use crate::error::{Result, ensure};
use crate::problem::{BinType, LARGEST, Problem, ensure_amounts};
use crate::settings::ensure_risk;
use crate::solve::Planner;
use crate::survive::Survival;

/// What [`size`](super::size) is asked.
///
/// With a history, a risk is a promise about the horizon to come, unless the settings say `as_seen`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum SizeQuestion {
    /// The fewest bins such that each overflows with at most the probability `risk`. The problem's
    /// bins are used first, in order, and then copies of its last.
    FewestBins {
        /// From 0 to 0.5.
        risk: f64,
        /// How many bins may be lost, with the risk still met once their services are placed again.
        survive: usize,
    },
    /// The least multiple of the bins' usable capacity that meets `risk`.
    LeastCapacity {
        /// From 0 to 0.5.
        risk: f64,
        /// As for [`Self::FewestBins`].
        survive: usize,
    },
    /// The cheapest mix of bin types that meets `risk`. The problem's own bins are not used, and
    /// its rules may name a type as they would a label.
    CheapestMix {
        /// What can be bought.
        types: Vec<BinType>,
        /// From 0 to 0.5.
        risk: f64,
        /// As for [`Self::FewestBins`].
        survive: usize,
    },
    /// The cheapest amount to book on each bin, between its `min_capacity` and its `capacity`.
    CheapestBooking {
        /// The price of a unit of booked capacity, per resource.
        capacity_price: Vec<f64>,
        /// The price of a unit of overflow for the same time, per resource.
        overflow_price: Vec<f64>,
    },
    /// The division of a total capacity among the bins that overflows least, within the same limits.
    DivideBudget {
        /// The total capacity, per resource.
        budget: Vec<f64>,
    },
}

/// The answer to a [`SizeQuestion`].
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Sizing {
    /// The plan, on the bins as sized. Its objective is `worst` for a risk, otherwise `overflow`.
    #[serde(flatten)]
    pub plan: Plan,
    /// The number of bins.
    pub bin_count: usize,
    /// No plan meets the risk with fewer bins, even on the history as given.
    pub bin_count_lower_bound: Option<usize>,
    /// The risk that was asked for.
    pub risk: Option<f64>,
    /// For each resource, the share by which its demand was raised so that the risk holds over the horizon.
    pub margin: Option<Vec<f64>>,
    /// The answer without that margin.
    pub as_seen: Option<AsSeen>,
    /// The share of the horizon in which a bin in use is expected to overflow.
    pub forecast_risk: Option<f64>,
    /// The chance that this share turns out at most `risk`.
    pub confidence: Option<f64>,
    /// The highest overflow probability of a bin after any loss that was tried.
    pub risk_after_loss: Option<f64>,
    /// Which losses those were.
    pub survival: Option<Survival>,
    /// The price of the types bought.
    pub price: Option<f64>,
    /// No mix that meets the risk is cheaper, even on the history as given.
    pub price_lower_bound: Option<f64>,
    /// How many of each type are bought. A type that is not is left out.
    pub counts: Option<BTreeMap<String, usize>>,
    /// What each type would cost alone.
    pub single_types: Vec<SingleType>,
    /// The multiple of the given bins' usable capacity that meets the risk.
    pub scale: Option<f64>,
    /// The share by which demand can grow on the given bins; negative if it must shrink.
    pub room_to_grow: Option<f64>,
    /// The total capacity, reserves included, per resource.
    pub total_capacity: Vec<f64>,
    /// The price of that capacity plus the price of the expected overflow.
    pub total_price: Option<f64>,
    /// What provisioning each service for its own peak, and for its 95th percentile, would take.
    pub alternatives: Vec<Provision>,
    /// The same for other rules of thumb, such as the 99th percentile and the configured size. Look
    /// them up by `basis`, since more may be added.
    pub further_alternatives: Vec<Provision>,
    /// The plan's highest overflow probability if every bin were smaller or larger.
    pub curve: Vec<RiskPoint>,
    #[serde(skip)]
    pub(super) planner: Planner,
}

/// Giving every service room of its own, which is what sizing saves against.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Provision {
    /// `peak`, `p95`, `p99`, or `configured` if the rules give every service a size. The peak of a
    /// summary is its mean plus three standard deviations.
    pub basis: String,
    /// The bins that first-fit decreasing needs for those sizes, where bins were counted.
    pub bin_count: Option<usize>,
    /// The capacity needed, per resource.
    pub total_capacity: Vec<f64>,
    /// The share of it that the answer saves, in the resource where it saves least.
    pub saving: f64,
    /// As [`Sizing::forecast_risk`], for that packing.
    pub forecast_risk: Option<f64>,
    /// As [`Sizing::confidence`], for that packing.
    pub confidence: Option<f64>,
}

/// One point of risk against capacity.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RiskPoint {
    /// A multiple of the sized bins' usable capacity.
    pub scale: f64,
    /// The highest overflow probability of a bin.
    pub risk: f64,
}

/// The answer that would have done for the history as given.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AsSeen {
    /// Its number of bins.
    pub bin_count: usize,
    /// Its multiple of the given bins, where that was asked.
    pub scale: Option<f64>,
    /// Its price, where types were bought.
    pub price: Option<f64>,
}

/// The cheapest answer with bins of one type only.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SingleType {
    /// The type's name.
    #[serde(rename = "type")]
    pub name: String,
    /// How many it takes; none if no number that can be had was found to do.
    pub count: Option<usize>,
    /// Their price.
    pub price: Option<f64>,
}

impl SizeQuestion {
    /// The risk, if there is one, and how many bins may be lost.
    pub(super) fn check(&self, problem: &Problem) -> Result<(Option<f64>, usize)> {
        let (risk, survive) = match *self {
            Self::FewestBins { risk, survive } => (risk, survive),
            Self::LeastCapacity { risk, survive } => {
                let bins = problem.bins.len();
                ensure!(
                    survive < bins,
                    "losing {survive} of {bins} bins leaves none; give more bins"
                );
                (risk, survive)
            }
            Self::CheapestMix { ref types, risk, survive } => {
                check_types(problem, types)?;
                (risk, survive)
            }
            Self::CheapestBooking { ref capacity_price, ref overflow_price } => {
                ensure_amounts("the capacity price", capacity_price, &problem.demand)?;
                ensure_amounts("the overflow price", overflow_price, &problem.demand)?;
                return Ok((None, 0));
            }
            Self::DivideBudget { ref budget } => {
                return ensure_amounts("the budget", budget, &problem.demand).map(|()| (None, 0));
            }
        };
        const MOST_LOST: usize = 100;
        ensure_risk(risk)?;
        ensure!(survive <= MOST_LOST, "at most {MOST_LOST} can be lost at once; lower survive");
        Ok((Some(risk), survive))
    }
}

fn check_types(problem: &Problem, types: &[BinType]) -> Result<()> {
    crate::problem::ensure_bins(
        &types.iter().map(|kind| kind.bin.clone()).collect::<Vec<_>>(),
        &problem.demand,
    )?;
    for BinType { bin, price, .. } in types {
        ensure!(
            (0.0..=LARGEST).contains(price),
            "the price of type '{}' must be from 0 to {LARGEST:e}",
            bin.name
        );
    }
    Ok(())
}
