//! What is said of any one plan: its forecast first, and then its replay.

use stochpack_core::words::{duration, percent};
use stochpack_core::{Growth, Method, Objective, Plan, RiskForecast};

use super::{Fact, Verdict};
use crate::figures::{against, amount, from_bound, has_only_limits, own_cost, rough, time_ahead};

pub(super) const NO_RISK_CLAIMED: &str = "there is no usage to plan on, so no risk is claimed";

pub(super) fn verdict(plan: &Plan) -> Verdict {
    if has_only_limits(plan) {
        let limits = if plan.broken_rules.is_empty() {
            "keeps every rule and limit"
        } else {
            "breaks a rule or a limit"
        };
        return Verdict {
            headline: format!("The plan {limits}; {NO_RISK_CLAIMED}."),
            facts: Vec::new(),
        };
    }
    let baseline = match plan.method {
        Some(Method::BalancedMean) => String::new(),
        _ => format!(", {}", against(plan, plan.cost, "balanced-mean", plan.balanced_mean_cost)),
    };
    let cost = format!("{}{baseline}; {}", own_cost(plan), from_bound(plan));
    let divided = |optimum| {
        ("Fractional optimum", format!("{}, if services could be divided", amount(plan, optimum)))
    };
    let mut verdict = match &plan.forecast {
        Some(forecast) => {
            let facts = std::iter::once((replay_label(plan), cost)).chain(sources(forecast));
            Verdict {
                headline: format!(
                    "Over {} {}.",
                    time_ahead(plan, forecast),
                    expectation(plan, forecast)
                ),
                facts: facts.collect(),
            }
        }
        None => Verdict {
            headline: format!("{} is {cost}.", plan.objective.title()),
            facts: Vec::new(),
        },
    };
    verdict.facts.extend(plan.fractional_optimum.map(divided));
    verdict
}

/// What a cost on the given history is called.
pub(super) fn replay_label(plan: &Plan) -> &'static str {
    if plan.model == stochpack_core::Model::History {
        "Replay of the history"
    } else {
        "Under the normal model"
    }
}

/// Such as "expect overflow of about 0.4% of demand; 8 times in 10 it is between 0.1% and 1.9%".
pub(super) fn expectation(plan: &Plan, forecast: &RiskForecast) -> String {
    let [low, cost, high] =
        [forecast.low, forecast.cost, forecast.high].map(|cost| rough(plan, cost));
    let expected = match plan.objective {
        Objective::Overflow => format!("overflow of about {cost} of demand"),
        Objective::Worst => format!("the worst bin to overflow about {cost} of the time"),
        Objective::Any => format!("some bin to overflow about {cost} of the time"),
        other => format!("about {cost} for: {}", other.title().to_lowercase()),
    };
    match forecast.high {
        0.0 => "expect no overflow; 9 times in 10 there is none".into(),
        _ if forecast.cost == 0.0 => {
            format!("expect little or no overflow; 9 times in 10 it is at most {high}")
        }
        _ if low == high => format!("expect {expected}, 8 times in 10"),
        _ => format!("expect {expected}; 8 times in 10 it is between {low} and {high}"),
    }
}

/// Where the risk comes from.
pub(super) fn sources(forecast: &RiskForecast) -> Vec<Fact> {
    let whole = |share: f64| format!("{:.0}%", 100.0 * share);
    let mut facts = Vec::new();
    if let Some(share) = forecast.unavoidable.filter(|_| forecast.high > 0.0) {
        facts.push((
            "Unavoidable",
            format!(
                "{} of the overflow ahead: no placement avoids that part, only more capacity",
                whole(share)
            ),
        ));
        let drivers: Vec<_> = forecast
            .drivers
            .iter()
            .map(|driver| format!("{} ({})", driver.service, whole(driver.share)))
            .collect();
        facts.extend((!drivers.is_empty()).then(|| ("Adds most to it", drivers.join(", "))));
    }
    facts.extend(forecast.trends.iter().map(|growth| ("Trend", trend(growth))));
    facts
}

fn trend(growth: &Growth) -> String {
    const DAY: f64 = 86_400.0;
    let verb = if growth.per_week > 0.0 { "grows" } else { "falls" };
    let outlook = match growth.runs_out_in {
        Some(seconds) if seconds < DAY => "; the cluster has run out of it already".into(),
        Some(seconds) => format!(
            "; at that rate the cluster runs out in about {}",
            duration((seconds / DAY).round() * DAY)
        ),
        None => String::new(),
    };
    format!(
        "total {} {verb} by {} a week, which the forecast carries on{outlook}",
        growth.resource,
        percent(growth.per_week.abs())
    )
}
