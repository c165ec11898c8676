//! Keeps in place the services that a platform would rather not move.

use foldhash::{HashMap, HashSet};
use stochpack_core::{Error, Rebalance, RebalanceOptions, Result};

use super::{Case, Terms};

/// So high that a repair moves any other service first.
const RELUCTANT: f64 = 1e9;

/// The terms with these services pinned where they run. One that has a pin keeps it.
pub fn pin_in_place(case: &Case, current: &[Option<usize>], services: &[String]) -> Terms {
    let names = case.problem.demand().services().iter();
    let homes: HashMap<_, _> = names.zip(current).collect();
    let mut terms = case.terms.clone();
    terms.change(services.iter(), |rule, bins| {
        let home = homes.get(&rule.service).and_then(|bin| **bin);
        rule.pin = rule.pin.take().or_else(|| home.map(|bin| bins[bin].name.clone()));
    });
    terms
}

/// Rebalances without moving `held`, except those that a rule or a drain forces to.
pub fn rebalance_holding(
    case: &Case,
    current: &[Option<usize>],
    options: &RebalanceOptions,
    mut held: Vec<String>,
) -> Result<Rebalance> {
    let platform = case.folder.platform;
    if held.is_empty() {
        return platform.rebalance(case, current, options);
    }
    let solve = |held: &[String]| {
        let terms = pin_in_place(case, current, held);
        let problem = terms.clone().problem(case.problem.demand().clone())?;
        platform.rebalance(&Case { terms: &terms, problem: &problem, ..*case }, current, options)
    };
    let drained = on_drained_bins(case, current, &options.drain);
    held.retain(|service| !drained.contains(service));
    match solve(&held) {
        Err(unmet @ (Error::Impossible(_) | Error::NoneFound(_))) => {
            let (forced, before) = (forced_moves(case, current, options, &held)?, held.len());
            held.retain(|service| !forced.contains(service));
            if held.len() == before { Err(unmet) } else { solve(&held) }
        }
        answer => answer,
    }
}

fn on_drained_bins<'a>(
    case: &Case<'a>,
    current: &[Option<usize>],
    drain: &[String],
) -> HashSet<&'a String> {
    let is_drained = |bin: usize| drain.contains(&case.terms.bins[bin].name);
    let homes = case.problem.demand().services().iter().zip(current);
    homes.filter(|(_, bin)| bin.is_some_and(is_drained)).map(|(service, _)| service).collect()
}

/// The services that move when only the rules and the drains are seen to.
fn forced_moves(
    case: &Case,
    current: &[Option<usize>],
    options: &RebalanceOptions,
    held: &[String],
) -> Result<HashSet<String>> {
    let mut terms = case.terms.clone();
    terms.change(held.iter(), |rule, _| rule.move_cost = Some(RELUCTANT));
    let problem = terms.clone().problem(case.problem.demand().clone())?;
    let mut repairs = RebalanceOptions::default();
    repairs.drain.clone_from(&options.drain);
    repairs.min_gain = Some(f64::from(f32::MAX));
    let case = Case { terms: &terms, problem: &problem, ..*case };
    let repaired = case.folder.platform.rebalance(&case, current, &repairs)?;
    Ok(repaired.moves.into_iter().map(|step| step.service).collect())
}
