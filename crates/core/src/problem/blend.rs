//! Several resources reduced to one, for the methods that know only one.

use std::borrow::Cow;

use super::Problem;

/// One amount per service or bin: the sum of its shares of each resource's total capacity.
/// A lone resource is left as it is. Limits count only where there is nothing else.
pub(crate) struct Blend<'a> {
    problem: &'a Problem,
    /// Each resource that counts, with what one unit of it adds.
    scales: Vec<(usize, f64)>,
}

impl<'a> Blend<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        match problem.priced().len() {
            0 => Self::of(problem, problem.resources()),
            _ => Self::of(problem, problem.priced()),
        }
    }

    /// The blend of these resources, of which there must be at least one.
    pub fn of(problem: &'a Problem, resources: impl Iterator<Item = usize>) -> Self {
        let scale = |r: usize| {
            let total = problem.capacities(r).iter().sum::<f64>().max(problem.demand.total_mean(r));
            (r, if total > 0.0 { total.recip() } else { 0.0 })
        };
        Self { problem, scales: resources.map(scale).collect() }
    }

    fn mix<'b>(&self, power: i32, of: impl Fn(usize) -> Cow<'b, [f64]>) -> Cow<'b, [f64]> {
        if let [(lone, _)] = self.scales[..] {
            return of(lone);
        }
        let mut mixed = Vec::new();
        for &(r, scale) in &self.scales {
            let amounts = of(r);
            mixed.resize(amounts.len(), 0.0);
            mixed.iter_mut().zip(amounts.iter()).for_each(|(sum, x)| *sum += scale.powi(power) * x);
        }
        mixed.into()
    }

    pub fn mean(&self) -> Cow<'a, [f64]> {
        self.mix(1, |r| self.problem.demand.mean(r).into())
    }

    pub fn variance(&self) -> Cow<'a, [f64]> {
        self.mix(2, |r| self.problem.demand.variance(r).into())
    }

    pub fn p95(&self) -> Cow<'a, [f64]> {
        self.mix(1, |r| self.problem.demand.quantiles(r, 0.95).into())
    }

    pub fn capacity(&self) -> Cow<'a, [f64]> {
        self.mix(1, |r| self.problem.capacities(r).into())
    }
}
