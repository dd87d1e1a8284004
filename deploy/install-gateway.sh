#!/bin/sh
# Installs or upgrades the edge agent alone, without the numerical libraries, from the checkout that holds this file.
# Usage: install-gateway.sh [FOLDER]    (default /opt/phasewatch; set PYTHON to choose the interpreter)
set -eu

target=${1:-/opt/phasewatch}
python=${PYTHON:-python3}
deploy=$(cd "$(dirname "$0")" && pwd)

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "phasewatch needs Python 3.11 or newer. Name one with PYTHON=..." >&2
    exit 2
fi
"$python" -m venv "$target"
install() { "$target/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps "$@"; }
install --requirement "$deploy/gateway-requirements.txt"
install --force-reinstall "$deploy/.."
"$target/bin/phasewatch" --version
