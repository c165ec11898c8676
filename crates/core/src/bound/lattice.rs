//! A tighter bound for means that are all multiples of one amount, as when they are equal.
//!
//! A bin then holds a whole number of those quanta, which the fractional optimum ignores. This
//! relaxation keeps that and gives up only which services make up a bin's variance. It asks how
//! many bins hold each number of quanta at each ratio of variance to quanta. Mixing services can
//! only even out their ratios, so the bins' ratios must be less spread than the services' in the
//! convex order. On a grid of ratios that is a small mixed-integer programme, and its bound after
//! any number of nodes is a bound on every plan.

use microlp::{ComparisonOp, OptimizationDirection, SolveOptions};

use crate::cost::{Combine, Cost};
use crate::objective::Objective;
use crate::problem::Problem;
use crate::statistics::highest;

/// The size of the grid of ratios, and the logarithm of its widest cell over its narrowest. Most
/// services have low ratios, so the cells are finest there.
const KNOTS: usize = 96;
const CELL_GROWTH: f64 = 8.0;
/// The most pairs of a capacity and a number of quanta, and the most nodes. With the knots they keep
/// the programme to a fraction of a second; more of any gives a slightly tighter bound.
const MOST_KINDS: usize = 120;
const MOST_NODES: u64 = 40;
/// The smallest mean holds at most this many quanta.
const MOST_PARTS: u32 = 16;
/// The price of a quantum on no bin, and the most that a bin is charged, where the plan costs 1.
const UNCARRIED: f64 = 10.0;
const MOST_CHARGE: f64 = 100.0;
/// A cost below this is taken for none.
const NEGLIGIBLE: f64 = 1e-7;
/// What the solver's tolerances may add to a total of costs, and to a count of bins.
const COST_TOLERANCE: f64 = 1e-5;
const COUNT_TOLERANCE: f64 = 1e-3;
/// Under a maximum the bound is bisected this often, from at most this far below the plan's logarithm.
const BISECTIONS: usize = 4;
const DEEPEST: f64 = 20.0;

/// `None` if the means have no useful quantum. `known` is a bound already, and `plan` a plan's cost.
pub(super) fn bound(
    problem: &Problem,
    objective: Objective,
    known: Cost,
    plan: Cost,
) -> Option<Cost> {
    // Below one half no bin's mean exceeds its capacity, and so variance never lowers its risk.
    if objective.is_probability() && plan.value() >= 0.5 {
        return None;
    }
    let hazard = || Cost::plain(-(-plan.value()).ln_1p()).max(plan);
    let limit = if objective.is_probability() { hazard() } else { plan };
    let lattice = Lattice::new(problem, objective, limit)?;
    match objective.combine() {
        Combine::Sum => lattice.bound_on_sum(limit),
        Combine::Max => lattice.bound_on_worst(known, plan),
    }
}

/// A bin's capacity and the quanta on it.
#[derive(Clone, Copy)]
struct Kind {
    capacity: f64,
    quanta: f64,
    /// The first and the last knot that such a bin can need.
    knots: (usize, usize),
}

struct Lattice {
    objective: Objective,
    quantum: f64,
    /// Ratios of variance to quanta, ascending from zero.
    knots: Vec<f64>,
    /// The services' quanta, each divided between the two knots around its ratio.
    mass: Vec<f64>,
    /// For each capacity, its number of bins and its kinds.
    classes: Vec<(usize, Vec<Kind>)>,
}

impl Lattice {
    /// `limit` is the most that one bin's term can be in a plan that is any better.
    fn new(problem: &Problem, objective: Objective, limit: Cost) -> Option<Self> {
        let mut capacities = problem.capacities(0);
        capacities.sort_by(f64::total_cmp);
        let demand = problem.demand.mean(0).iter().zip(problem.demand.variance(0));
        let services = demand.filter(|(mean, _)| **mean > 0.0);
        let smallest = capacities.last()? / MOST_KINDS as f64;
        let quantum = quantum(services.clone().map(|(&mean, _)| mean), smallest)?;
        let mut sorted: Vec<_> =
            services.map(|(mean, variance)| (mean / quantum, variance * quantum / mean)).collect();
        sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
        let knots = knots(Some(sorted.last()?.1).filter(|&top| top > 0.0)?);
        let mass = mass_at(&knots, &sorted);
        let lattice = Self { objective, quantum, knots, mass, classes: Vec::new() };
        Some(Self { classes: lattice.classes(&capacities, &sorted, limit)?, ..lattice })
    }

    /// The kinds of each of the ascending capacities; `None` if there are too many.
    fn classes(
        &self,
        capacities: &[f64],
        sorted: &[(f64, f64)],
        limit: Cost,
    ) -> Option<Vec<(usize, Vec<Kind>)>> {
        let slack = if self.objective.is_probability() { 0.0 } else { limit.value() };
        let most = |capacity: f64| ((capacity + slack) / self.quantum * (1.0 + 1e-9)).floor();
        let spare = capacities.iter().map(|&capacity| most(capacity)).sum::<f64>()
            - self.mass.iter().sum::<f64>().round();
        let mut count = 0.0;
        let class = |equal: &[f64]| {
            let (least, most) = ((most(equal[0]) - spare).max(1.0), most(equal[0]));
            count += (most - least + 1.0).max(0.0);
            let kinds = (least as u32..=most as u32)
                .filter_map(|quanta| self.kind(equal[0], quanta.into(), sorted, limit));
            (count <= MOST_KINDS as f64).then(|| (equal.len(), kinds.collect()))
        };
        capacities.chunk_by(|a, b| a == b).map(class).collect()
    }

