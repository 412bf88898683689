"""Each durable broker with its durable settings, behind a proxy for each replica."""

import asyncio
import os
import signal
from contextlib import suppress
from pathlib import Path

from brokers import jetstream, kafka, mqtt, postgresql, rabbitmq, redis, sqlite
from harness.process import HOST, reserve_port
from proxy import Proxy

REPLICAS = 2
# How long a silent replica keeps its messages, where a setting decides that.
TAKEOVER = "6s"


def signal_tree(pid, number):
    """Signals a child of ours and its descendants. They are stopped first, so none forks away."""
    with suppress(ProcessLookupError, FileNotFoundError):
        os.kill(pid, signal.SIGSTOP)
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with suppress(ProcessLookupError, FileNotFoundError):
                for child in (thread / "children").read_text().split():
                    signal_tree(int(child), number)
        os.kill(pid, number)


class Backend:
    has_ledger = False
    orders = True
    reloads_gracefully = True
    subscribers = REPLICAS  # any other replica only publishes
    settings = {}
    environment = {}  # of the sidecars

    def __init__(self, server, *ports):
        """`ports` has the server's port for each replica."""
        self.server = server
        self.proxies = [Proxy(port) for port in ports]

    def metadata(self, replica):
        metadata = self.server.settings(()) | self.settings
        if not self.proxies:
            return metadata
        direct, proxied = self.proxies[0].target, self.proxies[replica].port
        return {
            k: v.replace(f"{HOST}:{direct}", f"{HOST}:{proxied}")
            for k, v in metadata.items()
        }

    async def start(self):
        await asyncio.to_thread(self.server.start)

    def signal(self, number):
        signal_tree(self.server.process.pid, number)

    async def crash(self):
        await self.kill()

    async def kill(self):
        if self.server.process:
            self.signal(signal.SIGKILL)
            await asyncio.to_thread(self.server.process.wait)
            self.server.process = None


class Sqlite(Backend):
    has_ledger = True

    def __init__(self, folder):
        super().__init__(sqlite.Server(folder))


class Redis(Backend):
    has_ledger = True
    settings = {
        "processingTimeout": TAKEOVER,
        "redeliverInterval": "1s",
        "concurrency": "100",
    }

    def __init__(self, folder):
        server = redis.Server(folder, options=["--appendfsync", "always"])
        super().__init__(server, *[server.port] * REPLICAS)


class Postgresql(Backend):
    has_ledger = True

    def __init__(self, folder):
        server = postgresql.Server(folder)
        super().__init__(server, *[server.port] * REPLICAS)


class Jetstream(Backend):
    settings = {"ackWait": TAKEOVER, "concurrencyMode": "parallel"}

    def __init__(self, folder):
        server = jetstream.Server(folder)
        super().__init__(server, *[server.port] * REPLICAS)


class Rabbitmq(Backend):
    def __init__(self, folder):
        server = rabbitmq.Server(folder)
        super().__init__(server, *[server.ports[0]] * REPLICAS)


class Kafka(Backend):
    settings = {
        "sessionTimeout": TAKEOVER,
        "heartbeatInterval": "1s",
        "initialOffset": "oldest",
    }

    def __init__(self, folder):
        """A client goes where the server sends it, so each proxy has a listener that names it."""
        server = kafka.Server(folder)
        super().__init__(server, *[reserve_port() for _ in range(REPLICAS)])
        own = {"PLAINTEXT": server.port, "CONTROLLER": server.controller_port}
        bound = own | {
            f"PROXY{i}": proxy.target for i, proxy in enumerate(self.proxies)
        }
        named = own | {f"PROXY{i}": proxy.port for i, proxy in enumerate(self.proxies)}
        server.options += [
            f"{key}="
            + ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items())
            for key, ports in [("listeners", bound), ("advertised.listeners", named)]
        ]
        protocols = ",".join(f"{name}:PLAINTEXT" for name in bound)
        server.options.append(f"listener.security.protocol.map={protocols}")

    def metadata(self, replica):
        return super().metadata(replica) | {
            "brokers": f"{HOST}:{self.proxies[replica].port}"
        }


class Mqtt(Backend):
    orders = False
    # A session has one client: a second replica, or a reload's new driver, throws the first out.
    subscribers = 1
    reloads_gracefully = False

    def __init__(self, folder):
        options = [
            "max_queued_messages 0",
            "max_inflight_messages 200",
            "set_tcp_nodelay true",
        ]
        server = mqtt.Server(folder, options)
        super().__init__(server, *[server.port] * REPLICAS)

    def metadata(self, replica):
        return super().metadata(replica) | {"consumerID": f"replica-{replica}"}

    async def crash(self):
        await asyncio.to_thread(self.server.stop)  # Mosquitto saves only on SIGTERM


BACKENDS = {
    backend.__name__.lower(): backend
    for backend in [Sqlite, Redis, Postgresql, Kafka, Jetstream, Rabbitmq, Mqtt]
}
