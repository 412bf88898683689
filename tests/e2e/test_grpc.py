"""The sidecar's gRPC API: publishing, errors and streaming subscriptions."""

import signal

import pytest
from dapr.proto import api_v1
from google.rpc.error_details_pb2 import ErrorInfo
from grpc import StatusCode
from grpc_status import rpc_status

from harness.resources import in_memory, resiliency, retries, sqlite
from harness.rpc import Client, Stream, failure_of
from harness.sidecar import CLOUD_EVENT


@pytest.fixture
def app(rig):
    return rig.app("orders")


@pytest.fixture
def sidecar(rig, app):
    pubsub = in_memory(protectedTopics="salaries")
    return rig.sidecar(pubsub, app=app, flags=["--max-body-size", "1Mi"])


@pytest.fixture
def client(rig, sidecar):
    return Client(rig, sidecar)


def test_a_publish_reaches_an_http_app_with_its_metadata_and_trace(rig, app, sidecar):
    trace = {
        "traceparent": "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
        "tracestate": "vendor=a",
        "baggage": "plan=gold",
    }
    Client(rig, sidecar, **trace).publish(
        "orders", b"18446744073709551617", tenant="acme"
    )
    (call,) = app.wait_for(1)
    assert call.data == 2**64 + 1
    assert (trace | {"tenant": "acme"}).items() <= call.headers.items()


def test_a_message_may_be_larger_than_the_window_but_not_than_the_limit(app, client):
    refusal = failure_of(client.publish, "orders", b"x" * 1_100_000, "text/plain")
    assert refusal.code() == StatusCode.RESOURCE_EXHAUSTED
    client.publish("orders", b"x" * 1_000_000, "text/plain")
    assert app.wait_for(1)[0].data == "x" * 1_000_000


@pytest.mark.parametrize("method", ["BulkPublishEvent", "BulkPublishEventAlpha1"])
def test_a_bulk_publish(app, client, method):
    entries = [("a", b"1"), ("b", b"2")]
    assert not client.publish_bulk(
        "orders", entries, method, tenant="acme"
    ).failedEntries
    got = [(call.data, call.headers["tenant"]) for call in app.wait_for(2)]
    assert got == [(1, "acme"), (2, "acme")]


def test_a_bulk_publish_that_partly_fails_lists_the_failures(rig, app):
    app.hold()
    sidecar = rig.sidecar(in_memory(), app=app, flags=["--max-body-size", "32Mi"])
    more_than_its_queue_holds = [(str(number), b"1" * 2**20) for number in range(20)]
    response = Client(rig, sidecar).publish_bulk("orders", more_than_its_queue_holds)
    failed = response.failedEntries
    assert 0 < len(failed) < 20
    assert failed[-1].entry_id == "19"
    assert "full" in failed[-1].error


def reason_of(error):
    info = ErrorInfo()
    assert rpc_status.from_call(error).details[-1].Unpack(info)
    return error.code(), info.reason.removeprefix("DAPR_PUBSUB_")


@pytest.mark.parametrize(
    ("options", "code", "reason"),
    [
        ({"pubsub": ""}, StatusCode.INVALID_ARGUMENT, "NAME_EMPTY"),
        ({"topic": ""}, StatusCode.INVALID_ARGUMENT, "TOPIC_NAME_EMPTY"),
        ({"pubsub": "café %"}, StatusCode.INVALID_ARGUMENT, "NOT_FOUND"),
        (
            {"rawPayload": "maybe"},
            StatusCode.INVALID_ARGUMENT,
            "METADATA_DESERIALIZATION",
        ),
        ({"type": CLOUD_EVENT}, StatusCode.INVALID_ARGUMENT, "CLOUD_EVENT_CREATION"),
        ({"topic": "salaries"}, StatusCode.PERMISSION_DENIED, "FORBIDDEN"),
    ],
)
def test_a_refusal_has_daprs_details(client, options, code, reason):
    refusal = failure_of(
        client.publish, **{"topic": "orders", "data": b"null"} | options
    )
    assert reason_of(refusal) == (code, reason)


