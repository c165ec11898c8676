//! The searches behind one interface, so that callers need not know the demand model.

use rayon::prelude::*;

use crate::cost::beats;
use crate::index::{Unit, UnitBins};
use crate::model::{Effort, Pricing};
use crate::pace::Pace;
use crate::search::{Descent, Exact, Schedule, Search, Terms, Widening};

/// Before an exact solution, annealing only has to give it a cost to beat.
const EFFORT_BEFORE_EXACT: f64 = 0.05;
/// The shares of the work that go to the short trial runs, if there are any, and to the last descent.
const TRIALS_SHARE: f64 = 0.65;
const DESCENT_SHARE: f64 = 0.1;

/// One request to improve a placement.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub terms: Terms<'a>,
    /// A start with the right broad shape, which is worth trying although it costs more.
    pub shaped: Option<&'a UnitBins>,
    pub seed: u64,
    /// A multiple of the model's default work.
    pub effort: f64,
}

impl<'a> Job<'a> {
    /// The same job with a share of the effort.
    pub fn brief(self, share: f64) -> Self {
        Self { effort: self.effort * share, ..self }
    }

    /// The same job, with nothing paid for a broken preference.
    pub fn without_preferences(self) -> Self {
        Self { terms: Terms { preference_price: 0.0, ..self.terms }, ..self }
    }

    fn search<P: Pricing>(&self, pricing: &'a P, start: &UnitBins, stream: u64) -> Search<'a, P> {
        Search::new(pricing, self.terms, start, self.seed.wrapping_mul(1000).wrapping_add(stream))
    }
}

/// Every `start` must keep the rules, and no result is worse than its start.
pub(crate) trait Optimiser: Send + Sync {
    fn anneal(&self, job: &Job, start: &UnitBins, pace: &Pace) -> UnitBins;

    /// Makes the trades that gain most, for as long as they pay.
    fn steepest(&self, job: &Job, start: &UnitBins, descent: Descent, pace: &Pace) -> UnitBins;

    /// Evens out bins whose costs do not tell them apart.
    fn widen_margins(&self, job: &Job, start: &UnitBins, widening: Widening) -> UnitBins;

    /// Finds good bins for a few units, and leaves the others where they are.
    fn resettle(&self, job: &Job, start: &UnitBins, units: &[Unit], pace: &Pace) -> UnitBins;

    /// Solves a small problem exactly: the best placement that `accept` takes, and whether it is
    /// proven best. A problem that is too large gets `start` back, with no proof.
    fn exact(
        &self,
        job: &Job,
        start: Option<UnitBins>,
        accept: &dyn Fn(&UnitBins) -> bool,
        pace: &Pace,
    ) -> (Option<UnitBins>, bool);

    /// The order in which these units go from `start` to `target`: each time, the one that gains most.
    fn by_gain(
        &self,
        job: &Job,
        start: &UnitBins,
        target: &UnitBins,
        units: &[Unit],
        pace: &Pace,
    ) -> Vec<Unit>;

    fn is_small(&self, job: &Job) -> bool;

    /// What ranks a placement; lower is better, compared by [`beats`].
    fn ranking(&self, job: &Job, bin_of: &UnitBins) -> Vec<f64>;

    /// The search's own cost of a placement, with what its moves and broken preferences add.
    fn priced(&self, job: &Job, bin_of: &UnitBins) -> f64;

    /// The best of some placements; of equals, the first.
    fn best(&self, job: &Job, placements: Vec<UnitBins>) -> UnitBins {
        first_best(
            placements.into_par_iter().map(|bin_of| (self.ranking(job, &bin_of), bin_of)).collect(),
        )
    }

