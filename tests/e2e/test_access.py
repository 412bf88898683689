"""Who may call what: tokens, CORS, API lists, the public port and Unix sockets."""

import socket
from pathlib import Path
from tempfile import TemporaryDirectory

import grpc
import pytest
from dapr.proto import api_v1

from harness.process import HOST, listens, reserve_port
from harness.resources import in_memory
from harness.rpc import Client, failure_of
from harness.sidecar import request

TOKENS = {"DAPR_API_TOKEN": "api-9c2e", "APP_API_TOKEN": "app-71d4"}


@pytest.mark.parametrize("token", [None, "", "api-9c2", "api-9c2ee", "app-71d4"])
def test_a_wrong_token_is_refused(rig, token):
    sidecar = rig.sidecar(in_memory(), env=TOKENS)
    headers = {} if token is None else {"dapr-api-token": token}
    assert sidecar.try_publish("orders", 1, headers=headers).status == 401
    assert sidecar.get("/v1.0/metadata", headers).status == 401
    assert sidecar.request("POST", "/v1.0/shutdown", headers=headers).status == 401
    assert sidecar.get("/v1.0/healthz", headers).status == 204

    client = Client(rig, sidecar, **headers)
    assert (
        failure_of(client.publish, "orders", b"1").code()
        == grpc.StatusCode.UNAUTHENTICATED
    )
    assert (
        failure_of(client.subscribe, "orders").code() == grpc.StatusCode.UNAUTHENTICATED
    )


def test_each_side_sees_only_its_own_token_and_the_log_sees_none(rig):
    app = rig.app("orders")
    flags = ["--log-level", "debug", "--enable-api-logging"]
    sidecar = rig.sidecar(in_memory(), app=app, env=TOKENS, flags=flags)
    sidecar.publish("orders", 1, headers={"dapr-api-token": "api-9c2e"})
    Client(rig, sidecar, dapr_api_token="api-9c2e").publish("orders", b"2")
    calls = app.wait_for(2) + app.gets
    assert {call.headers["dapr-api-token"] for call in calls} == {"app-71d4"}
    assert "api-9c2e" not in repr(calls)
    sidecar.stop()
    assert [token for token in TOKENS.values() if token in sidecar.log] == []


@pytest.mark.parametrize(
    ("origins", "allowed"),
    [
        ("", None),
        ("https://other.example", None),
        ("https://other.example,https://shop.example", "https://shop.example"),
        ("*", "*"),
    ],
)
def test_cors(rig, origins, allowed):
    sidecar = rig.sidecar(
        in_memory(), env=TOKENS, flags=[f"--allowed-origins={origins}"]
    )
    origin = {"Origin": "https://shop.example"}
    question = origin | {"Access-Control-Request-Method": "POST"}
    preflight = sidecar.request(
        "OPTIONS", "/v1.0/publish/pubsub/orders", headers=question
    )
    publish = sidecar.try_publish(
        "orders", 1, headers=origin | {"dapr-api-token": "api-9c2e"}
    )
    assert preflight.headers["Access-Control-Allow-Origin"] == allowed
    assert publish.headers["Access-Control-Allow-Origin"] == allowed


def rule(name, protocol):
    return {"name": name, "version": "v1", "protocol": protocol}


@pytest.mark.parametrize(
    ("api", "statuses"),
    [
        ({"allowed": [rule("publish", "http")]}, (204, 404)),
        ({"denied": [rule("publish", "http")]}, (404, 200)),
        (
            {"allowed": [rule("publish", "http")], "denied": [rule("publish", "http")]},
            (404, 404),
        ),
        ({"allowed": [rule("publish", "grpc")]}, (204, 200)),
    ],
)
def test_api_lists_over_http(rig, api, statuses):
    sidecar = rig.sidecar(in_memory(), config={"api": api})
    publish, metadata = sidecar.try_publish("orders", 1), sidecar.get("/v1.0/metadata")
    assert (publish.status, metadata.status) == statuses


def test_api_lists_over_grpc(rig):
    config = {"api": {"allowed": [rule("publish", "grpc")]}}
    client = Client(rig, rig.sidecar(in_memory(), config=config))
    client.publish("orders", b"1")
    refusal = failure_of(client.call, "GetMetadata", api_v1.GetMetadataRequest())
    assert refusal.code() == grpc.StatusCode.UNIMPLEMENTED


def test_the_public_port_only_reads_health_and_metadata(rig):
    port = reserve_port()
    flags = ["--dapr-public-port", port, "--dapr-public-listen-address", HOST]
    rig.sidecar(in_memory(), flags=flags)
    expected = {
        ("GET", "healthz"): 204,
        ("GET", "metadata"): 200,
        ("PUT", "metadata/owner"): 404,
        ("POST", "publish/pubsub/orders"): 404,
        ("POST", "shutdown"): 404,
    }
    got = {(m, path): request(port, m, f"/v1.0/{path}").status for m, path in expected}
    assert got == expected


def test_unix_sockets_replace_both_ports(rig):
    folder = Path(
        rig.enter_context(TemporaryDirectory())
    )  # a socket's path must be short
    app = rig.app("orders")
    flags = ["--unix-domain-socket", folder]
    sidecar = rig.sidecar(in_memory(), app=app, app_id="shop", flags=flags, ready=False)
    sidecar.wait_for_log("dapr initialized. Status: Running.")
    assert not listens(sidecar.http_port)
    assert not listens(sidecar.grpc_port)

    with socket.socket(socket.AF_UNIX) as link:
        link.connect(str(folder / "dapr-shop-http.socket"))
        link.sendall(
            b"POST /v1.0/publish/pubsub/orders HTTP/1.1\r\n"
            b"Host: sidecar\r\nContent-Length: 4\r\n\r\nhttp"
        )
        assert link.recv(4096).startswith(b"HTTP/1.1 204")
    Client(rig, f"unix:{folder}/dapr-shop-grpc.socket").publish("orders", b'"grpc"')
    assert [call.data for call in app.wait_for(2)] == ["http", "grpc"]

    assert sidecar.stop() == 0
    assert list(folder.iterdir()) == []
