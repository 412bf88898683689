"""A reader's machine: a folder like the checkout, the files that the pages assume, and a shell."""

import json
import os
import shutil
import stat
import sys
from contextlib import ExitStack
from pathlib import Path

from shell import pillion_calls, words_of
from tools import ROOT, run

from harness.app import SUCCESS, HttpApp, Reply
from harness.resources import resource, sqlite, subscribe
from harness.rig import write_resources
from harness.sidecar import BINARY

ENDS_AT_ONCE = {"--help", "--version", "--build-info", "--wait"}

PRELUDE = r"""
set -euo pipefail
terminals=()
trap '(($? == 0)) || tail -n 8 /tmp/terminal-*' EXIT

# Waits until the last job has printed a line that matches, or has ended well.
await() {
  terminals+=($!)
  until grep -qs "$1" "/tmp/terminal-$2"; do
    kill -0 $! 2>/dev/null || { wait $!; return; }
    sleep 0.02
  done
}
"""
EPILOGUE = r"""
for job in "${terminals[@]}"; do kill -0 "$job" 2>/dev/null || wait "$job"; done
"""
ORDERS_SIDECAR = [
    "pillion --app-id orders --app-port 8080",
    """for n in 1 2 3; do
         curl --json '{"item": "unicorn"}' localhost:3500/v1.0/publish/pubsub/orders
       done""",
    """until [[ $(curl localhost:3500/pillion/v1/subscriptions) == *'"deadLetters":3'* ]]; do
         sleep 0.02
       done""",
]


def starts_sidecar(command):
    def is_sidecar(arguments):
        first = arguments[0] if arguments else ""
        return (first == "run" or first.startswith("-")) and not ENDS_AT_ONCE & {
            *arguments
        }

    return any(map(is_sidecar, pillion_calls(command)))


def _step(number, command):
    """A command that keeps running gets a terminal of its own, and time to come up."""
    in_background = words_of(command)[-1] == "&"
    follows = any(call[:1] == ["tail"] for call in pillion_calls(command))
    if not (in_background or follows or starts_sidecar(command)):
        return command
    sign = "Status: Running" if starts_sidecar(command) else "."
    start = f"{{ {command}\n}} &>/tmp/terminal-{number}" + (
        "" if in_background else " &"
    )
    return f"{start}\nawait '{sign}' {number}"


def _refuse_unicorns(call):
    return Reply(body={"status": "DEAD_LETTER"}) if b"unicorn" in call.body else SUCCESS


class Desk:
    """Files stay from one run to the next. Processes and the embedded broker do not."""

    def __init__(self, folder):
        self._folder = folder
        self.home, self.work = folder / "home", folder / "work"
        shutil.copytree(ROOT / "deploy", self.work / "deploy")
        for name in ["docs", "sidecar", "tests"]:
            (self.work / name).symlink_to(ROOT / name)
        (self.work / "build").mkdir()
        (self.work / "build/pillion").symlink_to(BINARY.resolve())

        for place in [self.work / "resources", self.home / ".dapr/components"]:
            write_resources(
                self.write(place / "pubsub.yaml"), sqlite(synchronous="full")
            )
        write_resources(
            self.work / "config.yaml", resource("Configuration", "config", {})
        )
        self.write("secrets.json", json.dumps({"redis": {"password": "secret"}}))
        self.write("schemas/cart.json", json.dumps({"type": "object"}))
        self.sockets = folder / "sockets"  # as if the example's pluggable broker ran
        self.sockets.mkdir()
        os.mknod(self.sockets / "example.sock", stat.S_IFSOCK | 0o600)
        self.write(self.home / ".dapr/bin/daprd")
        self.write(self.home / ".curlrc", "fail-with-body\nno-progress-meter\n")

    def write(self, path, text=""):
        file = self.work / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        return file

    def execute(self, *command):
        """It can write only to the desk and a /tmp of its own, and leaves no process behind."""
        python = Path(sys.prefix).resolve()
        sandbox = ["bwrap", "--ro-bind", "/", "/", "--dev", "/dev", "--tmpfs", "/tmp"]
        sandbox += [
            "--tmpfs",
            "/run",
            "--unshare-pid",
            "--proc",
            "/proc",
            "--die-with-parent",
        ]
        sandbox += ["--as-pid-1"]  # so that it has ended only once all the others have
        for kept in [ROOT, python, BINARY.resolve()]:
            sandbox += ["--ro-bind", kept, kept]
        sandbox += ["--bind", self._folder, self._folder, "--chdir", self.work]
        env = {
            "HOME": str(self.home),
            "PATH": f"{self.work}/build:{python}/bin:/usr/bin:/bin",
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "REDIS_HOST": "localhost:6379",
        }
        return run(*sandbox, *command, env=env, input="")

    def type(self, commands):
        """Unless they start their own, the app "orders" runs, with three dead letters."""
        data = self.home / ".local/share/pillion"
        shutil.rmtree(data, ignore_errors=True)
        data.mkdir(parents=True)
        calls = [call for command in commands for call in pillion_calls(command)]
        if not any(map(starts_sidecar, commands)):
            commands = ORDERS_SIDECAR + commands
        steps = [_step(number, command) for number, command in enumerate(commands)]
        with ExitStack() as stack:
            if not any(call[:1] == ["run"] for call in calls):
                app = HttpApp([subscribe("orders")], _refuse_unicorns)
                app.port = 8080
                app.start()
                stack.callback(app.stop)
            script = self.write(
                self._folder / "typed.sh", "\n".join([PRELUDE, *steps, EPILOGUE])
            )
            return self.execute("bash", script)
