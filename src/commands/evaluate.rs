//! `stochpack evaluate`: the risk of the user's own plan.

use stochpack_core::{Demand, Error, evaluate};
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::request::{Common, Question, Result, Session, Target};

/// Measure a plan of your own, and check it against the rules
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  stochpack evaluate cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --plan examples/current.csv")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// A table of service,bin, or a saved JSON plan
    #[arg(long)]
    plan: String,
    #[command(flatten)]
    common: Common,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        let (problem, settings) = session.resolve(demand, &self.target)?;
        let bin_of = session.reader.plan(&self.plan, &problem)?;
        match evaluate(&problem, &bin_of, &settings) {
            Err(Error::Invalid(text)) if bin_of.contains(&None) => {
                Err(Failure::Input(format!("{}: {text}", self.plan)))
            }
            evaluated => Ok(Outcome::Plan(evaluated?)),
        }
    }
}
