//! `stochpack import proxmox`.

use std::path::{Path, PathBuf};

use stochpack_io::import::{Cluster, Proxmox, Timeframe};
use stochpack_io::terminal_safe;

use super::connection::{Connection, HEADING, secret};
use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::choice;
use crate::output::write_to;

const TOKEN: &str = "STOCHPACK_PROXMOX_TOKEN";

/// Write the history, nodes, placement and rules of a Proxmox VE cluster
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import proxmox https://pve1.example.com:8006 --token-file token --ca-file pve-root-ca.pem -o cluster
  stochpack import proxmox saved-pvesh/ -o cluster")]
pub struct Args {
    /// The URL of any node, or a folder of saved pvesh JSON
    source: String,
    /// The folder for cpu.csv, mem.csv, bins.csv, current.csv and rules.csv
    #[arg(long, short, value_name = "FOLDER")]
    output: PathBuf,
    /// How much history to ask for; more is coarser
    #[arg(long, default_value = "week", value_parser = choice(&[
        ("hour", Timeframe::Hour), ("day", Timeframe::Day), ("week", Timeframe::Week),
        ("month", Timeframe::Month), ("year", Timeframe::Year),
    ]))]
    timeframe: Timeframe,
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
    let cluster = cluster(args)?;
    cluster.write(&args.output)?;
    let file = |prefix: &str, name: &str| {
        // A leading dash would be taken for a flag.
        let folder = if args.output.to_string_lossy().starts_with('-') {
            Path::new(".").join(&args.output)
        } else {
            args.output.clone()
        };
        format!("{prefix}{}", shell_word(&folder.join(name).to_string_lossy()))
    };
    write_to(None, |out| {
        let (guests, nodes) = (cluster.guest_count(), cluster.node_count());
        writeln!(
            out,
            "Guests: {guests}. Nodes: {nodes}. For a script of migrations to review, run:\n"
        )?;
        writeln!(
            out,
            "  stochpack rebalance {} {} \\",
            file("cpu=", "cpu.csv"),
            file("mem=", "mem.csv")
        )?;
        writeln!(
            out,
            "    --bins {} --current {} \\",
            file("", "bins.csv"),
            file("", "current.csv")
        )?;
        writeln!(out, "    --rules {} --hard mem --script proxmox", file("", "rules.csv"))
    })
}

fn cluster(args: &Args) -> Result<Cluster, Failure> {
    let mut import = Proxmox::default();
    (import.timeframe, import.peaks) = (args.timeframe, args.peaks);
    import.reserve_mem.clone_from(&args.reserve_mem);
    if !args.source.contains("://") {
        return Ok(shown(|events| import.read(Path::new(&args.source), events))?);
    }
    let server = args.connection.server(&args.source)?;
    let lacks =
        || Failure::Input(format!("the API needs a token; set {TOKEN} or pass --token-file"));
    let server = server
        .with_proxmox_token(&secret(args.token_file.as_deref(), TOKEN)?.ok_or_else(lacks)?)?;
    Ok(shown(|events| import.fetch(&server, events))?)
}

/// The text as one word of a shell command, quoted only if it has to be.
fn shell_word(text: &str) -> String {
    let text = terminal_safe(text);
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Into::into)
}
