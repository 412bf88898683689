#!/usr/bin/env python3
"""Counts how often a subscribed sidecar wakes up while nothing is published."""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from processes import Process, free_ports
from run import BUILD, program
from scenarios import SCENARIOS
from trial import Sidecar

BROKERS = [
    "in-memory",
    "sqlite",
    "redis",
    "postgresql",
    "jetstream",
    "mqtt",
    "rabbitmq",
    "kafka",
]
SETTLING_S = 65  # past the minute for which connections to the app are kept


def start(stack: ExitStack, name: str, binary: Path) -> Sidecar:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=BUILD)))
    (folder / "resources").mkdir()
    (folder / "resources/pubsub.yaml").write_text(SCENARIOS[name].broker(stack, folder))
    app_port, *ports = free_ports(4)
    load = BUILD / "tests/bench/pillion_load"
    command = [load, f"--app-port={app_port}", f"--sidecar-port={ports[0]}"]
    app = stack.enter_context(Process("load", command, folder, piped=True))
    app.await_answer(app_port)
    sidecar = Sidecar("idle", binary, folder, ports, ["--app-port", app_port])
    stack.enter_context(sidecar).await_ready()
    return sidecar


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sidecar", type=program, default=str(BUILD / "pillion"))
    parser.add_argument("--only", nargs="+", choices=BROKERS, default=BROKERS)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        sidecars = {b: start(stack, b, arguments.sidecar) for b in arguments.only}
        time.sleep(SETTLING_S)
        before = {b: (s.wake_ups(), s.cpu_seconds()) for b, s in sidecars.items()}
        time.sleep(60)
        print("| Broker | Wake-ups in a minute | CPU in a minute |\n|---|--:|--:|")
        for name, sidecar in sidecars.items():
            wake_ups = sidecar.wake_ups() - before[name][0]
            cpu_ms = 1000 * (sidecar.cpu_seconds() - before[name][1])
            print(f"| {name} | {wake_ups} | {cpu_ms:.1f} ms |")


if __name__ == "__main__":
    main()
