"""The kinds of traffic. Each has a topic and a route of its name."""

import random
from dataclasses import dataclass, field

from harness.admin import keys
from harness.resources import subscription

CLAIM_THRESHOLD = 2000
_FILLER = "".join(
    random.Random(0).choices('abcdefghijklmnopqrstuvwxyz0123456789 "\\é✓', k=9000)
)
_RETRIES = {"minBackoff": "200ms", "maxBackoff": "1s"}


@dataclass(frozen=True)
class Workload:
    name: str
    batch: int  # messages in a publish, outside a burst
    fields: dict = field(default_factory=dict)  # of its subscription
    size: int = 20  # the least characters in a message
    keys: int = 0  # ordering keys for each publisher
    delay: float = 0

    def text(self, number):
        """The message of that number."""
        start = number * 7919 % 5000
        return (
            f"{number} {self.name} {_FILLER[start : start + self.size + number % 200]}"
        )

    def subscriptions(self):
        if self == PULL:
            return []
        items = [subscription(self.name, **self.fields)]
        if topic := self.fields.get("deadLetterTopic"):
            items.append(subscription(topic))
        return items


_IN_BULK = {"enabled": True, "maxMessagesCount": 100, "maxAwaitDurationMs": 20}

PLAIN = Workload("plain", 2)
BULK = Workload("bulk", 5, {"bulkSubscribe": _IN_BULK})
ORDERED = Workload("ordered", 4, {"metadata": keys(ordered=True, **_RETRIES)}, keys=3)
EXACTLY_ONCE = Workload("exactly-once", 2, {"metadata": keys(**_RETRIES)})
DELAYED = Workload("delayed", 2, delay=0.5)
DEAD_LETTER = Workload("dead-letter", 1, {"metadata": keys(maxAttempts=3, **_RETRIES)})
DEAD_TOPIC = Workload("dead-topic", 1, {"deadLetterTopic": "dead-topic_rest"})
PULL = Workload("pull", 2)
CLAIM_CHECK = Workload(
    "claim-check", 1, {"metadata": keys(**_RETRIES)}, CLAIM_THRESHOLD
)
OUTBOX = Workload("outbox", 2)

WORKLOADS = {
    workload.name: workload
    for workload in [PLAIN, BULK, ORDERED, EXACTLY_ONCE, DELAYED]
    + [DEAD_LETTER, DEAD_TOPIC, PULL, CLAIM_CHECK, OUTBOX]
}
