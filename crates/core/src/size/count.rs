//! Stochastic bin packing: the fewest bins that each meet a risk.
//!
//! Each count starts from the last one's plan, and how far that plan is from the risk says which
//! count to try next.

use foldhash::HashSet;

use super::fewest_possible::fewest_possible;
use super::packing::{Dimension, best_classic};
use super::sizer::{Answer, Attempt, Goal, Sizer};
use crate::error::{Error, Result};
use crate::gauge::{Gauge, exceeded_by, probability};
use crate::index::{ServiceBins, Unit, filled, from_numbers};
use crate::pace::Pace;
use crate::problem::{Bin, Problem};
use crate::repair::repair;
use crate::rules::{Rulebook, Situation};
use crate::settings::Model;
use crate::statistics::highest;
use crate::words::percent;

/// About how many counts are tried, for sharing out the progress and the time.
const TRIES: usize = 4;
/// With a history, counts closer than this share are not told apart: seeds differ by more.
const CLOSE_ENOUGH: f64 = 0.01;
/// Up to this many units, rules that no count can keep are looked for first.
const CHECKED_UNITS: usize = 2000;
/// The next count is at most this multiple of the last. One crowded bin can suggest far more.
const MOST_GROWTH: f64 = 2.0;

/// `earlier` is the answer for demand that was no higher.
pub(super) fn fewest(
    sizer: &Sizer,
    goal: Goal,
    earlier: Option<&Answer>,
    pace: &Pace,
) -> Result<Answer> {
    let problem = sizer.problem;
    let spare = goal.failures.count;
    let ample = (problem.bins.len() + problem.service_count() + spare)
        * if goal.failures.zones { 1 + spare } else { 1 };
    if earlier.is_none() {
        ensure_each_fits(sizer, goal.risk, pace)?;
    }
    let proven = earlier
        .and_then(|earlier| earlier.fewest_possible)
        .unwrap_or_else(|| fewest_possible(sizer, goal.risk, ample - spare) + spare);
    let bins = |count: usize| with_count(problem, count, sizer.zones);
    let mut counter = Counter::new(sizer, goal, proven..=ample, earlier);
    let best = counter.run(&bins, pace)?.ok_or_else(|| {
        Error::NoneFound(format!(
            "no number of bins meets a risk of {} under these rules; relax them or use larger bins. A name in a pin or an allow list counts as one bin",
            percent(goal.risk)
        ))
    })?;
    // What is proven of raised demand is not proven of the history as given.
    let proven = if earlier.is_some() { proven } else { counter.proven };
    Ok(Answer { fewest_possible: Some(proven.min(best.fleet.problem.bins.len())), ..best })
}

/// The search for the lowest count that meets a goal.
pub(super) struct Counter<'a> {
    sizer: &'a Sizer<'a>,
    goal: Goal,
    /// No count below this is tried any more, and none above the second.
    low: usize,
    most: usize,
    pub proven: usize,
    hint: Option<ServiceBins>,
    guess: Option<usize>,
}

impl<'a> Counter<'a> {
    pub fn new(
        sizer: &'a Sizer<'a>,
        goal: Goal,
        counts: std::ops::RangeInclusive<usize>,
        earlier: Option<&Answer>,
    ) -> Self {
        let (proven, most) = counts.into_inner();
        let raised = |earlier: &Answer| {
            let (was, now) = (&earlier.fleet.problem.demand, &sizer.problem.demand);
            let rise =
                highest(sizer.problem.priced().map(|r| now.total_mean(r) / was.total_mean(r)));
            (earlier.fleet.problem.bins.len() as f64 * rise).round() as usize
        };
        let low = earlier.map_or(proven, |earlier| earlier.fleet.problem.bins.len());
        Self {
            sizer,
            goal,
            low,
            most,
            proven,
            hint: earlier.map(|earlier| earlier.fleet.bin_of.clone()),
            guess: earlier.map(raised),
        }
    }

