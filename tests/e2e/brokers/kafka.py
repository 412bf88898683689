from pathlib import Path

from harness.broker import Broker
from harness.process import HOST, Process, reserve_port

SCRIPT = Path(__file__).parents[2] / "components/broker/kafka/server.sh"


class Server(Broker):
    type = "pubsub.kafka"

    def __init__(self, folder):
        super().__init__(folder)
        self.port = reserve_port()
        self.controller_port = reserve_port()
        self.options = ["num.partitions=5"]

    def launch(self):
        command = [SCRIPT, "4.1.2", self.folder, self.port, self.controller_port]
        server = Process([*command, *self.options], self.folder / "kafka.log")
        try:
            server.wait_for_start("Kafka Server started")
        except BaseException:
            server.kill()
            raise
        return server

    def settings(self, topics):
        return {
            "brokers": f"{HOST}:{self.port}",
            "authType": "none",
            "sessionTimeout": "4s",
            "heartbeatInterval": "200ms",
        }
