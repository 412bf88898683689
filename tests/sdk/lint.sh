#!/usr/bin/env bash
# Checks the types of the JavaScript, Go and Java apps and examples, which needs their SDKs,
# and with the same tsc those of the console.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
# shellcheck source=tests/sdk/environment.sh
source "$root/tests/sdk/environment.sh"

"$root/tests/sdk/setup.sh" javascript go java # javac runs with -Xlint and -Werror there

cd "$root/build/sdk/javascript"
node_modules/.bin/tsc --noEmit --strict --allowJs --checkJs --skipLibCheck --module nodenext \
  app.js example/orders.mjs
node_modules/.bin/tsc --project "$root/sidecar/console"

cd "$root/build/sdk/go"
go vet ./...
