"""Prints the CPU time and memory of each scenario, at its usual size and at ten times that."""

import argparse
import importlib
import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import scenarios

from harness.rig import Rig

USUAL = {
    "backlog": 100_000,
    "subscriptions": 100,
    "connections": 500,
    "http_bodies": 4_000_000,
    "grpc_bodies": 4_000_000,
}
# For ten times the work; a quadratic cost would give 100. Each byte of a body over 32 MiB costs
# more, because glibc gets all such buffers fresh from the kernel.
MOST_GROWTH = 20
MOST_FOR_A_BACKLOG = 50


def cost(name, broker, size):
    server = importlib.import_module(f"brokers.{broker}").Server
    logs = io.StringIO()
    try:
        with (
            redirect_stdout(logs),
            tempfile.TemporaryDirectory() as folder,
            Rig(Path(folder)) as rig,
        ):
            return scenarios.measure(getattr(scenarios, name), rig, server, size)
    except AssertionError:
        print(logs.getvalue()[-5000:])
        raise


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=USUAL, default=list(USUAL))
    parser.add_argument("--broker", nargs="+", default=["sqlite", "redis"])
    options = parser.parse_args()
    print("| Work | Broker | Sizes | CPU, s | Rise in memory, MB | Peak, MB |")
    print("|---|---|--:|--:|--:|--:|")
    misses = []
    for name in options.only:
        for broker in options.broker:
            size = USUAL[name]
            usual, large = cost(name, broker, size), cost(name, broker, 10 * size)
            print(
                f"| {name} | {broker} | {size:,} and {10 * size:,} "
                f"| {usual.cpu:.2f} and {large.cpu:.2f} "
                f"| {usual.rise:.1f} and {large.rise:.1f} | {large.peak:.0f} |",
                flush=True,
            )
            growth = max(large.cpu / usual.cpu, large.rise / usual.rise)
            if growth > MOST_GROWTH:
                misses.append(f"{name} on {broker} grew {growth:.0f} times")
            if name == "backlog" and large.peak > MOST_FOR_A_BACKLOG:
                misses.append(f"the backlog on {broker} took {large.peak:.0f} MB")
    raise SystemExit("\n".join(misses) or 0)


if __name__ == "__main__":
    main()
