#include "sidecar/app/grpc_app.h"

#include "cloudevents/utf8.h"
#include "sidecar/app/answer.h"
#include "sidecar/app/bulk.h"
#include "sidecar/app/call_headers.h"
#include "sidecar/app/grpc_event.h"
#include "sidecar/net/grpc_client.h"

namespace pillion::app {
namespace {

using delivery::Reply;
using Kind = Reply::Kind;

constexpr std::string_view kHealthCheck =
    "/dapr.proto.runtime.v1.AppCallbackHealthCheck/HealthCheck";
constexpr std::string_view kList = "/dapr.proto.runtime.v1.AppCallback/ListTopicSubscriptions";
constexpr std::string_view kOnEvent = "/dapr.proto.runtime.v1.AppCallback/OnTopicEvent";
constexpr std::string_view kOnBulk = "/dapr.proto.runtime.v1.AppCallback/OnBulkTopicEvent";
constexpr std::string_view kOnBulkAlpha =
    "/dapr.proto.runtime.v1.AppCallbackAlpha/OnBulkTopicEventAlpha1";

bool unimplemented(const net::GrpcResult& answer) {
  return answer && answer->status.code == net::GrpcCode::kUnimplemented;
}

std::string describe(const net::GrpcStatus& status) {
  return fmt::format("the app answered {}: {:.200}", net::name_of(status.code), status.message);
}

// Response metadata says what protobuf's three statuses cannot.
Reply amended(Reply reply, const net::GrpcResult& result) {
  Answer answer;
  if (result) answer.read(result->metadata);
  return answer.reply(std::move(reply));
}

config::SubscriptionSpec spec_of(const v1::TopicSubscription& item, std::size_t number) {
  config::SubscriptionSpec spec{.origin = fmt::format("item {} of the app's list", number),
                                .source = config::SubscriptionSpec::Source::kProgrammatic,
                                .pubsub = item.pubsub_name(),
                                .topic = item.topic(),
                                .metadata = {item.metadata().begin(), item.metadata().end()},
                                .dead_letter_topic = item.dead_letter_topic()};
  for (const v1::TopicRule& rule : item.routes().rules()) {
    spec.rules.push_back({rule.match(), rule.path()});
  }
  const std::string& fallback = item.routes().default_path();
  if (!fallback.empty() || spec.rules.empty()) spec.rules.push_back({"", fallback});

  const v1::TopicSubscription::Bulk& bulk = item.bulk_subscribe();
  spec.bulk.enabled = bulk.enabled();
  if (bulk.max_messages_count() > 0) {
    spec.bulk.max_messages = static_cast<std::size_t>(bulk.max_messages_count());
  }
  if (bulk.max_await_duration_ms() > 0) spec.bulk.max_await = 1ms * bulk.max_await_duration_ms();
  return spec;
}

class GrpcApp final : public App {
 public:
  GrpcApp(Context context, net::ClientOptions options)
      : App(context), client_(std::move(options)) {}

  Task<Status> reach() override { return client_.reach(); }

  Task<Status> probe(const config::AppHealthCheck& check) override {
    const net::Headers none;
    const net::GrpcResult answer =
        co_await send(kHealthCheck, none, "", deadline_in(check.timeout));
    if (!answer) co_return Error::unavailable(answer.error().message);
    if (!answer->status.ok()) co_return Error::unavailable(describe(answer->status));
    co_return Status{};
  }

  Task<> greet() override { co_return; }

  Task<Discovery> list_subscriptions() override {
    net::Headers metadata;
    const std::string& token = context_.environment.app_token;
    if (!token.empty()) metadata.add("dapr-api-token", token);
    const net::GrpcResult answer =
        co_await send(kList, metadata, "", deadline_in(kStartUpPatience));
    std::vector<config::SubscriptionSpec> specs;
    if (unimplemented(answer)) co_return specs;
    if (!answer) co_return DiscoveryFailure{answer.error().message, false};
    if (!answer->status.ok()) co_return DiscoveryFailure{describe(answer->status)};
    v1::ListTopicSubscriptionsResponse list;
    if (!list.ParseFromString(answer->message)) co_return DiscoveryFailure{"the list is malformed"};
    for (const auto& item : list.subscriptions()) specs.push_back(spec_of(item, specs.size() + 1));
    co_return specs;
  }

  Task<net::HttpResult> invoke(net::RequestView /*request*/, TimePoint /*deadline*/) override {
    co_return net::TransportError{net::TransportError::Kind::kUnreachable,
                                  "it speaks gRPC, and pillion invokes HTTP apps only"};
  }

  Task<std::vector<Reply>> deliver(const delivery::Call& call) override {
    return call.bulk ? deliver_bulk(call) : deliver_singly(call);
  }

