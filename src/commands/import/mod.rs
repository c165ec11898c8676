//! `stochpack import`: fetches demand from a monitoring system.

use crate::failure::Failure;

/// Fetch usage history from a monitoring system
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    source: Source,
}

#[derive(Debug, clap::Subcommand)]
enum Source {}

pub fn run(args: &Args) -> Result<(), Failure> {
    match args.source {}
}
