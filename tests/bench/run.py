#!/usr/bin/env python3
"""Measures pillion beside a bare relay and a peer such as daprd, as a Markdown table.

A lost or corrupted message fails the run; a missed target only shows in the table.
daprd announces itself by multicast: run this in a network namespace to keep that in.
"""

import argparse
import json
import os
import signal
import sys
from dataclasses import asdict
from pathlib import Path

import plot
import report
from processes import TrialError, cores_awake
from scenarios import SCENARIOS
from trial import run_trial

BUILD = Path(__file__).resolve().parents[2] / "build"


def program(text: str) -> Path:
    path = Path(text).absolute()
    if not (path.is_file() and os.access(path, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{path} is not a program")
    return path


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--sidecar", type=program, default=str(BUILD / "pillion"), help="pillion")
    add("--peer", type=program, help="the sidecar to compare with")
    load = str(BUILD / "tests/bench/pillion_load")
    add("--load", type=program, default=load, help="the load generator")
    relay = str(BUILD / "tests/bench/pillion_relay")
    add("--relay", type=program, default=relay, help="the least a sidecar can do")
    names = list(SCENARIOS)
    add("--only", nargs="+", choices=names, default=names, help="scenarios to run")
    add("--runs", type=int, default=5, help="trials of each scenario and sidecar")
    add("--seconds", type=float, default=3, help="measured in a trial, after a warm-up")
    add("--json", type=Path, default=BUILD / "bench.json", help="gets every figure")
    add("--plot", type=Path, default=BUILD / "bench.svg", help="gets the main ones")
    arguments = parser.parse_args()
    if arguments.runs < 1 or not 0.01 <= arguments.seconds <= 3600:
        parser.error("--runs must be at least 1, and --seconds from 0.01 to 3600")
    for output in (arguments.json, arguments.plot):
        if not output.parent.is_dir():
            parser.error(f"there is no folder for {output}")
    return arguments


def one_round(names: list[str], *, with_peer: bool) -> list[tuple[str, str]]:
    """Sidecars take turns, so that a change in the machine's speed falls on both."""
    turns = []
    for name in names:
        turns.append(("pillion", name))
        if with_peer and not SCENARIOS[name].alone:
            turns.append(("peer", SCENARIOS[name].peer_runs or name))
        if SCENARIOS[name].relay_runs:
            turns.append(("relay", SCENARIOS[name].relay_runs))
    return list(dict.fromkeys(turns))


def measure(
    arguments: argparse.Namespace, failures: list[str]
) -> dict[str, report.Trials]:
    binaries = {
        "pillion": arguments.sidecar,
        "peer": arguments.peer,
        "relay": arguments.relay,
    }
    trials: dict[str, report.Trials] = {}
    for run in range(1, arguments.runs + 1):
        for side, name in one_round(arguments.only, with_peer=bool(arguments.peer)):
            print(f"run {run} of {arguments.runs}: {name}, {side}", file=sys.stderr)
            try:
                figures = run_trial(
                    SCENARIOS[name],
                    binaries[side],
                    arguments.load,
                    arguments.seconds,
                    relay=side == "relay",
                )
            except (TrialError, OSError) as error:
                failures.append(f"{name}, {side}: {error}")
                continue
            trials.setdefault(side, {}).setdefault(name, []).append(figures)
    return trials


def main() -> None:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # children must end too
    failures: list[str] = []
    try:
        with cores_awake():
            trials = measure(arguments, failures)
    except KeyboardInterrupt:
        sys.exit("interrupted")

    table = report.rows(
        *(trials.get(side, {}) for side in ("pillion", "peer", "relay"))
    )
    print(report.markdown(table), end="\n\n")
    for side, of_side in trials.items():
        print(report.counts(side, of_side))
    results = {
        "cores": len(os.sched_getaffinity(0)),
        "seconds": arguments.seconds,
        "rows": [asdict(row) for row in table],
        "trials": trials,
    }
    arguments.json.write_text(json.dumps(results, indent=2) + "\n")
    arguments.plot.write_text(
        plot.svg(table, arguments.peer.name if arguments.peer else "")
    )
    if failures:
        sys.exit("\n".join(["these trials failed:", *failures]))


if __name__ == "__main__":
    main()
