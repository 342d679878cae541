# shellcheck shell=bash
# decode reads what tshark captures between the Zhuzhou site and its simulated ATS.
. tools/sites.sh
need_debian tshark

init_site zhuzhou
config=$work/cfg/zhuzhou.ini
port=$(port_of zhuzhou rtu.2)

decode() {
    "$atsrtu" decode "$config" --rtu 2 "$@" 2>&1
}

# capture NAME TSHARK_ARGUMENT...: 60 packets of this check's own port.
capture() {
    as_root tshark -q -f "tcp port $port and host 127.0.0.1" -c 60 -a duration:25 -w - "${@:2}" >"$work/$1"
}

# has WHAT PATTERN FILE
has() {
    grep -qE "$2" "$3" || fail "$1: nothing matches '$2' in $(tail -n 5 "$3")"
    echo "ok: $1"
}

run_site zhuzhou
background ethernet capture ethernet.pcapng -i lo
background cooked capture cooked.pcap -i any -F pcap
captures=("${started[@]: -2}")
wait_for "tshark captures on lo" grep -q "Capture started" "$work/ethernet.log"
wait_for "tshark captures on any" grep -q "Capture started" "$work/cooked.log"
background sim "$atsrtu" sim "$config"
wait "${captures[@]}"

for file in ethernet.pcapng cooked.pcap; do
    decode "$work/$file" >"$work/decoded"
    has "$file has the trains" ":$port > .*  in  positions$" "$work/decoded"
    has "and the points that they set" "^  AI 3001 = 101 " "$work/decoded"
    has "and what we sent" ":$port  out  power$" "$work/decoded"
    has "and nothing is refused" "^[1-9][0-9]* good, 0 refused$" "$work/decoded"
done

# Blocks are whole multiples of four bytes, so an odd size ends inside one.
head -c "$(($(stat -c %s "$work/ethernet.pcapng") - 301))" "$work/ethernet.pcapng" | decode - >"$work/decoded"
has "a cut-off capture decodes" "  in  positions$" "$work/decoded"
has "and says so" "^warning: the capture is cut off" "$work/decoded"

"$atsrtu" convert "$work/pointmaps/zhuzhou-ats.xlsx" "$work/pointmaps/wrong" >/dev/null 2>&1
sed -i 's|CRC-16/XMODEM|CRC-16/ARC|' "$work/pointmaps/wrong/Frame.csv"
decode --set rtu.2.table=../pointmaps/wrong "$work/ethernet.pcapng" >"$work/decoded"
has "a wrong CRC in the table is put right" "^It is CRC-16/XMODEM \(le\)" "$work/decoded"
