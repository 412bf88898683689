"""`pillion check`: what it says of resources, and that a sidecar says the same."""

import json
import os
import socket
import subprocess

import pytest

from harness.process import HOST
from harness.resources import component, in_memory, resiliency, resource, subscription
from harness.rig import write_resources
from harness.sidecar import BINARY

SECRET = "s3cret-value"
KAFKA = {"brokers": f"{HOST}:9", "authType": "none"}
REDIS = {"redisHost": f"{HOST}:9"}
RABBITMQ = {"hostname": HOST, "deletedWhenUnused": "false", "deliveryMode": "2"}
MQTT = {"url": f"tcp://{HOST}:9"}


def run(folder, *arguments, env=None):
    return subprocess.run(
        [BINARY, "check", *arguments],
        cwd=folder,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        check=False,
    )


class Report:
    def __init__(self, result):
        assert not result.stderr
        self.code = result.returncode
        self.text = result.stdout
        document = json.loads(result.stdout)
        assert document["ok"] == (self.code == 0)
        self.resources = document["resources"]
        self.verdicts = [(r["name"], r["verdict"]) for r in self.resources]

    def findings(self, kind, name=None):
        chosen = (r for r in self.resources if name in (None, r["name"]))
        return [f for r in chosen for f in r["findings"] if f["kind"] == kind]

    def says(self, kind, name, *parts):
        """It has these findings of that kind, in this order, and no others."""
        messages = [f["message"] for f in self.findings(kind, name)]
        assert len(messages) == len(parts), messages
        for message, part in zip(messages, parts, strict=True):
            assert part in message


@pytest.fixture
def check(tmp_path):
    folder = tmp_path / "my resources"
    folder.mkdir()

    def check(*resources, flags=(), env=None):
        write_resources(folder / "all.yaml", *resources)
        return Report(run(tmp_path, "--json", *flags, folder.name, env=env))

    return check


def secret(name):
    return {"secretKeyRef": {"name": name}}


def test_the_text_names_each_resource_and_line(tmp_path):
    (tmp_path / "pubsub.yaml").write_text(
        "apiVersion: dapr.io/v1alpha1\nkind: Component\nmetadata: {name: bus}\nspec:\n"
        "  type: pubsub.redis\n  metadata:\n"
        "    - {name: redisHost, value: localhost}\n"
        "    - {name: maxLenApprox, value: 100}\n"
        '    - {name: "\\e[2J", value: 1}\n'
        "---\napiVersion: apps/v1\nkind: Deployment\nmetadata: {name: shop}\n"
    )
    result = run(tmp_path, "pubsub.yaml")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [
        "pubsub.yaml:1: Component bus (pubsub.redis): works",
        "  loss       line 8: maxLenApprox can lose messages: Redis trims a stream whether"
        " or not its groups have read it; to mend it, remove maxLenApprox",
        "  ignored    line 9: \\x1b[2J is not a known key; it is ignored",
        "pubsub.yaml:11: Deployment shop: ignored",
        "",
        "1 working, 1 ignored, 0 refused; 1 can lose messages",
    ]
    assert run(tmp_path, "--strict", "pubsub.yaml").returncode == 1


def test_nothing_to_check_is_a_misuse(tmp_path):
    for arguments, words in [([], "PATH"), (["gone"], "gone"), (["."], "no resource")]:
        result = run(tmp_path, *arguments)
        assert (result.returncode, result.stdout) == (2, "")
        assert words in result.stderr


