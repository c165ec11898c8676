#!/bin/sh
# Moves planned by stochpack. Review them, set GOVC_URL and your login, and run this with sh.
# It stops at the first move that fails, or that no longer fits the cluster.
set -euf

stop() {
    printf 'stopped: %s\n' "$1" >&2
    exit 1
}

# property REFERENCE NAME
property() {
    govc object.collect -s "$1" "$2"
}

# govc takes every name for a pattern. This gives the pattern that matches only the text itself.
literal() {
    printf '%s\n' "$1" | sed 's/[][*?\\]/\\&/g'
}

# lookup TYPE REFERENCE NAME: the reference of the one object that is meant.
lookup() {
    if [ -n "$2" ]; then
        shown=$(property "$2" name | sed 's|%2f|/|g; s|%5c|\\|g; s|%25|%|g')
        [ "$shown" = "$3" ] || stop "$2 is not called $3; import and plan again"
        printf '%s\n' "$2"
        return
    fi
    stored=$(printf '%s\n' "$3" | sed 's|%|%25|g; s|/|%2f|g; s|\\|%5c|g')
    found=$(govc find -i / -type "$1" -name "$(literal "$stored")") || stop "cannot look for $3"
    [ "$(printf '%s\n' "$found" | grep -c .)" = 1 ] || stop "there is not exactly one $3"
    printf '%s\n' "$found"
}

# address REFERENCE: a pattern for its inventory path. Older versions of govc take no reference.
address() {
    path=$(govc ls -L "$1") && [ -n "$path" ] || stop "cannot find the path of $1"
    literal "$path"
}

# Runs a command for at most $patience seconds, where the system has a way to.
patiently() {
    if command -v timeout >/dev/null; then timeout "$patience" "$@"; else "$@"; fi
}

# move VM_REFERENCE VM FROM_REFERENCE FROM TO_REFERENCE TO
move() {
    vm=$(lookup m "$1" "$2")
    from=$(lookup h "$3" "$4")
    to=$(lookup h "$5" "$6")
    now=$(property "$vm" runtime.host)
    [ "$now" = "$from" ] || stop "$2 is no longer on $4; import and plan again"
    [ "$(property "$to" runtime.connectionState)" = connected ] || stop "$6 is not connected"
    [ "$(property "$to" runtime.inMaintenanceMode)" = false ] || stop "$6 is in maintenance mode"

    vm_path=$(address "$vm")
    [ "$(govc ls -i "$vm_path")" = "$vm" ] || stop "the path of $2 does not lead to it alone"
    host_path=$(address "$to")
    # Without -pool, the VM would land in the cluster's root resource pool.
    pool=$(property "$vm" resourcePool)
    pool_path=$(address "$pool")
    patiently govc vm.migrate -host "$host_path" -pool "$pool_path" "$vm_path" ||
        stop "the move of $2 to $6 failed, or is still running"
    [ "$(property "$vm" runtime.host)" = "$to" ] || stop "$2 did not arrive on $6"
}
