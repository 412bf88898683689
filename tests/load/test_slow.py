"""Peers that are slow, stop halfway or stop reading. The timeouts are the real ones."""

import asyncio
import os
import re
import signal

import crowd
import h2.config
import h2.connection
import h2.events
import pytest
from crowd import Answer, Caller
from usage import MB

from harness.process import HOST, reserve_port
from harness.resources import PUBSUB, in_memory
from harness.rpc import Client
from harness.sidecar import request

HALF_A_HEAD = b"GET /metrics HTTP/1.1\r\nHost: "
PUBLISH = f"/v1.0/publish/{PUBSUB}/orders"
GRPC_PUBLISH = "/dapr.proto.runtime.v1.Dapr/PublishEvent"


async def http2_half(caller, path, data):
    """Begins a POST, and then only answers pings. Gives the fields of the response."""
    session = h2.connection.H2Connection(
        h2.config.H2Configuration(header_encoding="utf-8")
    )
    session.initiate_connection()
    fields = {":method": "POST", ":scheme": "http", ":authority": HOST, ":path": path}
    session.send_headers(1, [*fields.items(), ("content-type", "application/grpc")])
    if data:
        session.send_data(1, data)
    await caller.send(session.data_to_send())
    while received := await caller.receive():
        for event in session.receive_data(received):
            if isinstance(event, h2.events.ResponseReceived):
                return dict(event.headers)
        await caller.send(session.data_to_send())
    return {}


async def until_closed(caller, text):
    await caller.send(text)
    while await caller.receive():
        pass


def test_slow_requests_time_out_while_others_are_served(rig):
    sidecar = rig.sidecar(in_memory())
    api, grpc, metrics = sidecar.http_port, sidecar.grpc_port, sidecar.metrics_port
    head = crowd.publish_head(1000)
    small_post = b"POST /metrics HTTP/1.1\r\nContent-Length: 1000\r\n\r\n"
    preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

    async def http1(caller, sent, trickled=b""):
        await caller.send(sent)
        assert (await caller.answer_to(caller.trickle(trickled))).status == 408

    async def http2(caller):
        assert (await http2_half(caller, PUBLISH, b"{"))[":status"] == "408"

    async def grpc_call(caller, data):
        assert (await http2_half(caller, GRPC_PUBLISH, data))["grpc-status"] == "4"

    cases = [
        (api, http1, HALF_A_HEAD),
        (api, http1, HALF_A_HEAD, b"x" * 1000),
        (api, http1, head + b"x"),
        (api, http1, head, b"x" * 999),
        (api, http1, crowd.publish_head(None) + b"5\r\nab"),
        (api, http1, crowd.publish_head(MB) + b"x" * 100_000),
        (api, http2),
        (api, until_closed, preface[:5]),
        (api, until_closed, preface + b"\0\0"),
        (grpc, grpc_call, b""),
        (grpc, grpc_call, b"\0\0"),
        (grpc, grpc_call, b"\0\0\0\0\x09half"),
        (grpc, until_closed, b""),
        (grpc, until_closed, preface + b"\0\0"),
        (metrics, http1, HALF_A_HEAD, b"x" * 1000),
        (metrics, http1, small_post + b"x"),
        (metrics, http2),
    ]

    def serve_others():
        sidecar.publish("orders", b"x" * MB, "text/plain")
        Client(rig, sidecar).publish("orders", b"1")
        assert request(metrics, "GET", "/metrics").status == 200

    async def together():
        slow = [
            asyncio.create_task(case(await Caller.connect(rig, port), *arguments))
            for port, case, *arguments in cases * 5
        ]
        await asyncio.sleep(1)
        await asyncio.to_thread(serve_others)
        assert not any(
            task.done() for task in slow if task.get_coro().__name__ == "http1"
        )
        await asyncio.gather(*slow)

    crowd.run(together())


def test_stalled_large_bodies_give_way(rig):
    sidecar = rig.sidecar(in_memory())
    half = crowd.publish_head(4 * MB) + b"x" * 20_000

    async def behind_them():
        stalled = await crowd.crowd(rig, sidecar.http_port, 500)
        for caller in stalled:
            await caller.send(half)
        for size in (1000, 100_000, 4 * MB):
            caller = await Caller.connect(rig, sidecar.http_port)
            assert await caller.ask(crowd.publish_head(size), b"x" * size) == Answer(
                204
            )
        assert (await stalled[0].answer()).status == 408

    crowd.run(behind_them())


@pytest.mark.parametrize(
    "sent", [b"", HALF_A_HEAD, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"]
)
def test_silent_connections_keep_nobody_from_the_ports_that_face_the_network(rig, sent):
    public = reserve_port()
    flags = ["--dapr-public-port", public, "--dapr-public-listen-address", HOST]
    sidecar = rig.sidecar(in_memory(), flags=flags)

    async def beside_them(port, path, status):
        silent = await crowd.crowd(rig, port, 600)
        for caller in silent:
            await caller.send(sent)
        assert request(port, "GET", path).status == status

    crowd.run(beside_them(sidecar.metrics_port, "/metrics", 200))
    crowd.run(beside_them(public, "/v1.0/healthz", 204))


class TestLogReader:
    """The sidecar logs each call to a pipe, which is read only when the test says so."""

    @pytest.fixture(autouse=True)
    def start(self, rig):
        self.pipe = rig.folder / "pipe"
        os.mkfifo(self.pipe)
        rig.callback(os.close, os.open(self.pipe, os.O_RDONLY | os.O_NONBLOCK))
        flags = ["--enable-api-logging", "--log-file", self.pipe]
        self.sidecar = rig.sidecar(in_memory(), flags=flags)

    def call(self, count):
        for number in range(count):
            agent = {"User-Agent": f"call-{number}-{'x' * 7000}"}
            self.sidecar.publish("orders", number, headers=agent)

    def stop_and_read(self):
        with self.pipe.open() as reader:
            self.sidecar.signal(signal.SIGTERM)
            log = reader.read()
        assert self.sidecar.wait() == 0
        assert all(line.startswith("time=") for line in log.splitlines())
        return log, [int(number) for number in re.findall(r"call-(\d+)-x{7000}", log)]

    def test_one_that_is_late_misses_nothing(self):
        self.call(100)
        log, calls = self.stop_and_read()
        assert calls == list(range(100))
        assert "shutdown gracefully" in log.splitlines()[-1]

    def test_one_that_is_far_behind_is_told_what_it_missed(self):
        self.call(1000)
        log, calls = self.stop_and_read()
        assert 500 < len(calls) < 1000
        assert calls == list(range(len(calls)))
        dropped = sum(map(int, re.findall(r"(\d+) log records were dropped", log)))
        assert 0 <= dropped - (1000 - len(calls)) <= 2  # the shutdown's own

    def test_one_that_never_reads_holds_up_no_exit(self):
        self.call(100)
        assert self.sidecar.stop() == 0
