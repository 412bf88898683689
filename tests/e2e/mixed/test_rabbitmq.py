"""One pillion and one daprd on the same RabbitMQ queues."""

import pytest

from brokers.rabbitmq import Server
from harness.app import RETRY, SUCCESS
from harness.peer import start_daprd
from harness.resources import subscribe
from harness.waiting import eventually


@pytest.fixture(scope="module")
def rabbit(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("rabbitmq"))
    server.start()
    yield server
    server.stop()


def data_at(app):
    return [call.data for call in app.calls_to()]


@pytest.mark.parametrize(
    ("settings", "queue"),
    [
        ({"deletedWhenUnused": "true", "deliveryMode": "0"}, {}),
        ({"durable": "false", "exchangeKind": "direct"}, {"routingKey": "eu.fr"}),
        (
            {"enableDeadLetter": "true", "maxLen": "500", "maxLenBytes": "900000"},
            {"maxPriority": "300"},
        ),
        ({"exchangeKind": "topic"}, {"queueType": "quorum", "routingKey": "us,eu.*"}),
    ],
    ids=["defaults", "direct", "limits", "quorum"],
)
def test_each_receives_from_the_other(rig, rabbit, topic, settings, queue):
    component = rabbit.component(topic, **settings)
    theirs, ours = (rig.app(subscribe(topic, metadata=queue)) for _ in range(2))
    senders = {
        "daprd": start_daprd(rig, component, theirs),
        "pillion": rig.sidecar(component, app=ours),
    }

    metadata = {"routingKey": "eu.fr", "ttlInSeconds": "600", "priority": "3"}
    sent = []

    def both_heard_both():
        for name, sender in senders.items():
            for _ in range(2):  # the broker takes turns between the two consumers
                sent.append(f"{name} {len(sent)}")
                response = sender.try_publish(topic, sent[-1], metadata=metadata)
                assert response.status == 204, response.body
        return all(
            {data.split()[0] for data in data_at(app)} == set(senders)
            for app in (theirs, ours)
        )

    eventually(both_heard_both, "each app to hear from each sidecar")
    eventually(
        lambda: sorted(data_at(theirs) + data_at(ours)) == sorted(sent),
        "every message, once",
    )


def test_daprd_takes_over_what_pillion_had_not_settled(rig, rabbit, topic):
    component = rabbit.component(topic)
    queue = subscribe(topic, metadata={"singleActiveConsumer": "true"})
    ours = rig.app(queue, handler=lambda call: RETRY if call.data % 2 else SUCCESS)
    pillion = rig.sidecar(component, app=ours)
    theirs = rig.app(queue)
    start_daprd(rig, component, theirs)
    for number in range(6):
        pillion.publish(topic, number)
    eventually(lambda: set(data_at(ours)) == set(range(6)), "pillion to try them all")

    assert pillion.stop() == 0
    eventually(lambda: sorted(data_at(theirs)) == [1, 3, 5], "the failed ones")
