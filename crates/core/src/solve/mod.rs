//! Makes a placement by the method that the settings name.

mod optimiser;

use std::sync::Arc;

pub(crate) use optimiser::{Job, Optimiser};
use rayon::prelude::*;

use crate::baseline::{balanced_mean, largest_first};
use crate::cost::Cost;
use crate::error::Result;
use crate::forecast::{Forecast, Horizon};
use crate::gauge::{self, Gauge};
use crate::index::{BinId, Each, Service, Unit, UnitBins, all_placed, from_numbers};
use crate::model::{self, Caution, HistoryPricing, NormalPricing};
use crate::objective::{Objective, Term};
use crate::pace::Pace;
use crate::problem::{Blend, Problem};
use crate::repair::{Patience, repair};
use crate::rules::Rulebook;
use crate::search::{Descent, Terms, Widening};
use crate::settings::{Method, Model, Settings};
use crate::sorted::Sorted;

/// The multiple of a bin's drift by which a plan for days blurs its load. Less fits the history's
/// accidents, and more forgets who peaks with whom. Chosen on the traces of `docs/benchmarks.md`.
pub(crate) const BLUR: f64 = 0.9;
/// A plan that loses to a simple method on the history is searched again with these shares of that
/// blur, each time with this share of the effort.
const SHARPER: [f64; 3] = [0.3, 0.1, 0.01];
const SHARPER_EFFORT: f64 = 0.3;
/// Those searches are rare, so the progress and the time limit leave them only what lies past this.
const SHARPER_FROM: f64 = 0.9;
/// A preference gives way to a rise in overflow of this share of a bin's capacity, or to this rise
/// in probability. Both are far above what blur alone adds to a bin that still fits.
const PREFERENCE_OVERFLOW: f64 = 0.03;
const PREFERENCE_PROBABILITY: f64 = 0.3;
/// Once one start keeps the rules, the others get this share of the effort to do so.
const LATER_STARTS_EFFORT: f64 = 0.01;
/// In a plan from scratch moves are free, so any wider margin is taken.
const ANY_MARGIN: Widening = Widening { from: 0.0, gap: 0.0, step: 1e-6, tolerance: 0.0 };

/// The settings, resolved for one problem.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Planner {
    pub model: Model,
    pub objective: Objective,
    /// `None` without a history.
    pub horizon: Option<Horizon>,
    pub seed: u64,
    pub effort: f64,
}

/// What the history model prices; `None` under the normal model.
pub(crate) type Scenarios = Option<Arc<Forecast<Unit>>>;

