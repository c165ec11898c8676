//! What is said of a rebalancing.

use stochpack_core::Rebalance;
use stochpack_core::words::{counted, number, percent, time_of_day};

use super::plan::{NO_RISK_CLAIMED, expectation, replay_label, sources};
use super::{Fact, Verdict, survival};
use crate::figures::{
    amount, from_bound, has_only_limits, own_cost, per_resource, rough, some_of, time_ahead,
};

pub(super) fn verdict(rebalance: &Rebalance) -> Verdict {
    let (plan, action) = (&rebalance.plan, action(rebalance));
    let change = match rebalance.moves[..] {
        [] => format!("{}; {}", own_cost(plan), from_bound(plan)),
        _ => format!(
            "from {} to {}; {}",
            amount(plan, rebalance.current_cost),
            own_cost(plan),
            from_bound(plan)
        ),
    };
    let (headline, mut facts) = match &plan.forecast {
        _ if has_only_limits(plan) => {
            (format!("{action} Every rule and limit is kept; {NO_RISK_CLAIMED}."), Vec::new())
        }
        Some(forecast) => {
            let unmoved =
                rebalance.current_forecast.as_ref().filter(|_| !rebalance.moves.is_empty());
            let unmoved = unmoved
                .map(|before| [before.cost, before.low, before.high].map(|cost| rough(plan, cost)));
            let unmoved = unmoved.map(|[cost, low, high]| {
                let text = match &rebalance.current_forecast {
                    Some(before) if before.high == 0.0 && rebalance.every.is_some() => {
                        "no overflow in that time; the reasons below say what the moves are for"
                            .into()
                    }
                    _ if low == high => format!("about {cost}"),
                    _ => format!("about {cost}; 8 times in 10 between {low} and {high}"),
                };
                ("Without the moves", text)
            });
            let facts =
                unmoved.into_iter().chain([(replay_label(plan), change)]).chain(sources(forecast));
            (
                format!(
                    "{action} Over {} {}.",
                    time_ahead(plan, forecast),
                    expectation(plan, forecast)
                ),
                facts.collect(),
            )
        }
        None => (
            format!(
                "{action} {} {} {change}.",
                plan.objective.title(),
                if rebalance.moves.is_empty() { "is" } else { "goes" }
            ),
            Vec::new(),
        ),
    };
    facts.extend(consolidation(rebalance));
    facts.extend(rebalance.survival.as_ref().map(|tried| survival(plan, tried)));
    facts.extend(worth(rebalance).into_iter().filter(|_| !has_only_limits(plan)));
    if rebalance.moves.iter().any(|step| step.move_cost != 1.0) {
        facts.push(("Move cost", number(rebalance.moves.iter().map(|step| step.move_cost).sum())));
    }
    if !rebalance.newcomers.is_empty() {
        facts.push((
            "Newcomers",
            format!("{} placed; start them after the moves", rebalance.newcomers.len()),
        ));
    }
    Verdict { headline, facts }
}

/// The first sentence: what to do.
fn action(rebalance: &Rebalance) -> String {
    let moves = counted(rebalance.moves.len(), "move");
    match (&rebalance.emptied, rebalance.moves.len()) {
        (Some(emptied), _) if emptied.is_empty() => format!(
            "No bin can be emptied; make {}.",
            if rebalance.moves.is_empty() { "no move" } else { &moves }
        ),
        (Some(emptied), _) => format!(
            "{} of {} can be left empty, in {moves}.",
            emptied.len(),
            counted(rebalance.plan.bins.len(), "bin")
        ),
        (None, 0) => "No useful move.".into(),
        (None, _) => format!("Make {moves}."),
    }
}

fn consolidation(rebalance: &Rebalance) -> Vec<Fact> {
    let (plan, mut facts) = (&rebalance.plan, Vec::new());
    if let Some(emptied) = rebalance.emptied.as_ref().filter(|emptied| !emptied.is_empty()) {
        facts.push(("Emptied", some_of(emptied)));
        let has_clock =
            plan.placement.problem().demand().timeline().is_some_and(|timeline| timeline.clock);
        let when = match rebalance.needed_again {
            Some(moment) if has_clock => format!("from {}", time_of_day(moment)),
            Some(slot) => format!("from slot {}", number(slot)),
            None => "not within the next day".into(),
        };
        facts.extend(rebalance.day_ahead.is_some().then_some(("Needed again", when)));
    }
    let margin = rebalance
        .margin
        .as_ref()
        .map(|margin| per_resource(plan, margin, |_, share| percent(share)));
    facts.extend(margin.map(|margin| ("Margin", format!("demand was raised by {margin} so that the risk holds ahead; --as-seen leaves that out"))));
    facts
}

/// Stopping early is offered once this share of the gain is made, and every forced move.
const MOST_OF_THE_GAIN: f64 = 0.9;

/// What fewer moves, and more, would buy.
fn worth(rebalance: &Rebalance) -> Vec<Fact> {
    let (plan, moves) = (&rebalance.plan, &rebalance.moves);
    let Some(toll) = rebalance.least_gain else { return Vec::new() };
    let least = amount(plan, toll);
    if rebalance.every.is_some() {
        return vec![(
            "More moves",
            format!(
                "none that is allowed gains {least} in the hours ahead; --eagerness changes that bar, as does --min-gain (now {})",
                number(toll)
            ),
        )];
    }
    let fresh = amount(plan, rebalance.fresh_cost);
    let mut facts = vec![(
        "More moves",
        format!(
            "none that is allowed gains {least}; if everything could move, the cost would be {fresh}"
        ),
    )];
    let gain = rebalance.current_cost - plan.cost;
    let is_enough = |step: &stochpack_core::Move| {
        rebalance.current_cost - step.cost_after >= MOST_OF_THE_GAIN * gain
    };
    let enough =
        (rebalance.needed_moves.max(1)..moves.len()).find(|&made| is_enough(&moves[made - 1]));
    if let Some(made) = enough.filter(|_| gain > 0.0) {
        let (share, made) = (percent(MOST_OF_THE_GAIN), counted(made, "move"));
        facts.push(("Stopping early", format!("{share} of the gain is reached after {made}")));
    }
    facts
}
