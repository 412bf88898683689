from harness.broker import Broker


class Server(Broker):
    type = "pubsub.sqlite"
    has_server = False

    def settings(self, topics):
        return {"path": str(self.folder / "broker.db")}
