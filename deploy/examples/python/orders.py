"""Publishes three orders and receives them on a stream, so the app needs no port.

pip install dapr==1.19.0
pillion --app-id orders &
python3 orders.py
"""

import json

from dapr.clients import DaprClient

with DaprClient() as client:
    subscription = client.subscribe("pubsub", "orders")

    for number in range(1, 4):
        order = json.dumps({"id": number})
        client.publish_event(
            "pubsub", "orders", order, data_content_type="application/json"
        )

    for message in subscription:
        if message:
            print("received order", message.data()["id"], flush=True)
            subscription.respond_success(message)
