//! Gives each move its gain and its reason, and says why there is none.

use foldhash::{HashMap, HashSet};

use super::order::{Route, Step};
use super::{DayAhead, Move, Running};
use crate::assess::BinRisk;
use crate::gauge::{Gauge, Load};
use crate::index::{BinId, By, Service, Unit, filled};
use crate::rules::{Breach, Force};
use crate::settings::Model;
use crate::statistics::highest;
use crate::words::{number, percent};

/// From this chance on, a bin is said to be expected above capacity, and not only at risk of it.
const EXPECTED: f64 = 0.35;
/// A smaller change of a probability, or of overflow as a share of a bin, is no reason to give.
const WORTH_SAYING: f64 = 1e-5;

/// What a move is told by.
pub(super) struct Teller<'a> {
    pub running: &'a Running<'a>,
    pub route: &'a Route,
    /// The units whose moves the rules and goals need.
    pub forced: HashSet<Unit>,
    /// What the placement broke before the moves.
    pub breaches: &'a [Breach],
    pub day_ahead: Option<&'a DayAhead>,
}

/// A bin just before or just after a service leaves it.
struct Source {
    /// Its part of the objective, in the demand as given.
    cost: f64,
    /// Its busy load over its capacity, in the resource where that is highest.
    fullness: f64,
    /// Its chance to overflow at each time of the day ahead.
    risks: Vec<f64>,
}

impl Teller<'_> {
    /// `gauge` measures the placement before the moves.
    pub fn moves(&self, mut gauge: Gauge) -> Vec<Move> {
        let (problem, objective, steps) =
            (self.running.problem, self.running.planner.objective, &self.route.steps);
        let breach_of = self.breach_of();
        let mut arrivals: By<BinId, Vec<usize>> = filled(problem.bins.len(), Vec::new());
        steps.iter().enumerate().for_each(|(at, step)| arrivals[step.to].push(at));
        let (mut cost, mut moved) = (gauge.cost(objective).value(), HashMap::default());
        let tell = |(at, &step): (usize, &Step)| {
            let Step { service, from, to } = step;
            let before = self.source(&gauge, from);
            gauge.shift(service, from, to);
            let cost_after =
                if problem.priced().len() > 0 { gauge.cost(objective).value() } else { 0.0 };
            let follower =
                arrivals[from].iter().find(|&&later| later > at).map(|&later| steps[later].service);
            let companion = moved.insert(self.running.book.units.of(service), service);
            let reason = self
                .on_the_way(step, companion)
                .or_else(|| self.demanded(step, breach_of.get(&service).copied(), follower))
                .or_else(|| self.ahead(from, &before, &self.source(&gauge, from)))
                .or_else(|| {
                    companion.map(|other| {
                        format!("stays together with '{}'", problem.demand.name(other))
                    })
                })
                .unwrap_or_else(|| {
                    self.gained(
                        from,
                        &before,
                        &self.source(&gauge, from),
                        follower.filter(|_| cost_after >= cost),
                    )
                });
            Move {
                service: problem.demand.name(service).into(),
                from: self.name(from).into(),
                to: self.name(to).into(),
                gain: std::mem::replace(&mut cost, cost_after) - cost_after,
                cost_after,
                move_cost: self.running.move_cost[service],
                reason,
            }
        };
        steps.iter().enumerate().map(tell).collect()
    }

    /// How many moves it takes to make the last forced one.
    pub fn needed_moves(&self) -> usize {
        let is_forced =
            |step: &Step| self.forced.contains(&self.running.book.units.of(step.service));
        self.route.steps.iter().rposition(is_forced).map_or(0, |last| last + 1)
    }

    fn name(&self, bin: BinId) -> &str {
        &self.running.problem.bins[bin].name
    }

    /// The first breach that each service has a part in. A preference counts only if the moves mend it.
    fn breach_of(&self) -> HashMap<Service, &Breach> {
        let after = self.running.book.breaches(&crate::index::all_placed(&self.route.target));
        let still_broken: HashSet<_> = after.iter().flat_map(|breach| &breach.services).collect();
        let parts = self
            .breaches
            .iter()
            .rev()
            .flat_map(|breach| breach.services.iter().map(move |&service| (service, breach)));
        let counts = |&(service, breach): &(Service, &Breach)| match breach.force {
            Force::Preference => !still_broken.contains(&service),
            Force::Rule | Force::Goal => self.forced.contains(&self.running.book.units.of(service)),
        };
        parts.filter(counts).collect()
    }

    fn source(&self, gauge: &Gauge, bin: BinId) -> Source {
        let (problem, reading) = (self.running.problem, &gauge.bins[bin]);
        let busy = |load: &Load| load.capacity_for(0.05);
        Source {
            cost: if self.running.planner.objective.is_probability() {
                reading.probability
            } else {
                reading.overflow
            }
            .value(),
            fullness: highest(
                problem.priced().map(|r| busy(&reading.loads[r]) / problem.bins[bin].usable(r)),
            ),
            risks: self.day_ahead.map_or(Vec::new(), |day| day.risks(bin, &reading.services)),
        }
    }

    fn on_the_way(
        &self,
        Step { service, from, to }: Step,
        companion: Option<Service>,
    ) -> Option<String> {
        let target = self.route.target[service];
        if to != target {
            return Some(format!(
                "parks here to free '{}', and goes on to '{}' later",
                self.name(from),
                self.name(target)
            ));
        }
        (companion == Some(service) || self.running.homes()[service] != Some(from))
            .then(|| "leaves its parking place".into())
    }

    /// The reason for a move that a drain, a rule, a risk or a preference asks for.
    fn demanded(
        &self,
        Step { service, from, .. }: Step,
        breach: Option<&Breach>,
        follower: Option<Service>,
    ) -> Option<String> {
        let (situation, source) = (&self.running.situation, self.name(from));
        if !self.running.book.open[from] {
            return Some(format!(
                "{} '{source}'",
                if situation.drained.contains(&from) { "drains" } else { "empties" }
            ));
        }
        match breach.map(|breach| (breach.force, &breach.text)) {
            Some((Force::Rule, text)) => Some(format!("repairs a rule: {text}")),
            Some((Force::Goal, text)) => Some(format!("lowers a risk: {text}")),
            Some((Force::Preference, text)) => Some(format!("keeps a preference: {text}")),
            None if self.forced.contains(&self.running.book.units.of(service)) => {
                Some(self.makes_room(from, follower))
            }
            None => None,
        }
    }

    fn makes_room(&self, from: BinId, follower: Option<Service>) -> String {
        match follower {
            Some(follower) => format!(
                "makes room on '{}' for '{}'",
                self.name(from),
                self.running.problem.demand.name(follower)
            ),
            None => format!("frees room on '{}' that the rest of the plan needs", self.name(from)),
        }
    }

    /// The reason in the hours ahead, told at the time when the move helps most; sooner counts more.
    fn ahead(&self, bin: BinId, before: &Source, after: &Source) -> Option<String> {
        const LATER: f64 = 0.95;
        let day = self.day_ahead?;
        let help = |point: usize| {
            (before.risks[point] - after.risks[point] + 0.1 * before.risks[point])
                * LATER.powi(point as i32)
        };
        let point = (0..before.risks.len())
            .max_by(|&a, &b| help(a).total_cmp(&help(b)))
            .filter(|&point| help(point) > 0.0)?;
        let (was, is) = (before.risks[point], after.risks[point]);
        let first =
            (0..=point).rev().take_while(|&earlier| before.risks[earlier] >= 0.5 * was).last()?;
        let state = if was >= EXPECTED { "is expected above" } else { "may go above" };
        let whole = |risk: f64| format!("{:.0}%", 100.0 * risk);
        let effect = if is < was {
            format!("this takes its risk from {} to {}", whole(was), whole(is))
        } else {
            format!("its risk is {}, and this lowers the overflow", whole(was))
        };
        Some(format!("'{}' {state} capacity {}; {effect}", self.name(bin), day.onset(first)))
    }

    /// The reason in the demand as given.
    fn gained(
        &self,
        bin: BinId,
        before: &Source,
        after: &Source,
        follower: Option<Service>,
    ) -> String {
        let (planner, problem, source) =
            (&self.running.planner, self.running.problem, self.name(bin));
        let is_share = planner.objective.is_probability() || problem.priced().len() > 1;
        let [was, is] = [before.cost, after.cost].map(if is_share { percent } else { number });
        let what =
            if planner.objective.is_probability() { "overflow probability" } else { "overflow" };
        let lowers_cost =
            was != is && before.cost - after.cost > WORTH_SAYING * planner.bin_scale(problem);
        match follower {
            Some(_) => self.makes_room(bin, follower),
            None if lowers_cost => format!("takes the {what} of '{source}' from {was} to {is}"),
            None if after.fullness < before.fullness && before.fullness.is_finite() => {
                let [was, is] =
                    [before.fullness, after.fullness].map(|share| format!("{:.0}%", 100.0 * share));
                format!(
                    "widens the margin of '{source}': its busy load goes from {was} to {is} of capacity"
                )
            }
            None => self.makes_room(bin, None),
        }
    }
}

