#!/bin/sh
# Live migrations proposed by stochpack, for KubeVirt 1.6 or later. Review them, check
# `kubectl config current-context`, and run this.
# Keep the order: a move may need the room that an earlier one frees. The first failure stops it.
set -eu

patience=3600 # seconds, for each migration

stop() {
    echo "$*" >&2
    exit 1
}

node_of() {
    kubectl --namespace "$1" get virtualmachineinstance "$2" -o 'jsonpath={.status.nodeName}'
}

# The namespace, the VM, its node, the target, and the target's hostname label.
migrate() {
    [ "$(node_of "$1" "$2")" = "$3" ] || stop "$1/$2 is no longer on $3; import and plan again"
    [ "$(kubectl get node "$4" -o 'jsonpath={.spec.unschedulable}')" != true ] ||
        stop "$4 is cordoned; import and plan again"
    migration=$(
        kubectl create -o name -f - <<MANIFEST
{
  "apiVersion": "kubevirt.io/v1",
  "kind": "VirtualMachineInstanceMigration",
  "metadata": {"namespace": "$1", "generateName": "stochpack-"},
  "spec": {"vmiName": "$2", "addedNodeSelector": {"kubernetes.io/hostname": "$5"}}
}
MANIFEST
    )
    waited=0
    while :; do
        case $(kubectl --namespace "$1" get "$migration" -o 'jsonpath={.status.phase}') in
        Succeeded) break ;;
        Failed) stop "the migration of $1/$2 failed; see kubectl --namespace $1 describe $migration" ;;
        esac
        [ "$waited" -lt "$patience" ] ||
            stop "$1/$2 has not arrived after $patience seconds; deleting $migration cancels it"
        sleep 5
        waited=$((waited + 5))
    done
    [ "$(node_of "$1" "$2")" = "$4" ] || stop "$1/$2 did not go to $4; steering needs KubeVirt 1.6"
}
