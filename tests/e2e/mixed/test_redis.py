"""One pillion and one daprd in a Redis consumer group."""

from itertools import count

from harness.app import RETRY, in_turn
from harness.peer import start_daprd
from harness.waiting import eventually


def test_each_delivers_what_the_other_publishes(rig, broker, topic):
    component = broker.component(topic)
    apps = {"pillion": rig.app(topic), "daprd": rig.app(topic)}
    sidecars = {
        "pillion": rig.sidecar(component, app=apps["pillion"]),
        "daprd": start_daprd(rig, component, apps["daprd"]),
    }
    sent, numbers = [], count()

    def received():
        return [(name, call) for name, app in apps.items() for call in app.calls_to()]

    def each_reached_each():
        for name in ["pillion", "daprd", "daprd"]:  # the two read in turn
            sent.append([name, next(numbers)])
            response = sidecars[name].try_publish(
                topic, sent[-1], metadata={"by": name}
            )
            assert response.status == 204, response.body
        return len({(call.data[0], name) for name, call in received()}) == 4

    eventually(each_reached_each, "each sidecar to deliver for both")
    eventually(lambda: len(received()) >= len(sent), "every message")
    assert sorted(call.data for _, call in received()) == sorted(sent)
    assert all(call.headers["by"] == call.data[0] for _, call in received())


def test_daprd_takes_over_a_failing_message_after_a_rollback(rig, broker, topic):
    component = broker.component(topic, redeliverInterval="200")
    failing, heir = rig.app(topic, handler=in_turn(RETRY)), rig.app(topic)
    ours = rig.sidecar(component, app=failing)
    ours.publish(topic, "kept")
    failing.wait_for()
    ours.stop()
    start_daprd(rig, component, heir)
    assert heir.wait_for()[0].data == "kept"
