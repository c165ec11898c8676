//! The same question with something taken out of its demand.

use foldhash::HashSet;
use stochpack_core::{Demand, Error, Result};

use crate::cluster::Case;

/// The demand of the services that are `kept`, with none at all for the resources that are `zeroed`.
pub(super) fn rebuilt(
    demand: &Demand,
    kept: impl Fn(usize) -> bool,
    zeroed: impl Fn(usize) -> bool,
) -> Result<Demand> {
    let services: Vec<_> = (0..demand.services().len()).filter(|&service| kept(service)).collect();
    let part = |(resource, name): (usize, &String)| {
        let names = services.iter().map(|&service| demand.services()[service].clone()).collect();
        let series: Option<Vec<_>> =
            services.iter().map(|&service| demand.samples(resource, service)).collect();
        let figures = |all: &[f64]| {
            services.iter().map(|&at| if zeroed(resource) { 0.0 } else { all[at] }).collect()
        };
        match demand.timeline().zip(series).filter(|_| !zeroed(resource)) {
            Some((timeline, series)) => Demand::history(name, names, timeline, series.concat()),
            None => Demand::summary(
                name,
                names,
                figures(demand.mean(resource)),
                figures(demand.variance(resource)),
            ),
        }
    };
    let parts = demand.resources().iter().enumerate().map(part);
    let whole = parts.reduce(|whole, part| whole?.join(part?));
    whole.unwrap_or_else(|| Err(Error::Invalid("there is no resource; give at least one".into())))
}

/// Answers for the services that have a node.
pub(super) fn only_running<T>(
    case: &Case,
    current: &[Option<usize>],
    answer: impl Fn(&Case, &[Option<usize>]) -> Result<T>,
) -> Result<T> {
    if !current.contains(&None) {
        return answer(case, current);
    }
    let demand = rebuilt(case.problem.demand(), |service| current[service].is_some(), |_| false)?;
    let (mut terms, running) =
        (case.terms.clone(), demand.services().iter().collect::<HashSet<_>>());
    terms.rules.retain(|rule| running.contains(&rule.service));
    let problem = terms.clone().problem(demand)?;
    let current: Vec<_> = current.iter().copied().filter(Option::is_some).collect();
    answer(&Case { terms: &terms, problem: &problem, ..*case }, &current)
}
