#!/bin/sh
# Becomes a RabbitMQ server on loopback, with its data in FOLDER and the login guest/guest.
# Usage: serve.sh FOLDER PORT EPMD_PORT NODE_PORT [LINE OF rabbitmq.conf]...
set -eu

export HOME="$1" ERL_EPMD_PORT="$3" RABBITMQ_DIST_PORT="$4"
port=$2
shift 4

export RABBITMQ_NODENAME=rabbit@localhost
export RABBITMQ_MNESIA_BASE="$HOME/data" RABBITMQ_LOG_BASE="$HOME" RABBITMQ_LOGS=-
export RABBITMQ_CONFIG_FILE="$HOME/rabbitmq.conf" RABBITMQ_ENABLED_PLUGINS_FILE="$HOME/plugins"
printf '%s\n' "listeners.tcp.1 = 127.0.0.1:$port" "$@" >"$RABBITMQ_CONFIG_FILE"
echo '[rabbitmq_auth_mechanism_ssl].' >"$RABBITMQ_ENABLED_PLUGINS_FILE"

# Left to itself, Erlang starts a port mapper that outlives it. This one ends with the server.
export ERL_EPMD_ADDRESS=127.0.0.1
export ERL_AFLAGS='-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}'
setpriv --pdeathsig KILL epmd &

# One scheduler that is bound to no core and never spins.
export RABBITMQ_SERVER_ERL_ARGS='+S 1:1 +SDcpu 1:1 +sbwt none +sbwtdcpu none +sbwtdio none'
# With this the start script replaces itself with the VM, so that signals reach it.
export RUNNING_UNDER_SYSTEMD=true
exec /usr/lib/rabbitmq/bin/rabbitmq-server
