"""pillion's own subscription keys, and its admin routes."""

import json

from .resources import subscribe

ROOT = "/pillion/v1/subscriptions"
QUICKLY = {"minBackoff": "10ms", "maxBackoff": "20ms"}


def keys(**values):
    """Metadata with each key under `pillion.`; two underscores stand for a dot."""
    return {
        "pillion." + key.replace("__", "."): v if isinstance(v, str) else json.dumps(v)
        for key, v in values.items()
    }


def asking(topic, route=None, **values):
    """Like subscribe(), with pillion.* keys."""
    routes = {"default": route or f"/{topic}"}
    return subscribe(topic, routes=routes, metadata=keys(**values))


def rules(topic, **values):
    """Component metadata with the rules of one topic."""
    return keys(topics={topic: values})


class Admin:
    """The admin routes of a sidecar's subscription; by default, its first."""

    def __init__(self, sidecar, place=0):
        self.sidecar = sidecar
        self.place = place

    @property
    def status(self):
        return self.sidecar.get(ROOT).json[self.place]

    def request(self, method, action, body=None, headers=None):
        path = f"{ROOT}/{self.status['id']}/{action}"
        content = None if body is None else json.dumps(body)
        return self.sidecar.request(method, path, content, headers)

    def wait_for(self, **fields):
        def reached():
            return fields.items() <= self.status.items()

        self.sidecar.wait_until(reached, f"a subscription with {fields}")

    def dead_letters(self, count):
        """The first page, once there are `count`."""
        self.wait_for(deadLetters=count)
        return self.request("GET", "dead-letters").json["items"]
