"""The processes of a trial: a broker, perhaps a ledger, and two replicas of an app."""

import asyncio
import os
import signal
import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import Path

from backends import REPLICAS, Redis
from harness.admin import keys
from harness.process import HOST, Process, listens, reserve_port
from harness.resources import PUBSUB, component
from harness.rig import write_resources
from harness.sidecar import BINARY, Sidecar
from workloads import CLAIM_CHECK, CLAIM_THRESHOLD, EXACTLY_ONCE, OUTBOX, PULL

HERE = Path(__file__).parent
OUTBOX_TABLE = HERE.parents[1] / "deploy/examples/outbox/sqlite.sql"
CLOCK_SHIFT = BINARY.absolute().parent / "tests/faults/libclock_shift.so"


class Replica:
    """A sidecar and its app. Each start has a log of its own."""

    def __init__(self, cluster, index):
        self.index = index
        self.subscribes = index < cluster.broker.subscribers
        self.sidecar = self.app = None
        self._cluster = cluster
        self._folder = cluster.folder / f"replica-{index}"
        self._resources = self._folder / "resources"
        self._resources.mkdir(parents=True)
        self._clock = self._folder / "clock"
        self._clock.write_bytes(bytes(8))
        self._app_port = reserve_port()
        self._starts = self._edits = 0
        self.edit_resources()

    def edit_resources(self):
        """Changes the component, so that a running sidecar replaces its driver."""
        self._edits += 1
        resources = self._cluster.resources(self, self._edits)
        write_resources(self._resources / "resources.yaml", *resources)

    def shift_clock(self, seconds):
        with self._clock.open("r+b") as clock:
            clock.write(struct.pack("q", seconds))

    async def start_app(self):
        plan = self._cluster.plan
        command = [
            sys.executable,
            HERE / "app.py",
            self._app_port,
            self._cluster.journal,
        ]
        command += [
            self.index,
            plan.failures,
            f"{plan.seed} {self.index} {self._starts}",
        ]
        self.app = Process(command, self._next_log("app"))
        await asyncio.to_thread(
            self.app.wait_until, lambda: listens(self._app_port), "the app"
        )

    def start_sidecar(self):
        peer = self._cluster.plan.peer
        flags = ["--resources-path", self._resources, "--app-port", self._app_port]
        flags += ["--dapr-graceful-shutdown-seconds", 5 if peer else 30]
        if peer:
            flags += ["--dapr-internal-grpc-listen-address", HOST]
            env = {"DAPR_HOST_IP": HOST}
        else:
            assert CLOCK_SHIFT.exists(), "build the target clock_shift"
            flags += ["--data-dir", self._folder / "data"]
            env = {"LD_PRELOAD": str(CLOCK_SHIFT), "CLOCK_SHIFT_FILE": str(self._clock)}
        env |= self._cluster.broker.environment
        log = self._next_log("sidecar")
        self.sidecar = Sidecar("shop", self._resources, flags, env, log, peer or BINARY)

    async def until_ready(self):
        sidecar = self.sidecar
        await asyncio.to_thread(sidecar.wait_until, sidecar.is_ready, "readiness", 300)

    def _next_log(self, name):
        self._starts += 1
        return self._folder / f"{self._starts:03}-{name}.log"


class Cluster:
    def __init__(self, plan, backend, folder):
        self.plan = plan
        self.folder = folder
        self.journal = folder / "journal"
        self.outbox = folder / "outbox.db"
        self.broker = backend(self._subfolder("broker"))
        self.workloads = [w for w in plan.workloads if self.broker.orders or not w.keys]
        self.ledger = (
            None if self.broker.has_ledger else Redis(self._subfolder("ledger"))
        )
        self.backends = [backend for backend in (self.broker, self.ledger) if backend]
        self.replicas = [Replica(self, index) for index in range(REPLICAS)]

    def resources(self, replica, edition):
        metadata, others = self.broker.metadata(replica.index), []
        if self.ledger:
            host = {"redisHost": self.ledger.metadata(replica.index)["redisHost"]}
            others.append(component("state.redis", host, "ledger"))
            metadata |= keys(ledger="ledger")
        topics = {"unused": {"duplicateWindow": f"{edition}m"}}
        if EXACTLY_ONCE in self.workloads:
            # A broker that crashes may repeat all that it holds, so the window outlasts a run.
            rules = {"deliveryGuarantee": "exactly-once", "duplicateWindow": "24h"}
            topics[EXACTLY_ONCE.name] = rules
        metadata |= keys(topics=topics)
        if PULL in self.workloads and replica.subscribes:
            pull = {"topic": PULL.name, "lockDuration": "10s", "maxDeliveryCount": 1000}
            metadata |= keys(pull=pull)
        if CLAIM_CHECK in self.workloads:
            root = {"rootPath": str(self.folder / "blobs")}
            others.append(component("bindings.localstorage", root, "blobs"))
            metadata |= keys(
                claimCheckStore="blobs", claimCheckThreshold=CLAIM_THRESHOLD
            )
        if OUTBOX in self.workloads:
            relay = {"connectionString": str(self.outbox), "pubsub": PUBSUB}
            others.append(component("outbox.sqlite", relay, "outbox"))
        if replica.subscribes:
            others += [item for w in self.workloads for item in w.subscriptions()]
        return [component(self.broker.server.type, metadata), *others]

    async def start(self):
        with closing(sqlite3.connect(self.outbox)) as database:
            database.executescript(
                "PRAGMA journal_mode=WAL;" + OUTBOX_TABLE.read_text()
            )
        for backend in self.backends:
            await backend.start()
            for proxy in backend.proxies:
                await proxy.open()
        for replica in self.replicas:
            await replica.start_app()
            replica.start_sidecar()
        for replica in self.replicas:
            await replica.until_ready()

    async def end(self):
        for process in self._processes().values():
            process.kill()
        for backend in self.backends:
            for proxy in backend.proxies:
                proxy.close()
            await backend.kill()

    def require_running(self):
        for name, process in self._processes().items():
            assert process.running, (
                f"{name} ended by itself, with {describe(process.wait())}"
            )

    def _processes(self):
        named = {
            f"sidecar {replica.index}": replica.sidecar for replica in self.replicas
        }
        named |= {f"app {replica.index}": replica.app for replica in self.replicas}
        return {name: process for name, process in named.items() if process}

    def _subfolder(self, name):
        os.mkdir(self.folder / name)
        return self.folder / name


def describe(code):
    return signal.Signals(-code).name if code < 0 else f"exit code {code}"
