//! Plans the same demand on one set of bins after another.

use std::collections::BTreeMap;

use super::SingleType;
use super::scale::needed;
use crate::error::{Error, Result};
use crate::gauge::{self, Gauge};
use crate::index::{BinId, ServiceBins, UnitBins};
use crate::model::Caution;
use crate::objective::Objective;
use crate::pace::Pace;
use crate::problem::Problem;
use crate::repair::Patience;
use crate::rules::{RiskTarget, Rulebook, Situation};
use crate::settings::{Method, Model};
use crate::solve::{BLUR, Planner, Scenarios};
use crate::survive::{Failures, Survival, Trial};

/// The share of the effort for one try at a set of bins. A history's search starts from the last
/// try's plan, and gains nothing from more.
const HISTORY_EFFORT: f64 = 0.15;
/// The share of a repair's effort for finding out whether the rules can be kept on a set of bins.
const RULES_EFFORT: f64 = 0.1;
/// Once there is one start, the others get this share of that.
const LATER_STARTS_EFFORT: f64 = 0.1;
/// Up to this many units, a repair with this share of the effort proves whether any plan meets the risk.
pub(super) const PROVABLE_UNITS: usize = 10;
const PROVING_EFFORT: f64 = 0.3;
/// Up to this many units, a plan that misses the risk is repaired with the risk as a rule, with
/// this share of the effort.
const FEW_UNITS: usize = 24;
const FEW_UNITS_EFFORT: f64 = 0.003;
/// So is a larger plan that misses it in at most this share of its bins. The search's blur hides
/// that a service which fills a bin needs it to itself.
const FEW_BINS: f64 = 0.25;

/// What sized bins must achieve.
#[derive(Debug, Clone, Copy)]
pub(super) struct Goal {
    pub risk: f64,
    pub failures: Failures,
}

/// Bins, and each service's place on them.
#[derive(Clone)]
pub(super) struct Fleet {
    pub problem: Problem,
    pub bin_of: ServiceBins,
}

/// A fleet, and what its question says of it.
#[derive(Clone)]
pub(super) struct Answer {
    pub fleet: Fleet,
    pub survival: Option<Survival>,
    pub fewest_possible: Option<usize>,
    pub scale: Option<f64>,
    pub total_price: Option<f64>,
    pub purchase: Option<Purchase>,
}

#[derive(Clone)]
pub(super) struct Purchase {
    pub price: f64,
    pub lower_bound: f64,
    pub counts: BTreeMap<String, usize>,
    pub single_types: Vec<SingleType>,
}

impl From<Fleet> for Answer {
    fn from(fleet: Fleet) -> Self {
        Self {
            fleet,
            survival: None,
            fewest_possible: None,
            scale: None,
            total_price: None,
            purchase: None,
        }
    }
}

/// How one set of bins fared.
pub(super) struct Attempt {
    /// The best plan found, whether or not it meets the goal.
    pub answer: Answer,
    pub meets: bool,
    /// How many bins miss the risk, losses aside.
    risky_bins: usize,
    /// Whether it is proven that no plan on these bins meets the risk.
    pub hopeless: bool,
    /// The multiple of the bins that the plan needs for the risk, losses aside.
    pub scale: f64,
}

pub(super) struct Sizer<'a> {
    pub problem: &'a Problem,
    pub planner: Planner,
    /// The zones that new bins are dealt into.
    pub zones: &'a [String],
    scenarios: Scenarios,
}

impl<'a> Sizer<'a> {
    pub fn new(problem: &'a Problem, planner: Planner, zones: &'a [String]) -> Self {
        let scenarios = planner.scenarios(&Rulebook::unchecked(problem, &Situation::default()));
        Self { problem, planner, zones, scenarios }
    }

    pub fn target(&self, risk: f64) -> RiskTarget {
        RiskTarget { demand: self.problem.demand.clone(), risk, model: self.planner.model }
    }

