//! `stochpack size`: how many bins, how large, or how much to book.

use std::path::PathBuf;

use clap::ArgGroup;
use stochpack_core::{Bin, Demand, Rule, SizeQuestion};
use stochpack_io::CsvWriter;
use stochpack_report::Outcome;

use crate::failure::Failure;
use crate::idle_flags::Idle;
use crate::inputs::share;
use crate::output::write_to;
use crate::promise::Promise;
use crate::request::{Answer, BINS_HELP, Common, Question, Result, Session};

/// Find how many bins, of which types, or how much capacity, the demand needs
#[derive(Debug, clap::Args)]
#[command(
    group = ArgGroup::new("supply").args(["capacity", "types", "bins"]),
    group = ArgGroup::new("any_supply").args(["capacity", "types", "bins", "cluster"]).multiple(true).required(true),
    group = ArgGroup::new("goal").args(["risk", "capacity_price", "budget"]).required(true),
    after_help = "Examples:
  stochpack size examples/services.csv --capacity 150 --risk 1%
  stochpack size cpu=examples/usage-cpu.csv mem=examples/usage-mem.csv --types examples/types.csv --risk 1% --survive 1
  stochpack size examples/services.csv --bins 4x150 --risk 1% --survive 1
  stochpack size examples/services.csv --bins 4x200 --capacity-price 1 --overflow-price 20
  stochpack size examples/services.csv --bins 4x200 --budget 600"
)]
pub struct Args {
    /// Find the fewest bins of this capacity (64, or cpu=64,mem=256Gi)
    #[arg(long, value_name = "AMOUNTS", conflicts_with_all = ["capacity_price", "budget"])]
    capacity: Option<String>,
    /// Find the cheapest mix of these: a table of type, price, and capacity or a column per resource
    #[arg(long, value_name = "TYPES", conflicts_with_all = ["capacity_price", "budget"])]
    types: Option<String>,
    /// The zones that new bins are dealt into, in turn (a,b,c); by default, those of --cluster
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    zones: Vec<String>,
    #[arg(long, help = BINS_HELP)]
    bins: Option<String>,
    /// The highest overflow probability that any bin may have (1%)
    #[arg(long, value_name = "P", value_parser = share)]
    risk: Option<f64>,
    #[command(flatten)]
    promise: Promise,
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
        let (survive, mut settings) = self.promise.resolve(session, session.settings());
        if self.buys_bins() {
            settings.new_zones = session.new_zones(&self.zones, &demand)?;
        }
        let zones = &settings.new_zones;
        let (question, problem) = match (self.risk, &self.types, &self.capacity) {
            (Some(risk), Some(types), _) => {
                let types = session.types(types, &demand)?;
                let bins = types.iter().map(|kind| kind.in_any_of(zones)).collect();
                let rules = session.rules(&demand, None)?;
                (
                    SizeQuestion::CheapestMix { types, risk, survive },
                    session.problem(demand, bins, rules)?,
                )
            }
            (Some(risk), None, Some(capacity)) => {
                let capacity = session.reader.amounts("--capacity", capacity, &demand)?;
                let rules = session.rules(&demand, None)?;
                let bins = first_bins(&rules, &capacity, zones);
                (SizeQuestion::FewestBins { risk, survive }, session.problem(demand, bins, rules)?)
            }
            (Some(risk), None, None) => (
                SizeQuestion::LeastCapacity { risk, survive },
                session.problem_on(demand, self.bins.as_deref())?,
            ),
            (None, ..) => {
                (self.booking(session, &demand)?, session.problem_on(demand, self.bins.as_deref())?)
            }
        };
        settings.time_limit = session.settings().time_limit;
        Ok(Outcome::Sizing(session.size(&problem, &question, &settings)?))
    }

    fn idle_flags(&self, outcome: &Outcome) -> Vec<Idle> {
        let zones = (!self.zones.is_empty() && !self.buys_bins())
            .then_some(("--zones", "no new bin is bought"));
        zones.into_iter().chain(self.promise.idle_flags(self.risk.is_some(), outcome)).collect()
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

impl Args {
    fn buys_bins(&self) -> bool {
        self.capacity.is_some() || self.types.is_some()
    }

    /// The question that has no risk.
    fn booking(&self, session: &Session, demand: &Demand) -> Result<SizeQuestion> {
        let amounts = |flag: &str, text: &str| session.reader.amounts(flag, text, demand);
        match (&self.capacity_price, &self.overflow_price, &self.budget) {
            (Some(capacity), Some(overflow), _) => Ok(SizeQuestion::CheapestBooking {
                capacity_price: amounts("--capacity-price", capacity)?,
                overflow_price: amounts("--overflow-price", overflow)?,
            }),
            (.., Some(budget)) => {
                Ok(SizeQuestion::DivideBudget { budget: amounts("--budget", budget)? })
            }
            _ => Err(Failure::Input("give --risk, --budget or both prices".into())),
        }
    }
}

/// The first new bins take the names that the rules use, pins before lists. A zone's name is no
/// bin's, but one bin starts in each zone that is named.
fn first_bins(rules: &[Rule], capacity: &[f64], zones: &[String]) -> Vec<Bin> {
    let mut seen = std::collections::HashSet::new();
    let lists = rules.iter().flat_map(|rule| rule.allow.iter().chain(&rule.prefer));
    let names =
        rules.iter().flat_map(|rule| &rule.pin).chain(lists).filter(|&name| seen.insert(name));
    let (named_zones, names): (Vec<_>, Vec<_>) = names.partition(|name| zones.contains(name));
    let numbers = (1..).map(|number| format!("bin{number}")).filter(|name| !names.contains(&name));
    let in_zones =
        named_zones.iter().map(|&zone| Some(zone.clone())).chain([None]).zip(numbers).map(
            |(zone, name)| {
                let mut bin = Bin::new(name, capacity);
                bin.zone = zone;
                bin
            },
        );
    // The last bin is the one that is copied, so it has no zone of its own.
    let wanted = if names.is_empty() || !named_zones.is_empty() { usize::MAX } else { 0 };
    names.iter().map(|&name| Bin::new(name, capacity)).chain(in_zones.take(wanted)).collect()
}

/// Every column that a table of bins can have. Those after `max_services` are left out if no bin uses them.
fn write_bins(
    out: &mut dyn std::io::Write,
    resources: &[String],
    bins: &[Bin],
) -> std::io::Result<()> {
    let has_least = bins.iter().any(|bin| bin.min_capacity.iter().any(|&least| least > 0.0));
    let (has_cordons, has_labels) =
        (bins.iter().any(|bin| bin.cordoned), bins.iter().any(|bin| !bin.labels.is_empty()));
    let per_resource = |column: &str, resource: &str| {
        if resources.len() > 1 { format!("{column}_{resource}") } else { column.into() }
    };
    let mut csv = CsvWriter::new(out);
    csv.text("bin");
    for name in resources {
        csv.text(if resources.len() > 1 { name } else { "capacity" })
            .text(&per_resource("reserve", name));
    }
    csv.text("zone").text("max_services");
    resources
        .iter()
        .filter(|_| has_least)
        .for_each(|name| _ = csv.text(&per_resource("min_capacity", name)));
    [("cordoned", has_cordons), ("labels", has_labels)]
        .into_iter()
        .filter(|column| column.1)
        .for_each(|column| _ = csv.text(column.0));
    csv.end_row()?;
    bins.iter().try_for_each(|bin| {
        csv.text(&bin.name);
        for (&capacity, &reserve) in bin.capacity.iter().zip(&bin.reserve) {
            csv.number(capacity).number(reserve);
        }
        csv.text(bin.zone.as_deref().unwrap_or(""))
            .number(bin.max_services.map_or(f64::NAN, |most| most as f64));
        // A bin that was sized below its least capacity must still be read again.
        let least = bin
            .min_capacity
            .iter()
            .zip(&bin.capacity)
            .map(|(least, &capacity)| least.min(capacity));
        least.filter(|_| has_least).for_each(|least| _ = csv.number(least));
        let extras = [(bin.cordoned.to_string(), has_cordons), (bin.labels.join("|"), has_labels)];
        extras.into_iter().filter(|cell| cell.1).for_each(|cell| _ = csv.text(&cell.0));
        csv.end_row()
    })
}
