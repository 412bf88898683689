#!/usr/bin/env bash
# Usage: serve_mariadb.sh FOLDER PORT
# Becomes a MariaDB server on loopback with its data in FOLDER. The database is shop, the user app
# and the password s3:c@r/et. It offers TLS with FOLDER/server.pem, for the name localhost.
set -euo pipefail
folder=$1 port=$2
cd "$folder"
mkdir -p data
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost \
  -addext subjectAltName=DNS:localhost -keyout server.key -out server.pem
options=(--no-defaults --datadir="$folder/data" --innodb-log-file-size=8M)
mariadb-install-db "${options[@]}" --skip-test-db --skip-name-resolve
cat >init.sql <<SQL
CREATE DATABASE IF NOT EXISTS shop;
GRANT ALL ON shop.* TO app@'%' IDENTIFIED BY 's3:c@r/et';
SQL
exec /usr/sbin/mariadbd "${options[@]}" --user="$(id -un)" --bind-address=127.0.0.1 \
  --port="$port" --socket="$folder/socket" --init-file="$folder/init.sql" \
  --ssl-cert="$folder/server.pem" --ssl-key="$folder/server.key"
