//! How much capacity to buy: how many bins, how large, or how much to book on each.

mod booking;
mod compare;
mod count;
mod packing;
mod scale;
mod survive;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use crate::assess::{self, Assessor, Gauge, Plan};
use crate::error::{Result, ensure};
use crate::model::{SMOOTHING, Scenarios};
use crate::pace::Pace;
use crate::problem::{Problem, ensure_amounts};
use crate::rules::{Exceptions, Layout, repair};
use crate::settings::{Method, Objective, Settings};
use crate::solve::{self, Optimiser, Planner};
use crate::words::percent;

/// What [`size`] is asked.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum SizeQuestion {
    /// The fewest bins such that each overflows with at most the probability `risk`. The problem's
    /// bins are used first, in order, and then copies of its last.
    FewestBins {
        /// From 0 to 0.5.
        risk: f64,
        /// How many bins may be lost, 0 or 1, with the risk still met once their services are placed again.
        survive: usize,
    },
    /// The least multiple of the bins' usable capacity that meets `risk`.
    LeastCapacity {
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
    /// No plan meets the risk with fewer bins.
    pub bin_count_lower_bound: Option<usize>,
    /// The risk that was asked for.
    pub risk: Option<f64>,
    /// The highest overflow probability of a bin after the loss of any one other.
    pub risk_after_loss: Option<f64>,
    /// The multiple of the given bins' usable capacity that meets the risk.
    pub scale: Option<f64>,
    /// The share by which demand can grow on the given bins; negative if it must shrink.
    pub room_to_grow: Option<f64>,
    /// The total capacity, reserves included, per resource.
    pub total_capacity: Vec<f64>,
    /// The price of that capacity plus the price of the expected overflow.
    pub total_price: Option<f64>,
    /// What provisioning each service for its own peak or 95th percentile would take.
    pub alternatives: Vec<Provision>,
    /// The plan's highest overflow probability if every bin were smaller or larger.
    pub curve: Vec<RiskPoint>,
}

/// Giving every service room of its own, which is what sizing saves against.
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Provision {
    /// `peak` or `p95`. The peak of a summary is its mean plus three standard deviations.
    pub basis: String,
    /// The bins that first-fit decreasing needs for those sizes, where bins were counted.
    pub bin_count: Option<usize>,
    /// The capacity needed, per resource.
    pub total_capacity: Vec<f64>,
    /// The share of it that the answer saves, in the resource where it saves least.
    pub saving: f64,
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

pub(crate) fn ensure_risk(risk: f64) -> Result<()> {
    ensure!(
        (0.0..=0.5).contains(&risk),
        "the risk is a probability from 0 to 0.5, such as 0.01 or 1%"
    );
    Ok(())
}

/// Sizes a cluster. Only the model, the seed, the effort and the time limit of `settings` apply.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, SizeQuestion, size};
///
/// let names = (0..10).map(|i| format!("vm{i}")).collect();
/// let demand = Demand::summary("cpu", names, vec![10.0; 10], vec![9.0; 10])?;
/// let problem = Problem::new(demand, Bin::equal(1, &[55.0]))?;
/// let question = SizeQuestion::FewestBins { risk: 0.01, survive: 0 };
/// assert_eq!(size(&problem, &question, &Settings::default())?.bin_count, 3);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn size(problem: &Problem, question: &SizeQuestion, settings: &Settings) -> Result<Sizing> {
    let (risk, survive) = question.check(problem)?;
    let objective = if risk.is_some() { Objective::Worst } else { Objective::Overflow };
    let planner = Planner { objective, ..Planner::new(problem, settings)? };
    let pace = Pace::new(settings);
    let split = solve::split(problem);
    let answer = question.answer(
        &Sizer::new(problem, planner),
        &pace.part(0.0, if split.is_some() { 0.6 } else { 1.0 }),
    )?;

    let Sized { problem: sized, bin_of } = &answer.sized;
    let mut plan = Assessor::new(sized, planner.model, objective).plan(
        bin_of.clone(),
        Some(Method::Auto),
        Some(pace.stopped()),
    );
    if risk.is_none() {
        // A booking may be small on purpose, so only the limits that were given can be at fault.
        plan.warnings = assess::survey(problem, planner.model).0;
    }
    if let Some((earlier, later)) = split.filter(|_| !pace.is_over())
        && let Ok(trial) = question.answer(&Sizer::new(&earlier, planner), &pace.part(0.6, 1.0))
    {
        let later = later.with_bins(trial.sized.problem.bins.clone());
        let held_back =
            assess::held_back(&trial.sized.problem, &later, objective, &trial.sized.bin_of);
        if let Some(risk) = risk.filter(|&risk| held_back.cost > risk) {
            let needed = scale::needed(&later, crate::Model::History, &trial.sized.bin_of, risk);
            plan.warnings.push(format!(
                "the risk did not hold on held-back data: sized on the earlier slots, the worst bin overflowed {} of the later ones, not {}. Bins {} larger would have held; allow for that with --growth",
                percent(held_back.cost), percent(risk), percent(needed - 1.0)
            ));
        }
        plan.held_back = Some(held_back);
    }

    let gauge = Gauge::new(sized, planner.model, bin_of);
    let total_capacity: Vec<f64> =
        sized.resources().map(|r| sized.bins.iter().map(|bin| bin.capacity[r]).sum()).collect();
    if let SizeQuestion::DivideBudget { budget } = question
        && budget.iter().zip(&total_capacity).any(|(budget, used)| *used < budget * (1.0 - 1e-6))
    {
        plan.warnings.push("part of the budget is unused, since every bin is at its limit; raise their capacities to use it".into());
    }
    let risk_at = |step: u8| {
        let scale = f64::from(step) / 50.0;
        RiskPoint { scale, risk: scale::risk_at(sized, &gauge, scale) }
    };
    Ok(Sizing {
        plan,
        bin_count: sized.bins.len(),
        bin_count_lower_bound: answer.fewest_possible,
        risk,
        risk_after_loss: answer.risk_after_loss.filter(|_| survive > 0),
        scale: answer.scale,
        room_to_grow: answer.scale.map(|scale| scale.recip() - 1.0).filter(|room| room.is_finite()),
        total_price: answer.total_price,
        alternatives: compare::alternatives(
            sized,
            &total_capacity,
            answer.fewest_possible.is_some(),
            survive,
        ),
        total_capacity,
        curve: (35..=70).map(risk_at).collect(),
    })
}

