# Sourced by quickstart and test: enters the checkout and installs it into .venv.
cd "$(dirname "$0")/.."
bin=.venv/bin

# Usage: install_into_venv REQUIREMENT [PIP OPTIONS]. Does nothing if pyproject.toml is unchanged.
install_into_venv() {
    stamp=".venv/installed-$(printf %s "$PWD $1" | cat - pyproject.toml | cksum | cut -d' ' -f1)"
    [ -e "$stamp" ] && return
    if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "ridebench needs Python 3.11 or later as python3." >&2
        exit 2
    fi
    echo "Installing ridebench into .venv. This happens once and takes a minute or two." >&2
    [ -x "$bin/pip" ] || python3 -m venv .venv
    "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$@" >&2
    touch "$stamp"
}

# The report's browser tests skip without Chromium, so a failure here is only a warning.
install_chromium() {
    command -v chromium >/dev/null && return
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing Chromium, for the tests of the report." >&2
        apt-get update -qq >&2 &&
            DEBIAN_FRONTEND=noninteractive \
                apt-get install -qq --yes --no-install-recommends chromium >/dev/null &&
            return
    fi
    echo "chromium is not on PATH, so the browser tests will be skipped." >&2
}
