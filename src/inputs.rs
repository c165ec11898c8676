//! The arguments that say what demand to read, and how to read every table.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use stochpack_core::{Bin, Demand, Problem, Rule};
use stochpack_io::cluster::{Folder, Offer, TypeColumns};
use stochpack_io::{DateOrder, Decimal, Frame, Layout, Options, TimeUnit, Understanding};

use crate::failure::Failure;

type Result<T> = std::result::Result<T, Failure>;

const WINDOW: &str = "Choosing the history";
const READING: &str = "Reading tables (all guessed where that is safe)";

/// Tables in memory, by the argument that stands for each.
pub type Frames = HashMap<String, Frame>;

#[derive(Debug, Clone, clap::Args)]
pub struct Inputs {
    /// A summary or a history: a file, a folder, or - for standard input. Name several resources
    /// like cpu=cpu.csv mem=mem.csv
    #[arg(value_name = "DEMAND", required_unless_present = "cluster")]
    demand: Vec<String>,
    /// A folder from `stochpack import`. It gives the demand, bins, placement, rules, limits and
    /// drains that no other argument gives
    #[arg(long, value_name = "FOLDER")]
    cluster: Option<PathBuf>,

    /// Start at this time or slot number, or this long before the history ends (14d)
    #[arg(long, value_name = "TIME", help_heading = WINDOW)]
    since: Option<String>,
    /// Stop before this time or slot number, or this long before the history ends
    #[arg(long, value_name = "TIME", help_heading = WINDOW)]
    until: Option<String>,
    /// Resample to this step (1h); a plain number if the history has slot numbers
    #[arg(long, value_name = "DURATION", help_heading = WINDOW)]
    step: Option<String>,
    /// Keep the highest sample in each slot, and read a maximum beside an average
    #[arg(long, help_heading = WINDOW)]
    peaks: bool,
    /// Grow all demand by this share (20%)
    #[arg(long, value_name = "SHARE", value_parser = growth, allow_hyphen_values = true, help_heading = WINDOW)]
    growth: Option<f64>,

    /// The shape of the demand tables
    #[arg(long, help_heading = READING, value_parser = choice(&[
        ("summary", Layout::Summary), ("wide", Layout::Wide), ("long", Layout::Long),
        ("per-service", Layout::PerService),
    ]))]
    layout: Option<Layout>,
    /// The column of times
    #[arg(long, value_name = "COLUMN", help_heading = READING)]
    time_column: Option<String>,
    /// The column that names a service; several are joined by /
    #[arg(long, value_name = "COLUMN", value_delimiter = ',', help_heading = READING)]
    service_column: Vec<String>,
    /// A column of samples; repeat it for several resources
    #[arg(long, value_name = "[RESOURCE=]COLUMN", help_heading = READING)]
    value_column: Vec<String>,
    /// A summary's column of means
    #[arg(long, value_name = "COLUMN", help_heading = READING)]
    mean_column: Option<String>,
    /// A summary's column of variances
    #[arg(long, value_name = "COLUMN", help_heading = READING)]
    variance_column: Option<String>,
    /// A summary's column of standard deviations
    #[arg(long, value_name = "COLUMN", conflicts_with = "variance_column", help_heading = READING)]
    stddev_column: Option<String>,
    /// The column that names a bin, in the bins and in a plan
    #[arg(long, value_name = "COLUMN", help_heading = READING)]
    bin_column: Option<String>,
    /// The bins' column of capacities; repeat it for several resources
    #[arg(long, value_name = "[RESOURCE=]COLUMN", help_heading = READING)]
    capacity_column: Vec<String>,
    /// A column to leave out; may be repeated
    #[arg(long, value_name = "COLUMN", help_heading = READING)]
    ignore_column: Vec<String>,
    /// The encoding of text with no byte-order mark (windows-1252, shift_jis)
    #[arg(long, value_name = "NAME", help_heading = READING)]
    encoding: Option<String>,
    /// The character between cells, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = separator, help_heading = READING)]
    separator: Option<char>,
    /// The decimal mark, which settles 1,234
    #[arg(long, value_name = "MARK", help_heading = READING,
        value_parser = choice(&[("point", Decimal::Point), ("comma", Decimal::Comma)]))]
    decimal: Option<Decimal>,
    /// The order of day and month, which settles 01/02/2025 and 01.02.2025
    #[arg(long, value_name = "ORDER", help_heading = READING,
        value_parser = choice(&[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)]))]
    date_order: Option<DateOrder>,
    /// What a time that is a plain number counts
    #[arg(long, value_name = "UNIT", help_heading = READING, value_parser = choice(&[
        ("s", TimeUnit::Seconds), ("ms", TimeUnit::Milliseconds), ("us", TimeUnit::Microseconds),
        ("ns", TimeUnit::Nanoseconds), ("spreadsheet", TimeUnit::Spreadsheet),
        ("slots", TimeUnit::Slots),
    ]))]
    time_unit: Option<TimeUnit>,
    /// The zone of times that state none (Europe/Berlin) [default: UTC]
    #[arg(long, value_name = "ZONE", help_heading = READING)]
    timezone: Option<String>,
}

