#include "tests/bench/subscriber.h"

#include <string>
#include <utility>

#include "cloudevents/json_writer.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/net/http_server.h"
#include "sidecar/proto/events.pb.h"
#include "tests/bench/payload.h"

namespace pillion::bench {
namespace {

namespace v1 = dapr::proto::runtime::v1;

constexpr const char* kRoute = "/events";
// Dapr's default of a second would stall the end of a run, and any window smaller than a batch.
constexpr int kBulkWaitMs = 10;
constexpr net::ServerLimits kLimits{.max_body = 4 * Payload::kMostSize};

class HttpSubscriber final : public Subscriber {
 public:
  HttpSubscriber(const Options& options, Listener listener, OnDelivery on_delivery)
      : options_(options),
        on_delivery_(std::move(on_delivery)),
        server_(kLimits, [this](net::Request& request) { return handle(request); }) {
    server_.serve(std::move(listener));
  }

 private:
  Task<net::Response> handle(const net::Request& request) {
    net::Response response;
    if (request.target == "/dapr/subscribe") {
      response.body = subscriptions();
    } else if (request.target != kRoute) {
      response.status = 404;
    } else if (options_.bulk_subscribe > 0) {
      response.body = take_bulk(request.body);
    } else {
      on_delivery_(request.body, 1);
    }
    if (!response.body.empty()) response.headers.add("Content-Type", "application/json");
    co_return response;
  }

  [[nodiscard]] std::string subscriptions() const {
    std::string list;
    json::Writer writer(list);
    writer.begin_array();
    for (std::size_t place = 0; place < options_.topics; ++place) {
      writer.begin_object().member("pubsubname", options_.pubsub);
      writer.member("topic", options_.topic_of(place)).member("route", kRoute);
      writer.name("metadata").object(options_.subscription_metadata);
      if (options_.bulk_subscribe > 0) {
        writer.name("bulkSubscribe").begin_object().name("enabled").boolean(true);
        writer.name("maxMessagesCount").integer(options_.bulk_subscribe);
        writer.name("maxAwaitDurationMs").integer(kBulkWaitMs).end_object();
      }
      writer.end_object();
    }
    writer.end_array();
    return list;
  }

  // Searches for the ids, since parsing the batch would cost about what the sidecar spends on it.
  std::string take_bulk(std::string_view batch) {
    std::string reply;
    json::Writer writer(reply);
    writer.begin_object().name("statuses").begin_array();
    std::size_t entries = 0;
    for (std::string_view rest = batch; skip_past(rest, R"("entryId":")"); ++entries) {
      writer.begin_object().member("entryId", rest.substr(0, rest.find('"')));
      writer.member("status", "SUCCESS").end_object();
    }
    writer.end_array().end_object();
    on_delivery_(batch, entries);
    return reply;
  }

  const Options& options_;
  OnDelivery on_delivery_;
  net::HttpServer server_;
};

class GrpcSubscriber final : public Subscriber {
 public:
  GrpcSubscriber(const Options& options, Listener listener, OnDelivery on_delivery)
      : options_(options),
        on_delivery_(std::move(on_delivery)),
        server_(kLimits, [this](net::GrpcCall& call) { return handle(call); }) {
    server_.serve(std::move(listener));
  }

 private:
  Task<net::GrpcStatus> handle(net::GrpcCall& call) {
    const net::GrpcCall::Read request = co_await call.read();
    if (!request) co_return request.error();
    if (!*request) co_return net::GrpcStatus{net::GrpcCode::kInvalidArgument, "no request"};

    std::string reply;  // an empty one means success
    if (call.method() == "/dapr.proto.runtime.v1.AppCallback/OnTopicEvent") {
      on_delivery_(**request, 1);
    } else if (call.method() == "/dapr.proto.runtime.v1.AppCallback/OnBulkTopicEvent") {
      reply = take_bulk(**request);
    } else if (call.method() == "/dapr.proto.runtime.v1.AppCallback/ListTopicSubscriptions") {
      reply = subscriptions();
    } else {
      co_return net::GrpcStatus{net::GrpcCode::kUnimplemented};
    }
    co_await call.write(reply);
    co_return net::GrpcStatus();
  }

  [[nodiscard]] std::string subscriptions() const {
    v1::ListTopicSubscriptionsResponse list;
    v1::TopicSubscription& subscription = *list.add_subscriptions();
    subscription.set_pubsub_name(options_.pubsub);
    subscription.set_topic(options_.topic);
    subscription.mutable_metadata()->insert(options_.subscription_metadata.begin(),
                                            options_.subscription_metadata.end());
    if (options_.bulk_subscribe > 0) {
      v1::TopicSubscription::Bulk& bulk = *subscription.mutable_bulk_subscribe();
      bulk.set_enabled(true);
      bulk.set_max_messages_count(options_.bulk_subscribe);
      bulk.set_max_await_duration_ms(kBulkWaitMs);
    }
    return list.SerializeAsString();
  }

  std::string take_bulk(const std::string& batch) {
    v1::TopicEventBulkResponse reply;
    if (bulk_.ParseFromString(batch)) {
      for (const auto& entry : bulk_.entries()) {
        reply.add_statuses()->set_entry_id(entry.entry_id());
      }
      on_delivery_(batch, static_cast<std::size_t>(bulk_.entries_size()));
    } else {
      on_delivery_({}, 1);  // counts as corrupted
    }
    return reply.SerializeAsString();
  }

  const Options& options_;
  OnDelivery on_delivery_;
  v1::TopicEventBulkRequest bulk_;  // kept for its buffers
  net::GrpcServer server_;
};

}  // namespace

std::unique_ptr<Subscriber> make_subscriber(const Options& options, Listener listener,
                                            OnDelivery on_delivery) {
  if (options.deliver == Protocol::kGrpc) {
    return std::make_unique<GrpcSubscriber>(options, std::move(listener), std::move(on_delivery));
  }
  return std::make_unique<HttpSubscriber>(options, std::move(listener), std::move(on_delivery));
}

}  // namespace pillion::bench
