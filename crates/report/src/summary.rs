//! A result in words and tables, the same for the terminal, the report and Python.

use stochpack_core::words::{counted, number, percent};
use stochpack_core::{Backtest, Method, Model, Objective, Plan, Rebalance, Sizing, Stopped};

use crate::Outcome;
pub use crate::tables::{Table, bins_table, tables};

/// The answer in a sentence, and the facts that qualify it.
#[derive(Debug)]
pub struct Verdict {
    pub headline: String,
    /// Each a label and a text.
    pub facts: Vec<(&'static str, String)>,
}

pub fn verdict(outcome: &Outcome) -> Verdict {
    let mut verdict = match outcome {
        Outcome::Plan(plan) => of_plan(plan),
        Outcome::Backtest(backtest) => of_backtest(backtest),
        Outcome::Rebalance(rebalance) => of_rebalance(rebalance),
        Outcome::Sizing(sizing) => of_sizing(sizing),
    };
    let plan = outcome.plan();
    let problem = plan.placement.problem();
    if let Some(held_back) = &plan.held_back {
        let mut text = format!(
            "{} on the last {}, when planned without them",
            amount(plan, held_back.cost),
            counted(held_back.slots, "slot")
        );
        if !matches!(outcome, Outcome::Sizing(_)) {
            let (baseline, bound) =
                (amount(plan, held_back.balanced_mean_cost), amount(plan, held_back.lower_bound));
            text += &format!(" (balanced-mean {baseline}, bound {bound})");
        }
        verdict.facts.insert(0, ("Held-back estimate", text));
    }
    verdict
        .facts
        .extend(plan.broken_rules.iter().take(20).map(|rule| ("Broken rule", rule.clone())));
    let (services, bins) = (
        counted(problem.demand().services().len(), "service"),
        counted(problem.bins().len(), "bin"),
    );
    let coverage = plan
        .coverage
        .map(|coverage| format!(", coverage {}", percent(coverage)))
        .unwrap_or_default();
    verdict
        .facts
        .push(("Problem", format!("{services} on {bins}, {} model{coverage}", plan.model)));
    if let (Some(method), Some(stopped)) = (plan.method, plan.stopped) {
        let why = match stopped {
            Stopped::Optimal => "proven optimal",
            Stopped::WorkDone => "the search did all its work",
            Stopped::TimeLimit => "cut short by the time limit",
            Stopped::Interrupted => "interrupted; this is the best plan so far",
            _ => "ran to its end",
        };
        verdict.facts.push(("Method", format!("{method}, {why}")));
    }
    verdict
}

pub(crate) fn measure(objective: Objective) -> &'static str {
    match objective {
        Objective::Worst => "Overflow probability of the worst bin",
        Objective::Any => "Probability that some bin overflows",
        _ => "Expected overflow",
    }
}

/// Whether costs are probabilities or shares of demand, and not amounts of a resource.
pub(crate) fn is_share(plan: &Plan) -> bool {
    plan.objective != Objective::Overflow || plan.placement.problem().demand().resources().len() > 1
}

/// A cost in the plan's terms.
pub(crate) fn amount(plan: &Plan, cost: f64) -> String {
    if is_share(plan) { percent(cost) } else { number(cost) }
}

fn own_cost(plan: &Plan) -> String {
    let demand = plan.placement.problem().demand();
    let total: f64 = demand.mean(0).iter().sum();
    match plan.log10_cost {
        Some(power) if plan.cost == 0.0 => format!("about 1e{}", number(power.round())),
        _ if plan.objective != Objective::Overflow || plan.cost == 0.0 => amount(plan, plan.cost),
        _ if is_share(plan) => format!("{} of mean demand", percent(plan.cost)),
        _ if total > 0.0 => {
            format!("{} ({} of mean demand)", number(plan.cost), percent(plan.cost / total))
        }
        _ => number(plan.cost),
    }
}

/// Such as "40% less than balanced-mean (12)".
fn against(plan: &Plan, cost: f64, name: &str, other: f64) -> String {
    let figure = amount(plan, other);
    match cost / other {
        _ if (cost - other).abs() <= 1e-9 * other => format!("the same as {name}"),
        ratio if !(1e-3..3.0).contains(&ratio) => format!("against {figure} for {name}"),
        ratio if ratio < 1.0 => format!("{} less than {name} ({figure})", percent(1.0 - ratio)),
        ratio => format!("{} more than {name} ({figure})", percent(ratio - 1.0)),
    }
}

fn from_bound(plan: &Plan) -> String {
    match (plan.lower_bound, plan.gap) {
        (_, Some(0.0)) => "no plan does better".into(),
        (Some(bound), Some(gap)) if bound > 0.0 => {
            format!("the lower bound is {}, a gap of {}", amount(plan, bound), percent(gap))
        }
        (Some(_), _) => "the lower bound is 0".into(),
        _ => "no lower bound is known".into(),
    }
}

