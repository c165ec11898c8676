//! A result in words and tables, the same for the terminal, the report and Python.

mod backtest;
mod plan;
mod rebalance;
mod sizing;

use stochpack_core::words::{counted, percent};
use stochpack_core::{Model, Plan, Stopped, Survival};

use crate::Outcome;
use crate::figures::{amount, has_only_limits};
pub use crate::tables::{Table, bins_table, tables};

/// At most this many broken rules, and as many broken preferences, are listed.
const LISTED_BREACHES: usize = 20;

/// A label and a text.
type Fact = (&'static str, String);

/// The answer in a sentence, and the facts that qualify it.
#[derive(Debug)]
pub struct Verdict {
    pub headline: String,
    pub facts: Vec<Fact>,
}

pub fn verdict(outcome: &Outcome) -> Verdict {
    let mut verdict = match outcome {
        Outcome::Plan(plan) => plan::verdict(plan),
        Outcome::Backtest(backtest) => backtest::of_windows(backtest),
        Outcome::Operation(operation) => backtest::of_operation(operation),
        Outcome::Rebalance(rebalance) => rebalance::verdict(rebalance),
        Outcome::Sizing(sizing) => sizing::verdict(sizing),
    };
    let (plan, facts) = (outcome.plan(), &mut verdict.facts);
    facts.extend(held_back(plan, !matches!(outcome, Outcome::Sizing(_))));
    if plan.model == Model::Normal
        && !has_only_limits(plan)
        && plan.forecast.is_none()
        && !outcome.is_replay()
    {
        facts.push(("Assumes", "these figures hold only if services are independent and normal; a history gives a forecast".into()));
    }
    for (label, broken) in
        [("Broken rule", &plan.broken_rules), ("Broken preference", &plan.broken_preferences)]
    {
        facts.extend(broken.iter().take(LISTED_BREACHES).map(|text| (label, text.clone())));
        let more = broken.len().saturating_sub(LISTED_BREACHES);
        facts.extend(
            (more > 0).then(|| (label, format!("and {more} more; the JSON output has all"))),
        );
    }
    facts.push(("Problem", problem(plan)));
    facts.extend(method(plan));
    verdict
}

fn held_back(plan: &Plan, compared: bool) -> Option<Fact> {
    let held_back = plan.held_back.as_ref()?;
    let (cost, slots) = (amount(plan, held_back.cost), counted(held_back.slots, "slot"));
    let (baseline, bound) =
        (amount(plan, held_back.balanced_mean_cost), amount(plan, held_back.lower_bound));
    let beside = if compared {
        format!(" (balanced-mean {baseline}, bound {bound})")
    } else {
        String::new()
    };
    Some(("Held back", format!("{cost} on the last {slots}, when planned without them{beside}")))
}

fn problem(plan: &Plan) -> String {
    let problem = plan.placement.problem();
    let (services, bins) = (
        counted(problem.demand().services().len(), "service"),
        counted(problem.bins().len(), "bin"),
    );
    let coverage = plan
        .coverage
        .map(|coverage| format!(", coverage {}", percent(coverage)))
        .unwrap_or_default();
    let model =
        if has_only_limits(plan) { "limits only".into() } else { format!("{} model", plan.model) };
    format!("{services} on {bins}, {model}{coverage}")
}

fn method(plan: &Plan) -> Option<Fact> {
    let why = match plan.stopped? {
        Stopped::Optimal => "proven optimal",
        Stopped::WorkDone => "the search did all its work",
        Stopped::TimeLimit => "cut short by the time limit",
        Stopped::Interrupted => "interrupted; this is the best plan so far",
        _ => "ran to its end",
    };
    Some(("Method", format!("{}, {why}", plan.method?)))
}

fn survival(plan: &Plan, survival: &Survival) -> Fact {
    let lost = counted(survival.lost, if survival.zones { "zone" } else { "bin" });
    let outcome = if has_only_limits(plan) {
        "the limits still hold".into()
    } else {
        format!("the risk is at worst {}", percent(survival.risk))
    };
    let tried = match survival.every_loss {
        true => format!("every such loss was tried ({})", survival.tried),
        false => format!("only the {} worst such losses were tried", survival.tried),
    };
    ("After a loss", format!("with {lost} lost, {outcome}; {tried}"))
}
