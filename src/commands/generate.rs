//! `stochpack generate`: shell completions, the man page and the JSON schema.

use std::path::PathBuf;

use clap_complete::Shell;
use schemars::JsonSchema;
use stochpack_core::{Backtest, Operation, Plan, Rebalance, Sizing};

use crate::output::{write_json, write_to};
use crate::request::Result;

/// Print shell completions, the man page or the schema of the JSON output
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  stochpack generate bash --output stochpack.bash
  stochpack generate man --output stochpack.1")]
pub struct Args {
    /// What to print
    #[arg(value_parser = ["bash", "elvish", "fish", "powershell", "zsh", "man", "schema"])]
    what: String,
    /// Write it to this file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// What stochpack prints with `--format json`.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only its schema is used")]
enum Stochpack<'a> {
    /// From `place` and `evaluate`.
    Plan(Plan),
    /// From `backtest`.
    Backtest(Backtest),
    /// From `backtest --every`.
    Operation(Operation),
    /// From `rebalance`.
    Rebalance(Rebalance),
    /// From `size`.
    Sizing(Sizing),
    /// From `fit`.
    Fit(super::fit::Fit<'a>),
}

pub fn run(args: &Args, mut command: clap::Command) -> Result<()> {
    write_to(args.output.as_deref(), |out| {
        if let Ok(shell) = args.what.parse::<Shell>() {
            // The generator panics if a write fails, so it never sees the real output.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, "stochpack", &mut script);
            out.write_all(&script)
        } else if args.what == "man" {
            write_manual(out, command)
        } else {
            let generator =
                schemars::generate::SchemaSettings::default().for_serialize().into_generator();
            write_json(out, &generator.into_root_schema_for::<Stochpack>())
        }
    })
}

/// One page, with a section for each command.
fn write_manual(out: &mut dyn std::io::Write, command: clap::Command) -> std::io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_extra_section(out)?;
    let nested = command
        .get_subcommands()
        .flat_map(|command| std::iter::once(command).chain(command.get_subcommands()));
    for command in nested {
        writeln!(out, ".SH \"{}\"", command.get_bin_name().unwrap_or_default().to_uppercase())?;
        let page = clap_mangen::Man::new(command.clone());
        let mut text = Vec::new();
        page.render_description_section(&mut text)?;
        page.render_synopsis_section(&mut text)?;
        page.render_options_section(&mut text)?;
        page.render_extra_section(&mut text)?;
        out.write_all(String::from_utf8_lossy(&text).replace("\n.SH ", "\n.SS ").as_bytes())?;
    }
    Ok(())
}
