"""Dapr's resources as dictionaries. They are written as JSON, which is also YAML."""

PUBSUB = "pubsub"


def resource(kind, name, spec, version="v1alpha1", **top_level):
    head = {"apiVersion": f"dapr.io/{version}", "kind": kind}
    return head | {"metadata": {"name": name}, "spec": spec} | top_level


def component(type, metadata=None, name=PUBSUB, **top_level):
    """A value in `metadata` is text, or a reference such as {"envRef": "NAME"}."""
    items = [
        {"name": key} | (value if isinstance(value, dict) else {"value": value})
        for key, value in (metadata or {}).items()
    ]
    spec = {"type": type, "version": "v1", "metadata": items}
    return resource("Component", name, spec, **top_level)


def in_memory(name=PUBSUB, **metadata):
    """Makes first attempts one at a time and in order, and keeps nothing for later."""
    return component("pubsub.in-memory", metadata, name)


def sqlite(name=PUBSUB, **metadata):
    """One file for all the sidecars of a test."""
    settings = {"path": "broker.db", "synchronous": "normal"}
    return component("pubsub.sqlite", settings | metadata, name)


def subscribe(topic, **fields):
    """An item of an app's subscription list, by default with the route /TOPIC."""
    routes = {"default": f"/{topic}"}
    return {"pubsubname": PUBSUB, "topic": topic, "routes": routes} | fields


def in_bulk(topic, count, wait_ms=3_600_000, **fields):
    """Like subscribe(). By default a batch goes only when it is full."""
    bulk = {"enabled": True, "maxMessagesCount": count, "maxAwaitDurationMs": wait_ms}
    return subscribe(topic, bulkSubscribe=bulk, **fields)


def subscription(topic, **fields):
    return resource("Subscription", topic, subscribe(topic, **fields), "v2alpha1")


def resiliency(direction="inbound", *, retry=None, timeout=None, breaker=None):
    """Policies for the component PUBSUB."""
    policies, target = {}, {}
    for group, kind, policy in [
        ("retries", "retry", retry),
        ("timeouts", "timeout", timeout),
        ("circuitBreakers", "circuitBreaker", breaker),
    ]:
        if policy:
            policies[group] = {kind: policy}
            target[kind] = kind
    targets = {"components": {PUBSUB: {direction: target}}}
    return resource("Resiliency", "rules", {"policies": policies, "targets": targets})


def retries(count, **fields):
    """A retry policy that hardly waits."""
    return {"policy": "constant", "duration": "10ms", "maxRetries": count} | fields
