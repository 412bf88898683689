"""Scripted apps: they record each delivery, and answer as their handler says."""

import json
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler

from harness.process import HOST, reserve_port
from harness.waiting import eventually


@dataclass
class Call:
    path: str
    headers: dict  # by lower-case name
    body: bytes  # or the request message, in a gRPC app
    time: float = field(default_factory=time.monotonic)

    @property
    def event(self):
        return json.loads(self.body)

    @property
    def data(self):
        return self.event["data"]

    @property
    def batch(self):
        """The data of each entry of a bulk delivery."""
        return [entry["event"]["data"] for entry in self.event["entries"]]

    @property
    def attempt(self):
        return int(self.headers["pillion-attempt"])


@dataclass
class Reply:
    code: int = 200
    body: object = b""  # bytes, or a value to send as JSON
    headers: dict = field(default_factory=dict)

    @property
    def content(self):
        is_bytes = isinstance(self.body, bytes)
        return self.body if is_bytes else json.dumps(self.body).encode()


SUCCESS = Reply(body={"status": "SUCCESS"})
RETRY = Reply(body={"status": "RETRY"})
DROP = Reply(body={"status": "DROP"})
HANG_UP = Reply(code=0)


def in_turn(*replies):
    """A handler that gives these replies in turn, and the last from then on."""
    left = list(replies)
    return lambda _call: left.pop(0) if len(left) > 1 else left[0]


def bulk_reply(call):
    """A handler that accepts each entry of a bulk delivery."""
    ids = [entry["entryId"] for entry in call.event["entries"]]
    return Reply(
        body={"statuses": [{"entryId": id, "status": "SUCCESS"} for id in ids]}
    )


class App:
    """What an app does whatever its protocol. Each attribute may change while it runs."""

    def __init__(self, subscriptions, handler):
        self.port = reserve_port()
        self.subscriptions = list(subscriptions)
        self.handler = handler
        self.healthy = True
        self.calls = []
        self._released = threading.Event()
        self._released.set()

    def hold(self):
        """From now on each delivery is recorded, but not answered before release()."""
        self._released.clear()

    def release(self):
        self._released.set()

    def calls_to(self, path=None):
        return [call for call in list(self.calls) if path in (None, call.path)]

    def wait_for(self, count=1, path=None):
        """All deliveries so far, or those to `path`, once there are at least `count`."""
        what = f"{count} calls to {path or 'the app'}"
        eventually(lambda: len(self.calls_to(path)) >= count, what)
        return self.calls_to(path)

    def _deliver(self, call):
        handler = self.handler
        self.calls.append(call)
        self._released.wait()
        return handler(call)


class HttpApp(App):
    """`handler` gets a Call and returns a Reply. `pages` holds handlers of GET paths."""

    protocol = "http"

    def __init__(self, subscriptions, handler=None):
        super().__init__(subscriptions, handler or in_turn(SUCCESS))
        self.pages = {
            "/dapr/subscribe": lambda _: Reply(body=self.subscriptions),
            "/healthz": lambda _: Reply(200 if self.healthy else 503),
        }
        self.gets = []
        self.connections = []
        self._listener = None
        self._lock = threading.Lock()

    @property
    def listening(self):
        return self._listener is not None

    def start(self):
        self._listener = socket.create_server((HOST, self.port), backlog=256)
        _in_background(self._accept, self._listener)

    def stop(self):
        """Like a crash: the port closes, and so do all connections."""
        with self._lock:
            for link in [self._listener, *self.connections] if self.listening else []:
                with suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)
            self._listener = None

    def answer(self, method, call):
        if method == "POST":
            return self._deliver(call)
        self.gets.append(call)
        return self.pages.get(call.path, in_turn(Reply(404)))(call)

    def converse(self, link):
        _Http1(link, (HOST, 0), self)

    def _accept(self, listener):
        with listener, suppress(OSError):
            while True:
                link, _ = listener.accept()
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                _in_background(self._serve, link)

    def _serve(self, link):
        with link, suppress(OSError):
            with self._lock:
                if not self.listening:
                    return
                self.connections.append(link)
            self.converse(link)


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


class _Http1(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        reply = self.server.answer(self.command, Call(self.path, headers, body))
        if reply is HANG_UP:
            self.close_connection = True
            return
        self.send_response_only(reply.code)
        for name, value in {
            "Content-Length": len(reply.content),
            **reply.headers,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.content)

    do_GET = do_PUT = do_PATCH = do_DELETE = do_POST
