from harness.tail import Tail, data_of
from harness.waiting import eventually


def test_a_tail_copies_new_messages_and_takes_none(rig, broker, topic):
    """It runs in the subscriber's own sidecar, where it has the same consumerID."""
    component = broker.component(topic)
    app = rig.app(topic)
    subscriber = rig.sidecar(component, app=app)
    publisher = rig.sidecar(component, app_id=f"other-{rig.unique}")
    publisher.publish(topic, -1)
    app.wait_for(1)

    tail = Tail(subscriber, topic)
    assert publisher.publish_bulk(topic, range(20)).status == 204
    assert sorted(data_of(tail.take(20))) == list(range(20))
    assert sorted(call.data for call in app.wait_for(21)) == list(range(-1, 20))

    # Nor does it ack, in the group's name, what the app has yet to get.
    assert subscriber.stop() == 0
    tail = Tail(rig.sidecar(component), topic)
    publisher.publish(topic, 20)
    assert data_of(tail.take(1)) == [20]
    assert tail.sidecar.stop() == 0
    later = rig.app(topic)
    rig.sidecar(component, app=later)
    eventually(lambda: 20 in [call.data for call in later.calls], "the last message")


def test_a_tail_sees_messages_of_any_key_with_their_metadata(rig, broker, topic):
    routed = {"exchangeKind": "topic"} if broker.type == "pubsub.rabbitmq" else {}
    tail = Tail(rig.sidecar(broker.component(topic, **routed)), topic)
    keys = {"routingKey": "eu.books", "partitionKey": "cart-1"}
    tail.sidecar.publish(topic, 1, metadata=keys | {"colour": "red"})
    (item,) = tail.take(1)
    assert (item["event"]["data"], item["metadata"]["colour"]) == (1, "red")
