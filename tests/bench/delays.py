#!/usr/bin/env python3
"""Measures what waiting messages cost, and how late a delayed message arrives among them."""

import argparse
import http.client
import json
import statistics
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from processes import HOST, PATIENCE_S, TrialError, free_ports
from run import BUILD, program
from trial import Sidecar

from brokers import Broker, redis, sqlite

WAITING = 100_000
TIMED = 200
DELAY_S = 1.0


class Subscriber(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__((HOST, 0), Handler)
        self.lateness_ms: list[float] = []


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Subscriber

    def do_GET(self) -> None:
        self.answer(b'[{"pubsubname": "pubsub", "topic": "orders", "route": "/"}]')

    def do_POST(self) -> None:
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.lateness_ms.append(1000 * (time.monotonic() - event["data"]))
        self.answer(b"")

    def answer(self, body: bytes) -> None:
        self.send_response_only(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def publish(link: http.client.HTTPConnection, path: str, body: object) -> None:
    headers = {"Content-Type": "application/json"}
    link.request("POST", f"/v1.0/publish/{path}", json.dumps(body), headers)
    response = link.getresponse()
    if (text := response.read()) or response.status != 204:
        raise TrialError(f"a publish failed: {text!r}")


def measure(broker: Broker, binary: Path) -> str:
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(dir=binary.parent))
        )
        (folder / "resources").mkdir()
        (folder / "resources/pubsub.yaml").write_text(broker(stack, folder))
        app = stack.enter_context(Subscriber())
        threading.Thread(target=app.serve_forever, daemon=True).start()
        stack.callback(app.shutdown)
        to_app: list[object] = ["--app-port", app.server_port]
        sidecar = stack.enter_context(
            Sidecar("shop", binary, folder, free_ports(3), to_app)
        )
        sidecar.await_ready()
        link = stack.enter_context(
            closing(http.client.HTTPConnection(HOST, sidecar.http_port))
        )

        before = sidecar.megabytes("smaps_rollup", "Rss")
        entry = {"event": "x" * 1000, "contentType": "text/plain"}
        entries = [entry | {"entryId": str(n)} for n in range(250)]
        for _ in range(WAITING // len(entries)):
            publish(
                link, "bulk/pubsub/orders?metadata.pillion.deliverAfter=1h", entries
            )
        for _ in range(TIMED):
            due = time.monotonic() + DELAY_S
            publish(
                link, f"pubsub/orders?metadata.pillion.deliverAfter={DELAY_S}s", due
            )
            time.sleep(0.01)
        deadline = time.monotonic() + PATIENCE_S
        while len(app.lateness_ms) < TIMED and time.monotonic() < deadline:
            time.sleep(0.1)
        late = app.lateness_ms
        if len(late) != TIMED or min(late) < 0:
            raise TrialError(
                f"{len(late)} of {TIMED} came, the first {min(late, default=0)} ms late"
            )
        rise = sidecar.megabytes("smaps_rollup", "Rss") - before
        return f"{rise:.1f} MB | {statistics.median(late):.1f} ms | {max(late):.1f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sidecar", type=program, default=str(BUILD / "pillion"))
    binary = parser.parse_args().sidecar
    print("| Ledger | Rise in memory | Median lateness | Greatest lateness |")
    print("| --- | --: | --: | --: |")
    for name, broker in (("SQLite", sqlite), ("Redis", redis)):
        print(f"| {name} | {measure(broker, binary)} |")


if __name__ == "__main__":
    main()
