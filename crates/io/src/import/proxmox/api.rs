//! Where replies come from: the API itself, or `pvesh` output saved in a folder.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::Result;
use crate::error::invalid;
use crate::import::Event;
use crate::import::client::{Client, Reply};
use crate::source::proxmox::data;
use crate::source::{binary, unreadable};

const API: &str = "/api2/json";

pub(super) enum Api<'a> {
    Live(Client<'a>),
    Saved(PathBuf),
}

/// A request that an import can do without.
#[derive(Clone, Copy)]
pub(super) struct Optional<'a> {
    pub(super) path: &'a str,
    pub(super) form: &'a [(&'a str, &'a str)],
    /// What it tells, and the privilege that it needs. `None` asks without a word of warning.
    pub(super) purpose: Option<(&'a str, &'a str)>,
}

impl<'a> Optional<'a> {
    pub(super) fn new(path: &'a str, what: &'a str, privilege: &'a str) -> Self {
        Self { path, form: &[], purpose: Some((what, privilege)) }
    }

    pub(super) fn quiet(path: &'a str) -> Self {
        Self { path, form: &[], purpose: None }
    }
}

/// The warning for what a token may not see.
pub(super) fn unseen(what: &str, privilege: &str) -> Event {
    Event::Warning(format!(
        "the token may not read {what}, so a planned move may be refused; give it {privilege}, \
         which the PVEAuditor role on / has"
    ))
}

impl Api<'_> {
    /// The reply's data; `None` if it is forbidden, unknown to this version, or not saved.
    pub(super) fn get<T: DeserializeOwned>(
        &self,
        request: Optional,
        events: &mut dyn FnMut(Event),
    ) -> Result<Option<T>> {
        let client = match self {
            Self::Live(client) => client,
            Self::Saved(folder) => {
                let file = folder.join(format!("{}.json", request.path[1..].replace('/', "_")));
                return file.exists().then(|| saved(&file, request.path)).transpose();
            }
        };
        let reply = client.request(API, request.path, request.form, events)?;
        if let (200, Ok(found)) = (reply.status, data(&reply.body)) {
            return Ok(Some(found));
        }
        match (reply.status, request.purpose) {
            (_, None) | (404 | 501, _) => {}
            (403, Some((what, privilege))) => events(unseen(what, privilege)),
            (status @ (200 | 400 | 500), Some((what, _))) => events(Event::Warning(format!(
                "{what} could not be read (HTTP {status} for {}), so a planned move may be refused",
                request.path
            ))),
            // Planning without a rule that is only out of reach for now would be unsafe.
            _ => return Err(client.refusal(&reply, None)),
        }
        Ok(None)
    }
}

/// A reply whatever its status, with its data if all is well.
pub(super) fn required<T: DeserializeOwned>(
    client: &Client,
    path: &str,
    form: &[(&str, &str)],
    events: &mut dyn FnMut(Event),
) -> Result<std::result::Result<T, Reply>> {
    let reply = client.request(API, path, form, events)?;
    Ok(data(&reply.body).ok().filter(|_| reply.status == 200).ok_or(reply))
}

pub(super) fn saved<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    let name = path.display().to_string();
    let file = std::fs::File::open(path).map_err(|error| unreadable(&name, &error))?;
    let bytes = binary::whole(&name, file)?;
    // This follows a byte-order mark, which PowerShell writes.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    data(&text).map_err(|error| {
        invalid!(
            "{name}: this is not {what} ({error}); save it with pvesh get … --output-format json"
        )
    })
}