 private:
  Task<std::vector<Reply>> deliver_singly(const delivery::Call& call) {
    std::vector<Reply> replies;
    for (const delivery::Parcel* const& parcel : call.parcels) {
      delivery::Call single = call;
      single.parcels = std::span(&parcel, 1);
      single.bulk = false;
      Reply reply = co_await deliver_one(single);
      replies.push_back(std::move(reply));
    }
    co_return replies;
  }

  Task<Reply> deliver_one(const delivery::Call& call) {
    v1::TopicEventRequest request;
    const Status written = write_event(call, *call.parcels.front(), request);
    if (!written) co_return Reply{Kind::kUndeliverable, written.error().message};
    const std::string bytes = request.SerializeAsString();
    const net::GrpcResult answer = co_await send(kOnEvent, call, bytes);
    v1::TopicEventResponse response;
    std::optional<Reply> failure = read(answer, response);
    co_return amended(failure ? std::move(*failure) : reply_of(response.status()), answer);
  }

  Task<std::vector<Reply>> deliver_bulk(const delivery::Call& call) {
    BulkEntries entries(call.parcels.size());
    const std::string request = write_bulk(call, entries);
    net::GrpcResult answer = co_await send(kOnBulk, call, request);
    if (unimplemented(answer)) answer = co_await send(kOnBulkAlpha, call, request);
    // Go's SDK subscribes in bulk but has no bulk callback. daprd acks those batches unseen.
    if (unimplemented(answer)) co_return co_await deliver_singly(call);

    v1::TopicEventBulkResponse response;
    if (const std::optional<Reply> failure = read(answer, response))
      co_return call.all(amended(*failure, answer));
    for (const auto& entry : response.statuses()) {
      entries.answer(entry.entry_id(), amended(reply_of(entry.status()), answer));
    }
    co_return entries.take_replies();
  }

  static std::string write_bulk(const delivery::Call& call, BulkEntries& entries) {
    v1::TopicEventBulkRequest request;
    request.set_id(entries.batch_id());
    request.set_type(std::string(kBulkEventType));
    request.set_topic(to_utf8(call.parcels.front()->topic()));
    request.set_pubsub_name(to_utf8(call.pubsub));
    request.set_path(to_utf8(call.route));
    (*request.mutable_metadata())["pubsubName"] = request.pubsub_name();
    for (std::size_t i = 0; i < call.parcels.size(); ++i) {
      v1::TopicEventBulkRequest::Entry entry;
      entry.set_entry_id(entries.entry_id(i));
      if (const Status written = write_entry(*call.parcels[i], entry)) {
        *request.add_entries() = std::move(entry);
      } else {
        entries.answer(entry.entry_id(), {Kind::kUndeliverable, written.error().message});
      }
    }
    return request.SerializeAsString();
  }

  // Fills `response`, or gives the reply for a call that has none.
  std::optional<Reply> read(const net::GrpcResult& answer,
                            google::protobuf::MessageLite& response) {
    if (!answer) return reply_to(answer.error());
    if (!answer->status.ok()) {
      return Reply{unimplemented(answer) ? Kind::kUndeliverable : Kind::kRetry,
                   describe(answer->status),
                   {.grpc = static_cast<int>(answer->status.code)}};
    }
    if (response.ParseFromString(answer->message)) return std::nullopt;
    return Reply{Kind::kRetry, "the app's answer is malformed"};
  }

  Task<net::GrpcResult> send(std::string_view method, const delivery::Call& call,
                             std::string_view request) {
    const net::Headers metadata =
        call_headers(call, config::Protocol::kGrpc, context_.environment.app_token);
    co_return co_await send(method, metadata, request, call.deadline);
  }

  Task<net::GrpcResult> send(std::string_view method, const net::Headers& metadata,
                             std::string_view request, TimePoint deadline) {
    const TimePoint start = now();
    net::GrpcResult answer = co_await client_.unary(method, metadata, request, deadline);
    const net::GrpcCode code = answer ? answer->status.code : net::GrpcCode::kUnavailable;
    context_.metrics.called_app({.protocol = config::Protocol::kGrpc,
                                 .path = method,
                                 .code = static_cast<int>(code),
                                 .elapsed = now() - start,
                                 .request_bytes = request.size(),
                                 .response_bytes = answer ? answer->message.size() : 0,
                                 .health_check = method == kHealthCheck});
    co_return answer;
  }

  net::GrpcClient client_;
};

}  // namespace

std::shared_ptr<App> make_grpc_app(App::Context context, net::ClientOptions options) {
  return std::make_shared<GrpcApp>(context, std::move(options));
}

}  // namespace pillion::app