def test_every_problem_is_reported(check, tmp_path):
    (tmp_path / "my resources" / "a.yaml").write_text("kind: [")
    keys = {"redisDB": "x", "concurrency": "0", "pillion.ledgr": "a", "poolSiz": "1"}
    malformed = component("pubsub.sqlite", {"path": "a.db"}, "odd")
    malformed["spec"] |= {"ignoreErrors": "maybe", "version": {"a": 1}}
    report = check(
        component("pubsub.redis", keys, "bad"),
        component("pubsub.gcp.pubsub", name="cloud"),
        malformed,
        in_memory(),
        in_memory(),
        component("state.mongodb", name="store"),
        subscription("a", metadata={"pillion.maxAttempts": "0", "pillion.name": "a b"}),
        subscription("b", pubsubname="pubsup"),
        subscription("c", pubsubname="bad"),
        resource("Resiliency", "rules", {"targets": {"components": {"x": []}}}),
        resource("Configuration", "config", {"metrics": {"enabled": "often"}}),
    )
    assert report.code == 1
    assert report.verdicts == [
        ("", "refused"),
        ("bad", "refused"),
        ("cloud", "refused"),
        ("odd", "refused"),
        ("pubsub", "works"),
        ("pubsub", "refused"),
        ("store", "ignored"),
        ("a", "refused"),
        ("b", "refused"),
        ("c", "works"),
        ("rules", "refused"),
        ("config", "refused"),
    ]
    report.says(
        "refused", "bad", "redisHost", "redisDB", "concurrency", "pillion.ledgr"
    )
    report.says("ignored", "bad", 'did you mean "poolSize"')
    report.says("refused", "odd", "spec.version", "spec.ignoreErrors")
    report.says("refused", "pubsub", "rename one")
    assert len(report.findings("refused", "a")) == 2
    report.says("refused", "b", 'did you mean "pubsub"')
    report.says("unchecked", "c", "refused")


@pytest.mark.parametrize(
    ("type", "safe", "risky"),
    [
        ("kafka", KAFKA, {"producerRequiredAcks": "local", "backOffMaxRetries": "3"}),
        ("kafka", KAFKA, {"consumeRetryEnabled": "false"}),
        ("redis", REDIS, {"streamTTL": "1h", "processingTimeout": "0"}),
        ("redis", REDIS, {"consumerID": "{uuid}"}),
        ("rabbitmq", RABBITMQ, {"deletedWhenUnused": "true", "deliveryMode": "1"}),
        ("rabbitmq", RABBITMQ, {"autoAck": "true", "durable": "false", "maxLen": "9"}),
        ("rabbitmq", RABBITMQ, {"publisherConfirm": "false", "ttlInSeconds": "9"}),
        ("mqtt3", MQTT, {"qos": "0", "cleanSession": "true"}),
        ("jetstream", {"natsURL": f"{HOST}:9"}, {"maxDeliver": "3"}),
        ("postgresql", {"host": HOST}, {"retention": "1h"}),
        ("sqlite", {"path": "a.db"}, {"synchronous": "normal", "retention": "1h"}),
    ],
)
def test_a_loss_comes_with_the_key_that_mends_it(check, type, safe, risky):
    report = check(
        component(f"pubsub.{type}", safe, "safe"),
        component(f"pubsub.{type}", safe | risky, "risky"),
    )
    assert report.code == 0
    assert report.resources[0]["findings"] == []
    losses = report.findings("loss")
    assert {loss["key"] for loss in losses} == set(risky)
    assert all(loss["key"] in loss["message"].split("to mend it")[1] for loss in losses)


def test_the_log_of_a_sidecar_has_the_same_words(check, rig):
    rabbit = component("pubsub.rabbitmq", {"hostname": HOST, "reconnectWait": "1"})
    report = check(rabbit)
    report.says("loss", "pubsub", "deletedWhenUnused: false", "deliveryMode: 2")
    sidecar = rig.sidecar(rabbit, flags=["--test-mode"])
    for finding in report.resources[0]["findings"]:
        assert len(sidecar.log_lines("level=warning", finding["message"])) == 1


