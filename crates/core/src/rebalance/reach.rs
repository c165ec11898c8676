//! The fewest moves that meet a risk, on all the bins or on as few as possible.
//!
//! The risk becomes a rule, so these moves are all repairs. With a history it is judged on the time
//! ahead: on the scenarios of the next hours for a recurring run, and otherwise on the history raised
//! by a [`Margin`].

use super::consolidate::{Consolidated, Consolidator, held};
use super::{Held, RebalanceOptions, Running};
use crate::bound::lower_bound;
use crate::error::{Error, Result};
use crate::forecast::{Band, Margin};
use crate::gauge;
use crate::migration::Spend;
use crate::model::Caution;
use crate::pace::Pace;
use crate::problem::Problem;
use crate::rules::{RiskTarget, Situation};
use crate::settings::Settings;
use crate::solve::{BLUR, Optimiser, Scenarios};
use crate::survive::{Failures, Survival, Trial};
use crate::words::percent;

pub(super) struct Reacher<'a> {
    /// With no risk among its rules.
    pub running: &'a Running<'a>,
    pub scenarios: &'a Scenarios,
    pub options: &'a RebalanceOptions,
    pub settings: &'a Settings,
    pub risk: f64,
}

/// A placement that meets the risk.
pub(super) struct Met<'a> {
    /// With the risk and the emptied bins among its rules.
    pub running: Running<'a>,
    pub found: Consolidated,
    pub margin: Option<Margin>,
    pub survival: Option<Survival>,
    pub held: Vec<Held>,
    pub warning: Option<String>,
}

impl<'a> Reacher<'a> {
    pub fn optimiser(&self) -> Box<dyn Optimiser> {
        self.running.planner.optimiser(&self.running.book, self.scenarios, Caution::blurred(BLUR))
    }

