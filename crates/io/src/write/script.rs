//! Moves as a shell script for a Proxmox VE cluster.

use std::fmt::Write;

use crate::error::{invalid, quoted};
use crate::{Result, terminal_safe};

const OPENING: &str = r#"#!/bin/sh
# Migrations proposed by stochpack. Review them, then run this as root on any node of the cluster.
# Keep the order: a move may need the room that an earlier one frees. The first failure stops it.
# A container cannot move while it runs, so it is restarted.
set -eu

# qm and pct act only on the node that holds the guest. It is reached as Proxmox reaches it: at
# the address that the cluster knows, with the host key that is kept under the node's name.
on() {
    node=$1
    shift
    if [ "$node" = "$(hostname -s)" ]; then "$@"; return; fi
    address=$(sed -n 's/.*"'"$node"'": *{[^}]*"ip": *"\([^"]*\)".*/\1/p' /etc/pve/.members)
    set -- "root@${address:-$node}" "$@"
    keys=/etc/pve/nodes/$node/ssh_known_hosts
    if [ -f "$keys" ]; then set -- -o "UserKnownHostsFile=$keys" -o GlobalKnownHostsFile=none "$@"; fi
    ssh -n -o BatchMode=yes -o "HostKeyAlias=$node" "$@"
}

# For a guest that HA manages, the command only asks for the move. Wait until it is made.
patience=3600 # seconds
arrived() {
    config=/etc/pve/nodes/$1/$2.conf
    waited=0
    until [ -f "$config" ] && ! grep -q '^lock: migrate' "$config"; do
        if [ "$waited" -ge "$patience" ]; then
            echo "$2 has not arrived on $1 after $patience seconds; see ha-manager status" >&2
            exit 1
        fi
        sleep 5
        waited=$((waited + 5))
    done
}
"#;

/// A script of `qm migrate` and `pct migrate` commands for an operator to review, in the order
/// given. Each move is a service, the node it leaves, the node it goes to, and a comment.
///
/// Services must be named as the Proxmox import names them: `qemu/100` or `lxc/101`, with
/// `/NAME` after it if the guest has one. Anything else is refused, as is a node's name that a
/// shell or `ssh` could take for more than a name.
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
    let mut script = OPENING.to_string();
    for (number, (service, from, to, comment)) in (1..).zip(moves) {
        let service = service.as_ref();
        let (tool, id, mode, configs) = command(service).ok_or_else(|| {
            invalid!(
                "the service {} is not a Proxmox guest; name it like qemu/100 or lxc/101/db, \
                 as `stochpack import proxmox` does",
                quoted(service)
            )
        })?;
        let (from, to) = (node(from.as_ref())?, node(to.as_ref())?);
        let comment = [service, comment.as_ref()].join(": ");
        let comment = terminal_safe(comment.trim_end_matches([':', ' ']));
        let _ =
            writeln!(script, "\n# {number}. {comment}\non {from} {tool} migrate {id} {to} {mode}");
        let _ = writeln!(script, "arrived {to} {configs}/{id}");
    }
    if script.len() == OPENING.len() {
        script.push_str("\n# There is nothing to move.\n");
    }
    Ok(script)
}

/// The tool, the guest's id, the way it moves, and the folder of its configuration on a node.
fn command(service: &str) -> Option<(&'static str, u32, &'static str, &'static str)> {
    let mut parts = service.split('/');
    let (tool, mode, configs) = match parts.next()? {
        "qemu" => ("qm", "--online", "qemu-server"),
        "lxc" => ("pct", "--restart", "lxc"),
        _ => return None,
    };
    Some((tool, parts.next()?.parse().ok()?, mode, configs))
}

/// A name that passes needs no quotes, in this shell or in the one that `ssh` starts.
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
