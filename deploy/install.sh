#!/usr/bin/env bash
# Installs the missing packages of the given groups in deploy/packages.txt, without starting the
# servers among them. On a system other than Debian 12 it only lists them.
#
#   deploy/install.sh build test lint
set -euo pipefail
self=$(realpath "$0")
policy=/usr/sbin/policy-rc.d
preset=/run/systemd/system-preset/00-pillion.preset

packages_of() {
  awk -v groups=" $* " 'index(groups, " " $1 " ") && $2 { print $2 }' "${self%/*}/packages.txt"
}

is_debian_12() {
  grep -qsx 'ID=debian' /etc/os-release && grep -qsx 'VERSION_ID="12"' /etc/os-release
}

is_installed() {
  [[ $(dpkg-query -W -f='${db:Status-Status}\n' "$1" 2>/dev/null) =~ ^installed ]]
}

# A package asks policy-rc.d whether to start its server, and systemd's presets whether to start
# it at boot. The machine's own policy is put back when this script ends.
hold_services() {
  [[ ! -e $policy ]] || mv "$policy" "$policy.held"
  trap 'rm -f "$policy" "$preset"; [[ ! -e $policy.held ]] || mv "$policy.held" "$policy"' EXIT
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$policy"
  echo 'disable *' | install -D -m 644 /dev/stdin "$preset"
}

mapfile -t wanted < <(packages_of "$@")
if ((${#wanted[@]} == 0)); then
  echo "usage: $0 GROUP...  (build, package, test or lint)" >&2
  exit 2
fi

if ! is_debian_12; then
  echo "This is not Debian 12, so nothing is installed. You need your system's equivalents of:"
  echo "${wanted[*]}" | fold -s -w 78 | sed 's/^/  /'
  exit 0
fi

missing=()
for package in "${wanted[@]}"; do
  is_installed "$package" || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

if ((EUID != 0)); then
  command -v sudo >/dev/null && exec sudo "$self" "$@"
  echo "Run this as root, or install these first: ${missing[*]}" >&2
  exit 1
fi

echo "Installing ${missing[*]}"
exec 9>/run/pillion-install.lock
flock 9
hold_services
export DEBIAN_FRONTEND=noninteractive
apt-get -qq update
apt-get -qq -o DPkg::Lock::Timeout=600 install --no-install-recommends "${missing[@]}" >/dev/null
