# shellcheck shell=bash
# Debian's mbpoll, as the platform, reads and writes the Zhuzhou site.
. tools/sites.sh
need_debian mbpoll curl

init_site zhuzhou
run_site zhuzhou
port=$(port_of zhuzhou modbus)

# master UNIT TYPE ADDRESS ARGUMENT...
master() {
    mbpoll -1 -0 -B -p "$port" -a "$1" -t "$2" -r "$3" 127.0.0.1 "${@:4}" 2>&1
}
values() {
    master "$1" "$2" "$3" -c "$4" | awk '/^\[[0-9]+\]:/ { printf "%s%s", gap, $2; gap = " " }'
}
is() {
    [ "$1" = "$(values "${@:2}")" ]
}

expect "forwarded DIs start as not valid" "0 0 0" "$(values 1 1 20040 3)"
master 1 0 40 1 0 1 >/dev/null
master 1 0 41 1 >/dev/null
expect "written DIs read back" "1 1 1 0" "$(values 1 1 40 4)"
expect "and only those are valid" "1 1 1 0" "$(values 1 1 20040 4)"
master 1 4:int 2 16777217 >/dev/null
expect "a written AI stays exact" "0 16777217" "$(values 1 3:int 0 2)"
expect "HTTP shows it too" 1 "$(curl -sf "http://127.0.0.1:$(port_of zhuzhou http)/api/rtus/1/points/AI/2" | grep -c 16777217)"

expect "the ATS link is down" 0 "$(values 2 1 65000 1)"
expect "so its values get exception 0B" 1 "$(master 2 3 0 | grep -c 'Target device failed to respond')"
expect "an unknown unit gets 0A" 1 "$(master 9 3 0 | grep -c 'Gateway path unavailable')"
expect "a point of the ATS cannot be written" 1 "$(master 2 0 0 1 | grep -c 'Illegal data address')"

background sim "$atsrtu" sim "$work/cfg/zhuzhou.ini"
wait_for "the simulated ATS has sent its trains" is "101 102 103" 2 3:int 6000 3
expect "the link is up" 1 "$(values 2 1 65000 1)"
expect "a packed AI arrives exact" "$((0xFFAA55))" "$(values 2 4:int 1600 1)"