impl Planner {
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let Settings { objective, seed, effort, .. } = *settings;
        let timeline = problem.demand.timeline().filter(|_| problem.has_history());
        let horizon =
            timeline.map(|timeline| Horizon::of(timeline, settings.horizon)).transpose()?;
        Ok(Self { model: problem.model(settings)?, objective, horizon, seed, effort })
    }

    /// The same with a share of the effort.
    pub fn brief(self, share: f64) -> Self {
        Self { effort: self.effort * share, ..self }
    }

    /// A repair must not fail for want of effort, so only more than the default counts.
    pub fn patience<'a>(&self, pace: &'a Pace) -> Patience<'a> {
        Patience { effort: self.effort.max(1.0), seed: self.seed, pace }
    }

    /// What a full bin is in the objective's unit: the mean capacity, or a probability of 1.
    pub fn bin_scale(&self, problem: &Problem) -> f64 {
        let weighted = |(r, weight): (usize, f64)| {
            // A bin that is far larger than all the demand sets no scale.
            let total = problem.demand.total_mean(r)
                + problem.demand.variance(r).iter().sum::<f64>().sqrt();
            weight * crate::statistics::mean(&problem.capacities(r)).min(2.0 * total)
        };
        match self.objective.term() {
            Term::Amount => problem
                .overflow_weights()
                .into_iter()
                .enumerate()
                .map(weighted)
                .sum::<f64>()
                .max(1e-200),
            Term::Probability => 1.0,
        }
    }

    pub fn job<'a>(&self, book: &'a Rulebook<'a>) -> Job<'a> {
        let preference_price = match self.objective.term() {
            Term::Amount => PREFERENCE_OVERFLOW * self.bin_scale(book.problem),
            Term::Probability => PREFERENCE_PROBABILITY,
        };
        Job {
            terms: Terms { book, migration: None, preference_price },
            shaped: None,
            seed: self.seed,
            effort: self.effort,
        }
    }

    pub fn scenarios(&self, book: &Rulebook) -> Scenarios {
        let (timeline, horizon) = book
            .problem
            .demand
            .timeline()
            .zip(self.horizon)
            .filter(|_| self.model == Model::History)?;
        Some(Arc::new(model::by_unit(Forecast::new(book.problem, timeline, horizon), &book.units)))
    }

    pub fn optimiser(
        &self,
        book: &Rulebook,
        scenarios: &Scenarios,
        caution: Caution,
    ) -> Box<dyn Optimiser> {
        match scenarios {
            Some(forecast) => Box::new(HistoryPricing::new(
                book.problem,
                forecast.clone(),
                self.objective,
                caution,
            )),
            None => Box::new(NormalPricing::new(book, self.objective)),
        }
    }

    /// The true cost of a placement of units.
    pub fn cost(&self, book: &Rulebook, bin_of: &UnitBins) -> Cost {
        gauge::cost(book.problem, self.model, self.objective, &book.units.by_service(bin_of))
    }

    /// A placement by a method other than `auto`, changed only as far as the rules and the
    /// preferences demand.
    pub fn simple(&self, book: &Rulebook, method: Method, patience: Patience) -> Result<UnitBins> {
        let blend = Blend::new(book.problem);
        let (mean, capacity) = (blend.mean(), blend.capacity());
        let bin_of = match method {
            Method::Sorted => {
                Sorted::new(&mean, &blend.variance(), &capacity, self.objective).placement()
            }
            Method::BalancedMean => balanced_mean(&blend),
            Method::LargestFirst => largest_first(&mean, None, &capacity),
            Method::P95 => largest_first(&blend.p95(), None, &capacity),
            Method::MeanSd | Method::Auto => {
                largest_first(&mean, Some(&blend.variance()), &capacity)
            }
        };
        let repaired = self.adapt(book, &from_numbers(&bin_of), patience)?;
        Ok(self.mend_preferences(book, &repaired, patience.pace))
    }

    /// A placement of the services, changed as far as the rules demand. Its bins need not exist.
    pub fn adapt(
        &self,
        book: &Rulebook,
        bin_of: &Each<Service, BinId>,
        patience: Patience,
    ) -> Result<UnitBins> {
        let mut preferred = all_placed(&book.units.by_unit(bin_of));
        preferred
            .iter_mut()
            .for_each(|bin| *bin = bin.filter(|bin| bin.number() < book.bin_count()));
        repair(book, &preferred, patience)
    }

    /// Makes the moves and swaps that mend a preference, and no other.
    pub fn mend_preferences(&self, book: &Rulebook, bin_of: &UnitBins, pace: &Pace) -> UnitBins {
        if !book.has_preferences() {
            return bin_of.clone();
        }
        let descent = Descent { parking: true, only_preferences: true };
        NormalPricing::new(book, self.objective).steepest(&self.job(book), bin_of, descent, pace)
    }

    /// The placements of all the other methods, the paper's first.
    pub fn starts(&self, book: &Rulebook, pace: &Pace) -> Result<Vec<UnitBins>> {
        // Where the rules cannot be met, find that out once.
        let first = self.simple(book, Method::Sorted, self.patience(pace))?;
        let patience = Patience { effort: LATER_STARTS_EFFORT, ..self.patience(pace) };
        let others = [Method::MeanSd, Method::LargestFirst, Method::P95, Method::BalancedMean];
        let others: Vec<_> = others
            .into_par_iter()
            .filter_map(|method| self.simple(book, method, patience).ok())
            .collect();
        Ok(std::iter::once(first).chain(others).collect())
    }

    /// Improves on the best of [`Self::starts`], and says whether the result is proven best to the optimiser.
    pub fn improve(
        &self,
        optimiser: &dyn Optimiser,
        job: &Job,
        starts: Vec<UnitBins>,
        pace: &Pace,
    ) -> (UnitBins, bool) {
        // Where the paper's theorem holds, its order is worth keeping even if its cuts are poor.
        let sorted = (self.model == Model::Normal && job.terms.book.problem.priced().len() == 1)
            .then(|| starts[0].clone());
        optimiser.improve(
            &Job { shaped: sorted.as_ref(), ..*job },
            &optimiser.best(job, starts),
            pace,
        )
    }

    /// The `auto` method: its placement, and whether no plan has a lower true cost.
    pub fn search(
        &self,
        book: &Rulebook,
        scenarios: &Scenarios,
        pace: &Pace,
    ) -> Result<(UnitBins, bool)> {
        let (starts, job) = (self.starts(book, pace)?, self.job(book));
        let optimiser = self.optimiser(book, scenarios, Caution::blurred(BLUR));
        if scenarios.is_some() {
            let (bin_of, _) =
                self.improve(&*optimiser, &job, starts.clone(), &pace.part(0.0, SHARPER_FROM));
            return Ok((
                self.no_worse_than(starts, bin_of, &job, scenarios, &pace.part(SHARPER_FROM, 1.0)),
                false,
            ));
        }
        let (bin_of, proven) = self.improve(&*optimiser, &job, starts, pace);
        let readings = Gauge::new(book.problem, self.model, &book.units.by_service(&bin_of)).bins;
        let has_ties =
            readings.iter().filter(|reading| reading.probability.factor == 0.0).nth(1).is_some();
        Ok((
            if has_ties { optimiser.widen_margins(&job, &bin_of, ANY_MARGIN) } else { bin_of },
            proven,
        ))
    }

    /// Caution must not make a plan worse on the seen slots than a simple method's.
    fn no_worse_than(
        &self,
        simple: Vec<UnitBins>,
        mut bin_of: UnitBins,
        job: &Job,
        scenarios: &Scenarios,
        pace: &Pace,
    ) -> UnitBins {
        let book = job.terms.book;
        let cost = |bin_of: &UnitBins| {
            let broken = if book.has_preferences() {
                book.breaches(&all_placed(&book.units.by_service(bin_of))).len()
            } else {
                0
            };
            self.cost(book, bin_of).value() + job.terms.preference_price * broken as f64
        };
        let simple = simple.into_iter().map(|bin_of| (cost(&bin_of), bin_of));
        let Some((bar, simplest)) = simple.min_by(|a, b| a.0.total_cmp(&b.0)) else {
            return bin_of;
        };
        for share in SHARPER {
            if cost(&bin_of) <= bar {
                return bin_of;
            }
            let sharper = self.optimiser(book, scenarios, Caution::blurred(BLUR * share));
            bin_of = sharper.improve(&job.brief(SHARPER_EFFORT), &bin_of, pace).0;
        }
        if cost(&bin_of) <= bar { bin_of } else { simplest }
    }

    /// A placement of the units by any method, and whether no plan has a lower true cost.
    pub fn solve(&self, book: &Rulebook, method: Method, pace: &Pace) -> Result<(UnitBins, bool)> {
        match method {
            Method::Auto => self.search(book, &self.scenarios(book), pace),
            simple => Ok((self.simple(book, simple, self.patience(pace))?, false)),
        }
    }
}