impl Inputs {
    /// A reader with these flags. Any table named by a key of `frames` is read from there.
    pub fn reader(&self, frames: Frames) -> Result<Reader> {
        let flags = self.clone();
        let mut options = Options::default();
        (options.since, options.until) = (flags.since, flags.until);
        (options.step, options.peaks) = (flags.step, flags.peaks);
        // Every column of a folder's history is a service, whatever it is called.
        let is_imported = flags.cluster.is_some() && flags.demand.is_empty();
        options.layout = flags.layout.or(is_imported.then_some(Layout::Wide));
        options.time_column = flags.time_column;
        options.service_columns = flags.service_column;
        options.value_columns = flags.value_column;
        options.mean_column = flags.mean_column;
        (options.variance_column, options.stddev_column) =
            (flags.variance_column, flags.stddev_column);
        (options.bin_column, options.capacity_columns) = (flags.bin_column, flags.capacity_column);
        options.ignore_columns = flags.ignore_column;
        (options.encoding, options.separator) = (flags.encoding, flags.separator);
        (options.decimal, options.date_order) = (flags.decimal, flags.date_order);
        (options.time_unit, options.timezone) = (flags.time_unit, flags.timezone);
        let mut tables = stochpack_io::Reader::new(options)?;
        frames.into_iter().for_each(|(key, frame)| tables.add_frame(key, frame));
        let cluster = flags.cluster.as_deref().map(Folder::open).transpose()?;
        Ok(Reader { tables, cluster, demand: flags.demand, growth: flags.growth })
    }
}

/// Reads the tables of one command. See [`stochpack_io::Reader`] for what each method takes.
#[derive(Debug)]
pub struct Reader {
    tables: stochpack_io::Reader,
    pub cluster: Option<Folder>,
    demand: Vec<String>,
    growth: Option<f64>,
}

impl Reader {
    /// The demand that the arguments name, after any growth.
    pub fn demand(&mut self) -> Result<Demand> {
        let demand = match &self.cluster {
            Some(folder) => folder.demand(&mut self.tables, &self.demand)?,
            None => self.tables.demand(&self.demand)?,
        };
        Ok(self.growth.into_iter().try_fold(demand, Demand::grown)?)
    }

    pub fn bins(&mut self, argument: &str, demand: &Demand) -> Result<Vec<Bin>> {
        Ok(self.tables.bins(argument, demand)?)
    }

    pub fn offers(&mut self, argument: &str, columns: &TypeColumns) -> Result<Vec<Offer>> {
        Ok(self.tables.offers(argument, columns)?)
    }

    pub fn rules(
        &mut self,
        argument: &str,
        demand: &Demand,
        bins: Option<&[Bin]>,
    ) -> Result<Vec<Rule>> {
        Ok(self.tables.rules(argument, demand, bins)?)
    }

    pub fn plan(&mut self, argument: &str, problem: &Problem) -> Result<Vec<Option<usize>>> {
        Ok(self.tables.plan(argument, problem)?)
    }

    /// `flag` is written as the user types it: `--capacity`.
    pub fn amounts(&self, flag: &str, text: &str, demand: &Demand) -> Result<Vec<f64>> {
        Ok(self.tables.amounts(flag, text, demand)?)
    }

    pub fn understanding(&self) -> &Understanding {
        self.tables.understanding()
    }

    /// The warnings since the last call.
    pub fn warnings(&mut self) -> Vec<String> {
        let of_cluster = self.cluster.iter().flat_map(Folder::take_warnings);
        self.tables.take_warnings().into_iter().chain(of_cluster).collect()
    }
}

/// Parses `1%` or `0.01`, from 0 to 1.
pub fn share(text: &str) -> std::result::Result<f64, String> {
    match stochpack_io::parse_share(text).map_err(|error| error.to_string())? {
        share if (0.0..=1.0).contains(&share) => Ok(share),
        _ => Err("give a share from 0 to 100%, like 1% or 0.01".to_string()),
    }
}

/// Parses `500ms`, `10s` or `14d`.
pub fn duration(text: &str) -> std::result::Result<Duration, String> {
    stochpack_io::parse_duration(text).map_err(|error| error.to_string())
}

fn growth(text: &str) -> std::result::Result<f64, String> {
    match stochpack_io::parse_share(text).map_err(|error| error.to_string())? {
        share if share > 1.0 && !text.contains('%') => Err(format!(
            "write {share}% for a percentage, or {}% if that many times is meant",
            share * 100.0
        )),
        share => Ok(share),
    }
}

pub fn separator(text: &str) -> std::result::Result<char, String> {
    match text {
        "tab" | r"\t" => Ok('\t'),
        _ => text.parse().map_err(|_| "give one character, or \"tab\"".to_string()),
    }
}

/// A parser for one of a few words, for types that know nothing of clap.
pub fn choice<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0)).try_map(|word| {
        choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1).ok_or("unknown value")
    })
}
