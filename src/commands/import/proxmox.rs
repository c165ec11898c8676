//! `stochpack import proxmox`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use stochpack_io::cluster::{Destination, Snapshot};
use stochpack_io::import::{Proxmox, Timeframe};

use super::connection::{Connection, HEADING, secret};
use super::destination::{FolderArgs, shell_word};
use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::{choice, duration};

const TOKEN: &str = "STOCHPACK_PROXMOX_TOKEN";

/// Write the history, nodes, placement and rules of a Proxmox VE cluster
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import proxmox https://pve1.example.com:8006 --token-file token --ca-file pve-root-ca.pem -o cluster
  stochpack import proxmox saved-pvesh/ -o cluster")]
pub struct Args {
    /// The URL of any node, or a folder of saved pvesh JSON
    source: String,
    #[command(flatten)]
    folder: FolderArgs,
    /// Ask for this archive alone; a longer one is coarser. `best` joins several, and on an update
    /// fetches only what is new
    #[arg(long, default_value = "best", value_parser = choice(&[
        ("best", Timeframe::Best),
        ("hour", Timeframe::Hour), ("day", Timeframe::Day), ("week", Timeframe::Week),
        ("month", Timeframe::Month), ("year", Timeframe::Year),
    ]))]
    timeframe: Timeframe,
    /// The distance between samples [default: the folder's, else 30m, or that of one --timeframe]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    step: Option<Duration>,
    /// Count a VM with the memory that its host measures (Proxmox 9), not with its whole size
    #[arg(long)]
    memhost: bool,
    /// Take each interval's peak, not its average; a folder must be saved with pvesh --cf MAX
    #[arg(long)]
    peaks: bool,
    /// Memory to keep free on each node for the host itself (4Gi, 10%)
    #[arg(long, value_name = "AMOUNT")]
    reserve_mem: Option<String>,
    /// Read USER@REALM!TOKENID=SECRET from this file [default: $STOCHPACK_PROXMOX_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let destination = args.folder.open()?;
    let snapshot = snapshot(args, &destination)?;
    args.folder.save(&snapshot, &destination)?;
    let (guests, nodes) = (snapshot.services.len(), snapshot.bins.len());
    let drains =
        snapshot.manifest.drain.iter().map(|node| format!("--drain {} ", shell_word(node)));
    args.folder.advise(
        &format!("Guests: {guests}. Nodes: {nodes}."),
        "For a script of migrations to review",
        ("rebalance", &format!("{}--script proxmox", drains.collect::<String>())),
    )
}

fn snapshot(args: &Args, destination: &Destination) -> Result<Snapshot, Failure> {
    let mut import = Proxmox::default();
    (import.timeframe, import.peaks) = (args.timeframe, args.peaks);
    (import.memhost, import.step) = (args.memhost, args.step);
    import.reserve_mem.clone_from(&args.reserve_mem);
    if !args.source.contains("://") {
        return Ok(shown(|events| import.read_for(destination, Path::new(&args.source), events))?);
    }
    let server = args.connection.server(&args.source)?;
    let lacks =
        || Failure::Input(format!("the API needs a token; set {TOKEN} or pass --token-file"));
    let server = server
        .with_proxmox_token(&secret(args.token_file.as_deref(), TOKEN)?.ok_or_else(lacks)?)?;
    Ok(shown(|events| import.fetch_for(destination, &server, events))?)
}
