//! `stochpack import kubernetes`.

use std::path::PathBuf;
use std::time::Duration;

use stochpack_io::cluster::{Destination, Snapshot};
use stochpack_io::import::{Kubernetes, Preset, Prometheus, Server};

use super::connection::{Connection, HEADING, secret, with_token};
use super::destination::FolderArgs;
use super::progress::shown;
use super::prometheus;
use crate::failure::Failure;
use crate::inputs::duration;

const TOKEN: &str = "STOCHPACK_KUBERNETES_TOKEN";
const USAGE: &str = "Usage from Prometheus";

/// Write the nodes, pods, constraints and usage of a Kubernetes cluster
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  kubectl get nodes,pods,replicasets,deployments,statefulsets,daemonsets,jobs,pdb,pv,pvc,namespaces -A -o json |
    stochpack import kubernetes - --prometheus https://prometheus.example.com -o cluster
  stochpack import kubernetes http://127.0.0.1:8001 -o cluster    (behind kubectl proxy)")]
pub struct Args {
    /// kubectl's JSON, as a file or - for standard input; or the URL of the API
    source: String,
    #[command(flatten)]
    folder: FolderArgs,
    /// Let pods be evicted although their hostPath or emptyDir volumes are then lost
    #[arg(long)]
    evict_local_data: bool,
    /// Read the API's bearer token from this file [default: $STOCHPACK_KUBERNETES_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    usage: Usage,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = USAGE)]
struct Usage {
    /// Add each replica's usage from this server
    #[arg(long, value_name = "URL")]
    prometheus: Option<String>,
    /// Keep the series with exactly this label value, such as cluster=prod; may be repeated
    #[arg(long = "match", value_name = "LABEL=VALUE", value_parser = prometheus::filter, requires = "prometheus")]
    filters: Vec<(String, String)>,
    /// The first time, or how long before the last [default: 14d, or where the folder's history ends]
    #[arg(long, value_name = "TIME", requires = "prometheus")]
    since: Option<String>,
    /// The last time, or how long ago [default: now]
    #[arg(long, value_name = "TIME", requires = "prometheus")]
    until: Option<String>,
    /// The distance between samples [default: 5m, or on an update the folder's]
    #[arg(long, value_name = "DURATION", value_parser = duration, requires = "prometheus")]
    step: Option<Duration>,
    /// Read its bearer token from this file [default: $STOCHPACK_PROMETHEUS_TOKEN]
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    prometheus_token_file: Option<PathBuf>,
    /// Send it this header, such as 'X-Scope-OrgID: shop'; may be repeated
    #[arg(long, value_name = "NAME: VALUE", requires = "prometheus")]
    prometheus_header: Vec<String>,
    /// Send it the secret headers in this file, one 'NAME: VALUE' on each line
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    prometheus_header_file: Option<PathBuf>,
    /// Trust the certificate authorities in this PEM file for it
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    prometheus_ca_file: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let destination = args.folder.open()?;
    let usage = args.usage.question(&args.connection, &destination)?;
    let snapshot = snapshot(
        args,
        &Kubernetes { evicts_local_data: args.evict_local_data, usage },
        &destination,
    )?;
    let saved = args.folder.save(&snapshot, &destination)?;
    let (services, nodes) = (snapshot.services.len(), snapshot.bins.len());
    let basis = match saved.recorded {
        0 => "There is no usage, so plans rest on requests; --prometheus adds it.".to_string(),
        count => format!("With usage: {count}."),
    };
    args.folder.advise(
        &format!("Services: {services}. Nodes: {nodes}. {basis}"),
        "For the nodes that can go",
        ("rebalance", "--consolidate --risk 1% --report report.html"),
    )
}

fn snapshot(
    args: &Args,
    import: &Kubernetes,
    destination: &Destination,
) -> Result<Snapshot, Failure> {
    let source = &args.source;
    if source.contains("://") {
        let server = with_token(
            args.connection.server(source)?,
            secret(args.token_file.as_deref(), TOKEN)?,
        )?;
        return Ok(shown(|events| import.fetch(&server, destination, events))?);
    }
    if source == "-" {
        return Ok(shown(|events| {
            import.read("standard input", std::io::stdin(), destination, events)
        })?);
    }
    let file = std::fs::File::open(source);
    let file = file.map_err(|error| {
        Failure::Input(format!("{source}: cannot read it: {error}; check the path"))
    })?;
    Ok(shown(|events| import.read(source, file, destination, events))?)
}

impl Usage {
    /// Prometheus shares only the timeout and the retries with the API, and none of its secrets.
    fn question(
        &self,
        api: &Connection,
        destination: &Destination,
    ) -> Result<Option<(Prometheus, Server)>, Failure> {
        let Some(url) = &self.prometheus else { return Ok(None) };
        let connection = Connection {
            header: self.prometheus_header.clone(),
            header_file: self.prometheus_header_file.clone(),
            ca_file: self.prometheus_ca_file.clone(),
            timeout: api.timeout,
            retries: api.retries,
        };
        let token = secret(self.prometheus_token_file.as_deref(), prometheus::TOKEN)?;
        let mut import = Prometheus::preset(Preset::KubernetesReplicas, self.filters.clone());
        import.until.clone_from(&self.until);
        import.resume(destination, Kubernetes::SOURCE);
        import.since = self.since.clone().unwrap_or(import.since);
        import.step = self.step.unwrap_or(import.step);
        Ok(Some((import, with_token(connection.server(url)?, token)?)))
    }
}