def test_what_does_not_verify_its_server_is_named(check):
    login = {"authType": "password", "saslUsername": "u", "saslPassword": SECRET}
    report = check(
        component("pubsub.kafka", KAFKA | login | {"skipVerify": "true"}, "a"),
        component("pubsub.kafka", KAFKA | login | {"disableTls": "true"}, "b"),
        component(
            "pubsub.redis",
            REDIS | {"enableTLS": "true", "insecureSkipTLSVerify": "true"},
            "c",
        ),
        component("pubsub.postgresql", {"url": f"postgres://u:{SECRET}@db.test"}, "d"),
        component(
            "pubsub.postgresql", {"url": "host=db.test sslmode=verify-full"}, "e"
        ),
        flags=["--strict"],
    )
    keys = [finding["key"] for finding in report.findings("exposure")]
    assert keys == ["skipVerify", "disableTls", "insecureSkipTLSVerify", "url"]
    assert report.code == 1
    assert SECRET not in report.text


def test_an_unused_state_store_is_known_as_a_possible_ledger(check):
    report = check(in_memory(), component("state.redis", REDIS, "store"))
    report.says("ignored", "store", "pillion.ledger")


def test_a_subscription_meets_its_broker(check):
    topics = {"pillion.topics": '{"raw": {"deliveryGuarantee": "exactly-once"}}'}
    report = check(
        component("pubsub.mqtt3", MQTT | topics | {"pillion.ledger": "store"}, "mqtt"),
        component("state.redis", REDIS, "store"),
        component("pubsub.kafka", KAFKA | {"pillion.pull": "true"}, "kafka"),
        component("pubsub.rabbitmq", RABBITMQ | {"allowedTopics": "quorum"}),
        subscription("raw", pubsubname="mqtt", metadata={"rawPayload": "true"}),
        subscription("a/#/b", pubsubname="mqtt"),
        subscription("c d", pubsubname="kafka"),
        subscription("quorum", metadata={"queueType": "stream"}),
        subscription("quorum") | {"metadata": {"name": "again"}},
        subscription("other"),
        component("outbox.sqlite", {"connectionString": "a.db", "pubsub": "x"}, "box"),
        resiliency(timeout="1s"),
    )
    assert {("store", "works"), ("rules", "works")} < set(report.verdicts)
    report.says("refused", "kafka", "set pillion.ledger")
    report.says("refused", "raw", "exactly-once delivery of raw payloads")
    report.says("refused", "a/#/b", "whole last level")
    report.says("refused", "c d", "Kafka topic")
    report.says("refused", "quorum", "queueType")
    report.says("ignored", "again", "pillion.name")
    report.says("refused", "other", "scopes")
    report.says("refused", "box", "names no pub/sub")


def test_what_is_not_at_hand_hides_no_other_problem_and_invents_none(check):
    def hidden(type, name, *keys, **plain):
        return component(type, {key: secret(key) for key in keys} | plain, name)

    in_a_file = {"auth": {"secretStore": "file"}}
    resources = [
        component("secretstores.local.file", {"secretsFile": "gone.json"}, "file"),
        hidden("pubsub.redis", "redis", "redisHost", redisPort="1") | in_a_file,
        hidden("pubsub.rabbitmq", "rabbit", "connectionString", protocol="amqps"),
        hidden("pubsub.mqtt3", "mqtt", "url", "caCert", consumerID="{podName}"),
        hidden(
            "pubsub.kafka",
            "kafka",
            "clientCert",
            "clientKey",
            "brokers",
            authType="mtls",
        ),
        hidden("pubsub.jetstream", "nats", "natsURL", "jwt", "seedKey"),
        hidden("state.postgresql", "ledger", "connectionString"),
        hidden(
            "bindings.azure.blobstorage", "blobs", "connectionString", container="abc"
        ),
        hidden("outbox.mysql", "box", "connectionString", pubsub="redis"),
        component(
            "pubsub.postgresql",
            {
                "url": {"envRef": "NOT_SET"},
                "pillion.ledger": "ledger",
                "pillion.claimCheckStore": "blobs",
            },
        ),
        subscription("orders", pubsubname="kafka"),
    ]
    report = check(*resources)
    assert {verdict for _, verdict in report.verdicts} == {"works"}, report.text
    assert not report.findings("ignored")
    report.says("unchecked", "nats", "natsURL", "jwt", "seedKey")
    assert all(report.findings("unchecked", name) for name, _ in report.verdicts[:-1])

    report = check(hidden("pubsub.redis", "redis", "redisPassword", redisDB="x"))
    report.says("refused", "redis", "redisHost is missing", "redisDB")


