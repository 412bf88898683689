"""As much HTTP/1.1 as the runner and its apps need, at little CPU for each call."""

import asyncio
import json

from harness.process import HOST

BROKEN = (OSError, asyncio.IncompleteReadError)


async def read_message(reader):
    """The words of a request's or response's first line, and its body."""
    first, *lines = (
        (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")
    )
    headers = dict(line.lower().partition(": ")[::2] for line in lines)
    if headers.get("transfer-encoding") != "chunked":
        return first.split(), await reader.readexactly(
            int(headers.get("content-length", 0))
        )
    body = b""
    while size := int(await reader.readuntil(b"\r\n"), 16):
        body += (await reader.readexactly(size + 2))[:-2]
    await reader.readexactly(2)
    return first.split(), body


def write_message(writer, head, value):
    body = b"" if value is None else json.dumps(value, ensure_ascii=False).encode()
    head += f"\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
    writer.write(head.encode() + body)


class Client:
    """A kept connection to whichever sidecar a replica has now, for one call at a time."""

    UNSENT, UNANSWERED = -1, 0  # in the place of a status

    def __init__(self, replica):
        self._replica = replica
        self._reader = self._writer = None

    async def call(self, method, path, value=None):
        """The status, and the JSON of the answer if it has any."""
        if not self._writer or self._writer.is_closing() or self._reader.at_eof():
            self.hang_up()
            try:
                port = self._replica.sidecar.http_port
                self._reader, self._writer = await asyncio.open_connection(HOST, port)
            except OSError:
                return self.UNSENT, None
        write_message(self._writer, f"{method} {path} HTTP/1.1\r\nHost: {HOST}", value)
        try:
            (_, status, *_), body = await read_message(self._reader)
        except BROKEN:
            self.hang_up()
            return self.UNANSWERED, None
        return int(status), json.loads(body) if body.startswith((b"{", b"[")) else None

    def hang_up(self):
        if self._writer:
            self._writer.transport.abort()
