#include "sidecar/cli/subscriptions.h"

#include <fmt/core.h>

#include <array>

#include "cloudevents/json_writer.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/table.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/net/url.h"

namespace pillion::cli {
namespace {

constexpr std::string_view kAdminRoute = "/pillion/v1/subscriptions";

Attempt<json::Value> pick_row(json::Value rows, std::string_view word) {
  std::vector<std::string> all;
  std::vector<std::string> matching;
  json::Value match;
  for (const json::Value& row : rows.elements()) {
    if (row.field("id").equals(word)) return row;
    all.push_back(row.field("id").string());
    if (word.empty() || !(row.field("topic").equals(word) || row.field("name").equals(word)))
      continue;
    matching.push_back(all.back());
    match = row;
  }
  if (matching.size() == 1) return match;
  if (!matching.empty()) {
    return Outcome{kMisused, fmt::format("\"{}\" could be any of {}", word, joined(matching))};
  }
  return Outcome{kNotFound, fmt::format("there is no subscription \"{}\"; the sidecar has {}", word,
                                        all.empty() ? "none" : joined(all))};
}

Task<Outcome> list_subscriptions(const Call& call) {
  Attempt<Remote> remote = Remote::choose(call);
  if (!remote) co_return remote.error();
  const Attempt<json::Value> rows = co_await remote->ask("GET", kAdminRoute, json::Type::kArray);
  if (!rows) co_return rows.error();
  if (call.is_on("--json")) {
    print_json(rows->text());
    co_return Outcome{};
  }
  Table table({"ID", "TOPIC", "STATE", "BACKLOG", "IN FLIGHT", "DEAD", "LAST ERROR"});
  for (const json::Value& row : rows->elements()) {
    table.add_fields(row,
                     {"id", "topic", "state", "backlog", "inFlight", "deadLetters", "lastError"});
  }
  if (table.empty()) co_return Outcome{0, "the sidecar has no subscriptions"};
  table.show();
  co_return Outcome{};
}

Task<Outcome> set_paused(const Call& call, bool paused) {
  Attempt<Subscription> chosen = co_await choose_subscription(call);
  if (!chosen) co_return chosen.error();
  const std::string route = chosen->route(paused ? "pause" : "resume");
  const Attempt<net::Response> response = co_await chosen->remote.send("POST", route);
  if (!response) co_return response.error();
  std::string text;
  json::Writer(text)
      .begin_object()
      .member("id", chosen->id)
      .name("paused")
      .boolean(paused)
      .end_object();
  report(call, text, (paused ? "Paused " : "Resumed ") + chosen->id);
  co_return Outcome{};
}

}  // namespace

std::string Subscription::route(std::string_view action) const {
  return fmt::format("{}/{}/{}", kAdminRoute, net::escape_component(id), action);
}

Task<Attempt<Subscription>> choose_subscription(const Call& call) {
  Attempt<Remote> remote = Remote::choose(call);
  if (!remote) co_return remote.error();
  const Attempt<json::Value> rows = co_await remote->ask("GET", kAdminRoute, json::Type::kArray);
  if (!rows) co_return rows.error();
  const Attempt<json::Value> row = pick_row(*rows, call.operands[0]);
  if (!row) co_return row.error();
  std::string id = row->field("id").string();
  const auto count = static_cast<std::uint64_t>(row->field("deadLetters").integer().value_or(0));
  co_return Subscription{std::move(*remote), std::move(id), count};
}

constexpr Command kSubscriptions{
    .name = "subscriptions",
    .summary = "List a sidecar's subscriptions, with state and backlog",
    .details = "DEAD counts dead letters. A count that the sidecar does not know shows as \"-\".",
    .options = std::span(&kJsonOption, 1),
    .also = Also::kSidecarChoice,
    .examples = "pillion subscriptions --app-id shop",
    .run = list_subscriptions,
};

constexpr Command kPause{
    .name = "pause",
    .operands = "SUBSCRIPTION",
    .summary = "Stop delivering to a subscription; its messages wait",
    .details = kNamingSubscriptions,
    .options = std::span(&kJsonOption, 1),
    .also = Also::kSidecarChoice,
    .examples = "pillion pause orders",
    .run = [](const Call& call) { return set_paused(call, true); },
};

constexpr Command kResume{
    .name = "resume",
    .operands = "SUBSCRIPTION",
    .summary = "Deliver to a paused subscription again",
    .details = kNamingSubscriptions,
    .options = std::span(&kJsonOption, 1),
    .also = Also::kSidecarChoice,
    .examples = "pillion resume orders",
    .run = [](const Call& call) { return set_paused(call, false); },
};

}  // namespace pillion::cli
