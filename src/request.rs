//! The flags that the planning commands share, resolved into a problem and settings.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use stochpack_core::{Control, Demand, Model, Objective, Problem, Settings};
use stochpack_io::cluster::Folder;
use stochpack_report::Outcome;

use crate::cluster::{Learned, override_limits};
use crate::failure::Failure;
use crate::idle_flags::{self, Idle};
use crate::inputs::{Frames, Inputs, Reader, duration};
use crate::output::{Output, PlanFormat};

pub type Result<T> = std::result::Result<T, Failure>;

pub const BINS_HELP: &str =
    "A table of bins (bin,capacity or bin,cpu,mem), or a shorthand such as 8x64 or 8x64,256Gi";
const SEARCH: &str = "Searching";

/// An outcome, and the cluster that it is for.
pub struct Answer {
    pub outcome: Outcome,
    pub folder: Option<Folder>,
}

/// A command that answers with an [`Outcome`].
pub trait Question: Sync {
    fn common(&self) -> &Common;

    /// Reads what else the command needs, and answers.
    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome>;

    /// Those of the command's own flags that were given to no effect.
    fn idle_flags(&self, _: &Outcome) -> Vec<Idle> {
        Vec::new()
    }

    /// Writes the answer where the flags say.
    fn deliver(&self, answer: &Answer) -> Result<()> {
        crate::present::deliver(&answer.outcome, &self.common().output)
    }

    /// The answer, with the warnings about the input ahead of its own.
    fn ask(&self, frames: Frames, control: &Control) -> Result<Answer> {
        let common = self.common();
        let run = || {
            let mut session = Session {
                common,
                reader: common.inputs.reader(frames)?,
                control: control.clone(),
                began: Instant::now(),
                learned: Learned::default(),
            };
            let demand = session.demand()?;
            let answer = self.answer(&mut session, demand);
            let mut warnings = session.reader.warnings();
            warnings.append(&mut session.learned.warnings);
            let folder = session.reader.cluster.or(session.learned.unsaved);
            match answer {
                Ok(outcome) => {
                    let idle = [idle_flags::common(common, &outcome), self.idle_flags(&outcome)];
                    warnings.extend(idle.concat().into_iter().map(idle_flags::warning));
                    Ok(Answer { outcome: outcome.with_warnings(warnings), folder })
                }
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
    /// A table of rules: service, then any of pin, allow, together, apart, spread, prefer,
    /// prefer_apart, prefer_together, move_cost, size
    #[arg(long, value_name = "FILE")]
    pub rules: Option<String>,
    /// A resource that no bin may ever exceed; may be repeated
    #[arg(long, value_name = "RESOURCE", value_delimiter = ',')]
    pub hard: Vec<String>,
    /// The same, for a resource that stays out of the objective, such as requests
    #[arg(long, value_name = "RESOURCE", value_delimiter = ',')]
    pub limit: Vec<String>,
    /// Let --every move Proxmox containers, which restarts them
    #[arg(long)]
    pub move_containers: bool,
    /// How much a resource's overflow counts beside the others' [default: 1]
    #[arg(long, value_name = "RESOURCE=WEIGHT", value_delimiter = ',', value_parser = weight)]
    pub weight: Vec<(String, f64)>,
    /// How far ahead to plan and to state the risk [default: 7d, or half of a shorter history;
    /// with --every, that interval]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    pub horizon: Option<Duration>,
    /// normal or history [default: history, if there is one]
    #[arg(long)]
    model: Option<Model>,
    #[command(flatten)]
    pub output: Output<PlanFormat>,
    /// Also write a self-contained HTML report
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,

    /// The same input and seed give the same plan [default: 1]
    #[arg(long, value_name = "N", help_heading = SEARCH)]
    pub seed: Option<u64>,
    /// Search this many times as long [default: 1]
    #[arg(long, value_name = "FACTOR", help_heading = SEARCH)]
    pub effort: Option<f64>,
    /// Return the best plan so far after this long (10s)
    #[arg(long, value_name = "DURATION", value_parser = duration, help_heading = SEARCH)]
    pub time_limit: Option<Duration>,
    /// The number of threads; the plan is the same on any [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = SEARCH)]
    threads: Option<u16>,

    #[command(flatten)]
    inputs: Inputs,
}

/// The bins and the objective, for every command but `size`.
#[derive(Debug, clap::Args)]
pub struct Target {
    #[arg(long, help = BINS_HELP, required_unless_present = "cluster")]
    bins: Option<String>,
    /// overflow (expected overflow), worst (the highest overflow probability of a bin) or any
    /// (the probability that some bin overflows); also med, mwop and mop
    #[arg(long, default_value_t = Objective::Overflow)]
    objective: Objective,
}

/// One command's reading in progress. `cluster.rs` has the methods that a saved cluster affects.
pub struct Session<'a> {
    pub common: &'a Common,
    pub learned: Learned,
    pub reader: Reader,
    control: Control,
    began: Instant,
}

impl Session<'_> {
    fn demand(&mut self) -> Result<Demand> {
        let Some(folder) = &mut self.reader.cluster else { return self.reader.demand() };
        override_limits(folder, &self.common.hard, &self.common.limit);
        let has_history = folder.manifest.history.is_some();
        let demand = self.reader.demand()?;
        if !has_history && self.reader.understanding().sources.is_empty() {
            let warning = "the cluster has no history, so only its limits bind and no risk is \
                           claimed; import its usage to plan on that";
            self.learned.warnings.push(warning.into());
        }
        Ok(demand)
    }

    /// The problem on the bins that an argument names, or else on the cluster's.
    pub fn problem_on(&mut self, demand: Demand, bins: Option<&str>) -> Result<Problem> {
        let bins = self.bins(bins, &demand)?;
        let rules = self.rules(&demand, Some(&bins))?;
        self.problem(demand, bins, rules)
    }

    /// Time spent reading counts against the time limit.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.model, settings.horizon) = (self.common.model, self.common.horizon);
        settings.seed = self.common.seed.unwrap_or(settings.seed);
        settings.effort = self.common.effort.unwrap_or(settings.effort);
        settings.time_limit =
            self.common.time_limit.map(|limit| limit.saturating_sub(self.began.elapsed()));
        settings.control = self.control.clone();
        settings
    }

    pub fn resolve(&mut self, demand: Demand, target: &Target) -> Result<(Problem, Settings)> {
        let problem = self.problem_on(demand, target.bins.as_deref())?;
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
