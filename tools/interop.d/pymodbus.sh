# shellcheck shell=bash
# Shanghai Line 15: pymodbus plays the ATS's server, and mbpoll, as the ATS, reads ours.
. tools/sites.sh
need_debian mbpoll curl
need_python 'pymodbus~=3.16.0'

init_site shl15
first=$(free_port) second=$(free_port)
background ats-a python tools/peers/modbus_ats.py "$first" 110
first_pid=${started[-1]}
# pymodbus makes no long replies.
run_site shl15 --set rtu.2.max_read=125 --set "rtu.2.connect=127.0.0.1:$first,127.0.0.1:$second"
points=http://127.0.0.1:$(port_of shl15 http)/api/rtus/2/points

# shows POINT...: the value of each that is good.
shows() {
    local point
    for point in "$@"; do
        curl -sf "$points/$point" | python -c 'import json, sys
point = json.load(sys.stdin)
print(point["value"] if point["quality"] == "good" else point["quality"])'
    done | xargs
}
has_trains() {
    [ "$(shows AI/1)" = "$1" ]
}
# ats TYPE ADDRESS COUNT
ats() {
    mbpoll -1 -0 -p "$(port_of shl15 rtu.3)" -a 255 -t "$1" -r "$2" -c "$3" 127.0.0.1 2>&1
}
registers() {
    ats 3 "$@" | awk '/^\[[0-9]+\]:/ { print $2 }' | xargs
}
# platform TYPE ADDRESS VALUE
platform() {
    mbpoll -1 -0 -B -p "$(port_of shl15 modbus)" -a 1 -t "$1" -r "$2" 127.0.0.1 "$3" >/dev/null
}

wait_for "the ATS has been read" has_trains 110
expect "the first train" "100001 201 7 1 T0001" "$(shows AI/201 AI/401 AI/2201 DI/1 TX/201)"
expect "the last train" "100110 310 04 T0110" "$(shows AI/310 AI/510 TX/110 TX/310)"
expect "the last call" "1600000080 1600000110 ABC" "$(shows AI/3480 AI/3580 TX/480)"
expect "the last platform" "2 1 2 3" "$(shows AI/4080 AI/4180 AI/4280 AI/4380)"
expect "the wash machine" "2 1" "$(shows AI/4 AI/6)"

background ats-b python tools/peers/modbus_ats.py "$second" 2
kill "$first_pid"
wait_for "the second address is read" has_trains 2
expect "slots past the count read 0" "100002 0" "$(shows AI/202 AI/203)"

expect "fire is exception 01 until a point is written" 1 "$(ats 3 1 1 | grep -c 'Illegal function')"
platform 0 0 1
platform 0 1095 1
platform 4:int 0 64
expect "our first registers" "0 1 0" "$(registers 0 3)"
expect "our last registers" "0 1 64" "$(registers 1095 3)"
expect "past the end is exception 02" 1 "$(ats 3 1097 2 | grep -c 'Illegal data address')"
expect "function 03 is exception 01" 1 "$(ats 4 1 1 | grep -c 'Illegal function')"
