"""The Kustomize component and its example: their schemas, and their pod at work on the image."""

import json
import os
import signal

import hosted
import pytest
import yaml
from image import empty_volume
from kubelet import Pod, Volume
from kubernetes_validate import ValidationError
from tools import DEPLOY, kustomize, run, validate_kubernetes

from brokers.redis import Server as Redis
from harness.process import listens
from harness.resources import component, subscription
from harness.sidecar import request

RELOADED = "the new configuration is in force"


@pytest.fixture(scope="module")
def example():
    return kustomize(DEPLOY / "kubernetes/example")


def test_the_example_fits_the_schemas(example):
    assert {o["kind"] for o in example} >= {"Deployment", "ConfigMap", "Secret"}
    for manifest in example:
        validate_kubernetes(manifest)


def test_the_schemas_refuse_a_misspelt_field():
    container = {"name": "a", "restartPolcy": "Always"}
    pod = {"apiVersion": "v1", "kind": "Pod", "spec": {"containers": [container]}}
    with pytest.raises(ValidationError, match="restartPolcy"):
        validate_kubernetes(pod)


def test_the_component_adds_to_labelled_workloads_alone(rig):
    def workload(kind, name, labels):
        pod = {
            "initContainers": [{"name": "migrate", "image": "app"}],
            "containers": [{"name": "app", "image": "app"}],
            "volumes": [{"name": "cache", "emptyDir": {}}],
        }
        return {
            "apiVersion": "batch/v1" if kind == "Job" else "apps/v1",
            "kind": kind,
            "metadata": {"name": name, "labels": labels},
            "spec": {"selector": {"matchLabels": {"a": "b"}}, "template": {"spec": pod}}
            | ({"serviceName": name} if kind == "StatefulSet" else {}),
        }

    kinds = ["Deployment", "StatefulSet", "DaemonSet", "Job"]
    workloads = [workload(kind, "with", {"pillion/enabled": "true"}) for kind in kinds]
    workloads += [workload("Deployment", "without", {"tier": "web"})]
    (rig.folder / "apps.yaml").write_text(yaml.safe_dump_all(workloads))
    sidecar = os.path.relpath(DEPLOY / "kubernetes/sidecar", rig.folder)
    kustomization = {"resources": ["apps.yaml"], "components": [sidecar]}
    (rig.folder / "kustomization.yaml").write_text(yaml.safe_dump(kustomization))

    found = {}
    for manifest in kustomize(rig.folder):
        validate_kubernetes(manifest)
        pod = manifest["spec"]["template"]["spec"]
        assert "cache" in [volume["name"] for volume in pod["volumes"]]
        names = [container["name"] for container in pod["initContainers"]]
        found[manifest["kind"], manifest["metadata"]["name"]] = names
    expected = {(kind, "with"): ["pillion", "migrate"] for kind in kinds}
    assert found == expected | {("Deployment", "without"): ["migrate"]}


class Warehouse:
    """The example's two pods. The sidecar is started, and the rest when a test says so."""

    def __init__(self, rig, image, example):
        self.rig = rig
        self.redis = Pod(example, "StatefulSet", "redis", rig.folder)
        self.pod = Pod(example, "Deployment", "warehouse", rig.folder)
        self.resources = self.pod.volumes["pillion-resources"]
        [self.spec] = self.pod.spec["initContainers"]
        [data] = [m for m in self.spec["volumeMounts"] if not m.get("readOnly")]
        self.view = {
            "env": self.pod.env(self.spec),
            "mounts": self._mounts(self.spec),
            "volumes": {data["mountPath"]: empty_volume(rig.folder / data["name"])},
        }
        no_rescan = [
            "--hot-reload-reconcile-interval=1h"
        ]  # only a swap prompts a reload
        arguments = self.pod.arguments(self.spec) + no_rescan
        self.sidecar = image.start(rig, arguments, **self.view)
        self.sidecar.wait_until(lambda: self.passes("livenessProbe"), "its port")

    def _mounts(self, container):
        return {
            mount["mountPath"]: self.pod.volumes[mount["name"]].folder
            for mount in container["volumeMounts"]
            if mount.get("readOnly")
        }

    def passes(self, name):
        probe = self.spec[name]
        if "tcpSocket" in probe:
            return listens(probe["tcpSocket"]["port"])
        return (
            request(probe["httpGet"]["port"], "GET", probe["httpGet"]["path"]).status
            < 400
        )

    def start_redis(self):
        [container] = self.redis.spec["containers"]
        hosted.start(self.rig, "redis", self.redis.arguments(container))
        self.sidecar.wait_until(
            lambda: self.passes("startupProbe"), "its start-up probe"
        )

    def start_app(self):
        [container] = self.pod.spec["containers"]
        arguments, mounts = self.pod.arguments(container), self._mounts(container)
        app = hosted.start(self.rig, "app", arguments, mounts=mounts)
        self.sidecar.wait_until(lambda: self.passes("readinessProbe"), "its readiness")
        return app

    def topics(self):
        return {s["topic"] for s in self.sidecar.get("/pillion/v1/subscriptions").json}


