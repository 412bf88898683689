"""What each SDK can do, and how to run the programs that setup.sh builds on it."""

import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from harness.process import Process, reserve_port
from harness.sidecar import clean_environment

HERE = Path(__file__).parent
NAMES = ["python", "javascript", "go", "java"]


@dataclass
class Language:
    app: list
    modes: dict  # each way to subscribe, with what the SDK offers there
    example: list
    example_mode: str


def python(folder):
    modes = {"http": [], "grpc": ["rules", "batches"], "stream": []}
    app, example = folder / "app.py", folder / "example/orders.py"
    return Language([sys.executable, app], modes, [sys.executable, example], "stream")


def javascript(folder):
    modes = {"http": ["rules", "batches"], "grpc": ["rules", "batches"]}
    app, example = folder / "app.js", folder / "example/orders.mjs"
    return Language(["node", app], modes, ["node", example], "http")


def go(folder):
    modes = {"http": ["rules"], "grpc": ["rules"]}
    if "go-sdk v1.8." not in (folder / "go.mod").read_text():
        modes["stream"] = []
    return Language([folder / "bin/app"], modes, [folder / "bin/example"], "http")


def java(folder):
    def command(project, main):
        path = f"{project}/target/classes:{project}/target/dependency/*"
        quick_start = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        return ["java", *quick_start, "-Dfile.encoding=UTF-8", "-cp", path, main]

    modes = {"http": ["rules", "batches"], "stream": []}
    app, example = command(folder, "app.App"), command(folder / "example", "Orders")
    return Language(app, modes, example, "stream")


@cache
def set_up(name):
    subprocess.run([HERE / "setup.sh", name], check=True)
    describe = {f.__name__: f for f in (python, javascript, go, java)}[name]
    return describe(HERE.parents[1] / "build/sdk" / name)


def start(rig, command, mode, *resources, env=None):
    """A sidecar and a program beside it, both with `env`."""
    port = reserve_port()
    flags = [] if mode == "stream" else ["--app-port", port, "--app-protocol", mode]
    sidecar = rig.sidecar(*resources, flags=flags, env=env, ready=False)
    sidecar.wait_until_ready("/v1.0/healthz/outbound")

    ports = {
        "APP_PORT": str(port),
        "DAPR_HTTP_PORT": str(sidecar.http_port),
        "DAPR_GRPC_PORT": str(sidecar.grpc_port),
    }
    log_file = rig.folder / "program.log"
    program = Process(command, log_file, clean_environment() | ports | (env or {}))
    rig.callback(program.kill)
    return sidecar, program
