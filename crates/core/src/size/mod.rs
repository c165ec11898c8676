//! How much capacity to buy: how many bins, of which types, how large, or how much to book on each.
//!
//! With a history and a risk, the question is answered twice. The first answer is for the history as
//! given. From it a [`Margin`] is learned, and the second is for demand raised by that margin.

mod booking;
mod compare;
mod count;
mod cover;
mod fewest_possible;
mod mix;
mod needs;
mod packing;
mod question;
mod scale;
mod sizer;

use compare::{Comparison, forecast_risk};
pub use question::{AsSeen, Provision, RiskPoint, SingleType, SizeQuestion, Sizing};
use sizer::{Answer, Goal, Sizer};

use crate::assess::{self, Assessor, HeldBack, Plan};
use crate::error::{Result, ensure};
use crate::forecast::Margin;
use crate::gauge::Gauge;
use crate::objective::Objective;
use crate::pace::Pace;
use crate::problem::Problem;
use crate::rules::{Rulebook, Situation};
use crate::settings::{Method, Model, Settings};
use crate::solve::Planner;
use crate::survive::Failures;
use crate::words::percent;

/// The sizing for the held-back estimate gets this share of the effort.
const HELD_BACK_EFFORT: f64 = 0.3;
/// The curve of risk against capacity has a point at each of these percentages, in steps of two.
const CURVE: std::ops::RangeInclusive<u8> = 70..=140;

/// Sizes a cluster. The objective and the method of `settings` do not apply.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, SizeQuestion, size};
///
/// let names = (0..10).map(|i| format!("vm{i}")).collect();
/// let demand = Demand::summary("cpu", names, vec![10.0; 10], vec![9.0; 10])?;
/// let problem = Problem::new(demand, Bin::equal(1, &[55.0]))?;
/// let question = SizeQuestion::FewestBins { risk: 0.01, survive: 0 };
/// assert_eq!(size(&problem, &question, &Settings::default())?.bin_count, 3);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn size(problem: &Problem, question: &SizeQuestion, settings: &Settings) -> Result<Sizing> {
    let (risk, survive) = question.check(problem)?;
    let objective = if risk.is_some() { Objective::Worst } else { Objective::Overflow };
    let (planner, pace) =
        (Planner { objective, ..Planner::new(problem, settings)? }, settings.start());
    let goal = risk.map(|risk| Goal {
        risk,
        failures: Failures { count: survive, zones: settings.survive_zones },
    });
    let asker = Asker { question, goal, planner, settings };
    asker.ensure_zones(problem)?;
    let (solved, held_back) =
        rayon::join(|| asker.solve(problem, &pace), || asker.held_back(problem, &pace.alongside()));
    let mut sizing = asker.result(problem, solved?, &pace)?;
    if let Some((held_back, warning)) = held_back {
        sizing.plan.held_back = Some(held_back);
        sizing.plan.warnings.extend(warning);
    }
    Ok(sizing)
}

#[derive(Clone, Copy)]
struct Asker<'a> {
    question: &'a SizeQuestion,
    /// For a question with a risk.
    goal: Option<Goal>,
    planner: Planner,
    settings: &'a Settings,
}

/// An answer, and if it has a margin, that and the answer without it.
struct Solved {
    answer: Answer,
    margin: Option<(Margin, Answer)>,
}

