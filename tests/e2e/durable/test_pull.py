"""The pull API, on each broker with a ledger."""

import pytest

from harness.admin import Admin, keys
from harness.pull import Puller, contents

from .test_guarantees import resources  # noqa: F401 (a fixture)


@pytest.fixture
def replica(rig, topic, resources):  # noqa: F811
    settings = keys(pull={"topic": topic, "lockDuration": "1h"})
    return lambda **fields: Puller(rig.sidecar(*resources(**settings)), **fields)


def test_a_filtered_backlog_and_its_locks_outlast_a_restart(replica):
    first = replica(Filter="n % 2 = 0").create()
    first.publish(b"held", Context={"n": 0})
    held = first.one()
    assert first.sidecar.stop() == 0

    second = replica(SkipSubscriptionUpsert=True)
    for n in range(20):
        second.publish(b"%d" % n, Context={"n": n})
    messages = second.take(10, ShouldDeleteOnReceive=True)
    assert sorted(map(int, contents(messages))) == list(range(0, 20, 2))
    assert [second.settle(held), second.settle(held)] == [202, 400]


def test_any_replica_settles_in_each_way(broker, replica):
    first = replica().create()
    second = replica() if broker.replicas > 1 else first
    for n in range(4):
        first.publish(b"%d" % n)
    done, abandoned, deferred, dead = second.take(4)
    assert first.settle(done, "Renew") == 202
    assert first.settle(done) == 202
    assert first.settle(deferred, "Defer") == 202
    assert first.settle(dead, "DeadLetter") == 202
    assert first.settle(abandoned, "Abandon") == 202

    assert second.one() == abandoned | {"deliveryCount": 2}
    assert second.poll() == []
    assert second.poll(SequenceNumber=deferred["sequenceNumber"]) == [deferred]
    assert len(Admin(second.sidecar).dead_letters(1)) == 1