    fn bound_on_sum(&self, limit: Cost) -> Option<Cost> {
        let share = self.least(|kind| self.lowered_costs(kind, limit), MOST_NODES)?;
        Some(self.objective.cost_of_terms(limit.times((share - COST_TOLERANCE).max(0.0))))
    }

    /// Bisects on a risk that no bin may exceed, charging 1 for each bin that must.
    fn bound_on_worst(&self, known: Cost, plan: Cost) -> Option<Cost> {
        let (mut low, mut high) = (known.ln().max(plan.ln() - DEEPEST), plan.ln());
        let mut proven = None;
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            let charge = |kind: Kind, knot: usize| {
                let term = self.term(kind, self.knots[knot.saturating_sub(1)]);
                f64::from(self.objective.cost_of_terms(term).ln() > middle)
            };
            let charges = |kind: Kind| (0..KNOTS).map(|knot| charge(kind, knot)).collect();
            if self.least(charges, MOST_NODES / 3)? > COUNT_TOLERANCE {
                (low, proven) = (middle, Some(Cost::from_ln(middle)));
            } else {
                high = middle;
            }
        }
        proven
    }

    /// A bin's ratio lies between those of the steadiest and of the burstiest services, and is no
    /// higher than the plan's cost allows. `sorted` holds each service's quanta and ratio.
    fn kind(&self, capacity: f64, quanta: f64, sorted: &[(f64, f64)], limit: Cost) -> Option<Kind> {
        let add = |(left, sum): (f64, f64), &(size, ratio): &(f64, f64)| {
            ((left - size).max(0.0), sum + left.min(size) * ratio)
        };
        let (lowest, top) = (
            sorted.iter().fold((quanta, 0.0), add).1 / quanta,
            sorted.iter().rfold((quanta, 0.0), add).1 / quanta,
        );
        let kind = Kind { capacity, quanta, knots: (0, 0) };
        let affordable = |ratio: f64| self.term(kind, ratio).ln() <= limit.ln() + 1e-9;
        let first = self.knots.partition_point(|&knot| knot <= lowest) - 1;
        let last = self
            .knots
            .partition_point(|&knot| knot < top && affordable(knot))
            .clamp(first, KNOTS - 1);
        affordable(lowest).then_some(Kind { knots: (first, last), ..kind })
    }

    fn term(&self, kind: Kind, ratio: f64) -> Cost {
        self.objective.normal_term(
            kind.quanta * self.quantum * (1.0 - 1e-12),
            kind.quanta * ratio,
            kind.capacity,
        )
    }

    /// Costs at the knots, in units of `unit`, lowered until the lines between them stay below
    /// the true cost. That cost rises with the ratio, so checking a staircase is enough.
    fn lowered_costs(&self, kind: Kind, unit: Cost) -> Vec<f64> {
        const STEPS: u32 = 48;
        let cost = |ratio: f64| self.term(kind, ratio).relative_to(unit.ln()).min(MOST_CHARGE);
        let exact: Vec<_> = self.knots.iter().map(|&knot| cost(knot)).collect();
        let mut lowered = exact.clone();
        for cell in kind.knots.0 + 1..=kind.knots.1 {
            let along = |values: &[f64], step: u32| {
                values[cell - 1]
                    + (values[cell] - values[cell - 1]) * f64::from(step) / f64::from(STEPS)
            };
            let excess = if exact[cell] < NEGLIGIBLE {
                exact[cell]
            } else {
                highest(
                    (0..STEPS).map(|step| along(&exact, step + 1) - cost(along(&self.knots, step))),
                )
            };
            for knot in [cell - 1, cell] {
                lowered[knot] = lowered[knot].min(exact[knot] - excess);
            }
        }
        lowered
    }

    /// A bound on the least total when a bin of each kind has these costs at the knots.
    fn least(&self, costs: impl Fn(Kind) -> Vec<f64>, nodes: u64) -> Option<f64> {
        let mut programme = microlp::Problem::new(OptimizationDirection::Minimize);
        let mut balance = vec![Vec::new(); KNOTS];
        for (bins, kinds) in &self.classes {
            let mut used = Vec::new();
            for &kind in kinds {
                let count = programme.add_integer_var(0.0, (0, i32::try_from(*bins).ok()?));
                let mut shares = vec![(count, -1.0)];
                for (knot, cost) in
                    costs(kind).into_iter().enumerate().take(kind.knots.1 + 1).skip(kind.knots.0)
                {
                    let share = programme.add_var(cost, (0.0, f64::INFINITY));
                    shares.push((share, 1.0));
                    balance[knot].push((share, kind.quanta));
                }
                programme.add_constraint(shares, ComparisonOp::Eq, 0.0);
                used.push((count, 1.0));
            }
            programme.add_constraint(used, ComparisonOp::Le, *bins as f64);
        }
        // Evening out: mass from the two neighbours of a knot meets at it, keeping its mean.
        for knot in 1..KNOTS - 1 {
            let mixed = programme.add_var(0.0, (0.0, f64::INFINITY));
            let from_above = (self.knots[knot] - self.knots[knot - 1])
                / (self.knots[knot + 1] - self.knots[knot - 1]);
            balance[knot - 1].push((mixed, 1.0 - from_above));
            balance[knot].push((mixed, -1.0));
            balance[knot + 1].push((mixed, from_above));
        }
        for (mut terms, &mass) in balance.into_iter().zip(&self.mass) {
            // Mass may go uncarried at a steep price. No node is then infeasible, which the solver finds hard to prove.
            terms.push((programme.add_var(UNCARRIED, (0.0, f64::INFINITY)), 1.0));
            // Carrying more than is there never pays, and the slack absorbs rounding.
            programme.add_constraint(terms, ComparisonOp::Ge, mass * (1.0 - 1e-7));
        }
        let mut options = SolveOptions::default();
        options.node_limit = Some(nodes);
        programme.solve_with(options).ok()?.stats().best_bound
    }
}

