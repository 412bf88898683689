#!/usr/bin/env bash
# Brings build/venv, which the tests and the linters run in, up to tests/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/.."

mkdir -p build
exec 9>build/venv.lock
flock 9
cmp -s tests/requirements.txt build/venv/requirements.txt && exit 0

echo "Installing Python packages in build/venv"
python3 -m venv build/venv
build/venv/bin/pip install --quiet --disable-pip-version-check -r tests/requirements.txt
cp tests/requirements.txt build/venv/
