# shellcheck shell=bash
# Sourced by the other scripts, from the top of the checkout: installs what they need.

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export PATH="$target/python/bin:$target/tools/bin:$target/node/node_modules/.bin:$PATH"

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# need_debian PACKAGE...
need_debian() {
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    as_root apt-get -o DPkg::Lock::Timeout=300 update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=300 install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_node PACKAGE...: into a folder of our own, whose programs are on the PATH.
need_node() {
    command -v npm >/dev/null || need_debian nodejs npm
    npm install --prefix "$target/node" --silent --no-audit --no-fund --no-package-lock "$@"
}

# need_python REQUIREMENT...: into an environment of our own, which is first on the PATH.
need_python() {
    if [ ! -x "$target/python/bin/pip" ]; then
        python3 -m ensurepip --version >/dev/null 2>&1 || need_debian python3-venv
        python3 -m venv "$target/python"
    fi
    "$target/python/bin/pip" install --quiet --disable-pip-version-check "$@"
}

# need_crate NAME VERSION [OPTION...]: its program, unoptimised because that builds fastest.
need_crate() {
    [ "$("$1" --version 2>/dev/null)" != "$1 $2" ] || return 0
    CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root "$target/tools" \
        --target-dir "$target/tools/build" "$1@$2" "${@:3}"
}
