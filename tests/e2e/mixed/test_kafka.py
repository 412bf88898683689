"""One pillion and one daprd in a Kafka consumer group.

PILLION_PEER names daprd. It announces itself by multicast, so run this in a network
namespace that has only loopback.
"""

import os
from collections import defaultdict
from itertools import count
from pathlib import Path

import pytest

from harness.process import HOST
from harness.sidecar import Sidecar
from harness.waiting import eventually

KEYS = [f"key-{number}" for number in range(30)]


def without_data_dir(app_id, folder, flags, *rest):
    """daprd lacks that flag, which the rig puts first."""
    return Sidecar(app_id, folder, flags[2:], *rest)


@pytest.mark.parametrize("strategy", ["range", "roundrobin"])
def test_both_share_a_group_and_agree_on_records(
    rig, broker, topic, monkeypatch, strategy
):
    component = broker.component(topic, consumerGroupRebalanceStrategy=strategy)
    apps = {"pillion": rig.app(topic), "daprd": rig.app(topic)}
    sidecars = {"pillion": rig.sidecar(component, app=apps["pillion"])}
    monkeypatch.setattr("harness.sidecar.BINARY", Path(os.environ["PILLION_PEER"]))
    flags = ["--dapr-internal-grpc-listen-address", HOST]
    monkeypatch.setattr("harness.rig.Sidecar", without_data_dir)
    env = {"DAPR_HOST_IP": HOST}
    sidecars["daprd"] = rig.sidecar(component, app=apps["daprd"], flags=flags, env=env)

    def publish(sender, data, **metadata):
        response = sidecars[sender].try_publish(topic, data, metadata=metadata)
        assert response.status == 204, response.body

    numbers = count()

    def both_have_partitions():
        publish("pillion", "probe", partitionKey=next(numbers))
        return apps["daprd"].calls

    eventually(both_have_partitions, "daprd to join")

    def calls():
        made = ((name, call) for name, app in apps.items() for call in app.calls_to())
        return [(name, call) for name, call in made if call.data != "probe"]

    for sender in sidecars:
        for key in KEYS:
            publish(sender, [sender, key], partitionKey=key, note=sender)
    eventually(lambda: len(calls()) >= 2 * len(KEYS), "every message")

    partitions, routes = defaultdict(list), set()
    for receiver, call in calls():
        sender, key = call.data
        assert (call.headers["__key"], call.headers["note"]) == (key, sender)
        partitions[key].append(call.headers["__partition"])
        routes.add((sender, receiver))
    assert len(routes) == 4
    assert all(first == second for first, second in partitions.values())
    assert len({first for first, _ in partitions.values()}) == 5
