//! `stochpack fit`: shows what was understood of the demand.

use std::io::{self, Write};

use schemars::JsonSchema;
use serde::Serialize;
use stochpack_core::Demand;
use stochpack_io::{CsvWriter, Layout, Understanding, slot_text, step_text, terminal_safe};

use crate::failure::Failure;
use crate::inputs::{Frames, Inputs, Reader};
use crate::output::{Format, Output, print_warnings, write_json};

/// The services listed for a person.
const SHOWN: usize = 10;

/// Show what was understood of the demand, or summarise it
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack fit cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv
  stochpack fit examples/usage-cpu.csv --step 1h --peaks --format csv")]
pub struct Args {
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub inputs: Inputs,
}

/// What was understood of the demand.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Fit<'a> {
    /// The version of this format.
    schema_version: u32,
    /// The names of the resources. Each service's figures are in this order.
    resources: &'a [String],
    /// The slots of the history; null for a summary.
    timeline: Option<Slots>,
    /// The share of all slots that have a sample; null for a summary.
    coverage: Option<f64>,
    #[serde(flatten)]
    understanding: &'a Understanding,
    /// Each service, in the order of the input.
    services: Vec<Service<'a>>,
    /// What the user should check.
    warnings: &'a [String],
}

#[derive(Debug, Serialize, JsonSchema)]
struct Slots {
    /// The first slot: RFC 3339 in UTC, or its number.
    first: String,
    /// The last slot, likewise.
    last: String,
    /// The distance between slots: seconds if there is a clock, else slot numbers.
    step: f64,
    /// How many slots there are.
    slots: usize,
    /// Whether the slots have real times.
    clock: bool,
}

#[derive(Debug, Serialize, JsonSchema)]
struct Service<'a> {
    /// Its name.
    service: &'a str,
    /// Its mean, for each resource.
    mean: Vec<f64>,
    /// Its sample variance, for each resource.
    variance: Vec<f64>,
    /// The share of its slots that have a sample; null for a summary.
    coverage: Option<f64>,
}

impl<'a> Fit<'a> {
    /// Describes the demand that `reader` has just read.
    pub fn new(demand: &'a Demand, reader: &'a Reader, warnings: &'a [String]) -> Self {
        let resources = || 0..demand.resources().len();
        let service = |(index, service): (usize, &'a String)| Service {
            service,
            mean: resources().map(|resource| demand.mean(resource)[index]).collect(),
            variance: resources().map(|resource| demand.variance(resource)[index]).collect(),
            coverage: coverage(demand, index..index + 1),
        };
        Self {
            schema_version: 1,
            resources: demand.resources(),
            timeline: demand.timeline().map(|timeline| Slots {
                first: slot_text(&timeline, 0),
                last: slot_text(&timeline, timeline.slots - 1),
                step: timeline.step,
                slots: timeline.slots,
                clock: timeline.clock,
            }),
            coverage: coverage(demand, 0..demand.services().len()),
            understanding: reader.understanding(),
            services: demand.services().iter().enumerate().map(service).collect(),
            warnings,
        }
    }
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut reader = args.inputs.reader(Frames::default())?;
    let demand = reader.demand()?;
    let warnings = reader.warnings();
    print_warnings(&warnings);
    args.output.write(|out| match args.output.format() {
        Format::Table => {
            describe(out, &demand, reader.understanding()).and_then(|()| largest(out, &demand))
        }
        Format::Csv => summary(out, &demand),
        Format::Json => write_json(out, &Fit::new(&demand, &reader, &warnings)),
    })
}

fn coverage(demand: &Demand, services: std::ops::Range<usize>) -> Option<f64> {
    let (mut present, mut all) = (0, 0);
    for resource in 0..demand.resources().len() {
        for series in services.clone().map_while(|service| demand.samples(resource, service)) {
            present += series.iter().filter(|sample| !sample.is_nan()).count();
            all += series.len();
        }
    }
    (all > 0).then(|| present as f64 / all as f64)
}

/// A column's name, with its resource in front if there are several.
fn heading(demand: &Demand, resource: usize, gap: &str, statistic: &str) -> String {
    match demand.resources() {
        [_] => statistic.to_string(),
        names => format!("{}{gap}{statistic}", names[resource]),
    }
}

fn summary(out: &mut dyn Write, demand: &Demand) -> io::Result<()> {
    let resources = 0..demand.resources().len();
    let mut csv = CsvWriter::new(out);
    csv.text("service");
    csv.row(
        resources
            .clone()
            .flat_map(|r| ["mean", "variance"].map(|name| heading(demand, r, "_", name))),
    )?;
    for (index, service) in demand.services().iter().enumerate() {
        csv.text(service);
        for resource in resources.clone() {
            csv.number(demand.mean(resource)[index]).number(demand.variance(resource)[index]);
        }
        csv.end_row()?;
    }
    Ok(())
}

