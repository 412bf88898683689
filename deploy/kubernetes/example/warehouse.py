"""Ships each order, and publishes that it has. On SIGTERM it finishes the orders in hand."""

import json
import signal
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import Request, urlopen

SHIPMENTS = "http://127.0.0.1:3500/v1.0/publish/pubsub/shipments"


class Warehouse(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_error(404)  # its subscription is declared in resources/

    def do_POST(self) -> None:
        order = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["data"]
        print("packing", order, flush=True)
        time.sleep(1)
        body = json.dumps(order).encode()
        urlopen(Request(SHIPMENTS, body, {"Content-Type": "application/json"})).close()
        print("shipped", order, flush=True)
        self.send_response(204)
        self.end_headers()


class Server(ThreadingHTTPServer):
    daemon_threads = False  # so closing it waits for the handlers


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with Server(("127.0.0.1", 8080), Warehouse) as server:
        server.serve_forever()
