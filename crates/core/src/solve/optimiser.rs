//! The searches behind one interface, so that callers need not know the demand model.

use rayon::prelude::*;

use crate::cost::{Cost, beats};
use crate::model::Pricing;
use crate::pace::Pace;
use crate::rules::Layout;
use crate::search::{Exact, Migration, Schedule, Search};

/// One request to improve a placement. Placements are by unit.
#[derive(Clone)]
pub(crate) struct Job<'a> {
    pub layout: &'a Layout<'a>,
    pub migration: Option<&'a Migration<'a>>,
    /// A start with the right broad shape, which is worth trying although it costs more.
    pub shaped: Option<&'a [usize]>,
    pub seed: u64,
    /// A multiple of the model's default work.
    pub effort: f64,
    /// The search may stop at this cost.
    pub good_enough: Cost,
}

impl<'a> Job<'a> {
    pub fn new(layout: &'a Layout<'a>, seed: u64, effort: f64) -> Self {
        Self { layout, migration: None, shaped: None, seed, effort, good_enough: Cost::ZERO }
    }

    fn search<P: Pricing>(&self, pricing: &'a P, start: &[usize], stream: u64) -> Search<'a, P> {
        let seed = self.seed.wrapping_mul(1000).wrapping_add(stream);
        let search = Search::new(pricing, self.layout, start, seed).until(self.good_enough);
        match self.migration {
            Some(migration) => search.migrating(migration),
            None => search,
        }
    }
}

pub(crate) trait Optimiser: Send + Sync {
    /// Anneals from `start`, which must keep the rules. The result is no worse.
    fn anneal(&self, job: &Job, start: &[usize], pace: &Pace) -> Vec<usize>;

    /// Solves a small problem exactly: the best placement that `accept` takes, and whether it is
    /// proven best. A problem that is too large gets `start` back, with no proof.
    fn exact(
        &self,
        job: &Job,
        start: Option<Vec<usize>>,
        accept: &dyn Fn(&[usize]) -> bool,
        pace: &Pace,
    ) -> (Option<Vec<usize>>, bool);

    fn is_small(&self, layout: &Layout) -> bool;

    /// Finds good bins for a few units, and leaves the others where they are.
    fn resettle(
        &self,
        layout: &Layout,
        start: &[usize],
        units: &[usize],
        pace: &Pace,
    ) -> Vec<usize>;

    /// What ranks a placement; lower is better, compared by [`beats`].
    fn ranking(&self, layout: &Layout, bin_of: &[usize]) -> Vec<f64>;

    /// The best of some placements; of equals, the first.
    fn best(&self, layout: &Layout, placements: Vec<Vec<usize>>) -> Vec<usize> {
        first_best(
            placements
                .into_par_iter()
                .map(|bin_of| (self.ranking(layout, &bin_of), bin_of))
                .collect(),
        )
    }

    /// Anneals, then solves exactly if the problem is small. Says whether the result is proven best.
    fn improve(&self, job: &Job, start: &[usize], pace: &Pace) -> (Vec<usize>, bool) {
        let brief = Job {
            effort: job.effort * if self.is_small(job.layout) { 0.05 } else { 1.0 },
            ..job.clone()
        };
        let annealed = self.anneal(&brief, start, pace);
        let (exact, proven) = self.exact(job, Some(annealed.clone()), &|_| true, pace);
        (exact.unwrap_or(annealed), proven)
    }
}

fn first_best(ranked: Vec<(Vec<f64>, Vec<usize>)>) -> Vec<usize> {
    let best =
        ranked.into_iter().reduce(|best, next| if beats(&next.0, &best.0) { next } else { best });
    best.unwrap_or_default().1
}

impl<P: Pricing> Optimiser for P {
    fn anneal(&self, job: &Job, start: &[usize], pace: &Pace) -> Vec<usize> {
        let effort = self.effort(job.layout.units());
        let work = effort.work * job.effort;
        let schedule = |work: f64, hot: f64| Schedule { work, hot, cold: effort.cold };
        let (given, shaped) = (start, job.shaped.unwrap_or(start));
        let mut start = shaped.to_vec();
        let mut rest = 1.0;
        if !effort.trials.is_empty() {
            // Several short runs find the broad shape; the best of them gets the remaining work.
            rest = 0.35;
            let count = effort.trials.len();
            let trial = |(number, &hot): (usize, &f64)| {
                let mut search = job.search(
                    self,
                    if number % 3 == 2 { given } else { shaped },
                    number as u64 + 1,
                );
                search.anneal(
                    schedule(work * (1.0 - rest) / count as f64, hot),
                    &pace
                        .part(0.0, 1.0 - rest)
                        .step(number % (count / 2).max(1), (count / 2).max(1)),
                );
                (search.rank(), search.placement())
            };
            start = first_best(effort.trials.par_iter().enumerate().map(trial).collect());
        }
        let mut search = job.search(self, &start, 0);
        search.anneal(schedule(work * (rest - 0.1), effort.hot), &pace.part(1.0 - rest, 0.9));
        search.descend(work * 0.1, &pace.part(0.9, 1.0));
        if job.shaped.is_none() {
            search.placement()
        } else {
            self.best(job.layout, vec![search.placement(), given.to_vec()])
        }
    }

    fn exact(
        &self,
        job: &Job,
        start: Option<Vec<usize>>,
        accept: &dyn Fn(&[usize]) -> bool,
        pace: &Pace,
    ) -> (Option<Vec<usize>>, bool) {
        if !self.is_small(job.layout) || pace.is_over() {
            return (start, false);
        }
        Exact { pricing: self, layout: job.layout, migration: job.migration, accept }
            .solve(start, pace)
    }

    fn is_small(&self, layout: &Layout) -> bool {
        Exact { pricing: self, layout, migration: None, accept: &|_| true }.is_affordable()
    }

    fn resettle(
        &self,
        layout: &Layout,
        start: &[usize],
        units: &[usize],
        pace: &Pace,
    ) -> Vec<usize> {
        let mut search = Search::new(self, layout, start, 0);
        search.resettle(units, pace);
        search.placement()
    }

    fn ranking(&self, layout: &Layout, bin_of: &[usize]) -> Vec<f64> {
        self.rank(layout.bins(), bin_of)
    }
}
