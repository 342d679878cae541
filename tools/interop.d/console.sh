# shellcheck shell=bash
# The console of the demo, in Debian's Chromium.
. tools/sites.sh
need_debian chromium
need_node playwright-core@1

TMPDIR=$work background demo "$atsrtu" demo
wait_for "the demo names its console" grep -q "Open the console" "$work/demo.log"
NODE_PATH=$target/node/node_modules node tools/browser/console.cjs "$(command -v chromium)" \
    "$(sed -n 's/^Open the console in a browser: //p' "$work/demo.log")" \
    "$(sed -n 's/^The copy is in //p' "$work/demo.log")" "${started[-1]}"
