"""Large messages, which travel through a blob store."""

import base64
import hashlib
import json
import uuid
from pathlib import Path

import pytest

from brokers.mqtt import Server as Mosquitto
from harness.admin import QUICKLY, Admin, asking, keys, rules
from harness.app import RETRY, SUCCESS, Reply, bulk_reply, in_turn
from harness.process import HOST, Process, listens, reserve_port
from harness.pull import Puller, contents
from harness.resources import component, in_bulk, sqlite, subscribe
from harness.rpc import Client
from harness.waiting import eventually

SERVE = Path(__file__).parents[1] / "sidecar/blob/serve.sh"
LARGE = "x" * 5000
CLAIMS = keys(claimCheckStore="blobs", claimCheckThreshold=1000)
FOLDER = component("bindings.localstorage", {"rootPath": "blobs"}, "blobs")
RAW = {"rawPayload": "true"}
DEAD_LETTER = Reply(body={"status": "DEAD_LETTER"})


def start(rig, app, **metadata):
    return rig.sidecar(sqlite(**CLAIMS, **metadata), FOLDER, app=app)


def subscribe_and_leave(rig, app, **metadata):
    """Gives a sidecar with no app, so that what it publishes stays on the broker."""
    assert start(rig, app, **metadata).stop() == 0
    return start(rig, None, **metadata)


def pins(rig):
    return list(rig.folder.glob("blobs/*.pin-*"))


def blobs(rig):
    return sorted(set(rig.folder.glob("blobs/pillion-*")) - set(pins(rig)))


def raw_bytes(call):
    return base64.b64decode(call.event["data_base64"])


def test_every_kind_of_subscriber_sees_the_original(rig):
    schema = {"type": "object", "required": ["text"]}
    app = rig.app(
        asking("t", "/picky", name="picky", match="event.data.n == 1", schema=schema),
        in_bulk("t", 2),
        handler=lambda call: bulk_reply(call) if call.path == "/t" else SUCCESS,
    )
    sidecar = start(rig, app)
    stream = Client(rig, sidecar).subscribe("t", metadata=keys(name="stream"))
    large, small = {"n": 1, "text": LARGE}, {"n": 2}
    assert sidecar.publish_bulk("t", [large, small]).status == 204
    assert [call.data for call in app.wait_for(1, "/picky")] == [large]
    assert sorted(app.wait_for(1, "/t")[0].batch, key=len) == [small, large]
    streamed = [json.loads(stream.receive().data) for _ in range(2)]
    assert sorted(streamed, key=len) == [small, large]
    (blob,) = blobs(rig)
    assert blob.name.startswith("pillion-v1-kept-")


def test_a_key_in_the_blob_keeps_its_order_beyond_the_window(rig):
    topic = rules("t", orderingAttribute="cart")
    app = rig.app("t")
    publisher = subscribe_and_leave(rig, app, **topic)
    for n in range(40):
        publisher.publish("t", {"cart": "c", "n": n, "pad": "x" * (n % 2 * 2_000_000)})
    start(rig, app, **topic)
    assert [call.data["n"] for call in app.wait_for(40)] == list(range(40))


def test_mqtt_carries_the_reference_and_the_metadata(rig):
    server = Mosquitto(rig.folder)
    server.start()
    rig.callback(server.stop)
    app = rig.app("t")
    sidecar = rig.sidecar(server.component(**CLAIMS), FOLDER, app=app)
    sidecar.publish("t", LARGE, metadata={"region": "eu"})
    (call,) = app.wait_for()
    assert (call.data, call.headers["region"], len(blobs(rig))) == (LARGE, "eu", 1)


def test_a_payload_that_looks_like_a_reference_stays_a_payload(rig):
    text = f"pillion-claim-check/1 0 {uuid.uuid4()} 0 {hashlib.sha256().hexdigest()}"
    app = rig.app(subscribe("t", metadata=RAW), handler=in_turn(DEAD_LETTER, SUCCESS))
    sidecar = start(rig, app)
    sidecar.publish("t", text.encode(), "text/plain", metadata=RAW)
    Admin(sidecar).dead_letters(1)
    Admin(sidecar).request("POST", "dead-letters/redrive")
    assert [raw_bytes(call) for call in app.wait_for(2)] == [text.encode()] * 2


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_bad_blob_is_dead_lettered_and_can_be_repaired(rig, fault):
    app = rig.app("t")
    subscribe_and_leave(rig, app).publish("t", LARGE)
    (blob,) = blobs(rig)
    original = blob.read_bytes()
    blob.unlink()
    if fault == "damaged":
        blob.write_bytes(original.replace(b"xx", b"xy"))
    admin = Admin(start(rig, app))
    (letter,) = admin.dead_letters(1)
    assert f"{blob.name} is {fault}" in letter["reason"]
    blob.write_bytes(original)
    admin.request("POST", "dead-letters/redrive")
    assert [call.data for call in app.wait_for()] == [LARGE]


