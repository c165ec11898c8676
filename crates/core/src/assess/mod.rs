//! Turns a placement into a [`Plan`]: its cost, its bound and its warnings.

mod gauge;
mod plan;
mod warnings;

pub(crate) use gauge::{Gauge, Load, Reading, probability};
pub use plan::{BinRisk, Cell, HeldBack, Note, Placement, Plan, ResourceRisk, SCHEMA_VERSION};
pub(crate) use warnings::survey;

use crate::baseline;
use crate::bound::{self, Bound};
use crate::cost::Cost;
use crate::error::Result;
use crate::pace::Stopped;
use crate::problem::{Blend, Problem};
use crate::rules::{Exceptions, broken_rules};
use crate::settings::{Method, Model, Objective, Settings};

/// The cost and the risk of a placement of your own, and the rules that it breaks.
///
/// `bin_of` holds each service's index among the bins. A `None` is an error that names the service.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, evaluate};
///
/// let demand = Demand::summary("cpu", vec!["a".into(), "b".into()], vec![6.0, 7.0], vec![0.0, 0.0])?;
/// let problem = Problem::new(demand, Bin::equal(2, &[10.0]))?;
/// assert_eq!(evaluate(&problem, &[Some(0), Some(0)], &Settings::default())?.cost, 3.0);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn evaluate(problem: &Problem, bin_of: &[Option<usize>], settings: &Settings) -> Result<Plan> {
    let assessor = Assessor::new(problem, problem.model(settings)?, settings.objective);
    let mut plan = assessor.plan(problem.complete(bin_of)?, None, None);
    let broken = broken_rules(problem, &Exceptions::default(), bin_of);
    plan.broken_rules = broken.into_iter().map(|breach| breach.text).collect();
    Ok(plan)
}

/// The true cost of a placement.
pub(crate) fn cost(
    problem: &Problem,
    model: Model,
    objective: Objective,
    bin_of: &[usize],
) -> Cost {
    Gauge::new(problem, model, bin_of).cost(objective)
}

/// How plans made on the slots of `earlier` fare on those of `later`.
pub(crate) fn held_back(
    earlier: &Problem,
    later: &Problem,
    objective: Objective,
    bin_of: &[usize],
) -> HeldBack {
    let replay = |bin_of: &[usize]| cost(later, Model::History, objective, bin_of).value();
    HeldBack {
        cost: replay(bin_of),
        balanced_mean_cost: replay(&baseline::balanced_mean(&Blend::new(earlier))),
        lower_bound: bound::lower_bound(later, Model::History, objective).cost.value(),
        fitted_slots: earlier.demand.slots(),
        slots: later.demand.slots(),
    }
}

/// What can be said of a problem before there is a plan.
pub(crate) struct Assessor<'a> {
    /// The problem that bounds and warnings are about, and the one that plans are measured on.
    usable: &'a Problem,
    problem: &'a Problem,
    model: Model,
    objective: Objective,
    pub bound: Bound,
    baseline: Cost,
}

impl<'a> Assessor<'a> {
    pub fn new(problem: &'a Problem, model: Model, objective: Objective) -> Self {
        let (bound, baseline) = rayon::join(
            || bound::lower_bound(problem, model, objective),
            || cost(problem, model, objective, &baseline::balanced_mean(&Blend::new(problem))),
        );
        Self { usable: problem, problem, model, objective, bound, baseline }
    }

    /// For plans of a problem that has further bins, which stay empty.
    pub fn within(self, problem: &'a Problem) -> Self {
        Self { problem, ..self }
    }

    /// `bin_of` is by service.
    pub fn plan(
        &self,
        bin_of: Vec<usize>,
        method: Option<Method>,
        mut stopped: Option<Stopped>,
    ) -> Plan {
        let Self { problem, model, objective, .. } = *self;
        let gauge = Gauge::new(problem, model, &bin_of);
        let cost = gauge.cost(objective);
        let searched = method == Some(Method::Auto);
        let bound = match stopped {
            Some(Stopped::Optimal) => Bound { cost, ..self.bound },
            Some(Stopped::WorkDone) if searched && model == Model::Normal => {
                bound::tightened(self.usable, objective, self.bound, cost)
            }
            _ => self.bound,
        };
        // How far the cost lies above a bound, in logarithms. A plan that beats one has shown that
        // it was a local optimum, so it is not reported.
        let above = |bound: Cost| {
            if cost.factor == 0.0 && bound.factor == 0.0 { 0.0 } else { cost.ln() - bound.ln() }
        };
        let holds = |bound: &Cost| above(*bound) > -1e-6 * cost.ln().abs().clamp(1.0, 1e300);
        let lower_bound = Some(bound.cost).filter(holds);
        let gap = lower_bound
            .map(|bound| -(-above(bound)).exp_m1())
            .map(|gap| if gap > 1e-8 { gap } else { 0.0 });
        if searched && gap == Some(0.0) && model == Model::Normal {
            stopped = Some(Stopped::Optimal);
        }
        let (warnings, coverage) = warnings::survey(self.usable, model);
        Plan {
            schema_version: SCHEMA_VERSION,
            objective,
            model,
            method,
            cost: cost.value(),
            log10_cost: (cost.factor > 0.0).then(|| cost.ln() / std::f64::consts::LN_10),
            lower_bound: lower_bound.map(|bound| bound.value().min(cost.value())),
            gap,
            fractional_optimum: bound
                .fractional
                .filter(holds)
                .map(|optimum| optimum.value().min(cost.value())),
            balanced_mean_cost: self.baseline.value(),
            stopped,
            held_back: None,
            coverage,
            warnings,
            broken_rules: Vec::new(),
            notes: Vec::new(),
            bins: gauge.describe(),
            placement: Placement { problem: problem.clone(), bin_of },
        }
    }
}
