"""state.postgresql as the ledger of another broker."""

from brokers.postgresql import Server
from harness.admin import keys
from harness.resources import component


def test_sidecars_share_idempotency_keys_through_the_database(rig, topic, request):
    database = Server(rig.folder)
    database.start()
    request.addfinalizer(database.stop)
    resources = [
        component("pubsub.in-memory", keys(ledger="ledger")),
        component("state.postgresql", database.settings([]), "ledger"),
    ]
    first, second = (rig.sidecar(*resources) for _ in range(2))
    accepted = first.publish(topic, 1, metadata=keys(idempotencyKey="k"))
    assert second.publish(topic, 2, metadata=keys(idempotencyKey="k")) == accepted
    assert second.publish(topic, 3, metadata=keys(idempotencyKey="other")) != accepted
