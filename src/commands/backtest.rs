//! `stochpack backtest`: planning on earlier history and replaying on later, once or again and again.

use std::time::Duration;

use stochpack_core::{BacktestOptions, Demand, OperateOptions, backtest, operate};
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::inputs::duration;
use crate::request::{Common, Question, Result, Session, Target};

/// Compare methods, or ways of rebalancing, on history that they have not seen
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack backtest cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --every 1h
  stochpack backtest cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --train 7d --test 2d")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Replay `rebalance` at this interval (1h), beside never moving and a reactive balancer
    #[arg(long, value_name = "DURATION", value_parser = duration, conflicts_with_all = ["plan", "test", "windows"])]
    every: Option<Duration>,
    /// Where the services are when that replay starts [default: the mean-sd plan]
    #[arg(long, value_name = "PLAN", requires = "every")]
    current: Option<String>,
    /// The most moves in each of its runs
    #[arg(long, value_name = "N", requires = "every")]
    max_moves: Option<usize>,
    /// A plan of your own to replay beside the methods
    #[arg(long)]
    plan: Option<String>,
    /// How much each window plans on: a duration (7d) or a number of slots [default: half the history]. With
    /// --every, what is seen before the first run [default: the same, and at most a week]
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
        match self.every {
            Some(every) => self.operate(session, demand, every),
            None => self.compare_methods(session, demand),
        }
    }
}

impl Args {
    fn operate(&self, session: &mut Session, demand: Demand, every: Duration) -> Result<Outcome> {
        let mut options = OperateOptions::new(every);
        options.train =
            self.train.as_ref().map(|text| slots("--train", text, &demand)).transpose()?;
        options.max_moves = self.max_moves;
        let (mut problem, settings) = session.resolve(demand, &self.target)?;
        if self.current.is_some() || session.reader.cluster.is_some() {
            let current = session.current(self.current.as_deref(), &problem)?;
            problem = session.recurring(problem, &current)?;
            options.current = Some(current);
        }
        Ok(Outcome::Operation(operate(&problem, &options, &settings)?))
    }

    fn compare_methods(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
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
