#!/usr/bin/env bash
# Prints the file and the Debian package of each library that a driver loads at run time. No tool
# finds these in the binary, so they are read from the drivers' SharedLibrary declarations.
set -euo pipefail
cd "$(dirname "$0")/.."

grep -rhE '^ *SharedLibrary \w+\{"' components sidecar |
  awk -F '"' '{ print $2, $4 }' | sort -u