@pytest.fixture
def warehouse(rig, image, example):
    return Warehouse(rig, image, example)


def redis_cli(*command, password="example"):
    return run(
        "redis-cli", *command, env=os.environ | {"REDISCLI_AUTH": password}
    ).strip()


def test_the_pod_starts_in_order_and_drains_after_its_app(image, warehouse):
    assert warehouse.spec["restartPolicy"] == "Always"
    assert str(warehouse.spec["securityContext"]["runAsUser"]) == image.uid
    assert not warehouse.passes("startupProbe")
    warehouse.start_redis()
    assert not warehouse.passes("readinessProbe")
    app = warehouse.start_app()

    warehouse.sidecar.publish("orders", {"item": "book"})
    app.wait_for_log("packing", "book")
    assert app.stop() == 0
    assert app.log_lines("shipped", "book")
    warehouse.sidecar.publish("orders", {"item": "lamp"})  # for another replica
    assert warehouse.sidecar.stop() == 0
    assert redis_cli("XLEN", "shipments") == "1"
    group = json.loads(redis_cli("--json", "XINFO", "GROUPS", "orders"))[0]
    assert group["pending"] + group["lag"] == 1


def test_the_commands_work_inside_the_container(image, warehouse):
    warehouse.start_redis()
    warehouse.start_app()
    command = ["pillion", "subscriptions", "--app-id", "warehouse"]
    assert "orders" in run(*image.command(command, **warehouse.view))


def test_reload_follows_the_config_map(warehouse):
    warehouse.start_redis()
    app, sidecar = warehouse.start_app(), warehouse.sidecar
    for change, topics in [
        ({"more.yaml": json.dumps(subscription("refunds"))}, {"orders", "refunds"}),
        ({"more.yaml": json.dumps(subscription("returns"))}, {"orders", "returns"}),
        ({"subscriptions.yaml": None}, {"returns"}),
    ]:
        warehouse.resources.update(change)
        sidecar.wait_until(lambda t=topics: warehouse.topics() == t, topics)

    warehouse.resources.update({"more.yaml": "kind: [unclosed"})
    sidecar.wait_for_log("the old configuration stays", "more.yaml")
    sidecar.publish("returns", {"item": "vase"})
    app.wait_for_log("shipped", "vase")


def test_reload_follows_the_secret(warehouse):
    warehouse.start_redis()
    app, sidecar = warehouse.start_app(), warehouse.sidecar
    redis_cli("ACL", "SETUSER", "default", ">rotated")
    secrets = json.dumps({"redis": {"password": "rotated"}})
    warehouse.resources.update({"secrets.json": secrets})
    sidecar.wait_for_log(RELOADED)

    redis_cli("ACL", "SETUSER", "default", "<example")
    redis_cli("CLIENT", "KILL", "USER", "default", password="rotated")
    order = {"item": "book"}
    sidecar.wait_until(
        lambda: sidecar.try_publish("orders", order).status == 204, "Redis"
    )
    app.wait_for_log("shipped", "book")
    assert "rotated" not in sidecar.log


@pytest.mark.parametrize("prompt", ["rescan", "SIGHUP"])
def test_a_secret_in_a_volume_of_its_own_is_read_again(rig, prompt):
    def secrets(password):
        return {"secrets.json": json.dumps({"password": password})}

    redis = Redis(rig.folder, password="first")
    redis.start()
    rig.callback(redis.stop)
    volume = Volume(rig.folder / "secret", secrets("first"))
    file = str(volume.folder / "secrets.json")
    pubsub = redis.component(redisPassword={"secretKeyRef": {"name": "password"}})
    sidecar = rig.sidecar(
        pubsub | {"auth": {"secretStore": "vault"}},
        component("secretstores.local.file", {"secretsFile": file}, "vault"),
        flags=[
            "--hot-reload-reconcile-interval",
            "100ms" if prompt == "rescan" else "1h",
        ],
    )

    redis_cli(
        "-p", redis.port, "CONFIG", "SET", "requirepass", "second", password="first"
    )
    volume.update(secrets("second"))
    if prompt == "SIGHUP":
        sidecar.signal(signal.SIGHUP)
    sidecar.wait_for_log(RELOADED)
    sidecar.publish("orders", 1)
