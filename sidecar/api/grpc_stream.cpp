#include "components/base/log.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/grpc_methods.h"
#include "sidecar/app/grpc_event.h"
#include "sidecar/app/stream_target.h"

namespace pillion::api {
namespace {

namespace v1 = dapr::proto::runtime::v1;
using Request = v1::SubscribeTopicEventsRequest;

// The SDKs open a new stream after UNKNOWN, which is how daprd ends one.
net::GrpcStatus unknown(std::string message) {
  return {net::GrpcCode::kUnknown, std::move(message)};
}

// One streaming subscription, for as long as its call lasts.
class Session {
 public:
  Session(Backend& backend, net::GrpcCall& call) : backend_(backend), call_(call) {}
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  ~Session() {
    if (subscription_) subscription_->stop(deadline_in(30s));
    target_->close();
  }

  Task<net::GrpcStatus> run() {
    tasks_.spawn(end_after(converse()));
    tasks_.spawn(end_after(await_shutdown()));
    co_await ended_.wait();
    co_return std::move(status_);
  }

 private:
  Task<> end_after(Task<net::GrpcStatus> cause) {
    net::GrpcStatus status = co_await cause;
    if (!ended_.is_set()) status_ = std::move(status);
    ended_.set();
  }

  Task<net::GrpcStatus> await_shutdown() {
    co_await backend_.closing.wait();
    co_return unknown("the sidecar is shutting down");
  }

  Task<net::GrpcStatus> await_stop() {
    co_await subscription_->drained();
    co_return unknown("the subscription was stopped");
  }

  Task<net::GrpcStatus> converse() {
    for (;;) {
      const net::GrpcCall::Read read = co_await call_.read();
      if (!read) co_return read.error();
      if (!*read) co_return unknown("the app closed the stream");
      Request request;
      if (!request.ParseFromString(**read)) co_return malformed_request();

      if (request.has_initial_request()) {
        if (subscription_) co_return unknown("duplicate initial request received");
        const net::GrpcStatus started = co_await start(request.initial_request());
        if (!started.ok()) co_return started;
      } else if (!subscription_) {
        co_return unknown("the first message must be an initial request");
      } else {
        const Request::Processed& answer = request.event_processed();
        if (!target_->answer(answer.id(), app::reply_of(answer.status().status()))) {
          log::warn("a stream answered event {:.200}, which awaits no answer", answer.id());
        }
      }
    }
  }

  Task<net::GrpcStatus> start(const Request::Initial& initial) {
    if (initial.pubsub_name().empty()) co_return unknown("pubsubName is required");
    if (initial.topic().empty()) co_return unknown("topic is required");
    if (!backend_.pubsubs.contains(initial.pubsub_name())) {
      co_return to_grpc(publish::Refusal::unknown_pubsub(initial.pubsub_name()), backend_.metrics);
    }
    auto subscription = backend_.subscriptions.add_stream(spec_of(initial), target_);
    if (!subscription) co_return unknown(subscription.error().message);
    subscription_ = std::move(*subscription);
    const Status subscribed = co_await subscription_->started();
    if (!subscribed) co_return unknown(subscribed.error().message);

    v1::SubscribeTopicEventsResponse response;
    response.mutable_initial_response();
    const std::string greeting = response.SerializeAsString();
    co_await call_.write(greeting);
    tasks_.spawn(write_events());
    tasks_.spawn(end_after(await_stop()));
    co_return net::GrpcStatus{};
  }

  Task<> write_events() {
    for (;;) {
      const std::string event = co_await target_->next_event();
      co_await call_.write(event);
    }
  }

  static config::SubscriptionSpec spec_of(const Request::Initial& initial) {
    return {.origin = "the streaming subscription",
            .source = config::SubscriptionSpec::Source::kStreaming,
            .pubsub = initial.pubsub_name(),
            .topic = initial.topic(),
            .metadata = {initial.metadata().begin(), initial.metadata().end()},
            .rules = {{.path = "/"}},
            .dead_letter_topic = initial.dead_letter_topic()};
  }

  Backend& backend_;
  net::GrpcCall& call_;
  std::shared_ptr<app::StreamTarget> target_ = std::make_shared<app::StreamTarget>();
  std::shared_ptr<delivery::Subscription> subscription_;
  net::GrpcStatus status_;
  Latch ended_;
  Scope tasks_;
};

}  // namespace

Task<net::GrpcStatus> subscribe(GrpcExchange& exchange) {
  Session session(exchange.backend, exchange.call);
  co_return co_await session.run();
}

}  // namespace pillion::api