    /// The answer on the fewest of `bins`, if any count in the range has one.
    pub fn run(&mut self, bins: &dyn Fn(usize) -> Problem, pace: &Pace) -> Result<Option<Answer>> {
        let classic = self.classic(&bins(self.low));
        let mut count = self
            .guess
            .unwrap_or_else(|| self.first_guess(&bins(self.low)))
            .clamp(self.low, self.most);
        let (mut best, mut stride): (Option<Answer>, _) = (None, Stride::default());
        for number in 0.. {
            let hint = classic
                .as_ref()
                .filter(|classic| classic.0 <= count)
                .map(|classic| &classic.1)
                .or(self.hint.as_ref());
            let outcome =
                self.sizer.attempt(bins(count), self.goal, hint, &pace.step(number, TRIES));
            let (meets, scale) =
                outcome.as_ref().map_or((false, 1.0), |attempt| (attempt.meets, attempt.scale));
            best = self.learn(count, outcome, bins)?.or(best);
            let high = best.as_ref().map_or(self.most + 1, |best| best.fleet.problem.bins.len());
            if self.is_settled(high, best.is_some(), classic.as_ref().map(|classic| classic.0)) {
                break;
            }
            let next = stride.next(count, meets, scale);
            count = if !(self.low..high).contains(&next) && stride.length > 1 && best.is_some() {
                self.low.midpoint(high - 1)
            } else {
                next.clamp(self.low, high - 1)
            };
        }
        Ok(best)
    }

    fn is_settled(&self, high: usize, found: bool, classic: Option<usize>) -> bool {
        let is_rough =
            self.sizer.planner.model == Model::History || self.sizer.problem.priced().len() == 0;
        let slack = if found && is_rough && classic.is_none() {
            (CLOSE_ENOUGH * high as f64) as usize
        } else {
            0
        };
        self.low + slack >= high
    }

    /// Takes in one count's outcome, and returns its answer if that meets the goal.
    fn learn(
        &mut self,
        count: usize,
        outcome: Result<Attempt>,
        bins: &dyn Fn(usize) -> Problem,
    ) -> Result<Option<Answer>> {
        let hopeless = match outcome {
            Ok(attempt) if attempt.meets => {
                self.hint = Some(attempt.answer.fleet.bin_of.clone());
                return Ok(Some(attempt.answer));
            }
            Ok(attempt) => {
                self.hint = Some(attempt.answer.fleet.bin_of);
                attempt.hopeless
            }
            // More bins do not help a service that is tied to one that is lost.
            Err(error)
                if count >= self.most
                    || self.goal.failures.count > 0 && is_tied(&bins(count + 2)) =>
            {
                return Err(error);
            }
            Err(error) => self.goal.failures.count == 0 && matches!(error, Error::Impossible(_)),
        };
        self.low = count + 1;
        // With `spread` over more zones, a higher count can fail where a lower one would not.
        if hopeless
            && (count == self.proven
                || !Rulebook::unchecked(&bins(count), &Situation::default()).reaches_across_bins())
        {
            self.proven = self.proven.max(count + 1);
        }
        Ok(None)
    }

    /// The count on which the pooled demand would just meet the risk, and those that may be lost.
    fn first_guess(&self, problem: &Problem) -> usize {
        let last = &problem.bins()[problem.bins.len() - 1];
        let needed = |r: usize| {
            exceeded_by(&mut problem.demand.total(r).to_vec(), self.goal.risk)
                / last.usable(r).max(1e-300)
        };
        let pooled =
            problem.priced().filter(|_| self.sizer.planner.model == Model::History).map(needed);
        highest(pooled).min(self.most as f64).ceil() as usize + self.goal.failures.count
    }

