import signal
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.broker import Broker
from harness.process import HOST, Process, reserve_port

SERVE = Path(__file__).parents[2] / "components/broker/postgresql/serve.sh"


class Postmaster(Process):
    def stop(self):
        self.signal(signal.SIGINT)  # on SIGTERM it waits for its clients
        return self.wait()


class Server(Broker):
    type = "pubsub.postgresql"

    def __init__(self, folder):
        super().__init__(folder)
        self.port = reserve_port()
        # The server may run as another user, who cannot enter pytest's folders.
        self.data = TemporaryDirectory()

    def launch(self):
        command = [SERVE, self.data.name, self.port]
        server = Postmaster(command, self.folder / "server.log")
        server.wait_for_log("ready to accept connections")
        return server

    def settings(self, topics):
        url = f"postgres://postgres:s3cret@{HOST}:{self.port}/postgres"
        return {"connectionString": url}
