"""Runs the shop and the warehouse with a sidecar each, and checks what happens.

Usage: demo.py PILLION
"""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

HOST = "127.0.0.1"
HERE = Path(__file__).parent
PATIENCE_S = 120

# A title, what the shop publishes, and what the warehouse must then say.
SCENES = [
    ("A success", ["orders", "book"], ["shipped the book on attempt 1 -> SUCCESS"]),
    (
        "A retry",
        ["orders", "teapot"],
        [
            "cannot find the teapot -> RETRY",
            "shipped the teapot on attempt 2 -> SUCCESS",
        ],
    ),
    (
        "A dead letter",
        ["refunds", "unicorn"],
        [
            "never sold a unicorn -> DROP",
            "got the refund of the unicorn as a dead letter -> SUCCESS",
        ],
    ),
]


class Demo(ExitStack):
    """Whatever it starts ends with its `with` block."""

    def __init__(self, pillion: str, folder: Path) -> None:
        super().__init__()
        self.pillion = pillion
        self.folder = folder
        self.env = {k: v for k, v in os.environ.items() if "API_TOKEN" not in k}

    def free_port(self) -> str:
        """It stays bound, so that only a server that is told the port can take it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        return str(holder.getsockname()[1])

    def start(self, *command: str | Path, **env: str) -> subprocess.Popen[str]:
        child = subprocess.Popen(
            command, env=self.env | env, stdout=subprocess.PIPE, text=True
        )
        self.enter_context(child)
        self.callback(child.terminate)
        return child

    def start_app(
        self, file: str, *arguments: str, **env: str
    ) -> subprocess.Popen[str]:
        return self.start(sys.executable, HERE / file, *arguments, **env)

    def start_sidecar(self, app_id: str, *flags: str) -> str:
        """Its HTTP port, once it is ready."""
        port = self.free_port()
        sidecar = self.start(
            self.pillion,
            f"--app-id={app_id}",
            f"--data-dir={self.folder}",
            f"--dapr-http-port={port}",
            f"--dapr-grpc-port={self.free_port()}",
            f"--log-file={self.folder / app_id}.log",
            "--enable-metrics=false",
            *flags,
        )
        while not is_ready(port):
            if sidecar.poll() is not None:
                raise RuntimeError(f"the sidecar of the {app_id} did not start")
            time.sleep(0.02)
        return port

    def play(self) -> None:
        app_port = self.free_port()
        warehouse = self.start_app("subscriber.py", APP_PORT=app_port)
        self.start_sidecar("warehouse", f"--app-port={app_port}")
        api_port = self.start_sidecar("shop")
        print("\nA shop and a warehouse are running, each with its own sidecar.")

        for title, arguments, expected in SCENES:
            print(f"\n{title}")
            shop = self.start_app("publisher.py", *arguments, DAPR_HTTP_PORT=api_port)
            topic, item = arguments
            expect("shop", shop, f"published a {item} to {topic}")
            for line in expected:
                expect("warehouse", warehouse, line)
        print(
            "\nAll three went as expected. The apps are in deploy/examples/quickstart/."
        )


def is_ready(port: str) -> bool:
    with suppress(ConnectionError):
        sidecar = HTTPConnection(HOST, int(port))
        sidecar.request("GET", "/v1.0/healthz")
        return sidecar.getresponse().status == 204
    return False


def expect(name: str, app: subprocess.Popen[str], expected: str) -> None:
    assert app.stdout
    line = app.stdout.readline().rstrip()
    print(f"  {name:<10} {line}", flush=True)
    if line != expected:
        raise RuntimeError(f"the {name} should have said: {expected}")


def give_up(number: int, _frame: object) -> None:
    raise RuntimeError(
        "it took too long" if number == signal.SIGALRM else "it was stopped"
    )


def main(pillion: str) -> None:
    for number in (signal.SIGALRM, signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, give_up)
    signal.alarm(PATIENCE_S)
    with TemporaryDirectory(prefix="pillion-") as folder:
        try:
            with Demo(pillion, Path(folder)) as demo:
                demo.play()
        except RuntimeError as error:
            logs = "".join(log.read_text() for log in Path(folder).glob("*.log"))
            sys.exit(f"{logs}\nThe quick start failed: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
