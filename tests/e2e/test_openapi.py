"""Holds docs/openapi.yaml against the binary."""

import re
from concurrent.futures import ThreadPoolExecutor

from brokers.redis import Server as Redis
from harness.admin import Admin, asking, keys
from harness.app import Reply, in_turn
from harness.openapi import DOCUMENT, OPERATIONS, PLACEHOLDER
from harness.resources import PUBSUB, in_memory, resiliency, retries, sqlite

TO = {"pubsub": PUBSUB, "topic": "t"}
ENTRIES = [{"entryId": "1", "event": 1, "contentType": "application/json"}]
PULLED = {"Content": "aGk=", "Context": {"n": 1}, "Label": "new", "MessageId": "m"}


def starting_with(prefix):
    return [name for name in OPERATIONS if name.startswith(prefix)]


def test_the_file_has_the_routes_of_the_binary(rig):
    described = rig.sidecar().get("/pillion/v1").json
    assert DOCUMENT["info"]["version"] == described["version"]
    documented = {f"{o.method} {o.path.rstrip('/')}" for o in OPERATIONS.values()}
    # The binary has one route for every method and path under /v1.0/invoke.
    invoke = re.compile(r"\w+ /v1.0/invoke/.*")
    routes = {invoke.sub("* /v1.0/invoke/{call}", route) for route in documented}
    assert routes == set(described["routes"])
    for operation in OPERATIONS.values():
        in_path = [n for n, p in operation.parameters.items() if p["in"] == "path"]
        assert in_path == PLACEHOLDER.findall(operation.path)


def test_each_operation_succeeds_as_documented(rig):
    callee = rig.app()
    callee.pages["/ship"] = callee.handler = in_turn(Reply(201, b"shipped"))
    rig.sidecar(app=callee, app_id="shipping")
    app = rig.app(
        asking("t", name="n"), handler=in_turn(Reply(body={"status": "DEAD_LETTER"}))
    )
    policies = resiliency(retry=retries(1))
    flags = ["--enable-app-health-check", "--app-max-concurrency", "9"]
    sidecar = rig.sidecar(sqlite(**keys(pull=True)), policies, app=app, flags=flags)
    in_test_mode = rig.sidecar(flags=["--test-mode"], app_id="tested")
    untried = set(OPERATIONS)

    def call(name, status=200, body=None, through=sidecar, **arguments):
        untried.discard(name)
        return OPERATIONS[name].call(through, status, body, **arguments)

    cursor = call("tail", **TO).json["cursor"]
    for name in starting_with("publish"):
        body = ENTRIES if "Bulk" in name else {"n": 1}
        call(name, 204, body, metadata={"metadata.colour": "red"}, **TO)
    assert call("tail", cursor=cursor, waitMs=30_000, **TO).json["items"]
    assert call("tail", cursor="0-0", **TO).json["restarted"]
    for name in starting_with("invoke"):
        call(name, 201, app="shipping", path="ship")

    call("pullSubscribe", body={"Subscription": "s", "TimeoutMilliseconds": 0})
    call("pullPublish", 202, PULLED)
    (message,) = call("pullSubscribe", body={"Subscription": "s"}).json
    done = {"Subscription": "s", "SequenceNumber": message["sequenceNumber"]}
    call("pullAcknowledge", 202, done)

    Admin(sidecar).wait_for(deadLetters=6)
    pushed, pulled = call("listSubscriptions").json
    assert (pushed["totals"]["failed"], pulled["totals"]) == (6, None)
    id = pushed["id"]
    call("pause", 204, id=id)
    first = {"sequences": [call("listDeadLetters", id=id, limit=1).json["next"]]}
    assert call("redriveDeadLetters", body=first, id=id).json == {"redriven": 1}
    assert len(call("listDeadLetters", id=id, after=0).json["items"]) == 5
    assert call("purgeDeadLetters", id=id).json == {"purged": 5}
    call("resume", 204, id=id)

    in_test_mode.publish("t", 1, headers={"pillion-test-id": "a"})
    assert call("listTestEvents", through=in_test_mode, testId="a", topic="t").json
    call("forgetTestEvents", 204, through=in_test_mode, testId="a")

    call("getConsole")
    for file in ["main.js", "console.css", "icon.svg"]:
        call("getConsoleAsset", file=file)
    call("describeSidecar")
    call("getHealth", 204, appid=sidecar.app_id)
    call("getOutboundHealth", 204)
    call("setMetadata", 204, b"blue", key="colour")
    assert call("getMetadata").json["extended"]["colour"] == "blue"
    call("shutDown", 204)
    assert sidecar.wait() == 0
    assert untried == set()


def test_the_token_and_the_origin_are_checked_where_documented(rig):
    sidecar = rig.sidecar(in_memory(), env={"DAPR_API_TOKEN": "key"})
    foreign = {"dapr-api-token": "key", "Origin": "https://other.example"}
    for operation in OPERATIONS.values():
        if operation.spec.get("security") == []:
            assert sidecar.get(operation.path.format(file="main.js")).status < 300
        else:
            operation.call(sidecar, 401)
        if operation.spec["tags"] != ["dapr"]:
            operation.call(sidecar, 403, headers=foreign)


def test_failures_are_as_documented(rig):
    redis = Redis(rig.folder)
    rig.callback(redis.stop)
    redis.start()
    component = redis.component(protectedTopics="secret", **keys(pull=True))
    sidecar = rig.sidecar(component, app=rig.app("t"), flags=["--max-body-size", "1Ki"])
    id = Admin(sidecar).status["id"]

    def call(name, status, body=None, **arguments):
        return OPERATIONS[name].call(sidecar, status, body, **arguments)

    for name, body in [("publish", {}), ("publishBulk", ENTRIES), ("tail", None)]:
        call(name, 404, body, pubsub="other", topic="t")
        call(name, 403, body, pubsub=PUBSUB, topic="secret")
    call("publish", 400, metadata={"metadata.pillion.deliverAfter": "soon"}, **TO)
    call("publishBulk", 400, b"[", **TO)
    call("tail", 400, waitMs=-1, **TO)
    for name in starting_with("pull"):
        call(name, 400, {})
        call(name, 413, b"x" * 2000)
    for name in ["pause", "listDeadLetters", "purgeDeadLetters", "redriveDeadLetters"]:
        call(name, 404, id="unknown")
    call("listDeadLetters", 400, id=id, limit=0)
    call("purgeDeadLetters", 400, {"sequence": [1]}, id=id)
    call("listTestEvents", 404)
    call("getConsoleAsset", 404)
    call("getHealth", 500, appid="other")
    call("setMetadata", 400, b"x" * 2000)

    redis.stop()
    with ThreadPoolExecutor() as pool:  # each waits a few seconds for the broker
        calls = [
            pool.submit(call, "publish", 500, {}, **TO),
            pool.submit(call, "publishBulk", 500, ENTRIES, **TO),
            pool.submit(call, "tail", 503, **TO),
            pool.submit(call, "pullPublish", 503, PULLED),
            pool.submit(call, "pause", 500, id=id),
            pool.submit(call, "listDeadLetters", 500, id=id),
        ]
    for done in calls:
        done.result()