/// Ratios from zero to `top`.
fn knots(top: f64) -> Vec<f64> {
    let along = |knot: usize| (CELL_GROWTH * knot as f64 / (KNOTS - 1) as f64).exp_m1();
    (0..KNOTS).map(|knot| top * along(knot) / CELL_GROWTH.exp_m1()).collect()
}

/// Divides each service's quanta between the two knots around its ratio, keeping its variance.
fn mass_at(knots: &[f64], services: &[(f64, f64)]) -> Vec<f64> {
    let mut mass = vec![0.0; KNOTS];
    for &(quanta, ratio) in services {
        let above = knots.partition_point(|&knot| knot <= ratio).min(KNOTS - 1);
        let share = (ratio - knots[above - 1]) / (knots[above] - knots[above - 1]);
        mass[above] += quanta * share;
        mass[above - 1] += quanta * (1.0 - share);
    }
    mass
}

/// The largest amount that divides every mean, if it is at least `smallest`.
fn quantum(means: impl Iterator<Item = f64> + Clone, smallest: f64) -> Option<f64> {
    let least = means.clone().reduce(f64::min)?;
    let divides = |quantum: &f64| {
        means.clone().map(|mean| mean / quantum).all(|x| (x - x.round()).abs() <= 1e-13 * x)
    };
    (1..=MOST_PARTS)
        .map(|parts| least / f64::from(parts))
        .take_while(|&quantum| quantum >= smallest)
        .find(divides)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use crate::{Bin, Demand, Objective, Problem, Random, Settings, cost::Cost, place};

    #[test]
    fn the_bound_never_exceeds_the_exact_optimum() {
        let mut tighter = [0; 3];
        for seed in 0..24 {
            let mut random = Random::seed_from_u64(seed);
            let mean: Vec<_> = (0..11)
                .map(|i| if i < 3 { [20.0, 10.0, 15.0, 10.0][seed as usize % 4] } else { 10.0 })
                .collect();
            let variance = (0..11).map(|_| random.random_range(0.0_f64..2.5).powi(4)).collect();
            let bin = |j: usize| {
                Bin::new(
                    j.to_string(),
                    [random.random_range(0.36..0.48) * mean.iter().sum::<f64>()],
                )
            };
            let bins = (0..3).map(bin).collect();
            let demand =
                Demand::summary("cpu", (0..11).map(|i| i.to_string()).collect(), mean, variance)
                    .unwrap();
            let problem = Problem::new(demand, bins).unwrap();
            let objective = Objective::ALL[seed as usize % 3];
            let exact = place(&problem, &Settings { objective, ..Settings::default() }).unwrap();
            let fractional = exact.fractional_optimum.unwrap_or(0.0);
            let bound = super::bound(
                &problem,
                objective,
                Cost::plain(fractional),
                Cost::plain(1.3 * exact.cost),
            );
            let bound = bound.map_or(0.0, Cost::value);
            assert!(bound <= exact.cost, "seed {seed}: {bound} above {}", exact.cost);
            tighter[seed as usize % 3] += usize::from(bound > 1.02 * fractional);
        }
        assert!(tighter.iter().all(|&of_objective| of_objective > 1), "{tighter:?}");
    }

    #[test]
    fn the_quantum_is_the_largest_amount_that_divides_every_mean() {
        let quantum = |means: &[f64], smallest| super::quantum(means.iter().copied(), smallest);
        assert_eq!(quantum(&[6.0, 9.0, 15.0], 1.0), Some(3.0));
        assert_eq!(quantum(&[6.0, 9.0, 15.0], 4.0), None);
        assert_eq!(quantum(&[1.0, 2f64.sqrt()], 0.0), None);
    }
}
