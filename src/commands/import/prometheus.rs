//! `stochpack import prometheus`.

use std::path::PathBuf;
use std::time::Duration;

use stochpack_core::words::counted;
use stochpack_io::CsvWriter;
use stochpack_io::cluster::Destination;
use stochpack_io::import::{History, Preset, Prometheus, Server};

use super::connection::{Connection, HEADING, secret, with_token};
use super::destination::KEEP_HELP;
use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::{choice, duration};
use crate::output::{print_labelled, write_to};

pub const TOKEN: &str = "STOCHPACK_PROMETHEUS_TOKEN";
const PASSWORD: &str = "STOCHPACK_PROMETHEUS_PASSWORD";

/// Write a history from Prometheus, Thanos, Mimir or VictoriaMetrics
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import prometheus https://prometheus.example.com --preset kubernetes-replicas -o usage.csv
  stochpack import prometheus https://prometheus.example.com --preset pve -o cluster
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
    /// CPU and memory of Kubernetes workloads, of each of their replicas, or of the guests in prometheus-pve-exporter
    #[arg(long, value_parser = choice(&[
        ("kubernetes", Preset::Kubernetes), ("kubernetes-replicas", Preset::KubernetesReplicas), ("pve", Preset::Pve),
    ]))]
    preset: Option<Preset>,
    /// Limit a preset to series with exactly this label value; may be repeated
    #[arg(long = "match", value_name = "LABEL=VALUE", conflicts_with = "query", value_parser = filter)]
    filters: Vec<(String, String)>,
    /// The first time, or how long before the last [default: 14d, or where the folder's history ends]
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// The last time, or how long ago [default: now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// The distance between samples [default: 5m, or on an update the folder's]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    step: Option<Duration>,
    /// Write the CSV to this file, whole or not at all; or add the history to this cluster's folder
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write rules that keep DaemonSets and static pods on their nodes, for kubernetes-replicas
    #[arg(long, value_name = "FILE", conflicts_with = "query")]
    rules_output: Option<PathBuf>,
    /// What a query gives, when it is added to a cluster's folder
    #[arg(long, value_parser = ["cpu", "mem"], conflicts_with = "preset")]
    resource: Option<String>,
    #[arg(long, value_name = "DURATION", value_parser = duration, help = KEEP_HELP)]
    keep: Option<Duration>,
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

pub fn filter(text: &str) -> Result<(String, String), &'static str> {
    let (label, value) = text.split_once('=').ok_or("write it like namespace=shop")?;
    Ok((label.to_string(), value.to_string()))
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let folder = args.output.as_deref().filter(|path| path.is_dir());
    let destination = folder.map(|folder| Destination::open(folder, args.keep)).transpose()?;
    args.require_fitting_flags(destination.is_some())?;
    let import = args.question(destination.as_ref());
    let Some(url) = args.url.as_deref().filter(|_| !args.show_query) else {
        let queries = import.queries()?;
        return write_to(None, |out| writeln!(out, "{}", queries.join("\n\n")));
    };
    let server = server(args, url)?;
    let count = if let Some(destination) = &destination {
        let resource = args.resource.as_deref();
        shown(|events| import.add_to(destination, resource, &server, events))?.recorded
    } else {
        let history = shown(|events| import.fetch(&server, events))?;
        write_to(args.output.as_deref(), |out| history.write_csv(out))?;
        write_pins(args, &history)?;
        history.service_count()
    };
    if let Some(path) = &args.output {
        print_labelled("wrote", &format!("{} with {}", path.display(), counted(count, "service")));
    }
    Ok(())
}

impl Args {
    fn require_fitting_flags(&self, is_folder: bool) -> Result<(), Failure> {
        let has_pins = self.preset == Some(Preset::KubernetesReplicas) && !is_folder;
        let fault = if !is_folder && (self.keep.is_some() || self.resource.is_some()) {
            "--keep and --resource are for a cluster's folder; give -o one that an import has made"
        } else if self.rules_output.is_some() && !has_pins {
            "--rules-output needs --preset kubernetes-replicas, and a file for -o"
        } else {
            return Ok(());
        };
        Err(Failure::Input(fault.into()))
    }

    fn question(&self, destination: Option<&Destination>) -> Prometheus {
        let mut import = match self.preset {
            Some(preset) => Prometheus::preset(preset, self.filters.clone()),
            None => Prometheus::query(self.query.clone().unwrap_or_default(), self.label.clone()),
        };
        import.until.clone_from(&self.until);
        if let Some(destination) = destination {
            import.resume(destination, &import.source(self.resource.as_deref()));
        }
        import.since = self.since.clone().unwrap_or(import.since);
        import.step = self.step.unwrap_or(import.step);
        import
    }
}

fn write_pins(args: &Args, history: &History) -> Result<(), Failure> {
    let Some(path) = &args.rules_output else {
        if let count @ 1.. = history.pins().count() {
            let pods = counted(count, "pod");
            let text = format!(
                "{pods} of DaemonSets or nodes cannot move; --rules-output writes their pins for --rules"
            );
            print_labelled("warning", &text);
        }
        return Ok(());
    };
    write_to(Some(path), |out| {
        let mut csv = CsvWriter::new(out);
        csv.row(["service", "pin"])?;
        history.pins().try_for_each(|(service, node)| csv.row([service, node]))
    })
}

fn server(args: &Args, url: &str) -> Result<Server, Failure> {
    let server = args.connection.server(url)?;
    let Some(user) = &args.user else {
        return with_token(server, secret(args.token_file.as_deref(), TOKEN)?);
    };
    let password = secret(args.password_file.as_deref(), PASSWORD)?.filter(|_| !user.contains(':'));
    let lacks = || {
        Failure::Input(format!(
            "give --user a name alone, and the password in {PASSWORD} or --password-file"
        ))
    };
    Ok(server.with_basic_auth(user, &password.ok_or_else(lacks)?)?)
}
