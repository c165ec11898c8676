//! `--script`: a rebalancing as commands for its platform.

use std::time::Duration;

use clap::builder::PossibleValuesParser;
use stochpack_core::Rebalance;
use stochpack_io::cluster::{Folder, PLATFORMS, Script, platform_with_script};

use crate::failure::Failure;
use crate::inputs::duration;
use crate::request::{Result, Session};

const HEADING: &str = "Scripts";

#[derive(Debug, clap::Args)]
pub struct ScriptArgs {
    /// Print the moves as a script to review, for a cluster that `import` has saved
    #[arg(long, value_name = "SYSTEM", value_parser = kinds(), conflicts_with = "format", help_heading = HEADING)]
    script: Option<String>,
    /// The script refuses to start once the import is older than this
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = duration, requires = "script", help_heading = HEADING)]
    max_age: Duration,
    /// How long the script waits for one step
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = duration, requires = "script", help_heading = HEADING)]
    patience: Duration,
    /// Let --script kubectl drain pods with emptyDir volumes, whose data is then lost
    #[arg(long, requires = "script", help_heading = HEADING)]
    delete_emptydir_data: bool,
}

fn kinds() -> PossibleValuesParser {
    PossibleValuesParser::new(PLATFORMS.iter().flat_map(|platform| platform.scripts()).copied())
}

impl ScriptArgs {
    /// Tells the session the platform, before the problem is made. Fails if the folder has another.
    pub fn prepare(&self, session: &mut Session) -> Result<()> {
        let Some(kind) = &self.script else { return Ok(()) };
        match &session.reader.cluster {
            None => session.learned.unsaved = platform_with_script(kind).map(Folder::unsaved),
            Some(Folder { platform, .. }) if !platform.scripts().contains(&kind.as_str()) => {
                let (name, kinds) = (platform.name(), platform.scripts().join(" or "));
                return Err(Failure::Input(format!(
                    "--script {kind} does not fit a cluster from {name}; pass --script {kinds}"
                )));
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// The script, if one is asked for.
    pub fn text(&self, folder: Option<&Folder>, rebalance: &Rebalance) -> Result<Option<String>> {
        let Some((kind, folder)) = self.script.as_deref().zip(folder) else { return Ok(None) };
        let Self { max_age, patience, delete_emptydir_data: deletes_empty_dirs, .. } = *self;
        Ok(Some(folder.platform.script(&Script {
            kind,
            folder,
            rebalance,
            max_age,
            patience,
            deletes_empty_dirs,
        })?))
    }
}
