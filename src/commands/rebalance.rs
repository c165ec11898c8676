//! `stochpack rebalance`: the moves that improve a running placement.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use stochpack_core::{Demand, Eagerness, RebalanceOptions};
use stochpack_io::{CsvWriter, slot_text};
use stochpack_report::Outcome;

use crate::idle_flags::Idle;
use crate::inputs::{duration, share};
use crate::output::write_to;
use crate::promise::Promise;
use crate::request::{Answer, Common, Question, Result, Session, Target};
use crate::script::ScriptArgs;

/// Improve a running placement with few moves
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack rebalance cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --every 1h
  stochpack rebalance cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --max-moves 5
  stochpack rebalance cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --drain host6")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Where the services are now. Any that it leaves out are placed, and do not count as moves
    #[arg(long, value_name = "PLAN", required_unless_present = "cluster")]
    current: Option<String>,
    /// You will run this again after this long (1h), so make the moves that pay in the hours ahead
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    every: Option<Duration>,
    /// How readily --every moves a service: low, normal or high [default: normal]
    #[arg(long)]
    eagerness: Option<Eagerness>,
    /// The most moves, counting repairs, drains and parking
    #[arg(long, value_name = "N")]
    max_moves: Option<usize>,
    /// The most that the moves' move_cost may add up to
    #[arg(long, value_name = "COST")]
    move_budget: Option<f64>,
    /// Make the fewest moves after which each bin overflows with at most this probability (1%)
    #[arg(long, value_name = "P", value_parser = share, conflicts_with_all = ["objective", "min_gain"])]
    risk: Option<f64>,
    /// Empty as many bins as --risk allows
    #[arg(long, requires = "risk")]
    consolidate: bool,
    #[command(flatten)]
    promise: Promise,
    /// What a move of average cost must take off the objective [default: set from the data]
    #[arg(long, value_name = "GAIN")]
    min_gain: Option<f64>,
    /// Empty this bin; may be repeated
    #[arg(long, value_name = "BIN")]
    drain: Vec<String>,
    /// Also write the moves as CSV
    #[arg(long, value_name = "FILE")]
    moves_output: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    script: ScriptArgs,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        self.script.prepare(session)?;
        let (problem, settings) = session.resolve(demand, &self.target)?;
        let current = session.current(self.current.as_deref(), &problem)?;
        let mut options = RebalanceOptions::default();
        (options.max_moves, options.move_budget) = (self.max_moves, self.move_budget);
        (options.risk, options.min_gain, options.drain) =
            (self.risk, self.min_gain, session.drain(&self.drain));
        (options.every, options.consolidate) = (self.every, self.consolidate);
        options.eagerness = self.eagerness.unwrap_or_default();
        let (lost, settings) = self.promise.resolve(session, settings);
        options.survive = if self.risk.is_some() { lost } else { 0 };
        let mut result =
            session.rebalance(&problem, &current, &options, &settings, self.every.is_some())?;
        result
            .plan
            .warnings
            .extend(self.every.and_then(|every| old_history(problem.demand(), every)));
        Ok(Outcome::Rebalance(result))
    }

    fn idle_flags(&self, outcome: &Outcome) -> Vec<Idle> {
        let eagerness = match (self.every, self.risk, self.min_gain) {
            (None, ..) => Some("it applies to --every"),
            (_, Some(_), _) => Some("--risk asks for the fewest moves"),
            (.., Some(_)) => Some("--min-gain says what a move must gain"),
            (Some(_), None, None) => None,
        };
        let eagerness =
            eagerness.filter(|_| self.eagerness.is_some()).map(|why| ("--eagerness", why));
        eagerness.into_iter().chain(self.promise.idle_flags(self.risk.is_some(), outcome)).collect()
    }

    fn deliver(&self, Answer { outcome, folder }: &Answer) -> Result<()> {
        let (moves, script) = match outcome {
            Outcome::Rebalance(rebalance) => {
                (&rebalance.moves[..], self.script.text(folder.as_ref(), rebalance)?)
            }
            _ => (&[][..], None),
        };
        if let Some(path) = &self.moves_output {
            write_to(Some(path), |out| {
                let mut csv = CsvWriter::new(out);
                csv.row(["service", "from", "to", "gain", "cost_after", "move_cost", "reason"])?;
                moves.iter().try_for_each(|step| {
                    csv.text(&step.service).text(&step.from).text(&step.to);
                    csv.number(step.gain)
                        .number(step.cost_after)
                        .number(step.move_cost)
                        .text(&step.reason)
                        .end_row()
                })
            })?;
        }
        match script {
            Some(script) => self.common.output.write(|out| out.write_all(script.as_bytes())),
            None => crate::present::deliver(outcome, &self.common.output),
        }
    }
}

/// States the end of a history that is several runs, and several slots, behind the clock.
fn old_history(demand: &Demand, every: Duration) -> Option<String> {
    const BEHIND: f64 = 3.0;
    let timeline = demand.timeline().filter(|timeline| timeline.clock)?;
    let age = SystemTime::UNIX_EPOCH.elapsed().ok()?.as_secs_f64() - timeline.at(timeline.slots);
    (age > BEHIND * timeline.step.max(every.as_secs_f64())).then(|| {
        format!(
            "the history ends at {}, and the plan is for the hours after that",
            slot_text(&timeline, timeline.slots - 1)
        )
    })
}