def test_a_secret_that_is_at_hand_is_checked_and_not_printed(check, tmp_path):
    (tmp_path / "secrets.json").write_text(json.dumps({"url": SECRET}))

    def kept_in(store, name, key):
        auth = {"secretStore": store}
        return component("pubsub.mqtt3", {"url": secret(key)}, name, auth=auth)

    report = check(
        component("secretstores.local.file", {"secretsFile": "secrets.json"}, "file"),
        component("secretstores.hashicorp.vault", name="vault"),
        kept_in("file", "wrong", "url"),
        kept_in("file", "absent", "other"),
        kept_in("vault", "foreign", "url"),
        component("pubsub.rabbitmq", {"host": {"envRef": "URL"}}, "variable"),
        env={"URL": f"amqp://u:{SECRET}@[::"},
    )
    report.says("refused", "wrong", "url must start with")
    report.says("refused", "absent", "other")
    report.says("refused", "foreign", "not supported")
    report.says("refused", "variable", "host must look like")
    assert SECRET not in report.text


def test_each_app_is_judged_by_its_own_resources(check):
    resources = [
        component("pubsub.sqlite", {"path": "a.db"}, scopes=["shop", "audit"]),
        component("pubsub.kafka", name="legacy", scopes=["old"]),
        subscription("orders") | {"scopes": ["shop", "old"]},
    ]
    report = check(*resources)
    assert [r["apps"] for r in report.resources] == [
        ["audit", "shop"],
        ["old"],
        ["old", "shop"],
    ]
    assert [f["apps"] for f in report.findings("refused", "orders")] == [["old"]]
    report = check(*resources, flags=["--app-id", "shop,audit"])
    assert report.verdicts == [("pubsub", "works"), ("orders", "works")]


def test_a_configuration_applies_to_the_resources_beside_it(check):
    spec = {"components": {"deny": ["pubsub.in-memory"]}, "workflow": {}}
    report = check(in_memory(), resource("Configuration", "config", spec))
    assert report.verdicts == [("pubsub", "ignored"), ("config", "works")]
    report.says("ignored", "config", "spec.workflow")


def test_it_connects_to_nothing_and_creates_nothing(check, tmp_path):
    with socket.create_server((HOST, 0)) as server:
        place = f"{HOST}:{server.getsockname()[1]}"
        settings = {
            "redis": {"redisHost": place, "pillion.claimCheckStore": "blobs"},
            "kafka": KAFKA | {"brokers": place, "pillion.ledger": "ledger"},
            "rabbitmq": {"host": f"amqp://{place}"},
            "mqtt3": {"url": f"tcp://{place}"},
            "jetstream": {"natsURL": place},
            "postgresql": {"url": f"postgres://{place}"},
            "sqlite": {"path": "data/a.db", "pillion.pull": "true"},
        }
        tracing = {"zipkin": {"endpointAddress": f"http://{place}"}}
        report = check(
            *(component(f"pubsub.{k}", v, k) for k, v in settings.items()),
            *(subscription(f"of-{name}", pubsubname=name) for name in settings),
            component("state.sqlite", {"connectionString": "ledger.db"}, "ledger"),
            component("bindings.localstorage", {"rootPath": "blobs"}, "blobs"),
            component("outbox.sqlite", {"connectionString": "b.db", "pubsub": "redis"}),
            resource("Configuration", "config", {"tracing": tracing}),
            env={"HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)},
        )
        assert {verdict for _, verdict in report.verdicts} == {"works"}, report.text
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert {path.name for path in tmp_path.rglob("*")} == {"my resources", "all.yaml"}
