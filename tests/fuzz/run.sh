#!/usr/bin/env bash
# Builds the fuzz targets, or those named, and runs them all at once under ASan and UBSan until each
# has had so many seconds of CPU time. build-fuzz/runs/NAME keeps the log, any input that broke
# it, and the corpus, from which the next run goes on.
#
#   tests/fuzz/run.sh 600 cel sql
set -euo pipefail
cd "$(dirname "$0")/../.."
seconds=${1:-600}
targets=("${@:2}")
((${#targets[@]} > 0)) || mapfile -t targets < <(
  sed -n 's/^pillion_fuzzer(\([a-z]*\).*/\1/p' tests/fuzz/CMakeLists.txt
)
if [[ ! $seconds =~ ^[1-9][0-9]*$ ]]; then
  echo "usage: $0 [SECONDS [TARGET...]]" >&2
  exit 2
fi

deploy/install.sh build fuzz
flags=(-O1 -gline-tables-only "-fsanitize=address,undefined,fuzzer-no-link"
  -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
cmake -S . -B build-fuzz -G Ninja -DPILLION_TESTS=ON -DPILLION_FUZZ=ON -DCMAKE_BUILD_TYPE=None \
  -DCMAKE_CXX_COMPILER=clang++-16 -DCMAKE_CXX_FLAGS="${flags[*]}" >/dev/null
ninja -C build-fuzz -j "$(nproc)" --quiet "${targets[@]/#/fuzz_}"

fuzz() {
  local status=0 TIMEFORMAT='cpu %0U %0S'
  mkdir -p "build-fuzz/runs/$1"
  cd "build-fuzz/runs/$1"
  ulimit -S -t "$seconds"
  { time nice -n 8 "../../tests/fuzz/fuzz_$1" corpus -dict=words -max_len=2048 -timeout=120 \
    -print_final_stats=1 || status=$?; } &>log
  awk -v name="$1" -v status=$status '
    /^stat::number_of_executed_units/ { runs = $2 }
    /^cpu / { cpu = $2 + $3 }
    END { printf "%-10s %5d s of CPU %10d inputs  %s\n", name, cpu, runs,
                 status ? "FAILED: see build-fuzz/runs/" name "/log" : "passed" }' log
  return $status
}

export UBSAN_OPTIONS=print_stacktrace=1
running=()
for target in "${targets[@]}"; do
  fuzz "$target" &
  running+=($!)
done
status=0
for id in "${running[@]}"; do
  wait "$id" || status=1
done
exit $status
