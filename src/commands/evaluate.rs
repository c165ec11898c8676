//! `stochpack evaluate`: the risk of the user's own plan.

use stochpack_core::{Demand, Error};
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
    #[arg(long, required_unless_present = "cluster")]
    plan: Option<String>,
    #[command(flatten)]
    common: Common,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        let (problem, settings) = session.resolve(demand, &self.target)?;
        let bin_of = session.current(self.plan.as_deref(), &problem)?;
        match session.evaluate(&problem, &bin_of, &settings) {
            Err(Error::Invalid(text)) if bin_of.contains(&None) => {
                let name = self.plan.as_deref().unwrap_or("the cluster's current.csv");
                Err(Failure::Input(format!("{name}: {text}")))
            }
            evaluated => Ok(Outcome::Plan(evaluated?)),
        }
    }
}
