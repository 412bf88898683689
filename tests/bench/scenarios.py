"""What the benchmark runs, and what it reports: a row for each."""

from dataclasses import dataclass
from functools import partial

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
    relay_runs: str = ""  # the scenario in which the relay shows the limit for this one
    warm_up: float = 0  # seconds, where a quarter of the trial is too short


@dataclass(frozen=True)
class Measure:
    """One line of the report. With neither `times` nor `under`, it has no target."""

    title: str
    scenario: str
    figure: str
    times: float | None = None  # better than the peer, at least
    under: float | None = None  # a limit that does not depend on the peer
    against: str = ""  # a scenario of pillion's own that takes the peer's place
    plotted: bool = False


ORDERED = "--keys 1000 --subscription-metadata pillion.ordered=true"
BULK = "--bulk-publish 100 --bulk-subscribe 100 --connections 4 --window 1200"
# The name of a size, and its arguments. Fewer of the large ones are under way at once.
SIZES = {
    "100B": "--size 100",
    "64KB": "--size 65536",
    "1MB": "--size 1048576 --connections 8 --window 16",
}
SUBSCRIPTIONS = (10, 100, 1000)

SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("redis", redis, rests=True, relay_runs="redis"),
        Scenario("in-memory", in_memory, relay_runs="redis"),
        Scenario("redis-paced", redis, load="--rate 1000", relay_runs="redis-paced"),
        Scenario("bulk", redis, load=BULK, alone=True),
        *(
            Scenario(size, redis, load=load, relay_runs=size)
            for size, load in SIZES.items()
        ),
        # daprd's reads block on pooled connections, so it needs one for each subscription.
        *(
            Scenario(
                f"{count}-subscriptions",
                partial(redis, poolSize=str(count + 64)),
                load=f"--topics {count}",
            )
            for count in SUBSCRIPTIONS
        ),
        Scenario("redis-ordered", redis, load=ORDERED, alone=True),
        Scenario("sqlite-ordered", sqlite, load=ORDERED, two_sidecars=True, alone=True),
        Scenario("grpc-publish", redis, publish="grpc", relay_runs="redis"),
        Scenario("grpc-delivery", redis, deliver="grpc", relay_runs="redis"),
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
    Measure("CPU per message, Redis", "redis", "cpu_us", times=12, plotted=True),
    Measure("CPU per message, in-memory", "in-memory", "cpu_us", times=10),
    Measure("CPU per message, gRPC publish", "grpc-publish", "cpu_us", times=10),
    Measure("CPU per message, gRPC delivery", "grpc-delivery", "cpu_us", times=6),
    Measure("Throughput, Redis", "redis", "messages_per_s", times=7, plotted=True),
    Measure("Throughput, in-memory", "in-memory", "messages_per_s", times=5),
    Measure(
        "At 1,000/s: CPU per message", "redis-paced", "cpu_us", times=8, plotted=True
    ),
    Measure(
        "At 1,000/s: median latency",
        "redis-paced",
        "latency_p50_us",
        times=3,
        plotted=True,
    ),
    Measure("At 1,000/s: p99 latency", "redis-paced", "latency_p99_us", times=5),
    Measure(
        "Resident memory, idle", "redis", "idle_resident_mb", times=10, plotted=True
    ),
    Measure("Resident memory, peak", "redis", "peak_resident_mb", times=10),
    Measure("Private memory, idle", "redis", "idle_private_mb", times=6),
    Measure("Private memory, after load", "redis", "loaded_private_mb", times=6),
    Measure("Start to ready", "redis", "start_ms", times=8, plotted=True),
    Measure("CPU per message, Kafka", "kafka", "cpu_us", times=5),
    Measure("Throughput, Kafka", "kafka", "messages_per_s", times=1),
    Measure("CPU per message, RabbitMQ", "rabbitmq", "cpu_us", times=5),
    Measure("Throughput, RabbitMQ", "rabbitmq", "messages_per_s", times=1),
    Measure("Throughput, SQLite (peer: Redis)", "sqlite", "messages_per_s", times=3),
    Measure("Idle CPU, SQLite, both sidecars", "sqlite", "idle_cpu_percent", under=1),
    Measure(
        "Bulk to bulk (peer: singly)",
        "bulk",
        "messages_per_s",
        times=3,
        against="redis",
    ),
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
    Measure("CPU per message, JetStream", "jetstream", "cpu_us", times=5),
    Measure("Throughput, JetStream", "jetstream", "messages_per_s", times=1),
    Measure("CPU per message, MQTT", "mqtt", "cpu_us", times=3),
    Measure("Throughput, MQTT", "mqtt", "messages_per_s", times=1),
    *(
        Measure(f"{title}, {name.replace('-', ' ')}", name, figure)
        for name in (*SIZES, *(f"{count}-subscriptions" for count in SUBSCRIPTIONS))
        for title, figure in (
            ("CPU per message", "cpu_us"),
            ("Throughput", "messages_per_s"),
            ("Peak memory", "peak_resident_mb"),
        )
    ),
)
