"""Health probes, shutdown and hot reload."""

import signal

import pytest

from harness.app import RETRY, SUCCESS, in_turn
from harness.resources import (
    in_memory,
    resiliency,
    retries,
    sqlite,
    subscribe,
    subscription,
)
from harness.rig import write_resources


def probes(threshold):
    timing = ["--app-health-probe-interval", 1, "--app-health-probe-timeout", 1000]
    return ["--enable-app-health-check", "--app-health-threshold", threshold, *timing]


def grace(seconds):
    return ["--dapr-graceful-shutdown-seconds", seconds]


def test_an_unhealthy_app_gets_nothing_until_it_recovers(rig):
    def await_probes(count):
        wanted = len(app.gets) + count
        sidecar.wait_until(lambda: len(app.gets) >= wanted, f"{count} more probes")

    app = rig.app("orders")
    sidecar = rig.sidecar(sqlite(), app=app, flags=probes(threshold=1))
    sidecar.publish("orders", "before")
    app.wait_for(1)

    app.healthy = False
    await_probes(2)
    assert sidecar.log_lines("the app is unhealthy")
    sidecar.publish("orders", "during")
    await_probes(1)
    assert len(app.calls) == 1

    app.healthy = True
    call = app.wait_for(2)[1]
    assert (call.data, call.attempt) == ("during", 1)


def busy_sidecar(rig, flags, *subscriptions, handler=None):
    """A sidecar, and its app, which is in the middle of handling "order"."""
    app = rig.app(*subscriptions or ["orders"], handler=handler)
    app.hold()
    sidecar = rig.sidecar(sqlite(), app=app, flags=flags)
    sidecar.publish("orders", "order")
    app.wait_for(1)
    return sidecar, app


def first_call_of_a_successor(rig):
    app = rig.app("orders")
    rig.sidecar(sqlite(), app=app)
    call = app.wait_for(1)[0]
    return call.data, call.attempt


def test_a_failure_during_shutdown_is_not_held_against_the_message(rig):
    orders = subscribe("orders", deadLetterTopic="dead")
    sidecar, app = busy_sidecar(rig, grace(60), orders, handler=in_turn(RETRY))
    sidecar.begin_shutdown()
    app.release()
    assert sidecar.wait() == 0
    assert first_call_of_a_successor(rig) == ("order", 1)


def test_a_handler_that_outlasts_the_grace_period_loses_nothing(rig):
    sidecar, _ = busy_sidecar(rig, grace(1))
    assert sidecar.stop() == 1
    assert sidecar.log_lines("--dapr-graceful-shutdown-seconds")
    assert first_call_of_a_successor(rig) == ("order", 1)


def test_a_second_signal_ends_the_wait(rig):
    sidecar, _ = busy_sidecar(rig, grace(0))
    sidecar.begin_shutdown()
    assert sidecar.stop() == 1


@pytest.mark.parametrize(
    ("headers", "code"), [({}, 0), ({"dapr-force-shutdown": "true"}, 1)]
)
def test_the_shutdown_route(rig, headers, code):
    sidecar = rig.sidecar(in_memory(), flags=["--dapr-block-shutdown-duration", "1h"])
    assert sidecar.request("POST", "/v1.0/shutdown", headers=headers).status == 204
    assert sidecar.wait() == code


def test_a_blocked_shutdown_serves_publishes_until_the_app_is_unhealthy(rig):
    app = rig.app("orders")
    flags = [*probes(threshold=3), "--dapr-block-shutdown-duration", "1h"]
    sidecar = rig.sidecar(sqlite(), app=app, flags=flags)
    sidecar.signal(signal.SIGTERM)
    sidecar.wait_for_log("Blocking graceful shutdown")
    sidecar.publish("orders", "last words")

    app.healthy = False
    assert sidecar.wait() == 0
    assert app.calls == []
    assert first_call_of_a_successor(rig) == ("last words", 1)


def test_a_blocked_shutdown_ends_after_its_duration(rig):
    sidecar = rig.sidecar(
        in_memory(), flags=["--dapr-block-shutdown-duration", "300ms"]
    )
    assert sidecar.stop() == 0
    assert sidecar.log_lines("Blocking graceful shutdown for 300ms")


def reload(sidecar, *resources):
    """Replaces all of the sidecar's resources, and waits until they are in force."""
    done = len(sidecar.log_lines("new configuration is in force"))
    write_resources(sidecar.resources / "resources.yaml", *resources)
    sidecar.wait_until(
        lambda: len(sidecar.log_lines("new configuration is in force")) > done,
        "the reload",
    )


def test_a_component_can_be_added_and_removed(rig):
    sidecar = rig.sidecar(in_memory())
    reload(sidecar, in_memory(), in_memory("second"))
    sidecar.publish("orders", 1, pubsub="second")
    reload(sidecar, in_memory("second"))
    assert sidecar.try_publish("orders", 1).error == (404, "ERR_PUBSUB_NOT_FOUND")


def test_a_subscription_can_be_added_and_changed(rig):
    app = rig.app()
    sidecar = rig.sidecar(sqlite(), app=app)
    reload(sidecar, sqlite(), subscription("orders"))
    sidecar.publish("orders", 1)
    app.wait_for(1)
    reload(sidecar, sqlite(), subscription("orders", routes={"default": "/moved"}))
    sidecar.publish("orders", 2)
    assert [(c.path, c.data) for c in app.wait_for(2)] == [
        ("/orders", 1),
        ("/moved", 2),
    ]


def test_a_new_policy_applies_to_running_subscriptions(rig):
    orders = subscribe("orders", deadLetterTopic="dead")
    app = rig.app(orders, handler=in_turn(RETRY, RETRY, SUCCESS))
    sidecar = rig.sidecar(sqlite(), app=app)
    reload(sidecar, sqlite(), resiliency(retry=retries(5)))
    sidecar.publish("orders", "order")
    assert [call.attempt for call in app.wait_for(3)] == [1, 2, 3]


def test_changing_a_component_under_a_running_handler_loses_nothing(rig):
    sidecar, app = busy_sidecar(rig, [], handler=in_turn(RETRY, SUCCESS))
    reload(sidecar, sqlite(synchronous="full"))
    app.release()
    assert [call.data for call in app.wait_for(2)] == ["order", "order"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kind: [Component", "extra.yaml:"),
        (
            "{apiVersion: dapr.io/v1alpha1, kind: Component,"
            " metadata: {name: second}, spec: {type: pubsub.rediss}}",
            "pubsub.rediss",
        ),
    ],
)
def test_a_bad_edit_keeps_the_old_configuration(rig, text, cause):
    app = rig.app("orders")
    sidecar = rig.sidecar(in_memory(), app=app)
    extra = sidecar.resources / "extra.yaml"
    extra.write_text(text)
    sidecar.wait_for_log("level=error", "old configuration stays", cause)
    sidecar.publish("orders", "order")
    app.wait_for(1)

    extra.unlink()
    reload(sidecar, in_memory(), in_memory("second"))


def test_sighup_reloads_even_with_hot_reload_off(rig):
    config = {"features": [{"name": "HotReload", "enabled": False}]}
    sidecar = rig.sidecar(in_memory(), config=config)
    write_resources(sidecar.resources / "extra.yaml", in_memory("second"))
    sidecar.signal(signal.SIGHUP)
    sidecar.wait_for_log("new configuration is in force")
    sidecar.publish("orders", 1, pubsub="second")
