//! A plan's figures in words.

use stochpack_core::words::{counted, duration, number, percent};
use stochpack_core::{Plan, RiskForecast};

/// The resources in the objective.
fn priced(plan: &Plan) -> &[usize] {
    plan.placement.problem().priced_resources()
}

/// Whether there is nothing but limits, so that no risk is claimed.
pub(crate) fn has_only_limits(plan: &Plan) -> bool {
    priced(plan).is_empty()
}

/// Whether overflow is a share of demand, and not an amount of one resource.
pub(crate) fn has_several_resources(plan: &Plan) -> bool {
    priced(plan).len() > 1
}

/// Whether costs are probabilities or shares of demand.
pub(crate) fn is_share(plan: &Plan) -> bool {
    plan.objective.is_probability() || has_several_resources(plan)
}

/// A cost in the plan's terms.
pub(crate) fn amount(plan: &Plan, cost: f64) -> String {
    if is_share(plan) { percent(cost) } else { number(cost) }
}

/// The mean demand that an amount of overflow is set against; none where costs are shares already.
fn mean_demand(plan: &Plan) -> Option<f64> {
    let resource = *priced(plan).first().filter(|_| !is_share(plan))?;
    Some(plan.placement.problem().demand().mean(resource).iter().sum()).filter(|&total| total > 0.0)
}

/// A forecast's cost as a percentage of demand or of the time. It is not exact enough for more than two digits.
pub(crate) fn rough(plan: &Plan, cost: f64) -> String {
    const SMALLEST: f64 = 1e-6;
    match cost / mean_demand(plan).unwrap_or(1.0) {
        share if share < SMALLEST => "0%".into(),
        share => percent(format!("{share:.1e}").parse().unwrap_or(share)),
    }
}

/// The plan's cost on the demand given.
pub(crate) fn own_cost(plan: &Plan) -> String {
    match (plan.log10_cost, mean_demand(plan)) {
        (Some(power), _) if plan.cost == 0.0 => format!("about 1e{}", number(power.round())),
        _ if plan.objective.is_probability() || plan.cost == 0.0 => amount(plan, plan.cost),
        (_, Some(total)) => {
            format!("{} ({} of mean demand)", number(plan.cost), percent(plan.cost / total))
        }
        (_, None) if is_share(plan) => format!("{} of mean demand", percent(plan.cost)),
        (_, None) => number(plan.cost),
    }
}

/// A length of time on the plan's timeline, which is in slots if that has no clock.
pub(crate) fn length(plan: &Plan, time: f64) -> String {
    let has_clock =
        plan.placement.problem().demand().timeline().is_none_or(|timeline| timeline.clock);
    if has_clock { duration(time) } else { counted(time as usize, "slot") }
}

/// Such as "the next 7 days" or "the next hour".
pub(crate) fn time_ahead(plan: &Plan, forecast: &RiskForecast) -> String {
    let length = length(plan, forecast.horizon);
    format!("the next {}", length.strip_prefix("1 ").unwrap_or(&length))
}

/// Such as "40% less than balanced-mean (12)".
pub(crate) fn against(plan: &Plan, cost: f64, name: &str, other: f64) -> String {
    let figure = amount(plan, other);
    match cost / other {
        _ if (cost - other).abs() <= 1e-9 * other => format!("the same as {name}"),
        ratio if !(1e-3..3.0).contains(&ratio) => format!("against {figure} for {name}"),
        ratio if ratio < 1.0 => format!("{} less than {name} ({figure})", percent(1.0 - ratio)),
        ratio => format!("{} more than {name} ({figure})", percent(ratio - 1.0)),
    }
}

pub(crate) fn from_bound(plan: &Plan) -> String {
    match (plan.lower_bound, plan.gap) {
        (_, Some(0.0)) => "no plan does better".into(),
        (Some(bound), Some(gap)) if bound > 0.0 => {
            format!("the lower bound is {}, a gap of {}", amount(plan, bound), percent(gap))
        }
        (Some(_), _) => "the lower bound is 0".into(),
        _ => "no lower bound is known".into(),
    }
}

/// A figure for each resource, such as "64 cpu, 256 mem".
pub(crate) fn per_resource(plan: &Plan, amounts: &[f64], word: fn(&str, f64) -> String) -> String {
    let names = plan.placement.problem().demand().resources();
    let named = |(&amount, name): (&f64, &String)| {
        if names.len() > 1 { format!("{} {name}", word(name, amount)) } else { word(name, amount) }
    };
    amounts.iter().zip(names).map(named).collect::<Vec<_>>().join(", ")
}

/// The chance that a risk holds. It comes from a few dozen futures, which cannot show certainty.
pub(crate) fn chance(confidence: f64) -> String {
    if confidence > 0.95 { "over 95%".into() } else { format!("{:.0}%", 100.0 * confidence) }
}

/// The first few names, and a count of the rest.
pub(crate) fn some_of(names: &[String]) -> String {
    const SHOWN: usize = 8;
    match names.len().saturating_sub(SHOWN) {
        0 => names.join(", "),
        more => format!("{} and {more} more", names[..SHOWN].join(", ")),
    }
}
