"""Bulk publish and bulk subscribe over HTTP."""

import base64
import json

import pytest

from harness.app import SUCCESS, Reply, bulk_reply, in_turn
from harness.resources import in_bulk, in_memory, resiliency, retries, sqlite
from harness.sidecar import CLOUD_EVENT, JSON

BINARY = "application/octet-stream"


def entry(id, event, type=JSON, **fields):
    return {"entryId": id, "event": event, "contentType": type} | fields


@pytest.mark.parametrize("version", ["v1.0", "v1.0-alpha1"])
def test_each_entry_is_wrapped_by_its_own_type(rig, version):
    app = rig.app("orders")
    sidecar = rig.sidecar(in_memory(), app=app)
    entries = [
        entry("a", 2**64 + 1),
        entry("b", "words", "text/plain", metadata={"tenant": "own"}),
        entry("c", "AP8=", BINARY),
        entry("d", {"id": "mine", "data": 1}, CLOUD_EVENT),
    ]
    path = f"/{version}/publish/bulk/pubsub/orders?metadata.tenant=shared"
    assert sidecar.request("POST", path, json.dumps(entries)).status == 204

    number, text, binary, own = calls = app.wait_for(4)
    assert (number.data, text.data) == (2**64 + 1, "words")
    assert (binary.event["data_base64"], own.event["id"]) == ("AP8=", "mine")
    assert [c.headers["tenant"] for c in calls] == ["shared", "own", "shared", "shared"]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (entry("good", 2), "MARSHAL_EVENTS"),
        (entry("", 2), "MARSHAL_EVENTS"),
        (entry("b", {}, "text/plain"), "MARSHAL_ENVELOPE"),
        (entry("b", "not base64!", BINARY), "MARSHAL_ENVELOPE"),
        ("no object", "UNMARSHAL_EVENTS"),
    ],
)
def test_one_bad_entry_refuses_them_all(rig, bad, reason):
    app = rig.app("orders")
    sidecar = rig.sidecar(in_memory(), app=app)
    refusal = sidecar.try_publish(
        "orders", [entry("good", 1), bad], pubsub="bulk/pubsub"
    )
    assert refusal.error == (400, "ERR_PUBSUB_EVENTS_SER")
    assert refusal.json["details"][-1]["reason"] == f"DAPR_PUBSUB_{reason}"
    sidecar.publish("orders", "next")
    assert app.wait_for(1)[0].data == "next"


def test_the_entries_that_the_broker_refused_are_listed(rig):
    app = rig.app("orders")
    app.hold()
    sidecar = rig.sidecar(in_memory(), app=app, flags=["--max-body-size", "32Mi"])
    more_than_its_queue_holds = [[number, "x" * 2**20] for number in range(20)]
    response = sidecar.publish_bulk("orders", more_than_its_queue_holds)
    assert response.error == (500, "ERR_PUBSUB_PUBLISH_MESSAGE")
    failed = {int(item["entryId"]) for item in response.json["failedEntries"]}
    assert 0 < len(failed) < 20

    app.release()
    accepted = [number for number in range(20) if number not in failed]
    assert [call.data[0] for call in app.wait_for(len(accepted))] == accepted


def test_a_batch_that_is_not_full_goes_after_its_wait(rig):
    app = rig.app(in_bulk("orders", 100, wait_ms=50), handler=bulk_reply)
    sent = rig.sidecar(sqlite(), app=app).publish("orders", 2**64 + 1)
    (call,) = app.wait_for(1)
    assert call.headers["content-type"] == JSON
    about = {
        "type": "com.dapr.event.sent.bulk",
        "topic": "orders",
        "pubsubname": "pubsub",
    }
    assert about.items() <= call.event.items()
    (item,) = call.event["entries"]
    assert item["contentType"] == CLOUD_EVENT
    assert (item["event"]["id"], item["event"]["data"]) == (sent, 2**64 + 1)


def test_each_entry_meets_its_own_fate(rig):
    def handler(call):
        if call.path == "/dead":
            return SUCCESS
        statuses = [
            {"entryId": item["entryId"], "status": item["event"]["data"]}
            for item in call.event["entries"]
            if item["event"]["data"] != "unanswered"
        ]
        return Reply(body={"statuses": statuses})

    orders = in_bulk("orders", 4, wait_ms=100, deadLetterTopic="dead")
    app = rig.app(orders, "dead", handler=handler)
    sidecar = rig.sidecar(sqlite(), resiliency(retry=retries(1)), app=app)
    sidecar.publish_bulk("orders", ["SUCCESS", "RETRY", "DROP", "unanswered"])

    dead = [call.data for call in app.wait_for(3, "/dead")]
    assert sorted(dead) == ["DROP", "RETRY", "unanswered"]
    seen = [data for call in app.calls_to("/orders") for data in call.batch]
    assert sorted(seen) == ["DROP", "RETRY", "RETRY", "SUCCESS", *["unanswered"] * 2]


@pytest.mark.parametrize("reply", [Reply(500), Reply(body=b""), SUCCESS])
def test_an_answer_without_statuses_retries_the_batch(rig, reply):
    app = rig.app(in_bulk("orders", 2), handler=in_turn(reply))
    sidecar = rig.sidecar(sqlite(), resiliency(retry=retries(1)), app=app)
    sidecar.publish_bulk("orders", [1, 2])

    def seen():
        return sorted(data for call in app.calls_to("/orders") for data in call.batch)

    # Each entry waits for its own retry, so the two may come back apart.
    sidecar.wait_until(lambda: len(seen()) >= 4, "both entries to come again")
    assert seen() == [1, 1, 2, 2]


def test_a_batch_is_split_by_route(rig):
    rules = [{"match": "event.data > 2", "path": "/large"}]
    routes = {"rules": rules, "default": "/small"}
    app = rig.app(in_bulk("orders", 4, wait_ms=200, routes=routes), handler=bulk_reply)
    rig.sidecar(sqlite(), app=app).publish_bulk("orders", [1, 3, 2, 4])
    batches = {call.path: call.batch for call in app.wait_for(2)}
    assert batches == {"/small": [1, 2], "/large": [3, 4]}


def test_raw_entries_are_base64(rig):
    orders = in_bulk("orders", 1, metadata={"rawPayload": "true"})
    app = rig.app(orders, handler=bulk_reply)
    sidecar = rig.sidecar(sqlite(), app=app)
    sidecar.publish("orders", b"\x00\xff", BINARY, metadata={"rawPayload": "true"})
    (item,) = app.wait_for(1)[0].event["entries"]
    assert (item["contentType"], base64.b64decode(item["event"])) == (
        BINARY,
        b"\x00\xff",
    )
