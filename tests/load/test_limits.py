"""Far more than a sidecar may hold, sent to one whose memory is capped."""

import functools
import json
import resource
import sqlite3
import subprocess
import threading
from collections import Counter
from contextlib import closing, contextmanager

import crowd
import grpc
import pytest
import usage
from dapr.proto import api_v1
from usage import MB

from harness.admin import Admin
from harness.app import HttpApp, Reply
from harness.process import HOST
from harness.resources import PUBSUB, in_memory, sqlite
from harness.rpc import Client, failure_of
from harness.waiting import PATIENCE

CAP = 256
NO_ROOM = "too many large requests are in progress"


def capped(rig, *resources, **options):
    sidecar = rig.sidecar(*resources, **options)
    usage.cap_memory(sidecar, CAP)

    @rig.callback
    def judge():
        assert sidecar.running
        sidecar.publish("afterwards", b"x" * MB, "text/plain")
        print(
            f"peak {usage.peak(sidecar):.0f} MB, then {usage.resident(sidecar):.0f} MB"
        )

    return sidecar


@contextmanager
def stalled_broker(rig):
    """Each publish stays in memory for some seconds, and fails."""
    with closing(sqlite3.connect(rig.folder / "broker.db", PATIENCE)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def kinds(answers):
    """A failure of the broker counts as 500, and a refusal by its reason."""
    return Counter(
        500 if a.status == 500 else (a.status, a.text.split(":")[0]) for a in answers
    )


def in_chunks(body):
    return b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)


def method(rig, sidecar, name):
    """It takes a request that is already serialized."""
    return Client(rig, sidecar).channel.unary_unary(
        f"/dapr.proto.runtime.v1.Dapr/{name}"
    )


@pytest.mark.parametrize(
    "count, size, chunked",
    [(1500, 3 * MB, False), (500, MB, True), (4000, 100_000, False)],
    ids=["large", "chunked", "modest"],
)
def test_a_crowd_of_bodies_on_a_stalled_broker(rig, count, size, chunked):
    sidecar = capped(rig, sqlite())
    body = b"x" * size
    request = crowd.publish_head(None if chunked else size)
    with stalled_broker(rig):
        answers = crowd.all_at_once(
            rig, sidecar.http_port, count, request, in_chunks(body) if chunked else body
        )
    seen = kinds(answers)
    assert seen[500] and seen[503, NO_ROOM], seen
    # On a busy machine, a sender may be too slow to keep its room.
    assert set(seen) <= {
        500,
        (503, NO_ROOM),
        (408, "the request was not sent in time\n"),
    }


def test_a_crowd_of_grpc_messages_on_a_stalled_broker(rig):
    sidecar = capped(rig, sqlite())
    publish = method(rig, sidecar, "PublishEvent")
    request = api_v1.PublishEventRequest(pubsub_name=PUBSUB, topic="t", data=b"x" * MB)
    message = request.SerializeToString()
    with stalled_broker(rig):
        calls = [publish.future(message, PATIENCE) for _ in range(400)]
        seen = Counter((call.code(), NO_ROOM in call.details()) for call in calls)
    assert seen[grpc.StatusCode.UNAVAILABLE, True], seen
    assert seen[grpc.StatusCode.INTERNAL, False], seen


def test_bulk_publishes_that_grow_when_they_are_wrapped(rig):
    sidecar = capped(rig, sqlite())
    entry = {"event": 1, "contentType": "application/json"}
    body = json.dumps([entry | {"entryId": str(n)} for n in range(3000)]).encode()
    head = crowd.publish_head(len(body), f"bulk/{PUBSUB}/orders", "application/json")
    with stalled_broker(rig):
        answers = crowd.all_at_once(rig, sidecar.http_port, 80, head, body)
    assert any("too many bulk publishes" in answer.text for answer in answers)


def test_a_burst_that_the_broker_keeps_up_with_only_waits(rig):
    sidecar = capped(rig, in_memory())
    request = crowd.publish_head(MB) + b"x" * MB
    answers = crowd.all_at_once(rig, sidecar.http_port, 64, request)
    assert set(answers) == {crowd.Answer(204)}


