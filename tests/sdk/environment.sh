# shellcheck shell=bash
# Keeps what the toolchains download and compile under $root/build/sdk/cache.
cache=${root:?}/build/sdk/cache
export npm_config_cache=$cache/npm npm_config_update_notifier=false
export GOMODCACHE=$cache/go-modules GOCACHE=$cache/go-build CGO_ENABLED=0
export GOFLAGS="-modcacherw -buildvcs=false"
export MAVEN_OPTS="${MAVEN_OPTS:-} -Dmaven.repo.local=$cache/maven -XX:TieredStopAtLevel=1"
