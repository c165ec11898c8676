//! Fetches usage history from monitoring systems. Nothing here changes what it reads from.

mod client;
mod history;
pub(crate) mod kubernetes;
mod prometheus;
pub(crate) mod proxmox;
mod server;
#[doc(hidden)]
pub mod vmware;
mod workers;

pub use history::History;
pub(crate) use history::absorb;
#[doc(hidden)]
pub use kubernetes::Kubernetes;
pub use prometheus::{Preset, Prometheus};
pub use proxmox::{Cluster, Proxmox, Timeframe};
pub use server::Server;

/// What an import has to tell while it runs. No text holds a secret.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The share of the work that is done, from 0 to 1.
    Progress(f64),
    /// A request failed and will be made again.
    Retry(String),
    /// Something that the user should check. The same one may come more than once.
    Warning(String),
}

/// Warns about the names, if there are any.
pub(crate) fn mention(
    events: &mut dyn FnMut(Event),
    what: &str,
    names: impl IntoIterator<Item = impl AsRef<str>>,
) {
    let names = crate::error::listed(names);
    if !names.is_empty() {
        events(Event::Warning(format!("{what}: {names}")));
    }
}
