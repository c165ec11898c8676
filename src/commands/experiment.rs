//! `stochpack experiment`: the paper's simulation and its figures.

use std::io::{self, Write};
use std::path::PathBuf;

use stochpack_core::experiment::{Experiment, Row};
use stochpack_core::words::{number, percent};
use stochpack_core::{Objective, Settings};
use stochpack_io::{CsvWriter, write_atomically};
use stochpack_report::summary::Table;

use crate::failure::Failure;
use crate::output::{Format, Output, print_labelled, write_json};
use crate::request::Result;
use crate::watch::watched;

/// Run the paper's simulation, and draw its figures
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack experiment --folder figures
  stochpack experiment --services 100 --bins 2 --headroom 1,1.05 --lists 5 --format csv")]
pub struct Args {
    /// The folder for results.csv and the SVG figures
    #[arg(long, value_name = "FOLDER", default_value = "experiment")]
    folder: PathBuf,
    /// The numbers of services
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "100,500")]
    services: Vec<usize>,
    /// The numbers of bins, which are of equal capacity
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "2,4")]
    bins: Vec<usize>,
    /// Total capacity over total mean demand, the paper's c/μ
    #[arg(
        long,
        value_name = "RATIO",
        value_delimiter = ',',
        default_value = "1,1.01,1.025,1.05,1.075,1.1,1.15,1.2"
    )]
    headroom: Vec<f64>,
    /// The samples of each service
    #[arg(long, value_name = "N", default_value_t = 500)]
    samples: usize,
    /// The lists of services that costs are averaged over
    #[arg(long, value_name = "N", default_value_t = 20)]
    lists: usize,
    /// The same flags and seed give the same results
    #[arg(long, value_name = "N", default_value_t = Settings::default().seed)]
    seed: u64,
    /// How long `auto` searches, as a multiple of its default in `place`
    #[arg(long, value_name = "FACTOR", default_value_t = 0.005)]
    effort: f64,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let mut headrooms = args.headroom.clone();
    headrooms.sort_by(f64::total_cmp);
    let experiment = Experiment {
        services: args.services.clone(),
        bins: args.bins.clone(),
        headrooms,
        samples: args.samples,
        lists: args.lists,
    };
    let rows = watched(|control| {
        let mut settings = Settings::default();
        (settings.seed, settings.effort, settings.control) =
            (args.seed, args.effort, control.clone());
        let rows = experiment.run(&settings)?;
        if control.is_stopped() {
            Err(Failure::Other("interrupted; nothing was written".into()))
        } else {
            Ok(rows)
        }
    })?;
    let folder = args.folder.display();
    std::fs::create_dir_all(&args.folder).map_err(|error| {
        Failure::Other(format!("cannot create {folder}: {error}; choose another --folder"))
    })?;
    write_atomically(&args.folder.join("results.csv"), |out| write_csv(out, &rows))?;
    for (name, svg) in stochpack_report::paper::figures(&rows, args.seed) {
        write_atomically(&args.folder.join(name), |out| out.write_all(svg.as_bytes()))?;
    }
    print_labelled("wrote", &format!("results.csv and the figures to {folder}"));
    args.output.write(|out| match args.output.format() {
        Format::Table => crate::present::write_table(out, &table(&rows), usize::MAX),
        Format::Csv => write_csv(out, &rows),
        Format::Json => write_json(
            out,
            &serde_json::json!({ "schema_version": stochpack_core::SCHEMA_VERSION, "rows": rows }),
        ),
    })
}

fn write_csv(out: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    let mut csv = CsvWriter::new(out);
    csv.row([
        "services",
        "bins",
        "headroom",
        "objective",
        "method",
        "cost",
        "standard_error",
        "ratio",
    ])?;
    rows.iter().try_for_each(|row| {
        csv.number(row.services as f64).number(row.bins as f64).number(row.headroom);
        csv.text(&row.objective.to_string()).text(&row.method.to_string());
        csv.number(row.cost)
            .number(row.standard_error)
            .number(row.ratio.unwrap_or(f64::NAN))
            .end_row()
    })
}

/// Overflow as a share of mean demand, with the methods side by side.
fn table(rows: &[Row]) -> Table {
    let columns = [
        "services",
        "bins",
        "c/μ",
        "balanced-mean overflow",
        "sorted",
        "auto",
        "balanced-mean / sorted",
    ];
    let line = |[balanced, sorted, auto]: &[Row; 3]| {
        let case = [balanced.services as f64, balanced.bins as f64, balanced.headroom].map(number);
        let costs = [balanced, sorted, auto].map(|row| percent(row.cost));
        case.into_iter().chain(costs).chain([sorted.ratio.map_or("-".into(), number)]).collect()
    };
    let rows = rows
        .as_chunks::<3>()
        .0
        .iter()
        .filter(|rows| rows[0].objective == Objective::Overflow)
        .map(line)
        .collect();
    Table {
        title: "".into(),
        text: String::new(),
        columns: columns.map(|name| (name.into(), true)).into(),
        rows,
    }
}
