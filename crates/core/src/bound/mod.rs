//! Lower bounds: costs that no plan can beat. They ignore the rules, which only raise the optimum.

mod lattice;

use crate::cost::{Combine, Cost};
use crate::gauss;
use crate::index::Service;
use crate::objective::{Floors, Measured, Objective, Term};
use crate::problem::Problem;
use crate::rounding::ceiling;
use crate::settings::Model;
use crate::sorted::Sorted;
use crate::statistics::highest;

/// The fractional optimum is found numerically, so the bound stays this much below it.
const SAFETY: f64 = 1.0 - 1e-9;
/// A plan within this share of its bound is not worth the time of a tighter one.
const CLOSE_ENOUGH: f64 = 0.01;
/// Among this many services or more, one that stays this many deviations below the largest bin is
/// not priced alone. That saves time, and its cost would not show in a double.
const MANY_SERVICES: usize = 1000;
const FAR_BELOW: f64 = 40.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Bound {
    pub cost: Cost,
    /// The paper's fractional optimum, where there is one.
    pub fractional: Option<Cost>,
}

pub(crate) fn lower_bound(problem: &Problem, model: Model, objective: Objective) -> Bound {
    if model == Model::History {
        let largest: Vec<_> = problem.resources().map(|r| highest(problem.capacities(r))).collect();
        return Bound { cost: replayed(problem, objective, &largest), fractional: None };
    }
    let bounds: Vec<_> = problem.priced().map(|r| normal(problem, r, objective)).collect();
    let weights = problem.overflow_weights();
    let weighted =
        bounds.iter().zip(problem.priced()).map(|(bound, r)| bound.cost.times(weights[r]));
    let cost = match objective.term() {
        Term::Amount => objective.combine().all(weighted),
        Term::Probability => Combine::Max.all(bounds.iter().map(|bound| bound.cost)),
    };
    Bound { cost, fractional: if let [lone] = bounds[..] { lone.fractional } else { None } }
}

/// A bound for the normal model that knows that services are whole, given a plan's cost.
pub(crate) fn tightened(
    problem: &Problem,
    objective: Objective,
    bound: Bound,
    plan: Cost,
) -> Bound {
    let worthwhile = problem.priced().eq([0]) && bound.cost.ln() < plan.ln() - CLOSE_ENOUGH;
    let tighter =
        worthwhile.then(|| lattice::bound(problem, objective, bound.cost, plan)).flatten();
    Bound { cost: bound.cost.max(tighter.unwrap_or(Cost::ZERO)), ..bound }
}

/// The cost over the history of one bin that holds all the capacity.
pub(crate) fn pooled(problem: &Problem, objective: Objective) -> Cost {
    replayed(problem, objective, &vec![f64::INFINITY; problem.resources().len()])
}

/// In each slot, what one service asks above the `largest` bin overflows, and so does what the
/// remainder asks above all the bins together.
fn replayed(problem: &Problem, objective: Objective, largest: &[f64]) -> Cost {
    let (demand, weights) = (&problem.demand, problem.overflow_weights());
    let (mut overflow, mut over, mut most_alone) = (0.0, vec![false; demand.slots()], 0);
    for r in problem.priced() {
        let mut remainder = demand.total(r).to_vec();
        let top = ceiling(largest[r]);
        // No sample lies further from its mean than the root of all its squared deviations.
        let may_exceed = |&service: &Service| {
            let squares = demand.variances(r)[service] * demand.slots() as f64;
            demand.means(r)[service] + squares.sqrt() > largest[r]
        };
        for service in demand.each_service().filter(may_exceed) {
            let series = demand.series(r, service).iter().map(|&x| f64::from(x) - top);
            let mut alone = 0;
            for (t, excess) in series.enumerate().filter(|&(_, excess)| excess > 0.0) {
                overflow += weights[r] * excess;
                remainder[t] -= excess;
                over[t] = true;
                alone += 1;
            }
            most_alone = most_alone.max(alone);
        }
        let capacity = ceiling(problem.capacities(r).iter().sum());
        for (t, load) in remainder.iter().enumerate().filter(|&(_, &load)| load > capacity) {
            overflow += weights[r] * (load - capacity);
            over[t] = true;
        }
    }
    let any = over.iter().filter(|&&over| over).count();
    let per_slot = |total: f64| Cost::plain(total / demand.slots() as f64);
    objective.cost(&Measured {
        amount: per_slot(overflow),
        worst: per_slot(any.div_ceil(problem.bins.len()).max(most_alone) as f64),
        any: per_slot(any as f64),
    })
}

/// The best of three bounds for one resource: the fractional optimum, one pooled bin, and the
/// hardest service alone on the largest bin.
fn normal(problem: &Problem, resource: usize, objective: Objective) -> Bound {
    let (mean, variance) = (problem.demand.mean(resource), problem.demand.variance(resource));
    let capacity = problem.capacities(resource);
    let fractional = Sorted::new(mean, variance, &capacity, objective).fractional_optimum();
    let totals = [mean, variance, &capacity].map(|amounts| amounts.iter().sum::<f64>());
    let pooled = objective.cost_of_terms(objective.normal_term(totals[0], totals[1], totals[2]));
    let largest = highest(capacity.iter().copied());
    let near_the_limit = mean
        .iter()
        .zip(variance)
        .filter(|&(m, v)| m + FAR_BELOW * v.sqrt() > largest || mean.len() < MANY_SERVICES);
    let alone = near_the_limit
        .map(|(&m, &v)| objective.cost_of_terms(objective.normal_term(m, v, largest)));
    let floor = objective.floor(&Floors {
        pooled,
        alone: Combine::Max.all(alone),
        oversized: Combine::Sum.all(mean.iter().map(|&m| gauss::overflow(m, 0.0, largest))),
        has_fractional: fractional.is_some(),
    });
    Bound { cost: floor.max(fractional.unwrap_or(Cost::ZERO)).times(SAFETY), fractional }
}

#[cfg(test)]
mod tests;
