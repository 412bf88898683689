#include <doctest/doctest.h>

#include <vector>

#include "cloudevents/json.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/net/http_server.h"
#include "sidecar/telemetry/otlp.pb.h"
#include "sidecar/telemetry/span_queue.h"
#include "sidecar/telemetry/tracer.h"
#include "tests/support/async.h"
#include "tests/support/scratch.h"

namespace pillion::telemetry {
namespace {

using config::Protocol;

constexpr TraceHeaders kCaller{"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", "a=1"};

// Takes requests over HTTP or gRPC on loopback, and keeps them.
class Collector {
 public:
  explicit Collector(Protocol protocol) : protocol_(protocol) {
    Result<Listener> listener = Listener::open({.host = "127.0.0.1"});
    REQUIRE(listener);
    address = listener->address().text();
    if (protocol == Protocol::kHttp) {
      http_.serve(*std::move(listener));
    } else {
      grpc_.serve(*std::move(listener));
    }
  }

  [[nodiscard]] config::Tracing otlp() const {
    const config::Tracing::Otlp target{.endpoint = address,
                                       .protocol = protocol_,
                                       .secure = false,
                                       .headers = {{"x-token", "secret"}}};
    return {.sampling_rate = 1, .otlp = target, .resource_attributes = {{"zone", "b"}}};
  }

  std::string address;
  std::vector<net::Request> requests;
  std::size_t busy_for = 0;  // this many requests
  bool refusing = false;

 private:
  Task<net::Response> answer(net::Request& request) {
    requests.push_back(request);
    net::Response response;
    if (refusing) response.status = 401;
    if (requests.size() <= busy_for) response.status = 503;
    co_return response;
  }

  Task<net::GrpcStatus> answer(net::GrpcCall& call) {
    const net::GrpcCall::Read message = co_await call.read();
    requests.push_back(
        {.target = std::string(call.method()), .headers = call.metadata(), .body = **message});
    net::GrpcStatus status;
    if (refusing) status = {net::GrpcCode::kUnauthenticated, "secret is wrong"};
    if (requests.size() <= busy_for) status.code = net::GrpcCode::kUnavailable;
    if (status.ok()) co_await call.write("");
    co_return status;
  }

