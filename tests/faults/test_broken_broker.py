"""The whole runner must fail on a broker that is broken on purpose."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from backends import Backend
from harness.admin import keys
from harness.broker import Broker
from harness.process import Process
from trial import Plan, run_trial
from workloads import ORDERED

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


class Server(Broker):
    type = "pubsub.broken"

    def __init__(self, folder):
        super().__init__(folder)
        self.sockets = (
            TemporaryDirectory()
        )  # pytest's path may be too long for a socket

    def launch(self):
        protoc = [
            "protoc",
            "-I",
            ROOT / "sidecar/pluggable",
            "--python_out",
            self.folder,
        ]
        subprocess.run([*protoc, "pubsub.proto"], check=True)
        command = [
            sys.executable,
            HERE / "broken_broker.py",
            f"{self.sockets.name}/broken.sock",
        ]
        modules = {"PYTHONPATH": f"{self.folder}:{ROOT / 'deploy/examples/pluggable'}"}
        server = Process(command, self.folder / "broker.log", os.environ | modules)
        server.wait_for_start("serving")
        return server

    def settings(self, topics):
        return {"path": "messages.db"}


class Broken(Backend):
    has_ledger = True  # so that none is added
    subscribers = 1

    def __init__(self, folder):
        super().__init__(Server(folder))
        self.environment = {"DAPR_COMPONENTS_SOCKETS_FOLDER": self.server.sockets.name}


def test_every_defect_is_counted_exactly(tmp_path):
    # It hands out one message at a time, so the sidecar keeps whatever order it has.
    in_turn = replace(ORDERED, fields={"metadata": keys(maxConcurrency=1)})
    plan = Plan(kinds=(), workloads=(in_turn,), failures=0, patience=25, linger=0)
    result = run_trial(plan, Broken, tmp_path)

    def numbers_at(defect):
        return len(range(defect, result.counts["accepted"], 20))

    assert result.counts["accepted"] > 40
    assert result.counts["lost"] == numbers_at(1) + numbers_at(2)  # no intact copy came
    assert result.counts["corrupted"] == numbers_at(2)
    assert result.counts["duplicated"] == numbers_at(3)
    assert result.counts["unexpected"] == numbers_at(4)
    assert result.counts["out of order"] == 1
    for kind in ["lost", "corrupted", "duplicated", "unexpected", "out of order"]:
        assert any(f"ordered: {kind}" in problem for problem in result.problems)
