"""How a sidecar learns its app's subscriptions, and routes their messages."""

import pytest

from harness.app import Reply, in_turn
from harness.resources import (
    PUBSUB,
    in_memory,
    resource,
    sqlite,
    subscribe,
    subscription,
)
from harness.sidecar import CLOUD_EVENT


def test_a_late_app_gets_what_was_published_before_it_started(rig):
    app = rig.app("orders", start=False)
    sidecar = rig.sidecar(sqlite(), app=app, ready=False)
    sidecar.wait_until_ready("/v1.0/healthz/outbound")
    sidecar.publish("orders", "early")
    assert sidecar.get("/v1.0/healthz").error == (500, "ERR_HEALTH_NOT_READY")

    app.start()
    sidecar.wait_until_ready()
    assert app.wait_for(1)[0].data == "early"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Reply(503), "answered 503"),
        (Reply(body=b'[{"topic": '), "JSON"),
        (Reply(body=[{"pubsubname": PUBSUB, "topic": 7, "route": "/"}]), "topic"),
    ],
)
def test_a_bad_list_is_asked_for_again_and_holds_up_nothing(rig, answer, cause):
    app = rig.app("orders")
    good = app.pages["/dapr/subscribe"]
    app.pages["/dapr/subscribe"] = in_turn(answer)
    sidecar = rig.sidecar(sqlite(), subscription("refunds"), app=app)
    sidecar.wait_for_log("level=warning", "subscriptions", cause)
    sidecar.publish("orders", "listed")
    sidecar.publish("refunds", "declared")
    assert app.wait_for(1)[0].data == "declared"

    app.pages["/dapr/subscribe"] = good
    assert app.wait_for(1, "/orders")[0].data == "listed"


def test_declared_subscriptions_of_both_versions_need_no_list(rig):
    spec = {"pubsubname": PUBSUB, "topic": "old", "route": "/old"}
    app = rig.app()
    del app.pages["/dapr/subscribe"]
    declared = [resource("Subscription", "old", spec), subscription("new")]
    sidecar = rig.sidecar(in_memory(), *declared, app=app)
    for topic in ("old", "new"):
        sidecar.publish(topic, topic)
        assert app.wait_for(1, f"/{topic}")[0].data == topic


def test_the_apps_list_beats_a_declaration(rig):
    app = rig.app({"pubsubName": PUBSUB, "Topic": "orders", "route": "listed"})
    sidecar = rig.sidecar(in_memory(), subscription("orders"), app=app)
    sidecar.publish("orders", 1)
    sidecar.publish("orders", 2)
    assert [call.path for call in app.wait_for(2)] == ["/listed"] * 2


def test_the_list_is_not_asked_for_if_that_is_disabled(rig):
    app = rig.app("orders")
    flags = ["--disable-init-endpoints", "config,subscribe"]
    rig.sidecar(in_memory(), app=app, flags=flags)
    assert app.gets == []


def test_two_apps_talk_through_the_embedded_broker(rig):
    rig.sidecar(app_id="shop").publish("orders", "order")
    app = rig.app("orders")
    rig.sidecar(app=app, app_id="warehouse")
    event = app.wait_for(1)[0].event
    assert (event["source"], event["data"]) == ("shop", "order")


def routed(rules, default=None, **fields):
    routes = {
        "rules": [{"match": match, "path": path} for path, match in rules.items()]
    }
    return subscribe("orders", routes=routes | {"default": default}, **fields)


def test_the_first_true_rule_decides_the_route(rig):
    rules = {
        "/refund": 'event.type == "refund"',
        "/large": "has(event.data.total) && int(event.data.total) > 100",
        "/tagged": 'has(event.data.tags) && event.data.tags.exists(t, t.matches("^eu-"))',
    }
    app = rig.app(routed(rules, "/rest"))
    sidecar = rig.sidecar(in_memory(), app=app)
    cases = [
        ("refund", {"total": 500}, "/refund"),
        ("sale", {"total": "500"}, "/large"),
        ("sale", {"total": 5, "tags": ["new", "eu-west"]}, "/tagged"),
        ("sale", {"tags": ["us-east"]}, "/rest"),
    ]
    for type, data, _ in cases:
        sidecar.publish("orders", {"type": type, "data": data}, CLOUD_EVENT)
    assert [call.path for call in app.wait_for(4)] == [path for *_, path in cases]


def test_a_message_that_no_rule_wants_is_skipped(rig):
    app = rig.app(routed({"/even": "int(event.data) % 2 == 0"}))
    sidecar = rig.sidecar(in_memory(), app=app)
    sidecar.publish("orders", 1)
    sidecar.publish("orders", 2)
    assert app.wait_for(1)[0].data == 2


@pytest.mark.parametrize(
    "data", [{"total": 1}, {"no total": 1}], ids=["false", "error"]
)
def test_a_message_without_a_route_is_dead_lettered(rig, data):
    rules = {"/large": "event.data.total > 100"}
    app = rig.app(routed(rules, deadLetterTopic="dead"), "dead")
    rig.sidecar(in_memory(), app=app).publish("orders", data)
    assert [(call.path, call.data) for call in app.wait_for(1)] == [("/dead", data)]
