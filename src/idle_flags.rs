//! Warns of flags that were given and cannot affect the answer.

use stochpack_core::Method;
use stochpack_report::Outcome;

use crate::request::Common;

/// A flag that has no effect, and why.
pub type Idle = (&'static str, &'static str);

pub fn warning((flag, why): Idle) -> String {
    format!("{flag} has no effect here, since {why}")
}

/// Of the flags that every planning command takes.
pub fn common(common: &Common, outcome: &Outcome) -> Vec<Idle> {
    let plan = outcome.plan();
    let problem = plan.placement.problem();
    let weights = match outcome {
        Outcome::Sizing(sizing) if sizing.total_price.is_some() => {
            Some("the overflow prices weigh the resources")
        }
        _ if plan.objective.is_probability() => {
            Some("a bin overflows when any of its resources does")
        }
        _ => {
            (problem.priced_resources().len() < 2).then_some("the objective has only one resource")
        }
    };
    let horizon = match problem.demand().timeline().filter(|_| plan.forecast.is_some()) {
        _ if outcome.is_replay() => Some("a backtest looks as far ahead as it replays"),
        None => Some("only a history gives a forecast"),
        Some(timeline) => {
            (!timeline.clock).then_some("the history has no clock times; half its length is used")
        }
    };
    let has_rules =
        !problem.rules().is_empty() || !common.hard.is_empty() || !common.limit.is_empty();
    let search = match plan.method {
        None => Some("nothing is searched for"),
        Some(Method::Auto) => None,
        Some(_) => (!has_rules).then_some("this method is a fixed procedure"),
    };
    let is_recurring = matches!(outcome, Outcome::Operation(_))
        || matches!(outcome, Outcome::Rebalance(result) if result.every.is_some());
    let flags = [
        ("--weight", !common.weight.is_empty(), weights),
        ("--horizon", common.horizon.is_some(), horizon),
        ("--seed", common.seed.is_some(), search),
        ("--effort", common.effort.is_some(), search),
        ("--time-limit", common.time_limit.is_some(), search),
        (
            "--move-containers",
            common.move_containers,
            (!is_recurring).then_some("only --every holds containers in place"),
        ),
    ];
    flags
        .into_iter()
        .filter_map(|(flag, given, why)| Some((flag, why.filter(|_| given)?)))
        .collect()
}
