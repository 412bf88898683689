#!/usr/bin/env bash
# Usage: serve.sh FOLDER PORT [OPTION...]
# Becomes a PostgreSQL server on loopback with its data in FOLDER, which any user must be able to
# reach. The user is postgres and the password s3cret. SIGINT stops it; SIGTERM waits for clients.
set -euo pipefail
folder=$1 port=$2
shift 2
versions=(/usr/lib/postgresql/*/bin)
bin=${versions[-1]}
cd "$folder"

as_owner=()
if ((EUID == 0)); then # which PostgreSQL refuses
  chown -R postgres: .
  as_owner=(setpriv --reuid postgres --regid postgres --clear-groups --pdeathsig QUIT)
fi
if [[ ! -d data ]]; then
  echo s3cret >password
  "${as_owner[@]}" "$bin/initdb" -D data -U postgres -A scram-sha-256 --pwfile password \
    --no-locale --no-sync
fi
exec "${as_owner[@]}" "$bin/postgres" -D data -h 127.0.0.1 -p "$port" -k '' "$@"
