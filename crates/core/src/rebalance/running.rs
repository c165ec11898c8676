//! A running cluster: where its services are, its rules, and what moving each costs.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::untangle;
use crate::error::{Error, Result, listed};
use crate::index::{BinId, By, Homes, Service, ServiceBins};
use crate::migration::{Migration, Spend};
use crate::pace::Pace;
use crate::problem::{HOUR, Problem};
use crate::repair::{Patience, repair};
use crate::rounding::ceiling;
use crate::rules::{Rulebook, Situation};
use crate::solve::{Job, Planner};
use crate::statistics::highest;

/// Even a move of no cost counts as this share of an average one.
const FREE_MOVE: f64 = 0.05;
/// A service with no bin is gone after this long with no sample, if that is also longer than any
/// gap that it has come back from.
const GONE_AFTER: f64 = 6.0 * HOUR;

pub(crate) struct Running<'a> {
    pub problem: &'a Problem,
    pub situation: Situation,
    pub book: Rulebook<'a>,
    pub stepwise: Rulebook<'a>,
    pub planner: Planner,
    pub move_cost: By<Service, f64>,
    pub limit: Spend,
    /// How many more placements may be looked at to order blocked moves.
    pub(super) patience: AtomicUsize,
}

impl<'a> Running<'a> {
    /// Fails if the rules cannot be met in this situation.
    pub fn new(
        problem: &'a Problem,
        situation: Situation,
        planner: Planner,
        limit: Spend,
    ) -> Result<Self> {
        let rule_of = problem.rule_of();
        let move_cost = |service: Service| {
            rule_of.get(service).copied().flatten().and_then(|rule| rule.move_cost).unwrap_or(1.0)
        };
        Ok(Self {
            problem,
            book: Rulebook::new(problem, &situation)?,
            stepwise: Rulebook::stepwise(problem, &situation),
            situation,
            planner,
            move_cost: problem.demand.each_service().map(move_cost).collect(),
            limit,
            patience: AtomicUsize::new(untangle::TOTAL_PATIENCE),
        })
    }

    /// The same cluster in another situation.
    pub fn with(&self, situation: Situation) -> Result<Self> {
        Self::new(self.problem, situation, self.planner, self.limit)
    }

    pub fn homes(&self) -> &Homes {
        &self.situation.homes
    }

    /// Each service's bin before any move, with newcomers already on their `target`.
    pub fn before(&self, target: &ServiceBins) -> ServiceBins {
        self.homes().iter().zip(target).map(|(home, &target)| home.unwrap_or(target)).collect()
    }

    /// Moving within the limit, where a move of average cost must gain `least_gain`.
    pub fn migration(&self, least_gain: f64) -> Migration<'_> {
        let mean_cost = crate::statistics::mean(&self.move_cost.raw);
        let weights = if mean_cost > 0.0 {
            Spend { moves: FREE_MOVE, cost: (1.0 - FREE_MOVE) / mean_cost }
        } else {
            Spend { moves: FREE_MOVE, cost: 0.0 }
        };
        Migration {
            units: &self.book.units,
            homes: self.homes(),
            move_cost: &self.move_cost,
            limit: self.limit,
            toll: weights.times(least_gain),
        }
    }

    pub fn job<'j>(&'j self, migration: Migration<'j>) -> Job<'j> {
        let mut job = self.planner.job(&self.book);
        job.terms.migration = Some(migration);
        job
    }
}

/// The drained bins, and the services that no bin holds, which stay unless a rule says otherwise.
pub(crate) fn situation(problem: &Problem, homes: Homes, drain: &[String]) -> Result<Situation> {
    let find = |name: &String| {
        problem.bins.position(|bin| bin.name == *name).ok_or_else(|| {
            let names = listed(problem.bins.iter().map(|bin| &bin.name));
            Error::Invalid(format!("there is no bin '{name}' to drain; choose from {names}"))
        })
    };
    let mut drained: Vec<BinId> = drain.iter().map(find).collect::<Result<_>>()?;
    drained.sort_unstable();
    drained.dedup();
    let stays =
        |service: Service| Some((service, homes[service].filter(|bin| !drained.contains(bin))?));
    let stranded = too_big(problem).into_iter().filter_map(stays).collect();
    let mut situation =
        Situation { homes: Arc::new(homes), drained, stranded, ..Situation::default() };
    // Where a rule forces such a service to move after all, the rule wins.
    if !situation.stranded.is_empty() {
        let patience = Patience { effort: 0.1, seed: 0, pace: &Pace::unwatched() };
        let placeable = Rulebook::new(problem, &situation)
            .and_then(|book| repair(&book, &book.units.by_unit(&situation.homes), patience));
        if placeable.is_err() {
            situation.stranded.clear();
        }
    }
    Ok(situation)
}

/// The services whose mean, or whose peak under a hard limit, exceeds every bin.
fn too_big(problem: &Problem) -> Vec<Service> {
    let mut services = problem.oversized();
    for r in problem.resources().filter(|&r| problem.hard[r] && !problem.demand.is_steady(r)) {
        let largest = ceiling(highest(problem.capacities(r)));
        let peaks_above = |&service: &Service| {
            problem.demand.series(r, service).iter().any(|&x| f64::from(x) > largest)
        };
        services.extend(problem.demand.each_service().filter(peaks_above));
    }
    services.sort_unstable();
    services.dedup();
    services
}

/// Whether a service that has no bin stopped reporting long ago.
pub(super) fn is_gone(problem: &Problem, service: Service) -> bool {
    let Some(timeline) = problem.demand.timeline() else { return false };
    let long = timeline.slots_in(GONE_AFTER).min(timeline.slots / 2).max(3);
    let has_ended = |samples: &[f32]| {
        let mut gaps = samples.split(|x| !x.is_nan()).map(<[f32]>::len);
        let (_late_start, last) = (gaps.next(), gaps.next_back().unwrap_or(0));
        last >= long && gaps.all(|gap| gap < last)
    };
    let measured = problem.resources().filter_map(|r| problem.demand.samples(r, service.number()));
    // A configured size is written for every slot, and says nothing of whether the service runs.
    let mut reported =
        measured.filter(|samples| samples.iter().any(|&x| x != samples[0])).peekable();
    reported.peek().is_some() && reported.all(has_ended)
}
