#!/bin/sh
# Migrations proposed by stochpack. Review them, then run this as root on any node of the cluster.
# Keep the order: a move may need the room that an earlier one frees. The first failure stops it.
# A container cannot move while it runs, so it is restarted.
set -eu

patience=3600 # seconds, for each wait

stop() {
    echo "$*" >&2
    exit 1
}

# What the cluster knows of a node, such as "online": 1 and its address.
member() {
    tr -d '\n' </etc/pve/.members | sed -n 's/.*"'"$1"'": *{\([^}]*\)}.*/\1/p'
}

# qm and pct act only on the node that holds the guest. It is reached as Proxmox reaches it: at
# the address that the cluster knows, with the host key that is kept under the node's name.
on() {
    node=$1
    shift
    if [ "$node" = "$(hostname -s)" ]; then "$@"; return; fi
    address=$(member "$node" | sed -n 's/.*"ip": *"\([^"]*\)".*/\1/p')
    set -- "root@${address:-$node}" "$@"
    keys=/etc/pve/nodes/$node/ssh_known_hosts
    if [ -f "$keys" ]; then set -- -o "UserKnownHostsFile=$keys" -o GlobalKnownHostsFile=none "$@"; fi
    ssh -n -o BatchMode=yes -o "HostKeyAlias=$node" "$@"
}

# The lock on a guest's configuration, if it has one. Its snapshots follow in brackets.
lock() {
    [ ! -f "$1" ] || sed -n '/^\[/q; s/^lock: *//p' "$1"
}

# Sleeps a little, or stops with this message once the patience is used up.
wait_or_stop() {
    [ "$waited" -lt "$patience" ] || stop "$@"
    sleep 5
    waited=$((waited + 5))
}

# A guest cannot move during a backup or a snapshot.
unlocked() {
    waited=0
    while held=$(lock "/etc/pve/nodes/$1/$2.conf") && [ -n "$held" ]; do
        wait_or_stop "$2 is still locked ($held) after $patience seconds; plan again later"
    done
}

# For a guest that HA manages, the command only asks for the move. Wait until it is made.
arrived() {
    config=/etc/pve/nodes/$1/$2.conf
    waited=0
    until [ -f "$config" ] && [ "$(lock "$config")" != migrate ]; do
        wait_or_stop "$2 has not arrived on $1 after $patience seconds; see ha-manager status"
    done
}
