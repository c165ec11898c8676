//! Parses the command line and runs the command.

use std::process::ExitCode;

use clap::Parser;

use crate::commands::{fit, import};
use crate::output::print_labelled;

/// Place services with fluctuating demand so that overflow is least.
#[derive(Parser)]
#[command(name = "stochpack", version)]
enum Command {
    Fit(fit::Args),
    Import(import::Args),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Fit(args) => fit::run(&args),
        Command::Import(args) => import::run(&args),
    };
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    let (code, text) = failure.into_parts();
    print_labelled("error", &text);
    ExitCode::from(code)
}
