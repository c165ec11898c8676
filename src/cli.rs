//! Parses the command line and runs the command. The Python package enters here too.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use stochpack_core::Control;
use stochpack_core::words::counted;
use stochpack_report::Outcome;

use crate::commands::{
    backtest, evaluate, experiment, fit, generate, import, place, rebalance, size,
};
pub use crate::failure::Failure;
use crate::inputs::Frames;
use crate::output::{print_labelled, print_warnings, write_to};
pub use crate::present::write_text;
use crate::request::{Question, Result};
use crate::watch::watched;

/// Place services with fluctuating demand so that overflow is least
#[derive(Parser)]
#[command(
    name = "stochpack",
    version,
    after_help = "Example:
  stochpack place examples/services.csv --bins 4x150

Exit codes: 0 success, 2 bad usage or input, 3 the rules or the target cannot be met, 130 interrupted,
1 anything else."
)]
enum Command {
    Place(place::Args),
    Evaluate(evaluate::Args),
    Backtest(backtest::Args),
    Rebalance(rebalance::Args),
    Size(size::Args),
    Fit(fit::Args),
    Import(import::Args),
    Experiment(experiment::Args),
    Generate(generate::Args),
}

impl Command {
    fn question(&self) -> Result<&dyn Question> {
        match self {
            Self::Place(args) => Ok(args),
            Self::Evaluate(args) => Ok(args),
            Self::Backtest(args) => Ok(args),
            Self::Rebalance(args) => Ok(args),
            Self::Size(args) => Ok(args),
            _ => Err(Failure::Input("this command makes no plan".into())),
        }
    }
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Fit(args) => fit::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Experiment(args) => experiment::run(&args),
        Command::Generate(args) => generate::run(&args, Command::command()),
        planning => planning.question().and_then(run),
    };
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    let (code, text) = failure.into_parts();
    print_labelled("error", &text);
    ExitCode::from(code)
}

fn run(question: &dyn Question) -> Result<()> {
    // The process ends next, and freeing a million names one by one would take a while.
    let answer =
        std::mem::ManuallyDrop::new(watched(|control| question.ask(Frames::default(), control))?);
    let outcome = &answer.outcome;
    let plan = outcome.plan();
    print_warnings(&plan.warnings);
    question.deliver(&answer)?;
    if let Some(path) = &question.common().report {
        write_to(Some(path), |out| out.write_all(outcome.to_html().as_bytes()))?;
    }
    match &plan.broken_rules[..] {
        [] => Ok(()),
        broken => {
            let (count, first) =
                (counted(broken.len(), "rule"), broken[..broken.len().min(5)].join("; "));
            Err(Failure::Unmet(format!(
                "the plan breaks {count}: {first}. `stochpack rebalance` repairs that"
            )))
        }
    }
}

/// Answers a planning command, given as its words, without printing or writing anything.
pub fn ask(words: &[String], frames: Frames, control: &Control) -> Result<Outcome> {
    let words = std::iter::once("stochpack").chain(words.iter().map(String::as_str));
    let command = Command::try_parse_from(words).map_err(|error| {
        let text = error.to_string();
        Failure::Input(
            text.trim_start_matches("error: ")
                .split("\n\nUsage:")
                .next()
                .unwrap_or_default()
                .replace("\n\nFor more information, try '--help'.\n", ""),
        )
    })?;
    Ok(command.question()?.ask(frames, control)?.outcome)
}
