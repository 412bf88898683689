"""What the benchmark runs, and what it reports: a row for each."""

from dataclasses import dataclass

from brokers import (
    Broker,
    in_memory,
    jetstream,
    kafka,
    mqtt,
    postgresql,
    rabbitmq,
    redis,
    sqlite,
)


@dataclass(frozen=True)
class Scenario:
    """One workload. By default: 1 KB over HTTP on 32 connections, at saturation."""

    name: str
    broker: Broker
    publish: str = "http"
    deliver: str = "http"
    load: str = ""  # further arguments of pillion_load
    two_sidecars: bool = False  # one publishes and the other delivers
    rests: bool = False  # idles before the load, for the idle figures
    peer_runs: str = ""  # the scenario that stands in where the peer lacks the broker
    pulls: bool = False  # the app takes no pushes, and calls the pull API
    alone: bool = False  # the peer cannot run it
    warm_up: float = (
        0  # seconds, for a server that needs more than a quarter of the trial
    )


@dataclass(frozen=True)
class Measure:
    """One line of the report. With neither `times` nor `under`, it has no target."""

    title: str
    scenario: str
    figure: str
    times: float | None = None  # better than the peer, at least
    under: float | None = None  # a limit that does not depend on the peer
    against: str = ""  # a scenario of pillion's own that takes the peer's place


ORDERED = "--keys 1000 --subscription-metadata pillion.ordered=true"

SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("redis", redis, rests=True),
        Scenario("in-memory", in_memory),
        Scenario("redis-paced", redis, load="--rate 1000"),
        Scenario("redis-ordered", redis, load=ORDERED, alone=True),
        Scenario("sqlite-ordered", sqlite, load=ORDERED, two_sidecars=True, alone=True),
        Scenario("grpc-publish", redis, publish="grpc"),
        Scenario("grpc-delivery", redis, deliver="grpc"),
        Scenario("kafka", kafka, warm_up=8),
        Scenario("rabbitmq", rabbitmq),
        Scenario("sqlite", sqlite, two_sidecars=True, rests=True, peer_runs="redis"),
        Scenario("pull", sqlite, two_sidecars=True, pulls=True, alone=True),
        Scenario(
            "pull-delete",
            sqlite,
            load="--pull-deletes",
            two_sidecars=True,
            pulls=True,
            alone=True,
        ),
        Scenario("postgresql", postgresql, peer_runs="redis"),
        Scenario("jetstream", jetstream),
        Scenario("mqtt", mqtt),
    )
}

MEASURES = (
    Measure("CPU per message, Redis", "redis", "cpu_us", times=6),
    Measure("CPU per message, in-memory", "in-memory", "cpu_us", times=6),
    Measure("CPU per message, gRPC publish", "grpc-publish", "cpu_us", times=6),
    Measure("CPU per message, gRPC delivery", "grpc-delivery", "cpu_us", times=6),
    Measure("Throughput, Redis", "redis", "messages_per_s", times=4),
    Measure("Throughput, in-memory", "in-memory", "messages_per_s", times=3),
    Measure("At 1,000/s: CPU per message", "redis-paced", "cpu_us", times=4),
    Measure("At 1,000/s: median latency", "redis-paced", "latency_p50_us", times=2),
    Measure("At 1,000/s: p99 latency", "redis-paced", "latency_p99_us", times=2),
    Measure("Resident memory, idle", "redis", "idle_resident_mb", times=8),
    Measure("Resident memory, peak", "redis", "peak_resident_mb", times=8),
    Measure("Private memory, idle", "redis", "idle_private_mb", times=4),
    Measure("Private memory, after load", "redis", "loaded_private_mb", times=4),
    Measure("Start to ready", "redis", "start_ms", times=4),
    Measure("CPU per message, Kafka", "kafka", "cpu_us", times=3),
    Measure("Throughput, Kafka", "kafka", "messages_per_s", times=1),
    Measure("CPU per message, RabbitMQ", "rabbitmq", "cpu_us", times=3),
    Measure("Throughput, RabbitMQ", "rabbitmq", "messages_per_s", times=1),
    Measure("Throughput, SQLite (peer: Redis)", "sqlite", "messages_per_s", times=1),
    Measure("Idle CPU, SQLite, both sidecars", "sqlite", "idle_cpu_percent", under=1),
    *(
        Measure(
            f"Ordered, {title} (peer: unordered)",
            f"{name}-ordered",
            "messages_per_s",
            times=0.5,
            against=name,
        )
        for title, name in (("Redis", "redis"), ("SQLite", "sqlite"))
    ),
    Measure(
        "Pull and complete (peer: push)",
        "pull",
        "messages_per_s",
        times=0.5,
        against="sqlite",
    ),
    Measure(
        "Pull and delete (peer: push)",
        "pull-delete",
        "messages_per_s",
        times=0.5,
        against="sqlite",
    ),
    Measure("CPU, PostgreSQL (peer: Redis)", "postgresql", "cpu_us", times=3),
    Measure("Throughput, PostgreSQL (peer: Redis)", "postgresql", "messages_per_s"),
    Measure("CPU per message, JetStream", "jetstream", "cpu_us", times=3),
    Measure("Throughput, JetStream", "jetstream", "messages_per_s", times=1),
    Measure("CPU per message, MQTT", "mqtt", "cpu_us", times=3),
    Measure("Throughput, MQTT", "mqtt", "messages_per_s", times=1),
)
