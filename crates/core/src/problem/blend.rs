//! Several resources reduced to one, for the methods that know only one.

use std::borrow::Cow;

use super::Problem;

/// One amount per service or bin: the sum of its shares of each resource's total capacity.
/// A lone resource is left as it is.
pub(crate) struct Blend<'a> {
    problem: &'a Problem,
    scales: Vec<f64>,
}

impl<'a> Blend<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let scale = |r: usize| {
            let total = problem.capacities(r).iter().sum::<f64>().max(problem.demand.total_mean(r));
            if total > 0.0 { total.recip() } else { 0.0 }
        };
        Self { problem, scales: problem.resources().map(scale).collect() }
    }

    fn mix<'b>(&self, power: i32, of: impl Fn(usize) -> Cow<'b, [f64]>) -> Cow<'b, [f64]> {
        let first = of(0);
        if self.scales.len() == 1 {
            return first;
        }
        let mut mixed = vec![0.0; first.len()];
        for (r, scale) in self.scales.iter().enumerate() {
            mixed.iter_mut().zip(of(r).iter()).for_each(|(sum, x)| *sum += scale.powi(power) * x);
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