    /// The rules with the risk among them, with no look for conflicts.
    pub fn book_with_risk<'p>(&self, problem: &'p Problem, risk: f64) -> Rulebook<'p> {
        Rulebook::unchecked(
            problem,
            &Situation { risk: Some(self.target(risk)), ..Situation::default() },
        )
    }

    pub fn risk(&self, problem: &Problem, bin_of: &ServiceBins) -> f64 {
        gauge::cost(problem, self.planner.model, Objective::Worst, bin_of).value()
    }

    pub fn patience<'p>(&self, share: f64, pace: &'p Pace) -> Patience<'p> {
        Patience { effort: share * self.planner.effort.max(1.0), ..self.planner.patience(pace) }
    }

    /// A good placement on the problem's bins, no worse to the search than `hint`, and whether it
    /// is proven best. Preferences do not count: they must not cost a bin.
    pub fn plan(
        &self,
        problem: Problem,
        hint: Option<&ServiceBins>,
        effort: f64,
        pace: &Pace,
    ) -> Result<(Fleet, bool)> {
        let book = Rulebook::plain(&problem)?;
        let starts = self.starts(&book, hint, pace)?;
        let job = self.planner.job(&book).without_preferences().brief(effort);
        let optimiser = self.planner.optimiser(&book, &self.scenarios, Caution::blurred(BLUR));
        let (bin_of, proven) = match self.planner.model {
            _ if problem.priced().len() == 0 => (starts[0].clone(), false),
            Model::Normal => self.planner.improve(&*optimiser, &job, starts, pace),
            Model::History => (optimiser.anneal(&job, &optimiser.best(&job, starts), pace), false),
        };
        let bin_of = book.units.by_service(&bin_of);
        drop(book);
        Ok((Fleet { problem, bin_of }, proven))
    }

    /// Placements that keep the rules: one by a simple method, the paper's if it applies, and the hint.
    fn starts(
        &self,
        book: &Rulebook,
        hint: Option<&ServiceBins>,
        pace: &Pace,
    ) -> Result<Vec<UnitBins>> {
        let (planner, patience) = (&self.planner, self.patience(RULES_EFFORT, pace));
        let is_normal = planner.model == Model::Normal && book.problem.priced().len() > 0;
        let first =
            planner.simple(book, if is_normal { Method::Sorted } else { Method::MeanSd }, patience);
        if matches!(first, Err(Error::Impossible(_)))
            || first.is_ok() && book.problem.priced().len() == 0
        {
            return Ok(vec![first?]);
        }
        let brief = Patience { effort: LATER_STARTS_EFFORT * patience.effort, ..patience };
        let second = is_normal.then(|| planner.simple(book, Method::MeanSd, brief).ok()).flatten();
        let others: Vec<_> = second
            .into_iter()
            .chain(hint.and_then(|hint| planner.adapt(book, hint, brief).ok()))
            .collect();
        match first {
            Err(error) if others.is_empty() => Err(error),
            first => Ok(first.into_iter().chain(others).collect()),
        }
    }

    /// As [`Self::plan`], with as many of the largest bins or zones left empty as may be lost.
    ///
    /// Slack in small pieces is no use to a large service, so this sometimes needs less than
    /// leaving slack on every bin.
    pub fn plan_with_standby(
        &self,
        problem: Problem,
        goal: Goal,
        hint: Option<&ServiceBins>,
        effort: f64,
        pace: &Pace,
    ) -> Result<Fleet> {
        let no_standby = || Error::NoneFound("the rules leave no bin to stand by".into());
        let mut domains = goal.failures.domains(&problem, &[]);
        let capacity =
            |bins: &Vec<BinId>| bins.iter().map(|&bin| problem.bins[bin].usable(0)).sum::<f64>();
        domains.sort_by(|a, b| capacity(a).total_cmp(&capacity(b)));
        let working = domains
            .len()
            .checked_sub(goal.failures.count)
            .filter(|&working| working > 0)
            .ok_or_else(no_standby)?;
        let mut kept = domains[..working].concat();
        kept.sort_unstable();
        let narrowed = |bin: &BinId| BinId::from(kept.binary_search(bin).unwrap_or(kept.len()));
        let hint: Option<ServiceBins> = hint.map(|hint| hint.iter().map(narrowed).collect());
        let bins = kept.iter().map(|&bin| problem.bins[bin].clone()).collect();
        let (planned, _) = self.plan(problem.with_bins(bins), hint.as_ref(), effort, pace)?;
        let bin_of: ServiceBins = planned.bin_of.iter().map(|bin| kept[bin.number()]).collect();
        // A standby's zone counts in `spread` although it is empty.
        let breaches = Rulebook::unchecked(&problem, &Situation::default())
            .breaches(&crate::index::all_placed(&bin_of));
        if breaches.iter().any(|breach| breach.force != crate::rules::Force::Preference) {
            return Err(no_standby());
        }
        Ok(Fleet { problem, bin_of })
    }

    /// The fleet's worst `measure` after a loss; `None` if it has none to survive.
    pub fn survival(
        &self,
        fleet: &Fleet,
        goal: Goal,
        enough: f64,
        pace: &Pace,
        measure: impl Fn(&ServiceBins) -> f64 + Sync,
    ) -> Result<Option<Survival>> {
        let trial = Trial {
            problem: &fleet.problem,
            situation: &Situation::default(),
            planner: self.planner,
            scenarios: &self.scenarios,
            bin_of: &fleet.bin_of,
            failures: goal.failures,
            target: self.target(goal.risk),
        };
        (goal.failures.count > 0).then(|| trial.worst(enough, pace, measure)).transpose()
    }

    /// Tries to meet the goal on the problem's bins. The error says that the rules were not kept,
    /// on all the bins or after a loss.
    pub fn attempt(
        &self,
        problem: Problem,
        goal: Goal,
        hint: Option<&ServiceBins>,
        pace: &Pace,
    ) -> Result<Attempt> {
        let effort = if self.planner.model == Model::History { HISTORY_EFFORT } else { 1.0 };
        let (fleet, proven) = self.plan(problem.clone(), hint, effort, pace)?;
        let attempt = self.judged(fleet, proven, goal, pace);
        let only_losses_fail = attempt
            .as_ref()
            .map_or(true, |attempt| !attempt.meets && attempt.answer.survival.is_some());
        if goal.failures.count == 0 || !only_losses_fail {
            return attempt;
        }
        let standby = self
            .plan_with_standby(problem, goal, hint, effort, pace)
            .and_then(|fleet| self.survived(fleet, goal, pace));
        match standby {
            Ok(standby) if standby.meets => Ok(standby),
            _ => attempt,
        }
    }

    /// `proven` says that no plan has a lower risk.
    fn judged(&self, fleet: Fleet, proven: bool, goal: Goal, pace: &Pace) -> Result<Attempt> {
        let attempt = self.survived(fleet, goal, pace)?;
        if attempt.risky_bins == 0 || proven {
            return Ok(Attempt { hopeless: attempt.risky_bins > 0, ..attempt });
        }
        let fleet = attempt.answer.fleet.clone();
        let book = self.book_with_risk(&fleet.problem, goal.risk);
        let is_close = attempt.risky_bins as f64 <= (FEW_BINS * book.bin_count() as f64).max(1.0);
        if book.units.count() > FEW_UNITS && !is_close {
            return Ok(attempt);
        }
        let effort =
            if book.units.count() <= PROVABLE_UNITS { PROVING_EFFORT } else { FEW_UNITS_EFFORT };
        match self.planner.adapt(&book, &fleet.bin_of, self.patience(effort, pace)) {
            Ok(repaired) => {
                let bin_of = book.units.by_service(&repaired);
                self.survived(Fleet { bin_of, problem: fleet.problem.clone() }, goal, pace)
            }
            Err(error) => {
                Ok(Attempt { hopeless: matches!(error, Error::Impossible(_)), ..attempt })
            }
        }
    }

    fn survived(&self, fleet: Fleet, goal: Goal, pace: &Pace) -> Result<Attempt> {
        let gauge = Gauge::new(&fleet.problem, self.planner.model, &fleet.bin_of);
        let risky_bins =
            gauge.bins.iter().filter(|bin| bin.probability.value() > goal.risk).count();
        let (holds, scale) = (risky_bins == 0, needed(&gauge, goal.risk));
        let measure = |bin_of: &ServiceBins| self.risk(&fleet.problem, bin_of);
        let survival =
            if holds { self.survival(&fleet, goal, goal.risk, pace, measure)? } else { None };
        let meets = holds && survival.as_ref().is_none_or(|survival| survival.risk <= goal.risk);
        let answer = Answer { survival, ..fleet.into() };
        Ok(Attempt { answer, meets, risky_bins, hopeless: false, scale })
    }

    /// The answer with as many preferences mended as its goal leaves room for.
    pub fn with_preferences(&self, answer: Answer, goal: Goal, pace: &Pace) -> Answer {
        let problem = answer.fleet.problem.clone();
        let book = self.book_with_risk(&problem, goal.risk);
        if !book.has_preferences() {
            return answer;
        }
        let mended =
            self.planner.mend_preferences(&book, &book.units.by_unit(&answer.fleet.bin_of), pace);
        let fleet = Fleet { bin_of: book.units.by_service(&mended), ..answer.fleet.clone() };
        match self.survived(fleet, goal, pace) {
            Ok(Attempt { answer: Answer { fleet, survival, .. }, meets: true, .. }) => {
                Answer { fleet, survival, ..answer }
            }
            _ => answer,
        }
    }
}
