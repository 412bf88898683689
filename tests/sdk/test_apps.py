"""The same cases for an app on each official SDK, in each way that it can subscribe.

An app is run as `APP MODE SCRIPT`. It subscribes to `orders`, with a rule for refunds,
and in bulk to `batches`, as far as its SDK can. It gives an order's `answer` the first
time that it sees the order, and SUCCESS after that. It then publishes each step of the
script. For each delivery and each step it prints `report` and a JSON object.
"""

import json
import re

import languages
import pytest

from harness.resources import PUBSUB, resiliency, retries, sqlite, subscription
from harness.rig import Rig
from harness.waiting import PATIENCE, eventually


def order(id, answer="SUCCESS"):
    return {"id": id, "note": 'Zoë\'s "<b>" \\ 注文', "answer": answer}


def step(*orders, pubsub=PUBSUB, topic="orders", metadata=None):
    fields = {"pubsub": pubsub, "topic": topic, "metadata": metadata or {}}
    return fields | {"bulk": len(orders) > 1, "orders": orders}


STEPS = {
    "single": step(order("single")),
    "bulk": step(order("bulk-1"), order("bulk-2"), order("bulk-3")),
    "retry": step(order("retry", "RETRY")),
    "drop": step(order("drop", "DROP")),
    "refund": step(order("refund"), metadata={"cloudevent.type": "refund"}),
    "batch": step(order("a"), order("b", "RETRY"), order("c"), topic="batches"),
    "unknown": step(order("lost"), pubsub="nowhere"),
    "forbidden": step(order("lost"), topic="secrets"),
    "forbidden bulk": step(order("lost"), order("lost too"), topic="secrets"),
}
INGRESS = "dapr_component_pubsub_ingress"


class App:
    def __init__(self, rig, name, mode):
        self.publishes_over_http = (name, mode) == ("javascript", "http")
        script = rig.folder / "script.json"
        script.write_text(json.dumps([s | {"name": n} for n, s in STEPS.items()]))

        resources = [
            sqlite(allowedTopics="orders,batches"),
            resiliency(retry=retries(3)),
        ]
        if (name, mode) == ("python", "grpc"):
            bulk = {"enabled": True, "maxAwaitDurationMs": 50}
            route = {"default": "batches"}
            resources.append(subscription("batches", routes=route, bulkSubscribe=bulk))

        command = [*languages.set_up(name).app, mode, script]
        self.sidecar, self.program = languages.start(
            rig, command, mode, *resources, env={"DAPR_API_TOKEN": rig.unique}
        )
        eventually(
            lambda: self.program.log_lines("report ") or not self.program.running,
            "the app to start",
            5 * PATIENCE,  # Spring can take more than a minute on a busy machine
        )

    def reports(self, count, matches):
        """All the reports that match, once there are at least `count`."""

        def enough():
            lines = re.findall(r"report (\{.*\})\n", self.program.log)
            found = list(filter(matches, map(json.loads, lines)))
            return len(found) >= count and found

        try:
            return self.program.wait_until(enough, f"{count} reports")
        finally:  # pytest shows this if the test fails
            print(f"--- app\n{self.program.log}\n--- sidecar\n{self.sidecar.log}")

    def outcome(self, name):
        return self.reports(1, lambda report: report.get("step") == name)[0]["outcome"]

    def expect(self, name, handler="orders"):
        """The step succeeds, and each order arrives intact: twice after RETRY, else once."""
        assert self.outcome(name) == {"failed": 0}
        for sent in STEPS[name]["orders"]:
            count = 2 if sent["answer"] == "RETRY" else 1
            assert self.deliveries(sent["id"], count) == count * [
                {"handler": handler, "order": sent}
            ]

    def deliveries(self, id, count):
        return self.reports(
            count, lambda report: report.get("order", {}).get("id") == id
        )


@pytest.fixture(scope="module")
def app(request, tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("app")) as rig:
        yield App(rig, *request.param)


@pytest.mark.parametrize("name", ["single", "bulk", "retry", "drop"])
def test_published_orders_arrive(app, name):
    app.expect(name)


def test_the_sidecar_understands_each_answer(app):
    for status, count in {"success": 6, "retry": 1, "drop": 1}.items():
        app.sidecar.wait_for_metric(
            f"{INGRESS}_count", count, topic="orders", process_status=status
        )


@pytest.mark.needs("rules")
def test_a_rule_routes_by_the_published_metadata(app):
    app.expect("refund", "refunds")


@pytest.mark.needs("batches")
def test_only_the_failed_entry_of_a_batch_comes_again(app):
    app.sidecar.wait_for_metric(
        f"{INGRESS}_bulk_event_count", 3, process_status="SUCCESS"
    )
    app.expect("batch", "batches")


@pytest.mark.parametrize(
    ("name", "http_status", "grpc_code", "reason", "resource"),
    [
        ("unknown", 404, "INVALID_ARGUMENT", "DAPR_PUBSUB_NOT_FOUND", None),
        ("forbidden", 403, "PERMISSION_DENIED", "DAPR_PUBSUB_FORBIDDEN", PUBSUB),
        ("forbidden bulk", 403, "PERMISSION_DENIED", "DAPR_PUBSUB_FORBIDDEN", PUBSUB),
    ],
)
def test_an_error_has_its_details(app, name, http_status, grpc_code, reason, resource):
    code = http_status if app.publishes_over_http else grpc_code
    assert app.outcome(name) == {"code": code, "reason": reason, "resource": resource}
