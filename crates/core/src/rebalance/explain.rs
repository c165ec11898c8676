//! Gives each move its gain and its reason, and says why there is none.

use super::order::{Route, Step};
use super::{Move, Running};
use crate::assess::{BinRisk, Gauge};
use crate::rules::Breach;
use crate::settings::{Model, Objective};
use crate::words::{number, percent};

pub(super) struct Account {
    pub cost_before: f64,
    pub bins_before: Vec<BinRisk>,
    pub moves: Vec<Move>,
}

pub(super) fn account(running: &Running, route: &Route, breaches: &[Breach]) -> Account {
    let (layout, objective) = (running.layout, running.planner.objective);
    let service_name = |service: usize| &layout.problem.demand.services()[service];
    let bin_name = |bin: usize| &layout.problem.bins[bin].name;
    let mut gauge =
        Gauge::new(layout.problem, running.planner.model, &running.before(&route.target));
    let mut cost = gauge.cost(objective).value();
    let mut account =
        Account { cost_before: cost, bins_before: gauge.describe(), moves: Vec::new() };
    let risk = |gauge: &Gauge, bin: usize| match objective {
        Objective::Overflow if layout.problem.resources().len() > 1 => {
            percent(gauge.bins[bin].overflow.value())
        }
        Objective::Overflow => number(gauge.bins[bin].overflow.value()),
        _ => percent(gauge.bins[bin].probability.value()),
    };
    for (at, &Step { service, from, to }) in route.steps.iter().enumerate() {
        let (before, source) = (risk(&gauge, from), bin_name(from));
        gauge.shift(&[service], from, to);
        let cost_after = gauge.cost(objective).value();
        let (earlier, later) = (&route.steps[..at], &route.steps[at + 1..]);
        let follower =
            later.iter().find(|step| step.to == from).map(|step| service_name(step.service));
        let same_unit = |step: &&Step| {
            step.service != service && layout.unit_of(step.service) == layout.unit_of(service)
        };

        let reason = if to != route.target[service] {
            format!(
                "parks here to free '{source}', and goes on to '{}' later",
                bin_name(route.target[service])
            )
        } else if earlier.iter().any(|step| step.service == service) {
            "leaves its parking place".into()
        } else if !layout.open[from] {
            format!("drains '{source}'")
        } else if let Some(breach) =
            breaches.iter().find(|breach| breach.services.contains(&service))
        {
            format!("repairs a rule: {}", breach.text)
        } else if let Some(step) = earlier.iter().find(same_unit) {
            format!("stays together with '{}'", service_name(step.service))
        } else if let Some(follower) = follower.filter(|_| cost_after >= cost) {
            format!("makes room on '{source}' for '{follower}'")
        } else if before != risk(&gauge, from) {
            let what =
                if objective == Objective::Overflow { "overflow" } else { "overflow probability" };
            format!("takes the {what} of '{source}' from {before} to {}", risk(&gauge, from))
        } else {
            format!("frees room on '{source}' that the rest of the plan needs")
        };
        account.moves.push(Move {
            service: service_name(service).clone(),
            from: source.clone(),
            to: bin_name(to).clone(),
            gain: cost - cost_after,
            cost_after,
            move_cost: running.move_cost[service],
            reason,
        });
        cost = cost_after;
    }
    account
}

/// A warning if a drain leaves some bin at a real risk, and at twice the highest before it.
pub(super) fn strain(before: &[BinRisk], after: &[BinRisk]) -> Option<String> {
    let usual = crate::statistics::highest(before.iter().map(|bin| bin.probability));
    let worst = after.iter().max_by(|a, b| a.probability.total_cmp(&b.probability))?;
    (worst.probability > (2.0 * usual).clamp(0.01, 0.5)).then(|| {
        let (name, risk) = (&worst.bin, percent(worst.probability));
        format!("after the drain, '{name}' overflows {risk} of the time; add capacity or allow more moves")
    })
}

/// What may hold a placement still although a fresh plan costs far less.
pub(super) fn standstill(running: &Running, limited: bool) -> String {
    let causes = [
        (limited, "is over the limit on moves"),
        (!running.stepwise.is_free(), "breaks a rule on the way"),
        (running.planner.model == Model::History, "gains in too few stretches of the history"),
        (true, "gains too little to earn its move cost"),
    ];
    let causes: Vec<_> =
        causes.into_iter().filter_map(|(may, cause)| may.then_some(cause)).collect();
    format!(
        "a fresh plan costs much less, but each way there that was tried {}",
        causes.join(", or ")
    )
}
