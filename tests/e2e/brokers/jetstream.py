from harness.broker import Broker
from harness.process import HOST, Process, reserve_port


class Server(Broker):
    type = "pubsub.jetstream"

    def __init__(self, folder, options=("--jetstream", "--store_dir", ".")):
        super().__init__(folder)
        self.port = reserve_port()
        self.options = options

    def launch(self):
        command = ["/usr/sbin/nats-server", "--addr", HOST, "--port", self.port]
        server = Process([*command, *self.options], self.folder / "nats.log")
        server.wait_for_log("Server is ready")
        return server

    def settings(self, topics):
        return {"natsURL": f"nats://{HOST}:{self.port}", "ackWait": "2s"}
