"""YAML blocks. Each is completed if it is a part, and given to the program that would read it."""

import json

import yaml
from tools import kustomize, validate_compose, validate_kubernetes

from harness.resources import component, resource, subscription

REDIS = {"redisHost": "localhost:6379"}


def companions(text):
    """What a block refers to but leaves out, and what puts a ledger in it to use."""
    types = {
        document["metadata"]["name"]: document["spec"]["type"]
        for document in yaml.safe_load_all(text)
        if document["kind"] == "Component"
    }
    if "pubsub" not in types:
        ledgers = [name for name, type in types.items() if type.startswith("state.")]
        yield with_settings([{"name": "pillion.ledger", "value": n} for n in ledgers])
    if "statestore" in text and "statestore" not in types:
        yield component("state.redis", REDIS, "statestore")


def check(desk, text):
    """As Dapr resources, of which nothing may be refused, ignored or warned of."""
    desk.write("block/others.yaml", yaml.safe_dump_all(companions(text)))
    desk.write("block/block.yaml", text)
    sockets = f"DAPR_COMPONENTS_SOCKETS_FOLDER={desk.sockets}"
    report = json.loads(
        desk.execute("env", sockets, "pillion", "check", "--json", "block")
    )
    findings = [finding for item in report["resources"] for finding in item["findings"]]
    faults = [f["message"] for f in findings if f["kind"] in ("warning", "ignored")]
    assert not faults, faults


def check_one(desk, document):
    check(desk, yaml.safe_dump(document))


def with_settings(items):
    redis = component("pubsub.redis", REDIS)
    redis["spec"]["metadata"] += items
    return redis


def as_deployment(part):
    spec = {"selector": {}, "template": {}} | part.get("spec", {})
    return {"apiVersion": "apps/v1", "kind": "Deployment"} | part | {"spec": spec}


def load_yaml(desk, text):
    documents = list(yaml.safe_load_all(text))
    match documents[0]:
        case {"apiVersion": str(version)} if version.startswith("dapr.io/"):
            check(desk, text)
        case [{"name": _}, *_] as items:
            check_one(desk, with_settings(items))
        case {"kind": "Kustomization"}:
            file = desk.write("deploy/kubernetes/example/kustomization.yaml", text)
            for manifest in kustomize(file.parent):
                validate_kubernetes(manifest)
        case {"apiVersion": _}:
            for manifest in documents:
                validate_kubernetes(manifest)
        case {"spec": {"template": _}} as part:
            validate_kubernetes(as_deployment(part))
        case {"spec": spec}:
            check_one(desk, resource("Configuration", "config", spec))
        case {"routes": _} as fields:
            check_one(desk, subscription("orders", **fields))
        case {"services": _}:
            validate_compose(desk.write("compose.yaml", text))
        case {"apps": _}:
            desk.write("dapr.yaml", text)
            desk.type(["pillion run -f dapr.yaml\n"])
        case _:
            raise AssertionError("this is no kind of YAML that load_yaml() knows")
