"""Order, exactly-once, dead letters and delays, on each broker with a ledger."""

import random
import time
from collections import Counter

import pytest

from harness.admin import QUICKLY, Admin, asking, keys, rules
from harness.app import RETRY, SUCCESS, Reply, in_turn
from harness.resources import component
from harness.waiting import eventually

OWN_LEDGER = {"pubsub.sqlite", "pubsub.redis", "pubsub.postgresql"}


@pytest.fixture
def resources(rig, broker, topic):
    """Makes the broker's component, with a ledger beside it unless it is its own."""

    def make(**metadata):
        if broker.type in OWN_LEDGER:
            return [broker.component(topic, **metadata)]
        file = {"connectionString": str(rig.folder / "ledger.db")}
        return [
            broker.component(topic, **metadata, **keys(ledger="ledger")),
            component("state.sqlite", file, "ledger"),
        ]

    return make


def test_each_key_keeps_its_order_across_replicas_and_kill_9(
    rig, broker, topic, resources
):
    luck, done = random.Random(1), []

    def handler(call):
        if luck.random() < 0.15:
            return RETRY
        done.append((call.data["cart"], call.data["n"]))
        return SUCCESS

    def replica():
        app = rig.app(asking(topic, **QUICKLY), handler=handler)
        ordered = rules(topic, orderingAttribute="cart")
        return rig.sidecar(*resources(**ordered), app=app)

    first = replica()
    if "cannot give order per key" in Admin(first).status["lastError"]:
        assert broker.type not in OWN_LEDGER
        assert Admin(first).status["state"] == "failed"
        return
    second = replica()
    carts = [f"cart-{i}" for i in range(8)]
    for n in range(30):
        if n == 15:
            eventually(lambda: len(done) >= 40, "some successes")
            first.kill()
        for cart in carts:
            second.publish(topic, {"cart": cart, "n": n})

    eventually(lambda: len(set(done)) == 240, "every message")
    firsts = list(dict.fromkeys(done))
    for cart in carts:
        assert [n for key, n in firsts if key == cart] == list(range(30))


def test_exactly_once_repeats_only_what_was_in_flight_at_kill_9(rig, topic, resources):
    once = resources(**rules(topic, deliveryGuarantee="exactly-once"))
    doomed = rig.app(asking(topic, maxConcurrency=1))
    first = rig.sidecar(*once, app=doomed)
    for n in range(20):
        first.publish(topic, n, metadata={"cloudevent.id": "the-same"})
    doomed.wait_for(20)
    doomed.hold()
    for n in range(20, 40):
        first.publish(topic, n)
    in_flight = doomed.wait_for(21)[-1].data
    first.wait_for_metric("pillion_subscription_in_flight", 1)
    survivor = rig.app(topic)
    rig.sidecar(*once, app=survivor)
    first.kill()

    survivor.wait_for(20)
    calls = Counter(call.data for call in doomed.calls + survivor.calls)
    assert calls == Counter([*range(40), in_flight])


def test_a_dead_letter_is_kept_with_its_reason_and_redriven(rig, topic, resources):
    refusal = Reply(body={"status": "RETRY", "reason": "no stock"})
    app = rig.app(asking(topic, maxAttempts=3, **QUICKLY), handler=in_turn(refusal))
    sidecar = rig.sidecar(*resources(), app=app)
    sent = sidecar.publish(topic, "order")
    (letter,) = Admin(sidecar).dead_letters(1)
    assert (letter["reason"], letter["attempts"]) == ("no stock", 3)
    assert letter["event"]["id"] == sent
    sidecar.stop()

    app.handler = in_turn(SUCCESS)
    admin = Admin(rig.sidecar(*resources(), app=app))
    assert admin.request("POST", "dead-letters/redrive").json == {"redriven": 1}
    assert [call.attempt for call in app.wait_for(4)] == [1, 2, 3, 1]
    admin.wait_for(deadLetters=0)


def test_another_sidecar_publishes_a_dead_ones_delayed_message(rig, topic, resources):
    app = rig.app(topic)
    rig.sidecar(*resources(), app=app)
    publisher = rig.sidecar(*resources(), app_id=f"till-{rig.unique}")
    start = time.monotonic()
    publisher.publish(topic, "late", metadata=keys(deliverAfter="2s"))
    publisher.kill()
    assert app.wait_for()[0].time - start >= 1.99


def test_replicas_share_idempotency_keys(rig, broker, topic, resources):
    app = rig.app(topic)
    replicas = [rig.sidecar(*resources(), app=app) for _ in range(broker.replicas)]
    key = keys(idempotencyKey="k")
    ids = [replicas[n].publish(topic, n, metadata=key) for n in (0, -1)]
    replicas[0].publish(topic, "last")
    assert ids[0] == ids[1]
    eventually(lambda: {0, "last"} <= {call.data for call in app.calls}, "both")
    assert len(app.calls) == 2


def test_a_pause_reaches_all_replicas_and_outlasts_them(rig, broker, topic, resources):
    halt = Reply(body={"status": "STOP_CONSUMER", "reason": "disk full"})
    app = rig.app(topic, handler=in_turn(halt, SUCCESS))
    replicas = [rig.sidecar(*resources(), app=app) for _ in range(broker.replicas)]
    replicas[0].publish(topic, "kept")
    for replica in replicas:
        Admin(replica).wait_for(state="paused", lastError="disk full")
    for replica in replicas:
        replica.stop()

    admin = Admin(rig.sidecar(*resources(), app=app))
    assert (admin.status["state"], len(app.calls)) == ("paused", 1)
    assert admin.request("POST", "resume").status == 204
    assert [(call.data, call.attempt) for call in app.wait_for(2)] == [("kept", 1)] * 2
