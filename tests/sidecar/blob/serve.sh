#!/usr/bin/env bash
# Becomes a blob server on loopback that keeps everything in memory. setup.sh installs them.
#
#   serve.sh azurite|moto PORT
set -euo pipefail
cd "$(dirname "$0")/../../../build/blob-servers"

case $1 in
  azurite)
    # The account `tests`, whose key is "not a secret".
    export AZURITE_ACCOUNTS=tests:bm90IGEgc2VjcmV0
    exec node node_modules/azurite/dist/src/blob/main.js --blobHost 127.0.0.1 --blobPort "$2" \
      --inMemoryPersistence --disableTelemetry --silent
    ;;
  moto)
    export AWS_EC2_METADATA_DISABLED=true
    exec moto/bin/python -m moto.server --host 127.0.0.1 --port "$2"
    ;;
  *) exit 2 ;;
esac
