"""A caller of the pull API."""

import base64
import json

from .waiting import PATIENCE

LONG_POLL = PATIENCE * 500  # in milliseconds; it ends before the client gives up


def contents(messages):
    return [base64.b64decode(message["content"]) for message in messages]


class Puller:
    """One subscription, through one sidecar. `fields` go with each Subscribe."""

    def __init__(self, sidecar, name="billing", **fields):
        self.sidecar = sidecar
        self.name = name
        self.fields = fields

    def call(self, verb, headers=None, **fields):
        return self.sidecar.request("POST", f"/api/{verb}", json.dumps(fields), headers)

    def publish(self, content, headers=None, **fields):
        body = {"Content": base64.b64encode(content).decode(), "Context": {}} | fields
        response = self.call("Publish", headers, **body)
        assert response.status == 202, response.body

    def poll(self, wait=0, **fields):
        order = {"Subscription": self.name, "TimeoutMilliseconds": wait}
        response = self.call("Subscribe", **order | self.fields | fields)
        assert response.status == 200, response.body
        return response.json

    def create(self):
        assert self.poll() == []
        return self

    def take(self, count, **fields):
        messages = []
        while missing := count - len(messages):
            batch = self.poll(LONG_POLL, BatchSize=missing, **fields)
            assert batch, f"only {len(messages)} of {count} messages came"
            messages += batch
        return messages

    def one(self, **fields):
        return self.take(1, **fields)[0]

    def settle(self, message, how="Complete", **fields):
        """The status of the answer."""
        return self.call(
            "Acknowledge",
            Subscription=self.name,
            SequenceNumber=message["sequenceNumber"],
            AcknowledgementType=how,
            **fields,
        ).status
