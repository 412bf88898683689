"""One pillion and one daprd in a JetStream queue group."""

import pytest

from harness.peer import start_daprd
from harness.waiting import eventually


@pytest.mark.parametrize("creator", ["pillion", "daprd"])
def test_both_share_a_consumer_whichever_made_it(rig, broker, topic, creator):
    names = {"durableName": "billing", "queueGroupName": "workers"}
    component = broker.component(topic, maxDeliver="9", maxAckPending="500", **names)
    rig.sidecar(component).publish(topic, "makes the stream")
    apps = {"pillion": rig.app(topic), "daprd": rig.app(topic)}
    start = {
        "pillion": lambda: rig.sidecar(component, app=apps["pillion"]),
        "daprd": lambda: start_daprd(rig, component, apps["daprd"]),
    }
    sidecars = {creator: start.pop(creator)()}
    apps[creator].wait_for(1)
    sidecars |= {name: launch() for name, launch in start.items()}

    sent = []

    def received():
        calls = ((name, call) for name, app in apps.items() for call in app.calls_to())
        return [
            (name, call.data) for name, call in calls if isinstance(call.data, list)
        ]

    def each_reached_each():
        for name, sidecar in sidecars.items():
            sent.append([name, len(sent)])
            response = sidecar.try_publish(topic, sent[-1], metadata={"note": name})
            assert response.status == 204, response.body
        return len({(data[0], receiver) for receiver, data in received()}) == 4

    eventually(each_reached_each, "each sidecar to deliver for both")
    eventually(lambda: len(received()) >= len(sent), "every message")
    assert sorted(data for _, data in received()) == sorted(sent)
    assert not sidecars["pillion"].log_lines("keeps its")
