//! Moves as a shell script for a Proxmox VE cluster.

use std::fmt::Write;

use super::inventory::Kind;
use super::platform::{Details, guest};
use crate::cluster::Script;
use crate::error::{invalid, quoted};
use crate::{Result, terminal_safe};

/// The shell functions that every script has, and those that check the cluster against the plan.
const OPENING: &str = include_str!("script.sh");
const CHECKS: &str = include_str!("checks.sh");
const NOTHING: &str = "\n# There is nothing to move.\n";

/// One guest's migration. No part of it needs quotes, in this shell or in the one that `ssh` starts.
struct Step<'a> {
    kind: Kind,
    id: u32,
    from: &'a str,
    to: &'a str,
    comment: String,
}

impl<'a> Step<'a> {
    fn new(service: &str, from: &'a str, to: &'a str, comment: &str) -> Result<Self> {
        let (kind, id) = guest(service).ok_or_else(|| {
            invalid!(
                "the service {} is not a Proxmox guest; name it like qemu/100 or lxc/101/db, \
                 as `stochpack import proxmox` does",
                quoted(service)
            )
        })?;
        let comment = [service, comment].join(": ");
        let comment = terminal_safe(comment.trim_end_matches([':', ' '])).into_owned();
        Ok(Self { kind, id, from: node(from)?, to: node(to)?, comment })
    }

    /// Its configuration's place under a node's folder.
    fn config(&self) -> String {
        match self.kind {
            Kind::Vm => format!("qemu-server/{}", self.id),
            Kind::Container => format!("lxc/{}", self.id),
        }
    }

    fn command(&self, has_local_disks: bool) -> String {
        let (tool, mode) = match self.kind {
            Kind::Vm if has_local_disks => ("qm", "--online --with-local-disks"),
            Kind::Vm => ("qm", "--online"),
            Kind::Container => ("pct", "--restart"),
        };
        format!("on {} {tool} migrate {} {} {mode}", self.from, self.id, self.to)
    }
}

fn node(name: &str) -> Result<&str> {
    let is_host_name = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_'));
    if !is_host_name {
        return Err(invalid!(
            "the bin {} is not the name of a Proxmox node; use the bins that `stochpack import proxmox` wrote",
            quoted(name)
        ));
    }
    Ok(name)
}

/// A script of `qm migrate` and `pct migrate` commands for an operator to review, in the order
/// given. Each move is a service, the node it leaves, the node it goes to, and a comment.
///
/// Services must be named as the Proxmox import names them: `qemu/100` or `lxc/101`, with
/// `/NAME` after it if the guest has one. Anything else is refused, as is a node's name that a
/// shell or `ssh` could take for more than a name.
///
/// The script waits for locks. Only that of `rebalance --script` knows the cluster well enough to
/// check it against the plan, and to copy local disks.
///
/// ```
/// let script = stochpack_io::migration_script([("qemu/100/web", "pve1", "pve2", "frees pve1")])?;
/// assert!(script.contains("\non pve1 qm migrate 100 pve2 --online\n"));
/// # Ok::<(), stochpack_io::Error>(())
/// ```
pub fn migration_script(
    moves: impl IntoIterator<
        Item = (impl AsRef<str>, impl AsRef<str>, impl AsRef<str>, impl AsRef<str>),
    >,
) -> Result<String> {
    let mut body = String::new();
    for (number, (service, from, to, comment)) in (1..).zip(moves) {
        let step = Step::new(service.as_ref(), from.as_ref(), to.as_ref(), comment.as_ref())?;
        let (Step { from, to, comment, .. }, config) = (&step, step.config());
        let _ = writeln!(body, "\n# {number}. {comment}\nunlocked {from} {config}");
        let _ = writeln!(body, "{}\narrived {to} {config}", step.command(false));
    }
    Ok([OPENING, if body.is_empty() { NOTHING } else { &body }].concat())
}

/// The script of `rebalance --script proxmox`.
pub(super) fn checked(script: &Script, details: &Details) -> Result<String> {
    let moves = script.rebalance.moves.iter();
    let steps = moves.map(|step| Step::new(&step.service, &step.from, &step.to, &step.reason));
    let steps = steps.collect::<Result<Vec<_>>>()?;
    let mut text = script.with_patience(OPENING) + CHECKS;
    if steps.is_empty() {
        return Ok(text + NOTHING);
    }
    text += &script.age_check();
    let mut number = 0;
    let is_one_move = |a: &Step, b: &Step| a.to == b.to && details.bundle(a.id).contains(&b.id);
    for batch in steps.chunk_by(is_one_move) {
        text.push('\n');
        for step in batch {
            number += 1;
            let _ = writeln!(text, "# {number}. {}", step.comment);
        }
        if batch.len() > 1 {
            text += "# An HA rule keeps these together, so one command moves them all.\n";
        }
        for step in batch {
            let _ = writeln!(text, "ready {} {} {}", step.from, step.config(), step.to);
        }
        let _ = writeln!(text, "{}", batch[0].command(details.disks.contains_key(&batch[0].id)));
        for step in batch {
            let _ = writeln!(text, "arrived {} {}", step.to, step.config());
        }
    }
    Ok(text)
}