def test_connections_keep_no_memory_after_a_large_request(rig):
    sidecar = capped(rig, in_memory())

    async def one_after_another():
        callers = await crowd.crowd(rig, sidecar.http_port, 1000)
        for size in (200_000, 60_000):
            request = crowd.publish_head(size) + b"x" * size
            for caller in callers:
                assert await caller.ask(request) == crowd.Answer(204)

    crowd.run(one_after_another())
    assert usage.private(sidecar) < 30


def test_a_request_over_a_limit_is_refused_before_it_ends(rig):
    sidecar = capped(rig, in_memory())
    endless = [b"x" * MB] * 1000
    chunks = [b"%x\r\n%b\r\n" % (MB, endless[0])] * 1000
    for parts, status, words in [
        ([crowd.publish_head(10**12), *endless], 500, "--max-body-size"),
        ([crowd.publish_head(None), *chunks], 500, "--max-body-size"),
        ([b"GET /", *endless], 431, "headers are larger than 8192"),
        ([b"GET / HTTP/1.1\r\n", *[b"a: b\r\n" * 10_000] * 1000], 431, "larger"),
    ]:
        for answer in crowd.all_at_once(rig, sidecar.http_port, 8, *parts):
            assert answer.status == status and words in answer.text, answer


def test_a_grpc_request_over_a_limit_is_refused(rig):
    sidecar = capped(rig, in_memory())
    publish = method(rig, sidecar, "BulkPublishEvent")
    error = failure_of(publish, bytes(5 * MB), PATIENCE)
    assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    two_million_empty_entries = b"\x1a\0" * 2 * MB
    error = failure_of(publish, two_million_empty_entries, PATIENCE)
    assert error.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert "send fewer at once" in error.details()


class Talkative(HttpApp):
    """Holds back the end of its first replies until they have all begun, or cannot."""

    def converse(self, link):
        super().converse(_HeldBack(link, self))


class _HeldBack:
    def __init__(self, link, app):
        self._link, self._app = link, app

    def __getattr__(self, name):
        return getattr(self._link, name)

    def sendall(self, data):
        data = memoryview(data)
        self._link.sendall(data[:-1])
        if len(data) > MB:
            self._app.finish.wait()
        self._link.sendall(data[-1:])


def test_large_replies_from_the_app(rig):
    reply = Reply(body=b'{"status": "SUCCESS"}'.ljust(4 * MB))
    app = rig.app("orders", handler=lambda _: reply, kind=Talkative)
    app.finish = threading.Event()
    sidecar = capped(rig, sqlite(), app=app)
    assert sidecar.publish_bulk("orders", range(100)).status == 204
    app.wait_for(100)
    threading.Timer(3, app.finish.set).start()
    Admin(sidecar).wait_for(backlog=0)
    assert len(app.calls) == 100


def test_a_reply_over_the_limit_is_a_failed_attempt(rig):
    replies = [Reply(), Reply(body=bytes(2 * CAP * MB))]
    app = rig.app("orders", handler=lambda _: replies.pop())
    sidecar = capped(rig, sqlite(), app=app)
    sidecar.publish("orders", 1)
    assert [call.attempt for call in app.wait_for(2)] == [1, 2]
    assert "larger than 4194304 bytes" in Admin(sidecar).status["lastError"]


def test_a_stalled_app_does_not_take_every_descriptor(rig, monkeypatch):
    few = functools.partial(resource.setrlimit, resource.RLIMIT_NOFILE, (200, 200))
    start = functools.partial(subprocess.Popen, preexec_fn=few)
    monkeypatch.setattr(subprocess, "Popen", start)
    topics = ["a", "b", "c"]
    app = rig.app(*topics)
    app.hold()
    sidecar = rig.sidecar(sqlite(), app=app)
    for topic in topics:
        assert sidecar.publish_bulk(topic, range(100)).status == 204
    app.wait_for(100)
    sidecar.wait_for_metric("pillion_subscription_in_flight", 100)
    app.release()
    assert len(app.wait_for(300)) == 300
    assert not sidecar.log_lines("Too many open files")


def test_more_connections_than_a_port_takes(rig):
    sidecar = capped(rig, in_memory())

    async def overrun():
        first, *_ = await crowd.crowd(rig, sidecar.http_port, 8192 + 100)
        assert await first.answer() == crowd.Answer(None)

    crowd.run(overrun())
    sidecar.wait_for_log(f"{HOST}:{sidecar.http_port}", "limit of 8192 connections")
    assert usage.descriptors(sidecar) < 8192 + 50
