#!/bin/sh
# Nodes that stochpack finds can go. Review them, check `kubectl config current-context`, and run this.
# It cordons them all, so that no pod is evicted twice, and then drains each in turn. If a drain
# fails or a pod stays Pending, it stops and uncordons the nodes that it has cordoned.
# It deletes no node.
set -eu

patience=3600 # seconds, for each drain
settling=300  # seconds for which an evicted pod may be Pending
cordoned=

stop() {
    echo "$*" >&2
    for node in $cordoned; do kubectl uncordon "$node" || true; done
    exit 1
}

cordon() {
    was=$(kubectl get node "$1" -o 'jsonpath={.spec.unschedulable}') || stop "there is no node $1; import and plan again"
    kubectl cordon "$1" || stop "cannot cordon $1"
    [ "$was" = true ] || cordoned="$cordoned $1"
}

pending() {
    kubectl get pods --all-namespaces --field-selector=status.phase=Pending \
        -o 'jsonpath={range .items[*]}{.metadata.namespace}/{.metadata.name}{"\n"}{end}'
}

# Pods that were Pending before the first drain are not its doing.
drain() {
    kubectl drain "$@" --ignore-daemonsets --timeout="${patience}s" || stop "the drain of $1 failed"
    waited=0
    while :; do
        sleep 5
        waited=$((waited + 5))
        now=$(pending) || stop "cannot list the pods"
        new=$(printf '%s\n' "$now" | grep -vxF -e "$before" -e '' || true)
        [ -n "$new" ] || return 0
        [ "$waited" -lt "$settling" ] || stop "still Pending after the drain of $1: $new"
    done
}
