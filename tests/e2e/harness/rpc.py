"""Both ends of Dapr's gRPC API, on the messages of its official Python package."""

import queue
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from dapr.proto import api_service_v1, api_v1, appcallback_service_v1, appcallback_v1
from google.protobuf.json_format import ParseDict

from harness.app import App, Call, in_turn
from harness.process import HOST
from harness.resources import PUBSUB
from harness.waiting import PATIENCE

_OPTIONS = [("grpc.enable_http_proxy", 0)]


class Client:
    """`target` is a sidecar, or an address such as unix:PATH."""

    def __init__(self, rig, target, **metadata):
        address = target if isinstance(target, str) else f"{HOST}:{target.grpc_port}"
        self.channel = rig.enter_context(grpc.insecure_channel(address, _OPTIONS))
        self._stub = api_service_v1.DaprStub(self.channel)
        self._metadata = [(k.replace("_", "-"), v) for k, v in metadata.items()]

    def call(self, method, request):
        return getattr(self._stub, method)(request, PATIENCE, self._metadata)

    def publish(self, topic, data, type="application/json", pubsub=PUBSUB, **metadata):
        request = api_v1.PublishEventRequest(
            pubsub_name=pubsub,
            topic=topic,
            data=data,
            data_content_type=type,
            metadata=metadata,
        )
        self.call("PublishEvent", request)

    def publish_bulk(self, topic, entries, method="BulkPublishEvent", **metadata):
        """`entries` are pairs of an id and JSON."""
        request = api_v1.BulkPublishRequest(
            pubsub_name=PUBSUB, topic=topic, metadata=metadata
        )
        for id, event in entries:
            request.entries.add(
                entry_id=id, event=event, content_type="application/json"
            )
        return self.call(method, request)

    def subscribe(self, topic, **fields):
        stream = Stream(self)
        stream.send(initial_request={"pubsub_name": PUBSUB, "topic": topic} | fields)
        assert next(stream.responses).HasField("initial_response")
        return stream


class Stream:
    """A streaming subscription."""

    def __init__(self, client):
        self._requests = queue.SimpleQueue()
        requests = iter(self._requests.get, None)
        self.responses = client.call("SubscribeTopicEventsAlpha1", requests)
        self.responses.add_callback(self.half_close)

    def send(self, **fields):
        self._requests.put(api_v1.SubscribeTopicEventsRequestAlpha1(**fields))

    def half_close(self):
        self._requests.put(None)

    def receive(self):
        return next(self.responses).event_message

    def answer(self, event, status="SUCCESS"):
        self.send(event_processed={"id": event.id, "status": {"status": status}})


def failure_of(function, *arguments, **options):
    """The error of a gRPC call that must fail."""
    with pytest.raises(grpc.RpcError) as caught:
        function(*arguments, **options)
    return caught.value


class GrpcApp(App):
    """`handler` gets a Call and returns a status name, or a grpc.StatusCode to fail with.

    In bulk it returns a status name for each entry.
    """

    def __init__(self, subscriptions, handler=None, certificate=None, stable_bulk=True):
        super().__init__(subscriptions, handler or in_turn("SUCCESS"))
        self.protocol = "grpcs" if certificate else "grpc"
        self._server = grpc.server(ThreadPoolExecutor(16))
        self._certificate = certificate
        self._stable_bulk = stable_bulk

    def start(self):
        services = appcallback_service_v1
        services.add_AppCallbackServicer_to_server(self, self._server)
        services.add_AppCallbackAlphaServicer_to_server(self, self._server)
        services.add_AppCallbackHealthCheckServicer_to_server(self, self._server)
        address = f"{HOST}:{self.port}"
        if self._certificate:
            chain, key = (file.read_bytes() for file in self._certificate)
            credentials = grpc.ssl_server_credentials([(key, chain)])
            self._server.add_secure_port(address, credentials)
        else:
            self._server.add_insecure_port(address)
        self._server.start()

    def stop(self):
        self._server.stop(None).wait()

    def ListTopicSubscriptions(self, _request, _context):
        response = appcallback_v1.ListTopicSubscriptionsResponse()
        for item in self.subscriptions:
            fields = {k.replace("pubsubname", "pubsubName"): v for k, v in item.items()}
            ParseDict(fields, response.subscriptions.add())
        return response

    def HealthCheck(self, _request, context):
        if not self.healthy:
            context.abort(grpc.StatusCode.UNAVAILABLE, "unhealthy")
        return appcallback_v1.HealthCheckResponse()

    def OnTopicEvent(self, request, context):
        return appcallback_v1.TopicEventResponse(status=self._answer(request, context))

    def OnBulkTopicEvent(self, request, context):
        if not self._stable_bulk:
            self._unimplemented(request, context)
        return self.OnBulkTopicEventAlpha1(request, context)

    def OnBulkTopicEventAlpha1(self, request, context):
        answers = zip(request.entries, self._answer(request, context), strict=True)
        statuses = [{"entry_id": e.entry_id, "status": status} for e, status in answers]
        return appcallback_v1.TopicEventBulkResponse(statuses=statuses)

    def _answer(self, request, context):
        call = Call(request.path, dict(context.invocation_metadata()), request)
        answer = self._deliver(call)
        if isinstance(answer, grpc.StatusCode):
            context.abort(answer, "as scripted")
        return answer

    def _unimplemented(self, _request, context):
        context.abort(grpc.StatusCode.UNIMPLEMENTED, "not in this app")

    OnInvoke = ListInputBindings = OnBindingEvent = _unimplemented
    OnJobEvent = OnJobEventAlpha1 = _unimplemented
