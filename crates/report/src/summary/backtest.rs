//! What is said of a replay on unseen history.

use stochpack_core::words::{counted, number};
use stochpack_core::{Backtest, Method, Operation, OperatorScore, Window};

use super::Verdict;
use crate::figures::{against, amount, length};

pub(super) fn of_windows(backtest: &Backtest) -> Verdict {
    let plan = &backtest.plan;
    let rival = backtest.methods.iter().find(|score| score.method != Method::Auto.to_string());
    let rival = rival.map(|best| {
        format!(
            ", {}",
            against(plan, plan.cost, &format!("the best other method, {}", best.method), best.cost)
        )
    });
    let (measure, cost, floor) =
        (plan.objective.title(), amount(plan, plan.cost), amount(plan, backtest.floor));
    let headline = format!(
        "{measure} on unseen history was {cost} with auto{}; one pooled bin would have had {floor}.",
        rival.unwrap_or_default()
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
    let (count, first) = (backtest.windows.len(), &backtest.windows[0]);
    let windows = format!(
        "{count}, each planned on {} and replayed on the next {}",
        counted(first.train.slots, "slot"),
        first.test.slots
    );
    let is_inside = |window: &&Window| {
        window
            .forecast
            .as_ref()
            .is_some_and(|stated| (stated.low..=stated.high).contains(&window.cost))
    };
    let ranges = format!(
        "held in {} of {}; it should 8 times in 10",
        backtest.windows.iter().filter(is_inside).count(),
        counted(count, "window")
    );
    Verdict {
        headline,
        facts: given.into_iter().chain([("Stated range", ranges), ("Windows", windows)]).collect(),
    }
}

pub(super) fn of_operation(operation: &Operation) -> Verdict {
    let plan = &operation.plan;
    let of = |name: &str| operation.operators.iter().find(|score| score.operator == name);
    let beside = |score: Option<&OperatorScore>, name: &str| {
        score.map(|score| against(plan, plan.cost, name, score.cost)).unwrap_or_default()
    };
    let moves = |name: &str| {
        number((10.0 * of(name).map_or(0.0, |score| score.moves_per_day)).round() / 10.0)
    };
    let every = length(plan, operation.every);
    let headline = format!(
        "Rebalancing every {} made {} moves a day; {} was {}, {} and {}.",
        every.strip_prefix("1 ").unwrap_or(&every),
        moves("normal"),
        plan.objective.title().to_lowercase().replace("expected ", ""),
        amount(plan, plan.cost),
        beside(of("never"), "never moving"),
        beside(of("reactive"), "the reactive rule"),
    );
    let replayed = operation.replayed.slots as f64
        * if operation.replayed.clock { operation.replayed.step } else { 1.0 };
    let facts = vec![
        (
            "Reactive rule",
            format!(
                "relieves any bin that was above 90% in the last hour; it made {} moves a day",
                moves("reactive")
            ),
        ),
        (
            "Pooled floor",
            format!(
                "{}: one bin with all the capacity would have had that too",
                amount(plan, operation.floor)
            ),
        ),
        (
            "Replayed",
            format!(
                "the last {}, each run seeing only what came before it",
                length(plan, replayed)
            ),
        ),
    ];
    Verdict { headline, facts }
}
