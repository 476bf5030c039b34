# Sourced by quickstart and test: enters the checkout and installs it into .venv.
cd "$(dirname "$0")/.."
bin=.venv/bin

# Usage: install_into_venv REQUIREMENT. Does nothing if pyproject.toml is as it was last time.
install_into_venv() {
    stamp=".venv/installed-$(printf %s "$PWD $1" | cat - pyproject.toml | cksum | cut -d' ' -f1)"
    [ -e "$stamp" ] && return
    if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "ridebench needs Python 3.11 or later as python3." >&2
        exit 2
    fi
    echo "Installing ridebench into .venv. This happens once and takes a minute or two." >&2
    [ -x "$bin/pip" ] || python3 -m venv .venv
    "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$1" >&2
    touch "$stamp"
}
