#!/usr/bin/env bash
# Puts the jars of the Kafka servers, which Debian does not package, into build/kafka/VERSION. Does
# nothing if they are there.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../../../.." && pwd)

for version in 3.9.1 4.1.2; do
  folder=$root/build/kafka/$version
  cmp --silent "$here/pom.xml" "$folder/pom.xml" && continue
  rm -rf "$folder"
  MAVEN_OPTS="${MAVEN_OPTS:-} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC" \
    mvn --batch-mode --quiet --strict-checksums --file "$here/pom.xml" \
    org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
    -Dkafka.version=$version -DincludeScope=runtime -DoutputDirectory="$folder"
  cp "$here/pom.xml" "$folder/pom.xml"
done