def test_a_repeated_entry_id_is_refused(client):
    refusal = failure_of(client.publish_bulk, "orders", [("a", b"1"), ("a", b"2")])
    assert reason_of(refusal) == (StatusCode.INVALID_ARGUMENT, "MARSHAL_EVENTS")


def test_daprs_other_methods_are_unimplemented(client):
    refusal = failure_of(client.call, "GetState", api_v1.GetStateRequest(key="k"))
    assert refusal.code() == StatusCode.UNIMPLEMENTED
    assert "not supported by pillion" in refusal.details()


def test_metadata_and_shutdown(sidecar, client):
    client.call("SetMetadata", api_v1.SetMetadataRequest(key="owner", value="team"))
    about = client.call("GetMetadata", api_v1.GetMetadataRequest())
    assert (about.id, about.extended_metadata["owner"]) == (sidecar.app_id, "team")
    assert [s.topic for s in about.subscriptions] == ["orders"]
    client.call("Shutdown", api_v1.ShutdownRequest())
    assert sidecar.wait() == 0


def test_a_stream_settles_with_success_retry_and_drop(rig):
    sidecar = rig.sidecar(sqlite(), resiliency(retry=retries(1)))
    client = Client(rig, sidecar)
    orders = client.subscribe("orders", dead_letter_topic="dead")
    dead = client.subscribe("dead")
    for statuses in (["RETRY", "SUCCESS"], ["DROP"]):
        sent = sidecar.publish("orders", statuses[-1])
        for status in statuses:
            event = orders.receive()
            assert (event.id, event.topic) == (sent, "orders")
            orders.answer(event, status)
    assert dead.receive().data == b'"DROP"'


def test_streamed_events_with_equal_ids_are_each_settled(rig):
    sidecar = rig.sidecar(sqlite())
    stream = Client(rig, sidecar).subscribe("orders")
    for number in range(3):
        sidecar.publish("orders", number, metadata={"cloudevent.id": "same"})
    seen = []
    for _ in range(3):
        event = stream.receive()
        seen.append(int(event.data))
        stream.answer(event)
    assert sorted(seen) == [0, 1, 2]
    name = "dapr_component_pubsub_ingress_count"
    sidecar.wait_for_metric(name, 3, process_status="success")


@pytest.mark.parametrize("end", [lambda s: s.responses.cancel(), Stream.half_close])
def test_an_unanswered_event_goes_to_the_next_stream(rig, end):
    sidecar = rig.sidecar(sqlite())
    client = Client(rig, sidecar)
    sent = sidecar.publish("orders", "order")
    first = client.subscribe("orders", dead_letter_topic="dead")
    assert first.receive().id == sent
    end(first)
    assert client.subscribe("orders").receive().id == sent


def test_a_shutdown_ends_a_stream_so_that_an_sdk_reopens_it(sidecar, client):
    stream = client.subscribe("refunds")
    sidecar.signal(signal.SIGTERM)
    assert failure_of(stream.receive).code() == StatusCode.UNKNOWN
    assert sidecar.wait() == 0


@pytest.mark.parametrize(
    ("first", "code"),
    [
        ({"event_processed": {"id": "a"}}, StatusCode.UNKNOWN),
        ({"initial_request": {"pubsub_name": "pubsub"}}, StatusCode.UNKNOWN),
        (
            {"initial_request": {"pubsub_name": "pubsub", "topic": "salaries"}},
            StatusCode.UNKNOWN,
        ),
        (
            {"initial_request": {"pubsub_name": "x", "topic": "a"}},
            StatusCode.INVALID_ARGUMENT,
        ),
    ],
)
def test_a_stream_that_begins_badly_is_ended(client, first, code):
    stream = Stream(client)
    stream.send(**first)
    assert failure_of(stream.receive).code() == code