  Protocol protocol_;
  net::HttpServer http_{{}, [this](net::Request& request) { return answer(request); }};
  net::GrpcServer grpc_{{}, [this](net::GrpcCall& call) { return answer(call); }};
};

Tracer make(const config::Tracing& settings) {
  Result<Tracer> tracer = Tracer::create(settings, "Shop");
  REQUIRE(tracer);
  return *std::move(tracer);
}

// Ends an entry, the failed call that it belongs to, a root delivery and a span not sampled.
void end_spans(Tracer& tracer) {
  Span call = tracer.start_call("/Publish", kCaller);
  tracer.start_entry("/Publish", call);
  call.end({.verb = "POST", .path = "/Publish", .code = 500, .topic = "t"});
  tracer.start_delivery("t\xff", {});
  tracer.start_call("/no", {"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-00"});
}

template <class Message>
Metadata attributes_of(const Message& message) {
  Metadata pairs;
  for (const auto& pair : message.attributes()) pairs[pair.key()] = pair.value().string_value();
  return pairs;
}

void check_otlp(const std::string& body) {
  otlp::ExportRequest request;
  REQUIRE(request.ParseFromString(body));
  REQUIRE(request.resource_spans_size() == 1);
  CHECK(attributes_of(request.resource_spans(0).resource()) ==
        Metadata{{"service.name", "Shop"}, {"zone", "b"}});
  const auto& spans = request.resource_spans(0).scope_spans(0).spans();
  REQUIRE(spans.size() == 3);
  const otlp::Span& entry = spans[0];
  const otlp::Span& call = spans[1];
  const otlp::Span& delivery = spans[2];

  CHECK(call.name() == "/Publish");
  CHECK(call.kind() == otlp::Span::KIND_CLIENT);
  CHECK(call.trace_id() == "\x0a\xf7\x65\x19\x16\xcd\x43\xdd\x84\x48\xeb\x21\x1c\x80\x31\x9c");
  CHECK(call.parent_span_id() == "\xb7\xad\x6b\x71\x69\x20\x33\x31");
  CHECK(call.trace_state() == "a=1");
  CHECK(call.end_time_unix_nano() > call.start_time_unix_nano());
  CHECK(call.status().code() == otlp::Span::Status::CODE_ERROR);
  CHECK(call.status().message() == "Code(500): Internal Server Error");
  CHECK(attributes_of(call) == Metadata{{"dapr.api", "POST /Publish"},
                                        {"dapr.protocol", "http"},
                                        {"dapr.status_code", "500"},
                                        {"http.request.method", "POST"},
                                        {"messaging.destination.name", "t"},
                                        {"messaging.system", "pubsub"},
                                        {"url.full", "/Publish"}});
  CHECK(entry.kind() == otlp::Span::KIND_PRODUCER);
  CHECK(entry.parent_span_id() == call.span_id());
  CHECK(delivery.name() == "pubsub/t\uFFFD");
  CHECK(delivery.parent_span_id().empty());
  CHECK_FALSE(delivery.has_status());
}

// Runs `body` with a collector of each protocol.
void with_each_protocol(Task<> (*body)(Protocol)) {
  for (const Protocol protocol : {Protocol::kHttp, Protocol::kGrpc}) {
    CAPTURE(protocol);
    test::run([&] { return body(protocol); });
  }
}

TEST_CASE("spans reach an OTLP collector in one batch") {
  with_each_protocol([](Protocol protocol) -> Task<> {
    const test::LogCapture log;
    Collector collector(protocol);
    Tracer tracer = make(collector.otlp());
    end_spans(tracer);
    co_await tracer.flush(kNever);

    REQUIRE(collector.requests.size() == 1);
    const net::Request& request = collector.requests[0];
    if (protocol == Protocol::kHttp) {
      CHECK(request.target == "/v1/traces");
      CHECK(request.headers.get("content-type") == "application/x-protobuf");
    } else {
      CHECK(request.target == "/opentelemetry.proto.collector.trace.v1.TraceService/Export");
    }
    CHECK(request.headers.get("x-token") == "secret");
    check_otlp(request.body);
    CHECK(log.count("Dropped") == 0);
  });
}

TEST_CASE("a busy collector is tried again, and one that refuses is not") {
  with_each_protocol([](Protocol protocol) -> Task<> {
    const test::LogCapture log;
    Collector collector(protocol);
    collector.busy_for = 1;
    collector.refusing = true;
    Tracer tracer = make(collector.otlp());
    end_spans(tracer);
    const auto dropped = [&log] { return log.count("Dropped 3 spans meant for the OTLP") == 1; };
    const bool logged = co_await test::eventually(dropped);
    CHECK(logged);
    CHECK(collector.requests.size() == 2);
    CHECK(log.count(protocol == Protocol::kHttp ? "answered 401" : "answered Unauthenticated") ==
          1);
    CHECK(log.count("secret") == 0);
  });
}

TEST_CASE("spans reach Zipkin and the log") {
  test::run([]() -> Task<> {
    const test::LogCapture log;
    Collector collector(Protocol::kHttp);
    Tracer tracer = make({.sampling_rate = 1,
                          .to_stdout = true,
                          .zipkin_url = "http://" + collector.address + "/api/v2/spans",
                          .service_name = "Till"});
    Span span = tracer.start_call("/S/Publish", kCaller);
    span.end({.protocol = Protocol::kGrpc,
              .path = "/S/Publish",
              .code = 5,
              .error = "no \"bus\"",
              .topic = "t"});
    co_await tracer.flush(kNever);

    CHECK(log.count(
              "[/S/Publish] Trace: 0af7651916cd43dd8448eb211c80319c Span: b7ad6b7169203331/") == 1);
    REQUIRE(collector.requests.size() == 1);
    CHECK(collector.requests[0].target == "/api/v2/spans");
    const json::Parsed body = json::parse(collector.requests[0].body);
    REQUIRE(body);
    const json::Value sent = *body.value.elements();
    CHECK(sent.field("traceId").equals("0af7651916cd43dd8448eb211c80319c"));
    CHECK(sent.field("parentId").equals("b7ad6b7169203331"));
    CHECK(sent.field("id").equals(span.traceparent().substr(36, 16)));
    CHECK(sent.field("name").equals("/s/publish"));
    CHECK(sent.field("kind").equals("CLIENT"));
    CHECK(sent.field("timestamp").text().size() == 16);  // microseconds
    CHECK(sent.field("duration").integer() >= 1);
    CHECK(sent.field("localEndpoint").field("serviceName").equals("till"));
    CHECK(sent.field("tags").field("rpc.service").equals("Dapr"));
    CHECK(sent.field("tags").field("error").equals("no \"bus\""));
  });
}

TEST_CASE("a span ends once, and may outlive its tracer") {
  test::simulate([]() -> Task<> {
    const test::LogCapture log;
    Tracer tracer = make({.sampling_rate = 1, .to_stdout = true});
    Span span = tracer.start_call("first", {});
    span = tracer.start_call("second", {});
    Span moved = std::move(span);
    moved.end();
    moved.end();
    Span late = tracer.start_call("late", {});
    co_await tracer.flush(kNever);
    tracer = Tracer();
    late.end();
    co_await sleep_for(1min);
    CHECK(log.count("[first]") == 1);
    CHECK(log.count("[second]") == 1);
    CHECK(log.count("[late]") == 0);
  });
}

TEST_CASE("an exporter that cannot work is refused, without quoting a secret") {
  const auto refusal = [](const config::Tracing& settings) {
    const Result<Tracer> tracer = Tracer::create(settings, "shop");
    REQUIRE_FALSE(tracer);
    CHECK(tracer.error().message.find("secret") == std::string::npos);
    return tracer.error().message;
  };
  CHECK(refusal({.sampling_rate = 1, .zipkin_url = "secret"})
            .starts_with("tracing.zipkin.endpointAddress: "));
  const config::Tracing::Otlp otlp{
      .endpoint = "127.0.0.1:1", .secure = false, .headers = {{"a", "secret\r\nb: c"}}};
  CHECK(refusal({.sampling_rate = 1, .otlp = otlp}).starts_with("tracing.otel: "));
}

// Notes the size of each batch, takes its time and gives a fixed answer.
struct Script {
  Duration delay{};
  Status answer;
  std::vector<std::size_t> batches;
};

class ScriptedExporter final : public Exporter {
 public:
  explicit ScriptedExporter(Script& script) : script_(script) {}

