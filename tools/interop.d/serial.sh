# shellcheck shell=bash
# pymodbus plays RTU and ASCII units on a pseudo-terminal. mbpoll and pymodbus, as the platform, command them.
. tools/sites.sh
need_debian mbpoll socat
need_python 'pymodbus[serial]~=3.16.0'

mkdir "$work/cfg"
printf '%s\n' Type,Point,Source AI,1,hr:0 AI,2,hr:1 DO,1,hr:1 DO,2,hr:1.3 >"$work/cfg/unit.csv"

# master UNIT TYPE ADDRESS ARGUMENT...
master() {
    mbpoll -1 -0 -B -o 5 -p "$north" -a "$1" -t "$2" -r "$3" 127.0.0.1 "${@:4}" 2>&1
}
# reads UNIT VALUES: whether its two AIs are these.
reads() {
    [ "$(master "$1" 3:int 0 -c 2 | awk '/^\[[0-9]+\]:/ { print $2 }' | xargs)" = "$2" ]
}
# comes_to WHAT UNIT VALUES
comes_to() {
    wait_for "$1" reads "$2" "$3"
    echo "ok: $1"
}

for framing in rtu ascii; do
    ours=$work/$framing-ours theirs=$work/$framing-theirs north=$(free_port)
    background "$framing-cable" socat "pty,rawer,link=$ours" "pty,rawer,link=$theirs"
    wait_for "the cable is there" test -e "$ours" -a -e "$theirs"
    background "$framing-units" python tools/peers/modbus_bus.py "$theirs" "$framing"
    wait_for "pymodbus answers" "$atsrtu" probe "$ours" --framing "$framing" --unit 1
    expect "$framing: probe finds the units" "1 2 3" \
        "$("$atsrtu" probe "$ours" --framing "$framing" -u 1-4 --reply-timeout-ms 1000 2>/dev/null | cut -d' ' -f2 | xargs)"

    {
        printf '%s\n' '[modbus]' "listen = 127.0.0.1:$north" '[line.bus]' "serial = $ours" "framing = $framing"
        for unit in 1 2 3 4; do
            printf '%s\n' "[rtu.$unit]" 'driver = modbus-client' 'line = bus' "unit = $unit" 'table = unit.csv' \
                'poll_ms = 100' 'timeout_ms = 10000' 'reply_timeout_ms = 500'
        done
    } >"$work/cfg/$framing.ini"
    run_site "$framing" --set rtu.3.bit_write=mask --set "atsrtu.data=$framing-data"
    for unit in 1 2 3; do
        comes_to "$framing: unit $unit is read" "$unit" "${unit}000 ${unit}001"
    done
    expect "$framing: the silent unit has no values" 1 "$(master 4 3 0 | grep -c 'Target device failed to respond')"

    master 1 4:int 50000 16 >/dev/null
    comes_to "$framing: a setpoint by function 16" 1 "1000 16"
    master 1 4 60000 6 >/dev/null
    comes_to "$framing: a setpoint by function 06" 1 "1000 6"
    master 1 0 60001 1 >/dev/null
    comes_to "$framing: a bit DO leaves the other bits" 1 "1000 14"
    master 3 0 60001 0 >/dev/null
    comes_to "$framing: so does one by function 22" 3 "3000 2993"
    expect "$framing: functions 23 and 43" "2000 atsrtu" "$(python tools/peers/modbus_platform.py "$north" 2 23)"
    comes_to "$framing: a setpoint by function 23" 2 "2000 23"
done
