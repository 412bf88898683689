"""What every durable broker gives a plain subscription."""

import pytest

from harness.app import RETRY, SUCCESS, in_turn
from harness.resources import resiliency, retries, subscribe
from harness.waiting import eventually


def received(*apps):
    return sorted(call.data for app in apps for call in app.calls_to())


def wait_for_all(wanted, *apps):
    """At least once is the promise after a failure, so repeats are allowed."""
    eventually(lambda: set(received(*apps)) == set(wanted), f"all of {wanted}")


def test_replicas_share_the_messages_and_another_app_gets_its_own(rig, broker, topic):
    component = broker.component(topic)
    first, second, audit = (rig.app(topic) for _ in range(3))
    sidecar = rig.sidecar(component, app=first)
    if broker.replicas > 1:
        rig.sidecar(component, app=second)
    rig.sidecar(component, app=audit, app_id=f"audit-{rig.unique}")

    for number in range(10):
        sidecar.publish(topic, number)
    assert sidecar.publish_bulk(topic, range(10, 20)).status == 204

    wait_for_all(range(20), audit)
    wait_for_all(range(20), first, second)
    assert received(audit) == received(first, second) == list(range(20))


def test_a_failed_delivery_comes_again_after_its_retries(rig, broker, topic):
    app = rig.app(topic, handler=in_turn(RETRY, RETRY, SUCCESS))
    policy = resiliency(retry=retries(1))
    sidecar = rig.sidecar(broker.component(topic), policy, app=app)
    sent = sidecar.publish(topic, "order")
    assert [call.event["id"] for call in app.wait_for(3)] == [sent] * 3


def test_a_dead_letter_reaches_its_topic_unchanged(rig, broker, topic):
    dead = f"{topic}-dead"
    app = rig.app(subscribe(topic, deadLetterTopic=dead), dead)
    app.handler = lambda call: SUCCESS if call.path == f"/{dead}" else RETRY
    sidecar = rig.sidecar(broker.component(topic, dead), app=app)
    sidecar.publish(topic, "order")
    failed, letter = app.wait_for(2)
    assert (letter.path, letter.body) == (f"/{dead}", failed.body)


def test_sigterm_acks_the_running_handler_and_keeps_the_rest(rig, broker, topic):
    component = broker.component(topic)
    app = rig.app(topic)
    app.hold()
    flags = ["--dapr-graceful-shutdown-seconds", 60]
    sidecar = rig.sidecar(component, app=app, flags=flags)
    sidecar.publish(topic, "running")
    app.wait_for(1)

    sidecar.begin_shutdown()
    sidecar.publish(topic, "waiting")
    app.release()
    assert sidecar.wait() == 0

    successor = rig.app(topic)
    rig.sidecar(component, app=successor).publish(topic, "later")
    wait_for_all(["later", "waiting"], successor)
    assert received(app) == ["running"]


def test_kill_9_in_mid_handler_loses_nothing(rig, broker, topic):
    component = broker.component(topic)
    app = rig.app(topic)
    app.hold()
    sidecar = rig.sidecar(component, app=app)
    for number in range(20):
        sidecar.publish(topic, number)
    app.wait_for(1)
    sidecar.kill()

    successor = rig.app(topic)
    rig.sidecar(component, app=successor)
    wait_for_all(range(20), successor)


@pytest.mark.needs_server
def test_an_outage_fails_publishes_and_is_outlasted(rig, broker, topic):
    """One test for both a running and a starting sidecar, as servers are slow to start."""
    component = broker.component(topic)
    app = rig.app(topic)
    running = rig.sidecar(component, app=app)
    running.publish(topic, "before")
    app.wait_for(1)

    broker.stop()
    refusal = running.try_publish(topic, "during")
    assert refusal.error == (500, "ERR_PUBSUB_PUBLISH_MESSAGE")
    late = rig.sidecar(component, app_id=f"late-{rig.unique}", ready=False)
    late.wait_for_log("waiting for the broker")
    assert not late.is_ready("/v1.0/healthz/outbound")

    broker.start()
    late.wait_until_ready()
    for name, sidecar in [("late", late), ("running", running)]:
        eventually(
            lambda n=name, s=sidecar: s.try_publish(topic, n).status == 204, name
        )
    eventually(lambda: {"late", "running"} <= set(received(app)), "both messages")
