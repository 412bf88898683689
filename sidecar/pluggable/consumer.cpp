#include "sidecar/pluggable/consumer.h"

#include <deque>
#include <map>

#include "sidecar/pluggable/pubsub.pb.h"

namespace pillion::pluggable {
namespace {

namespace proto = dapr::proto::components::v1;
using broker::Delivery;
using broker::DeliveryId;

constexpr std::string_view kMethod = "PullMessages";
constexpr Duration kCloseTimeout = 2s;
// An ack is never confirmed, and a component may abandon one that it has not yet passed to its
// broker when the stream ends. So a stream outlives its last settlement by this much.
constexpr Duration kSettlingTime = 500ms;

// One stream. The component's ids mean nothing on another.
struct Pull {
  std::shared_ptr<Session> session;
  std::unique_ptr<net::GrpcStream> stream;
  std::map<DeliveryId, std::string> unsettled;
  std::deque<std::string> unsent_nacks;
  TimePoint settled_by = TimePoint::min();
  bool writable = true;
};

Error stream_ended() { return Error::unavailable("the component's stream has ended"); }

Task<Status> send(Pull& pull, std::string request) {
  const std::optional<bool> sent =
      co_await before(deadline_in(kCallTimeout), pull.stream->write(request));
  if (!sent) co_return Error::timeout("the component does not read its stream");
  pull.writable = *sent;
  co_return *sent ? Status{} : stream_ended();
}

Task<> send_nacks(Pull& pull) {
  for (; !pull.unsent_nacks.empty(); pull.unsent_nacks.pop_front()) {
    pull.writable = co_await pull.stream->write(pull.unsent_nacks.front());
  }
}

// Keeps a flag set until its coroutine ends or is cancelled.
class Presence {
 public:
  explicit Presence(bool& present) : present_(present) { present_ = true; }
  Presence(const Presence&) = delete;
  Presence& operator=(const Presence&) = delete;
  ~Presence() { present_ = false; }

 private:
  bool& present_;
};

// Nothing is read ahead, so HTTP/2's flow control holds back a component that is too fast.
class Consumer final : public broker::Consumer {
 public:
  Consumer(Link& link, broker::ConsumerOptions options)
      : link_(link), options_(std::move(options)) {}

  Task<Status> open() {
    Result<std::shared_ptr<Session>> session = co_await link_.session();
    if (!session) co_return session.error();
    Result<std::unique_ptr<net::GrpcStream>> stream = co_await (*session)->open(kMethod);
    if (!stream) co_return stream.error();
    const auto pull = std::make_shared<Pull>(std::move(*session), std::move(*stream));

    proto::PullRequest request;
    request.mutable_topic()->set_name(options_.topic);
    request.mutable_topic()->mutable_metadata()->insert(options_.metadata.begin(),
                                                        options_.metadata.end());
    // A read tells why it failed, if it did.
    std::ignore = co_await send(*pull, request.SerializeAsString());
    pull_ = pull;
    // A subscription is never confirmed. A round trip behind it is the nearest thing.
    std::ignore = co_await pull->session->call("Ping");
    co_return Status{};
  }

  Task<Result<std::vector<Delivery>>> receive(std::size_t /*limit*/) override {
    if (!pull_) {
      const Status opened = co_await open();
      if (!opened) co_return opened.error();
    }
    co_await send_nacks(*pull_);
    const Presence presence(receiving_);
    const Result<std::string> bytes = co_await read(*pull_);
    proto::PullResponse response;
    if (bytes && response.ParseFromString(*bytes)) co_return hold(std::move(response));
    pull_.reset();
    co_return bytes ? Error::unavailable("the component sent a malformed message") : bytes.error();
  }

  // A component may count a nack towards giving up on the message, so a stop must cause none. A
  // subscription that stops receives no more: hence a nack travels only along with a receive().
  Task<Status> settle(DeliveryId id, broker::Settlement settlement) override {
    const std::shared_ptr<Pull> pull = pull_;
    if (!pull || !pull->unsettled.contains(id)) co_return stream_ended();
    proto::PullRequest request;
    request.set_ack_message_id(std::move(pull->unsettled.extract(id).mapped()));
    if (settlement.verdict == broker::Verdict::kRelease) {
      request.mutable_ack_error()->set_message("the app has not handled the message");
      if (!receiving_) {
        pull->unsent_nacks.push_back(request.SerializeAsString());
        co_return Status{};
      }
    }
    pull->settled_by = deadline_in(kSettlingTime);
    co_return co_await send(*pull, request.SerializeAsString());
  }

  // Waits for the component to end the stream, because a reset could overtake the last acks.
  Task<> close() override {
    const std::shared_ptr<Pull> pull = std::move(pull_);
    if (!pull) co_return;
    co_await sleep_until(pull->settled_by);
    pull->stream->end_writes();
    for (const TimePoint deadline = deadline_in(kCloseTimeout); now() < deadline;) {
      const net::GrpcStream::Read rest = co_await pull->stream->read(deadline);
      if (!rest || !*rest) break;
    }
  }

  Task<std::optional<std::uint64_t>> backlog() override { co_return std::nullopt; }

 private:
  // Passes over what is left of a stream that has ended: it could not be acked, and comes again.
  static Task<Result<std::string>> read(Pull& pull) {
    for (;;) {
      net::GrpcStream::Read next = co_await pull.stream->read(kNever);
      if (!next) co_return pull.session->failure(kMethod, next.error());
      if (!*next) {
        const net::GrpcStatus& status = pull.stream->status();
        co_return status.ok() ? stream_ended() : pull.session->failure(kMethod, status);
      }
      if (pull.session->replaced()) co_return Error::unavailable("the component has restarted");
      if (pull.writable) co_return std::move(**next);
    }
  }

  std::vector<Delivery> hold(proto::PullResponse response) {
    std::vector<Delivery> one(1);
    one[0].id = ++last_id_;
    one[0].message = {
        .topic = response.topic_name().empty() ? options_.topic : response.topic_name(),
        .body = std::move(*response.mutable_data()),
        .metadata = {response.metadata().begin(), response.metadata().end()},
        .content_type = response.content_type()};
    pull_->unsettled.emplace(last_id_, response.id());
    return one;
  }

  Link& link_;
  broker::ConsumerOptions options_;
  std::shared_ptr<Pull> pull_;  // null between streams
  DeliveryId last_id_ = 0;
  bool receiving_ = false;
};

}  // namespace

Task<Result<std::unique_ptr<broker::Consumer>>> subscribe(Link& link,
                                                          broker::ConsumerOptions options) {
  if (const Status text = check_text(options.topic, options.metadata); !text)
    co_return text.error();
  auto consumer = std::make_unique<Consumer>(link, std::move(options));
  const Status opened = co_await consumer->open();
  if (!opened) co_return opened.error();
  co_return std::unique_ptr<broker::Consumer>(std::move(consumer));
}

}  // namespace pillion::pluggable
