# shellcheck shell=bash
# Each way to install gives a binary whose demo runs in an empty folder, outside the checkout.
. tools/sites.sh
need_debian git systemd man-db

# demo_runs NAME BINARY
demo_runs() {
    mkdir "$work/empty-$1"
    background "$1" env -C "$work/empty-$1" TMPDIR="$work" "$2" demo
    wait_for "the demo from $1 has data" grep -qE '^RTU 2 +link up +[1-9]' "$work/$1.log"
    kill "${started[-1]}"
    wait "${started[-1]}"
    expect "$1: the demo runs, and leaves its folder empty" "" "$(ls -A "$work/empty-$1")"
}

# The dependencies are lent from our build. Lending the folder itself would overwrite our own binary.
lent=$target/install
rm -rf "$lent"
mkdir -p "$lent/debug/deps"
cp -a "$target/debug/.fingerprint" "$target/debug/build" "$lent/debug"
find "$target/debug/deps" -type f \( -name 'lib*' -o -name '*.d' \) ! -name '*atsrtu*' \
    -exec cp -alt "$lent/debug/deps" {} +
rm -rf "$lent"/debug/.fingerprint/atsrtu-*

# install_from NAME OPTION...
install_from() {
    CARGO_INCREMENTAL=0 env -C "$work" \
        cargo install --quiet --locked --debug --target-dir "$lent" --root "$work/$1" "${@:2}"
    demo_runs "$1" "$work/$1/bin/atsrtu"
}

cargo package --quiet --locked --no-verify --allow-dirty --target-dir "$lent"
tar -xzf "$lent"/package/atsrtu-*.crate -C "$work"
install_from crate --path "$work"/atsrtu-[0-9]*

git init --quiet --bare --initial-branch main "$work/atsrtu.git"
git -C "$work/atsrtu.git" fetch --quiet --update-shallow "$PWD" HEAD:refs/heads/main
install_from git --git "file://$work/atsrtu.git"
rm -rf "$lent"

root=$work/root
dpkg-deb --extract "$(tools/deb --debug | tail -n 1)" "$root"
demo_runs deb "$root/usr/bin/atsrtu"
man -M "$root/usr/share/man" atsrtu-role | grep -c standby >/dev/null || fail "the man page of role"
bash -c ". '$root/usr/share/bash-completion/completions/atsrtu' && complete -p atsrtu" >/dev/null
test -x "$root/usr/lib/atsrtu/follow-address"
diff -r docs "$root/usr/share/doc/atsrtu/docs" || fail "the package's manual differs from docs/"
gcc -pthread -I"$root/usr/include" tools/fep_host.c -o "$work/host" -L"$root/usr/lib" -latsrtu
echo "ok: deb: man pages, completions, the manual, the hook and the C library"

# What the package's script does on a host, here done only to the unpacked folder.
unit=$root/lib/systemd/system/atsrtu@.service
systemd-analyze security --offline=true --threshold=20 "$unit" | tail -n 1
mkdir -p "$root/etc"
as_root systemd-sysusers --root "$root" atsrtu.conf >/dev/null 2>&1
as_root systemd-tmpfiles --root "$root" --create atsrtu.conf
expect "deb: the service's own user has the data folder" \
    "$(awk -F: '$1 == "atsrtu" { print $3 }' "$root/etc/passwd") 750" "$(as_root stat -Lc '%u %a' "$root/etc/atsrtu/data")"
as_root rm -rf "$root"