/// A warning if a drain leaves some bin at a real risk, and at twice the highest before it.
pub(super) fn strain(before: &[BinRisk], after: &[BinRisk]) -> Option<String> {
    let usual = highest(before.iter().map(|bin| bin.probability));
    let worst = after.iter().max_by(|a, b| a.probability.total_cmp(&b.probability))?;
    (worst.probability > (2.0 * usual).clamp(0.01, 0.5)).then(|| {
        let (name, risk) = (&worst.bin, percent(worst.probability));
        format!("after the drain, '{name}' overflows {risk} of the time; add capacity, or raise any limit on moves")
    })
}

/// What may hold a placement still although a fresh plan costs far less.
pub(super) fn standstill(running: &Running) -> String {
    let causes = [
        (running.limit != crate::migration::Spend::UNLIMITED, "is over the limit on moves"),
        (running.stepwise.can_block(), "breaks a rule on the way"),
        (running.planner.model == Model::History, "gains in too few stretches of the history"),
        (true, "gains too little to earn its move cost"),
    ];
    format!("a fresh plan costs much less, but each way there that was tried {}", one_of(&causes))
}

/// A warning if a bin is likely to overflow in the hours ahead, and yet nothing moves.
pub(super) fn left_at_risk(running: &Running, bins: &[BinRisk]) -> Option<String> {
    let bin = bins.iter().find(|bin| bin.forecast_probability > Some(0.5))?;
    let causes = [
        (running.limit != crate::migration::Spend::UNLIMITED, "is over the limit on moves"),
        (!running.book.is_free(), "breaks a rule, a hard limit or a cordon"),
        (true, "only passes the overflow on"),
    ];
    Some(format!(
        "'{}' is expected above capacity, but each move off it {}",
        bin.bin,
        one_of(&causes)
    ))
}

/// The causes that may apply, as alternatives.
fn one_of(causes: &[(bool, &str)]) -> String {
    let possible = causes.iter().filter_map(|&(may, cause)| may.then_some(cause));
    possible.collect::<Vec<_>>().join(", or ")
}
