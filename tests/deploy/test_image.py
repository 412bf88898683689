"""The image's own root file system, run read-only as its user."""

import socket
import ssl
import struct
from dataclasses import dataclass, field

import pytest
from image import empty_volume
from tools import DEPLOY, libraries_named_in_binary, run

from harness.process import HOST
from harness.resources import component, in_memory, subscribe
from harness.rig import write_resources
from harness.waiting import PATIENCE

AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"
NAME, PORT = "broker.test", 7000
SERVER = f"{NAME}:{PORT}"


def start(rig, image, *resources, flags=(), mounts=None):
    folder = rig.folder / "resources"
    folder.mkdir()
    write_resources(folder / "all.yaml", *resources)
    arguments = ["/daprd", "--app-id", "shop", "--resources-path", "/resources", *flags]
    return image.start(rig, arguments, mounts={"/resources": folder} | (mounts or {}))


def test_it_is_what_the_injector_needs_and_small(image):
    assert not image.instructions.keys() & {"ENTRYPOINT", "CMD"}
    assert int(image.uid) > 0
    assert int(run("du", "-s", "--block-size=1", image.root).split()[0]) < 60_000_000
    assert "pillion" in run(*image.command(["./daprd", "--build-info"]))


def test_it_has_each_library_and_says_where_it_is_from(image):
    assert libraries_named_in_binary() <= {f.name for f in image.root.rglob("lib*.so*")}
    for package in ["libc6", "libssl3", "librdkafka1", "tzdata"]:
        assert (
            "\nVersion: "
            in (image.root / "var/lib/dpkg/status.d" / package).read_text()
        )
        assert (image.root / "usr/share/doc" / package / "copyright").stat().st_size


def test_it_trusts_the_public_authorities(image):
    context = ssl.create_default_context(cafile=f"{image.root}{AUTHORITIES}")
    assert "ISRG Root X1" in str([ca["subject"] for ca in context.get_ca_certs()])


def test_it_knows_the_time_zones(rig, image):
    match = "timestamp('2026-07-01T00:00:00Z').getHours('Europe/Berlin') == 2"
    routes = {"rules": [{"match": match, "path": "/summer"}], "default": "/other"}
    app = rig.app(subscribe("orders", routes=routes))
    sidecar = start(rig, image, in_memory(), flags=["--app-port", app.port])
    sidecar.wait_until_ready()
    sidecar.publish("orders", 1)
    assert app.wait_for()[0].path == "/summer"


def test_the_embedded_broker_keeps_messages_in_a_volume(rig, image):
    volumes = {"/var/lib/pillion": empty_volume(rig.folder / "volume")}
    first = image.start(rig, ["/daprd", "--app-id", "shop"], volumes=volumes)
    first.wait_until_ready()
    first.publish("orders", "kept")
    assert first.stop() == 0

    app = rig.app("orders")
    image.start(
        rig, ["/daprd", "--app-id", "a", "--app-port", app.port], volumes=volumes
    )
    assert app.wait_for()[0].data == "kept"


def mysql_8_greeting():
    """The first packet of a server whose users log in with caching_sha2_password."""
    body = b"\x0a8.0.0\0" + struct.pack("<I", 1) + b"s" * 8 + b"\0"
    body += struct.pack("<HBHHB10x", 0x8201, 45, 2, 0x0008, 21)
    body += b"s" * 12 + b"\0caching_sha2_password\0"
    return struct.pack("<I", len(body)) + body


@dataclass
class Driver:
    type: str
    settings: dict
    libraries: list = field(default_factory=list)
    greeting: bytes = b""
    tls: bool = True


KAFKA = {
    "brokers": SERVER,
    "authType": "password",
    "saslUsername": "a",
    "saslPassword": "b",
}
OIDC = {
    "brokers": SERVER,
    "authType": "oidc",
    "oidcClientID": "a",
    "oidcClientSecret": "b",
}
DRIVERS = {
    "redis": Driver("pubsub.redis", {"redisHost": SERVER, "enableTLS": "true"}),
    "mqtt": Driver("pubsub.mqtt3", {"url": f"ssl://{SERVER}"}),
    "kafka": Driver("pubsub.kafka", KAFKA, ["librdkafka.so.1"]),
    "kafka-oidc": Driver(
        "pubsub.kafka",
        OIDC | {"oidcTokenEndpoint": f"https://{SERVER}/token"},
        ["libcurl.so.4"],
    ),
    "rabbitmq": Driver(
        "pubsub.rabbitmq",
        {"connectionString": f"amqps://{SERVER}"},
        ["librabbitmq.so.4"],
    ),
    "jetstream": Driver(
        "pubsub.jetstream",
        {"natsURL": f"tls://{SERVER}"},
        greeting=b'INFO {"tls_required": true, "max_payload": 1000}\r\n',
    ),
    "postgresql": Driver(
        "pubsub.postgresql",
        {"connectionString": f"postgres://{SERVER}/shop"},
        ["libpq.so.5"],
        tls=False,  # libpq is always told its authorities
    ),
    "mysql": Driver(
        "outbox.mysql",
        {"connectionString": f"a:b@tcp({SERVER})/shop", "pubsub": "pubsub"},
        ["libmariadb.so.3", "caching_sha2_password.so"],
        mysql_8_greeting(),
        tls=False,
    ),
}


def test_each_library_that_a_driver_loads_is_tried():
    listed = run(DEPLOY / "driver-libraries.sh").split()[::2]
    tried = {name for driver in DRIVERS.values() for name in driver.libraries}
    assert listed and set(listed) <= tried


@pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)
def test_a_driver_loads_finds_its_server_by_name_and_trusts_it(rig, image, driver):
    """The server only listens and shakes hands. Its certificate is the one authority."""
    key, certificate = rig.folder / "key.pem", rig.folder / "certificate.pem"
    run(
        *["openssl", "req", "-x509", "-noenc", "-newkey", "ec"],
        *["-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", key, "-out", certificate],
        *["-subj", f"/CN={NAME}", "-addext", f"subjectAltName=DNS:{NAME}"],
    )
    listener = rig.enter_context(socket.create_server((HOST, PORT)))
    listener.settimeout(PATIENCE)
    tried = component(driver.type, driver.settings, "tried")
    sidecar = start(rig, image, in_memory(), tried, mounts={AUTHORITIES: certificate})

    link = rig.enter_context(listener.accept()[0])
    link.settimeout(PATIENCE)
    link.sendall(driver.greeting)
    if driver.tls:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)
        link = rig.enter_context(context.wrap_socket(link, server_side=True))
    assert link.recv(1)
    assert [name for name in driver.libraries if not sidecar.has_loaded(name)] == []
