//! `stochpack place`: a plan from empty bins.

use stochpack_core::{Demand, Method, place};
use stochpack_report::Outcome;

use crate::request::{Common, Question, Result, Session, Target};

/// Place every service on a bin
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack place examples/services.csv --bins 4x150
  stochpack place cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --output plan.csv")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// auto (our best), sorted (the paper's algorithm), or a baseline: balanced-mean,
    /// largest-first, p95, mean-sd
    #[arg(long, default_value_t = Method::Auto)]
    method: Method,
    #[command(flatten)]
    common: Common,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        let (problem, mut settings) = session.resolve(demand, &self.target)?;
        settings.method = self.method;
        Ok(Outcome::Plan(place(&problem, &settings)?))
    }
}
