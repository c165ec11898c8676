//! `stochpack backtest`: every method, planned on earlier history and replayed on later.

use stochpack_core::{BacktestOptions, Demand, backtest};
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::inputs::duration;
use crate::request::{Common, Question, Result, Session, Target};

/// Compare all methods on history that they have not seen
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  stochpack backtest cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --train 7d --test 2d")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// A plan of your own to replay beside the methods
    #[arg(long)]
    plan: Option<String>,
    /// How much each window plans on: a duration (7d) or a number of slots [default: half the history]
    #[arg(long, value_name = "LENGTH")]
    train: Option<String>,
    /// How much each window replays on [default: the rest, divided among the windows]
    #[arg(long, value_name = "LENGTH")]
    test: Option<String>,
    /// The number of windows [default: 3, or as many of --test as fit]
    #[arg(long, value_name = "N")]
    windows: Option<usize>,
    #[command(flatten)]
    common: Common,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        let mut options = BacktestOptions::default();
        options.train =
            self.train.as_ref().map(|text| slots("--train", text, &demand)).transpose()?;
        options.test = self.test.as_ref().map(|text| slots("--test", text, &demand)).transpose()?;
        options.windows = self.windows;
        let (problem, settings) = session.resolve(demand, &self.target)?;
        if self.plan.is_some() || session.reader.cluster.is_some() {
            let plan = session.current(self.plan.as_deref(), &problem)?;
            // A cluster with newcomers has no whole plan to replay.
            options.plan = Some(plan).filter(|plan| self.plan.is_some() || !plan.contains(&None));
        }
        Ok(Outcome::Backtest(backtest(&problem, &options, &settings)?))
    }
}

fn slots(flag: &str, text: &str, demand: &Demand) -> Result<usize> {
    text.parse().or_else(|_| {
        let length = duration(text).map_err(|error| Failure::Input(format!("{flag}: {error}")))?;
        let timeline = demand.timeline().filter(|timeline| timeline.clock);
        let no_clock = || {
            Failure::Input(format!(
                "{flag}: the demand has no clock times, so give a number of slots"
            ))
        };
        Ok((length.as_secs_f64() / timeline.ok_or_else(no_clock)?.step).round() as usize)
    })
}
