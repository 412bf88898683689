from harness.app import bulk_reply
from harness.resources import in_bulk


def test_a_bulk_subscription_gets_real_batches(rig, broker, topic):
    app = rig.app(in_bulk(topic, 10), handler=bulk_reply)
    sidecar = rig.sidecar(broker.component(topic), app=app)
    assert sidecar.publish_bulk(topic, range(20)).status == 204
    first, second = (call.batch for call in app.wait_for(2))
    assert len(first) == len(second) == 10
    assert sorted(first + second) == list(range(20))
