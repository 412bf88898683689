#!/usr/bin/env bash
# Builds each language's test app in build/sdk/LANGUAGE, and its example in example/ below that.
# It installs a toolchain only if none is on PATH, and does nothing while the sources are unchanged.
#
#   tests/sdk/setup.sh [LANGUAGE...]
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
# shellcheck source=tests/sdk/environment.sh
source "$root/tests/sdk/environment.sh"

# need GROUP COMMAND...
need() {
  hash "${@:2}" 2>/dev/null || "$root/deploy/install.sh" "$1"
}

build_python() {
  : # the SDK is in build/venv
}

build_javascript() {
  need javascript node npm
  npm ci --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error
}

# Go selects the oldest versions that the SDK allows, so its version pins all the others.
build_go() {
  need go go
  local sdk=v1.11.0
  # No SDK that streams builds with Debian's Go 1.19.
  go list -f '{{context.ReleaseTags}}' runtime | grep -q 'go1\.23' || sdk=v1.8.0
  go mod init app
  go mod edit -require "github.com/dapr/go-sdk@$sdk"
  go build -mod=mod -o bin/ . ./example
}

build_java() {
  need java javac mvn
  local folder
  for folder in . example; do
    mvn --batch-mode --quiet -f "$folder" dependency:copy-dependencies
    # The libraries' class files refer to annotations that they do not ship.
    javac -Xlint:all,-classfile,-path -Werror -proc:none -cp "$folder/target/dependency/*" \
      -d "$folder/target/classes" "$folder"/*.java
  done
}

set_up() {
  local tests=$root/tests/sdk/$1 example=$root/deploy/examples/$1 folder=$root/build/sdk/$1 sum
  exec 9>"$folder.lock"
  flock 9
  sum=$(cat "$root"/tests/sdk/{setup,environment}.sh "$tests"/*.* "$example"/*.* | sha256sum)
  grep -qsxF "$sum" "$folder/built" && return

  echo "Setting up build/sdk/$1"
  rm -rf "$folder"
  mkdir -p "$folder/example"
  cp "$tests"/*.* "$folder"
  cp "$example"/*.* "$folder/example"
  cd "$folder"
  trap '[[ -e built ]] || cat setup.log' EXIT
  ("build_$1") &>setup.log
  echo "$sum" >built
}

mkdir -p "$root/build/sdk"
"$root/tests/venv.sh"
(($# > 0)) || set -- python javascript go java
jobs=()
for language; do
  set_up "$language" &
  jobs+=($!)
done
trap wait EXIT
for job in "${jobs[@]}"; do
  wait "$job"
done
