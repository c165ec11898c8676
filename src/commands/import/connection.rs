//! The flags for reaching a server. No flag takes a secret, since others can see a command line.

use std::path::{Path, PathBuf};
use std::time::Duration;

use stochpack_io::import::Server;

use crate::failure::Failure;
use crate::inputs::duration;

pub const HEADING: &str = "Connection";

#[derive(Debug, clap::Args)]
pub struct Connection {
    /// Send this header, such as 'X-Scope-OrgID: shop'; may be repeated
    #[arg(long, value_name = "NAME: VALUE", help_heading = HEADING)]
    pub header: Vec<String>,
    /// Send the secret headers in this file, one 'NAME: VALUE' on each line
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub header_file: Option<PathBuf>,
    /// Trust the certificate authorities in this PEM file, and no others
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub ca_file: Option<PathBuf>,
    /// How long one request may take
    #[arg(long, value_name = "DURATION", default_value = "2m", value_parser = duration, help_heading = HEADING)]
    pub timeout: Duration,
    /// How often to try again after a failure that may pass
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(..=20), help_heading = HEADING)]
    pub retries: u32,
}

impl Connection {
    pub fn server(&self, url: &str) -> Result<Server, Failure> {
        let mut server = Server::new(url)?.with_timeout(self.timeout).with_retries(self.retries);
        for header in &self.header {
            let (name, value) = split(header, "--header")?;
            if ["authorization", "cookie"]
                .iter()
                .any(|secret| name.trim().eq_ignore_ascii_case(secret))
            {
                return Err(Failure::Input(format!(
                    "the {name} header is a secret; give it with --header-file"
                )));
            }
            server = server.with_header(name, value)?;
        }
        let secret_headers = self.header_file.as_deref().map(read).transpose()?.unwrap_or_default();
        for line in secret_headers.lines().filter(|line| !line.trim().is_empty()) {
            let (name, value) = split(line, "each line of --header-file")?;
            server = server.with_secret_header(name, value)?;
        }
        if let Some(path) = &self.ca_file {
            server = server.with_authorities(read(path)?.as_bytes())?;
        }
        Ok(server)
    }
}

fn split<'a>(header: &'a str, what: &str) -> Result<(&'a str, &'a str), Failure> {
    header.split_once(':').ok_or_else(|| Failure::Input(format!("write {what} as 'NAME: VALUE'")))
}

fn read(path: &Path) -> Result<String, Failure> {
    let text = std::fs::read_to_string(path);
    let text = text
        .map_err(|error| Failure::Input(format!("{}: cannot read it: {error}", path.display())))?;
    Ok(text.trim_start_matches('\u{feff}').to_string())
}

/// The secret in the file, or else in the environment variable.
pub fn secret(file: Option<&Path>, variable: &str) -> Result<Option<String>, Failure> {
    let Some(file) = file else {
        return Ok(std::env::var(variable).ok().filter(|secret| !secret.is_empty()));
    };
    match read(file)?.trim_end_matches(['\r', '\n']) {
        "" => Err(Failure::Input(format!("{}: it is empty; put the secret in it", file.display()))),
        secret => Ok(Some(secret.to_string())),
    }
}

/// The server, with a bearer token if there is one.
pub fn with_token(server: Server, token: Option<String>) -> Result<Server, Failure> {
    Ok(token.iter().try_fold(server, |server, token| server.with_bearer_token(token))?)
}
