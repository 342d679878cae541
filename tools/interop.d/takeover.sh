# shellcheck shell=bash
# Two hosts under keepalived, with the shipped configuration. Each host, and the platform, is a network
# namespace of our own, and each host has a simulated ATS and pump station on its loopback.
[ "$(id -u)" = 0 ] || exec sudo --preserve-env=CARGO_TARGET_DIR bash "$0"
. tools/sites.sh
need_debian keepalived iproute2 curl jq

shared=192.0.2.10 net=atsrtu-$$
declare -A own=([a]=192.0.2.1 [b]=192.0.2.2) other=([a]=b [b]=a) process vrrp
remove_namespaces() {
    local status=$? name
    for name in lan a b; do ip netns delete "$net-$name" 2>/dev/null || true; done
    return "$status"
}
trap 'if remove_namespaces; then finish; else finish; fi' EXIT

# ask ADDRESS ROUTE [OPTION...]: as the platform.
ask() {
    ip netns exec "$net-lan" curl -s --noproxy '*' --connect-timeout 0.1 --max-time 5 \
        -H 'Authorization: Bearer pair' "http://$1:8080/api/$2" "${@:3}"
}
# put ADDRESS ROUTE: writes 1, and gives the HTTP status.
put() {
    ask "$1" "$2" --connect-timeout 5 -X PUT -d '{"value": 1}' -o /dev/null -w '%{response_code}'
}
# field ADDRESS ROUTE FILTER
field() {
    ask "$1" "$2" --connect-timeout 5 | jq -r "$3"
}
# is ADDRESS HOST ROLE: that host answers there in that role, with its links up.
is() {
    local status
    status=$(ask "$1" status) || return
    [[ $status == *"\"role\":\"$3\""*"\"name\":\"host $2\""* && $status != *'"link":"down"'* ]]
}
settled() {
    is $shared "$1" active && is "${own[${other[$1]}]}" "${other[$1]}" standby
}
either_settled() {
    for active in a b; do
        if settled $active; then return; fi
    done
    return 1
}
start_site() {
    background "site-$1" ip netns exec "$net-$1" "$atsrtu" run "$work/$1/cfg/zhuzhou.ini"
    process[$1]=$!
}
kill_site() {
    kill -KILL "${process[$1]}"
    wait "${process[$1]}" 2>/dev/null || true
}
is_backup() {
    grep -E 'Entering \w+ STATE' "$work/keepalived-$1.log" | tail -n 1 | grep -q BACKUP
}
# takeover WHAT COMMAND...: the command fails the active host.
takeover() {
    local standby=${other[$active]} start
    wait_for "$active is active and $standby the standby" settled "$active"
    wait_for "keepalived trusts $standby" is_backup "$standby"
    expect "the platform writes a fire alarm" 200 "$(put $shared rtus/1/points/DI/41)"
    expect "and fires a command" 200 "$(put $shared rtus/3/points/DO/1)"
    local sent
    sent=$(field "${own[$standby]}" status '.rtus[2].counters.commands')
    start=$(date +%s%3N)
    "${@:2}"
    wait_for "$standby has taken over" is $shared "$standby" active
    echo "takeover after $1: $(($(date +%s%3N) - start)) ms"
    expect "no command is repeated" "$sent" "$(field $shared status '.rtus[2].counters.commands')"
    wait_for "the trains are served" trains_are_good
    failed=$active active=$standby
}
trains_are_good() {
    [ "$(field $shared rtus/2/points/AI/1 .quality)" = good ]
}
fire_alarm() {
    field $shared rtus/1/points/DI/41 .quality
}
cable() {
    ip -n "$net-lan" link set "to-$1" "$2"
}
# As in a power cut, keepalived has no chance to say goodbye.
kill_host() {
    cable "$1" down
    kill_site "$1"
    kill "${vrrp[$1]}"
}

ip netns add "$net-lan"
ip -n "$net-lan" link add switch up type bridge
ip -n "$net-lan" address add 192.0.2.100/24 dev switch
install packaging/keepalived/follow-address "$work"
for host in a b; do
    ip netns add "$net-$host"
    ip -n "$net-lan" link add "to-$host" up master switch type veth peer name eth0 netns "$net-$host"
    ip -n "$net-$host" address add "${own[$host]}/24" dev eth0
    ip -n "$net-$host" link set eth0 up
    ip -n "$net-$host" link set lo up

    config=$work/$host/cfg/zhuzhou.ini
    for site in zhuzhou modbus; do "$atsrtu" init "$work/$host" --site $site >/dev/null 2>&1; done
    sed -i -e 's/^role = active/role = standby/; s/127.0.0.1:8080/0.0.0.0:8080/; s/^; token = \.\.\./token = pair/' \
        -e "s/^name = ISCS.*/name = host $host/" "$config"
    # Our platform writes only now and then, and each link must be up.
    sed -i '/^\[rtu.1\]/,/^\[rtu.2\]/{/^timeout_ms/d}' "$config"
    sed -e "/^\[rtu.1\]/,\$!d; s/rtu.1/rtu.3/" "$work/$host/cfg/modbus.ini" >>"$config"
    sed -e "s|/usr/lib/atsrtu|$work|; s|/etc/atsrtu|$work/$host|; s/script_user atsrtu/script_user root/" \
        packaging/keepalived/keepalived.conf >"$work/$host/keepalived.conf"

    # With no Modbus server to write to, the simulator leaves the forwarded points to us.
    background "sim-$host" ip netns exec "$net-$host" "$atsrtu" sim "$config" --set modbus.listen=off
    start_site $host
    background "keepalived-$host" env PATH="$target/debug:$PATH" TMPDIR="$work/$host" ip netns exec "$net-$host" \
        keepalived --dont-fork --log-console --no-syslog --vrrp --use-file "$work/$host/keepalived.conf" \
        --pid "$work/$host/keepalived.pid" --vrrp_pid "$work/$host/vrrp.pid"
    vrrp[$host]=$!
done

wait_for "one host is active and the other the standby" either_settled
expect "the standby refuses a command" 409 "$(put "${own[${other[$active]}]}" rtus/3/points/DO/1)"

# Too quick for keepalived to see, so no hook runs.
for host in a b; do
    kill_site $host
    start_site $host
    wait_for "the roles are right after $host has restarted" either_settled
done
ip netns exec "$net-${other[$active]}" "$atsrtu" role "$work/${other[$active]}/cfg/zhuzhou.ini" active >/dev/null
wait_for "a second active host is set right" either_settled
echo "ok: the roles follow the shared address through restarts"

takeover "the process is killed" kill_site "$active"
expect "the forwarded alarm is not valid" unknown "$(fire_alarm)"
start_site "$failed"

takeover "the cable is pulled" cable "$active" down
cable "$failed" up

takeover "the host is killed" kill_host "$active"
expect "what a host was told when it was last active is not valid" stale "$(fire_alarm)"
expect "until the platform writes it" "200 good" "$(put $shared rtus/1/points/DI/41) $(fire_alarm)"
