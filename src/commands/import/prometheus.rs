//! `stochpack import prometheus`.

use std::path::PathBuf;
use std::time::Duration;

use stochpack_io::import::{Preset, Prometheus, Server};

use super::connection::{Connection, HEADING, secret};
use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::{choice, duration};
use crate::output::{print_labelled, write_to};

const TOKEN: &str = "STOCHPACK_PROMETHEUS_TOKEN";
const PASSWORD: &str = "STOCHPACK_PROMETHEUS_PASSWORD";

/// Write a history from Prometheus, Thanos, Mimir or VictoriaMetrics
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import prometheus https://prometheus.example.com --preset kubernetes -o usage.csv
  stochpack import prometheus https://prometheus.example.com --since 7d --label tenant \\
    --query 'sum by (tenant) (rate(http_requests_total[5m]))' -o requests.csv")]
pub struct Args {
    /// The server, with any path prefix
    #[arg(required_unless_present = "show_query")]
    url: Option<String>,
    /// A PromQL query that gives one series for each service
    #[arg(
        long,
        value_name = "PROMQL",
        required_unless_present = "preset",
        conflicts_with = "preset"
    )]
    query: Option<String>,
    /// The labels that name a service, joined by / [default: those that differ]
    #[arg(long, value_delimiter = ',', conflicts_with = "preset")]
    label: Vec<String>,
    /// CPU and memory of Kubernetes workloads, or of the guests in prometheus-pve-exporter
    #[arg(long, value_parser = choice(&[("kubernetes", Preset::Kubernetes), ("pve", Preset::Pve)]))]
    preset: Option<Preset>,
    /// Limit a preset to series with exactly this label value; may be repeated
    #[arg(long = "match", value_name = "LABEL=VALUE", conflicts_with = "query", value_parser = filter)]
    filters: Vec<(String, String)>,
    /// The first time, or how long before the last
    #[arg(long, value_name = "TIME", default_value = "14d")]
    since: String,
    /// The last time, or how long ago [default: now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// The distance between samples
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = duration)]
    step: Duration,
    /// Write the CSV to this file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the PromQL and stop
    #[arg(long)]
    show_query: bool,
    /// Read a bearer token from this file [default: $STOCHPACK_PROMETHEUS_TOKEN]
    #[arg(long, value_name = "FILE", conflicts_with = "user", help_heading = HEADING)]
    token_file: Option<PathBuf>,
    /// The user for basic authentication
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    user: Option<String>,
    /// Read the user's password from this file [default: $STOCHPACK_PROMETHEUS_PASSWORD]
    #[arg(long, value_name = "FILE", requires = "user", help_heading = HEADING)]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

fn filter(text: &str) -> Result<(String, String), &'static str> {
    let (label, value) = text.split_once('=').ok_or("write it like namespace=shop")?;
    Ok((label.to_string(), value.to_string()))
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let mut import = match args.preset {
        Some(preset) => Prometheus::preset(preset, args.filters.clone()),
        None => Prometheus::query(args.query.clone().unwrap_or_default(), args.label.clone()),
    };
    (import.since, import.until, import.step) = (args.since.clone(), args.until.clone(), args.step);
    let Some(url) = args.url.as_deref().filter(|_| !args.show_query) else {
        let queries = import.queries()?;
        return write_to(None, |out| writeln!(out, "{}", queries.join("\n\n")));
    };
    let server = server(args, url)?;
    let history = shown(|events| import.fetch(&server, events))?;
    write_to(args.output.as_deref(), |out| history.write_csv(out))?;
    if let Some(path) = &args.output {
        let count = history.service_count();
        let services = if count == 1 { "service" } else { "services" };
        print_labelled("wrote", &format!("{} with {count} {services}", path.display()));
    }
    Ok(())
}

fn server(args: &Args, url: &str) -> Result<Server, Failure> {
    let server = args.connection.server(url)?;
    let Some(user) = &args.user else {
        let token = secret(args.token_file.as_deref(), TOKEN)?;
        return Ok(token
            .iter()
            .try_fold(server, |server, token| server.with_bearer_token(token))?);
    };
    let password = secret(args.password_file.as_deref(), PASSWORD)?.filter(|_| !user.contains(':'));
    let lacks = || {
        Failure::Input(format!(
            "give --user a name alone, and the password in {PASSWORD} or --password-file"
        ))
    };
    Ok(server.with_basic_auth(user, &password.ok_or_else(lacks)?)?)
}