impl SizeQuestion {
    /// The risk, if there is one, and how many bins may be lost.
    fn check(&self, problem: &Problem) -> Result<(Option<f64>, usize)> {
        match *self {
            Self::FewestBins { risk, survive } | Self::LeastCapacity { risk, survive } => {
                ensure_risk(risk)?;
                ensure!(
                    survive <= 1,
                    "only the loss of one bin can be planned for; give survive as 0 or 1"
                );
                ensure!(
                    survive < problem.bins.len() || matches!(self, Self::FewestBins { .. }),
                    "one bin cannot survive its own loss; give at least two"
                );
                return Ok((Some(risk), survive));
            }
            Self::CheapestBooking { ref capacity_price, ref overflow_price } => {
                ensure_amounts("the capacity price", capacity_price, &problem.demand)?;
                ensure_amounts("the overflow price", overflow_price, &problem.demand)?;
            }
            Self::DivideBudget { ref budget } => {
                ensure_amounts("the budget", budget, &problem.demand)?
            }
        }
        Ok((None, 0))
    }

    fn answer(&self, sizer: &Sizer, pace: &Pace) -> Result<Answer> {
        match *self {
            Self::FewestBins { risk, survive } => count::fewest(sizer, risk, survive > 0, pace),
            Self::LeastCapacity { risk, survive } => scale::least(sizer, risk, survive > 0, pace),
            Self::CheapestBooking { ref capacity_price, ref overflow_price } => {
                booking::cheapest(sizer, capacity_price, overflow_price, pace)
            }
            Self::DivideBudget { ref budget } => booking::divide(sizer, budget, pace),
        }
    }
}

/// Bins, and each service's place on them.
#[derive(Clone)]
struct Sized {
    problem: Problem,
    bin_of: Vec<usize>,
}

struct Answer {
    sized: Sized,
    fewest_possible: Option<usize>,
    risk_after_loss: Option<f64>,
    scale: Option<f64>,
    total_price: Option<f64>,
}

impl From<Sized> for Answer {
    fn from(sized: Sized) -> Self {
        Self { sized, fewest_possible: None, risk_after_loss: None, scale: None, total_price: None }
    }
}

/// Plans the same demand on one set of bins after another.
struct Sizer<'a> {
    problem: &'a Problem,
    planner: Planner,
    scenarios: Option<Arc<Scenarios>>,
}

impl<'a> Sizer<'a> {
    fn new(problem: &'a Problem, planner: Planner) -> Self {
        Self {
            problem,
            planner,
            scenarios: planner.scenarios(&Layout::unchecked(problem, &Exceptions::default(), true)),
        }
    }

    fn optimiser(&self, layout: &Layout) -> Box<dyn Optimiser> {
        self.planner.optimiser(layout, self.scenarios.as_ref(), SMOOTHING)
    }

    /// A good placement on the problem's bins, no worse to the search than `hint`, and whether it
    /// is proven best.
    fn plan(
        &self,
        problem: Problem,
        hint: Option<&[usize]>,
        effort: f64,
        pace: &Pace,
    ) -> Result<(Sized, bool)> {
        let layout = Layout::new(&problem, &Exceptions::default())?;
        let optimiser = self.optimiser(&layout);
        let hinted = hint.map(|hint| {
            repair(&layout, &layout.by_unit(hint).into_iter().map(Some).collect::<Vec<_>>())
        });
        let starts = match (self.planner.starts(&layout), hinted) {
            (starts, Some(Ok(hinted))) => [starts.unwrap_or_default(), vec![hinted]].concat(),
            (starts, _) => starts?,
        };
        let planner = Planner { effort: self.planner.effort * effort, ..self.planner };
        let (bin_of, proven) = planner.improve(&*optimiser, &layout, starts, pace);
        let bin_of = layout.by_service(&bin_of);
        drop(optimiser);
        Ok((Sized { problem, bin_of }, proven && self.scenarios.is_none()))
    }

    fn risk(&self, problem: &Problem, bin_of: &[usize]) -> f64 {
        assess::cost(problem, self.planner.model, Objective::Worst, bin_of).value()
    }
}
