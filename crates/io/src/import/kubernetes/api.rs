//! Lists a cluster's objects through its API, a page at a time.

use serde::Deserialize;

use super::inventory::{Inventory, Raw};
use super::objects::{Lax, List, Text};
use super::{KINDS, Kind};
use crate::Result;
use crate::error::invalid;
use crate::import::Event;
use crate::import::client::{Client, Reply};

const PAGE_ITEMS: &str = "500";
/// How often a list is begun again because its token has expired.
const RESTARTS: usize = 3;
/// No list within the inventory's limits has this many pages.
const MOST_PAGES: usize = 10_000;

#[derive(Deserialize)]
struct Page<'a> {
    kind: String,
    #[serde(default)]
    metadata: Lax<Position>,
    #[serde(borrow, default)]
    items: List<Raw<'a>>,
}

#[derive(Default, Deserialize)]
struct Position {
    #[serde(default, rename = "continue")]
    token: Text,
}

/// Why a list stopped short.
enum Stop {
    Expired,
    Refused(Reply),
}

pub(super) fn fetch(client: &Client, events: &mut dyn FnMut(Event)) -> Result<Inventory> {
    let mut inventory = Inventory::default();
    for (done, kind) in KINDS.iter().enumerate() {
        events(Event::Progress(done as f64 / KINDS.len() as f64));
        let mut restarts = 0;
        while let Some(stop) = list(client, kind, &mut inventory, events)? {
            inventory.forget(kind.name);
            inventory.kinds.remove(kind.name);
            match stop {
                // The token that comes with this error would give a list of two different moments.
                Stop::Expired if restarts < RESTARTS => {
                    restarts += 1;
                    events(Event::Retry(format!(
                        "the list of {} expired; starting it again",
                        kind.plural()
                    )));
                }
                Stop::Expired => {
                    return Err(crate::Error::System(format!(
                        "the list of {} expired {} times before its last page; save it with kubectl \
                         from nearer the cluster",
                        kind.plural(),
                        RESTARTS + 1
                    )));
                }
                Stop::Refused(reply) => {
                    tolerate(client, kind, &reply, events)?;
                    break;
                }
            }
        }
    }
    Ok(inventory)
}

fn list(
    client: &Client,
    kind: &Kind,
    inventory: &mut Inventory,
    events: &mut dyn FnMut(Event),
) -> Result<Option<Stop>> {
    let mut token = String::new();
    for _ in 0..MOST_PAGES {
        let form = [("limit", PAGE_ITEMS), ("continue", &token)];
        let reply =
            client.request(kind.path, "", &form[..if token.is_empty() { 1 } else { 2 }], events)?;
        let page = serde_json::from_str::<Page>(&reply.body).ok();
        let Some(page) = page.filter(|page| reply.status == 200 && page.kind.ends_with("List"))
        else {
            return Ok(Some(if reply.status == 410 {
                Stop::Expired
            } else {
                Stop::Refused(reply)
            }));
        };
        let added = inventory.add(&page.items, kind.name);
        added.map_err(|fault| invalid!("the list of {}: {fault}", kind.plural()))?;
        token = page.metadata.0.token.0;
        if token.is_empty() {
            inventory.kinds.insert(kind.name.into());
            return Ok(None);
        }
    }
    Err(invalid!("the list of {} has over {MOST_PAGES} pages; check the URL", kind.plural()))
}

/// Only nodes and pods are needed. A cluster may lack a kind, and a token the right to list it.
fn tolerate(
    client: &Client,
    kind: &Kind,
    reply: &Reply,
    events: &mut dyn FnMut(Event),
) -> Result<()> {
    #[derive(Deserialize)]
    struct Status {
        message: String,
    }

    let is_needed = matches!(kind.name, "Node" | "Pod");
    match reply.status {
        404 if !is_needed => {}
        // Most clusters have no VMs, and those that do get a warning of their own.
        403 if kind.name == "VirtualMachineInstance" => {}
        403 if !is_needed => events(Event::Warning(format!(
            "the token may not list {0}; give its role the verb list on {0}",
            kind.plural()
        ))),
        // Any other body could be a part of a list, with secrets in it.
        _ => {
            let said = serde_json::from_str::<Status>(&reply.body).map(|status| status.message);
            let said = said.unwrap_or_else(|_| format!("this is no list of {}", kind.plural()));
            return Err(client.refusal(reply, Some(&said)));
        }
    }
    Ok(())
}
