# shellcheck shell=bash
# c104 is the IEC 104 master of 20,000 points and a simulated device, and tshark decodes the exchange.
. tools/sites.sh
need_debian tshark curl
need_python 'c104~=2.2.0'

port=$(free_port) modbus=$(free_port) http=$(free_port)
mkdir "$work/cfg"
printf 'Type,Point,Count\nDI,1,15000\nAI,1,5000\n' >"$work/cfg/forwarded.csv"
printf 'Type,Point,Count,Source\nDI,1,2,coil:0\nDO,1,2,coil:0\n' >"$work/cfg/device.csv"
cat >"$work/cfg/large.ini" <<SITE
[http]
listen = 127.0.0.1:$http
[modbus]
listen = 127.0.0.1:$modbus
[iec104]
listen = 127.0.0.1:$port
[rtu.1]
driver = none
ai_format = f32
table = forwarded.csv
[rtu.2]
driver = modbus-client
connect = 127.0.0.1:$(free_port)
table = device.csv
SITE

# device_shows POINT VALUE
device_shows() {
    curl -sf "http://127.0.0.1:$http/api/rtus/2/points/$1" | grep -q "\"value\":$2,.*\"good\""
}
# decoded FILTER [ARGUMENT...]
decoded() {
    tshark -r "$work/exchange.pcapng" -d "tcp.port==$port,iec60870_104" -Y "$@" 2>/dev/null
}
has_ended() {
    [ -n "$(decoded 'tcp.flags.fin == 1 || tcp.flags.reset == 1')" ]
}

background device "$atsrtu" sim "$work/cfg/large.ini"
run_site large
wait_for "the device is polled" device_shows DI/1 0
background capture tshark -i lo -B 32 -f "host 127.0.0.1 and tcp port $port" -w "$work/exchange.pcapng"
wait_for "tshark captures" grep -q 'Capture started' "$work/capture.log"

python tools/peers/iec104_master.py "$port" "$modbus" >"$work/master.log"
expect "what the master saw" "interrogated 20000 in order 5000 confirmed True confirmed True" \
    "$(xargs <"$work/master.log")"
wait_for "the direct command has reached the device" device_shows DI/1 1
wait_for "the selected command has reached the device" device_shows DI/2 1
expect "each command went once" 1 \
    "$(curl -sf "http://127.0.0.1:$http/metrics" | grep -cx 'atsrtu_commands_total{rtu="2"} 2')"

wait_for "the capture is whole" has_ended
expect "objects of RTU 1 that tshark decoded" 25000 \
    "$(decoded 'iec60870_asdu.addr == 1' -T fields -e iec60870_asdu.siq -e iec60870_asdu.qds | grep -o 0x | wc -l)"
expect "malformed packets" 0 "$(decoded '_ws.malformed || _ws.expert.severity == error' | wc -l)"
