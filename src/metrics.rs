//! `--format prometheus`: a result as gauges, for node_exporter's textfile collector.

use std::io::{self, Write};
use std::time::SystemTime;

use stochpack_core::{BinRisk, Plan, Rebalance, ResourceRisk};
use stochpack_io::terminal_safe;
use stochpack_report::Outcome;

/// Labels in Prometheus' syntax, and a value.
type Sample = (String, f64);

pub fn write(out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let plan = outcome.plan();
    // A rebalancing shows the cluster as it runs beside the cluster as planned.
    let mut states = vec![(if plan.method.is_some() { "planned" } else { "current" }, &plan.bins)];
    if let Outcome::Rebalance(rebalance) = outcome {
        states.insert(0, ("current", &rebalance.current_bins));
        write_moves(out, rebalance)?;
    }
    if let Outcome::Sizing(sizing) = outcome {
        single(out, "bins_needed", "The bins that meet the target.", sizing.bin_count as f64)?;
    }
    write_bins(out, &states)?;
    write_summary(out, plan)
}

fn write_bins(out: &mut dyn Write, states: &[(&str, &Vec<BinRisk>)]) -> io::Result<()> {
    let bins = || states.iter().flat_map(|&(state, bins)| bins.iter().map(move |bin| (state, bin)));
    let by_bin = |value: fn(&BinRisk) -> Option<f64>| {
        bins().filter_map(move |(state, bin)| {
            Some((labels(&[("bin", &bin.bin), ("placement", state)]), value(bin)?))
        })
    };
    let help = "The share of the time ahead in which the bin is expected to overflow.";
    gauge(out, "bin_forecast_overflow_probability", help, by_bin(|bin| bin.forecast_probability))?;
    let help = "The share of the history in which the bin overflows.";
    gauge(out, "bin_overflow_probability", help, by_bin(|bin| Some(bin.probability)))?;
    gauge(
        out,
        "bin_services",
        "The services on the bin.",
        by_bin(|bin| Some(bin.services as f64)),
    )?;
    let loads = bins().flat_map(|(state, bin)| {
        let usable = bin.resources.iter().filter(|resource| resource.capacity > 0.0);
        usable.map(move |ResourceRisk { resource, p95, capacity, .. }| {
            (
                labels(&[("bin", &bin.bin), ("placement", state), ("resource", resource)]),
                p95 / capacity,
            )
        })
    });
    gauge(out, "bin_p95_load_ratio", "The 95th percentile of load over usable capacity.", loads)
}

fn write_moves(out: &mut dyn Write, rebalance: &Rebalance) -> io::Result<()> {
    single(out, "moves_proposed", "The moves in the plan.", rebalance.moves.len() as f64)?;
    single(out, "current_cost", "The objective before any move.", rebalance.current_cost)?;
    let steps = rebalance.moves.iter().zip(1_usize..).map(|(step, number)| {
        let number = number.to_string();
        let pairs = [
            ("step", &*number),
            ("service", &step.service),
            ("from", &step.from),
            ("to", &step.to),
        ];
        (labels(&pairs), step.gain)
    });
    gauge(out, "move_gain", "What a proposed move takes off the objective.", steps)
}

fn write_summary(out: &mut dyn Write, plan: &Plan) -> io::Result<()> {
    single(out, "cost", "The objective under the plan.", plan.cost)?;
    single(out, "broken_rules", "The rules that the plan breaks.", plan.broken_rules.len() as f64)?;
    single(out, "warnings", "The warnings that came with the plan.", plan.warnings.len() as f64)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    single(out, "last_run_timestamp_seconds", "When this was written.", now as f64)
}

fn single(out: &mut dyn Write, name: &str, help: &str, value: f64) -> io::Result<()> {
    gauge(out, name, help, std::iter::once((String::new(), value)))
}

fn gauge(
    out: &mut dyn Write,
    name: &str,
    help: &str,
    samples: impl Iterator<Item = Sample>,
) -> io::Result<()> {
    let mut samples = samples.peekable();
    if samples.peek().is_some() {
        writeln!(out, "# HELP stochpack_{name} {help}\n# TYPE stochpack_{name} gauge")?;
    }
    samples.try_for_each(|(labels, value)| {
        let is_extreme = value != 0.0 && !(1e-6..1e15).contains(&value.abs());
        let value = if is_extreme { format!("{value:e}") } else { value.to_string() };
        writeln!(out, "stochpack_{name}{labels} {value}")
    })
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        format!("{name}=\"{}\"", terminal_safe(value).replace('\\', r"\\").replace('"', "\\\""))
    };
    format!("{{{}}}", pairs.iter().map(pair).collect::<Vec<_>>().join(","))
}
