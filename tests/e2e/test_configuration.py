"""Flags and resource files, good and bad."""

import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from brokers.redis import Server as Redis
from harness.process import HOST, reserve_port
from harness.resources import (
    component,
    in_memory,
    resiliency,
    retries,
    sqlite,
    subscription,
)
from harness.sidecar import BINARY

COMPONENT = """\
apiVersion: dapr.io/v1alpha1
kind: Component
metadata:
  name: pubsub
spec:
  type: pubsub.in-memory
"""


def with_file(rig, content, **options):
    folder = rig.folder / "written"
    folder.mkdir()
    (folder / "pubsub.yaml").write_bytes(content)
    return rig.sidecar(flags=["--resources-path", folder], **options)


def last_words(sidecar):
    """The message of a sidecar that must refuse to start."""
    assert sidecar.wait() == 1
    (line,) = sidecar.log_lines("level=fatal")
    return line


def run(*flags):
    return subprocess.run([BINARY, *flags], capture_output=True, text=True, check=False)


def test_help_and_version():
    assert "--resources-path" in run("--help").stdout
    assert [part.isdigit() for part in run("--version").stdout.strip().split(".")] == [
        True
    ] * 3


def test_an_unknown_flag_gets_a_suggestion():
    result = run("--app-id", "shop", "--app-prot", "80")
    assert result.returncode == 2
    assert "--app-port" in result.stderr


def test_the_flags_that_dapr_run_passes_are_accepted(rig):
    unused = reserve_port()
    flags = f"""--app-protocol http -log-level=info --app-max-concurrency -1 --app-port 0
        --placement-host-address {HOST}:{unused} --scheduler-host-address {HOST}:{unused}
        --max-body-size 4Mi --read-buffer-size 4Ki --profile-port -1 --enable-mtls=false
        --dapr-internal-grpc-port {unused}"""
    rig.sidecar(in_memory(), flags=flags.split()).publish("orders", 1)


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n")],
)
def test_yaml_from_any_editor_loads(rig, encoding, newline):
    text = f"{COMPONENT}  metadata:\n  - name: allowedTopics\n    value: café\n---\n"
    sidecar = with_file(rig, text.replace("\n", newline).encode(encoding))
    sidecar.publish("café", 1)
    assert sidecar.try_publish("cafe", 1).status == 403


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  name: pubsub", "\tname: pubsub", ["pubsub.yaml:4"]),
        (
            "in-memory",
            "reddis",
            ["pubsub.yaml:", "pubsub.reddis", "mean", "pubsub.redis"],
        ),
        ("in-memory", "redis", ["pubsub.yaml:", "redisHost"]),
        ("  type:", "  typ:", ["pubsub.yaml:", "type"]),
        ("in-memory\n", f"in-memory\n---\n{COMPONENT}", ["pubsub.yaml:", "pubsub"]),
    ],
    ids=["broken", "unknown type", "missing key", "missing field", "repeated name"],
)
def test_a_bad_file_stops_start_up_and_says_where(rig, old, new, words):
    message = last_words(
        with_file(rig, COMPONENT.replace(old, new).encode(), ready=False)
    )
    assert [word for word in words if word not in message] == [], message


def test_a_bad_routing_rule_stops_start_up(rig):
    routes = {"rules": [{"match": "event.type == ", "path": "/a"}]}
    sidecar = rig.sidecar(
        in_memory(), subscription("orders", routes=routes), ready=False
    )
    assert "resources.yaml:" in last_words(sidecar)


def test_middleware_stops_start_up(rig):
    handlers = [{"name": "auth", "type": "middleware.http.bearer"}]
    config = {"httpPipeline": {"handlers": handlers}}
    assert "middleware" in last_words(
        rig.sidecar(in_memory(), config=config, ready=False)
    )


def test_a_port_in_use_is_named(rig):
    port = rig.enter_context(socket.create_server((HOST, 0))).getsockname()[1]
    message = last_words(rig.sidecar(flags=["--dapr-http-port", port], ready=False))
    assert "--dapr-http-port" in message
    assert f"{port}" in message


def test_a_state_store_is_skipped_with_one_warning(rig):
    sidecar = rig.sidecar(in_memory(), component("state.mongodb", name="store"))
    (warning,) = sidecar.log_lines("level=warning")
    assert "store" in warning


def test_a_resource_is_only_for_the_apps_in_its_scopes(rig):
    resources = [in_memory() | {"scopes": ["shop"]}, in_memory("other")]
    rig.sidecar(*resources, app_id="shop").publish("orders", 1)
    refusal = rig.sidecar(*resources, app_id="audit").try_publish("orders", 1)
    assert refusal.error == (404, "ERR_PUBSUB_NOT_FOUND")


