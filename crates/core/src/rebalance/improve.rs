//! The moves that nothing forces: each must gain more than a toll.
//!
//! The toll and the prices depend on the demand and the bins, and never on where the services are.
//! So rebalancing a result again makes no move.
//!
//! The numbers for the hours ahead were chosen by operating on the traces of `docs/benchmarks.md`.

use std::sync::Arc;

use super::forced::Reached;
use super::{Eagerness, RebalanceOptions, Running};
use crate::index::{UnitBins, all_placed};
use crate::migration::{Migration, Spend};
use crate::model::Caution;
use crate::pace::Pace;
use crate::rules::Situation;
use crate::search::{Descent, Widening};
use crate::settings::Model;
use crate::solve::{BLUR, Job, Optimiser, Scenarios};

/// For days ahead: a present overload goes on a quarter of the time, and a gain must be more than
/// one burst gives.
const FOR_DAYS: Caution = Caution { blur: BLUR, present: 0.25, errors: 1.0 };
/// For the hours ahead, whose scenarios start from the present already.
const HOURS_PRESENT: f64 = 0.1;
const HOURS_ERRORS: f64 = 1.0;

/// No move is made for less than this share of a bin's capacity, or this probability.
const NEGLIGIBLE: f64 = 2.5e-4;
/// Under a limit on moves the normal model, which has no noise, gives the best plan down to this.
const ROUNDING: f64 = 1e-6;
/// Nor is one made for less than this share of a bin's cost in a fresh plan: further moves buy
/// little. Under a limit the user has said how many moves are worth it, and the share is that by
/// which seeds differ.
const LITTLE: f64 = 0.1;
const SEARCH_NOISE: f64 = 0.01;
/// For the hours ahead, a move must gain this share of a bin's capacity, and this share of how far
/// a bin's load may drift. Erratic demand shows gains that do not come, and so gets a higher toll.
const HOURS_GAIN: f64 = 0.001;
const HOURS_GAIN_PER_DRIFT: f64 = 0.01;
/// Or it must take this much off a probability.
const HOURS_PROBABILITY_GAIN: f64 = 0.02;
/// What the other two settings multiply a toll by.
const LOW_EAGERNESS: f64 = 5.0;
const HIGH_EAGERNESS: f64 = 0.4;

/// A clearly safer margin is worth a move: off a bin that is this full, to one that is this much emptier.
const CLEARLY_SAFER: Widening = Widening { from: 0.65, gap: 0.3, step: 0.005, tolerance: 0.0 };
/// Hourly moves unbalance the bins' long-run loads on purpose, so they need a wider gap.
const HOURS_GAP: f64 = 0.55;
/// Such a move may raise the cost by this share of the toll.
const MARGIN_TOLERANCE: f64 = 1e-3;

/// How often a result is rebalanced again until that makes no move, and how often the limit is
/// lowered until the moves can be put in order.
const SETTLING_PASSES: usize = 4;
const ORDERING_TRIES: usize = 8;
/// The first tries lower it by one move, which is mostly enough. The others halve what is left.
const GENTLE_TRIES: usize = 3;
/// A limit binds once it leaves no room for one more swap.
const SWAP_MOVES: f64 = 2.0;

/// However costly even a fresh plan is, a move that gains this share of a bin is worth making.
const MOST_TOLL: f64 = 0.01;
/// The share of the effort for annealing under a limit.
const LIMITED_EFFORT: f64 = 0.5;

/// How a rebalancing weighs a move.
pub(crate) struct Improver {
    pub optimiser: Box<dyn Optimiser>,
    /// What a move of average cost must gain.
    pub least_gain: f64,
    widening: Option<Widening>,
    looks_hours_ahead: bool,
}

