"""The example in deploy/examples/pluggable, as a broker of the real binary."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from harness.app import RETRY, SUCCESS, in_turn
from harness.process import Process
from harness.resources import component, resiliency, retries
from harness.waiting import eventually

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "deploy/examples/pluggable"


class Example:
    def __init__(self, rig):
        self.rig = rig
        # Not the test's own folder, whose path may be too long for a socket.
        self.sockets = rig.enter_context(tempfile.TemporaryDirectory())
        protos = ROOT / "sidecar/pluggable"
        protoc = ["protoc", "-I", protos, "--python_out", rig.folder, "pubsub.proto"]
        subprocess.run(protoc, check=True)
        self.start()

    def start(self):
        self.process = Process(
            [sys.executable, EXAMPLE / "broker.py", f"{self.sockets}/example.sock"],
            self.rig.folder / "broker.log",
            os.environ | {"PYTHONPATH": str(self.rig.folder)},
        )
        self.rig.callback(self.process.kill)
        self.process.wait_for_log("serving")

    def sidecar(self, *resources, flags=("--resources-path", EXAMPLE), **options):
        env = {"DAPR_COMPONENTS_SOCKETS_FOLDER": self.sockets}
        return self.rig.sidecar(*resources, flags=flags, env=env, **options)


@pytest.fixture
def example(rig):
    return Example(rig)


def test_messages_arrive_in_order_and_a_nacked_one_comes_again(rig, example):
    app = rig.app("orders", handler=in_turn(RETRY, RETRY, SUCCESS))
    sidecar = example.sidecar(resiliency(retry=retries(1)), app=app)
    assert sidecar.publish_bulk("orders", range(3)).status == 204
    assert [call.data for call in app.wait_for(5)] == [0, 0, 0, 1, 2]
    assert not sidecar.log_lines("is not a known key")


def test_sigterm_acks_the_running_handler_and_kill_9_loses_nothing(rig, example):
    stopped, killed, last = (rig.app("orders") for _ in range(3))
    stopped.hold()
    flags = ["--resources-path", EXAMPLE, "--dapr-graceful-shutdown-seconds", 60]
    sidecar = example.sidecar(app=stopped, flags=flags)
    sidecar.publish("orders", "running")
    stopped.wait_for(1)
    sidecar.begin_shutdown()
    sidecar.publish("orders", "waiting")
    stopped.release()
    assert sidecar.wait() == 0

    killed.hold()
    sidecar = example.sidecar(app=killed)
    assert killed.wait_for(1)[0].data == "waiting"
    sidecar.kill()

    example.sidecar(app=last)
    assert last.wait_for(1)[0].data == "waiting"


def test_a_component_that_is_killed_is_outlasted_and_initialised_again(rig, example):
    app = rig.app("orders")
    app.hold()
    sidecar = example.sidecar(app=app)
    sidecar.publish("orders", "before")
    app.wait_for(1)

    example.process.kill()
    refusal = sidecar.try_publish("orders", "during")
    assert refusal.error == (500, "ERR_PUBSUB_PUBLISH_MESSAGE")
    app.release()
    sidecar.wait_for_log("the subscription to topic orders", "keeps trying")

    example.start()
    eventually(lambda: sidecar.try_publish("orders", "after").status == 204, "a 204")
    assert [call.data for call in app.wait_for(3)] == ["before", "before", "after"]


@pytest.mark.parametrize(
    ("type", "words"),
    [
        ("pubsub.example", ["InvalidArgument", "path is missing"]),
        ("pubsub.absent", ["unknown type", "pubsub.redis", "absent.sock"]),
    ],
)
def test_a_component_that_cannot_work_stops_the_start(example, type, words):
    sidecar = example.sidecar(component(type), flags=(), ready=False)
    assert sidecar.wait() == 1
    assert sidecar.log_lines(example.sockets, *words)


def test_a_tail_is_refused_since_it_would_share_the_subscribers_group(example):
    response = example.sidecar().get("/pillion/v1/tail?pubsub=pubsub&topic=orders")
    assert response.status == 400
    assert "would take messages" in response.json["message"]
