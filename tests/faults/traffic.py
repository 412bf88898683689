"""The callers of the sidecars' APIs: publishers, pullers and an operator who redrives."""

import asyncio
import base64
import random
import sqlite3
import time
from contextlib import suppress

from checker import Account, Outcome
from harness.admin import ROOT
from harness.resources import PUBSUB
from journal import Journal
from wire import Client
from workloads import BULK, DEAD_LETTER, EXACTLY_ONCE, OUTBOX, PULL

PAUSE = 1.0  # between a publisher's calls, on average
CALLS_IN_BURST = 4
INSERT = "INSERT INTO outbox (topic, data, content_type) VALUES (?, ?, 'text/plain')"


class Publisher:
    """Sends one workload through one replica, a call at a time, and no message twice."""

    def __init__(self, workload, account, replica):
        self.workload = workload
        self.replica = replica
        self.client = Client(replica)
        self.accepted_at = 0.0  # when its last call that succeeded began
        self._account = account
        self._batches = []
        self._woken = asyncio.Event()

    def send_now(self, *sizes):
        self._batches += sizes
        self._woken.set()

    async def run(self, flowing):
        while True:
            if not self._batches:
                self._woken.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(PAUSE * random.uniform(0.5, 1.5)):
                        await self._woken.wait()
            await flowing.wait()
            await self._publish(
                self._batches.pop(0) if self._batches else self.workload.batch
            )

    async def _publish(self, count):
        began, first = time.monotonic(), len(self._account)
        texts = {n: self.workload.text(n) for n in range(first, first + count)}
        for number, text in texts.items():
            self._account.publishing(
                text, self._key(number), began + self.workload.delay
            )
        outcomes = await self._send(texts)
        for number, outcome in outcomes.items():
            self._account.published(number, outcome)
        if Outcome.ACCEPTED in outcomes.values():
            self.accepted_at = began

    def _key(self, number):
        keys = self.workload.keys
        return f"key-{self.replica.index}-{number % keys}" if keys else None

    async def _send(self, texts):
        entries = [
            {"entryId": str(number), "event": text, "contentType": "text/plain"}
            | (
                {"metadata": {"partitionKey": key}}
                if (key := self._key(number))
                else {}
            )
            for number, text in texts.items()
        ]
        path = f"/v1.0/publish/bulk/{PUBSUB}/{self.workload.name}"
        if self.workload.delay:
            path += f"?metadata.pillion.deliverAfter={self.workload.delay}s"
        status, answer = await self.client.call("POST", path, entries)
        if status == 204:
            return dict.fromkeys(texts, Outcome.ACCEPTED)
        if status == Client.UNSENT or status // 100 == 4:
            return dict.fromkeys(texts, Outcome.REFUSED)
        failed = {
            int(entry["entryId"]) for entry in (answer or {}).get("failedEntries") or []
        }
        return {
            n: Outcome.UNKNOWN if n in failed or not failed else Outcome.ACCEPTED
            for n in texts
        }


class OutboxWriter(Publisher):
    """A commit is an accepted publish. One transaction in ten is rolled back."""

    def __init__(self, workload, account, replica, path):
        super().__init__(workload, account, replica)
        self._database = sqlite3.connect(path, check_same_thread=False)

    async def _send(self, texts):
        return dict.fromkeys(
            texts, await asyncio.to_thread(self._insert, texts.values())
        )

    def _insert(self, texts):
        with suppress(
            sqlite3.OperationalError
        ):  # a frozen relay may hold the write lock
            self._database.executemany(
                INSERT, [(self.workload.name, text) for text in texts]
            )
            if random.random() >= 0.1:
                self._database.commit()
                return Outcome.ACCEPTED
        self._database.rollback()
        return Outcome.REFUSED