impl Improver {
    /// For a plan that is to last. `fresh` is a plan from scratch, and whether it is proven best.
    pub fn for_days(
        running: &Running,
        scenarios: &Scenarios,
        options: &RebalanceOptions,
        fresh: Option<&(UnitBins, bool)>,
    ) -> Self {
        let (planner, book) = (&running.planner, &running.book);
        let optimiser = planner.optimiser(book, scenarios, FOR_DAYS);
        let bins = match planner.objective.combine() {
            crate::cost::Combine::Sum => book.open_bins().count() as f64,
            crate::cost::Combine::Max => 1.0,
        };
        let job = planner.job(book).without_preferences();
        let (fresh_cost, proven) = fresh
            .map_or((0.0, true), |(fresh, proven)| (optimiser.priced(&job, fresh) / bins, *proven));
        let (floor, share) = match (running.limit == Spend::UNLIMITED, planner.model) {
            (true, _) => (NEGLIGIBLE, LITTLE),
            (false, Model::History) => (NEGLIGIBLE, SEARCH_NOISE),
            (false, Model::Normal) => (ROUNDING, if proven { 0.0 } else { SEARCH_NOISE }),
        };
        let unavoidable = unavoidable(running) / bins;
        let scale = planner.bin_scale(running.problem);
        let toll = (floor * scale).max(share * (fresh_cost - unavoidable)).min(MOST_TOLL * scale);
        Self::new(optimiser, toll, options, false)
    }

    /// For a plan that will be looked at again soon.
    pub fn for_hours(running: &Running, scenarios: &Scenarios, options: &RebalanceOptions) -> Self {
        let (planner, problem) = (&running.planner, running.problem);
        let caution = Caution { blur: 1.0, present: HOURS_PRESENT, errors: HOURS_ERRORS };
        let (weights, bins) = (problem.overflow_weights(), problem.bins.len() as f64);
        let outlooks = scenarios.iter().flat_map(|forecast| &forecast.outlooks);
        let drift = |outlook: &crate::forecast::Outlook<_>| {
            let squares: f64 = outlook.traits.iter().map(|traits| traits.drift.powi(2)).sum();
            weights[outlook.resource] * outlook.scale * (squares / bins).sqrt()
        };
        let toll = if planner.objective.is_probability() {
            HOURS_PROBABILITY_GAIN
        } else {
            let scale = planner.bin_scale(problem) / problem.priced().len().max(1) as f64;
            HOURS_GAIN * scale
                + HOURS_GAIN_PER_DRIFT * crate::statistics::highest(outlooks.map(drift))
        };
        Self::new(planner.optimiser(&running.book, scenarios, caution), toll, options, true)
    }

    fn new(
        optimiser: Box<dyn Optimiser>,
        toll: f64,
        options: &RebalanceOptions,
        looks_hours_ahead: bool,
    ) -> Self {
        let toll = toll
            * match options.eagerness {
                _ if !looks_hours_ahead => 1.0,
                Eagerness::Low => LOW_EAGERNESS,
                Eagerness::Normal => 1.0,
                Eagerness::High => HIGH_EAGERNESS,
            };
        let gap = if looks_hours_ahead { HOURS_GAP } else { CLEARLY_SAFER.gap };
        let widening = Widening { gap, tolerance: MARGIN_TOLERANCE * toll, ..CLEARLY_SAFER };
        Self {
            optimiser,
            least_gain: options.min_gain.unwrap_or(toll),
            widening: options.min_gain.is_none().then_some(widening),
            looks_hours_ahead,
        }
    }

    /// The best placement that moves worth their toll reach from the `forced` one.
    pub fn best(&self, running: &Running, forced: Reached, pace: &Pace) -> Reached {
        let mut best = self.once(running, &forced, pace).unwrap_or(forced);
        // A unit that has moved is priced differently from one that has not, so look again from the result.
        for _ in (0..SETTLING_PASSES).take_while(|_| running.limit == Spend::UNLIMITED) {
            if best.route.steps.is_empty() && !running.homes().contains(&None) {
                break;
            }
            let homes = Arc::new(all_placed(&best.route.target));
            let further = running
                .with(Situation { homes, ..running.situation.clone() })
                .ok()
                .and_then(|later| {
                    let further = self.once(&later, &later.reach(best.bin_of.clone())?, pace)?;
                    running.reach(further.bin_of)
                });
            let Some(further) = further else { break };
            best = further;
        }
        pace.finish();
        best
    }

