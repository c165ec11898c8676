//! Parses the command line and runs the command.

use std::process::ExitCode;

use clap::Parser;

/// Place services with fluctuating demand so that overflow is least.
#[derive(Parser)]
#[command(name = "stochpack", version)]
struct Cli {}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    Cli::parse();
    ExitCode::SUCCESS
}
