# shellcheck shell=bash
# A C program, as a front-end processor, runs a site through the C library.
. tools/sites.sh
need_debian gcc g++ libc6-dev valgrind

tools/header --check
echo "ok: the header is what cbindgen makes"
g++ -Wall -Wextra -Werror -fsyntax-only -x c++ include/atsrtu.h
gcc -std=c99 -pedantic -Wall -Wextra -Werror -pthread -Iinclude tools/fep_host.c -o "$work/host" \
    -L"$target/debug" -Wl,-rpath,"$target/debug" -latsrtu
expect "the library exports only its calls" "" \
    "$(nm -D --defined-only "$target/debug/libatsrtu.so" | grep -v ' atsrtu_' || true)"

init_site modbus
background sim "$atsrtu" sim "$work/cfg/modbus.ini"
wait_for "the device is simulated" grep -q Simulated "$work/sim.log"
# Valgrind is too slow for the usual timeouts.
printf '%s\n' 'timeout_ms = 120000' 'reply_timeout_ms = 60000' \
    '[rtu.2]' 'driver = none' 'table = forwarded.csv' >>"$work/cfg/modbus.ini"
host=("$work/host" "$work/cfg/modbus.ini" "$work/cfg/forwarded.csv")

expect "the driver loop, with nothing printed by the library" "done" "$("${host[@]}" 2>&1)"
expect "the same under valgrind" "done" \
    "$(valgrind --quiet --leak-check=full --show-leak-kinds=definite,indirect "${host[@]}" 2>&1)"
