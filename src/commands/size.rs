//! `stochpack size`: how many bins, how large, or how much to book.

use std::path::PathBuf;

use clap::ArgGroup;
use stochpack_core::{Bin, Demand, Rule, SizeQuestion};
use stochpack_io::CsvWriter;
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::inputs::share;
use crate::output::write_to;
use crate::request::{Answer, BINS_HELP, Common, Question, Result, Session};

/// Find how many bins, or how much capacity, the demand needs
#[derive(Debug, clap::Args)]
#[command(
    group = ArgGroup::new("supply").args(["capacity", "bins"]),
    group = ArgGroup::new("any_supply").args(["capacity", "bins", "cluster"]).multiple(true).required(true),
    group = ArgGroup::new("goal").args(["risk", "capacity_price", "budget"]).required(true),
    after_help = "Examples:
  stochpack size examples/services.csv --capacity 150 --risk 1%
  stochpack size examples/services.csv --bins 4x150 --risk 1% --survive 1
  stochpack size examples/services.csv --bins 4x200 --capacity-price 1 --overflow-price 20
  stochpack size examples/services.csv --bins 4x200 --budget 600"
)]
pub struct Args {
    /// Find the fewest bins of this capacity (64, or cpu=64,mem=256Gi)
    #[arg(long, value_name = "AMOUNTS", conflicts_with_all = ["capacity_price", "budget"])]
    capacity: Option<String>,
    #[arg(long, help = BINS_HELP)]
    bins: Option<String>,
    /// The highest overflow probability that any bin may have (1%)
    #[arg(long, value_name = "P", value_parser = share)]
    risk: Option<f64>,
    /// With 1, the risk holds after any one bin is lost and its services are placed again
    #[arg(long, value_name = "BINS", conflicts_with_all = ["capacity_price", "budget"])]
    survive: Option<usize>,
    /// Find the cheapest booking per bin, at this price for a unit of capacity
    #[arg(long, value_name = "PRICES", requires = "overflow_price")]
    capacity_price: Option<String>,
    /// The price of a unit of overflow, for the same time
    #[arg(long, value_name = "PRICES", requires = "capacity_price", conflicts_with_all = ["risk", "budget"])]
    overflow_price: Option<String>,
    /// Find the best division of this total capacity, with the bins' capacities as upper limits
    #[arg(long, value_name = "AMOUNTS")]
    budget: Option<String>,
    /// Also write the sized bins, as a table that --bins reads
    #[arg(long, value_name = "FILE")]
    bins_output: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Question for Args {
    fn common(&self) -> &Common {
        &self.common
    }

    fn answer(&self, session: &mut Session, demand: Demand) -> Result<Outcome> {
        let amounts = |flag: &str, text: &Option<String>| {
            text.as_ref().map(|text| session.reader.amounts(flag, text, &demand)).transpose()
        };
        let capacity = amounts("--capacity", &self.capacity)?;
        let prices = amounts("--capacity-price", &self.capacity_price)?
            .zip(amounts("--overflow-price", &self.overflow_price)?);
        let survive = self.survive.or(session.survive()).unwrap_or(0);
        let question = match (self.risk, prices, amounts("--budget", &self.budget)?) {
            (Some(risk), ..) if capacity.is_some() => SizeQuestion::FewestBins { risk, survive },
            (Some(risk), ..) => SizeQuestion::LeastCapacity { risk, survive },
            (_, Some((capacity_price, overflow_price)), _) => {
                SizeQuestion::CheapestBooking { capacity_price, overflow_price }
            }
            (.., Some(budget)) => SizeQuestion::DivideBudget { budget },
            _ => return Err(Failure::Input("give --risk, --budget or both prices".into())),
        };
        let problem = match (capacity, &self.bins) {
            (Some(capacity), _) => {
                let rules = session.rules(&demand, None)?;
                session.problem(demand, named_bins(&rules, &capacity), rules)?
            }
            (None, bins) => session.problem_on(demand, bins.as_deref())?,
        };
        let settings = session.settings();
        Ok(Outcome::Sizing(session.size(&problem, &question, &settings)?))
    }

    fn deliver(&self, Answer { outcome, .. }: &Answer) -> Result<()> {
        if let Some(path) = &self.bins_output {
            let problem = outcome.plan().placement.problem();
            write_to(Some(path), |out| {
                write_bins(out, problem.demand().resources(), problem.bins())
            })?;
        }
        crate::present::deliver(outcome, &self.common.output)
    }
}

/// The first new bins take the names that the rules use, pins before allow lists.
fn named_bins(rules: &[Rule], capacity: &[f64]) -> Vec<Bin> {
    let mut seen = std::collections::HashSet::new();
    let names =
        rules.iter().flat_map(|rule| &rule.pin).chain(rules.iter().flat_map(|rule| &rule.allow));
    let bins: Vec<_> =
        names.filter(|&name| seen.insert(name)).map(|name| Bin::new(name, capacity)).collect();
    if bins.is_empty() { Bin::equal(1, capacity) } else { bins }
}

fn write_bins(
    out: &mut dyn std::io::Write,
    resources: &[String],
    bins: &[Bin],
) -> std::io::Result<()> {
    let mut csv = CsvWriter::new(out);
    csv.text("bin");
    for name in resources {
        match resources.len() {
            1 => csv.text("capacity").text("reserve"),
            _ => csv.text(name).text(&format!("reserve_{name}")),
        };
    }
    csv.text("zone").text("max_services").end_row()?;
    bins.iter().try_for_each(|bin| {
        csv.text(&bin.name);
        for (&capacity, &reserve) in bin.capacity.iter().zip(&bin.reserve) {
            csv.number(capacity).number(reserve);
        }
        csv.text(bin.zone.as_deref().unwrap_or(""))
            .number(bin.max_services.map_or(f64::NAN, |most| most as f64))
            .end_row()
    })
}
