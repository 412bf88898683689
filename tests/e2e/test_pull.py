"""The pull API, on SQLite."""

import json
import signal
import socket
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness.admin import ROOT, Admin, keys
from harness.process import HOST
from harness.pull import LONG_POLL, Puller, contents
from harness.resources import component, in_memory, sqlite
from harness.rig import write_resources
from harness.waiting import PATIENCE, eventually

TOPIC = "pubsubv2router"


def pulling(**settings):
    return sqlite(**keys(pull=settings))


def send_poll(sidecar, query):
    """A connection with a long poll on it."""
    link = socket.create_connection((HOST, sidecar.http_port), PATIENCE)
    target = f"/api/Subscribe?TimeoutMilliseconds={LONG_POLL}&{query}"
    link.sendall(f"POST {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return link


def wait_until_listed(sidecar):
    eventually(lambda: sidecar.get(ROOT).json, "the subscription")
    Admin(sidecar).wait_for(backlog=0)


def test_content_and_context_come_back_as_they_were_sent(rig):
    billing = Puller(rig.sidecar()).create()
    context = {"n": 2**63 - 1, "f": 1.5, "ok": True, "none": None, "deep": {"a": [1]}}
    context |= {"id": 7, "data": "x", "type": "t", "pillioncontext": 1, "ü": "é"}
    tracking = {"x-ms-client-tracking-id": "c", "x-ms-workflow-run-id": "r"}
    sent = [b"", b"\xff\x00", b'{"a": 1.10}', b'{"a": 1}\r\n', b"null", b'"text"']
    for content in sent:
        billing.publish(content, tracking, Context=context)

    messages = billing.take(len(sent))
    assert contents(messages) == sent
    for message in messages:
        message["context"].pop("Diagnostic-Id", None)
        assert message["context"] == context | tracking
        assert (message["subscription"], message["deliveryCount"]) == ("billing", 1)


def test_fields_come_in_any_case_from_the_query_or_with_a_trailing_comma(rig):
    billing = Puller(rig.sidecar()).create()
    post = billing.sidecar.request
    body = '{"content": "YQ==", "CONTEXT": {"k": ",}",},\n}'
    assert post("POST", "/api/publish", body).status == 202
    query = "subscription=billing&DELETEONRECEIVE=True"
    (message,) = post("POST", f"/api/Subscribe?{query}").json
    assert (message["content"], message["context"]["k"]) == ("YQ==", ",}")
    assert billing.settle(message) == 400
    Admin(billing.sidecar).wait_for(backlog=0)


def test_a_subscription_sees_what_is_published_after_it_once_for_each_id(rig):
    sidecar = rig.sidecar()
    early = Puller(sidecar, "early").create()
    early.publish(b"1", MessageId="a")
    late = Puller(sidecar, "late").create()
    early.publish(b"again", MessageId="a")
    early.publish(b"2", MessageId="b")
    assert contents(early.take(2)) == [b"1", b"2"]
    assert late.one()["messageId"] == "b"


def test_filters_see_types_and_labels_and_follow_the_last_upsert(rig):
    first, second = rig.sidecar(), rig.sidecar()
    billing = Puller(first, Filter="total > 9 AND sys.label = 'Paid'").create()
    billing.publish(b"small", Context={"Total": 9}, Label="Paid")
    billing.publish(b"other", Context={"Total": 10, "Label": "Paid"}, Label="Sent")
    billing.publish(b"field", Context={"Total": 10}, Label="Paid")
    billing.publish(b"context", Context={"Total": 10, "label": "Paid"})
    assert contents(billing.take(2)) == [b"field", b"context"]

    Puller(second, Filter="type = 'new'").create()
    billing.publish(b"old", Context={"Total": 10}, Label="Paid")
    billing.publish(b"new", Context={"type": "new"})
    assert contents(billing.take(1, SkipSubscriptionUpsert=True)) == [b"new"]


def test_a_filter_that_fails_on_a_message_dead_letters_it(rig):
    billing = Puller(rig.sidecar(), Filter="10 / n > 1").create()
    billing.publish(b"zero", Context={"n": 0})
    billing.publish(b"one", Context={"n": 1})
    assert contents(billing.take(1)) == [b"one"]
    assert Admin(billing.sidecar).dead_letters(1)[0]["reason"].startswith("Filter: ")


def test_a_batch_is_bounded_by_count_and_by_bytes(rig):
    billing = Puller(rig.sidecar()).create()
    for n in range(12):
        billing.publish(b"%d" % n)
    first = billing.poll(LONG_POLL)
    assert 1 <= len(first) <= 10
    assert contents(first + billing.take(12 - len(first))) == [
        b"%d" % n for n in range(12)
    ]

    for _ in range(6):
        billing.publish(bytes(2 << 20))
    large = billing.poll(LONG_POLL)
    assert 1 <= len(large) < 6
    large += billing.take(6 - len(large))
    assert [message["deliveryCount"] for message in large] == [1] * 6


def test_a_long_poll_ends_with_a_message_or_with_the_shutdown(rig):
    sidecar = rig.sidecar()
    billing = Puller(sidecar)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(billing.poll, 3_600_000)
        wait_until_listed(sidecar)
        billing.publish(b"a")
        assert contents(waiting.result()) == [b"a"]

        waiting = pool.submit(Puller(sidecar, "other").poll, 3_600_000)
        eventually(lambda: len(sidecar.get(ROOT).json) == 2, "the second poll")
        Admin(sidecar, 1).wait_for(backlog=0)
        assert sidecar.stop() == 0
        assert waiting.result() == []


@pytest.mark.parametrize("deletes", [False, True])
@pytest.mark.parametrize("when", ["waiting", "reading"])
def test_a_caller_who_hangs_up_loses_nothing(rig, deletes, when):
    sidecar = rig.sidecar(pulling(lockDuration="1h"), flags=["--max-body-size=32Mi"])
    billing = Puller(sidecar)
    content = b"a" if when == "waiting" else bytes(12 << 20)  # more than sockets hold
    with send_poll(sidecar, f"subscription=billing&deleteOnReceive={deletes}") as link:
        wait_until_listed(sidecar)
        if when == "reading":
            billing.publish(content)
            assert link.recv(12) == b"HTTP/1.1 200"
    if when == "waiting":
        billing.publish(content)
    message = billing.one()
    assert (contents([message]), message["deliveryCount"]) == ([content], 1)


def test_a_poll_over_http2_loses_nothing_and_deletes(rig):
    billing = Puller(rig.sidecar(pulling(lockDuration="1h")))
    url = f"http://{HOST}:{billing.sidecar.http_port}/api/Subscribe"
    order = '{"Subscription": "billing", "ShouldDeleteOnReceive": true}'
    command = [
        "curl",
        "-sS",
        "--noproxy",
        "*",
        "--http2-prior-knowledge",
        url,
        "-d",
        order,
    ]
    with subprocess.Popen(command) as leaver:
        wait_until_listed(billing.sidecar)
        leaver.kill()
    billing.publish(b"a")
    assert contents(json.loads(subprocess.check_output(command))) == [b"a"]
    Admin(billing.sidecar).wait_for(backlog=0)


def test_a_connection_serves_on_after_a_poll(rig):
    sidecar = rig.sidecar()
    with send_poll(sidecar, "subscription=billing") as link:
        wait_until_listed(sidecar)
        link.sendall(
            b"GET /v1.0/healthz HTTP/1.1\r\nConnection: close\r\nHost: x\r\n\r\n"
        )
        Puller(sidecar).publish(b"a")
        answers = link.makefile("rb").read()
    assert b'"content":"YQ=="' in answers
    assert b"HTTP/1.1 204" in answers


def test_only_a_locked_message_can_be_settled(rig):
    billing = Puller(rig.sidecar(pulling(lockDuration="1h"))).create()
    billing.publish(b"a")
    assert billing.settle({"sequenceNumber": 1}) == 400
    message = billing.one()
    assert billing.poll() == []
    assert [billing.settle(message, how) for how in ("abandon", "Complete")] == [
        202,
        400,
    ]
    again = billing.one()
    assert again == message | {"deliveryCount": 2}
    assert [billing.settle(again), billing.settle(again)] == [202, 400]
    assert billing.settle(again, IgnoreNotFoundException=True) == 202
    assert billing.sidecar.metric("dapr_component_pubsub_ingress_count") == 1


def test_locks_lapse_until_the_delivery_limit_dead_letters(rig):
    sidecar = rig.sidecar(pulling(lockDuration="100ms", maxDeliveryCount=2))
    billing = Puller(sidecar).create()
    billing.publish(b"a")
    first, second = billing.one(), billing.one()
    assert (first["deliveryCount"], second["deliveryCount"]) == (1, 2)
    time.sleep(0.2)
    assert billing.settle(second) == 400
    assert billing.poll() == []
    (letter,) = Admin(sidecar).dead_letters(1)
    assert (letter["reason"], letter["attempts"]) == ("MaxDeliveryCountExceeded", 2)


def test_a_renewed_lock_outlasts_its_duration(rig):
    billing = Puller(rig.sidecar(pulling(lockDuration="3s"))).create()
    billing.publish(b"a")
    message = billing.one()
    end = time.monotonic() + 3.2
    while time.monotonic() < end:
        assert billing.settle(message, "Renew") == 202
        assert billing.poll() == []
    assert billing.settle(message) == 202


def test_a_deferred_message_comes_only_by_its_number(rig):
    billing = Puller(rig.sidecar()).create()
    billing.publish(b"a")
    message = billing.one()
    by_number = {"Subscription": "billing", "SequenceNumber": message["sequenceNumber"]}
    assert b"is no deferred message" in billing.call("Subscribe", **by_number).body
    assert billing.settle(message, "Defer") == 202
    billing.sidecar.kill()

    billing = Puller(rig.sidecar())
    assert billing.poll() == []
    assert billing.poll(**by_number) == [message]
    assert b"is locked" in billing.call("Subscribe", **by_number).body
    hows = ["Renew", "Defer", "Renew", "Abandon"]
    assert [billing.settle(message, how) for how in hows] == [202, 202, 400, 202]
    assert billing.settle(billing.one()) == 202


def test_a_message_past_its_time_to_live_is_discarded(rig):
    billing = Puller(rig.sidecar(pulling(timeToLive="1s"))).create()
    billing.publish(b"pulled")
    billing.sidecar.publish(TOPIC, "pushed")
    time.sleep(2.1)
    assert billing.poll(200) == []
    Admin(billing.sidecar).wait_for(backlog=0, deadLetters=0)


def test_another_replica_lists_pauses_and_redrives(rig):
    billing = Puller(rig.sidecar(pulling(maxDeliveryCount=1))).create()
    billing.publish(b"1")
    billing.publish(b"2")
    first, second = billing.take(2)
    assert billing.settle(first, "DeadLetter", DeadLetterReason="no stock") == 202
    assert billing.settle(second, "Abandon") == 202

    admin = Admin(rig.sidecar(pulling(maxDeliveryCount=1)))
    admin.wait_for(name="billing", topic=TOPIC, state="running", backlog=0)
    reasons = [letter["reason"] for letter in admin.dead_letters(2)]
    assert reasons == ["no stock", "MaxDeliveryCountExceeded"]
    assert admin.request("POST", "pause").status == 204
    Admin(billing.sidecar).wait_for(state="paused")
    assert admin.request("POST", "dead-letters/redrive").json == {"redriven": 2}
    assert billing.poll() == []
    assert admin.request("POST", "resume").status == 204
    assert contents(billing.take(2)) == [b"1", b"2"]


def test_pull_and_push_meet(rig):
    app = rig.app(TOPIC)
    billing = Puller(rig.sidecar(app=app)).create()
    billing.publish(b'{"n":1}', Context={"total": 5}, Label="Paid", MessageId="m")
    event = app.wait_for(1)[0].event
    wanted = {"data": {"n": 1}, "total": 5, "subject": "Paid", "id": "m"}
    assert wanted.items() <= event.items()

    billing.sidecar.publish(TOPIC, b'{"n": 2}', metadata={"region": "eu"})
    billing.sidecar.publish(TOPIC, b'{"n":3}', metadata={"rawPayload": "true"})
    messages = billing.take(3)
    assert contents(messages) == [b'{"n":1}', b'{"n": 2}', b'{"n":3}']
    assert messages[1]["context"]["region"] == "eu"


def test_bad_input_names_its_field_and_changes_nothing(rig):
    billing = Puller(rig.sidecar(), Filter="n = 1").create()
    message = {"Content": "YQ==", "Context": {"n": 1}}
    new, old = {"Subscription": "new"}, {"Subscription": "billing"}
    for verb, body, named in [
        ("Publish", '{"Content": ', "the body"),
        ("Publish", "{,}", "the body"),
        ("Publish", "[]", "the body"),
        ("Publish", b'{"Content": "", "Context": {"a": "\xff"}}', "the body"),
        ("Publish", {"Context": {}}, "Content"),
        ("Publish", message | {"Content": "a!"}, "Content"),
        ("Publish", message | {"Content": 1234}, "Content"),
        ("Publish", {"Content": "YQ=="}, "Context"),
        ("Publish", message | {"Context": []}, "Context"),
        ("Publish", message | {"Context": {"a": "x" * 70_000}}, "Context"),
        ("Publish", message | {"MessageId": "x" * 129}, "MessageId"),
        ("Subscribe", "", "Subscription"),
        ("Subscribe", {"Subscription": "a,b"}, "Subscription"),
        ("Subscribe", {"Subscription": "x" * 65}, "Subscription"),
        ("Subscribe", new | {"SkipSubscriptionUpsert": True}, "Subscription"),
        ("Subscribe", new | {"Filter": "n ="}, "Filter"),
        ("Subscribe", old | {"Filter": "sys.nothing = 1"}, "Filter"),
        ("Subscribe", new | {"BatchSize": 0}, "BatchSize"),
        ("Subscribe", old | {"BatchSize": 1001}, "BatchSize"),
        ("Subscribe", new | {"TimeoutMilliseconds": -1}, "TimeoutMilliseconds"),
        ("Subscribe", new | {"ShouldDeleteOnReceive": "maybe"}, "ShouldDelete"),
        ("Acknowledge", old, "SequenceNumber"),
        ("Acknowledge", new | {"SequenceNumber": 1}, "Subscription"),
        ("Acknowledge", old | {"SequenceNumber": 1, "AcknowledgementType": "x"}, "Ack"),
    ]:
        text = json.dumps(body) if isinstance(body, dict) else body
        response = billing.sidecar.request("POST", f"/api/{verb}", text)
        assert response.status == 400, body
        assert response.json["message"].startswith(named), body
    assert billing.call("Publish", Content="A" * (5 << 20), Context={}).status == 413

    assert [row["name"] for row in billing.sidecar.get(ROOT).json] == ["billing"]
    billing.publish(b"filtered", Context={"n": 2})
    billing.publish(b"first", Context={"n": 1})
    assert contents(billing.take(1, SkipSubscriptionUpsert=True)) == [b"first"]


def test_a_newer_record_is_refused_and_subscriptions_are_bounded(rig):
    billing = Puller(rig.sidecar()).create()

    def create_after(names):
        with (
            closing(sqlite3.connect(rig.folder / "data/pubsub.db", PATIENCE)) as db,
            db,
        ):
            change = (
                "UPDATE keys SET value = ? WHERE CAST(name AS TEXT) LIKE 'pulling.%'"
            )
            assert db.execute(change, [names.encode()]).rowcount == 1
        return billing.call("Subscribe", Subscription="new").json["message"]

    assert "a newer pillion" in create_after("2:billing,")
    assert "there are 1000" in create_after("1:" + ",".join(map(str, range(1000))))


def test_tokens_origins_lists_and_scopes_apply(rig):
    def status(sidecar, headers=None):
        order = {"Subscription": "s", "TimeoutMilliseconds": 0}
        return Puller(sidecar).call("Subscribe", headers, **order).status

    guarded = rig.sidecar(env={"DAPR_API_TOKEN": "t"})
    token = {"dapr-api-token": "t"}
    foreign = token | {"Origin": "https://other.example"}
    assert [status(guarded, h) for h in (None, foreign, token)] == [401, 403, 200]
    denied = {"denied": [{"name": "pull", "version": "v1", "protocol": "http"}]}
    assert status(rig.sidecar(config={"api": denied})) == 404
    assert status(rig.sidecar(sqlite())) == 404
    scoped = rig.sidecar(sqlite(allowedTopics="other", **keys(pull=True)))
    assert status(scoped) == 400
    assert Puller(scoped).call("Publish", Content="", Context={}).status == 403


@pytest.mark.parametrize(
    ("resources", "cause"),
    [
        ([pulling(lockDuration="soon")], "pillion.pull: lockDuration must be"),
        ([pulling(maxDeliveryCount=0)], "pillion.pull: maxDeliveryCount must be"),
        ([pulling(topik="t")], 'did you mean "topic"'),
        ([sqlite(**keys(pull="[]"))], "pillion.pull: must be a map"),
        ([pulling(), sqlite("two", **keys(pull=True))], "has it already"),
        ([in_memory(**keys(pull=True))], "pillion.pull needs a ledger"),
    ],
)
def test_bad_settings_stop_the_start(rig, resources, cause):
    sidecar = rig.sidecar(*resources, ready=False)
    assert sidecar.wait() == 1
    assert cause in sidecar.log.replace('\\"', '"')


def test_a_reload_keeps_locks_and_refuses_bad_settings(rig):
    sidecar = rig.sidecar(pulling())
    billing = Puller(sidecar).create()
    billing.publish(b"a")
    message = billing.one()
    for settings, logged in [
        ({"lockDuration": "soon"}, "lockDuration must be"),
        ({"maxDeliveryCount": 1}, "the new configuration is in force"),
    ]:
        write_resources(sidecar.resources / "resources.yaml", pulling(**settings))
        sidecar.signal(signal.SIGHUP)
        sidecar.wait_for_log(logged)
    assert billing.settle(message, "Abandon") == 202
    assert len(Admin(sidecar).dead_letters(1)) == 1
    billing.publish(b"b")
    assert contents(billing.take(1)) == [b"b"]


def test_large_content_travels_by_claim_check_and_is_pinned_while_deferred(rig):
    settings = keys(pull=True, claimCheckStore="blobs", claimCheckThreshold=1000)
    folder = component("bindings.localstorage", {"rootPath": "blobs"}, "blobs")
    billing = Puller(rig.sidecar(sqlite(**settings), folder), Filter="n = 1").create()

    def files(pattern):
        return list((rig.folder / "blobs").rglob(pattern))

    content = bytes(range(256)) * 40
    billing.publish(b"filtered" + content, Context={"n": 2})
    billing.publish(content, Context={"n": 1})
    message = billing.one()
    assert (contents([message]), len(files("pillion-v1-*"))) == ([content], 2)
    assert billing.settle(message, "Defer") == 202
    assert len(files("*.pin-*")) == 1
    assert billing.poll(SequenceNumber=message["sequenceNumber"]) == [message]
    assert billing.settle(message, "DeadLetter") == 202
    assert len(files("*.pin-*")) == 1
    admin = Admin(billing.sidecar)
    assert admin.request("POST", "dead-letters/redrive").json == {"redriven": 1}
    assert billing.settle(billing.one()) == 202
    assert files("*.pin-*") == []

    billing.publish(content, Context={"n": 1})
    assert billing.settle(billing.one(), "Abandon") == 202
    for blob in files("pillion-v1-*"):
        blob.unlink()
    assert billing.poll() == []
    assert "is missing" in admin.dead_letters(1)[0]["reason"]
