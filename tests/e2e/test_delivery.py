"""What each answer of an HTTP app does to a message."""

import threading

import pytest

from harness.app import DROP, HANG_UP, RETRY, SUCCESS, Reply, in_turn
from harness.resources import (
    in_memory,
    resiliency,
    retries,
    sqlite,
    subscribe,
    subscription,
)

ORDERS = subscribe("orders", deadLetterTopic="dead")


def app_with_dead_letters(rig, handler):
    """`handler` answers for /orders. Dead letters are accepted at /dead."""
    return rig.app(
        ORDERS,
        "dead",
        handler=lambda call: SUCCESS if call.path == "/dead" else handler(call),
    )


def history(app, count):
    return [(call.path, call.attempt) for call in app.wait_for(count)]


def attempts(count):
    return [("/orders", number + 1) for number in range(count)]


DEAD = [("/dead", 1)]


def test_the_reply_table(rig):
    handled, dropped, retried = attempts(1), attempts(1) + DEAD, attempts(2) + DEAD
    table = [
        (SUCCESS, handled),
        (Reply(204), handled),
        (Reply(body=b"thanks"), handled),
        (Reply(body={"other": "RETRY"}), handled),
        (Reply(body={"status": 7}), handled),
        (DROP, dropped),
        (Reply(404), dropped),
        (RETRY, retried),
        (Reply(body={"Status": "RETRY"}), retried),
        (Reply(body={"status": "success"}), retried),
        (Reply(302, headers={"Location": "/dead"}), retried),
        (Reply(400), retried),
        (Reply(500, {"status": "SUCCESS"}), retried),
    ]
    app = app_with_dead_letters(rig, lambda call: table[call.data][0])
    sidecar = rig.sidecar(in_memory(), resiliency(retry=retries(1)), app=app)
    for row in range(len(table)):
        sidecar.publish("orders", row)

    calls = app.wait_for(sum(len(expected) for _, expected in table))
    for row, (reply, expected) in enumerate(table):
        assert [(c.path, c.attempt) for c in calls if c.data == row] == expected, reply


@pytest.mark.parametrize("reply", [DROP, Reply(404)])
def test_a_drop_is_final_and_logged(rig, reply):
    app = rig.app("orders", handler=in_turn(reply, SUCCESS))
    sidecar = rig.sidecar(in_memory(), app=app)
    sent = sidecar.publish("orders", "dropped")
    sidecar.publish("orders", "next")
    assert [call.data for call in app.wait_for(2)] == ["dropped", "next"]
    sidecar.wait_for_log("level=warning", sent, "topic orders", "route /orders")


def test_with_no_policy_a_message_is_retried_with_backoff(rig):
    app = rig.app("orders", handler=in_turn(RETRY, Reply(500), SUCCESS))
    rig.sidecar(sqlite(), app=app).publish("orders", "order")
    assert history(app, 3) == attempts(3)
    assert app.calls[1].time - app.calls[0].time > 0.2


def test_with_no_policy_the_first_failure_is_dead_lettered(rig):
    app = app_with_dead_letters(rig, in_turn(RETRY))
    rig.sidecar(sqlite(), app=app).publish("orders", "order")
    assert history(app, 2) == attempts(1) + DEAD


@pytest.mark.parametrize(
    ("policy", "least_wait"),
    [({"duration": "150ms"}, 0.15), ({"policy": "exponential"}, 0.25)],
)
def test_a_policy_sets_the_number_of_retries_and_the_wait(rig, policy, least_wait):
    app = app_with_dead_letters(rig, in_turn(RETRY))
    sidecar = rig.sidecar(sqlite(), resiliency(retry=retries(2, **policy)), app=app)
    sidecar.publish("orders", "order")
    assert history(app, 4) == attempts(3) + DEAD
    assert app.calls[2].time - app.calls[0].time >= 2 * least_wait


def test_a_default_policy_applies_to_a_component_that_has_none(rig):
    rules = resiliency()
    rules["spec"] = {"policies": {"retries": {"DefaultRetryPolicy": retries(2)}}}
    app = app_with_dead_letters(rig, in_turn(RETRY))
    rig.sidecar(sqlite(), rules, app=app).publish("orders", "order")
    assert history(app, 4) == attempts(3) + DEAD


@pytest.mark.parametrize(
    ("reply", "count"), [(Reply(503), 3), (RETRY, 3), (Reply(400), 1)]
)
def test_only_matching_codes_are_retried(rig, reply, count):
    policy = retries(2, matching={"httpStatusCodes": "429,500-599"})
    app = app_with_dead_letters(rig, in_turn(reply))
    rig.sidecar(sqlite(), resiliency(retry=policy), app=app).publish("orders", "order")
    assert history(app, count + 1) == attempts(count) + DEAD


