#include "sidecar/pluggable/pluggable.h"

#include <algorithm>
#include <filesystem>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/pluggable/consumer.h"
#include "sidecar/pluggable/link.h"
#include "sidecar/pluggable/pubsub.pb.h"

namespace pillion::pluggable {
namespace {

namespace proto = dapr::proto::components::v1;
using broker::Message;
using Messages = std::span<const Message>;

// Well under the 4 MiB that a gRPC server takes by default.
constexpr std::size_t kLargestBulk = std::size_t{2} << 20U;

std::size_t size_on_wire(const Message& message) {
  constexpr std::size_t kFraming = 16;
  std::size_t size = kFraming + message.body.size();
  for (const auto& [key, value] : message.metadata) size += kFraming + key.size() + value.size();
  return size;
}

// How many of the first messages one BulkPublish can take.
std::size_t bulk_length(Messages messages) {
  std::size_t bytes = 0;
  std::size_t count = 0;
  for (const Message& message : messages) {
    bytes += size_on_wire(message);
    if (bytes > kLargestBulk || message.topic != messages[0].topic) break;
    if (!check_text(message.topic, message.metadata)) break;
    ++count;
  }
  return count;
}

std::string single_request(const std::string& pubsub, const Message& message) {
  proto::PublishRequest request;
  request.set_data(message.body);
  request.set_pubsub_name(pubsub);
  request.set_topic(message.topic);
  request.mutable_metadata()->insert(message.metadata.begin(), message.metadata.end());
  request.set_content_type(to_utf8(message.content_type));
  return request.SerializeAsString();
}

// An entry's id is its index.
std::string bulk_request(const std::string& pubsub, Messages messages) {
  proto::BulkPublishRequest request;
  request.set_pubsub_name(pubsub);
  request.set_topic(messages[0].topic);
  Metadata shared = messages[0].metadata;
  for (const Message& message : messages) {
    auto& entry = *request.add_entries();
    entry.set_entry_id(std::to_string(request.entries_size() - 1));
    entry.set_event(message.body);
    entry.set_content_type(to_utf8(message.content_type));
    entry.mutable_metadata()->insert(message.metadata.begin(), message.metadata.end());
    std::erase_if(shared, [&](const auto& pair) {
      const auto own = message.metadata.find(pair.first);
      return own == message.metadata.end() || own->second != pair.second;
    });
  }
  request.mutable_metadata()->insert(shared.begin(), shared.end());
  return request.SerializeAsString();
}

// Marks the entries that `reply` names. An error is that of them all.
Status read_failures(const std::string& reply, std::span<Status> results) {
  proto::BulkPublishResponse response;
  if (!response.ParseFromString(reply)) {
    return Error::unavailable("BulkPublish: the reply is malformed");
  }
  for (const auto& failure : response.failed_entries()) {
    const std::int64_t index = parse_integer(failure.entry_id()).value_or(-1);
    if (index < 0 || index >= std::ssize(results)) {
      return Error::unavailable("BulkPublish: the reply fails an entry that was not sent");
    }
    results[static_cast<std::size_t>(index)] =
        Error::unavailable(failure.error()).in("BulkPublish");
  }
  return {};
}

class Broker final : public broker::Broker {
 public:
  explicit Broker(Options options) : link_(std::move(options)) {}

  [[nodiscard]] const broker::Capabilities& capabilities() const override { return capabilities_; }

  Task<Status> open() override {
    const Result<std::shared_ptr<Session>> session = co_await link_.session();
    if (!session) co_return session.error();
    capabilities_.advertised = link_.features();
    capabilities_.native_ttl = link_.offers("MESSAGE_TTL");
    // Such a component waits for each ack before it sends more.
    capabilities_.batches_at_once = link_.offers("BULK_SUBSCRIBE_IMMEDIATE");
    if (capabilities_.batches_at_once) capabilities_.largest_batch = 1;
    co_return Status{};
  }

  // One call after another, to keep their order.
  Task<std::vector<Status>> publish(Messages messages) override {
    std::vector<Status> results(messages.size());
    const Result<std::shared_ptr<Session>> session = co_await link_.session();
    if (!session) co_return std::vector<Status>(messages.size(), session.error());
    for (std::span<Status> rest = results; !rest.empty();) {
      const Messages next = messages.last(rest.size());
      const std::size_t count =
          link_.offers("BULK_PUBSUB") ? std::max<std::size_t>(bulk_length(next), 1) : 1;
      const Status sent = co_await send(**session, next.first(count), rest.first(count));
      // The others would wait as long, or reach a process that has not had Init.
      const bool hopeless =
          !sent && (sent.error().kind == Error::Kind::kTimeout || !(*session)->current());
      const std::size_t done = hopeless ? rest.size() : count;
      if (!sent) std::ranges::fill(rest.first(done), sent);
      rest = rest.subspan(done);
    }
    co_return results;
  }

  Task<Result<std::unique_ptr<broker::Consumer>>> subscribe(
      broker::ConsumerOptions options) override {
    return pluggable::subscribe(link_, std::move(options));
  }

  void quiesce() override { link_.pause(); }

 private:
  // One call. If it succeeds, `results` has the entries that failed nonetheless.
  Task<Status> send(Session& session, Messages messages, std::span<Status> results) {
    if (messages.size() > 1) {
      const Result<std::string> reply =
          co_await session.call("BulkPublish", bulk_request(link_.name(), messages));
      co_return reply ? read_failures(*reply, results) : reply.error();
    }
    if (Status text = check_text(messages[0].topic, messages[0].metadata); !text) co_return text;
    const Result<std::string> reply =
        co_await session.call("Publish", single_request(link_.name(), messages[0]));
    co_return reply ? Status{} : reply.error();
  }

  Link link_;
  // daprd delivers one message at a time, and apps may rely on it.
  broker::Capabilities capabilities_{.concurrency = 1, .prefetch = 0};
};

}  // namespace

std::optional<std::string> find_socket(const std::string& folder, std::string_view name) {
  std::error_code error;
  for (std::filesystem::directory_iterator file(folder, error), end; !error && file != end;
       file.increment(error)) {
    std::error_code vanished;
    if (equal_ignoring_case(file->path().stem().native(), name) && file->is_socket(vanished)) {
      return file->path().native();
    }
  }
  return std::nullopt;
}

Result<std::unique_ptr<broker::Broker>> make(Options options, SettingsReader& reader) {
  for (const Setting& setting : options.settings) {
    if (!starts_with_ignoring_case(setting.key, "pillion.")) reader.has(setting.key);
    if (!is_utf8(setting.key) || !is_utf8(setting.value)) {
      reader.refuse(setting.key, "must be UTF-8 to reach a pluggable component");
    }
  }
  if (!reader.status()) return reader.status().error();
  return std::unique_ptr<broker::Broker>(std::make_unique<Broker>(std::move(options)));
}

}  // namespace pillion::pluggable
