"""The test app on the Python SDK. ../test_apps.py says what it does."""

import json
import os
import sys
import threading
from pathlib import Path

import flask
from dapr.clients import DaprClient
from dapr.clients.exceptions import DaprGrpcError
from dapr.ext.flask import DaprApp
from dapr.ext.grpc import App, Rule, SubscriptionMessage, TopicEventResponse

HOST, PORT = "127.0.0.1", int(os.environ["APP_PORT"])
seen = set()


def report(**line):
    os.write(sys.stdout.fileno(), f"report {json.dumps(line)}\n".encode())


def handle(handler, order):
    report(handler=handler, order=order)
    answer = "SUCCESS" if order["id"] in seen else order["answer"]
    seen.add(order["id"])
    return answer


def respond(handler, data):
    return TopicEventResponse(handle(handler, json.loads(data)).lower())


def serve_http(_client):
    app = flask.Flask(__name__)

    @DaprApp(app).subscribe("pubsub", "orders")
    def on_order():
        return {"status": handle("orders", flask.request.json["data"])}

    app.run(HOST, PORT)


def serve_grpc(_client):
    app = App()

    # Once a topic has a rule, the SDK declares no default route for it.
    @app.subscribe("pubsub", "orders", rule=Rule("true", 2))
    def on_order(event: SubscriptionMessage):
        return respond("orders", event.raw_data())

    @app.subscribe("pubsub", "orders", rule=Rule("event.type == 'refund'", 1))
    def on_refund(event: SubscriptionMessage):
        return respond("refunds", event.raw_data())

    # The SDK takes batches but cannot ask for them. So this accepts any topic under its
    # own name as the route, and a Subscription resource sends the batches there.
    @app.subscribe("pubsub", "any", rule=Rule("true", 1), disable_topic_validation=True)
    def batches(event: SubscriptionMessage):
        return respond("batches", event.raw_data())

    app.run(PORT, HOST)


def serve_stream(client):
    client.subscribe_with_handler(
        "pubsub", "orders", lambda message: respond("orders", message.raw_data())
    )


def publish(client, step):
    target = step["pubsub"], step["topic"]
    orders = [json.dumps(order, ensure_ascii=False) for order in step["orders"]]
    options = {
        "publish_metadata": step["metadata"],
        "data_content_type": "application/json",
    }
    try:
        if not step["bulk"]:
            client.publish_event(*target, orders[0], **options)
            return {"failed": 0}
        response = client.publish_events(*target, orders, **options)
        return {"failed": len(response.failed_entries)}
    except DaprGrpcError as error:
        resource = (error.status_details().resource_info or {}).get("resource_name")
        reason = error.error_code()
        return {"code": error.code().name, "reason": reason, "resource": resource}


def main(mode, script):
    client = DaprClient()
    serve = {"http": serve_http, "grpc": serve_grpc, "stream": serve_stream}[mode]
    threading.Thread(target=serve, args=[client]).start()
    for step in json.loads(Path(script).read_bytes()):
        report(step=step["name"], outcome=publish(client, step))
    threading.Event().wait()


main(*sys.argv[1:])
