//! Makes a plan by the method that the settings name.

mod holdout;
mod optimiser;

use std::sync::Arc;

pub(crate) use holdout::split;
pub(crate) use optimiser::{Job, Optimiser};
use rayon::prelude::*;

use crate::assess::{self, Assessor, HeldBack, Plan};
use crate::baseline::{balanced_mean, largest_first};
use crate::cost::Cost;
use crate::error::Result;
use crate::model::{HistoryPricing, NormalPricing, SMOOTHING, Scenarios};
use crate::pace::{Pace, Stopped};
use crate::problem::{Blend, Problem};
use crate::rules::{Exceptions, Layout, repair};
use crate::settings::{Method, Model, Objective, Settings};
use crate::sorted::Sorted;

/// Places every service on a bin.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, place};
///
/// let names = ["api", "batch", "cache", "db"].map(String::from).to_vec();
/// let demand = Demand::summary("cpu", names, vec![30.0, 20.0, 25.0, 20.0], vec![4.0, 150.0, 1.0, 90.0])?;
/// let plan = place(&Problem::new(demand, Bin::equal(2, &[60.0]))?, &Settings::default())?;
/// let bin_of = plan.placement.bin_of();
/// assert_eq!(bin_of[0], bin_of[2]); // the two steady services share a bin
/// assert_eq!(plan.gap, Some(0.0));
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn place(problem: &Problem, settings: &Settings) -> Result<Plan> {
    let planner = Planner::new(problem, settings)?;
    let layout = Layout::new(problem, &Exceptions::default())?;
    let pace = Pace::new(settings);
    let solve = || -> Result<_> {
        if settings.method != Method::Auto {
            return Ok((planner.simple(&layout, settings.method)?, Stopped::Finished, None));
        }
        let found = planner.search(&layout, &pace)?;
        Ok((
            found.bin_of,
            if found.proven { Stopped::Optimal } else { pace.stopped() },
            found.held_back,
        ))
    };
    let (assessor, solved) =
        rayon::join(|| Assessor::new(problem, planner.model, planner.objective), solve);
    let (bin_of, stopped, held_back) = solved?;
    let mut plan = assessor.plan(layout.by_service(&bin_of), Some(settings.method), Some(stopped));
    plan.held_back = held_back.or_else(|| planner.replay(problem, settings.method, &pace));
    Ok(plan)
}

/// The settings, resolved for one problem.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Planner {
    pub model: Model,
    pub objective: Objective,
    pub seed: u64,
    pub effort: f64,
}

pub(crate) struct Found {
    /// By unit.
    pub bin_of: Vec<usize>,
    /// Whether no plan has a lower true cost.
    pub proven: bool,
    /// What `auto` searched with, tuned to the problem.
    pub optimiser: Box<dyn Optimiser>,
    pub held_back: Option<HeldBack>,
}

impl Planner {
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let Settings { objective, seed, effort, .. } = *settings;
        Ok(Self { model: problem.model(settings)?, objective, seed, effort })
    }

    pub fn job<'a>(&self, layout: &'a Layout<'a>) -> Job<'a> {
        Job::new(layout, self.seed, self.effort)
    }

    /// The scenarios that [`Self::optimiser`] needs; `None` under the normal model.
    pub fn scenarios(&self, layout: &Layout) -> Option<Arc<Scenarios>> {
        (self.model == Model::History).then(|| Arc::new(Scenarios::new(layout)))
    }

    pub fn optimiser(
        &self,
        layout: &Layout,
        scenarios: Option<&Arc<Scenarios>>,
        smoothing: f64,
    ) -> Box<dyn Optimiser> {
        match scenarios {
            Some(scenarios) => {
                Box::new(HistoryPricing::new(layout, scenarios.clone(), self.objective, smoothing))
            }
            None => Box::new(NormalPricing::new(layout, self.objective)),
        }
    }

    /// The true cost of a placement of units.
    pub fn cost(&self, layout: &Layout, bin_of: &[usize]) -> Cost {
        assess::cost(layout.problem, self.model, self.objective, &layout.by_service(bin_of))
    }

    /// A placement by a method other than `auto`, changed only as far as the rules demand.
    pub fn simple(&self, layout: &Layout, method: Method) -> Result<Vec<usize>> {
        let blend = Blend::new(layout.problem);
        let (mean, capacity) = (blend.mean(), blend.capacity());
        let bin_of = match method {
            Method::Sorted => {
                Sorted::new(&mean, &blend.variance(), &capacity, self.objective).placement()
            }
            Method::BalancedMean => balanced_mean(&blend),
            Method::LargestFirst => largest_first(&mean, None, &capacity),
            Method::P95 => largest_first(&blend.p95(), None, &capacity),
            Method::MeanSd | Method::Auto => {
                largest_first(&mean, Some(&blend.variance()), &capacity)
            }
        };
        repair(layout, &layout.by_unit(&bin_of).into_iter().map(Some).collect::<Vec<_>>())
    }

    /// The placements of all the other methods, the paper's first.
    pub fn starts(&self, layout: &Layout) -> Result<Vec<Vec<usize>>> {
        // Where the rules cannot be met, find that out once.
        let first = self.simple(layout, Method::Sorted)?;
        let others = [Method::MeanSd, Method::LargestFirst, Method::P95, Method::BalancedMean];
        let others: Vec<_> =
            others.into_par_iter().filter_map(|method| self.simple(layout, method).ok()).collect();
        Ok(std::iter::once(first).chain(others).collect())
    }

    /// Improves on the best of [`Self::starts`], and says whether the result is proven best.
    pub fn improve(
        &self,
        optimiser: &dyn Optimiser,
        layout: &Layout,
        starts: Vec<Vec<usize>>,
        pace: &Pace,
    ) -> (Vec<usize>, bool) {
        // Where the paper's theorem holds, its order is worth keeping even if its cuts are poor.
        let sorted = (self.model == Model::Normal && layout.problem.resources().len() == 1)
            .then(|| starts[0].clone());
        optimiser.improve(
            &Job { shaped: sorted.as_deref(), ..self.job(layout) },
            &optimiser.best(layout, starts),
            pace,
        )
    }

    /// The `auto` method.
    pub fn search(&self, layout: &Layout, pace: &Pace) -> Result<Found> {
        let starts = self.starts(layout)?;
        if self.model == Model::History {
            return Ok(holdout::solve(self, layout, starts, pace));
        }
        let optimiser = self.optimiser(layout, None, SMOOTHING);
        let (bin_of, proven) = self.improve(&*optimiser, layout, starts, pace);
        Ok(Found { bin_of, proven, optimiser, held_back: None })
    }

    /// A placement of the units by any method.
    pub fn solve(&self, layout: &Layout, method: Method, pace: &Pace) -> Result<Vec<usize>> {
        if method == Method::Auto {
            Ok(self.search(layout, pace)?.bin_of)
        } else {
            self.simple(layout, method)
        }
    }

    /// The held-back estimate for a method that does not make one on its way.
    fn replay(&self, problem: &Problem, method: Method, pace: &Pace) -> Option<HeldBack> {
        let (earlier, later) = split(problem).filter(|_| !pace.is_over())?;
        let layout = Layout::new(&earlier, &Exceptions::default()).ok()?;
        let bin_of =
            Self { effort: self.effort / 4.0, ..*self }.solve(&layout, method, pace).ok()?;
        Some(assess::held_back(&earlier, &later, self.objective, &layout.by_service(&bin_of)))
    }
}
