#include <fmt/core.h>

#include <array>

#include "components/async/loop.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/remote.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/net/url.h"

namespace pillion::cli {
namespace {

std::string tail_line(json::Value item) {
  const json::Value event = item.field("event");
  return fmt::format("{}  {}  {}", printable(item.field("time").string()),
                     printable(event.field("id").string()), payload_text(event));
}

// Waits while the broker is out of reach.
Task<Attempt<json::Value>> poll_tail(Remote& remote, std::string_view target) {
  for (bool told = false;; told = true) {
    const Attempt<json::Value> page = co_await remote.ask("GET", target, json::Type::kObject);
    if (remote.status() != 503) co_return page;
    if (!told) note("trying again: " + page.error().message);
    co_await sleep_for(1s);
  }
}

Task<Outcome> tail_topic(const Call& call) {
  Attempt<std::uint64_t> left = call.count("--count");
  if (!left) co_return left.error();
  Attempt<Remote> remote = Remote::choose(call);
  if (!remote) co_return remote.error();
  const Attempt<std::string> pubsub = co_await remote->pubsub(call);
  if (!pubsub) co_return pubsub.error();

  const std::string& topic = call.operands[0];
  const std::string route =
      fmt::format("/pillion/v1/tail?pubsub={}&topic={}", net::escape_component(*pubsub),
                  net::escape_component(topic));
  for (std::string target = route; std::ferror(stdout) == 0;) {
    const Attempt<json::Value> page = co_await poll_tail(*remote, target);
    if (!page) co_return page.error();
    if (target == route) note(fmt::format("watching {} on {}; Ctrl-C stops", topic, *pubsub));
    if (page->field("restarted").is_true()) note("the tail was interrupted, and may have a gap");
    if (const auto skipped = page->field("skipped").integer(); skipped > 0) {
      note(fmt::format("skipped {} that came too fast, or were too large", *skipped));
    }
    for (const json::Value& item : page->field("items").elements()) {
      print((call.is_on("--json") ? json_text(item.text()) : tail_line(item)) + '\n');
      if (--*left == 0) co_return Outcome{};
    }
    target = fmt::format("{}&cursor={}&waitMs=10000", route,
                         net::escape_component(page->field("cursor").string()));
  }
  co_return Outcome{};
}

constexpr auto kTailOptions = std::to_array<Option>({
    {"--count", "N", "Stop after this many messages", 'n'},
    kPubsubOption,
    {"--json", "", "Print each message as one line of JSON"},
});

}  // namespace

constexpr Command kTail{
    .name = "tail",
    .operands = "TOPIC",
    .summary = "Show a topic's messages as they are published",
    .details = "It takes nothing from the subscribers. A line has the time, the id and the data.",
    .options = kTailOptions,
    .also = Also::kSidecarChoice,
    .examples =
        "pillion tail orders\n"
        "pillion tail orders --json | jq .event.data",
    .run = tail_topic,
};

}  // namespace pillion::cli
