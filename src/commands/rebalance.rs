//! `stochpack rebalance`: the moves that improve a running placement.

use std::path::PathBuf;

use stochpack_core::{Demand, RebalanceOptions};
use stochpack_io::CsvWriter;
use stochpack_report::Outcome;

use crate::inputs::share;
use crate::output::write_to;
use crate::request::{Answer, Common, Question, Result, Session, Target};
use crate::script::ScriptArgs;

/// Improve a running placement with few moves
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack rebalance cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --max-moves 5
  stochpack rebalance cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --bins examples/hosts.csv --current examples/current.csv --drain host6")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Where the services are now. Any that it leaves out are placed, and do not count as moves
    #[arg(long, value_name = "PLAN", required_unless_present = "cluster")]
    current: Option<String>,
    /// The most moves, counting repairs, drains and parking
    #[arg(long, value_name = "N")]
    max_moves: Option<usize>,
    /// The most that the moves' move_cost may add up to
    #[arg(long, value_name = "COST")]
    move_budget: Option<f64>,
    /// Make the fewest moves after which each bin overflows with at most this probability (1%)
    #[arg(long, value_name = "P", value_parser = share, conflicts_with_all = ["objective", "min_gain"])]
    risk: Option<f64>,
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
        Ok(Outcome::Rebalance(session.rebalance(&problem, &current, &options, &settings, false)?))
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
