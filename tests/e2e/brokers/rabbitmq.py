from pathlib import Path

from harness.broker import Broker
from harness.process import HOST, Process, reserve_port

SERVE = Path(__file__).parents[2] / "components/broker/rabbitmq/serve.sh"


class Server(Broker):
    type = "pubsub.rabbitmq"

    def __init__(self, folder):
        super().__init__(folder)
        self.ports = [reserve_port() for _ in range(3)]

    def launch(self):
        server = Process([SERVE, self.folder, *self.ports], self.folder / "server.log")
        server.wait_for_start("Server startup complete")
        return server

    def settings(self, topics):
        return {
            "connectionString": f"amqp://{HOST}:{self.ports[0]}",
            "deletedWhenUnused": "false",
            "deliveryMode": "2",
        }