    /// Anneals, then solves exactly if the problem is small. Says whether the result is proven best.
    fn improve(&self, job: &Job, start: &UnitBins, pace: &Pace) -> (UnitBins, bool) {
        let annealed = self.anneal(
            &job.brief(if self.is_small(job) { EFFORT_BEFORE_EXACT } else { 1.0 }),
            start,
            pace,
        );
        let (exact, proven) = self.exact(job, Some(annealed.clone()), &|_| true, pace);
        (exact.unwrap_or(annealed), proven)
    }
}

fn first_best(ranked: Vec<(Vec<f64>, UnitBins)>) -> UnitBins {
    let best =
        ranked.into_iter().reduce(|best, next| if beats(&next.0, &best.0) { next } else { best });
    best.unwrap_or_default().1
}

/// Several short runs find the broad shape, and the best of them is carried on.
fn best_trial<P: Pricing>(
    pricing: &P,
    job: &Job,
    given: &UnitBins,
    effort: &Effort,
    pace: &Pace,
) -> UnitBins {
    let count = effort.trials.len();
    let work = effort.work * job.effort * TRIALS_SHARE / count as f64;
    let trial = |(number, &hot): (usize, &f64)| {
        let start = job.shaped.filter(|_| number % 3 < 2).unwrap_or(given);
        let mut search = job.search(pricing, start, number as u64 + 1);
        // They run two at a time, or more.
        let turns = (count / 2).max(1);
        search.anneal(Schedule { work, hot, cold: effort.cold }, &pace.step(number % turns, turns));
        (search.rank(), search.placement())
    };
    first_best(effort.trials.par_iter().enumerate().map(trial).collect())
}

impl<P: Pricing> Optimiser for P {
    fn anneal(&self, job: &Job, given: &UnitBins, pace: &Pace) -> UnitBins {
        let effort = self.effort(job.terms.book.units.count());
        let (start, done) = match effort.trials {
            [] => (job.shaped.unwrap_or(given).clone(), 0.0),
            _ => {
                (best_trial(self, job, given, &effort, &pace.part(0.0, TRIALS_SHARE)), TRIALS_SHARE)
            }
        };
        let (work, until) = (effort.work * job.effort, 1.0 - DESCENT_SHARE);
        let mut search = job.search(self, &start, 0);
        search.anneal(
            Schedule { work: work * (until - done), hot: effort.hot, cold: effort.cold },
            &pace.part(done, until),
        );
        search.descend(work * DESCENT_SHARE, &pace.part(until, 1.0));
        match job.shaped {
            Some(_) => self.best(job, vec![search.placement(), given.clone()]),
            None => search.placement(),
        }
    }

    fn steepest(&self, job: &Job, start: &UnitBins, descent: Descent, pace: &Pace) -> UnitBins {
        let mut search = job.search(self, start, 0);
        search.steepest(descent, pace);
        search.placement()
    }

    fn widen_margins(&self, job: &Job, start: &UnitBins, widening: Widening) -> UnitBins {
        let mut search = job.search(self, start, 0);
        search.widen_margins(widening);
        search.placement()
    }

    fn resettle(&self, job: &Job, start: &UnitBins, units: &[Unit], pace: &Pace) -> UnitBins {
        if units.is_empty() {
            return start.clone();
        }
        let mut search = job.search(self, start, 0);
        search.resettle(units, pace);
        search.placement()
    }

    fn exact(
        &self,
        job: &Job,
        start: Option<UnitBins>,
        accept: &dyn Fn(&UnitBins) -> bool,
        pace: &Pace,
    ) -> (Option<UnitBins>, bool) {
        if !self.is_small(job) || pace.is_over() {
            return (start, false);
        }
        Exact { pricing: self, terms: job.terms, accept }.solve(start, pace)
    }

    fn by_gain(
        &self,
        job: &Job,
        start: &UnitBins,
        target: &UnitBins,
        units: &[Unit],
        pace: &Pace,
    ) -> Vec<Unit> {
        if units.len() < 2 || pace.is_over() {
            return units.to_vec();
        }
        job.search(self, start, 0)
            .by_gain(units.iter().map(|&unit| (unit, [start[unit], target[unit]])).collect())
    }

    fn is_small(&self, job: &Job) -> bool {
        Exact { pricing: self, terms: job.terms, accept: &|_| true }.is_affordable()
    }

    fn ranking(&self, job: &Job, bin_of: &UnitBins) -> Vec<f64> {
        job.search(self, bin_of, 0).rank()
    }

    fn priced(&self, job: &Job, bin_of: &UnitBins) -> f64 {
        self.worth(job.search(self, bin_of, 0).priced())
    }
}
