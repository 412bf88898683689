import socket
from contextlib import suppress

from harness.broker import Broker
from harness.process import HOST, Process, reserve_port


class Server(Broker):
    type = "pubsub.redis"

    def __init__(self, folder, password="", options=()):
        super().__init__(folder)
        self.port = reserve_port()
        self.password = password
        self.options = options

    def launch(self):
        command = ["redis-server", "--bind", HOST, "--port", self.port, "--save", ""]
        command += ["--appendonly", "yes", "--requirepass", self.password]
        server = Process([*command, *self.options], self.folder / "redis.log")
        server.wait_until(self._answers, "Redis to answer")
        return server

    def settings(self, topics):
        return {
            "redisHost": f"{HOST}:{self.port}",
            "processingTimeout": "3s",
            "redeliverInterval": "200ms",
        }

    def _answers(self):
        with suppress(OSError), socket.create_connection((HOST, self.port)) as link:
            link.sendall(b"PING\r\n")
            return link.recv(64).startswith((b"+PONG", b"-NOAUTH"))
        return False
