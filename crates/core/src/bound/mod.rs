//! Lower bounds: costs that no plan can beat. They ignore the rules, which only raise the optimum.

mod lattice;

use crate::cost::{Combine, Cost};
use crate::gauss;
use crate::model::SAMPLE_ROUNDING;
use crate::problem::Problem;
use crate::settings::{Model, Objective};
use crate::sorted::Sorted;
use crate::statistics::highest;

/// The fractional optimum is found numerically, so the bound stays this much below it.
const SAFETY: f64 = 1.0 - 1e-9;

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
    let bounds: Vec<_> = problem.resources().map(|r| normal(problem, r, objective)).collect();
    let cost = if objective == Objective::Overflow {
        Combine::Sum.all(
            bounds
                .iter()
                .zip(problem.overflow_weights())
                .map(|(bound, weight)| bound.cost.times(weight)),
        )
    } else {
        Combine::Max.all(bounds.iter().map(|bound| bound.cost))
    };
    Bound { cost, fractional: bounds[0].fractional.filter(|_| bounds.len() == 1) }
}

/// A bound for the normal model that knows that services are whole, given a plan's cost.
pub(crate) fn tightened(
    problem: &Problem,
    objective: Objective,
    bound: Bound,
    plan: Cost,
) -> Bound {
    let worthwhile = problem.resources().len() == 1 && bound.cost.ln() < plan.ln() - 0.01;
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
    let slots = problem.demand.slots();
    let (mut overflow, mut over, mut most_alone) = (0.0, vec![false; slots], 0);
    for (r, weight) in problem.overflow_weights().into_iter().enumerate() {
        let ceiling = largest[r] * (1.0 + SAMPLE_ROUNDING);
        let mut remainder = problem.demand.load(r, 0..problem.service_count());
        for service in 0..problem.service_count() {
            let series = problem.demand.series(r, service);
            let mut alone = 0;
            for (t, &x) in series.iter().enumerate().filter(|&(_, &x)| f64::from(x) > ceiling) {
                overflow += weight * (f64::from(x) - ceiling);
                remainder[t] -= f64::from(x) - ceiling;
                over[t] = true;
                alone += 1;
            }
            most_alone = most_alone.max(alone);
        }
        let capacity = problem.capacities(r).iter().sum::<f64>() * (1.0 + SAMPLE_ROUNDING);
        for (t, load) in remainder.iter().enumerate().filter(|&(_, &load)| load > capacity) {
            overflow += weight * (load - capacity);
            over[t] = true;
        }
    }
    let any = over.iter().filter(|&&over| over).count();
    let total = match objective {
        Objective::Overflow => overflow,
        Objective::Any => any as f64,
        Objective::Worst => any.div_ceil(problem.bins.len()).max(most_alone) as f64,
    };
    Cost::plain(total / slots as f64)
}

/// The best of three bounds for one resource: the fractional optimum, one pooled bin, and the
/// hardest service alone on the largest bin.
fn normal(problem: &Problem, resource: usize, objective: Objective) -> Bound {
    let (mean, variance) = (problem.demand.mean(resource), problem.demand.variance(resource));
    let capacity = problem.capacities(resource);
    let fractional =
        |objective| Sorted::new(mean, variance, &capacity, objective).fractional_optimum();
    let totals = [mean, variance, &capacity].map(|amounts| amounts.iter().sum::<f64>());
    let pooled = objective.cost_of_terms(objective.normal_term(totals[0], totals[1], totals[2]));
    let largest = highest(capacity.iter().copied());
    let near_the_limit = mean
        .iter()
        .zip(variance)
        .filter(|&(m, v)| m + 40.0 * v.sqrt() > largest || mean.len() < 1000);
    let alone = near_the_limit
        .map(|(&m, &v)| objective.cost_of_terms(objective.normal_term(m, v, largest)));
    // With a mean above capacity, more variance lowers a probability, but never below one half.
    let half = |cost: Cost| if cost.value() > 0.5 { Cost::plain(0.5) } else { cost };
    let (fractional_optimum, others) = match objective {
        // Overflow above the largest bin adds up over services; their risk below it need not.
        Objective::Overflow => {
            let excess = mean.iter().map(|&m| gauss::overflow(m, 0.0, largest));
            (
                fractional(objective),
                pooled.max(Combine::Max.all(alone)).max(Combine::Sum.all(excess)),
            )
        }
        Objective::Worst => (fractional(objective), half(pooled.max(Combine::Max.all(alone)))),
        Objective::Any => {
            let optimum = fractional(objective);
            let floor =
                if optimum.is_none() { Cost::plain(0.5) } else { half(Combine::Max.all(alone)) };
            (optimum, pooled.max(floor))
        }
    };
    Bound {
        cost: others.max(fractional_optimum.unwrap_or(Cost::ZERO)).times(SAFETY),
        fractional: fractional_optimum,
    }
}