fn of_plan(plan: &Plan) -> Verdict {
    let seen = if plan.model == Model::History { " on the given history" } else { "" };
    let baseline = match plan.method {
        Some(Method::BalancedMean) => String::new(),
        _ => format!(", {}", against(plan, plan.cost, "balanced-mean", plan.balanced_mean_cost)),
    };
    let headline = format!(
        "{}{seen} is {}{baseline}; {}.",
        measure(plan.objective),
        own_cost(plan),
        from_bound(plan)
    );
    let facts = plan.fractional_optimum.map(|optimum| {
        ("Fractional optimum", format!("{}, if services could be divided", amount(plan, optimum)))
    });
    Verdict { headline, facts: facts.into_iter().collect() }
}

fn of_backtest(backtest: &Backtest) -> Verdict {
    let plan = &backtest.plan;
    let mut rivals =
        backtest.methods.iter().filter(|score| score.method != Method::Auto.to_string());
    let rival = rivals.next().map(|best| {
        format!(
            ", {}",
            against(plan, plan.cost, &format!("the best other method, {}", best.method), best.cost)
        )
    });
    let (measure, cost, floor) =
        (measure(plan.objective), amount(plan, plan.cost), amount(plan, backtest.floor));
    let headline = format!(
        "{measure} on unseen history was {cost} with auto{}; one pooled bin would have had {floor}.",
        rival.unwrap_or_default()
    );
    let window = &backtest.windows[0];
    let windows = format!(
        "{}, each planned on {} and replayed on the next {}",
        backtest.windows.len(),
        counted(window.train.slots, "slot"),
        window.test.slots
    );
    let given = backtest.methods.iter().find(|score| score.method == "given");
    let given = given.map(|given| {
        (
            "Your plan",
            format!(
                "{}; if it was made from this history, that flatters it",
                amount(plan, given.cost)
            ),
        )
    });
    Verdict { headline, facts: given.into_iter().chain([("Windows", windows)]).collect() }
}

fn of_rebalance(rebalance: &Rebalance) -> Verdict {
    let plan = &rebalance.plan;
    let (measure, moves) = (measure(plan.objective), &rebalance.moves);
    let headline = if moves.is_empty() {
        format!("No useful move. {measure} is {}; {}.", own_cost(plan), from_bound(plan))
    } else {
        let (count, before) = (counted(moves.len(), "move"), amount(plan, rebalance.current_cost));
        format!(
            "{measure} goes from {before} to {} in {count}; {}.",
            own_cost(plan),
            from_bound(plan)
        )
    };
    let mut facts = vec![(
        "Fresh plan",
        format!("{}, if everything could move", amount(plan, rebalance.fresh_cost)),
    )];
    let gain = rebalance.current_cost - plan.cost;
    let most = moves.iter().position(|step| rebalance.current_cost - step.cost_after >= 0.9 * gain);
    if let Some(most) = most.filter(|most| gain > 0.0 && most + 1 < moves.len()) {
        facts.push((
            "Stopping early",
            format!(
                "90% of the gain is reached after {}; a plan with a lower limit may need fewer",
                counted(most + 1, "move")
            ),
        ));
    }
    if moves.iter().any(|step| step.move_cost != 1.0) {
        facts.push(("Move cost", number(moves.iter().map(|step| step.move_cost).sum())));
    }
    if !rebalance.newcomers.is_empty() {
        facts.push((
            "Newcomers",
            format!("{} placed; start them after the moves", rebalance.newcomers.len()),
        ));
    }
    Verdict { headline, facts }
}

/// Amounts by resource, such as "64 cpu, 256 mem".
pub(crate) fn per_resource(plan: &Plan, amounts: &[f64]) -> String {
    let names = plan.placement.problem().demand().resources();
    let named = |(&amount, name): (&f64, &String)| {
        if names.len() > 1 { format!("{} {name}", number(amount)) } else { number(amount) }
    };
    amounts.iter().zip(names).map(named).collect::<Vec<_>>().join(", ")
}

fn of_sizing(sizing: &Sizing) -> Verdict {
    let plan = &sizing.plan;
    let (total, risk) =
        (per_resource(plan, &sizing.total_capacity), percent(sizing.risk.unwrap_or(0.0)));
    let headline = match (sizing.bin_count_lower_bound, sizing.scale, sizing.total_price) {
        (Some(fewest), ..) => {
            let bound = if fewest == sizing.bin_count {
                "no plan needs fewer".into()
            } else {
                format!("no plan needs fewer than {fewest}")
            };
            format!(
                "A risk of at most {risk} per bin takes {}; {bound}.",
                counted(sizing.bin_count, "bin")
            )
        }
        (_, Some(scale), _) => {
            let growth = match sizing.room_to_grow {
                Some(growth) if growth < 0.0 => {
                    format!("demand must shrink by {}", percent(-growth))
                }
                Some(growth) => format!("demand can grow by {}", percent(growth)),
                None => "there is no demand".into(),
            };
            format!(
                "A risk of at most {risk} per bin takes {} of these bins' capacity ({total} in all); as they are, {growth}.",
                percent(scale)
            )
        }
        (.., Some(price)) => format!(
            "Booking {total} in all is cheapest, at {} with overflow included.",
            number(price)
        ),
        _ => format!("With {total} divided as below, expected overflow is {}.", own_cost(plan)),
    };
    let mut facts = vec![(measure(plan.objective), own_cost(plan))];
    facts.extend(
        sizing
            .risk_after_loss
            .map(|risk| ("After losing a bin", format!("at worst {}", percent(risk)))),
    );
    Verdict { headline, facts }
}
