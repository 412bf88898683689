#include "tests/bench/publisher.h"

#include <fmt/core.h>

#include <string>

#include "sidecar/net/grpc_client.h"
#include "sidecar/net/http_client.h"
#include "sidecar/net/url.h"
#include "sidecar/proto/events.pb.h"

namespace pillion::bench {
namespace {

namespace v1 = dapr::proto::runtime::v1;

constexpr const char* kJson = "application/json";
constexpr const char* kPartitionKey = "partitionKey";

net::ClientOptions sidecar_of(const Options& options) {
  return {.address = {.host = "127.0.0.1", .port = options.sidecar_port}};
}

std::string key_of(const Options& options, std::uint64_t number) {
  return std::to_string(number % options.keys);
}

class HttpPublisher final : public Publisher {
 public:
  HttpPublisher(const Options& options, const Payload& payload)
      : options_(options),
        payload_(payload),
        client_(net::make_http1_client(sidecar_of(options))),
        path_(fmt::format("/v1.0/publish/{}{}/", options.bulk_publish > 0 ? "bulk/" : "",
                          net::escape_component(options.pubsub))) {
    headers_.add("Content-Type", kJson);
  }

  Task<Status> publish(std::uint64_t first) override {
    target_.assign(path_) += net::escape_component(options_.topic_of(first / options_.batch()));
    body_.clear();
    options_.bulk_publish > 0 ? write_bulk(first) : write_single(first);
    const net::RequestView request{"POST", target_, &headers_, body_};
    const net::HttpResult response = co_await client_->send(request, kNever);
    if (!response) co_return Error::unavailable(response.error().message);
    if (response->status == 204) co_return Status();
    co_return Error::unavailable(fmt::format("status {}: {}", response->status, response->body));
  }

 private:
  void write_single(std::uint64_t number) {
    payload_.append(body_, number);
    if (options_.keys == 0) return;
    target_.append("?metadata.").append(kPartitionKey).append("=").append(key_of(options_, number));
  }

  void write_bulk(std::uint64_t first) {
    body_ += '[';
    for (std::size_t i = 0; i < options_.bulk_publish; ++i) {
      body_.append(R"({"entryId":")").append(std::to_string(i));
      body_.append(R"(","contentType":")").append(kJson).append(R"(","event":)");
      payload_.append(body_, first + i);
      if (options_.keys > 0) {
        body_ +=
            fmt::format(R"(,"metadata":{{"{}":"{}"}})", kPartitionKey, key_of(options_, first + i));
      }
      body_ += "},";
    }
    body_.back() = ']';
  }

  const Options& options_;
  const Payload& payload_;
  std::unique_ptr<net::HttpClient> client_;
  std::string path_;
  net::Headers headers_;
  std::string target_;
  std::string body_;
};

// Keeps its request from call to call, and changes only what depends on the number.
class GrpcPublisher final : public Publisher {
 public:
  GrpcPublisher(const Options& options, const Payload& payload)
      : options_(options), payload_(payload), client_(sidecar_of(options)) {
    single_.set_pubsub_name(options.pubsub);
    single_.set_topic(options.topic);
    single_.set_data_content_type(kJson);
    bulk_.set_pubsub_name(options.pubsub);
    bulk_.set_topic(options.topic);
    for (std::size_t i = 0; i < options.bulk_publish; ++i) {
      v1::BulkPublishRequest::Entry& entry = *bulk_.add_entries();
      entry.set_entry_id(std::to_string(i));
      entry.set_content_type(kJson);
    }
  }

  Task<Status> publish(std::uint64_t first) override {
    const std::string_view method =
        options_.bulk_publish > 0 ? write_bulk(first) : write_single(first);
    const net::GrpcResult reply = co_await client_.unary(method, metadata_, request_, kNever);
    if (!reply) co_return Error::unavailable(reply.error().message);
    if (!reply->status.ok()) {
      co_return Error::unavailable(
          fmt::format("{}: {}", net::name_of(reply->status.code), reply->status.message));
    }
    // Failed entries are all that a reply can hold.
    if (!reply->message.empty()) co_return Error::unavailable("some entries were refused");
    co_return Status();
  }

 private:
  // These two fill `request_`, and give the method to send it to.
  std::string_view write_single(std::uint64_t number) {
    fill(single_, *single_.mutable_data(), number);
    single_.SerializeToString(&request_);
    return "/dapr.proto.runtime.v1.Dapr/PublishEvent";
  }

  std::string_view write_bulk(std::uint64_t number) {
    for (auto& entry : *bulk_.mutable_entries()) fill(entry, *entry.mutable_event(), number++);
    bulk_.SerializeToString(&request_);
    return "/dapr.proto.runtime.v1.Dapr/BulkPublishEvent";
  }

  template <class Message>
  void fill(Message& message, std::string& data, std::uint64_t number) const {
    data.clear();
    payload_.append(data, number);
    if (options_.keys > 0) (*message.mutable_metadata())[kPartitionKey] = key_of(options_, number);
  }

  const Options& options_;
  const Payload& payload_;
  net::GrpcClient client_;
  net::Headers metadata_;
  v1::PublishEventRequest single_;
  v1::BulkPublishRequest bulk_;
  std::string request_;
};

}  // namespace

std::unique_ptr<Publisher> make_publisher(const Options& options, const Payload& payload) {
  if (options.publish == Protocol::kGrpc) return std::make_unique<GrpcPublisher>(options, payload);
  return std::make_unique<HttpPublisher>(options, payload);
}

}  // namespace pillion::bench
