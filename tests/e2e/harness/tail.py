"""A reader of the tail route."""

import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from threading import Thread
from urllib.parse import urlencode

from .process import HOST
from .resources import PUBSUB
from .waiting import PATIENCE

LONG_POLL = PATIENCE * 500  # in milliseconds; it ends before the client gives up


def ask(sidecar, headers=None, **query):
    return sidecar.get(f"/pillion/v1/tail?{urlencode(query)}", headers)


def data_of(items):
    return [item["event"]["data"] for item in items]


class Tail:
    """It is live once it is made, and unless it `lapses`, however slow the test is."""

    def __init__(self, sidecar, topic, lapses=False):
        self.sidecar = sidecar
        self.query = {"pubsub": PUBSUB, "topic": topic}
        assert self.poll()["items"] == []
        if not lapses:
            Thread(
                target=self._keep_alive, args=[dict(self.query)], daemon=True
            ).start()

    def _keep_alive(self, query):
        with suppress(OSError, HTTPException):  # until the sidecar is gone
            while ask(self.sidecar, **query, waitMs=0):
                time.sleep(1)

    def ask(self, wait=LONG_POLL):
        return ask(self.sidecar, **self.query, waitMs=wait)

    def begin_poll(self):
        """The connection of a poll whose answer is yet to be read."""
        link = HTTPConnection(HOST, self.sidecar.http_port, timeout=PATIENCE)
        link.request("GET", f"/pillion/v1/tail?{urlencode(self.query)}")
        return link

    def poll(self, wait=LONG_POLL):
        response = self.ask(wait)
        assert response.status == 200, response.body
        self.query["cursor"] = response.json["cursor"]
        return response.json

    def take(self, count):
        items = []
        while len(items) < count:
            page = self.poll()
            assert page["items"], f"only {len(items)} of {count} came: {page}"
            assert page["skipped"] == 0
            items += page["items"]
        return items
