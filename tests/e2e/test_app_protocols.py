"""Delivery over each --app-protocol, and what is special about a gRPC app."""

import pytest
from grpc import StatusCode

from harness.app import RETRY, SUCCESS, HttpApp, in_turn
from harness.protocols import H2cApp, HttpsApp, self_signed
from harness.resources import in_bulk, in_memory, resiliency, retries, sqlite, subscribe
from harness.rpc import GrpcApp
from harness.sidecar import JSON


@pytest.mark.parametrize(
    ("protocol", "kind", "replies"),
    [
        ("http", HttpApp, [RETRY, SUCCESS]),
        ("https", HttpsApp, [RETRY, SUCCESS]),
        ("h2c", H2cApp, [RETRY, SUCCESS]),
        ("grpc", GrpcApp, ["RETRY", "SUCCESS"]),
        ("grpcs", GrpcApp, ["RETRY", "SUCCESS"]),
    ],
)
def test_discovery_delivery_and_retry(rig, protocol, kind, replies):
    tls = {"certificate": self_signed(rig.folder)} if protocol.endswith("s") else {}
    app = rig.app("orders", handler=in_turn(*replies), kind=kind, **tls)
    assert app.protocol == protocol
    rules = resiliency(retry=retries(3))
    sidecar = rig.sidecar(in_memory(), rules, app=app, env={"APP_API_TOKEN": "token"})
    large = b"x" * 200_000  # more than HTTP/2's first window
    sidecar.publish("orders", large, "text/plain")

    ingress = "dapr_component_pubsub_ingress_count"
    sidecar.wait_for_metric(ingress, 1, process_status="success")
    calls = app.calls
    assert [call.attempt for call in calls] == [1, 2]
    assert large in (calls[0].body.data if kind is GrpcApp else calls[0].body)
    assert calls[0].headers["dapr-api-token"] == "token"


def test_a_grpc_app_gets_the_attributes_and_legal_metadata(rig):
    app = rig.app("orders", kind=GrpcApp)
    sidecar = rig.sidecar(in_memory(), app=app)
    metadata = {
        "cloudevent.subject": "book",
        "Tenant": "é",
        "bad name": "x",
        "a-bin": "!",
    }
    sent = sidecar.publish("orders", 1, metadata=metadata)
    (call,) = app.wait_for(1)
    event = call.body
    assert (event.id, event.source, event.data_content_type) == (sent, rig.app_id, JSON)
    assert (event.pubsub_name, event.topic, event.path) == (
        "pubsub",
        "orders",
        "/orders",
    )
    assert event.extensions["subject"] == "book"
    assert call.headers["tenant"] == "%C3%A9"
    assert not {"bad name", "a-bin"} & call.headers.keys()


def test_a_grpc_app_gets_the_bytes_that_were_published(rig):
    app = rig.app("orders", kind=GrpcApp)
    sidecar = rig.sidecar(in_memory(), app=app)
    payloads = [
        (JSON, b'{"z": 18446744073709551617, "a": 1.10}'),
        ("text/plain", 'é"\n'.encode()),
        ("image/png", b"\x89PNG\xff"),
        ("application/vnd.order+json", b'{"a": 1}'),
    ]
    for type, body in payloads:
        sidecar.publish("orders", body, type)
    events = [call.body for call in app.wait_for(len(payloads))]
    assert [(event.data_content_type, event.data) for event in events] == payloads


@pytest.mark.parametrize(
    ("answer", "attempts"),
    [
        ("DROP", 1),
        ("RETRY", 2),
        (StatusCode.UNAVAILABLE, 2),
        (StatusCode.INVALID_ARGUMENT, 1),
        (StatusCode.UNIMPLEMENTED, 1),
    ],
)
def test_what_a_grpc_app_does_not_handle_is_dead_lettered(rig, answer, attempts):
    app = rig.app(subscribe("orders", deadLetterTopic="dead"), "dead", kind=GrpcApp)
    app.handler = lambda call: "SUCCESS" if call.path == "/dead" else answer
    policy = retries(1, matching={"gRPCStatusCodes": "13-14"})
    rig.sidecar(sqlite(), resiliency(retry=policy), app=app).publish("orders", 1)
    app.wait_for(1, "/dead")
    assert len(app.calls_to("/orders")) == attempts


@pytest.mark.parametrize("stable_bulk", [True, False])
def test_a_grpc_app_gets_batches_and_fails_single_entries(rig, stable_bulk):
    def batch_of(call):
        return [entry.cloud_event.data for entry in call.body.entries]

    def fail_one_once(call):
        failing = b"2" if call.attempt == 1 else None
        return ["RETRY" if data == failing else "SUCCESS" for data in batch_of(call)]

    orders = in_bulk("orders", 3, wait_ms=200)
    app = rig.app(orders, handler=fail_one_once, kind=GrpcApp, stable_bulk=stable_bulk)
    sidecar = rig.sidecar(sqlite(), resiliency(retry=retries(1)), app=app)
    sidecar.publish_bulk("orders", [1, 2, 3])
    assert [batch_of(call) for call in app.wait_for(2)] == [[b"1", b"2", b"3"], [b"2"]]


def test_a_late_and_unhealthy_grpc_app_is_waited_for(rig):
    app = rig.app("orders", kind=GrpcApp, start=False)
    app.healthy = False
    flags = ["--enable-app-health-check", "--app-health-probe-interval", 1]
    sidecar = rig.sidecar(sqlite(), app=app, flags=flags, ready=False)
    sidecar.wait_until_ready("/v1.0/healthz/outbound")
    sent = sidecar.publish("orders", 1)

    app.start()
    probes = "dapr_grpc_io_healthprobes_completed_count"
    sidecar.wait_until(lambda: sidecar.metric(probes) >= 2, "two probes")
    assert app.calls == []
    app.healthy = True
    assert app.wait_for(1)[0].body.id == sent
