//! Turns a placement into a [`Plan`]: its forecast, its cost, its bound and its warnings.

mod ahead;
mod describe;
mod drivers;
mod plan;
mod warnings;

pub(crate) use ahead::Forecaster;
pub use ahead::{Growth, RiskForecast};
pub(crate) use describe::describe;
pub use drivers::Driver;
pub use plan::{BinRisk, Cell, HeldBack, Note, Placement, Plan, ResourceRisk, SCHEMA_VERSION};
pub(crate) use warnings::{survey, unsupported_risk};

use crate::baseline::balanced_mean;
use crate::bound::{self, Bound};
use crate::cost::Cost;
use crate::gauge::{self, Gauge};
use crate::index::{ServiceBins, all_placed, from_numbers};
use crate::pace::{Pace, Stopped};
use crate::problem::{Blend, Problem, SHORT_HISTORY};
use crate::repair::Patience;
use crate::rules::{Force, Rulebook};
use crate::settings::{Method, Model};
use crate::solve::Planner;

/// The share of the default effort that goes to making the baseline keep the rules.
const BASELINE_EFFORT: f64 = 0.25;
/// A smaller gap to the bound is rounding.
const NO_GAP: f64 = 1e-8;

/// The problem on the first three quarters of its history, and on the last.
pub(crate) fn hold_back(problem: &Problem) -> Option<(Problem, Problem)> {
    let slots = problem.demand.slots();
    let cut = slots - slots / 4;
    (problem.has_history() && slots >= SHORT_HISTORY)
        .then(|| problem.split(&(0..cut), &(cut..slots)))
}

/// How a plan made under the rules of `earlier` fares on the slots of `later`.
pub(crate) fn held_back(
    planner: &Planner,
    earlier: &Rulebook,
    later: &Problem,
    bin_of: &ServiceBins,
) -> HeldBack {
    let replay = |bin_of: &ServiceBins| {
        gauge::cost(later, Model::History, planner.objective, bin_of).value()
    };
    HeldBack {
        cost: replay(bin_of),
        balanced_mean_cost: replay(&baseline(planner, earlier).unwrap_or_else(|unruled| unruled)),
        lower_bound: bound::lower_bound(later, Model::History, planner.objective).cost.value(),
        fitted_slots: earlier.problem.demand.slots(),
        slots: later.demand.slots(),
    }
}

/// The paper's baseline under the rules; as an error, without them, if they could not be kept.
fn baseline(planner: &Planner, book: &Rulebook) -> Result<ServiceBins, ServiceBins> {
    let unruled = || from_numbers(&balanced_mean(&Blend::new(book.problem)));
    if book.problem.priced().len() == 0 {
        return Ok(unruled());
    }
    let patience =
        Patience { effort: BASELINE_EFFORT, seed: planner.seed, pace: &Pace::unwatched() };
    let ruled = planner.simple(book, Method::BalancedMean, patience);
    ruled.map(|bin_of| book.units.by_service(&bin_of)).map_err(|_| unruled())
}

/// What can be said of a problem before there is a plan.
pub(crate) struct Assessor<'a> {
    book: &'a Rulebook<'a>,
    /// The problem on its open bins, which bounds and warnings are about.
    usable: Problem,
    planner: Planner,
    pub bound: Bound,
    baseline: Result<Cost, Cost>,
    pub forecaster: Option<Forecaster<'a>>,
}

impl<'a> Assessor<'a> {
    pub fn new(planner: &Planner, book: &'a Rulebook<'a>) -> Self {
        let (problem, Planner { model, objective, .. }) = (book.problem, *planner);
        let usable =
            problem.with_bins(book.open_bins().map(|bin| problem.bins[bin].clone()).collect());
        let cost = |bin_of: ServiceBins| gauge::cost(problem, model, objective, &bin_of);
        let (bound, baseline) = rayon::join(
            || bound::lower_bound(&usable, model, objective),
            || baseline(planner, book).map(cost).map_err(cost),
        );
        Self {
            book,
            usable,
            planner: *planner,
            bound,
            baseline,
            forecaster: Forecaster::new(problem, planner),
        }
    }

    pub fn plan(
        &self,
        bin_of: &ServiceBins,
        method: Option<Method>,
        mut stopped: Option<Stopped>,
    ) -> Plan {
        let (problem, Planner { model, objective, .. }) = (self.book.problem, self.planner);
        let (gauge, (breaches, (mut warnings, coverage))) = rayon::join(
            || Gauge::new(problem, model, bin_of),
            || (self.book.breaches(&all_placed(bin_of)), warnings::survey(&self.usable, model)),
        );
        let cost = gauge.cost(objective);
        let searched = method == Some(Method::Auto) && model == Model::Normal;
        let bound = match stopped {
            Some(Stopped::Optimal) => Bound { cost, ..self.bound },
            Some(Stopped::WorkDone) if searched => {
                bound::tightened(&self.usable, objective, self.bound, cost)
            }
            _ => self.bound,
        };
        let gap = gap(cost, bound.cost);
        if searched && gap == Some(0.0) {
            stopped = Some(Stopped::Optimal);
        }
        let shown = |bound: Cost| self::gap(cost, bound).map(|_| bound.value().min(cost.value()));
        let (forecast, bins) = self.bins_with_forecast(&gauge, bin_of);
        warnings.extend(self.forecaster.as_ref().and_then(Forecaster::warning));
        warnings.extend(self.baseline.is_err().then(|| {
            "balanced-mean was not made to keep the rules, so its figure ignores them".into()
        }));
        let broken = |force| {
            breaches
                .iter()
                .filter(|breach| breach.force == force)
                .map(|breach| breach.text.clone())
                .collect()
        };
        Plan {
            schema_version: SCHEMA_VERSION,
            objective,
            model,
            method,
            forecast,
            cost: cost.value(),
            log10_cost: (cost.factor > 0.0).then(|| cost.ln() / std::f64::consts::LN_10),
            lower_bound: shown(bound.cost),
            gap,
            fractional_optimum: bound.fractional.and_then(shown),
            balanced_mean_cost: self.baseline.unwrap_or_else(|unruled| unruled).value(),
            stopped,
            held_back: None,
            coverage,
            warnings,
            broken_rules: broken(Force::Rule),
            broken_preferences: broken(Force::Preference),
            notes: Vec::new(),
            bins,
            placement: Placement::new(problem, bin_of),
        }
    }

    /// The forecast for a placement, and its bins as measured and as forecast.
    pub fn bins_with_forecast(
        &self,
        gauge: &Gauge,
        bin_of: &ServiceBins,
    ) -> (Option<RiskForecast>, Vec<BinRisk>) {
        let mut bins = describe(gauge);
        let Some(forecaster) = &self.forecaster else { return (None, bins) };
        let outcomes = forecaster.replay(self.book.problem, bin_of);
        bins.iter_mut()
            .zip(&outcomes.bins)
            .for_each(|(bin, outcome)| bin.forecast_probability = Some(outcome.probability));
        (Some(forecaster.summarise(&self.usable, &outcomes, bin_of)), bins)
    }
}

/// The share of a cost that lies above a bound. A plan that beats a bound has shown that it was a
/// local optimum, and gets `None`.
fn gap(cost: Cost, bound: Cost) -> Option<f64> {
    let above =
        if cost.factor == 0.0 && bound.factor == 0.0 { 0.0 } else { cost.ln() - bound.ln() };
    let holds = above > -1e-6 * cost.ln().abs().clamp(1.0, 1e300);
    holds.then(|| -(-above).exp_m1()).map(|gap| if gap > NO_GAP { gap } else { 0.0 })
}
