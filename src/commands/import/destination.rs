//! The folder that a platform's import writes, and what the user is told about it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use stochpack_io::cluster::{Destination, OWN_RULES, Saved, Snapshot};
use stochpack_io::terminal_safe;

use super::progress::shown;
use crate::failure::Failure;
use crate::inputs::duration;
use crate::output::write_to;

pub const KEEP_HELP: &str = "How much history the folder keeps [default: as last given, else 35d]";

#[derive(Debug, clap::Args)]
pub struct FolderArgs {
    /// The cluster's folder, for --cluster. One that exists is updated, and keeps its history
    #[arg(long, short, value_name = "FOLDER")]
    pub output: PathBuf,
    #[arg(long, value_name = "DURATION", value_parser = duration, help = KEEP_HELP)]
    keep: Option<Duration>,
}

impl FolderArgs {
    pub fn open(&self) -> Result<Destination, Failure> {
        if self.output.is_file() {
            let path = self.output.display();
            return Err(Failure::Input(format!("{path}: this is a file; give -o a folder")));
        }
        Ok(Destination::open(&self.output, self.keep)?)
    }

    pub fn save(&self, snapshot: &Snapshot, destination: &Destination) -> Result<Saved, Failure> {
        Ok(shown(|events| snapshot.save(destination, events))?)
    }

    /// Prints what was found, and a command to run next, given as its name and its own flags.
    pub fn advise(&self, found: &str, purpose: &str, next: (&str, &str)) -> Result<(), Failure> {
        // A leading dash would be taken for a flag.
        let is_dashed = self.output.to_string_lossy().starts_with('-');
        let folder =
            if is_dashed { Path::new(".").join(&self.output) } else { self.output.clone() };
        let rules = shell_word(&folder.join(OWN_RULES).to_string_lossy());
        let (folder, (command, flags)) = (shell_word(&folder.to_string_lossy()), next);
        write_to(None, |out| {
            writeln!(out, "{found}\nYour own rules go in {rules}. {purpose}, run:\n")?;
            writeln!(out, "  stochpack {command} --cluster {folder} {flags}")
        })
    }
}

/// The text as one word of a shell command, quoted only if it has to be.
pub fn shell_word(text: &str) -> String {
    let text = terminal_safe(text);
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Into::into)
}
