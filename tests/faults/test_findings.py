"""Faults that the runner has found, each made to happen for certain."""

import json
import socket
from collections import Counter

import pytest

from brokers import jetstream, kafka
from harness.admin import QUICKLY, asking, keys
from harness.app import RETRY, SUCCESS
from harness.process import HOST
from harness.resources import component
from harness.rig import Rig
from harness.waiting import PATIENCE, eventually


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def serve(rig, kind):
    server = kind.Server(rig.folder)
    rig.callback(server.stop)
    server.start()
    return server


def test_on_kafka_a_restart_repeats_nothing_behind_a_failing_record(rig):
    broker = serve(rig, kafka).component(initialOffset="oldest")
    one_partition = {"partitionNumber": "0"}
    failing = {0, 3}
    app = rig.app("orders", handler=lambda c: RETRY if c.data in failing else SUCCESS)

    def calls():
        return Counter(call.data for call in app.calls)

    for last in [5, 8]:  # the second hands on what the first has left it
        sidecar = rig.sidecar(broker, app=app)
        for n in range(len(calls()), last + 1):
            sidecar.publish("orders", n, metadata=one_partition)
        eventually(lambda last=last: len(calls()) > last, "every record")
        assert sidecar.stop() == 0

    failing.clear()
    before = calls()
    sidecar = rig.sidecar(broker, app=app)
    sidecar.publish("orders", 9, metadata=one_partition)
    eventually(lambda: (calls() - before).keys() >= {0, 3, 9}, "the rest")
    assert sidecar.stop() == 0
    assert {n for n, count in calls().items() if count > 1} == {0, 3}


def test_on_jetstream_order_does_not_wait_for_a_listener_that_has_vanished(rig):
    server = serve(rig, jetstream)
    settings = {"ackWait": "1h", "streamName": "all", "durableName": "shop"}
    broker = server.component(
        **settings, queueGroupName="shop", **keys(ledger="ledger")
    )
    ledger = component("state.sqlite", {"connectionString": "ledger.db"}, "ledger")
    app = rig.app(asking("orders", ordered=True, **QUICKLY))
    sidecar = rig.sidecar(broker, ledger, app=app)
    sidecar.publish("orders", -1)
    app.wait_for(1)

    ghost = rig.enter_context(socket.create_connection((HOST, server.port), PATIENCE))
    lines = rig.enter_context(ghost.makefile("rb"))
    ghost.sendall(b'CONNECT {"verbose":false}\r\nSUB me 1\r\n')
    ghost.sendall(b"PUB $JS.API.CONSUMER.INFO.all.shop me 0\r\n\r\n")
    info = json.loads(next(line for line in lines if line.startswith(b"{")))
    ghost.sendall(
        f"SUB {info['config']['deliver_subject']} shop 2\r\nPING\r\n".encode()
    )
    assert b"PONG\r\n" in lines

    for n in range(
        200
    ):  # one by one, so that some go astray while it asks what it lacks
        sidecar.publish("orders", n, metadata={"partitionKey": "cart"})
    assert any(line.startswith(b"MSG orders") for line in lines)
    eventually(lambda: len({call.data for call in app.calls}) == 201, "every message")
    assert list(dict.fromkeys(call.data for call in app.calls)) == list(range(-1, 200))
