"""Runs a mix of features on SQLite and Redis, and fails if memory or descriptors keep growing."""

import argparse
import io
import itertools
import json
import signal
import statistics
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import usage

from brokers.redis import Server as Redis
from harness.admin import QUICKLY, Admin, asking, keys
from harness.app import RETRY, SUCCESS, Reply, bulk_reply
from harness.pull import Puller, contents
from harness.resources import component, in_bulk, sqlite, subscribe
from harness.rig import Rig
from harness.rpc import Client
from harness.waiting import eventually

ROUND_SECONDS = 0.25
MOST_GROWTH_MB = 0.5
MOST_MORE_DESCRIPTORS = 5

SETTINGS = keys(
    topics={"once": {"deliveryGuarantee": "exactly-once"}},
    claimCheckStore="blobs",
    claimCheckThreshold=10_000,
)
SUBSCRIPTIONS = [
    asking("doomed", maxAttempts=2, **QUICKLY),
    subscribe("plain"),
    asking("flaky", **QUICKLY),
    asking("ordered", ordered=True),
    asking("once", match="event.data.n > 0"),
    in_bulk("bulk", 2, 100),
]


class Soak:
    def __init__(self, rig):
        redis = Redis(rig.folder)
        rig.callback(redis.stop)
        redis.start()
        self.numbers = itertools.count(1)
        self.owed = set()
        self.pubsubs = ["pubsub", "redis"]
        self.app = rig.app(
            *(s | {"pubsubname": p} for p in self.pubsubs for s in SUBSCRIPTIONS),
            handler=self._handle,
        )
        self.sidecar = rig.sidecar(
            sqlite(**SETTINGS, **keys(pull={"topic": "pulled"})),
            component("pubsub.redis", redis.settings([]) | SETTINGS, "redis"),
            component("bindings.localstorage", {"rootPath": "blobs"}, "blobs"),
            app=self.app,
            config={"tracing": {"samplingRate": "1"}},
        )
        self.client = Client(rig, self.sidecar)
        self.puller = Puller(self.sidecar).create()

    def _handle(self, call):
        if call.path == "/bulk":
            self.owed.difference_update(data["n"] for data in call.batch)
            return bulk_reply(call)
        if call.path == "/flaky" and call.attempt == 1:
            return RETRY
        self.owed.discard(call.data["n"])
        return Reply(500) if call.path == "/doomed" else SUCCESS

    def _message(self, size=1000):
        number = next(self.numbers)
        self.owed.add(number)
        return {"n": number, "text": "x" * size}

    def round(self, count):
        """Ten messages, and now and then what an operator or a restarting app does."""
        pubsub = self.pubsubs[count % 2]

        def publish(topic, size=1000, **metadata):
            data = self._message(size)
            self.sidecar.publish(topic, data, metadata=metadata, pubsub=pubsub)

        publish("plain", 20_000 if count % 5 == 0 else 1000)
        publish("plain", **keys(deliverAfter="1s"))
        publish("flaky")
        publish("doomed")
        publish("ordered", partitionKey=f"key-{count}")
        publish("once", **keys(idempotencyKey=f"key-{count}"))
        self.client.publish(
            "plain", json.dumps(self._message()).encode(), pubsub=pubsub
        )
        bulk = [self._message(), self._message()]
        assert self.sidecar.publish_bulk("bulk", bulk).status == 204
        self.puller.publish(json.dumps(self._message()).encode())
        pulled = self.puller.one()
        self.owed.remove(json.loads(contents([pulled])[0])["n"])
        assert self.puller.settle(pulled) == 202
        self.app.calls.clear()
        if count % 40 == 0:
            self._operate(count)

    def _operate(self, count):
        assert self.sidecar.metric("pillion_subscription_connected") > 0
        doomed = Admin(self.sidecar, len(SUBSCRIPTIONS) * (count // 40 % 2))
        assert doomed.request("GET", "dead-letters").status == 200
        assert doomed.request("POST", "dead-letters/redrive").status == 200
        assert doomed.request("DELETE", "dead-letters").status == 200
        self.sidecar.signal(signal.SIGHUP)
        stream = self.client.subscribe("streamed", metadata=keys(durable=False))
        self.sidecar.publish("streamed", self._message())
        event = stream.receive()
        self.owed.remove(json.loads(event.data)["n"])
        stream.answer(event)
        stream.responses.cancel()

    def run(self, rounds, pause):
        """Private memory and descriptors after each round."""
        samples = []
        start = time.monotonic()
        for count in range(rounds):
            self.round(count)
            samples.append(
                (usage.private(self.sidecar), usage.descriptors(self.sidecar))
            )
            time.sleep(max(0, start + (count + 1) * pause - time.monotonic()))
        eventually(lambda: not self.owed, "every message to arrive")
        return samples


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    rounds = max(4, int(parser.parse_args().minutes * 60 / ROUND_SECONDS))
    with (
        redirect_stdout(io.StringIO()),
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder)) as rig,
    ):
        soak = Soak(rig)
        samples = soak.run(rounds, ROUND_SECONDS)
        peak = usage.peak(soak.sidecar)

    quarters = [samples[n * rounds // 4 : (n + 1) * rounds // 4] for n in range(4)]
    memory = [statistics.median(mb for mb, _ in each) for each in quarters]
    descriptors = [statistics.median(n for _, n in each) for each in quarters]
    print(f"{next(soak.numbers) - 1:,} messages, all delivered; peak {peak:.1f} MB")
    print("median private memory by quarter, MB:", *(f"{mb:.2f}" for mb in memory))
    print("median descriptors by quarter:", *(f"{n:.0f}" for n in descriptors))
    # In the first quarter the caches fill.
    if memory[3] - memory[1] > MOST_GROWTH_MB:
        raise SystemExit("memory is not flat")
    if descriptors[3] - descriptors[1] > MOST_MORE_DESCRIPTORS:
        raise SystemExit("descriptors leak")


if __name__ == "__main__":
    main()