fn describe(out: &mut dyn Write, demand: &Demand, understanding: &Understanding) -> io::Result<()> {
    let mut line = |label: &str, text: &str| writeln!(out, "{label:<11}{}", terminal_safe(text));
    for source in understanding.sources.iter().take(SHOWN) {
        let layout = match source.layout {
            Layout::Summary => "summary",
            Layout::Wide => "wide history",
            Layout::Long => "long history",
            _ => "history with one file per service",
        };
        let files =
            if source.files > 1 { format!(" in {} files", source.files) } else { String::new() };
        let rows = if source.rows == 1 { "row" } else { "rows" };
        line(
            "Source",
            &format!(
                "{}: {layout}, {} {rows}{files} ({})",
                source.name, source.rows, source.format
            ),
        )?;
        source.notes.iter().try_for_each(|note| line("", note))?;
    }
    if let more @ 1.. = understanding.sources.len().saturating_sub(SHOWN) {
        line("", &format!("and {more} more"))?;
    }
    line("Services", &demand.services().len().to_string())?;
    line("Resources", &demand.resources().join(", "))?;
    if let Some(timeline) = demand.timeline() {
        let (first, last) = (slot_text(&timeline, 0), slot_text(&timeline, timeline.slots - 1));
        line("Time", &format!("{}{first} to {last}", if timeline.clock { "" } else { "slots " }))?;
        line("Step", &format!("{} ({} in all)", step_text(&timeline), slots(timeline.slots)))?;
        line(
            "Coverage",
            &coverage(demand, 0..demand.services().len()).map(percent).unwrap_or_default(),
        )?;
    }
    let dropped = &understanding.dropped_services;
    if !dropped.is_empty() {
        let more = if dropped.len() > SHOWN {
            format!(" and {} more", dropped.len() - SHOWN)
        } else {
            String::new()
        };
        line(
            "Dropped",
            &format!("{}{more} (no sample)", dropped[..dropped.len().min(SHOWN)].join(", ")),
        )?;
    }
    if let merged @ 1.. = understanding.merged_samples {
        line("Merged", &format!("{merged} of the samples, into others in the same slot"))?;
    }
    if let outside @ 1.. = understanding.samples_outside_window {
        line("Left out", &format!("{outside} of the samples, by --since and --until"))?;
    }
    Ok(())
}

fn slots(count: usize) -> String {
    if count == 1 { "1 slot".to_string() } else { format!("{count} slots") }
}

/// Lists the services with the highest mean of the first resource.
fn largest(out: &mut dyn Write, demand: &Demand) -> io::Result<()> {
    let (names, resources) = (demand.services(), 0..demand.resources().len());
    let by_mean =
        |a: &usize, b: &usize| demand.mean(0)[*b].total_cmp(&demand.mean(0)[*a]).then(a.cmp(b));
    let mut order: Vec<_> = (0..names.len()).collect();
    if order.len() > SHOWN {
        order.select_nth_unstable_by(SHOWN, by_mean);
        order.truncate(SHOWN);
    }
    order.sort_unstable_by(by_mean);
    let mut rows = vec![vec!["service".to_string()]];
    rows[0].extend(
        resources.clone().flat_map(|r| ["mean", "sd"].map(|name| heading(demand, r, " ", name))),
    );
    rows[0].extend(demand.timeline().map(|_| "coverage".to_string()));
    for &index in &order {
        let figures = resources
            .clone()
            .flat_map(|r| [demand.mean(r)[index], demand.variance(r)[index].sqrt()]);
        let cells = figures.map(short).chain(coverage(demand, index..index + 1).map(percent));
        rows.push([names[index].clone()].into_iter().chain(cells).collect());
    }
    rows.iter_mut().flatten().for_each(|cell| *cell = terminal_safe(cell).into_owned());
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    for row in &rows {
        write!(out, "\n{:<1$}", row[0], width(0))?;
        (1..row.len())
            .try_for_each(|column| write!(out, "  {:>1$}", row[column], width(column)))?;
    }
    match names.len() - order.len() {
        0 => writeln!(out),
        more => writeln!(out, "\n… and {more} smaller; --format csv lists all"),
    }
}

/// Rounded down, so that only full coverage reads 100%.
fn percent(share: f64) -> String {
    format!("{}%", (share * 1000.0 + 1e-9).floor() / 10.0)
}

/// A figure to four significant digits.
fn short(value: f64) -> String {
    if value != 0.0 && !(1e-3..1e7).contains(&value) {
        return format!("{value:.3e}");
    }
    let scale = 10_f64.powf((3.0 - value.log10().floor()).clamp(0.0, 6.0));
    ((value * scale).round() / scale).to_string()
}