class Puller:
    """Receives through one replica, and settles through whichever answers."""

    ORDER = {"Subscription": "puller", "BatchSize": 10}

    def __init__(self, replica, replicas, journal, failures):
        self._index = replica.index
        self._client = Client(replica)
        own_first = sorted(replicas, key=lambda other: other is not replica)
        self._settlers = [
            list(map(Client, own_first)) for _ in range(self.ORDER["BatchSize"])
        ]
        self._journal = journal
        self._failures = failures

    async def poll(self, wait_ms):
        order = self.ORDER | {"TimeoutMilliseconds": wait_ms}
        status, messages = await self._client.call("POST", "/api/Subscribe", order)
        if status != 200:
            await asyncio.sleep(0.25)
            return False
        await asyncio.gather(*map(self._handle, messages, self._settlers))
        return True

    async def run(self):
        while True:
            await self.poll(5000)

    async def _handle(self, message, clients):
        order = self.ORDER | {"SequenceNumber": message["sequenceNumber"]}
        if random.random() < self._failures:
            order["AcknowledgementType"] = "Abandon"
        else:
            text = base64.b64decode(message["content"]).decode(errors="replace")
            self._journal.note(PULL.name, self._index, [text])
        while True:
            for client in clients:
                status, _ = await client.call("POST", "/api/Acknowledge", order)
                if status in (202, 400):  # the second if its lock has lapsed
                    return
            await asyncio.sleep(0.25)


async def keep_redriving(replica):
    client = Client(replica)
    while True:
        await asyncio.sleep(PAUSE)
        await client.call(
            "POST", f"{ROOT}/{PUBSUB}.{DEAD_LETTER.name}/dead-letters/redrive"
        )


class Traffic:
    def __init__(self, cluster):
        self.accounts = {w.name: Account(w == EXACTLY_ONCE) for w in cluster.workloads}
        self.flowing = asyncio.Event()
        self.handled_at = {r.index: 0.0 for r in cluster.replicas if r.subscribes}
        self.publishers = [
            OutboxWriter(w, self.accounts[w.name], replica, cluster.outbox)
            if w == OUTBOX
            else Publisher(w, self.accounts[w.name], replica)
            for w in cluster.workloads
            for replica in cluster.replicas
        ]
        self._cluster = cluster
        self._journal = Journal(cluster.journal)
        self._tasks = []

    @property
    def accepted(self):
        return sum(account.accepted for account in self.accounts.values())

    async def start(self):
        """Some brokers keep nothing for a group until it exists, so the groups come first."""
        cluster = self._cluster
        subscribers = [replica for replica in cluster.replicas if replica.subscribes]
        for replica in subscribers:
            while not cluster.plan.peer and not await self._subscribed(replica):
                await asyncio.sleep(0.25)
            if PULL in cluster.workloads:
                puller = Puller(
                    replica, subscribers, self._journal, cluster.plan.failures
                )
                while not await puller.poll(0):
                    cluster.require_running()
                self._spawn(puller.run())
            if DEAD_LETTER in cluster.workloads:
                self._spawn(keep_redriving(replica))
        for publisher in self.publishers:
            self._spawn(publisher.run(self.flowing))

    def stop(self):
        for task in self._tasks:
            task.cancel()

    def burst(self, volume):
        """Makes every workload busy. The one in bulk gets about `volume` messages."""
        in_bulk = volume // (CALLS_IN_BURST * len(self._cluster.replicas))
        for publisher in self.publishers:
            size = 3 * publisher.workload.batch
            size = max(size, in_bulk) if publisher.workload == BULK else size
            publisher.send_now(*[size] * CALLS_IN_BURST)

    def nudge(self):
        for publisher in self.publishers:
            publisher.send_now(publisher.workload.batch)

    def read_journal(self):
        for task in self._tasks:
            if task.done():
                task.result()
        for workload, replica, number, digest, at in self._journal.news():
            self.accounts[workload].handled(number, digest, at)
            if workload != PULL.name:
                self.handled_at[replica] = at

    async def _subscribed(self, replica):
        self._cluster.require_running()
        _, subscriptions = await Client(replica).call("GET", ROOT)
        return subscriptions and all(
            item["state"] == "running" for item in subscriptions
        )

    def _spawn(self, coroutine):
        self._tasks.append(asyncio.create_task(coroutine))
