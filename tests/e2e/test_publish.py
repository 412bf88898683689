"""What a publish over HTTP puts in the envelope, and how it is refused."""

import base64
import json
import uuid
from datetime import UTC, datetime, timedelta

import pytest

from harness.resources import in_memory, sqlite, subscribe
from harness.sidecar import CLOUD_EVENT, JSON
from harness.waiting import eventually


@pytest.fixture
def app(rig):
    raw = subscribe("raw", metadata={"rawPayload": "true"})
    odd = subscribe("eu/a+b c", routes={"default": "/odd"})
    return rig.app("orders", raw, odd)


@pytest.fixture
def sidecar(rig, app):
    return rig.sidecar(in_memory(), app=app)


def b64(data):
    return base64.b64encode(data).decode()


def test_the_envelope(app, sidecar):
    start = datetime.now(UTC).replace(microsecond=0)
    sent = sidecar.publish("orders", {"item": "book"})
    (call,) = app.wait_for(1)
    event = call.event
    assert start <= datetime.fromisoformat(event.pop("time")) <= datetime.now(UTC)
    assert uuid.UUID(sent).version == 4
    assert event == {
        "data": {"item": "book"},
        "datacontenttype": JSON,
        "id": sent,
        "pubsubname": "pubsub",
        "source": sidecar.app_id,
        "specversion": "1.0",
        "topic": "orders",
        "traceid": "",
        "traceparent": "",
        "tracestate": "",
        "type": "com.dapr.event.sent",
    }
    assert call.path == "/orders"
    assert call.headers["content-type"] == CLOUD_EVENT
    assert call.headers["pubsubname"] == "pubsub"


@pytest.mark.parametrize(
    ("type", "body", "payload"),
    [
        ("application/JSON; charset=utf-8", b"[1]", {"data": [1]}),
        (JSON, b"{broken", {"data": "{broken"}),
        (JSON, b"1 2", {"data": "1 2"}),
        (JSON, b"", {"data": ""}),
        (None, b"[1]", {"data": "[1]"}),
        ("text/plain", 'é"\n\0'.encode(), {"data": 'é"\n\0'}),
        ("application/octet-stream", b"text", {"data_base64": b64(b"text")}),
        ("image/png", b"\x89PNG\xff", {"data_base64": b64(b"\x89PNG\xff")}),
        (JSON, b'"\xff"', {"data_base64": b64(b'"\xff"')}),
    ],
)
def test_the_content_type_decides_how_the_payload_travels(
    app, sidecar, type, body, payload
):
    sidecar.publish("orders", body, type)
    event = app.wait_for(1)[0].event
    assert {k: v for k, v in event.items() if k in ("data", "data_base64")} == payload
    assert event["datacontenttype"] == (type or "text/plain")


def test_json_keeps_its_bytes(app, sidecar):
    body = b'{"z": 123456789012345678901234567890, "a": [1.10, 1e400, "\\u00e9"]}'
    sidecar.publish("orders", body)
    assert b'"data":' + body in app.wait_for(1)[0].body


def test_metadata_overrides_attributes(app, sidecar):
    wanted = {"id": "o-1", "source": "till", "type": "sold", "subject": 'a "b"'}
    metadata = {f"cloudEvent.{name}": value for name, value in wanted.items()}
    assert sidecar.publish("orders", 1, metadata=metadata) == "o-1"
    assert wanted.items() <= app.wait_for(1)[0].event.items()


def test_a_callers_own_cloud_event_is_kept_and_completed(app, sidecar):
    own = {"id": "o-1", "type": "sold", "tenant": {"id": 7}, "data": [1]}
    assert sidecar.publish("orders", own | {"topic": "wrong"}, CLOUD_EVENT) == "o-1"
    added = {"topic": "orders", "pubsubname": "pubsub", "source": "Dapr"}
    assert (own | added).items() <= app.wait_for(1)[0].event.items()


def test_a_topic_is_the_rest_of_the_path(app, sidecar):
    response = sidecar.request("PUT", "/v1.0/publish/pubsub/eu/a+b%20c", b"1")
    assert response.status == 204
    assert app.wait_for(1, "/odd")[0].event["topic"] == "eu/a+b c"


def test_a_raw_publish_has_no_envelope(app, sidecar):
    body = b'{"mine":  true}'
    sidecar.publish("orders", body, metadata={"rawPayload": "true"})
    assert app.wait_for(1)[0].body == body


