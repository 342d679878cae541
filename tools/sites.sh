# shellcheck shell=bash
# Sourced by each interop check: a scratch folder, and sites on free ports that end with the check.

set -euo pipefail
. tools/setup.sh

atsrtu=$target/debug/atsrtu
work=$(mktemp -d)
started=()

finish() {
    local status=$? pid
    for pid in "${started[@]}"; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    [ "$status" = 0 ] || tail -n 30 "$work"/*.log >&2 || true
    rm -rf "$work"
}
trap finish EXIT

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect WHAT WANTED GOT
expect() {
    [ "$2" = "$3" ] || fail "$1: wanted '$2', got '$3'"
    echo "ok: $1"
}

# wait_for WHAT COMMAND...: until the command succeeds, for at most 30 s.
wait_for() {
    local what=$1 deadline=$((SECONDS + 30))
    shift
    until "$@" >/dev/null 2>&1; do
        [ "$SECONDS" -lt "$deadline" ] || fail "waited in vain until $what"
        sleep 0.05
    done
}

free_port() {
    python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'
}

# background NAME COMMAND...: its output goes to $work/NAME.log, and its id to the end of $started.
background() {
    local name=$1
    shift
    "$@" >"$work/$name.log" 2>&1 &
    started+=($!)
}

# init_site SITE: writes it under $work, with a free port in place of each of its own.
init_site() {
    local config=$work/cfg/$1.ini address
    "$atsrtu" init "$work" --site "$1" >/dev/null 2>&1
    while read -r address; do
        sed -i "s/$address\b/${address%:*}:$(free_port)/g" "$config"
    done < <(grep -oE '127(\.[0-9]+){3}:[0-9]+' "$config" | sort -u)
}

# port_of SITE SECTION: the first port in that section of the site file.
port_of() {
    sed -nE "/^\[$2\]/,/^\[/s/^(listen|connect) *= *[0-9.]+:([0-9]+).*/\2/p" "$work/cfg/$1.ini" | head -n 1
}

# run_site SITE [ARGUMENT...]
run_site() {
    local site=$1
    shift
    background "$site" "$atsrtu" run "$work/cfg/$site.ini" "$@"
    wait_for "$site has started" grep -q started "$work/$site.log"
}
