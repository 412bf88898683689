"""A warehouse that takes orders from its sidecar. It listens on APP_PORT."""

import json
import os
from http.server import BaseHTTPRequestHandler, HTTPServer

SUBSCRIPTIONS = [
    # With no dead-letter topic, a message is retried until it succeeds.
    {"pubsubname": "pubsub", "topic": "orders", "route": "/order"},
    # With one, a message that fails goes there.
    {
        "pubsubname": "pubsub",
        "topic": "refunds",
        "route": "/refund",
        "deadLetterTopic": "failed",
    },
    {"pubsubname": "pubsub", "topic": "failed", "route": "/failed"},
]


def handle(route: str, item: str, attempt: int) -> tuple[str, str]:
    """The status for the sidecar, and what happened."""
    if route == "/failed":
        return "SUCCESS", f"got the refund of the {item} as a dead letter"
    if route == "/refund":
        return "DROP", f"never sold a {item}"
    if item == "teapot" and attempt == 1:
        return "RETRY", f"cannot find the {item}"
    return "SUCCESS", f"shipped the {item} on attempt {attempt}"


class Warehouse(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if self.path == "/dapr/subscribe":
            self.answer(SUBSCRIPTIONS)
        else:
            self.send_error(404)

    def do_POST(self) -> None:
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        attempt = int(self.headers["pillion-attempt"])
        status, story = handle(self.path, event["data"]["item"], attempt)
        print(f"{story} -> {status}", flush=True)
        self.answer({"status": status})

    def answer(self, value: object) -> None:
        body = json.dumps(value).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Keeps the access log quiet."""


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", int(os.environ["APP_PORT"])), Warehouse).serve_forever()
