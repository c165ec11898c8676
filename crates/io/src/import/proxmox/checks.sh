
# The plan holds only while the guest is where it was found and the target can take it.
ready() {
    unlocked "$1" "$2"
    [ -f "/etc/pve/nodes/$1/$2.conf" ] || stop "$2 is no longer on $1; import and plan again"
    member "$3" | grep -q '"online": *1' || stop "$3 is not online; import and plan again"
    if grep -qs '"'"$3"'": *"maintenance"' /etc/pve/ha/manager_status; then
        stop "$3 is in maintenance; import and plan again"
    fi
}
