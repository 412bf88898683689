"""Runs faults against the real binary and real brokers; see docs/reliability.md."""

import argparse
import json
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from backends import BACKENDS
from faults import FAULTS
from report import report
from trial import Plan, run_trial
from workloads import BULK, PLAIN, WORKLOADS

NUMBERS = {
    "seed": (int, "decides the faults, their victims and their timing"),
    "faults": (int, "at least this many on each broker"),
    "messages": (int, "at least this many accepted on each broker"),
    "failures": (float, "the share of deliveries that the app fails"),
    "long": (float, "the share of faults that outlast the leases"),
    "paired": (float, "the share of harsh rounds with two faults at once"),
    "patience": (float, "seconds to wait for a recovery"),
}


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, choices in [
        ("broker", BACKENDS),
        ("fault", FAULTS),
        ("workload", WORKLOADS),
    ]:
        parser.add_argument(
            f"--{name}", nargs="+", choices=choices, help="default: all"
        )
    for name, (kind, text) in NUMBERS.items():
        text += " (default: %(default)s)"
        parser.add_argument(
            f"--{name}", type=kind, default=getattr(Plan, name), help=text
        )
    parser.add_argument(
        "--peer",
        type=Path,
        help="a daprd to run instead; use a network namespace that has only loopback",
    )
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and data")
    return parser.parse_args()


def make_plan(arguments):
    plan = Plan(
        peer=arguments.peer, **{name: getattr(arguments, name) for name in NUMBERS}
    )
    if arguments.fault:
        plan = replace(plan, kinds=tuple(FAULTS[name] for name in arguments.fault))
    if arguments.workload:
        return replace(
            plan, workloads=tuple(WORKLOADS[name] for name in arguments.workload)
        )
    return replace(plan, workloads=(PLAIN, BULK)) if plan.peer else plan


def main():
    arguments = parse_arguments()
    plan, names = make_plan(arguments), arguments.broker or list(BACKENDS)
    if arguments.keep:
        arguments.keep.mkdir(parents=True)
    folder = (arguments.keep or Path(tempfile.mkdtemp(prefix="faults-"))).absolute()
    print(f"Seed {plan.seed}; follow it in {folder}/*/timeline.log\n", flush=True)

    # A trial mostly waits, so all run at once.
    with ProcessPoolExecutor(len(names)) as pool:
        trials = [pool.submit(run_trial, plan, BACKENDS[n], folder / n) for n in names]
        results = [trial.result() for trial in trials]
    print(report(results))
    (folder / "results.json").write_text(json.dumps(results, default=vars, indent=1))

    failed = [result.broker for result in results if result.problems]
    if not arguments.keep:
        for name in failed:
            print(f"\n--- {name}\n{(folder / name / 'timeline.log').read_text()}")
        if not failed:
            shutil.rmtree(folder)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
