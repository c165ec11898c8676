//! A plan from empty bins, and the measure of a user's own.

use std::sync::Arc;

use crate::assess::{self, Assessor, HeldBack, Plan};
use crate::error::Result;
use crate::index::all_placed;
use crate::pace::{Pace, Stopped};
use crate::problem::Problem;
use crate::rules::{Rulebook, Situation};
use crate::settings::{Method, Settings};
use crate::solve::Planner;

/// The plan for the held-back estimate gets this share of the effort.
const HELD_BACK_EFFORT: f64 = 0.25;

/// Places every service on a bin.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, place};
///
/// let names = ["api", "batch", "cache", "db"].map(String::from).to_vec();
/// let demand = Demand::summary("cpu", names, vec![30.0, 20.0, 25.0, 20.0], vec![4.0, 150.0, 1.0, 90.0])?;
/// let plan = place(&Problem::new(demand, Bin::equal(2, &[60.0]))?, &Settings::default())?;
/// let bin_of = plan.placement.bin_of();
/// assert_eq!(bin_of[0], bin_of[2]); // the two steady services share a bin
/// assert_eq!(plan.gap, Some(0.0));
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn place(problem: &Problem, settings: &Settings) -> Result<Plan> {
    let (planner, pace) = (Planner::new(problem, settings)?, settings.start());
    let (book, method) = (Rulebook::plain(problem)?, settings.method);
    let (solved, (assessor, held_back)) = rayon::join(
        || planner.solve(&book, method, &pace),
        || {
            (
                Assessor::new(&planner, &book),
                held_back(problem, &planner, method, &pace.alongside()),
            )
        },
    );
    let (bin_of, proven) = solved?;
    let bin_of = book.units.by_service(&bin_of);
    book.recheck(&bin_of)?;
    let stopped = match method {
        Method::Auto if proven => Stopped::Optimal,
        Method::Auto => pace.stopped(),
        _ => Stopped::Finished,
    };
    Ok(Plan { held_back, ..assessor.plan(&bin_of, Some(method), Some(stopped)) })
}

/// The same method, planning on the start of the history and replayed on its end.
fn held_back(
    problem: &Problem,
    planner: &Planner,
    method: Method,
    pace: &Pace,
) -> Option<HeldBack> {
    let (earlier, later) = assess::hold_back(problem).filter(|_| !pace.is_over())?;
    let book = Rulebook::plain(&earlier).ok()?;
    let (bin_of, _) = planner.brief(HELD_BACK_EFFORT).solve(&book, method, pace).ok()?;
    Some(assess::held_back(planner, &book, &later, &book.units.by_service(&bin_of)))
}

/// The forecast, the cost and the risk of a placement of your own, and the rules that it breaks.
///
/// `bin_of` holds each service's index among the bins. A `None` is an error that names the service.
///
/// ```
/// use stochpack_core::{Bin, Demand, Problem, Settings, evaluate};
///
/// let demand = Demand::summary("cpu", vec!["a".into(), "b".into()], vec![6.0, 7.0], vec![0.0, 0.0])?;
/// let problem = Problem::new(demand, Bin::equal(2, &[10.0]))?;
/// assert_eq!(evaluate(&problem, &[Some(0), Some(0)], &Settings::default())?.cost, 3.0);
/// # Ok::<(), stochpack_core::Error>(())
/// ```
pub fn evaluate(problem: &Problem, bin_of: &[Option<usize>], settings: &Settings) -> Result<Plan> {
    let (planner, bin_of) = (Planner::new(problem, settings)?, problem.complete(bin_of)?);
    let book = Rulebook::unchecked(
        problem,
        &Situation { homes: Arc::new(all_placed(&bin_of)), ..Situation::default() },
    );
    Ok(Assessor::new(&planner, &book).plan(&bin_of, None, None))
}
