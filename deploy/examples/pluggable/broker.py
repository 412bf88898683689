"""A pluggable broker that keeps a queue for each topic in a SQLite file.

pip install grpcio protobuf
protoc -I ../../../sidecar/pluggable --python_out . pubsub.proto
python3 broker.py /tmp/dapr-components-sockets/example.sock &
pillion --app-id orders --resources-path .

It serves one sidecar, and has no consumer groups.
"""

import asyncio
import sqlite3
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import TypeAlias

import grpc  # type: ignore[import-untyped]
import pubsub_pb2 as pb  # type: ignore[import-not-found]

Context: TypeAlias = grpc.aio.ServicerContext
SCHEMA = """
    CREATE TABLE IF NOT EXISTS queue (id INTEGER PRIMARY KEY, topic TEXT, request BLOB);
    CREATE INDEX IF NOT EXISTS by_topic ON queue (topic)
"""


class Broker:
    def __init__(self) -> None:
        self.db = sqlite3.connect(":memory:")  # until Init names the file
        self.published = asyncio.Condition()

    async def init(self, request: pb.InitRequest, context: Context) -> pb.Empty:
        path = request.metadata.properties.get("path")
        if not path:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "path is missing")
        self.db = sqlite3.connect(path, isolation_level=None)
        self.db.executescript(SCHEMA)
        return pb.Empty()

    async def features(self, _: pb.Empty, context: Context) -> pb.FeaturesResponse:
        return pb.FeaturesResponse()

    async def publish(self, request: pb.PublishRequest, context: Context) -> pb.Empty:
        row = (request.topic, request.SerializeToString())
        self.db.execute("INSERT INTO queue (topic, request) VALUES (?, ?)", row)
        async with self.published:
            self.published.notify_all()
        return pb.Empty()

    async def pull(self, _: AsyncIterator[pb.PullRequest], context: Context) -> None:
        """Sends one message at a time. It stays first in its queue until it is acked."""
        topic = (await context.read()).topic.name
        sender = asyncio.create_task(self.send_next(topic, context))
        try:
            while (reply := await context.read()) is not grpc.aio.EOF:
                if not reply.HasField("ack_error"):
                    done = (reply.ack_message_id,)
                    self.db.execute("DELETE FROM queue WHERE id = ?", done)
                await sender
                sender = asyncio.create_task(self.send_next(topic, context))
        finally:
            sender.cancel()

    async def send_next(self, topic: str, context: Context) -> None:
        query = "SELECT id, request FROM queue WHERE topic = ? ORDER BY id LIMIT 1"
        async with self.published:
            while not (row := self.db.execute(query, (topic,)).fetchone()):
                await self.published.wait()
        stored = pb.PublishRequest.FromString(row[1])
        message = pb.PullResponse(
            id=str(row[0]), topic_name=topic, data=stored.data, metadata=stored.metadata
        )
        await context.write(message)


async def serve(socket: Path) -> None:
    broker = Broker()
    unary = grpc.unary_unary_rpc_method_handler
    stream = grpc.stream_stream_rpc_method_handler
    methods = {
        name: kind(handler, request.FromString, lambda reply: reply.SerializeToString())
        for name, kind, handler, request in [
            ("Init", unary, broker.init, pb.InitRequest),
            ("Features", unary, broker.features, pb.Empty),
            ("Publish", unary, broker.publish, pb.PublishRequest),
            ("PullMessages", stream, broker.pull, pb.PullRequest),
        ]
    }
    service = "dapr.proto.components.v1.PubSub"
    handler = grpc.method_handlers_generic_handler(service, methods)
    server = grpc.aio.server(handlers=[handler])
    socket.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    server.add_insecure_port(f"unix:{socket}")
    await server.start()
    print("serving", socket, flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    asyncio.run(serve(Path(sys.argv[1])))
