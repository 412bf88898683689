#!/usr/bin/env bash
# Becomes a one-node Kafka on loopback, with its data in FOLDER, which may hold that of an earlier
# run. It serves once it has printed "Kafka Server started". A later SETTING replaces an earlier.
#
#   server.sh VERSION FOLDER PORT CONTROLLER_PORT [SETTING=VALUE...]
set -euo pipefail

jars=$(cd "$(dirname "$0")/../../../.." && pwd)/build/kafka/$1
if [[ ! -e $jars/pom.xml ]]; then
  echo "There is no Kafka server: run $(dirname "$0")/fetch-server.sh" >&2
  exit 1
fi
folder=$2 port=$3 controller=$4
shift 4

cat >"$folder/server.properties" <<END
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,SASL_PLAINTEXT:SASL_PLAINTEXT
controller.listener.names=CONTROLLER
controller.quorum.voters=1@127.0.0.1:$controller
log.dirs=$folder/data
log.cleaner.dedupe.buffer.size=2097152
log.index.size.max.bytes=65536
num.io.threads=2
num.network.threads=1
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
group.coordinator.append.linger.ms=0
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
$(printf '%s\n' "$@")
END

# Kafka looks up the machine's name, which can wait long for a name server.
echo "127.0.0.1 localhost $HOSTNAME" >"$folder/hosts"

# The flags trade top speed for a cheap start.
java=(java -Xms128m -Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData
  -Djava.io.tmpdir="$folder" -Djava.net.preferIPv4Stack=true -cp "$jars/*"
  -Djdk.net.hosts.file="$folder/hosts"
  -Dorg.slf4j.simpleLogger.defaultLogLevel=warn
  -Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info)

if [[ ! -e $folder/data/meta.properties ]]; then
  "${java[@]}" kafka.tools.StorageTool format --cluster-id=cGlsbGlvbi10ZXN0cy0wMQ \
    --config "$folder/server.properties" \
    --add-scram 'SCRAM-SHA-256=[name=scram256,password=right]' \
    --add-scram 'SCRAM-SHA-512=[name=scram512,password=right]'
fi
exec "${java[@]}" kafka.Kafka "$folder/server.properties"
