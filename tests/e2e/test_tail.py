"""The tail route's cursors, bounds and life. durable/test_tail.py tries it on each broker."""

import base64
import json
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime

import pytest

from brokers.jetstream import Server as Nats
from brokers.mqtt import Server as Mosquitto
from brokers.redis import Server as Redis
from harness.admin import keys
from harness.process import HOST
from harness.resources import PUBSUB, component, in_memory, sqlite
from harness.rig import write_resources
from harness.tail import Tail, ask, data_of
from harness.waiting import PATIENCE, eventually


def serve(rig, kind):
    server = kind(rig.folder)
    rig.callback(server.stop)
    server.start()
    return server


def test_items_have_time_event_and_metadata_and_a_cursor_can_be_read_again(rig):
    sidecar = rig.sidecar()
    sidecar.publish("a/b c", "before")
    first, second = Tail(sidecar, "a/b c"), Tail(sidecar, "a/b c")
    assert first.poll(0) == {"cursor": first.query["cursor"], "items": [], "skipped": 0}

    id = sidecar.publish("a/b c", b'{"n": 1.50}', metadata={"colour": "red"})
    sidecar.publish("a/b c", b"\xff\x00", metadata={"rawPayload": "true"})
    event, raw = first.take(2)
    assert datetime.fromisoformat(event["time"]).tzinfo
    assert (event["event"]["id"], event["metadata"]["colour"]) == (id, "red")
    assert base64.b64decode(raw["event"]["data_base64"]) == b"\xff\x00"
    assert b'{"n": 1.50}' in second.ask().body
    assert second.take(2) == [event, raw]


@pytest.mark.parametrize(("count", "size", "kept"), [(1200, 1, 1000), (12, 1 << 20, 7)])
def test_a_slow_reader_skips_the_oldest(rig, count, size, kept):
    sidecar = rig.sidecar(in_memory(), flags=["--max-body-size", "32Mi"])
    slow, quick = Tail(sidecar, "t"), Tail(sidecar, "t")
    values = [[n, "x" * size] for n in range(count)]
    assert sidecar.publish_bulk("t", values).status == 204
    seen = 0
    while seen < count:
        page = quick.poll()
        seen += len(page["items"]) + page["skipped"]

    page = slow.poll()
    assert page["skipped"] == count - kept
    assert (
        data_of(page["items"] + slow.take(kept - len(page["items"]))) == values[-kept:]
    )


def test_a_message_too_large_to_keep_is_skipped(rig):
    sidecar = rig.sidecar(in_memory(), flags=["--max-body-size", "16Mi"])
    tail = Tail(sidecar, "t")
    sidecar.publish("t", "x" * (9 << 20))
    page = tail.poll()
    assert (page["items"], page["skipped"]) == ([], 1)


def test_a_claim_check_is_redeemed(rig):
    claims = keys(claimCheckStore="blobs", claimCheckThreshold=1000)
    store = component("bindings.localstorage", {"rootPath": "blobs"}, "blobs")
    tail = Tail(rig.sidecar(sqlite(**claims), store), "t")
    tail.sidecar.publish("t", "x" * 5000)
    assert data_of(tail.take(1)) == ["x" * 5000]


def test_refusals_name_their_cause(rig):
    sidecar = rig.sidecar(in_memory(protectedTopics="secret"))
    good = {"pubsub": PUBSUB, "topic": "t"}
    future = Tail(sidecar, "t").query["cursor"][:-1] + "5"
    for query, status, word in [
        ({"topic": "t"}, 400, "pubsub"),
        ({"pubsub": PUBSUB}, 400, "topic"),
        (good | {"cursor": "nonsense"}, 400, "cursor"),
        (good | {"cursor": future}, 400, "cursor"),
        (good | {"waitMs": -1}, 400, "waitMs"),
        (good | {"waitMs": 60001}, 400, "waitMs"),
        (good | {"wait": 1}, 400, "waitMs"),
        (good | {"pubsub": "other"}, 404, "other"),
        (good | {"topic": "secret"}, 403, "secret"),
    ]:
        response = ask(sidecar, **query)
        assert (response.status, word in response.json["message"]) == (status, True), (
            query
        )

    for n in range(7):
        Tail(sidecar, f"t{n}")
    ninth = ask(sidecar, pubsub=PUBSUB, topic="t7")
    assert ninth.error == (503, "ERR_PILLION_UNAVAILABLE")
    in_test_mode = ask(rig.sidecar(flags=["--test-mode"]), **good)
    assert "test mode" in in_test_mode.json["message"]


def test_a_reload_and_a_shutdown_end_a_waiting_poll(rig):
    sidecar = rig.sidecar(in_memory())
    tail = Tail(sidecar, "t")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(tail.poll)
        write_resources(sidecar.resources / "resources.yaml", sqlite())
        sidecar.signal(signal.SIGHUP)
        sidecar.wait_for_log("no longer tailing")
        assert waiting.result().get("restarted") or tail.poll()["restarted"]
        sidecar.publish("t", "after")
        assert data_of(tail.take(1)) == ["after"]

        # A poll that had to be cut off would have no answer.
        link = rig.enter_context(closing(tail.begin_poll()))
        sidecar.get("/v1.0/metadata")
        assert sidecar.stop() == 0
        assert link.getresponse().status in (200, 503)


def test_its_group_goes_once_nobody_polls_and_an_outage_is_told(rig):
    redis = serve(rig, Redis)
    command = ["redis-cli", "-h", HOST, "-p", str(redis.port), "XINFO", "GROUPS", "t"]
    tail = Tail(rig.sidecar(redis.component()), "t", lapses=True)
    assert b".tail-" in subprocess.check_output(command)
    tail.begin_poll().close()
    eventually(lambda: not subprocess.check_output(command).strip(), "the group to go")
    assert tail.poll()["restarted"]

    redis.stop()
    assert tail.ask().error == (503, "ERR_PILLION_UNAVAILABLE")
    redis.start()
    eventually(lambda: tail.ask().status == 200, "the tail to be back")
    assert tail.poll()["restarted"]
    tail.sidecar.publish("t", 1)
    assert data_of(tail.take(1)) == [1]


def test_what_mqtt_has_retained_is_not_new(rig):
    sidecar = rig.sidecar(serve(rig, Mosquitto).component(retain="true"))
    sidecar.publish("t", "old")
    tail = Tail(sidecar, "t")
    sidecar.publish("t", "new")
    assert data_of(tail.take(1)) == ["new"]


def test_a_jetstream_work_queue_is_refused(rig):
    """Whoever acks a message there takes it from all."""
    nats = serve(rig, Nats)
    settings = {"name": "jobs", "subjects": ["t"], "retention": "workqueue"}
    body = json.dumps(settings)
    with socket.create_connection((HOST, nats.port), PATIENCE) as link:
        link.sendall(
            'CONNECT {"verbose": false}\r\nSUB done 1\r\n'
            f"PUB $JS.API.STREAM.CREATE.jobs done {len(body)}\r\n{body}\r\n".encode()
        )
        assert any(b'"created"' in line for line in link.makefile("rb"))
    response = ask(rig.sidecar(nats.component()), pubsub=PUBSUB, topic="t")
    assert response.status == 400
    assert "workqueue" in response.json["message"]
