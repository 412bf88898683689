"""Memory at large sizes. measure.py compares the CPU time of the same scenarios."""

import pytest
import scenarios
from soak import Soak

from brokers.redis import Server as Redis
from brokers.sqlite import Server as Sqlite


@pytest.mark.parametrize("server", [Sqlite, Redis], ids=["sqlite", "redis"])
def test_memory_does_not_follow_the_backlog(rig, server):
    cost = scenarios.measure(scenarios.backlog, rig, server, 100_000)
    assert cost.rise < 15  # the messages take 40 MB
    assert cost.peak < 50


def test_a_thousand_subscriptions(rig):
    assert scenarios.measure(scenarios.subscriptions, rig, Sqlite, 1000).rise < 120


def test_five_thousand_connections(rig):
    assert scenarios.measure(scenarios.connections, rig, Redis, 5000).rise < 120


@pytest.mark.parametrize("scenario", [scenarios.http_bodies, scenarios.grpc_bodies])
def test_bodies_of_forty_megabytes(rig, scenario):
    assert scenarios.measure(scenario, rig, Sqlite, 40_000_000).rise < 7 * 40


def test_the_soak_delivers_everything(rig):
    assert len(Soak(rig).run(rounds=50, pause=0)) == 50
