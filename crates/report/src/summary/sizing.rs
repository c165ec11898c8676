//! What is said of a sizing.

use std::collections::BTreeMap;

use stochpack_core::words::{counted, number, percent, quantity};
use stochpack_core::{Rule, Sizing};

use super::plan::{NO_RISK_CLAIMED, expectation, replay_label, sources};
use super::{Fact, Verdict, survival};
use crate::figures::{chance, has_only_limits, own_cost, per_resource, some_of, time_ahead};

/// More zones than this are left to `--bins-output`.
const LISTED_ZONES: usize = 8;

pub(super) fn verdict(sizing: &Sizing) -> Verdict {
    let (plan, mut facts) = (&sizing.plan, Vec::new());
    facts.extend(promise(sizing));
    facts.extend(margin(sizing));
    facts.extend(zones(sizing));
    facts.extend(
        sizing
            .as_seen
            .as_ref()
            .and_then(|_| bound(sizing))
            .map(|bound| ("Lower bound", format!("{bound}, even for the history as given"))),
    );
    facts.extend(sizing.survival.as_ref().map(|tried| survival(plan, tried)));
    match &plan.forecast {
        _ if has_only_limits(plan) => facts.push(("Risk", NO_RISK_CLAIMED.into())),
        Some(forecast) => {
            facts.push((
                "Forecast",
                format!("over {} {}", time_ahead(plan, forecast), expectation(plan, forecast)),
            ));
            facts.push((
                replay_label(plan),
                format!("{} is {}", plan.objective.title().to_lowercase(), own_cost(plan)),
            ));
            facts.extend(sources(forecast));
        }
        None => facts.push((plan.objective.title(), own_cost(plan))),
    }
    Verdict { headline: headline(sizing), facts }
}

fn headline(sizing: &Sizing) -> String {
    let (plan, total) =
        (&sizing.plan, per_resource(&sizing.plan, &sizing.total_capacity, quantity));
    let Some(risk) = sizing.risk.map(percent) else {
        return match sizing.total_price {
            Some(price) => format!(
                "Booking {total} in all is cheapest, at {} with overflow included.",
                number(price)
            ),
            None => {
                format!("With {total} divided as below, expected overflow is {}.", own_cost(plan))
            }
        };
    };
    let goal = match plan.forecast.as_ref().filter(|_| sizing.as_seen.is_some()) {
        _ if has_only_limits(plan) => "Keeping every limit".into(),
        Some(forecast) => {
            format!("A risk of at most {risk} per bin over {}", time_ahead(plan, forecast))
        }
        None => format!("A risk of at most {risk} per bin"),
    };
    let answer = match (sizing.counts.as_ref().zip(sizing.price), sizing.scale) {
        (Some((counts, price)), _) => {
            let bought: Vec<_> =
                counts.iter().map(|(name, count)| format!("{count} × {name}")).collect();
            format!("{}, at a price of {}", bought.join(" and "), number(price))
        }
        (None, Some(scale)) => {
            format!("{} of these bins' capacity ({total} in all)", percent(scale))
        }
        (None, None) => counted(sizing.bin_count, "bin"),
    };
    let aside = room(sizing).or_else(|| as_seen(sizing)).or_else(|| bound(sizing));
    format!("{goal} takes {answer}{}.", aside.map(|aside| format!("; {aside}")).unwrap_or_default())
}

fn room(sizing: &Sizing) -> Option<String> {
    sizing.scale?;
    Some(match sizing.room_to_grow {
        Some(growth) if growth < 0.0 => {
            format!("as they are, demand must shrink by {}", percent(-growth))
        }
        Some(growth) => format!("as they are, demand can grow by {}", percent(growth)),
        None => "there is no demand".into(),
    })
}

/// What the margin costs.
fn as_seen(sizing: &Sizing) -> Option<String> {
    let seen = sizing.as_seen.as_ref()?;
    let (less, is_same) = match (seen.price, seen.scale) {
        (Some(price), _) => (format!("a price of {}", number(price)), Some(price) >= sizing.price),
        (None, Some(scale)) => (percent(scale), Some(scale) >= sizing.scale),
        (None, None) => (seen.bin_count.to_string(), seen.bin_count >= sizing.bin_count),
    };
    Some(if is_same {
        "the history as given takes the same".into()
    } else {
        format!("{less} would have done for the history as given")
    })
}

/// What is proven.
fn bound(sizing: &Sizing) -> Option<String> {
    let by_count = sizing.bin_count_lower_bound.map(|fewest| match fewest == sizing.bin_count {
        true => "no plan needs fewer".into(),
        false => format!("it takes at least {fewest}"),
    });
    let by_price = sizing.price_lower_bound.map(|least| match Some(least) == sizing.price {
        true => "no mix is cheaper".into(),
        false => format!("any mix costs at least {}", number(least)),
    });
    by_count.or(by_price)
}

fn promise(sizing: &Sizing) -> Option<Fact> {
    let (risk, expected, confidence) = (sizing.risk?, sizing.forecast_risk?, sizing.confidence?);
    let chance = chance(confidence);
    Some((
        "Risk ahead",
        format!(
            "the average bin is expected to overflow {} of the time; the chance that it is at most {} is {chance}",
            percent(expected),
            percent(risk)
        ),
    ))
}

/// Which bins are in which zone, where a rule or surviving a loss may rest on that.
fn zones(sizing: &Sizing) -> Option<Fact> {
    let problem = sizing.plan.placement.problem();
    let is_about_places = |rule: &Rule| {
        [&rule.allow, &rule.prefer, &rule.spread, &rule.apart_by_zone]
            .iter()
            .any(|names| !names.is_empty())
    };
    if sizing.survival.is_none() && !problem.rules().iter().any(is_about_places) {
        return None;
    }
    let mut zones: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for bin in problem.bins() {
        zones.entry(bin.zone.as_deref()?).or_default().push(bin.name.clone());
    }
    let zones: Vec<_> =
        zones.iter().map(|(zone, bins)| format!("{zone}: {}", some_of(bins))).collect();
    (zones.len() <= LISTED_ZONES).then(|| ("Zones", zones.join("; ")))
}

fn margin(sizing: &Sizing) -> Option<Fact> {
    let raised = per_resource(&sizing.plan, sizing.margin.as_ref()?, |_, share| percent(share));
    let cost = as_seen(sizing)
        .filter(|_| sizing.scale.is_some())
        .map(|cost| format!("; {cost}"))
        .unwrap_or_default();
    Some((
        "Margin",
        format!(
            "demand was raised by {raised}, learned from how far this history has strayed{cost}"
        ),
    ))
}
