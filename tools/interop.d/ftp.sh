# shellcheck shell=bash
# Shanghai Line 15: curl and Python's ftplib, as the ATS, upload timetables.
. tools/sites.sh
need_debian curl

init_site shl15
ATSRTU_LOG=trace run_site shl15 --set "rtu.2.connect=127.0.0.1:$(free_port)"
port=$(port_of shl15 rtu.4)
files=http://127.0.0.1:$(port_of shl15 http)/api/rtus/4/files

# timetable TRIPS: the path of a file of that many, with 30 stops each.
timetable() {
    awk -v trips="$1" 'BEGIN { for (trip = 1; trip <= trips; trip++) {
        printf "%d,0101,0007,%04d,0030,30", trip, trip
        for (stop = 1; stop <= 30; stop++) printf ",P%02d,1709242200,1709242230", stop
        print "" } }' >"$work/$1.csv"
    echo "$work/$1.csv"
}
name() {
    echo "SHL15_PLA_TT_202403${1}043000.csv"
}
# with_curl NAME FILE [OPTION...]
with_curl() {
    curl -s -u ats:change-me -w '%{response_code}' -T "$2" "${@:3}" "ftp://127.0.0.1:$port/users/ISCS/TTAB/$1" || true
}
# with_ftplib HOW NAME FILE
with_ftplib() {
    python3 tools/peers/ftp_ats.py "$port" "$@"
}
trips() {
    curl -sf "$files/planned?format=csv&platform=P30" | tail -n +2 | wc -l
}
was_cut_off() {
    curl -sf "$files" | grep -q "$1\",\"reason\":\"the upload was cut off"
}

expect "curl, extended passive" "226 1" "$(with_curl "$(name 01)" "$(timetable 1)") $(trips)"
expect "curl, passive and ASCII" "226 2" "$(with_curl "$(name 02)" "$(timetable 2)" --disable-epsv -B) $(trips)"
expect "curl, active" "226 3" "$(with_curl "$(name 03)" "$(timetable 3)" -P 127.0.0.1) $(trips)"
expect "curl, then rename" "250 4" "$(with_curl a.tmp "$(timetable 4)" -Q '-RNFR a.tmp' -Q "-RNTO $(name 04)") $(trips)"
expect "curl, misnamed" "553 4" "$(with_curl timetable.csv "$(timetable 1)") $(trips)"
expect "ftplib, active and ASCII" "226 5" "$(with_ftplib active "$(name 05)" "$(timetable 5)") $(trips)"
expect "ftplib, then rename" "250 6" "$(with_ftplib rename "$(name 06)" "$(timetable 6)") $(trips)"

large=$(timetable 5000)
expect "ftplib aborts half-way" "426 6" "$(with_ftplib abort "$(name 07)" "$large") $(trips)"
with_ftplib die "$(name 08)" "$large"
wait_for "the upload of a client that died is refused" was_cut_off "$(name 08)"
expect "ftplib dies half-way, between two rows" 6 "$(trips)"
expect "ftplib, 5,000 trips" "226 5000" "$(with_ftplib passive "$(name 09)" "$large") $(trips)"
expect "the password is not in the most detailed log" 0 "$(grep -c change-me "$work/shl15.log")"