    /// A better placement than `start` that can be reached, if one is found.
    fn once(&self, running: &Running, start: &Reached, pace: &Pace) -> Option<Reached> {
        let mut migration = running.migration(self.least_gain);
        let least = migration.total(&start.bin_of);
        for attempt in 0..ORDERING_TRIES {
            let job = running.job(migration);
            let found = self.search(running, &job, start, attempt == 0, pace);
            let found = self.widening.map_or(found.clone(), |widening| {
                self.optimiser.widen_margins(&job, &found, widening)
            });
            if found == start.bin_of {
                return None;
            }
            let direct = migration.total(&found);
            if let Some(reached) = running.reach(found) {
                return Some(reached);
            }
            // Parking takes moves that the search does not count, or there is nowhere to park.
            if attempt > 0 {
                let fewer = if attempt < GENTLE_TRIES {
                    direct.moves - 1.0
                } else {
                    (0.5 * (direct.moves + least.moves)).floor()
                };
                migration = Migration {
                    limit: Spend { moves: fewer.max(least.moves), ..migration.limit },
                    ..migration
                };
            }
        }
        None
    }

    fn search(
        &self,
        running: &Running,
        job: &Job,
        start: &Reached,
        parking: bool,
        pace: &Pace,
    ) -> UnitBins {
        let descent = Descent { parking, only_preferences: false };
        // The exact search knows no doubt, which only the history model has.
        if running.planner.model == Model::Normal && self.optimiser.is_small(job) {
            return self.exactly(running, job, start, descent, pace);
        }
        let found = self.optimiser.steepest(job, &start.bin_of, descent, pace);
        let is_limited = job.terms.migration.is_some_and(|migration| {
            let spent = migration.total(&found);
            spent.moves > 0.0
                && !(spent + spent.times(SWAP_MOVES / spent.moves)).within(migration.limit)
        });
        if !is_limited || !parking || self.looks_hours_ahead {
            return found;
        }
        // With more gains than moves, the best few together need not be the best few one by one.
        self.optimiser.steepest(
            job,
            &self.optimiser.anneal(&job.brief(LIMITED_EFFORT), &found, pace),
            descent,
            pace,
        )
    }

    /// The best of all placements, counting the toll for parking too.
    fn exactly(
        &self,
        running: &Running,
        job: &Job,
        start: &Reached,
        descent: Descent,
        pace: &Pace,
    ) -> UnitBins {
        let Some(migration) = job.terms.migration else { return start.bin_of.clone() };
        let priced = |reached: &Reached| {
            let parking = reached.route.spent - migration.total(&reached.bin_of);
            self.optimiser.priced(job, &reached.bin_of) + parking.priced(migration.toll)
        };
        // Preferences can only be mended from here on, so those that must give way go first.
        let descended = running
            .book
            .has_preferences()
            .then(|| running.reach(self.optimiser.steepest(job, &start.bin_of, descent, pace)));
        let start = descended.flatten().unwrap_or_else(|| start.clone());
        let to_beat = priced(&start);
        let accept = |bin_of: &UnitBins| {
            running.reach(bin_of.clone()).is_some_and(|reached| priced(&reached) <= to_beat)
        };
        let found = self
            .optimiser
            .exact(job, Some(start.bin_of.clone()), &accept, pace)
            .0
            .and_then(|bin_of| running.reach(bin_of));
        found.filter(|found| priced(found) < to_beat * (1.0 - 1e-9)).unwrap_or(start).bin_of
    }
}

/// The overflow that is there because the bins together are too small. No move touches it.
fn unavoidable(running: &Running) -> f64 {
    let (problem, weights) = (running.problem, running.problem.overflow_weights());
    let capacity =
        |r: usize| running.book.open_bins().map(|bin| problem.bins[bin].usable(r)).sum::<f64>();
    let shortfall = |r: usize| weights[r] * (problem.demand.total_mean(r) - capacity(r)).max(0.0);
    if running.planner.objective.is_probability() {
        0.0
    } else {
        problem.priced().map(shortfall).sum()
    }
}