def test_a_raw_subscription_gets_the_bytes_in_a_new_envelope(app, sidecar):
    sidecar.publish("raw", b"\x00\xff", metadata={"rawPayload": "true"})
    event = app.wait_for(1)[0].event
    assert event["data_base64"] == b64(b"\x00\xff")
    assert event["datacontenttype"] == "application/octet-stream"


@pytest.mark.parametrize("metadata", [{"ttlInSeconds": "3600"}, {"TTL": "1h"}])
def test_a_time_to_live_sets_the_expiration(app, sidecar, metadata):
    sidecar.publish("orders", 1, metadata=metadata)
    event = app.wait_for(1)[0].event
    time, end = (datetime.fromisoformat(event[k]) for k in ("time", "expiration"))
    assert end - time == timedelta(hours=1)


@pytest.mark.parametrize("ttl", ["0", "-5", "soon"])
def test_a_senseless_time_to_live_is_ignored(app, sidecar, ttl):
    sidecar.publish("orders", 1, metadata={"ttlInSeconds": ttl})
    assert "expiration" not in app.wait_for(1)[0].event


def test_a_message_that_expires_while_it_waits_is_dropped(rig):
    app = rig.app("orders", start=False)
    sidecar = rig.sidecar(sqlite(), app=app, ready=False)
    sidecar.wait_until_ready("/v1.0/healthz/outbound")
    stale = sidecar.publish("orders", "stale", metadata={"ttlInSeconds": "1"})
    end = datetime.now(UTC) + timedelta(seconds=1)
    sidecar.publish("orders", "fresh", metadata={"ttlInSeconds": "3600"})
    eventually(lambda: datetime.now(UTC) > end, "the message to expire")

    app.start()
    sidecar.wait_for_log(stale, "expired")
    assert [call.data for call in app.wait_for(1)] == ["fresh"]


@pytest.mark.parametrize(
    ("path", "body", "status", "code", "reason"),
    [
        ("other/orders", b"{}", 404, "NOT_FOUND", "NOT_FOUND"),
        (
            "pubsub/orders?metadata.rawPayload=maybe",
            b"{}",
            400,
            "REQUEST_METADATA",
            "METADATA_DESERIALIZATION",
        ),
        ("pubsub/orders", b"{broken", 500, "CLOUD_EVENTS_SER", "CLOUD_EVENT_CREATION"),
        ("pubsub/orders", b"null", 500, "CLOUD_EVENTS_SER", "CLOUD_EVENT_CREATION"),
    ],
)
def test_a_refusal_has_daprs_body(app, sidecar, path, body, status, code, reason):
    headers = {"Content-Type": CLOUD_EVENT}
    response = sidecar.request("POST", f"/v1.0/publish/{path}", body, headers)
    assert response.error == (status, f"ERR_PUBSUB_{code}")
    assert response.headers["Content-Type"] == JSON
    info = response.json["details"][-1]
    assert (info["domain"], info["reason"]) == ("dapr.io", f"DAPR_PUBSUB_{reason}")

    sidecar.publish("orders", "next")
    assert app.wait_for(1)[0].data == "next"


def test_metadata_reaches_the_handler_as_headers_if_it_can(app, sidecar):
    metadata = {
        "tenant": "acme",
        "note": "a\r\nX-Injected: yes",
        "bad name": "x",
        "Content-Length": "0",
        "Transfer-Encoding": "chunked",
        "dapr-api-token": "forged",
        "pillion-attempt": "9",
    }
    sidecar.publish("orders", "order", metadata=metadata)
    (call,) = app.wait_for(1)
    assert (call.data, call.attempt) == ("order", 1)
    assert call.headers["tenant"] == "acme"
    assert call.headers["note"].startswith("a%0D%0AX-Injected")
    unwanted = {"x-injected", "bad name", "transfer-encoding", "dapr-api-token"}
    assert not unwanted & call.headers.keys()


def test_absurd_nesting_is_answered_and_harms_nothing(app, sidecar):
    nest = b"[" * 200_000 + b"]" * 200_000
    own = sidecar.try_publish("orders", b'{"data":' + nest + b"}", CLOUD_EVENT)
    assert own.error == (500, "ERR_PUBSUB_CLOUD_EVENTS_SER")
    bulk = sidecar.try_publish("orders", nest, pubsub="bulk/pubsub")
    assert bulk.error == (400, "ERR_PUBSUB_EVENTS_SER")
    sidecar.publish("orders", nest)
    assert json.loads(app.wait_for(1)[0].body)["data"] == nest.decode()
