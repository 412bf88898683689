"""The faults. Each is a coroutine that strikes, holds for a while, and heals."""

import asyncio
import os
import resource
import signal
from collections.abc import Callable
from dataclasses import dataclass

from cluster import describe

LONG = (12, 16)  # seconds; this outlasts every lease
SHORT = (0.1, 3)
TCP_TIMEOUT = 30


class Blow:
    """The seeded choices of one fault, and what it did."""

    def __init__(self, cluster, traffic, random):
        self.cluster = cluster
        self.traffic = traffic
        self.random = random
        self.seconds = random.uniform(
            *LONG if random.random() < cluster.plan.long else SHORT
        )
        self.victims = random.sample(cluster.replicas, random.choice([1, 1, 1, 2]))
        use_ledger = random.random() < 1 / 3 and cluster.ledger
        self.backend = cluster.ledger if use_ledger else cluster.broker
        # Whether it can come between an app's success and the ledger's record of that.
        self.hides_successes = False

    async def hold(self):
        await asyncio.sleep(self.seconds)

    def aim_at(self, backend):
        self.backend = backend
        self.hides_successes = backend.has_ledger
        return backend

    def proxies(self):
        proxies = self.aim_at(self.backend).proxies
        return [proxies[replica.index] for replica in self.victims]

    async def fade_links(self):
        faded = await asyncio.gather(
            *[proxy.fade(self.random) for proxy in self.proxies()]
        )
        return [link for links in faded for link in links]


@dataclass(frozen=True)
class Fault:
    name: str
    strike: Callable
    target: str  # two faults may overlap if their targets differ
    graceful: bool  # it must cause no duplicate
    on_peer: bool

    def is_graceful_on(self, cluster):
        return self.graceful and (
            self.name != "reload" or cluster.broker.reloads_gracefully
        )

    def applies_to(self, cluster):
        if cluster.plan.peer and not self.on_peer:
            return False
        if self.target == "ledger":
            return cluster.ledger is not None
        return self.target not in ("broker", "network") or bool(cluster.broker.proxies)


FAULTS = {}


def fault(target, graceful=False, on_peer=True):
    def register(strike):
        name = strike.__name__.replace("_", "-")
        FAULTS[name] = Fault(name, strike, target, graceful, on_peer)
        return strike

    return register


@fault("replica", graceful=True)
async def rolling_restart(blow):
    for replica in blow.cluster.replicas:
        code = await asyncio.to_thread(replica.sidecar.stop)
        assert code >= 0, f"sidecar {replica.index} ended with {describe(code)}"
        await asyncio.to_thread(replica.app.stop)
        await replica.start_app()
        replica.start_sidecar()
        await replica.until_ready()
        blow.traffic.burst(0)
        await asyncio.sleep(blow.random.random() / 4)


@fault("replica", graceful=True, on_peer=False)
async def reload(blow):
    async def reload_one(replica):
        def reloads():
            return len(replica.sidecar.log_lines("the new configuration is in force"))

        before = reloads()
        replica.edit_resources()
        wait = replica.sidecar.wait_until
        await asyncio.to_thread(wait, lambda: reloads() > before, "the reload", 300)

    await asyncio.gather(*map(reload_one, blow.victims))


@fault("replica")
async def kill_sidecar(blow):
    blow.hides_successes = True
    for replica in blow.victims:
        await asyncio.to_thread(replica.sidecar.kill)
    await blow.hold()
    for replica in blow.victims:
        replica.start_sidecar()


@fault("replica")
async def kill_app(blow):
    blow.hides_successes = True
    for replica in blow.victims:
        await asyncio.to_thread(replica.app.kill)
    await blow.hold()
    for replica in blow.victims:
        await replica.start_app()


async def freeze(blow, *processes):
    for process in processes:
        process.signal(signal.SIGSTOP)
    await blow.hold()
    for process in processes:
        process.signal(signal.SIGCONT)


@fault("replica")
async def freeze_sidecar(blow):
    blow.hides_successes = True
    await freeze(blow, *[replica.sidecar for replica in blow.victims])


@fault("replica")
async def freeze_app(blow):
    await freeze(blow, *[replica.app for replica in blow.victims])


@fault("replica", on_peer=False)
async def clock_jump(blow):
    """The sidecar's wall clock steps away, and later back."""
    for replica in blow.victims:
        replica.shift_clock(
            blow.random.choice([-1, 1]) * blow.random.choice([90, 3600, 86400])
        )
    await blow.hold()
    for replica in blow.victims:
        replica.shift_clock(0)


@fault("replica")
async def no_descriptors(blow):
    """The limit falls below what is open, and connections break so that new ones are needed."""
    blow.hides_successes = True
    limits = {}
    for replica in blow.victims:
        pid = replica.sidecar.pid
        limits[pid] = _, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        in_use = len(os.listdir(f"/proc/{pid}/fd"))
        limit = int(in_use * blow.random.uniform(0.2, 1))
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, hard))
        if blow.backend.proxies:
            blow.backend.proxies[replica.index].reset()
    for publisher in blow.traffic.publishers[::3]:
        publisher.client.hang_up()
    await blow.hold()
    for pid, limit in limits.items():
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limit)


@fault("publishers")
async def hang_up(blow):
    """Publishers leave without their answers."""
    for _ in range(3):
        for publisher in blow.traffic.publishers:
            publisher.client.hang_up()
        await asyncio.sleep(blow.random.random() / 20)


async def crash(blow, backend):
    await blow.aim_at(backend).crash()
    await blow.hold()
    await backend.start()


@fault("broker")
async def kill_broker(blow):
    await crash(blow, blow.cluster.broker)


@fault("broker")
async def freeze_broker(blow):
    await freeze(blow, blow.aim_at(blow.cluster.broker))


@fault("ledger")
async def kill_ledger(blow):
    await crash(blow, blow.cluster.ledger)


@fault("ledger")
async def freeze_ledger(blow):
    await freeze(blow, blow.aim_at(blow.cluster.ledger))


@fault("network")
async def cut(blow):
    await blow.fade_links()
    for proxy in blow.proxies():
        proxy.close()
    await blow.hold()
    for proxy in blow.proxies():
        await proxy.open()


@fault("network")
async def stall(blow):
    for proxy in blow.proxies():
        proxy.stall(True)
    await blow.hold()
    for proxy in blow.proxies():
        proxy.stall(False)


@fault("network")
async def half_open(blow):
    """The server sees its connections end, and the sidecar does not."""
    for link in await blow.fade_links():
        link.reset(link.server)


@fault("network")
async def black_hole(blow):
    """Neither side is told. Our kernel acks all, so a reset stands in for the server's timeout."""
    for link in await blow.fade_links():
        asyncio.get_running_loop().call_later(TCP_TIMEOUT, link.reset, link.server)
