"""The example pluggable broker, with a defect for each thing that the checker must catch."""

import asyncio
import json
import sys
from pathlib import Path

import broker

from journal import number_of

PERIOD = 20
# What it does to a message, by its number modulo PERIOD.
DROP, CORRUPT, REPEAT, INVENT, HOLD_BACK = 1, 2, 3, 4, 5
INVENTED = 1_000_000  # added to the number


class Broken(broker.Broker):
    def __init__(self):
        super().__init__()
        self._held = None

    async def publish(self, request, context):
        text = json.loads(request.data)["data"]
        number = number_of(text)
        defect, stored = number % PERIOD, [request]
        if defect == DROP:
            stored = []
        elif defect == CORRUPT:
            stored = [with_data(request, text[:-1] + "?")]
        elif defect == REPEAT:
            stored = [request, request]
        elif defect == INVENT:
            stored.append(with_data(request, f"{number + INVENTED} invented"))
        elif defect == HOLD_BACK and number < PERIOD:
            self._held, stored = request, []
        elif self._held and number > PERIOD and key_of(request) == key_of(self._held):
            self._held, stored = None, [request, self._held]
        for message in stored:
            await super().publish(message, context)
        return broker.pb.Empty()


def key_of(request):
    return request.metadata["partitionKey"]


def with_data(request, text):
    copy = broker.pb.PublishRequest()
    copy.CopyFrom(request)
    copy.data = json.dumps(json.loads(request.data) | {"data": text}).encode()
    return copy


if __name__ == "__main__":
    broker.Broker = Broken
    asyncio.run(broker.serve(Path(sys.argv[1])))
