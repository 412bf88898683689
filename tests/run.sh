#!/usr/bin/env bash
# Installs, builds and runs every test: in build/, then under ASan and UBSan in build-sanitize/.
# Arguments go to ctest, as in `tests/run.sh -R redis`.
set -euo pipefail
cd "$(dirname "$0")/.."

# build FOLDER [CMAKE OPTION...]
build() {
  echo "Building in $1/"
  cmake -S . -B "$@" -G Ninja -DPILLION_TESTS=ON >/dev/null
  ninja -C "$1" -j "$(nproc)" --quiet
}

# run_tests FOLDER [CTEST OPTION...]. Tests mostly wait, so more of them run than there are cores.
# A server can still miss its start on a busy machine; a second try shows in the output.
run_tests() {
  ctest --output-on-failure --parallel "$((3 * $(nproc)))" --repeat until-pass:2 --test-dir "$@"
}

# Many servers sync at once, and no test needs a real disk. So scratch files go to memory where
# there is room.
use_memory_for_scratch() {
  (($(df --output=avail -BG /dev/shm 2>/dev/null | tr -dc 0-9) + 0 >= 4)) || return 0
  [[ $(findmnt -no OPTIONS -T /dev/shm) != *noexec* ]] || return 0
  TMPDIR=$(mktemp -d /dev/shm/XXX)
  chmod 1777 "$TMPDIR"
  export TMPDIR
  trap 'wait; rm -rf "$TMPDIR"' EXIT
}

download() {
  tests/venv.sh
  tests/components/broker/kafka/fetch-server.sh
  tests/sidecar/blob/setup.sh
  tests/deploy/setup.sh
  [[ ! -x tests/sdk/setup.sh ]] || tests/sdk/setup.sh
}

deploy/install.sh build test
trap wait EXIT

download &
build build
wait $!

# The second build takes the processor time that the first tests leave.
(
  renice -n 10 -p $BASHPID >/dev/null
  build build-sanitize -DPILLION_SANITIZE=address,undefined
) &
use_memory_for_scratch
status=0
run_tests build --no-tests=error "$@" || status=$?
wait $!

export UBSAN_OPTIONS=print_stacktrace=1
# The drivers for slow servers meet the sanitizers in their contract suites.
run_tests build-sanitize --label-exclude 'sdk|release' \
  --exclude-regex 'e2e_on_(kafka|rabbitmq|jetstream|postgresql)' "$@" || status=$?
exit $status