    pub fn met(&self, pace: &Pace) -> Result<Met<'a>> {
        let problem = self.running.problem;
        let ahead = problem
            .demand
            .timeline()
            .zip(self.running.planner.horizon)
            .filter(|_| !self.settings.as_seen);
        let Some((timeline, horizon)) = ahead else { return self.on(problem, pace) };
        if horizon.repeats {
            return self.on(&Band::as_history(problem, timeline, horizon)?, pace);
        }
        let as_seen = self.on(problem, &pace.part(0.0, 0.5))?;
        let margin = Margin::learn(
            problem,
            timeline,
            horizon,
            &as_seen.found.reached.route.target,
            self.risk,
        );
        let met = if margin.is_none() {
            Ok(as_seen)
        } else {
            self.on(&margin.applied(problem, true), &pace.part(0.5, 1.0))
        };
        let met = met.map_err(|error| margin.blamed(error))?;
        Ok(Met { margin: Some(margin), ..met })
    }

    /// Meets the risk on the demand of `judged`.
    fn on(&self, judged: &Problem, pace: &Pace) -> Result<Met<'a>> {
        self.ensure_possible(judged)?;
        let target = RiskTarget {
            demand: judged.demand.clone(),
            risk: self.risk,
            model: self.running.planner.model,
        };
        let situation = Situation { risk: Some(target.clone()), ..self.running.situation.clone() };
        let (running, optimiser) = (self.running.with(situation.clone())?, self.optimiser());
        let reached = running.forced(&*optimiser, running.planner.patience(pace))?;
        let survival = |found: &Consolidated| self.survival(judged, &target, found, pace);
        let survives = |found: &Consolidated| survival(found).is_ok();
        let found = match self.options.consolidate {
            true => Consolidator {
                running: &running,
                optimiser: &*optimiser,
                survives: &survives,
                pace,
            }
            .best(&reached),
            false => self.surviving(
                &running,
                Consolidated { emptied: Vec::new(), reached },
                &survives,
                pace,
            ),
        };
        // A cluster that cannot survive as it is has no bin to spare, which is an answer too.
        let (survival, warning) = match survival(&found) {
            Err(error) if self.options.consolidate => (
                None,
                Some(format!("even with every bin, the cluster does not survive a loss: {error}")),
            ),
            survival => (survival?, None),
        };
        let running =
            self.running.with(Situation { emptied: found.emptied.clone(), ..situation })?;
        let held = if self.options.consolidate {
            held(&running, &found.reached, self.last_obstacle())
        } else {
            Vec::new()
        };
        pace.finish();
        Ok(Met { running, found, margin: None, survival, held, warning })
    }

    /// `found`, or if that cannot survive its losses, a placement with wider margins that can.
    fn surviving(
        &self,
        running: &Running,
        found: Consolidated,
        survives: &dyn Fn(&Consolidated) -> bool,
        pace: &Pace,
    ) -> Consolidated {
        if survives(&found) {
            return found;
        }
        let (optimiser, least) = (self.optimiser(), found.reached.route.spent.moves);
        let extra = std::iter::successors(Some(1.0), |moves| Some(2.0 * moves));
        let evened = extra
            .take_while(|&extra| extra < 2.0 * found.reached.bin_of.len() as f64)
            .filter_map(|extra| {
                let mut migration = running.migration(0.0);
                migration.limit =
                    Spend { moves: running.limit.moves.min(least + extra), ..running.limit };
                let reached = running.reach(optimiser.anneal(
                    &running.job(migration).brief(0.2),
                    &found.reached.bin_of,
                    pace,
                ))?;
                Some(Consolidated { emptied: Vec::new(), reached })
            });
        { evened }.find(survives).unwrap_or(found.clone())
    }

    fn ensure_possible(&self, judged: &Problem) -> Result<()> {
        let (book, planner) = (&self.running.book, &self.running.planner);
        let usable =
            judged.with_bins(book.open_bins().map(|bin| judged.bins[bin].clone()).collect());
        let bound = lower_bound(&usable, planner.model, planner.objective).cost.value();
        if bound > self.risk {
            let (risk, bound) = (percent(self.risk), percent(bound));
            return Err(Error::Impossible(format!(
                "no plan reaches a risk of {risk}, since each has at least {bound}. Add capacity, or a larger bin if one service fills any"
            )));
        }
        Ok(())
    }

    /// Fails unless the placement survives; `None` if it has nothing to survive.
    fn survival(
        &self,
        judged: &Problem,
        target: &RiskTarget,
        found: &Consolidated,
        pace: &Pace,
    ) -> Result<Option<Survival>> {
        if self.options.survive == 0 {
            return Ok(None);
        }
        let (running, bin_of) = (self.running, &found.reached.route.target);
        // After a loss, an emptied bin is not there to help, and its zone does not count.
        let drained = [&running.situation.drained[..], &found.emptied].concat();
        let situation = Situation { drained, ..running.situation.clone() };
        let failures = Failures { count: self.options.survive, zones: self.settings.survive_zones };
        let (planner, scenarios) = (running.planner, self.scenarios);
        let trial = Trial {
            problem: running.problem,
            situation: &situation,
            planner,
            scenarios,
            bin_of,
            failures,
            target: target.clone(),
        };
        let survival = trial.worst(self.risk, pace, |bin_of| {
            gauge::cost(judged, planner.model, planner.objective, bin_of).value()
        })?;
        if survival.risk > self.risk {
            let (reached, risk, noun) =
                (percent(survival.risk), percent(self.risk), failures.noun());
            return Err(Error::NoneFound(format!(
                "after the loss of {} the risk is {reached}, not {risk}; add capacity",
                crate::words::counted(failures.count, noun)
            )));
        }
        Ok(Some(survival))
    }

    /// What holds a bin whose services would all fit on the others.
    fn last_obstacle(&self) -> &'static str {
        match (self.options.survive > 0, self.running.limit != Spend::UNLIMITED) {
            (true, true) => {
                "it is needed to survive a loss, or emptying it is over the limit on moves"
            }
            (true, false) => "it is needed to survive a loss",
            (false, true) => "emptying it is over the limit on moves",
            (false, false) => {
                "no order of moves was found that empties it and keeps the rules at every step"
            }
        }
    }
}
