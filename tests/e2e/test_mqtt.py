"""What only MQTT has: filters, $share, a window of 20, and no headers."""

import json

import pytest

from brokers.mqtt import Server
from harness.admin import keys, rules
from harness.app import RETRY, SUCCESS
from harness.resources import component, subscribe
from harness.waiting import eventually


@pytest.fixture
def mosquitto(tmp_path):
    server = Server(tmp_path)
    server.start()
    yield server
    server.stop()


def routed(topic, **fields):
    return subscribe(topic, routes={"default": "/in"}, **fields)


def test_replicas_share_a_wildcard_under_the_alias(rig, mosquitto):
    apps = [rig.app(routed("$share/shop/orders/+")) for _ in range(2)]
    settings = mosquitto.settings([]) | {"consumerID": "{uuid}"}
    for app in apps:
        sidecar = rig.sidecar(component("pubsub.mqtt", settings), app=app)
    for number in range(10):
        sidecar.publish(f"orders/{number}", number)
    calls = [call for app in apps for call in app.wait_for(5)]
    assert sorted(call.data for call in calls) == list(range(10))


def test_failing_messages_do_not_stop_the_rest(rig, mosquitto, topic):
    pubsub = mosquitto.component(**{"pillion.setAsideAfter": "200ms"})
    app = rig.app(topic, handler=lambda call: SUCCESS if call.data == "good" else RETRY)
    sidecar = rig.sidecar(pubsub, app=app)
    for data in [*range(45), "good"]:
        sidecar.publish(topic, data)
    eventually(lambda: any(call.data == "good" for call in app.calls), "the good one")
    sidecar.kill()

    mended = rig.app(topic)
    rig.sidecar(pubsub, app=mended)
    eventually(lambda: {c.data for c in mended.calls} >= set(range(45)), "the others")


def test_metadata_reaches_the_app_beside_an_unchanged_event(rig, mosquitto, topic):
    app = rig.app(topic)
    sidecar = rig.sidecar(mosquitto.component(), app=app)
    sidecar.publish(topic, "order", metadata={"region": "north"})
    (call,) = app.wait_for(1)
    assert call.headers["region"] == "north"
    assert "pillionmetadata" not in json.loads(call.body)


def test_exactly_once_says_when_it_cannot_hold(rig, mosquitto, topic):
    once = rules(topic, deliveryGuarantee="exactly-once") | keys(ledger="ledger")
    ledger = component("state.sqlite", {"connectionString": "ledger.db"}, "ledger")
    raw = {"rawPayload": "true"}
    resources = mosquitto.component(**once), ledger
    strict = rig.sidecar(*resources, app=rig.app(subscribe(topic, metadata=raw)))
    strict.wait_for_log("cannot give exactly-once delivery of raw payloads")
    strict.stop()

    app = rig.app(subscribe(topic, metadata=raw | keys(failureHandling="best-effort")))
    sidecar = rig.sidecar(*resources, app=app)
    for data in (1, 2):
        sidecar.publish(topic, data, metadata=raw)
    app.wait_for(2)
    assert len(sidecar.log_lines("at least once, not exactly once")) == 1
