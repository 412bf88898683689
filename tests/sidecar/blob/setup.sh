#!/usr/bin/env bash
# Installs Azurite and moto in build/blob-servers, unless their pins are unchanged.
set -euo pipefail
here=$(realpath "$(dirname "$0")")
root=$(realpath "$here/../../..")
folder=$root/build/blob-servers

mkdir -p "$folder"
cd "$folder"
exec 9>lock
flock 9
sum=$(cat "$here"/{package-lock.json,requirements.txt} | sha256sum)
grep -qsxF "$sum" installed && exit 0

echo "Installing Azurite and moto in build/blob-servers"
hash node npm 2>/dev/null || "$root/deploy/install.sh" javascript
cp "$here"/package{,-lock}.json .
npm ci --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error
python3 -m venv moto
moto/bin/pip install --quiet --disable-pip-version-check --no-compile -r "$here/requirements.txt"
echo "$sum" >installed
