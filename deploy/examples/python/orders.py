"""Publishes three orders and receives them on a stream, so the app needs no port.

pip install dapr==1.19.0
pillion --app-id orders &
python3 orders.py
"""

import json

from dapr.clients import DaprClient
from dapr.clients.grpc._response import TopicEventResponse
from dapr.common.pubsub.subscription import SubscriptionMessage


def on_order(message: SubscriptionMessage) -> TopicEventResponse:
    order = message.data()  # type: ignore[no-untyped-call]
    print("received order", order["id"], flush=True)
    return TopicEventResponse("success")  # "retry" asks for it again


client = DaprClient()
for number in range(1, 4):
    data = json.dumps({"id": number})
    client.publish_event("pubsub", "orders", data, data_content_type="application/json")

# The handler's thread keeps the program running.
client.subscribe_with_handler("pubsub", "orders", on_order)