@pytest.mark.parametrize(
    ("scopes", "allowed"),
    [
        ({"allowedTopics": "a, b"}, "ab"),
        ({"publishingScopes": "shop=a;other=b"}, "a"),
        ({"publishingScopes": "shop="}, ""),
        ({"protectedTopics": "a", "publishingScopes": "other=a"}, "bc"),
    ],
)
def test_topic_scopes_limit_publishing(rig, scopes, allowed):
    sidecar = rig.sidecar(in_memory(**scopes), app_id="shop")
    statuses = [sidecar.try_publish(topic, 1).status for topic in "abc"]
    assert statuses == [204 if topic in allowed else 403 for topic in "abc"]


def test_topic_scopes_limit_subscribing(rig):
    app = rig.app("orders", "salaries")
    sidecar = rig.sidecar(
        sqlite(subscriptionScopes="shop=orders"), app=app, app_id="shop"
    )
    sidecar.wait_for_log("salaries", "not allowed")
    sidecar.publish("salaries", 1)
    sidecar.publish("orders", 2)
    assert [call.data for call in app.wait_for(1)] == [2]


@pytest.mark.parametrize("group", ["{uuid}", "{appID}-{podName}"])
def test_a_placeholder_gives_each_replica_its_own_group(rig, group):
    apps = {pod: rig.app("orders") for pod in ("pod-1", "pod-2")}
    for pod, app in apps.items():
        sidecar = rig.sidecar(sqlite(consumerID=group), app=app, env={"POD_NAME": pod})
    sidecar.publish("orders", "order")
    assert [app.wait_for(1)[0].data for app in apps.values()] == ["order", "order"]


def test_the_namespace_placeholder_keeps_namespaces_apart(rig):
    shared = sqlite(consumerID="{namespace}")
    app = rig.app("orders")
    rig.sidecar(shared, env={"NAMESPACE": "test"}).publish("orders", "test")
    rig.sidecar(shared, app=app, env={"NAMESPACE": "live"}).publish("orders", "live")
    assert [(c.event["topic"], c.data) for c in app.wait_for(1)] == [("orders", "live")]


PASSWORD = "hunter2-b6f1"


@pytest.fixture
def redis(rig):
    server = Redis(rig.folder, PASSWORD)
    rig.callback(server.stop)
    server.start()
    return server


def with_password(rig, redis, reference, password, **options):
    """A talkative sidecar that can find `password` in each place for secrets."""
    (rig.folder / "secrets.json").write_text(json.dumps({"redis": {"key": password}}))
    stores = [
        component("secretstores.local.env", name="env"),
        component("secretstores.local.file", {"secretsFile": "secrets.json"}, "file"),
    ]
    store, name = reference
    value = {"secretKeyRef": {"name": name}} if store else {"envRef": name}
    pubsub = redis.component(redisPassword=value) | {"auth": {"secretStore": store}}
    flags = ["--log-level", "debug", "--enable-api-logging"]
    return rig.sidecar(pubsub, *stores, flags=flags, env={"KEY": password}, **options)


@pytest.mark.parametrize(
    "reference", [("", "KEY"), ("env", "KEY"), ("file", "redis:key")]
)
def test_a_secret_reaches_the_broker_and_nothing_else(rig, redis, reference):
    sidecar = with_password(rig, redis, reference, PASSWORD)
    sidecar.publish("orders", 1)
    assert PASSWORD.encode() not in sidecar.get("/v1.0/metadata").body
    redis.stop()
    assert PASSWORD.encode() not in sidecar.try_publish("orders", 1).body
    sidecar.stop()
    assert PASSWORD not in sidecar.log


def test_a_wrong_password_stops_start_up_and_is_not_logged(rig, redis):
    sidecar = with_password(rig, redis, ("env", "KEY"), "wrong-c41d", ready=False)
    assert "password" in last_words(sidecar)
    assert "wrong-c41d" not in sidecar.log


def test_a_missing_secret_stops_start_up(rig, redis):
    sidecar = with_password(rig, redis, ("file", "redis:other"), PASSWORD, ready=False)
    assert "redis:other" in last_words(sidecar)
    assert PASSWORD not in sidecar.log


def test_an_outbound_policy_carries_a_publish_over_an_outage(rig, redis):
    rules = resiliency("outbound", retry=retries(-1))
    sidecar = rig.sidecar(redis.component(redisPassword=PASSWORD), rules)
    redis.stop()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(sidecar.try_publish, "orders", 1)
        retried = {"policy": "retry", "flow_direction": "outbound"}
        name = "dapr_resiliency_activations_total"
        sidecar.wait_until(lambda: sidecar.metric(name, **retried), "a retry")
        redis.start()
    assert answer.result().status == 204
