"""The binary under test, and calls to its HTTP API."""

import http.client
import json
import os
import re
import signal
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlencode

from harness.process import HOST, Process, reserve_port
from harness.resources import PUBSUB
from harness.waiting import PATIENCE

BINARY = Path(
    os.environ.get("PILLION", Path(__file__).resolve().parents[3] / "build/pillion")
)
JSON = "application/json"
CLOUD_EVENT = "application/cloudevents+json"
_SANITIZER_REPORT = re.compile(r"[A-Z]\w+Sanitizer|: runtime error: ")


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @classmethod
    def read(cls, response):
        return cls(response.status, response.headers, response.read())

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def error(self):
        return self.status, self.json["errorCode"]


def request(port, method, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(HOST, port, timeout=PATIENCE)) as link:
        link.request(method, path, body, headers or {})
        return Response.read(link.getresponse())


def clean_environment():
    """Ours, without the variables that would change what a sidecar does."""
    read = ("DAPR_", "APP_", "OTEL_", "NAMESPACE", "POD_NAME", "XDG_DATA_HOME")
    return {k: v for k, v in os.environ.items() if not k.startswith(read)}


class Sidecar(Process):
    def __init__(self, app_id, resources, flags, env, log_file, binary=BINARY):
        self.app_id = app_id
        self.resources = resources  # its folder
        self.http_port = reserve_port()
        self.grpc_port = reserve_port()
        self.metrics_port = reserve_port()
        command = [binary.absolute(), "--app-id", app_id]
        command += ["--dapr-http-port", self.http_port]
        command += ["--dapr-grpc-port", self.grpc_port]
        command += ["--metrics-port", self.metrics_port]
        command += ["--dapr-listen-addresses", HOST, "--metrics-listen-address", HOST]
        super().__init__(command + flags, log_file, clean_environment() | env)

    def request(self, method, path, body=None, headers=None):
        return request(self.http_port, method, path, body, headers)

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def is_ready(self, path="/v1.0/healthz"):
        with suppress(ConnectionError):
            return self.get(path).status == 204
        return False

    def wait_until_ready(self, path="/v1.0/healthz"):
        self.wait_until(lambda: self.is_ready(path), f"204 from {path}")

    def begin_shutdown(self):
        self.signal(signal.SIGTERM)
        self.wait_until(lambda: not self.is_ready(), "the shutdown to begin")

    def try_publish(
        self, topic, data, type=JSON, *, metadata=None, headers=None, pubsub=PUBSUB
    ):
        """Bytes are sent as they are, and anything else as JSON."""
        body = data if isinstance(data, bytes) else json.dumps(data).encode()
        path = f"/v1.0/publish/{pubsub}/{quote(topic)}"
        if metadata:
            path += "?" + urlencode({f"metadata.{k}": v for k, v in metadata.items()})
        content_type = {"Content-Type": type} if type else {}
        return self.request("POST", path, body, content_type | (headers or {}))

    def publish(self, *arguments, **options):
        """The message's id, from a publish that must succeed."""
        response = self.try_publish(*arguments, **options)
        assert response.status == 204, response.body
        return response.headers["pillion-message-id"]

    def publish_bulk(self, topic, values, **fields):
        """The response to an entry for each value, with its index as the id."""
        entries = [
            {"entryId": str(index), "event": value, "contentType": JSON} | fields
            for index, value in enumerate(values)
        ]
        return self.try_publish(topic, entries, pubsub=f"bulk/{PUBSUB}")

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        page = request(self.metrics_port, "GET", "/metrics").body.decode()
        series = re.findall(rf"^{name}(?:{{(.*)}})? (\S+)$", page, re.MULTILINE)
        wanted = [f',{key}="{value}"' for key, value in labels.items()]
        return sum(float(n) for has, n in series if all(w in f",{has}" for w in wanted))

    def wait_for_metric(self, name, value, **labels):
        what = f"{name} {labels} to be {value}"
        self.wait_until(lambda: self.metric(name, **labels) == value, what)

    def finish(self):
        """Stops it if it runs, which is when LeakSanitizer looks, and judges its end."""
        try:
            code = self.stop()
        finally:
            self.kill()
            print(f"--- sidecar {self.app_id}\n{self.log}")
        assert not _SANITIZER_REPORT.search(self.log), "a sanitizer reported an error"
        assert code >= 0 or code == -signal.SIGKILL, f"it died of signal {-code}"