impl Asker<'_> {
    /// Bins that are yet to be bought have no zones to lose unless they are given some.
    fn ensure_zones(&self, problem: &Problem) -> Result<()> {
        let Some(failures) = self
            .goal
            .map(|goal| goal.failures)
            .filter(|failures| failures.zones && failures.count > 0)
        else {
            return Ok(());
        };
        let own: Vec<_> = match self.question {
            SizeQuestion::CheapestMix { types, .. } => {
                types.iter().filter_map(|kind| kind.bin.zone.as_ref()).collect()
            }
            SizeQuestion::FewestBins { .. } => {
                problem.bins.iter().filter_map(|bin| bin.zone.as_ref()).collect()
            }
            SizeQuestion::LeastCapacity { .. }
            | SizeQuestion::CheapestBooking { .. }
            | SizeQuestion::DivideBudget { .. } => return Ok(()),
        };
        let zones: foldhash::HashSet<_> = own.into_iter().chain(&self.settings.new_zones).collect();
        ensure!(
            zones.len() > failures.count,
            "the new bins have too few zones to survive the loss of one; name theirs, like --zones a,b,c"
        );
        Ok(())
    }

    fn solve(&self, problem: &Problem, pace: &Pace) -> Result<Solved> {
        let ahead =
            problem.demand.timeline().zip(self.planner.horizon).filter(|_| !self.settings.as_seen);
        let Some(((timeline, horizon), goal)) = ahead.zip(self.goal) else {
            return Ok(Solved { answer: self.answer(problem, None, pace)?, margin: None });
        };
        let as_seen = self.answer(problem, None, &pace.part(0.0, 0.5))?;
        let margin = Margin::learn(
            &as_seen.fleet.problem,
            timeline,
            horizon,
            &as_seen.fleet.bin_of,
            goal.risk,
        );
        let answer = if margin.is_none() {
            as_seen.clone()
        } else {
            self.with_margin(problem, &margin, &as_seen, &pace.part(0.5, 1.0))?
        };
        Ok(Solved { answer, margin: Some((margin, as_seen)) })
    }

    fn with_margin(
        &self,
        problem: &Problem,
        margin: &Margin,
        as_seen: &Answer,
        pace: &Pace,
    ) -> Result<Answer> {
        let raised = match self.question {
            SizeQuestion::CheapestMix { types, .. } => margin.applied(
                &problem.with_bins(types.iter().map(|kind| kind.bin.clone()).collect()),
                true,
            ),
            question => {
                margin.applied(problem, matches!(question, SizeQuestion::FewestBins { .. }))
            }
        };
        let mut answer =
            self.answer(&raised, Some(as_seen), pace).map_err(|error| margin.blamed(error))?;
        // The plan is measured, and bounds are stated, on the history as given.
        answer.fleet.problem = answer.fleet.problem.on(problem.demand.clone());
        if let Some((purchase, seen)) = answer.purchase.as_mut().zip(as_seen.purchase.as_ref()) {
            purchase.lower_bound = seen.lower_bound.min(purchase.price);
        }
        Ok(answer)
    }

    /// `earlier` is the answer for demand that was no higher.
    fn answer(&self, problem: &Problem, earlier: Option<&Answer>, pace: &Pace) -> Result<Answer> {
        let sizer = Sizer::new(problem, self.planner, &self.settings.new_zones);
        let goal = self.goal.unwrap_or(Goal { risk: 1.0, failures: Failures::default() });
        let answer = match self.question {
            SizeQuestion::FewestBins { .. } => count::fewest(&sizer, goal, earlier, pace),
            SizeQuestion::LeastCapacity { .. } => scale::least(&sizer, goal, pace),
            SizeQuestion::CheapestMix { types, .. } => mix::cheapest(&sizer, types, goal, pace),
            SizeQuestion::CheapestBooking { capacity_price, overflow_price } => {
                booking::cheapest(&sizer, capacity_price, overflow_price, pace)
            }
            SizeQuestion::DivideBudget { budget } => booking::divide(&sizer, budget, pace),
        }?;
        Ok(if self.goal.is_some() { sizer.with_preferences(answer, goal, pace) } else { answer })
    }

    /// The same question on the start of the history, replayed on its end, and a warning if its
    /// risk did not hold there.
    fn held_back(&self, problem: &Problem, pace: &Pace) -> Option<(HeldBack, Option<String>)> {
        let (earlier, later) = assess::hold_back(problem).filter(|_| !pace.is_over())?;
        let fleet = Self { planner: self.planner.brief(HELD_BACK_EFFORT), ..*self }
            .solve(&earlier, pace)
            .ok()?
            .answer
            .fleet;
        let later = later.with_bins(fleet.problem.bins().to_vec());
        let book = Rulebook::unchecked(&fleet.problem, &Situation::default());
        let held_back = assess::held_back(&self.planner, &book, &later, &fleet.bin_of);
        let gauge = Gauge::new(&later, Model::History, &fleet.bin_of);
        let used: Vec<_> = gauge.bins.iter().filter(|bin| !bin.services.is_empty()).collect();
        let met = used.iter().map(|bin| bin.probability.value()).sum::<f64>() / used.len() as f64;
        let warning = self.goal.filter(|goal| met > goal.risk).map(|Goal { risk, .. }| {
            let larger = percent(scale::needed(&gauge, risk) - 1.0);
            let remedy = if self.settings.as_seen { "leave out --as-seen for a margin" } else { "if such changes go on, allow for them with --growth" };
            format!(
                "the risk did not hold on held-back data: sized on the earlier slots, the bins overflowed {} of the later ones, not {}. Bins {larger} larger would all have held; {remedy}",
                percent(met), percent(risk)
            )
        });
        Some((held_back, warning))
    }

    fn result(
        &self,
        problem: &Problem,
        Solved { answer, margin }: Solved,
        pace: &Pace,
    ) -> Result<Sizing> {
        let (sized, bin_of, risk) =
            (&answer.fleet.problem, &answer.fleet.bin_of, self.goal.map(|goal| goal.risk));
        let book = Rulebook::unchecked(sized, &Situation::default());
        book.recheck(bin_of)?;
        let assessor = Assessor::new(&self.planner, &book);
        let total_capacity: Vec<f64> =
            sized.resources().map(|r| sized.bins.iter().map(|bin| bin.capacity[r]).sum()).collect();
        let (forecaster, zones) = (assessor.forecaster.as_ref(), &self.settings.new_zones);
        let of_one_type = answer.purchase.as_ref().map(|_| compare::of_commonest_size(sized));
        let comparison = Comparison {
            sized: of_one_type.as_ref().unwrap_or(sized),
            total_capacity: &total_capacity,
            counted: answer.fewest_possible.is_some() || of_one_type.is_some(),
            goal: self.goal,
            zones,
            forecaster,
        };
        let (mut plan, alternatives) = rayon::join(
            || assessor.plan(bin_of, Some(Method::Auto), Some(pace.stopped())),
            || comparison.alternatives(),
        );
        let (alternatives, further_alternatives) =
            alternatives.into_iter().partition(|other| ["peak", "p95"].contains(&&*other.basis));
        self.amend_warnings(problem, &mut plan, &total_capacity);
        let ahead = forecaster.map(|forecaster| forecast_risk(forecaster, sized, bin_of, risk));
        plan.warnings.extend(ahead.and_then(|ahead| self.doubt(ahead)));
        let gauge = Gauge::new(sized, self.planner.model, bin_of);
        let point = |scale: f64| RiskPoint { scale, risk: scale::risk_at(sized, &gauge, scale) };
        let as_seen = |seen: &Answer| AsSeen {
            bin_count: seen.fleet.problem.bins.len(),
            scale: seen.scale,
            price: seen.purchase.as_ref().map(|purchase| purchase.price),
        };
        let purchase = answer.purchase.as_ref();
        Ok(Sizing {
            plan,
            bin_count: sized.bins.len(),
            bin_count_lower_bound: answer.fewest_possible,
            risk,
            as_seen: margin.as_ref().map(|(_, seen)| as_seen(seen)),
            margin: margin.map(|(margin, _)| margin.0),
            forecast_risk: ahead.map(|ahead| ahead.0),
            confidence: ahead.and_then(|ahead| ahead.1),
            risk_after_loss: answer.survival.as_ref().map(|survival| survival.risk),
            survival: answer.survival.clone(),
            price: purchase.map(|purchase| purchase.price),
            price_lower_bound: purchase.map(|purchase| purchase.lower_bound),
            counts: purchase.map(|purchase| purchase.counts.clone()),
            single_types: purchase.map_or(Vec::new(), |purchase| purchase.single_types.clone()),
            scale: answer.scale,
            room_to_grow: answer
                .scale
                .map(|scale| scale.recip() - 1.0)
                .filter(|room| room.is_finite()),
            total_price: answer.total_price,
            alternatives,
            further_alternatives,
            total_capacity,
            curve: CURVE.step_by(2).map(|percent| point(f64::from(percent) / 100.0)).collect(),
            planner: self.planner,
        })
    }

    fn amend_warnings(&self, problem: &Problem, plan: &mut Plan, total_capacity: &[f64]) {
        match self.goal {
            Some(goal) => plan.warnings.extend(
                problem
                    .demand
                    .timeline()
                    .filter(|_| problem.has_history())
                    .and_then(|timeline| assess::unsupported_risk(timeline, goal.risk)),
            ),
            // A booking may be small on purpose, so only the limits that were given can be at fault.
            None => plan.warnings = assess::survey(problem, self.planner.model).0,
        }
        if let SizeQuestion::DivideBudget { budget } = self.question
            && budget.iter().zip(total_capacity).any(|(budget, used)| *used < budget * (1.0 - 1e-6))
        {
            plan.warnings.push("part of the budget is unused, since every bin is at its limit; raise their capacities to use it".into());
        }
    }

    /// A warning if, margin and all, the risk is likelier missed than met.
    fn doubt(&self, (expected, confidence): (f64, Option<f64>)) -> Option<String> {
        confidence.filter(|&chance| chance < 0.5 && !self.settings.as_seen).map(|_| {
            format!(
                "the risk is unlikely to hold: a bin is expected to overflow {} of the time ahead, since some services may jump, or outgrow a bin. Choose larger bins or a shorter --horizon",
                percent(expected)
            )
        })
    }
}
