#!/usr/bin/env bash
# Writes into FOLDER an authority (root.crt), a server for 127.0.0.1 (server.pem, with its key) and
# a client that the authority vouches for only through an intermediate (client.pem, client.key).
set -euo pipefail
cd "$1"

# issue NAME [OPTION...]
issue() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 -subj "/CN=$1" \
    -keyout "$1.key" -out "$1.crt" "${@:2}"
}

leaf=(-addext basicConstraints=CA:FALSE)
issue root
issue middle -CA root.crt -CAkey root.key
issue server -CA root.crt -CAkey root.key "${leaf[@]}" -addext subjectAltName=IP:127.0.0.1
issue client -CA middle.crt -CAkey middle.key "${leaf[@]}"
cat server.key server.crt >server.pem
cat client.crt middle.crt >client.pem
