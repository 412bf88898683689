"""The outbox on PostgreSQL with the shipped table, publishing to Redis.

Prints the time from commit to handler, and how fast a backlog drains beside HTTP publishing.
Fails if the first is 20 ms or more, or if the backlog is the slower.
"""

import argparse
import json
import queue
import re
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from processes import HOST, PATIENCE_S, TrialError, free_ports
from trial import Sidecar

import brokers

ROOT = Path(__file__).resolve().parents[2]
DATA = json.dumps({"text": "x" * 1000})
CONNECTIONS = 64
arrivals: queue.Queue[float] = queue.Queue()


class Subscriber(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        self.answer(b'[{"pubsubname": "pubsub", "topic": "timed", "route": "/timed"}]')

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        arrivals.put(time.perf_counter())
        self.answer(b"")

    def answer(self, body: bytes) -> None:
        head = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body)
        self.wfile.write(head + body)


class Psql:
    """One session, so that no figure includes a login."""

    def __init__(self, stack: ExitStack, url: str) -> None:
        command = ["psql", "-XqAt", "-vON_ERROR_STOP=1", url]
        pipe = subprocess.PIPE
        self._child = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        )

    def run(self, statements: str, then: str = "SELECT 1") -> str:
        """The one line that the query `then` gives."""
        assert self._child.stdin and self._child.stdout
        print(f"{statements}; {then};", file=self._child.stdin, flush=True)
        if not (line := self._child.stdout.readline()):
            raise TrialError("psql failed")
        return str(line).strip()

    def begin_with(self, topic: str, rows: int) -> None:
        values = f"'{topic}', '{DATA}' FROM generate_series(1, {rows})"
        self.run(f"BEGIN; INSERT INTO outbox (topic, data) SELECT {values}")


def commit_to_handler_ms(psql: Psql, samples: int) -> float:
    """From before the COMMIT is sent, so its sync counts too."""
    times = []
    for _ in range(samples):
        psql.begin_with("timed", 1)
        began = time.perf_counter()
        psql.run("COMMIT")
        times.append(arrivals.get(timeout=PATIENCE_S) - began)
        time.sleep(0.01)  # so that the relay is at rest
    return 1000 * statistics.median(times)


def drain_rate(psql: Psql, rows: int) -> float:
    psql.begin_with("backlog", rows)
    last = psql.run("COMMIT", "SELECT currval('outbox_id_seq')")
    began = time.perf_counter()
    while psql.run("", f"SELECT count(*) FROM outbox WHERE id = {last}") != "0":
        if time.perf_counter() > began + PATIENCE_S:
            raise TrialError("the backlog did not drain")
        time.sleep(0.01)
    rate = rows / (time.perf_counter() - began)
    if psql.run("", "SELECT to_regclass('outbox_failed') IS NULL") != "t":
        raise TrialError("rows were set aside")
    return rate


def http_rate(port: int, messages: int) -> float:
    """With one publish in flight on each connection."""
    request = (
        "POST /v1.0/publish/pubsub/direct HTTP/1.1\r\nHost: localhost\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(DATA)}\r\n\r\n{DATA}"
    ).encode()
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        began, answered = time.perf_counter(), 0
        for _ in range(CONNECTIONS):
            link = stack.enter_context(socket.create_connection((HOST, port)))
            selector.register(link, selectors.EVENT_READ, link)
            link.sendall(request)
        while answered < messages:
            if not (ready := selector.select(PATIENCE_S)):
                raise TrialError("no publish was answered")
            for key, _ in ready:
                if not key.data.recv(4096).startswith(b"HTTP/1.1 204"):
                    raise TrialError("a publish failed")
                key.data.sendall(request)
            answered += len(ready)
        return answered / (time.perf_counter() - began)


def start(stack: ExitStack, binary: Path) -> tuple[Psql, Sidecar]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=binary.parent)))
    url = re.findall(r'postgres://[^"]+', brokers.postgresql(stack, folder))[0]
    psql = Psql(stack, url)
    psql.run((ROOT / "deploy/examples/outbox/postgresql.sql").read_text())
    settings = {"connectionString": url, "pubsub": "pubsub"}
    relay = brokers.component("outbox.postgresql", settings)
    resources = folder / "resources"
    resources.mkdir()
    (resources / "outbox.yaml").write_text(relay.replace("name: pubsub", "name: relay"))
    (resources / "pubsub.yaml").write_text(brokers.redis(stack, folder))

    app = stack.enter_context(ThreadingHTTPServer((HOST, 0), Subscriber))
    threading.Thread(target=app.serve_forever).start()
    stack.callback(app.shutdown)
    to_app: list[object] = ["--app-port", app.server_port]
    sidecar = stack.enter_context(Sidecar("app", binary, folder, free_ports(3), to_app))
    sidecar.await_ready()
    return psql, sidecar


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pillion", type=Path, default=ROOT / "build/pillion")
    parser.add_argument("--samples", type=int, default=300, help="commits to time")
    parser.add_argument("--rows", type=int, default=100_000, help="of 1 kB, to drain")
    options = parser.parse_args()
    with ExitStack() as stack:
        psql, sidecar = start(stack, options.pillion.resolve())
        latency = commit_to_handler_ms(psql, options.samples)
        drained = drain_rate(psql, options.rows)
        direct = http_rate(sidecar.http_port, options.rows)
    print("| Outbox | Measured | Target |\n|---|---|---|")
    print(f"| Commit to handler, median | {latency:.1f} ms | under 20 ms |")
    print(f"| Backlog drained | {drained:,.0f}/s | HTTP publishing: {direct:,.0f}/s |")
    return 0 if latency < 20 and drained >= direct else 1


if __name__ == "__main__":
    sys.exit(main())
