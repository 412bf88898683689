"""Every HTTP client of the sidecar checks its server's chain and name unless told not to.

The brokers and databases have such cases among their own, on their real servers.
"""

import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from harness.admin import keys
from harness.process import HOST, reserve_port
from harness.resources import component, in_memory
from harness.waiting import eventually

NAMES = {"right": f"IP:{HOST}", "misnamed": "DNS:other.test", "untrusted": f"IP:{HOST}"}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name, host in NAMES.items():
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
            f" -subj /CN={name} -addext subjectAltName={host}"
            f" -keyout {name}.key -out {name}.pem"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    trusted = ((folder / f"{name}.pem").read_text() for name in ("right", "misnamed"))
    (folder / "trusted.pem").write_text("".join(trusted))
    return folder


class Listener:
    """Records, for each connection, whether the client went on to send a request."""

    def __init__(self, rig, folder, name):
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(folder / f"{name}.pem", folder / f"{name}.key")
        self.context.set_alpn_protocols(["h2", "http/1.1"])
        self.socket = rig.enter_context(socket.create_server((HOST, 0)))
        rig.callback(self.socket.shutdown, socket.SHUT_RDWR)
        self.address = f"{HOST}:{self.socket.getsockname()[1]}"
        self.trusted = []
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                self.trusted.append(self._gets_a_request(self.socket.accept()[0]))

    def _gets_a_request(self, link):
        with suppress(OSError), self.context.wrap_socket(link, True) as secured:
            return bool(secured.recv(1))
        return False


def exporter(settings):
    def use(rig, address, env):
        tracing = {"samplingRate": "1"} | settings(address)
        sidecar = rig.sidecar(in_memory(), config={"tracing": tracing}, env=env)
        sidecar.publish("orders", 1)
        sidecar.stop()

    return use


def blob_store(type, **settings):
    def use(rig, address, env):
        store = component(type, settings | {"endpoint": f"https://{address}"}, "blobs")
        pubsub = in_memory(**keys(claimCheckStore="blobs", claimCheckThreshold="1000"))
        rig.sidecar(pubsub, store, env=env).try_publish("orders", "x" * 2000)

    return use


def invocation(rig, address, env):
    flags = ["--invoke-address", f"https://{address}/{{appID}}"]
    sidecar = rig.sidecar(in_memory(), flags=flags, env=env)
    sidecar.request("POST", "/v1.0/invoke/shipping/method/ship")


def token_endpoint(rig, address, env):
    settings = {
        "brokers": f"{HOST}:{reserve_port()}",
        "authType": "oidc",
        "oidcTokenEndpoint": f"https://{address}/token",
        "oidcClientID": "shop",
        "oidcClientSecret": "s3cret",
        "caCert": Path(env["SSL_CERT_FILE"]).read_text(),
    }
    rig.sidecar(component("pubsub.kafka", settings), ready=False).wait_for_log("oidc")


CLIENTS = {
    "zipkin": exporter(lambda at: {"zipkin": {"endpointAddress": f"https://{at}/"}}),
    "otlp-http": exporter(
        lambda at: {"otel": {"endpointAddress": at, "protocol": "http"}}
    ),
    "otlp-grpc": exporter(
        lambda at: {"otel": {"endpointAddress": at, "protocol": "grpc"}}
    ),
    "s3": blob_store(
        "bindings.aws.s3", accessKey="a", secretKey="b", region="here", bucket="abc"
    ),
    "azure": blob_store(
        "bindings.azure.blobstorage",
        accountName="abc",
        accountKey="a2V5",
        container="abc",
    ),
    "invocation": invocation,
    "kafka-oidc": token_endpoint,
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("client", CLIENTS)
def test_only_the_right_server_gets_a_request(rig, certificates, client, name):
    server = Listener(rig, certificates, name)
    env = {"SSL_CERT_FILE": str(certificates / "trusted.pem")}
    CLIENTS[client](rig, server.address, env)
    eventually(lambda: server.trusted, "a connection")
    assert any(server.trusted) == (name == "right")
