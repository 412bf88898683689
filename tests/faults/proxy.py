"""A loopback proxy that fails as networks do."""

import asyncio
import math

from harness.process import HOST, reserve_port


class End(asyncio.Protocol):
    """One of a connection's two sockets. What it reads goes to the other."""

    def __init__(self, link):
        self.link = link
        self.other = self.transport = None
        self.allowance = math.inf  # bytes that still get through
        self.full = False

    def connection_made(self, transport):
        self.transport = transport
        self.link.regulate()

    def data_received(self, data):
        if len(data) > self.allowance:
            data = data[: self.allowance]
        self.allowance -= len(data)
        if data and not self.other.transport.is_closing():
            self.other.transport.write(data)

    def connection_lost(self, error):
        if self.allowance == math.inf and self.other.transport:
            self.other.transport.close()
        self.link.regulate()

    def pause_writing(self):
        self.full = True
        self.link.regulate()

    def resume_writing(self):
        self.full = False
        self.link.regulate()


class Link:
    def __init__(self, proxy):
        self._proxy = proxy
        self.client, self.server = self.ends = End(self), End(self)
        self.client.other, self.server.other = self.server, self.client
        self._dialling = asyncio.create_task(self._dial())

    async def _dial(self):
        while not self.client.transport:
            await asyncio.sleep(0)
        try:
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: self.server, HOST, self._proxy.target)
        except OSError:
            self.client.transport.abort()
        if self.client.transport.is_closing():
            self.reset()

    def regulate(self):
        """An end reads only while the other can take it."""
        made = [end for end in self.ends if end.transport]
        for end in made:
            if len(made) == 2 and not end.other.full and not self._proxy.stalled:
                end.transport.resume_reading()
            else:
                end.transport.pause_reading()
        if all(end.transport.is_closing() for end in made):
            self._proxy.links.discard(self)

    def reset(self, *ends):
        for end in ends or self.ends:
            if end.transport:
                end.transport.abort()


class Proxy:
    def __init__(self, target):
        self.port = reserve_port()
        self.target = target
        self.links = set()
        self.stalled = False
        self._listener = None

    async def open(self):
        def accept():
            self.links.add(link := Link(self))
            return link.client

        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(accept, HOST, self.port)

    def close(self):
        """Resets every connection, and refuses new ones until open()."""
        if self._listener:
            self._listener.close()
        self.reset()

    def reset(self):
        for link in list(self.links):
            link.reset()

    def stall(self, stalled):
        """Holds every byte back, on new connections too, and loses none."""
        self.stalled = stalled
        for link in list(self.links):
            link.regulate()

    async def fade(self, random):
        """Makes today's connections swallow all bytes and closes for good, and gives them.

        Each direction ends at a byte of its own, which tears some requests and loses the answers
        to others. New connections work.
        """
        links = list(self.links)
        ends = [end for link in links for end in link.ends]
        for end in ends:
            last_bytes = random.choice([0, random.randrange(2000), 1 << 30])
            end.allowance = min(end.allowance, last_bytes)
        await asyncio.sleep(0.2)
        for end in ends:
            end.allowance = 0
        return links
