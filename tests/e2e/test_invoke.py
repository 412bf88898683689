"""Service invocation between two sidecars."""

import json

import grpc
import pytest
from dapr.proto import api_v1

from harness.admin import asking
from harness.app import Reply, in_turn
from harness.process import HOST
from harness.resources import in_memory
from harness.rpc import Client, failure_of

SHIP = "/v1.0/invoke/shipping/method/ship"


@pytest.fixture
def callee(rig):
    return rig.app(handler=in_turn(Reply(201, b"shipped", {"X-Parcel": "7"})))


def test_a_call_reaches_a_neighbour_by_path_header_and_grpc(rig, callee):
    token = {"DAPR_API_TOKEN": "api"}
    env = token | {"APP_API_TOKEN": "app"}
    rig.sidecar(app=callee, app_id="shipping", env=env)
    caller = rig.sidecar(env=token)
    headers = {"dapr-api-token": "api", "X-Mine": "1"}

    response = caller.request("POST", SHIP + "/a%2Fb?fast=1", b"order", headers)
    assert (response.status, response.body) == (201, b"shipped")
    assert response.headers["X-Parcel"] == "7"
    caller.request("POST", "/ship", b"order", headers | {"dapr-app-id": "shipping"})
    message = {"method": "ship", "data": {"value": b"order"}}
    request = api_v1.InvokeServiceRequest(id="shipping", message=message)
    client = Client(rig, caller, dapr_api_token="api", x_mine="1")
    assert client.call("InvokeService", request).data.value == b"shipped"

    assert [c.path for c in callee.calls] == ["/ship/a%2Fb?fast=1", "/ship", "/ship"]
    for call in callee.calls:
        assert (call.body, call.headers["x-mine"]) == (b"order", "1")
        assert call.headers["dapr-caller-app-id"] == rig.app_id
        assert call.headers["dapr-api-token"] == "app"


def test_a_killed_neighbour_is_forgotten(rig, callee):
    rig.sidecar(app=callee, app_id="shipping").kill()
    response = rig.sidecar().request("POST", SHIP)
    assert response.error == (500, "ERR_DIRECT_INVOKE")
    assert "--invoke-address is not set" in response.json["message"]


def test_the_address_template_reaches_only_the_app_that_it_names(rig, callee):
    elsewhere = ["--data-dir", rig.folder / "elsewhere"]
    remote = rig.sidecar(app=callee, app_id="1", flags=elsewhere)
    template = f"http://{HOST[:-1]}{{appID}}:{remote.http_port}"
    caller = rig.sidecar(flags=["--invoke-address", template])
    assert caller.request("POST", "/v1.0/invoke/1/method/ship").status == 201
    astray = caller.request("POST", "/v1.0/invoke/1.other/method/ship")
    assert "leads to the sidecar of 1" in astray.json["message"]
    url = f"/v1.0/invoke/http://{HOST}:{callee.port}/method/ship"
    assert caller.request("POST", url).status == 400
    assert len(callee.calls) == 1


def test_can_invoke_allows_only_what_it_lists(rig, callee):
    schema = rig.folder / "ship.json"
    schema.write_text(json.dumps({"required": ["sku"]}))
    rig.sidecar(app=callee, app_id="shipping")
    app = rig.app(
        asking("a", canInvoke=f"shipping/ship={schema}"),
        asking("b", canInvoke="shipping/track"),
    )
    caller = rig.sidecar(in_memory(), app=app)

    def status(method, body=b"{}"):
        return caller.request("POST", f"{SHIP[:-4]}{method}", body).status

    assert [status("track"), status("ship", b'{"sku": 1}')] == [201, 201]
    assert [status("ship"), status("cancel"), status("track/../cancel")] == [
        400,
        403,
        403,
    ]
    request = api_v1.InvokeServiceRequest(id="shipping", message={"method": "cancel"})
    failure = failure_of(Client(rig, caller).call, "InvokeService", request)
    assert failure.code() == grpc.StatusCode.PERMISSION_DENIED
    assert len(callee.calls) == 2


def test_an_app_with_access_control_is_not_invoked(rig, callee):
    config = {"accessControl": {"defaultAction": "deny"}}
    rig.sidecar(app=callee, app_id="shipping", config=config)
    assert rig.sidecar().request("POST", SHIP).error == (403, "ERR_DIRECT_INVOKE")
    assert not callee.calls
