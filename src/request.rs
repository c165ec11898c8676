//! The flags that the planning commands share, resolved into a problem and settings.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use stochpack_core::{Bin, Control, Demand, Model, Objective, Problem, Rule, Settings};
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::inputs::{Frames, Inputs, Reader, duration};
use crate::output::Output;

pub type Result<T> = std::result::Result<T, Failure>;

pub const BINS_HELP: &str =
    "A table of bins (bin,capacity or bin,cpu,mem), or a shorthand such as 8x64 or 8x64,256Gi";
const SEARCH: &str = "Searching";

/// A command that answers with an [`Outcome`].
pub trait Question: Sync {
    fn common(&self) -> &Common;

    /// Reads what else the command needs, and answers.
    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome>;

    /// Writes the answer where the flags say.
    fn deliver(&self, outcome: &Outcome) -> Result<()> {
        crate::present::deliver(outcome, &self.common().output)
    }

    /// The answer, with the warnings about the input ahead of its own.
    fn ask(&self, frames: Frames, control: &Control) -> Result<Outcome> {
        let common = self.common();
        let run = || {
            let mut session = Session {
                common,
                reader: common.inputs.reader(frames)?,
                control: control.clone(),
                began: Instant::now(),
            };
            let demand = session.reader.demand()?;
            let answer = self.answer(&mut session, demand);
            let warnings = session.reader.warnings();
            match answer {
                Ok(outcome) => Ok(outcome.with_warnings(warnings)),
                // A unit mistake is a common reason for a target that cannot be met.
                Err(Failure::Unmet(text)) if !warnings.is_empty() => {
                    Err(Failure::Unmet(format!("{text}. Note: {}", warnings.join("; "))))
                }
                Err(failure) => Err(failure),
            }
        };
        let Some(threads) = common.threads else { return run() };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build();
        pool.map_err(|error| Failure::Other(format!("cannot start {threads} threads: {error}")))?
            .install(run)
    }
}

#[derive(Debug, clap::Args)]
pub struct Common {
    /// A table of rules: service, then any of pin, allow, together, apart, spread, move_cost, size
    #[arg(long, value_name = "FILE")]
    rules: Option<String>,
    /// A resource that no bin may ever exceed; may be repeated
    #[arg(long, value_name = "RESOURCE", value_delimiter = ',')]
    hard: Vec<String>,
    /// How much a resource's overflow counts beside the others' [default: 1]
    #[arg(long, value_name = "RESOURCE=WEIGHT", value_delimiter = ',', value_parser = weight)]
    weight: Vec<(String, f64)>,
    /// normal or history [default: history, if there is one]
    #[arg(long)]
    model: Option<Model>,
    #[command(flatten)]
    pub output: Output,
    /// Also write a self-contained HTML report
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,

    /// The same input and seed give the same plan
    #[arg(long, value_name = "N", default_value_t = Settings::default().seed, help_heading = SEARCH)]
    seed: u64,
    /// Search this many times as long
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, help_heading = SEARCH)]
    effort: f64,
    /// Return the best plan so far after this long (10s)
    #[arg(long, value_name = "DURATION", value_parser = duration, help_heading = SEARCH)]
    time_limit: Option<Duration>,
    /// The number of threads; the plan is the same on any [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = SEARCH)]
    threads: Option<u16>,

    #[command(flatten)]
    inputs: Inputs,
}

/// The bins and the objective, for every command but `size`.
#[derive(Debug, clap::Args)]
pub struct Target {
    #[arg(long, help = BINS_HELP)]
    bins: String,
    /// overflow (expected overflow), worst (the highest overflow probability of a bin) or any
    /// (the probability that some bin overflows); also med, mwop and mop
    #[arg(long, default_value_t = Objective::Overflow)]
    objective: Objective,
}

/// One command's reading in progress.
pub struct Session<'a> {
    common: &'a Common,
    pub reader: Reader,
    control: Control,
    began: Instant,
}

impl Session<'_> {
    pub fn rules(&mut self, demand: &Demand, bins: Option<&[Bin]>) -> Result<Vec<Rule>> {
        self.common
            .rules
            .as_ref()
            .map_or(Ok(Vec::new()), |rules| self.reader.rules(rules, demand, bins))
    }

    pub fn problem(&self, demand: Demand, bins: Vec<Bin>, rules: Vec<Rule>) -> Result<Problem> {
        let problem = Problem::new(demand, bins)?.with_rules(rules)?;
        let problem = self
            .common
            .hard
            .iter()
            .try_fold(problem, |problem, resource| problem.with_hard(resource))?;
        Ok(self.common.weight.iter().try_fold(problem, |problem, (resource, weight)| {
            problem.with_weight(resource, *weight)
        })?)
    }

    /// The problem on the bins that an argument names.
    pub fn problem_on(&mut self, demand: Demand, bins: &str) -> Result<Problem> {
        let bins = self.reader.bins(bins, &demand)?;
        let rules = self.rules(&demand, Some(&bins))?;
        self.problem(demand, bins, rules)
    }

    /// Time spent reading counts against the time limit.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.model, settings.seed, settings.effort) =
            (self.common.model, self.common.seed, self.common.effort);
        settings.time_limit =
            self.common.time_limit.map(|limit| limit.saturating_sub(self.began.elapsed()));
        settings.control = self.control.clone();
        settings
    }

    pub fn resolve(&mut self, demand: Demand, target: &Target) -> Result<(Problem, Settings)> {
        let problem = self.problem_on(demand, &target.bins)?;
        let mut settings = self.settings();
        settings.objective = target.objective;
        Ok((problem, settings))
    }
}

fn weight(text: &str) -> std::result::Result<(String, f64), &'static str> {
    let parsed = text
        .rsplit_once('=')
        .and_then(|(resource, weight)| Some((resource.to_string(), weight.parse().ok()?)));
    parsed.ok_or("write a resource and a number, like mem=3")
}
