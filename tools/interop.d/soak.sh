# shellcheck shell=bash
# A short soak of all four sites.
. tools/sites.sh

tools/soak --binary "$atsrtu" --minutes 0.67