    /// Under the normal model, the best classic packing onto copies of the last bin.
    fn classic(&self, problem: &Problem) -> Option<(usize, ServiceBins)> {
        let (demand, last) = (&problem.demand, &problem.bins()[problem.bins.len() - 1]);
        let dimension = |r| Dimension {
            mean: demand.mean(r),
            variance: problem.priced_resources().contains(&r).then(|| demand.variance(r)),
            capacity: last.usable(r),
        };
        (self.sizer.planner.model == Model::Normal).then(|| {
            let (count, bin_of) = best_classic(
                &problem.resources().map(dimension).collect::<Vec<_>>(),
                self.goal.risk,
            );
            (count, from_numbers(&bin_of))
        })
    }
}

/// The least step from one count to the next. It grows while the answers stay the same, in case
/// the scale misleads.
#[derive(Default)]
struct Stride {
    length: usize,
    was_met: Option<bool>,
}

impl Stride {
    /// The count to try after one whose plan needs `scale` times its bins.
    fn next(&mut self, count: usize, meets: bool, scale: f64) -> usize {
        self.length = if self.was_met.replace(meets) == Some(meets) { 2 * self.length } else { 1 };
        let estimate = (count as f64 * scale.min(MOST_GROWTH)).round() as usize;
        if meets {
            estimate.min(count.saturating_sub(self.length))
        } else {
            estimate.max(count + self.length)
        }
    }
}

/// Whether some service can be on one bin only.
fn is_tied(problem: &Problem) -> bool {
    let book = Rulebook::unchecked(problem, &Situation::default());
    book.units
        .all()
        .any(|unit| book.open_bins().filter(|&bin| book.allows(unit, bin)).nth(1).is_none())
}

/// The problem on the first `count` of its bins and of copies of its last. Those with no zone are
/// dealt into `zones`.
pub(super) fn with_count(problem: &Problem, count: usize, zones: &[String]) -> Problem {
    let taken: HashSet<_> = problem.bins.iter().map(|bin| &bin.name).collect();
    let last = &problem.bins()[problem.bins.len() - 1];
    let names = (1..).map(|number| format!("bin{number}")).filter(|name| !taken.contains(name));
    let copies = names.map(|name| Bin { name, cordoned: false, ..last.clone() });
    problem.with_bins(dealt(problem.bins.iter().cloned().chain(copies).take(count), zones))
}

/// The bins, with each that has no zone given the next of `zones`.
pub(super) fn dealt(bins: impl Iterator<Item = Bin>, zones: &[String]) -> Vec<Bin> {
    let mut zones = zones.iter().cycle();
    bins.map(|bin| Bin { zone: bin.zone.clone().or_else(|| zones.next().cloned()), ..bin })
        .collect()
}

/// Fails if some services cannot meet the risk or the rules however many bins there are.
fn ensure_each_fits(sizer: &Sizer, risk: f64, pace: &Pace) -> Result<()> {
    let problem = sizer.problem;
    let book = Rulebook::unchecked(problem, &Situation::default());
    let largest: Vec<_> = problem.resources().map(|r| highest(problem.capacities(r))).collect();
    let alone = |unit: Unit| {
        let loads = Gauge::alone(problem, sizer.planner.model, book.units.services(unit));
        (unit, probability(problem, &loads, |r| largest[r]))
    };
    let too_risky: Vec<_> =
        book.units.all().map(alone).filter(|&(_, alone)| alone > risk).collect();
    if !too_risky.is_empty() {
        let names = problem
            .names(too_risky.iter().flat_map(|&(unit, _)| book.units.services(unit)).copied());
        let (least, risk) =
            (percent(highest(too_risky.iter().map(|&(_, alone)| alone))), percent(risk));
        return Err(Error::Impossible(format!(
            "{names} would overflow up to {least} of the time even with a bin to itself, above the risk of {risk}; use larger bins, accept that risk, or size the others without it"
        )));
    }
    if !book.is_free() && book.units.count() <= CHECKED_UNITS {
        let ample = with_count(problem, problem.bins.len() + book.units.count(), sizer.zones);
        repair(
            &Rulebook::plain(&ample)?,
            &filled::<Unit, _>(book.units.count(), None),
            sizer.planner.patience(pace),
        )?;
    }
    Ok(())
}
