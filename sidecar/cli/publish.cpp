#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cloudevents/content_type.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/input.h"
#include "sidecar/cli/progress.h"
#include "sidecar/cli/remote.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/net/url.h"

namespace pillion::cli {
namespace {

Attempt<std::string> content_type_of(const Call& call, std::string_view data) {
  if (call.has("--content-type")) return call.value("--content-type");
  if (!is_utf8(data)) return std::string(cloudevents::kBinaryType);
  const json::Parsed parsed = json::parse(data);
  if (parsed) {
    const auto has = [&](std::string_view name) { return parsed.value.find(name).has_value(); };
    const bool is_event = has("specversion") && has("id") && has("source") && has("type");
    return std::string(is_event ? cloudevents::kEventType : cloudevents::kJsonType);
  }
  if (!trim(data).starts_with('{') && !trim(data).starts_with('['))
    return std::string("text/plain");
  return Outcome{kMisused, fmt::format("the data looks like JSON but is not: {}; if it is meant "
                                       "so, pass --content-type text/plain",
                                       parsed.error())};
}

Attempt<std::string> metadata_query(const Call& call) {
  std::string query;
  for (const auto& [name, pair] : call.options) {
    if (name != "--metadata") continue;
    const std::size_t equals = pair.find('=');
    if (equals == 0 || equals == std::string::npos) {
      return Outcome{kMisused, "--metadata takes KEY=VALUE"};
    }
    const std::string key = pair.substr(0, equals);
    if (call.is_on("--lines") && equal_ignoring_case(key, "pillion.idempotencyKey")) {
      return Outcome{kMisused, "one idempotency key would discard every line but the first"};
    }
    query += fmt::format("{}metadata.{}={}", query.empty() ? '?' : '&', net::escape_component(key),
                         net::escape_component(pair.substr(equals + 1)));
  }
  return query;
}

std::string_view objection_to_publish(const Call& call) {
  if (call.operands[0].empty()) return "the topic is empty";
  if (call.has("--file") == (call.operands.size() == 2)) {
    return "give either DATA or --file; --file - reads standard input";
  }
  if (call.is_on("--lines") && !call.has("--file")) return "--lines needs --file";
  if (!net::is_header_value(call.value("--content-type"))) return "--content-type is malformed";
  return {};
}

struct Destination {
  const Call& call;
  Remote& remote;
  std::string target;

  // Gives the message's id.
  Task<Attempt<std::string>> send(std::string_view data) const {
    const Attempt<std::string> type = content_type_of(call, data);
    if (!type) co_return type.error();
    const Attempt<net::Response> response = co_await remote.send("POST", target, data, *type);
    if (!response) co_return response.error();
    co_return std::string(response->headers.get("pillion-message-id"));
  }
};

Task<Outcome> publish_one(const Destination& to, std::string_view data) {
  const Attempt<std::string> id = co_await to.send(data);
  if (!id) co_return id.error();
  std::string text;
  json::Writer(text).begin_object().name("published").integer(1).member("id", *id).end_object();
  report(to.call, text, trim("Published " + *id));
  co_return Outcome{};
}

// One at a time, so that they keep their order and a failure leaves no gap.
Task<Outcome> publish_lines(const Destination& to, Input& input, std::uint64_t& published) {
  Progress progress("Publishing", input.size());
  for (std::uint64_t number = 1, bytes = 0; !input.ended(); ++number) {
    Result<std::string> line = input.read('\n');
    if (!line) co_return Outcome{kFailed, line.error().message};
    bytes += line->size() + 1;
    if (line->ends_with('\r')) line->pop_back();
    if (line->empty()) continue;
    const Attempt<std::string> id = co_await to.send(*line);
    if (!id) co_return id.error().in(fmt::format("line {}", number));
    ++published;
    progress.show(bytes, published);
  }
  co_return Outcome{};
}

Task<Outcome> publish_file(const Destination& to) {
  Result<Input> input = Input::open(to.call.value("--file"));
  if (!input) co_return Outcome{kFailed, input.error().message};
  if (!to.call.is_on("--lines")) {
    const Result<std::string> data = input->read();
    if (!data) co_return Outcome{kFailed, data.error().message};
    co_return co_await publish_one(to, *data);
  }
  std::uint64_t published = 0;
  const Outcome outcome = co_await publish_lines(to, *input, published);
  report(to.call, fmt::format(R"({{"published":{}}})", published),
         "Published " + counted(published, "message"));
  co_return outcome;
}

Task<Outcome> publish_messages(const Call& call) {
  const std::string_view objection = objection_to_publish(call);
  if (!objection.empty()) co_return Outcome{kMisused, std::string(objection)};
  const Attempt<std::string> query = metadata_query(call);
  if (!query) co_return query.error();
  Attempt<Remote> remote = Remote::choose(call);
  if (!remote) co_return remote.error();
  const Attempt<std::string> pubsub = co_await remote->pubsub(call);
  if (!pubsub) co_return pubsub.error();

  const Destination to{call, *remote,
                       fmt::format("/v1.0/publish/{}/{}{}", net::escape_component(*pubsub),
                                   net::escape_component(call.operands[0]), *query)};
  if (call.has("--file")) co_return co_await publish_file(to);
  co_return co_await publish_one(to, call.operands[1]);
}

constexpr auto kPublishOptions = std::to_array<Option>({
    {"--file", "FILE", "Take the data from a file, or - for standard input", 'f'},
    {"--lines", "", "Publish each line of the file as a message"},
    {"--content-type", "TYPE", "The data's media type [told from the data]"},
    {"--metadata", "KEY=VALUE...", "Metadata, such as partitionKey=7", 'm'},
    kPubsubOption,
    kJsonOption,
});

}  // namespace

constexpr Command kPublish{
    .name = "publish",
    .operands = "TOPIC [DATA]",
    .summary = "Publish a message, or each line of a file",
    .details =
        "It succeeds once the broker has the message. The data goes as JSON, a whole CloudEvent, "
        "text or bytes, whichever it is.\n"
        "--lines keeps the order, skips empty lines, and stops at the first that fails.",
    .options = kPublishOptions,
    .also = Also::kSidecarChoice,
    .examples =
        "pillion publish orders '{\"item\": \"book\"}'\n"
        "pillion publish orders later -m pillion.deliverAfter=10m\n"
        "pillion publish orders --app-id shop --lines --file orders.jsonl",
    .run = publish_messages,
};

}  // namespace pillion::cli
