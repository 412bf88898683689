"""Thousands of HTTP/1.1 callers on one thread, each free to stop halfway."""

import asyncio
import re
import resource
import socket
from contextlib import suppress
from dataclasses import dataclass

from harness.process import HOST
from harness.resources import PUBSUB
from harness.waiting import PATIENCE

_, _MOST_FILES = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (_MOST_FILES, _MOST_FILES))


def publish_head(size, path=f"{PUBSUB}/orders", type="text/plain"):
    """With no `size`, the body is to be sent in chunks."""
    length = f"Content-Length: {size}" if size else "Transfer-Encoding: chunked"
    return (
        f"POST /v1.0/publish/{path} HTTP/1.1\r\nHost: {HOST}\r\n"
        f"Content-Type: {type}\r\n{length}\r\n\r\n"
    ).encode()


@dataclass(frozen=True)
class Answer:
    status: int | None  # None if the connection closed without one
    text: str = ""


class Caller:
    def __init__(self, link):
        self._link = link
        self._loop = asyncio.get_running_loop()

    @classmethod
    async def connect(cls, rig, port):
        link = rig.enter_context(socket.socket())
        # Or the kernel would take megabytes from each caller that is held back.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32_768)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setblocking(False)
        await asyncio.get_running_loop().sock_connect(link, (HOST, port))
        return cls(link)

    async def send(self, *parts):
        with suppress(ConnectionError):
            for part in parts:
                await self._loop.sock_sendall(self._link, part)

    async def trickle(self, text):
        for byte in text:
            await self.send(bytes([byte]))
            await asyncio.sleep(0.5)

    async def receive(self):
        """Nothing once the connection has ended."""
        with suppress(ConnectionError):
            return await self._loop.sock_recv(self._link, 65_536)
        return b""

    async def answer(self):
        heard = b""
        while more := await self.receive():
            heard += more
            head, whole, body = heard.partition(b"\r\n\r\n")
            length = re.search(rb"Content-Length: (\d+)", head)
            if whole and len(body) >= (int(length[1]) if length else 0):
                return Answer(int(head.split()[1]), body.decode())
        return Answer(None)

    async def answer_to(self, sending):
        """Stops `sending` when the answer comes."""
        task = asyncio.create_task(sending)
        answer = await self.answer()
        task.cancel()
        await asyncio.wait([task])
        return answer

    async def ask(self, *parts):
        return await self.answer_to(self.send(*parts))


async def crowd(rig, port, count):
    return [await Caller.connect(rig, port) for _ in range(count)]


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 5 * PATIENCE))


def all_at_once(rig, port, count, *parts):
    """The answers to `count` connections that each send the same request."""

    async def ask():
        callers = await crowd(rig, port, count)
        return await asyncio.gather(*(caller.ask(*parts) for caller in callers))

    return run(ask())
