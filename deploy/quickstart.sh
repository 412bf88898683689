#!/usr/bin/env bash
# Builds pillion, then shows two apps exchanging messages through it. Run it as root or with sudo
# the first time, so that it can install what the build needs.
set -euo pipefail
cd "$(dirname "$0")/.."

deploy/install.sh build

echo "Building build/pillion. The first time takes some minutes."
cmake -S . -B build -G Ninja --log-level=WARNING >/dev/null
if [[ -t 1 ]]; then
  ninja -C build pillion # shows its progress on one line
else
  ninja -C build --quiet pillion
fi

exec python3 deploy/examples/quickstart/demo.py build/pillion
