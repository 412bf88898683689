"""A shop that publishes through its sidecar on DAPR_HTTP_PORT: publisher.py TOPIC ITEM"""

import json
import os
import sys
from http.client import HTTPConnection


def publish(topic: str, data: object) -> None:
    sidecar = HTTPConnection("127.0.0.1", int(os.environ["DAPR_HTTP_PORT"]))
    headers = {"Content-Type": "application/json"}
    sidecar.request("POST", f"/v1.0/publish/pubsub/{topic}", json.dumps(data), headers)
    response = sidecar.getresponse()
    if response.status != 204:
        sys.exit(f"the publish failed: {response.read().decode()}")


if __name__ == "__main__":
    topic, item = sys.argv[1:]
    publish(topic, {"item": item})
    print(f"published a {item} to {topic}")
