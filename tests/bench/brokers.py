"""Brokers for one trial each: empty at the start, and gone at the end."""

import json
import os
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from processes import HOST, PATIENCE_S, Process, free_ports

# Starts what it needs, to be stopped by the stack, and gives the component's YAML.
Broker = Callable[[ExitStack, Path], str]


def component(kind: str, metadata: dict[str, str]) -> str:
    pairs = [{"name": name, "value": value} for name, value in metadata.items()]
    return f"""\
apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: pubsub
spec:
  type: {kind}
  version: v1
  metadata: {json.dumps(pairs, ensure_ascii=False)}
"""


def in_memory(_stack: ExitStack, _folder: Path) -> str:
    return component("pubsub.in-memory", {})


def sqlite(_stack: ExitStack, folder: Path) -> str:
    metadata = {"path": str(folder / "pubsub.db"), "synchronous": "full"}
    metadata["pillion.pull"] = json.dumps(
        {"topic": "orders"}
    )  # idle unless it is called
    return component("pubsub.sqlite", metadata)


def kafka(stack: ExitStack, folder: Path) -> str:
    serve = Path(__file__).resolve().parents[1] / "components/broker/kafka/server.sh"
    port, controller = free_ports(2)
    # daprd makes one call at a time for each partition.
    command = [serve, "4.1.2", folder, port, controller, "num.partitions=8"]
    server = stack.enter_context(Process("kafka", command, folder))
    api_versions = bytes.fromhex("0000000a 0012 0000 00000001 0000")
    server.await_answer(port, api_versions, b"\0\0")
    # Both wait for all replicas by default. With `newest`, daprd misses what precedes its join.
    metadata = {"brokers": f"{HOST}:{port}", "authType": "none"}
    return component("pubsub.kafka", metadata | {"initialOffset": "oldest"})


def postgresql(stack: ExitStack, folder: Path) -> str:
    serve = Path(__file__).parent / "../components/broker/postgresql/serve.sh"
    (port,) = free_ports(1)
    data = stack.enter_context(TemporaryDirectory())  # within reach of its own user
    command = [serve.resolve(), data, port]
    server = stack.enter_context(Process("postgresql", command, folder))
    hello = b"\0\0\0\x17\0\x03\0\0user\0postgres\0\0"
    server.await_answer(port, hello, b"R")  # a request for the password
    # Killed outright, it would leave its shared memory behind.
    stack.callback(os.waitid, os.P_PID, server.pid, os.WEXITED | os.WNOWAIT)
    stack.callback(os.kill, server.pid, signal.SIGQUIT)
    url = f"postgres://postgres:s3cret@{HOST}:{port}/postgres"
    return component("pubsub.postgresql", {"connectionString": url})


def rabbitmq(stack: ExitStack, folder: Path) -> str:
    serve = Path(__file__).resolve().parents[1] / "components/broker/rabbitmq/serve.sh"
    ports = free_ports(3)
    server = stack.enter_context(Process("rabbitmq", [serve, folder, *ports], folder))
    server.await_answer(ports[0], b"AMQP\0\0\x09\x01", b"\x01")  # a method frame
    # Each is set, because the two sidecars' defaults differ or lose messages.
    metadata = {
        "connectionString": f"amqp://{HOST}:{ports[0]}",
        "deletedWhenUnused": "false",
        "deliveryMode": "2",
        "publisherConfirm": "true",
        "prefetchCount": "255",
    }
    return component("pubsub.rabbitmq", metadata)


def redis(stack: ExitStack, folder: Path, **metadata: str) -> str:
    (port,) = free_ports(1)
    command = ["redis-server", "--bind", HOST, "--port", port, "--save", ""]
    server = stack.enter_context(Process("redis", command, folder))
    server.await_answer(port, b"PING\r\n", b"+PONG")
    return component("pubsub.redis", {"redisHost": f"{HOST}:{port}"} | metadata)


def jetstream(stack: ExitStack, folder: Path) -> str:
    """With one call at a time: in `parallel` daprd acks before the app has answered."""
    (port,) = free_ports(1)
    command = ["/usr/sbin/nats-server", "--addr", HOST, "--port", port]
    command += ["--jetstream", "--store_dir", folder]
    stack.enter_context(Process("nats", command, folder)).await_answer(port)
    with socket.create_connection((HOST, port), PATIENCE_S) as link:
        # daprd creates no stream. This one is on disk, and its subject is its name.
        link.sendall(b"CONNECT {}\r\nSUB made 1\r\n")
        link.sendall(
            b'PUB $JS.API.STREAM.CREATE.orders made 17\r\n{"name":"orders"}\r\n'
        )
        next(line for line in link.makefile("rb") if line.startswith(b"MSG made"))
    names = {"durableName": "bench", "queueGroupName": "bench"}
    return component("pubsub.jetstream", {"natsURL": f"nats://{HOST}:{port}"} | names)


def mqtt(stack: ExitStack, folder: Path) -> str:
    """Both sidecars default to QoS 1 and a persistent session."""
    (port,) = free_ports(1)
    config = folder / "mosquitto.conf"
    # By default Mosquitto drops what a session has queued beyond 1000 messages.
    config.write_text(
        f"listener {port} {HOST}\nallow_anonymous true\n"
        "max_queued_messages 0\nset_tcp_nodelay true\n"
    )
    command = ["/usr/sbin/mosquitto", "-c", str(config)]
    stack.enter_context(Process("mosquitto", command, folder)).await_answer(port)
    return component("pubsub.mqtt3", {"url": f"tcp://{HOST}:{port}"})
