"""The subscriber: a process of its own, so that it can be killed and frozen.

app.py PORT JOURNAL REPLICA SHARE_OF_FAILURES SEED
"""

import asyncio
import json
import random
import sys
from contextlib import closing, suppress

from harness.process import HOST
from journal import Journal, number_of
from wire import BROKEN, read_message, write_message
from workloads import BULK, DEAD_LETTER, DEAD_TOPIC

LONGEST_CALL = (
    0.04  # so that faults meet running calls, and calls that overlap change places
)


def text_of(event):
    data = event.get("data") if isinstance(event, dict) else None
    return data if isinstance(data, str) else ""


class App:
    def __init__(self, journal, replica, failures, seed):
        self._journal = journal
        self._replica = replica
        self._failures = failures
        self._random = random.Random(seed)
        self._dead_lettered = set()

    async def converse(self, reader, writer):
        with closing(writer), suppress(*BROKEN):
            while True:
                (method, path, _), body = await read_message(reader)
                if method != "POST":
                    write_message(writer, "HTTP/1.1 404 Not Found", None)
                    continue
                await asyncio.sleep(self._random.random() * LONGEST_CALL)
                write_message(writer, "HTTP/1.1 200 OK", self._answer(path[1:], body))

    def _answer(self, route, body):
        try:
            call = json.loads(body)
        except ValueError:
            call = None
        if route != BULK.name or call is None:
            return self._handle(route, [call])[0]
        entries = call["entries"]
        answers = self._handle(route, [entry["event"] for entry in entries])
        pairs = zip(entries, answers, strict=True)
        return {"statuses": [{"entryId": e["entryId"]} | answer for e, answer in pairs]}

    def _handle(self, route, events):
        texts = [text_of(event) for event in events]
        statuses = [self._status(route, text) for text in texts]
        done = [
            t for t, status in zip(texts, statuses, strict=True) if status == "SUCCESS"
        ]
        self._journal.note(route.removesuffix("_rest"), self._replica, done)
        return [
            {"status": s, "delayMs": 50} if s == "RETRY" else {"status": s}
            for s in statuses
        ]

    def _status(self, route, text):
        if route == DEAD_TOPIC.name and number_of(text) % 2:
            return "RETRY"
        if route == DEAD_LETTER.name and text not in self._dead_lettered:
            self._dead_lettered.add(text)
            return "DEAD_LETTER"
        return "RETRY" if self._random.random() < self._failures else "SUCCESS"


async def serve(port, journal, replica, failures, seed):
    app = App(Journal(journal), int(replica), float(failures), seed)
    server = await asyncio.start_server(app.converse, HOST, int(port), backlog=1024)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
