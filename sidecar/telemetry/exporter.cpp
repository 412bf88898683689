#include "sidecar/telemetry/exporter.h"

#include <utility>

#include "cloudevents/timestamp.h"
#include "cloudevents/utf8.h"
#include "components/async/loop.h"
#include "components/base/log.h"
#include "sidecar/net/grpc_client.h"
#include "sidecar/net/http_client.h"
#include "sidecar/net/url.h"

namespace pillion::telemetry {
namespace {

constexpr Duration kDefaultTimeout = 10s;

using Made = Result<std::unique_ptr<Exporter>>;

class LogExporter final : public Exporter {
 public:
  [[nodiscard]] std::string_view name() const override { return "the log"; }

  Task<Status> send(SpanBatch spans) override {
    for (const auto& span : spans) write(*span);
    co_return Status();
  }

 private:
  static void write(const SpanData& span) {
    const Traceparent ids(span.context);
    const std::string message = fmt::format(
        "[{}] Trace: {} Span: {}/{} Time: [{} -> {}]", span.name, ids.trace_id(),
        Traceparent(span.parent).span_id(), ids.span_id(), format_local(Timestamp::of(span.start)),
        format_local(Timestamp::of(span.start + span.elapsed)));
    log::write({.message = message, .scope = "dapr.runtime.trace"});
  }
};

// What every request to one collector has in common.
struct Collector {
  std::string_view name;
  Metadata resource;
  net::Headers headers;
  Duration timeout = kDefaultTimeout;
};

Error refusal(bool passing, std::string message) {
  return passing ? Error::unavailable(std::move(message)) : Error::invalid(std::move(message));
}

class HttpExporter final : public Exporter {
 public:
  using Encode = std::string (*)(const Metadata&, SpanBatch);

  HttpExporter(Collector collector, net::ClientOptions client, std::string target, Encode encode)
      : collector_(std::move(collector)),
        client_(net::make_http1_client(std::move(client))),
        target_(std::move(target)),
        encode_(encode) {}

  [[nodiscard]] std::string_view name() const override { return collector_.name; }

  Task<Status> send(SpanBatch spans) override {
    const std::string body = encode_(collector_.resource, spans);
    const net::RequestView request{"POST", target_, &collector_.headers, body};
    const net::HttpResult reply = co_await client_->send(request, deadline_in(collector_.timeout));
    if (!reply) co_return Error::unavailable(reply.error().message);
    const int status = reply->status;
    if (status / 100 == 2) co_return Status();
    const bool passing = status == 429 || (status >= 502 && status <= 504);
    co_return refusal(passing, fmt::format("it answered {}", status));
  }

 private:
  Collector collector_;
  std::unique_ptr<net::HttpClient> client_;
  std::string target_;
  Encode encode_;
};

class GrpcExporter final : public Exporter {
 public:
  GrpcExporter(Collector collector, net::ClientOptions client)
      : collector_(std::move(collector)), client_(std::move(client)) {}

  [[nodiscard]] std::string_view name() const override { return collector_.name; }

  Task<Status> send(SpanBatch spans) override {
    const std::string message = encode_otlp(collector_.resource, spans);
    const net::GrpcResult reply = co_await client_.unary(kMethod, collector_.headers, message,
                                                         deadline_in(collector_.timeout));
    if (!reply) co_return Error::unavailable(reply.error().message);
    if (reply->status.ok()) co_return Status();
    const net::GrpcCode code = reply->status.code;
    const bool passing = code == net::GrpcCode::kUnavailable || code == net::GrpcCode::kAborted ||
                         code == net::GrpcCode::kDeadlineExceeded;
    // Its message stays out of the log, since it may quote a token that it refused.
    co_return refusal(passing, fmt::format("it answered {}", net::name_of(code)));
  }

 private:
  static constexpr std::string_view kMethod =
      "/opentelemetry.proto.collector.trace.v1.TraceService/Export";

  Collector collector_;
  net::GrpcClient client_;
};

Result<net::ClientOptions> client_options(Address address, bool secure, std::string protocol) {
  net::ClientOptions options{.address = std::move(address)};
  if (!secure) return options;
  Result<TlsContext> tls = TlsContext::make({.protocol = std::move(protocol)});
  if (!tls) return tls.error();
  options.tls = *std::move(tls);
  return options;
}

Made make_zipkin(const std::string& address, const Metadata& resource) {
  const Result<net::Url> url = net::Url::parse(address);
  if (!url) return url.error();
  Result<net::ClientOptions> client = client_options(url->address, url->tls, "");
  if (!client) return client.error();
  Collector collector{.name = "Zipkin", .resource = resource};
  collector.headers.add("Content-Type", "application/json");
  return {std::make_unique<HttpExporter>(std::move(collector), *std::move(client), url->path,
                                         encode_zipkin)};
}

Made make_otlp(const config::Tracing::Otlp& otlp, const Metadata& resource) {
  const bool grpc = otlp.protocol == config::Protocol::kGrpc;
  const Result<Address> address = Address::parse(otlp.endpoint, otlp.secure || grpc ? 443 : 80);
  if (!address) return address.error();
  Result<net::ClientOptions> client = client_options(*address, otlp.secure, grpc ? "h2" : "");
  if (!client) return client.error();

  Collector collector{.name = "the OTLP collector",
                      .resource = resource,
                      .timeout = otlp.timeout.value_or(kDefaultTimeout)};
  for (const auto& [name, value] : otlp.headers) {
    if (!collector.headers.add(name, value)) {
      return Error::invalid("one of its headers has a name or a value that HTTP does not allow");
    }
  }
  if (grpc) return {std::make_unique<GrpcExporter>(std::move(collector), *std::move(client))};
  collector.headers.remove("Content-Type");
  collector.headers.add("Content-Type", "application/x-protobuf");
  const std::string target = otlp.path.empty() ? "/v1/traces" : net::escape_target(otlp.path);
  return {std::make_unique<HttpExporter>(std::move(collector), *std::move(client), target,
                                         encode_otlp)};
}

Metadata resource_of(const config::Tracing& settings, std::string_view app_id) {
  Metadata resource{{"service.name", to_utf8(app_id)}};
  for (const auto& [key, value] : settings.resource_attributes) {
    resource[to_utf8(key)] = to_utf8(value);
  }
  if (!settings.service_name.empty()) resource["service.name"] = to_utf8(settings.service_name);
  return resource;
}

}  // namespace

Result<Exporters> make_exporters(const config::Tracing& settings, std::string_view app_id) {
  const Metadata resource = resource_of(settings, app_id);
  Exporters exporters;
  if (settings.to_stdout) exporters.push_back(std::make_unique<LogExporter>());
  if (!settings.zipkin_url.empty()) {
    Made zipkin = make_zipkin(settings.zipkin_url, resource);
    if (!zipkin) return zipkin.error().in("tracing.zipkin.endpointAddress");
    exporters.push_back(*std::move(zipkin));
  }
  if (settings.otlp) {
    Made otlp = make_otlp(*settings.otlp, resource);
    if (!otlp) return otlp.error().in("tracing.otel");
    exporters.push_back(*std::move(otlp));
  }
  return exporters;
}

}  // namespace pillion::telemetry
