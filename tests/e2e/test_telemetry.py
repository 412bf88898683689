"""Metrics, traces and logs."""

import json
import shlex
from datetime import datetime

import pytest

from harness.app import DROP, RETRY, SUCCESS, Reply, in_turn
from harness.process import HOST, listens
from harness.resources import in_memory, resiliency, retries, sqlite, subscribe

TRACE_ID = "0af7651916cd43dd8448eb211c80319c"
TRACE = {
    "traceparent": f"00-{TRACE_ID}-b7ad6b7169203331-01",
    "tracestate": "vendor=a,other=b",
    "baggage": "tenant=acme,plan=gold",
}


def test_metrics_count_publishes_and_outcomes(rig):
    orders = subscribe("orders", deadLetterTopic="dead")
    app = rig.app(orders, handler=in_turn(RETRY, SUCCESS, DROP))
    sidecar = rig.sidecar(in_memory(), resiliency(retry=retries(1)), app=app)
    sidecar.publish("orders", "retried")
    sidecar.publish("orders", "dropped")

    ours = {"component": "pubsub", "topic": "orders"}
    sidecar.wait_for_metric("pillion_subscription_dead_letters_total", 1, **ours)
    assert sidecar.metric("pillion_subscription_retries_total", **ours) == 1

    def daprs(name, **labels):
        name = f"dapr_component_pubsub_{name}"
        return sidecar.metric(name, app_id=sidecar.app_id, **ours, **labels)

    assert daprs("egress_count", success="true") == 2
    assert daprs("egress_latencies_bucket", le="+Inf") == 2
    for status in ("success", "retry", "drop"):
        assert daprs("ingress_count", process_status=status) == 1, status
    path = "/v1.0/publish/pubsub/orders"
    assert sidecar.metric("dapr_http_server_request_count", path=path, status=204) == 2


def test_metrics_show_the_backlog_and_the_calls_in_flight(rig):
    app = rig.app("orders")
    app.hold()
    sidecar = rig.sidecar(sqlite(), app=app, flags=["--app-max-concurrency", 2])
    sidecar.publish_bulk("orders", range(20))
    sidecar.wait_for_metric("pillion_subscription_in_flight", 2)
    sidecar.wait_for_metric("pillion_subscription_backlog", 20)

    app.release()
    sidecar.wait_for_metric("pillion_subscription_backlog", 0)
    sidecar.wait_for_metric("pillion_subscription_in_flight", 0)


def test_metrics_can_be_turned_off(rig):
    sidecar = rig.sidecar(in_memory(), flags=["--enable-metrics=false"])
    assert not listens(sidecar.metrics_port)


def traced_call(rig, tracing=None):
    """A sidecar, and the delivery of what was published to it with trace headers."""
    app = rig.app("orders")
    sidecar = rig.sidecar(sqlite(), app=app, config=tracing and {"tracing": tracing})
    sidecar.publish("orders", 1, headers=TRACE)
    return sidecar, app.wait_for(1)[0]


def test_trace_headers_and_baggage_pass_through(rig):
    _, call = traced_call(rig)
    assert {name: call.headers.get(name) for name in TRACE} == TRACE
    assert call.event["traceparent"] == TRACE["traceparent"]


def test_a_sampling_rate_of_zero_passes_nothing(rig):
    _, call = traced_call(rig, {"samplingRate": "0"})
    assert not TRACE.keys() & call.headers.keys()


def test_zipkin_gets_a_chain_from_the_caller_to_the_handler(rig):
    collector = rig.app(handler=in_turn(Reply(202)))
    zipkin = {"endpointAddress": f"http://{HOST}:{collector.port}/api/v2/spans"}
    sidecar, call = traced_call(rig, {"samplingRate": "1", "zipkin": zipkin})

    def spans():
        batches = collector.calls_to("/api/v2/spans")
        return {span["name"]: span for batch in batches for span in batch.event}

    sidecar.wait_until(lambda: len(spans()) == 2, "both spans")
    publish, delivery = spans()["/v1.0/publish/pubsub/orders"], spans()["pubsub/orders"]
    assert (publish["traceId"], publish["parentId"]) == (TRACE_ID, "b7ad6b7169203331")
    assert delivery["parentId"] == publish["id"]
    assert call.headers["traceparent"] == f"00-{TRACE_ID}-{delivery['id']}-01"
    assert call.headers["baggage"] == TRACE["baggage"]


def test_an_otlp_collector_gets_the_spans(rig):
    collector = rig.app(handler=in_turn(Reply()))
    address = f"{HOST}:{collector.port}"
    otel = {"endpointAddress": address, "protocol": "http", "isSecure": False}
    sidecar, _ = traced_call(rig, {"samplingRate": "1", "otel": otel})
    batch = collector.wait_for(1, "/v1/traces")[0]
    assert batch.headers["content-type"] == "application/x-protobuf"
    assert bytes.fromhex(TRACE_ID) in batch.body
    assert sidecar.app_id.encode() in batch.body


def read_text_record(line):
    return dict(pair.split("=", 1) for pair in shlex.split(line))


@pytest.mark.parametrize(
    ("flags", "read"), [([], read_text_record), (["--log-as-json"], json.loads)]
)
def test_each_line_is_a_record_in_daprs_format(rig, flags, read):
    app = rig.app("orders", handler=in_turn(DROP))
    sidecar = rig.sidecar(in_memory(), app=app, flags=[*flags, "--enable-api-logging"])
    sidecar.publish("orders", 1, metadata={"cloudevent.id": 'a"\nlevel=fatal'})
    assert read(sidecar.wait_for_log("is dropped"))["level"] == "warning"
    call = read(sidecar.wait_for_log("POST /v1.0/publish/pubsub/orders"))
    assert int(call["code"]) == 204

    sidecar.stop()
    for record in map(read, sidecar.log.splitlines()):
        assert record.keys() >= {"instance", "level", "msg", "scope", "type", "ver"}
        assert record["app_id"] == sidecar.app_id
        assert datetime.fromisoformat(record["time"]).tzinfo


def test_a_log_file_is_appended_to_from_the_chosen_level(rig):
    file = rig.folder / "own.log"
    file.write_text("earlier\n")
    flags = ["--log-file", file, "--log-level", "warn"]
    sidecar = rig.sidecar(in_memory(unknownKey="x"), flags=flags)
    sidecar.stop()
    earlier, warning = file.read_text().splitlines()
    assert (earlier, read_text_record(warning)["level"]) == ("earlier", "warning")
    assert sidecar.log == ""
