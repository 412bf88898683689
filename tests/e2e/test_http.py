"""The HTTP server as a client meets it: connections, limits, and the smaller routes."""

import http.client
import socket
import subprocess

import pytest

from harness.process import HOST
from harness.resources import in_memory, subscription
from harness.sidecar import Response
from harness.waiting import PATIENCE

PUBLISH = b"POST /v1.0/publish/pubsub/orders HTTP/1.1\r\nHost: sidecar\r\n"


class Wire:
    """One connection, on which a test writes its own bytes."""

    def __init__(self, rig, sidecar):
        address = (HOST, sidecar.http_port)
        link = rig.enter_context(socket.create_connection(address, PATIENCE))
        self.send = link.sendall
        self.reader = rig.enter_context(link.makefile("rb"))

    def response(self):
        status = int(self.reader.readline().split()[1])
        headers = http.client.parse_headers(self.reader)
        return Response(
            status, headers, self.reader.read(int(headers["Content-Length"] or 0))
        )


def publish_of(body):
    return PUBLISH + b"Content-Length: %d\r\n\r\n%s" % (len(body), body)


@pytest.fixture
def app(rig):
    return rig.app("orders")


@pytest.fixture
def sidecar(rig, app):
    return rig.sidecar(in_memory(), app=app, flags=["--max-body-size", "1Ki"])


@pytest.fixture
def wire(rig, sidecar):
    return Wire(rig, sidecar)


def test_a_connection_outlives_successes_and_errors(wire):
    for _ in range(3):
        wire.send(publish_of(b"order"))
        assert wire.response().status == 204
        wire.send(b"GET /nowhere HTTP/1.1\r\nHost: sidecar\r\n\r\n")
        assert wire.response().error == (404, "ERR_DIRECT_INVOKE")


def test_pipelined_requests_are_answered_and_published_in_order(app, wire):
    wire.send(b"".join(publish_of(b"%d" % number) for number in range(30)))
    ids = [wire.response().headers["pillion-message-id"] for _ in range(30)]
    got = [(call.event["id"], int(call.data)) for call in app.wait_for(30)]
    assert got == list(zip(ids, range(30), strict=True))


def test_a_chunked_body(app, wire):
    wire.send(PUBLISH + b"Transfer-Encoding: chunked\r\n\r\n3\r\none\r\n")
    wire.send(b"4;note=x\r\n two\r\n0\r\n\r\n")
    assert wire.response().status == 204
    assert app.wait_for(1)[0].data == "one two"


def test_expect_is_answered_before_the_body_is_sent(app, wire):
    wire.send(PUBLISH + b"Expect: 100-continue\r\nContent-Length: 5\r\n\r\n")
    assert wire.response().status == 100
    wire.send(b"order")
    assert wire.response().status == 204
    assert app.wait_for(1)[0].data == "order"


def test_a_body_may_fill_the_limit_but_not_pass_it(app, sidecar):
    refusal = sidecar.try_publish("orders", b"x" * 1025)
    assert refusal.error == (500, "ERR_PUBSUB_PUBLISH_MESSAGE")
    assert "--max-body-size" in refusal.json["message"]
    sidecar.publish("orders", b"x" * 1024)
    assert app.wait_for(1)[0].data == "x" * 1024


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        pytest.param(b"Content-Length: 99999999999\r\n\r\n", 500, id="long body"),
        pytest.param(
            b"Transfer-Encoding: chunked\r\n\r\n" + b"200\r\n%s\r\n" % (b"x" * 512) * 3,
            500,
            id="many chunks",
        ),
        pytest.param(b"Note: " + b"x" * 20_000, 431, id="long header"),
        pytest.param(b"Content-Length: many\r\n\r\n", 400, id="malformed"),
    ],
)
def test_a_bad_request_is_refused_before_it_is_complete(sidecar, wire, rest, status):
    wire.send(PUBLISH + rest)
    assert wire.response().status == status
    assert sidecar.is_ready()


def test_the_http_port_also_speaks_http_2(app, sidecar):
    url = f"http://{HOST}:{sidecar.http_port}/v1.0/publish/pubsub/orders"
    command = [
        "curl",
        "-qsS",
        "--noproxy",
        "*",
        "--http2-prior-knowledge",
        "-d",
        "order",
    ]
    command += ["-w", "%{http_version} %{http_code}", url]
    assert subprocess.check_output(command, timeout=PATIENCE) == b"2 204"
    assert app.wait_for(1)[0].data == "order"


@pytest.mark.parametrize("path", ["state/store/key", "bindings/b", "secrets/s/k"])
def test_daprs_other_apis_say_that_they_are_not_supported(sidecar, path):
    response = sidecar.get(f"/v1.0/{path}")
    assert response.status == 501
    assert "not supported by pillion" in response.json["message"]


def test_health_can_check_the_app_id(sidecar):
    assert sidecar.get(f"/v1.0/healthz?appid={sidecar.app_id}").status == 204
    wrong = sidecar.get("/v1.0/healthz?appid=other")
    assert wrong.error == (500, "ERR_HEALTH_APPID_NOT_MATCH")


def test_metadata_describes_the_sidecar(rig, app):
    sidecar = rig.sidecar(in_memory(), subscription("refunds"), app=app)
    assert sidecar.request("PUT", "/v1.0/metadata/owner", b"team").status == 204
    about = sidecar.get("/v1.0/metadata").json
    assert about["id"] == sidecar.app_id
    assert about["extended"]["owner"] == "team"
    assert about["appConnectionProperties"]["port"] == app.port
    assert [c["type"] for c in about["components"]] == ["pubsub.in-memory"]
    kinds = {s["topic"]: s["type"] for s in about["subscriptions"]}
    assert kinds == {"orders": "PROGRAMMATIC", "refunds": "DECLARATIVE"}


def test_the_api_listens_only_on_loopback_by_default(rig):
    sidecar = rig.sidecar(in_memory(), flags=["--dapr-listen-addresses="])
    lines = sidecar.log_lines(" API ", "listens on")
    assert len(lines) >= 2
    assert all(" on 127.0.0.1:" in line or " on [::1]:" in line for line in lines)
