"""What is particular to NATS JetStream: its credentials, retries and memory."""

import base64
import binascii
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from brokers.jetstream import Server
from harness.app import RETRY, SUCCESS
from harness.process import HOST, reserve_port
from harness.resources import subscribe
from harness.sidecar import request


@pytest.fixture
def serve(rig):
    def start(*options):
        server = Server(rig.folder, *([options] if options else []))
        rig.callback(server.stop)
        server.start()
        return server

    return start


def openssl(folder, arguments):
    command = ["openssl", *arguments.split()]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout


def expect_refusal(rig, component, words, env=None):
    sidecar = rig.sidecar(component, env=env, ready=False)
    assert sidecar.wait() != 0
    assert words in sidecar.log
    return sidecar.log


def test_tls_checks_both_certificates_and_the_host_name(rig, serve, topic):
    for name, host in [("server", f"IP:{HOST}"), ("other", "DNS:other.test")]:
        openssl(
            rig.folder,
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
            f" -addext subjectAltName={host} -keyout {name}.key -out {name}.pem",
        )

    def serve_as(name):
        tls = f"--tlsverify --tlscert {name}.pem --tlskey {name}.key --tlscacert other.pem"
        return serve("--jetstream", "--store_dir", name, *tls.split())

    def trusting(name):
        return {"SSL_CERT_FILE": str(rig.folder / f"{name}.pem")}

    ours = {"tls_client_cert": "other.pem", "tls_client_key": "other.key"}
    server = serve_as("server")
    anonymous = rig.sidecar(server.component(), env=trusting("server"), ready=False)
    anonymous.wait_for_log("NATS at", "certificate")
    anonymous.stop()
    expect_refusal(rig, server.component(**ours), "certificate", trusting("other"))
    app = rig.app(topic)
    sidecar = rig.sidecar(server.component(**ours), app=app, env=trusting("server"))
    sidecar.publish(topic, "sealed")
    assert app.wait_for(1)[0].data == "sealed"
    assert sidecar.stop() == 0

    server.stop()
    misnamed = serve_as("other").component(**ours)
    expect_refusal(rig, misnamed, "mismatch", trusting("other"))


def test_a_tls_url_refuses_a_server_without_tls(rig, serve):
    server = serve()
    component = server.component(natsURL=f"tls://{HOST}:{server.port}")
    expect_refusal(rig, component, "does not offer TLS")


class NKey:
    """An Ed25519 key as NATS writes it. `role` is O, A or U: operator, account or user."""

    def __init__(self, folder, role):
        self.folder = folder
        secret = os.urandom(32)
        self.file = f"{secret[:4].hex()}.der"
        pkcs8 = bytes.fromhex("302e020100300506032b657004220420")
        (folder / self.file).write_bytes(pkcs8 + secret)
        public = openssl(
            folder, f"pkey -inform DER -in {self.file} -pubout -outform DER"
        )
        kind = ord(role) - ord("A")
        self.public = self._spell(bytes([kind << 3]) + public[-32:])
        self.seed = self._spell((18 << 11 | kind << 6).to_bytes(2) + secret)

    def issue(self, subject, **claims):
        """A JWT for the key `subject`."""
        head = {"typ": "JWT", "alg": "ed25519-nkey"}
        body = {
            "iss": self.public,
            "sub": subject.public,
            "nats": claims | {"version": 2},
        }
        text = ".".join(
            self._base64(json.dumps(part).encode()) for part in (head, body)
        )
        (self.folder / "claims").write_text(text)
        sign = f"pkeyutl -sign -rawin -in claims -keyform DER -inkey {self.file}"
        return f"{text}.{self._base64(openssl(self.folder, sign))}"

    @staticmethod
    def _spell(data):
        checked = data + binascii.crc_hqx(data, 0).to_bytes(2, "little")
        return base64.b32encode(checked).decode().rstrip("=")

    @staticmethod
    def _base64(data):
        return base64.urlsafe_b64encode(data).decode().rstrip("=")


def test_a_jwt_is_accepted_with_its_own_seed_alone(rig, serve):
    operator, account, user, stranger = (NKey(rig.folder, role) for role in "OAUU")
    unlimited = {"subs": -1, "data": -1, "payload": -1}
    limits = unlimited | {"conn": -1}
    accounts = {account.public: operator.issue(account, type="account", limits=limits)}
    (rig.folder / "nats.conf").write_text(
        f'operator: "{operator.issue(operator, type="operator")}"\n'
        f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}\n"
    )
    server = serve("--config", "nats.conf")
    jwt = account.issue(user, type="user", **unlimited)

    assert rig.sidecar(server.component(jwt=jwt, seedKey=user.seed)).is_ready()
    wrong = server.component(jwt=jwt, seedKey=stranger.seed)
    log = expect_refusal(rig, wrong, "Authorization Violation")
    assert jwt not in log
    assert stranger.seed not in log


def test_a_password_in_the_url_is_used_and_never_logged(rig, serve):
    server = serve("--user", "shop", "--pass", "right")

    def with_password(password):
        return server.component(natsURL=f"nats://shop:{password}@{HOST}:{server.port}")

    assert rig.sidecar(with_password("right")).is_ready()
    log = expect_refusal(rig, with_password("s3cret"), "Authorization Violation")
    assert "s3cret" not in log


def test_a_dead_letter_in_the_same_stream_is_kept(rig, serve, topic):
    app = rig.app(subscribe(topic, deadLetterTopic="dead"), "dead")
    app.handler = lambda call: SUCCESS if call.path == "/dead" else RETRY
    component = serve().component(streamName="S", durableName="D")
    sent = rig.sidecar(component, app=app).publish(topic, "order")
    assert app.wait_for(1, "/dead")[0].event["id"] == sent


def test_a_stalled_app_does_not_pull_the_backlog_into_memory(rig, serve, topic):
    monitor = reserve_port()
    server = serve("--jetstream", "--store_dir", ".", "--http_port", monitor)
    component = server.component(ackWait="60s")
    count, padding = 200, "x" * 1_000_000
    publisher = rig.sidecar(component)
    for number in range(count):
        data = f"{number} {padding}".encode()
        publisher.publish(topic, data, "text/plain")

    app = rig.app(topic)
    app.hold()
    # AddressSanitizer would keep what is freed.
    asan = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=1"
    sidecar = rig.sidecar(component, app=app, env={"ASAN_OPTIONS": asan})

    def all_pushed():
        links = request(monitor, "GET", "/connz").json["connections"]
        return sum(link["out_bytes"] for link in links) > count * len(padding)

    sidecar.wait_until(all_pushed, "the server to push the backlog")
    status = Path(f"/proc/{sidecar.pid}/status").read_text()
    sanitized = "libasan" in Path(f"/proc/{sidecar.pid}/maps").read_text()
    most_kb = 200_000 if sanitized else 150_000
    assert int(re.search(r"RssAnon:\s*(\d+)", status)[1]) < most_kb

    app.release()
    numbers = [int(call.data.split()[0]) for call in app.wait_for(count)]
    assert numbers == list(range(count))
