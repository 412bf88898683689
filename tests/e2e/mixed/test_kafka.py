"""One pillion and one daprd in a Kafka consumer group."""

from collections import defaultdict
from itertools import count

import pytest

from harness.peer import start_daprd
from harness.waiting import eventually

KEYS = [f"key-{number}" for number in range(30)]


@pytest.mark.parametrize("strategy", ["range", "roundrobin"])
def test_both_share_a_group_and_agree_on_records(rig, broker, topic, strategy):
    component = broker.component(topic, consumerGroupRebalanceStrategy=strategy)
    apps = {"pillion": rig.app(topic), "daprd": rig.app(topic)}
    sidecars = {"pillion": rig.sidecar(component, app=apps["pillion"])}
    sidecars["daprd"] = start_daprd(rig, component, apps["daprd"])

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
