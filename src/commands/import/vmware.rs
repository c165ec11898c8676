//! `stochpack import vmware`.

use std::path::{Path, PathBuf};

use stochpack_io::cluster::Destination;
use stochpack_io::import::vmware::{Archive, Choice, Imported, Login, Vmware};
use stochpack_io::{DateOrder, Decimal};

use super::connection::{Connection, HEADING, secret};
use super::destination::FolderArgs;
use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::{choice, separator};

const USER: &str = "STOCHPACK_VMWARE_USER";
const PASSWORD: &str = "STOCHPACK_VMWARE_PASSWORD";
const FILES: &str = "Reading files (all guessed where that is safe)";

/// Write the VMs, hosts, rules and history of a VMware cluster, from RVTools or a vCenter
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack import vmware RVTools_export_all.xlsx --history history.csv -o cluster
  stochpack import vmware https://vcenter.example.com --user reader@vsphere.local --password-file password -o cluster")]
pub struct Args {
    /// An RVTools workbook, a folder of its CSV files, or the URL of a vCenter
    source: String,
    #[command(flatten)]
    folder: FolderArgs,
    /// The cluster to import, where there are several [default: the one that the folder holds]
    #[arg(long, value_name = "[DATACENTER/]NAME")]
    cluster: Option<String>,
    /// Merge all clusters and standalone hosts into one
    #[arg(long, conflicts_with = "cluster")]
    all_clusters: bool,
    /// Join the output of Get-Stat, as CSV, or of `govc metric.sample -json`; may be repeated
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
    /// The most vCPUs for each core [default: 4 without a history, and no limit with one]
    #[arg(long, value_name = "RATIO")]
    vcpu_ratio: Option<f64>,
    /// Count the VMs that are powered off or suspended too
    #[arg(long)]
    powered_off: bool,
    /// How much history to ask a vCenter for; more is coarser [default: the folder's, else week]
    #[arg(long, conflicts_with = "history", value_parser = choice(&[
        ("day", Archive::Day), ("week", Archive::Week), ("month", Archive::Month), ("year", Archive::Year),
    ]))]
    timeframe: Option<Archive>,

    /// The encoding of text with no byte-order mark (windows-1252)
    #[arg(long, value_name = "NAME", help_heading = FILES)]
    encoding: Option<String>,
    /// The character between cells, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = separator, help_heading = FILES)]
    separator: Option<char>,
    /// The decimal mark in a history
    #[arg(long, value_name = "MARK", help_heading = FILES, value_parser = choice(&[("point", Decimal::Point), ("comma", Decimal::Comma)]))]
    decimal: Option<Decimal>,
    /// The order of day and month in a history
    #[arg(long, value_name = "ORDER", help_heading = FILES, value_parser = choice(&[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)]))]
    date_order: Option<DateOrder>,
    /// The zone of a history's times that state none (Europe/Berlin) [default: UTC]
    #[arg(long, value_name = "ZONE", help_heading = FILES)]
    timezone: Option<String>,

    /// The vCenter's user, who needs only the role Read-only [default: $STOCHPACK_VMWARE_USER]
    #[arg(long, help_heading = HEADING)]
    user: Option<String>,
    /// Read the password from this file [default: $STOCHPACK_VMWARE_PASSWORD]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let destination = args.folder.open()?;
    let Imported { snapshot, summary, history_advice } = args.import(&destination)?;
    args.folder.save(&snapshot, &destination)?;
    let found = history_advice.map_or(summary.clone(), |advice| format!("{summary}\n\n{advice}\n"));
    args.folder.advise(
        &found,
        "With the hosts that you could buy in types.csv (type,cores,mem,price)",
        ("size", "--types types.csv --risk 1% --survive 1"),
    )
}

impl Args {
    fn import(&self, destination: &Destination) -> Result<Imported, Failure> {
        let import = self.settings();
        if !self.source.contains("://") {
            return Ok(shown(|events| import.read(destination, Path::new(&self.source), events))?);
        }
        let server = self.connection.server(&self.source)?;
        let lacks = |text: String| move || Failure::Input(format!("a vCenter needs {text}"));
        let login = Login {
            user: self
                .user
                .clone()
                .or(secret(None, USER)?)
                .ok_or_else(lacks(format!("a user; pass --user or set {USER}")))?,
            password: secret(self.password_file.as_deref(), PASSWORD)?
                .ok_or_else(lacks(format!("a password; set {PASSWORD} or pass --password-file")))?,
        };
        Ok(shown(|events| import.fetch(destination, &server, &login, events))?)
    }

    fn settings(&self) -> Vmware {
        let mut import = Vmware {
            choice: match (&self.cluster, self.all_clusters) {
                (Some(name), _) => Choice::Named(name.clone()),
                (None, true) => Choice::All,
                (None, false) => Choice::Only,
            },
            vcpu_ratio: self.vcpu_ratio,
            powered_off: self.powered_off,
            history: self.history.clone(),
            archive: self.timeframe,
            ..Vmware::default()
        };
        let options = &mut import.options;
        (options.encoding, options.separator) = (self.encoding.clone(), self.separator);
        (options.decimal, options.date_order) = (self.decimal, self.date_order);
        options.timezone.clone_from(&self.timezone);
        import
    }
}
