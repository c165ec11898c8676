//! `stochpack import`: fetches demand from a monitoring system.

mod connection;
mod destination;
mod kubernetes;
mod progress;
mod prometheus;
mod proxmox;
mod vmware;

use crate::failure::Failure;

/// Fetch a cluster or its usage from Proxmox VE, VMware, Kubernetes or Prometheus
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import prometheus https://prometheus.example.com --preset kubernetes -o usage.csv
  stochpack import proxmox https://pve1.example.com:8006 --token-file token -o cluster
  stochpack import vmware RVTools_export_all.xlsx -o cluster")]
pub struct Args {
    #[command(subcommand)]
    source: Source,
}

#[derive(Debug, clap::Subcommand)]
enum Source {
    Kubernetes(Box<kubernetes::Args>),
    Prometheus(Box<prometheus::Args>),
    Proxmox(Box<proxmox::Args>),
    Vmware(Box<vmware::Args>),
}

pub fn run(args: &Args) -> Result<(), Failure> {
    match &args.source {
        Source::Kubernetes(args) => kubernetes::run(args),
        Source::Prometheus(args) => prometheus::run(args),
        Source::Proxmox(args) => proxmox::run(args),
        Source::Vmware(args) => vmware::run(args),
    }
}