def test_a_timeout_ends_an_attempt(rig):
    never = threading.Event()
    rig.callback(never.set)
    app = app_with_dead_letters(rig, lambda _: never.wait() and SUCCESS)
    subscriber = rig.sidecar(
        sqlite(), resiliency(retry=retries(1), timeout="200ms"), app=app
    )
    sent = subscriber.publish("orders", "order")
    subscriber.wait_for_log(sent, "topic orders", "failed on attempt 1")
    assert app.wait_for(1, "/dead")[0].event["id"] == sent


def test_an_open_breaker_pauses_and_dead_letters_nothing(rig):
    breaker = {"trip": "consecutiveFailures >= 2", "timeout": "1s"}
    app = app_with_dead_letters(rig, in_turn(RETRY, RETRY, SUCCESS))
    rules = resiliency(retry=retries(2), breaker=breaker)
    sidecar = rig.sidecar(sqlite(), rules, app=app)
    sidecar.publish("orders", "failing")
    sidecar.wait_for_log("circuit breaker is open")
    sidecar.publish("orders", "innocent")

    _, tripped, *later = app.wait_for(4)
    assert sorted((c.path, c.data, c.attempt) for c in later) == [
        ("/orders", "failing", 3),
        ("/orders", "innocent", 1),
    ]
    assert later[0].time - tripped.time >= 1


def test_a_failing_dead_letter_topic_loses_nothing(rig):
    app = app_with_dead_letters(rig, in_turn(DROP))
    sidecar = rig.sidecar(sqlite(allowedTopics="orders"), app=app)
    sent = sidecar.publish("orders", "order")
    sidecar.wait_for_log("level=error", sent, "dead-letter topic dead failed")
    sidecar.stop()

    rig.sidecar(sqlite(), app=app)
    assert app.wait_for(1, "/dead")[0].event["id"] == sent


@pytest.mark.parametrize(
    "body", [b"not JSON", b'{"expiration":"2020-01-01T00:00:00Z","data":1}']
)
def test_an_unreadable_or_expired_message_is_dead_lettered_unseen(rig, body):
    app = rig.app(ORDERS, subscribe("dead", metadata={"rawPayload": "true"}))
    sidecar = rig.sidecar(sqlite(), app=app)
    sidecar.publish("orders", body, metadata={"rawPayload": "true"})
    assert history(app, 1) == DEAD


def test_an_app_that_is_down_uses_no_attempt(rig):
    app = app_with_dead_letters(rig, in_turn(SUCCESS))
    sidecar = rig.sidecar(sqlite(), app=app)
    app.stop()
    sidecar.publish("orders", "order")
    sidecar.wait_for_log("delivery waits for the app")
    app.start()
    assert history(app, 1) == attempts(1)


def test_a_message_that_crashes_the_app_is_dead_lettered(rig):
    def crash(_call):
        app.stop()
        return HANG_UP

    app = rig.app(handler=crash)
    undertaker = rig.app("dead")
    rig.sidecar(sqlite(), app=undertaker, app_id="undertaker")
    declared = subscription("orders", deadLetterTopic="dead")
    sidecar = rig.sidecar(sqlite(), declared, resiliency(retry=retries(1)), app=app)
    sidecar.publish("orders", "poison")

    def restart_until_dead_lettered():
        if not app.listening:
            app.start()
        return undertaker.calls

    sidecar.wait_until(restart_until_dead_lettered, "the dead letter")
    assert [call.data for call in undertaker.calls] == ["poison"]
    assert app.calls[-1].attempt == 2


def test_calls_are_limited_and_share_their_connections(rig):
    app = rig.app("orders")
    sidecar = rig.sidecar(sqlite(), app=app, flags=["--app-max-concurrency", 3])
    app.hold()
    for number in range(30):
        sidecar.publish("orders", number)
    app.wait_for(3)
    assert sidecar.metric("pillion_subscription_in_flight") == len(app.calls) == 3

    app.release()
    assert sorted(call.data for call in app.wait_for(30)) == list(range(30))
    assert len(app.connections) <= 5  # with the first dial, and the one for the list


def test_a_message_that_waits_for_a_retry_lets_others_pass(rig):
    app = rig.app("orders", handler=lambda c: RETRY if c.data == "stuck" else SUCCESS)
    rules = resiliency(retry=retries(1, duration="1h"))
    sidecar = rig.sidecar(sqlite(), rules, app=app, flags=["--app-max-concurrency", 1])
    sidecar.publish("orders", "stuck")
    app.wait_for(1)
    sidecar.publish("orders", "next")
    assert app.wait_for(2)[1].data == "next"


def test_the_in_memory_broker_keeps_its_order_through_a_retry(rig):
    app = rig.app("orders", handler=in_turn(RETRY, SUCCESS))
    rules = resiliency(retry=retries(1, duration="200ms"))
    rig.sidecar(in_memory(), rules, app=app).publish_bulk("orders", ["first", "second"])
    assert [call.data for call in app.wait_for(3)] == ["first", "first", "second"]
