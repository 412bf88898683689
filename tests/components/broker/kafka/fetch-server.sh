#!/usr/bin/env bash
# Puts the jars of a Kafka server, which Debian does not package, into build/kafka. Does nothing if
# they are there.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
folder=$(cd "$here/../../../.." && pwd)/build/kafka

cmp --silent "$here/pom.xml" "$folder/pom.xml" && exit
rm -rf "$folder"
MAVEN_OPTS="${MAVEN_OPTS:-} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC" \
  mvn --batch-mode --quiet --strict-checksums --file "$here/pom.xml" \
  org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
  -DincludeScope=runtime -DoutputDirectory="$folder"
cp "$here/pom.xml" "$folder/pom.xml"