def test_a_store_that_is_down_uses_up_no_attempt(rig):
    app = rig.app(asking("t", maxAttempts=1))
    publisher = subscribe_and_leave(rig, app)
    publisher.publish("t", LARGE)
    root = rig.folder / "blobs"
    away = root.rename(rig.folder / "away")
    root.touch()
    assert publisher.try_publish("t", LARGE).error == (
        500,
        "ERR_PUBSUB_PUBLISH_MESSAGE",
    )
    first = start(rig, app)
    first.wait_for_log("waits for the claim check store")
    assert first.stop() == 0
    start(rig, app).wait_for_log("waits for the claim check store")
    root.unlink()
    away.rename(root)
    assert [(call.data, call.attempt) for call in app.wait_for()] == [(LARGE, 1)]


def test_a_dead_letter_pins_its_blob_until_it_is_handled_or_purged(rig):
    app = rig.app("t", handler=in_turn(DEAD_LETTER))
    sidecar = start(rig, app)
    for _ in range(2):
        sidecar.publish("t", LARGE, metadata={"ttlInSeconds": "3600"})
    admin = Admin(sidecar)
    first, _ = admin.dead_letters(2)
    assert len(pins(rig)) == 2
    app.hold()
    app.handler = in_turn(SUCCESS)
    admin.request("POST", "dead-letters/redrive", {"sequences": [first["sequence"]]})
    again = app.wait_for(3)[2]
    assert (again.data, "expiration" in again.event) == (LARGE, False)
    assert admin.request("DELETE", "dead-letters").json == {"purged": 1}
    assert len(pins(rig)) == 1
    app.release()
    eventually(lambda: not pins(rig), "the last pin to go")


def test_a_dead_letter_topic_has_a_blob_under_its_own_rules(rig):
    app = rig.app(
        subscribe("t", deadLetterTopic="dead"), "dead", handler=in_turn(RETRY, SUCCESS)
    )
    start(rig, app, **rules("t", retention="1h")).publish("t", LARGE)
    assert app.wait_for(1, "/dead")[0].data == LARGE
    assert [blob.name.split("-")[2] for blob in blobs(rig)] == ["kept", "until"]


def test_a_waiting_retry_and_a_delayed_message_pin_their_blobs(rig):
    app = rig.app(asking("t", **QUICKLY), handler=in_turn(RETRY))
    sidecar = start(rig, app, **rules("t", retention="1h"))
    sidecar.publish("t", LARGE, metadata=keys(deliverAfter="100h"))
    (distant,) = pins(rig)
    sidecar.publish("t", LARGE + "!", metadata=keys(deliverAfter="50ms"))
    assert {call.data for call in app.wait_for(3)} == {LARGE + "!"}
    eventually(lambda: len(pins(rig)) == 2, "the retry's pin alone")
    assert any(pin.read_text().startswith("waiting") for pin in pins(rig))
    app.handler = in_turn(SUCCESS)
    eventually(lambda: pins(rig) == [distant], "the retry's pin to go")


def test_a_sidecar_collects_expired_blobs_and_nothing_else(rig):
    root = rig.folder / "blobs"
    root.mkdir()
    pinned, expired = (f"pillion-v1-until-{n:012}-{uuid.uuid4()}" for n in (1, 2))
    staying = {pinned, f"{pinned}.pin-0", "pillion-v1-until-0", "notes.txt"}
    for name in [expired, *staying]:
        (root / name).touch()
    start(rig, None)
    eventually(lambda: not (root / expired).exists(), "the collection")
    assert {file.name for file in root.iterdir()} == staying


def test_a_pulled_message_keeps_its_blob_while_deferred_or_dead(rig):
    billing = Puller(start(rig, None, **keys(pull=True))).create()
    content = bytes(range(256)) * 20
    for _ in range(2):
        billing.publish(content)
    deferred, dead = billing.take(2)
    assert contents([deferred, dead]) == [content] * 2
    assert billing.settle(deferred, "Defer") == 202
    assert billing.settle(dead, "DeadLetter") == 202
    assert (len(blobs(rig)), len(pins(rig))) == (2, 2)
    Admin(billing.sidecar).request("POST", "dead-letters/redrive")
    (again,) = billing.take(1)
    assert contents([again]) == [content]
    assert [billing.settle(message) for message in (deferred, again)] == [202, 202]
    assert not pins(rig)


def test_the_pull_api_gives_the_container_its_default_name(rig):
    port = reserve_port()
    moto = Process([SERVE, "moto", port], rig.folder / "moto.log")
    rig.callback(moto.kill)
    moto.wait_until(lambda: listens(port), "moto to listen")
    settings = {"endpoint": f"http://{HOST}:{port}", "region": "us-east-1"}
    settings |= {"accessKey": "tests", "secretKey": "secret"}
    app = rig.app("t")
    pubsub = sqlite(**CLAIMS, **keys(pull={"Topic": "Router"}))
    store = component("bindings.aws.s3", settings, "blobs")
    rig.sidecar(pubsub, store, app=app).publish("t", LARGE)
    assert app.wait_for()[0].data == LARGE
    moto.wait_for_log("GET /invictusrouter/pillion-v1-kept-")


@pytest.mark.parametrize(
    ("store", "cause"),
    [
        (component("bindings.localstorage", name="blob"), "names no component"),
        (component("bindings.cron", name="blobs"), "bindings.cron is no blob store"),
        (component("bindings.localstorage", name="blobs"), "rootPath"),
    ],
)
def test_a_bad_store_stops_the_start(rig, store, cause):
    sidecar = rig.sidecar(sqlite(**CLAIMS), store, ready=False)
    assert sidecar.wait() != 0
    assert cause in sidecar.log