  [[nodiscard]] std::string_view name() const override { return "the script"; }
  Task<Status> send(SpanBatch spans) override {
    script_.batches.push_back(spans.size());
    co_await sleep_for(script_.delay);
    co_return script_.answer;
  }

 private:
  Script& script_;
};

SpanQueue queue_for(auto&... scripts) {
  Exporters exporters;
  (exporters.push_back(std::make_unique<ScriptedExporter>(scripts)), ...);
  return SpanQueue(std::move(exporters));
}

void push(SpanQueue& queue, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) queue.push({});
}

TEST_CASE("a full batch goes at once, and the rest after a wait") {
  test::simulate([]() -> Task<> {
    Script script;
    SpanQueue queue = queue_for(script);
    co_await queue.flush(kNever);
    push(queue, SpanQueue::kBatchSize + 2);
    CHECK(script.batches.empty());
    co_await sleep_for(SpanQueue::kLinger / 2);
    CHECK(script.batches == std::vector<std::size_t>{SpanQueue::kBatchSize});
    co_await sleep_for(SpanQueue::kLinger);
    CHECK(script.batches == std::vector<std::size_t>{SpanQueue::kBatchSize, 2});
  });
}

TEST_CASE("a stuck exporter drops spans, and holds up neither another nor a flush") {
  test::simulate([]() -> Task<> {
    const test::LogCapture log;
    Script stuck{.delay = 1h};
    Script healthy;
    SpanQueue queue = queue_for(stuck, healthy);
    const std::size_t kept = SpanQueue::kCapacity + SpanQueue::kBatchSize;
    const std::size_t batches = kept / SpanQueue::kBatchSize + 1;
    for (std::size_t i = 0; i < batches; ++i) {
      push(queue, SpanQueue::kBatchSize);
      co_await sleep_for(1ms);
    }
    CHECK(healthy.batches.size() == batches);
    CHECK(log.count("Dropped") == 1);

    const TimePoint deadline = deadline_in(2s);
    co_await queue.flush(deadline);
    CHECK(now() == deadline);
    CHECK(log.count(fmt::format("Dropped {} spans", SpanQueue::kBatchSize - 1)) == 1);
    CHECK(log.count(fmt::format("{} spans were not exported", kept)) == 1);
  });
}

TEST_CASE("a collector that is down gets a few tries, and one during a flush") {
  test::simulate([]() -> Task<> {
    const test::LogCapture log;
    Script script{.answer = Error::unavailable("down")};
    SpanQueue queue = queue_for(script);
    push(queue, 1);
    co_await sleep_for(1h);
    CHECK(script.batches.size() == SpanQueue::kTries);

    push(queue, 1);
    co_await queue.flush(kNever);
    CHECK(script.batches.size() == SpanQueue::kTries + 1);
    CHECK(log.count("Dropped 1 spans meant for the script: down") == 2);
  });
}

}  // namespace
}  // namespace pillion::telemetry
