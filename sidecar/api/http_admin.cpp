#include <algorithm>
#include <map>

#include "cloudevents/encoding.h"
#include "cloudevents/envelope.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "components/base/log.h"
#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/config/version.h"
#include "sidecar/delivery/dead_letters.h"
#include "sidecar/net/url.h"
#include "sidecar/pull/service.h"
#include "sidecar/state/name.h"

namespace pillion::api {
namespace {

using delivery::DeadLetterQueue;
using Entry = delivery::Subscriptions::Entry;

net::Response bad_request(std::string_view message) {
  return error_response(400, "ERR_MALFORMED_REQUEST", message);
}

net::Response ledger_failure(const Error& error) {
  return error_response(error.retryable() ? 500 : 400, "ERR_PILLION_LEDGER", error.message);
}

struct Row {
  Entry entry;
  std::shared_ptr<pull::Subscription> pulled;  // if it is of the pull API
  std::optional<std::uint64_t> in_flight;
  std::optional<std::uint64_t> backlog;
  std::optional<std::uint64_t> dead_letters;
  std::optional<delivery::Totals> totals;
};

void add(delivery::Totals& sum, const delivery::Totals& more) {
  sum.succeeded += more.succeeded;
  sum.failed += more.failed;
  sum.calls += more.calls;
  sum.call_time += more.call_time;
}

// The push subscriptions, each once, and then the pull API's.
Task<std::vector<Row>> list_rows(Backend& backend, bool with_pull) {
  std::vector<Row> rows;
  std::map<std::string, std::size_t> places;
  for (Entry& entry : backend.subscriptions.list()) {
    const std::shared_ptr<delivery::Subscription> running = entry.running;
    const auto [place, is_new] = places.emplace(entry.id, rows.size());
    if (is_new)
      rows.push_back({.entry = std::move(entry), .in_flight = 0, .totals = delivery::Totals()});
    if (!running) continue;
    *rows[place->second].in_flight += running->context().in_flight;
    add(*rows[place->second].totals, running->context().totals);
  }
  if (!with_pull) co_return rows;
  const auto pulled = co_await backend.pull.list(deadline_in(2s));
  for (const std::shared_ptr<pull::Subscription>& one : pulled) {
    const pull::Context& context = one->context();
    Entry& entry = rows.emplace_back(Row{.pulled = one}).entry;
    entry.spec.pubsub = context.settings.pubsub;
    entry.spec.topic = context.settings.topic;
    entry.id = state::join_name({entry.spec.pubsub, entry.spec.topic, "pull", context.name});
    entry.controls = context.controls;
  }
  co_return rows;
}

// The subscription whose id follows the route's own part, or else the answer to give.
Task<Result<Entry, net::Response>> find_entry(const HttpCall& call) {
  const std::string id = net::percent_decode(call.rest.substr(0, call.rest.find('/'))).value_or("");
  for (const bool with_pull : {false, true}) {  // which asks the ledger
    const std::vector<Row> rows = co_await list_rows(call.backend, with_pull);
    for (const Row& row : rows) {
      if (row.entry.id == id && row.entry.controls) co_return row.entry;
    }
  }
  co_return error_response(404, "ERR_PILLION_NOT_FOUND",
                           fmt::format("no subscription on a known pubsub has the id {:.200}", id));
}

Task<> measure(Row& row, TimePoint deadline) {
  const Entry& entry = row.entry;
  if (entry.running) row.backlog = co_await entry.running->backlog(deadline);
  if (row.pulled) row.backlog = co_await row.pulled->backlog(deadline);
  if (!entry.controls || entry.controls->shelf() == nullptr) row.dead_letters = 0;
  if (row.dead_letters || !entry.controls->pubsub().is_open()) co_return;
  DeadLetterQueue queue(*entry.controls);
  const auto count = co_await before(deadline, queue.count());
  if (count && *count) row.dead_letters = **count;
}

// The state, and the error that goes with it.
std::pair<std::string_view, std::string> state_of(const Row& row) {
  const Entry& entry = row.entry;
  if (!entry.refusal) return {"failed", entry.refusal.error().message};
  if (!row.pulled && (!entry.running || entry.running->starting())) return {"starting", ""};
  const Status& status = row.pulled ? row.pulled->status() : entry.running->status();
  if (!status) return {"failed", status.error().message};
  if (const auto& pause = entry.controls->pause()) return {"paused", *pause};
  return {"running", row.pulled ? "" : entry.running->context().last_failure};
}

void write_count(json::Writer& writer, std::string_view name, std::optional<std::uint64_t> count) {
  writer.name(name).raw(count ? std::to_string(*count) : "null");
}

void write_totals(json::Writer& writer, const delivery::Totals& totals) {
  writer.begin_object();
  write_count(writer, "succeeded", totals.succeeded);
  write_count(writer, "failed", totals.failed);
  write_count(writer, "calls", totals.calls);
  writer.name("callMicroseconds").integer(totals.call_time / 1us).end_object();
}

void write_row(json::Writer& writer, const Row& row) {
  const Entry& entry = row.entry;
  const auto [state, error] = state_of(row);
  writer.begin_object().member("id", entry.id).member("pubsub", entry.spec.pubsub);
  writer.member("topic", entry.spec.topic);
  writer.member("name",
                row.pulled ? row.pulled->context().name : delivery::Plan::name_of(entry.spec));
  writer.member("state", state);
  write_count(writer, "backlog", row.backlog);
  write_count(writer, "inFlight", row.in_flight);
  write_count(writer, "deadLetters", row.dead_letters);
  writer.member("lastError", error).name("totals");
  if (row.totals) {
    write_totals(writer, *row.totals);
  } else {
    writer.raw("null");
  }
  writer.end_object();
}

void write_letter(json::Writer& writer, const ledger::Held& letter, const Entry& entry) {
  writer.begin_object();
  write_count(writer, "sequence", letter.sequence);
  writer.member("reason", letter.reason).name("attempts").integer(letter.attempts);
  writer.member("time", format_utc(Timestamp::of(letter.shelved_at)));
  write_event(writer, letter.message,
              {.id = letter.identity, .topic = entry.spec.topic, .pubsub = entry.spec.pubsub});
  writer.end_object();
}

Task<net::Response> page_of_dead_letters(const HttpCall& call, const Entry& entry) {
  constexpr std::int64_t kLargestPage = 1000;
  std::int64_t after = 0;
  std::int64_t limit = 100;
  for (const auto& [name, value] : net::parse_query(call.query)) {
    const std::int64_t number = parse_integer(value).value_or(-1);
    if ((name == "after" || name == "next") && number >= 0) {
      after = number;
    } else if (name == "limit" && number >= 1 && number <= kLargestPage) {
      limit = number;
    } else {
      co_return bad_request("the query takes after, a sequence number, and limit, from 1 to 1000");
    }
  }
  DeadLetterQueue queue(*entry.controls);
  const auto page =
      co_await queue.list(static_cast<ledger::Sequence>(after), static_cast<std::size_t>(limit));
  if (!page) co_return ledger_failure(page.error());
  std::optional<ledger::Sequence> next;
  if (!page->empty()) {
    const auto more = co_await queue.list(page->back().sequence, 1);
    if (!more || !more->empty()) next = page->back().sequence;
  }

  std::string body;
  json::Writer writer(body);
  writer.begin_object().name("items").begin_array();
  for (const ledger::Held& letter : *page) write_letter(writer, letter, entry);
  writer.end_array();
  write_count(writer, "next", next);
  writer.end_object();
  co_return json_response(200, std::move(body));
}

// Only an empty body, or {}, means all: a mistyped field must not purge everything.
Result<DeadLetterQueue::Selection> read_selection(const HttpCall& call) {
  const Error malformed = Error::invalid(R"(send no body for all, or {"sequences": [1, 2]})");
  if (call.request.body_too_large || !call.query.empty()) return malformed;
  DeadLetterQueue::Selection selection;
  if (trim(call.request.body).empty()) return selection;
  std::string room;
  const json::Parsed body = json::parse(from_any_unicode(call.request.body, room));
  if (!body) return malformed.in("the body is not JSON: " + body.error());
  if (!body.value.is(json::Type::kObject)) return malformed;
  for (const auto& [name, list] : body.value.members()) {
    if (to_lower(name.string()) != "sequences" || !list.is(json::Type::kArray)) return malformed;
    if (!selection) selection.emplace();
    for (const json::Value& item : list.elements()) {
      const std::int64_t sequence =
          item.integer().value_or(parse_integer(item.string()).value_or(0));
      if (sequence <= 0) return malformed;
      selection->push_back(static_cast<ledger::Sequence>(sequence));
    }
  }
  return selection;
}

Task<net::Response> move_dead_letters(const HttpCall& call, bool redrive) {
  const auto entry = co_await find_entry(call);
  if (!entry) co_return entry.error();
  Result<DeadLetterQueue::Selection> selection = read_selection(call);
  if (!selection) co_return bad_request(selection.error().message);
  DeadLetterQueue queue(*entry->controls);
  Task<Result<std::uint64_t>> moving =
      redrive ? queue.redrive(std::move(*selection)) : queue.purge(std::move(*selection));
  const Result<std::uint64_t> moved = co_await moving;
  if (!moved) co_return ledger_failure(moved.error());
  const std::string_view verb = redrive ? "redriven" : "purged";
  log::info("subscription {}: {} dead letters {}", entry->id, *moved, verb);
  co_return json_response(200, fmt::format(R"({{"{}":{}}})", verb, *moved));
}

Task<net::Response> set_paused(const HttpCall& call, bool paused) {
  const auto entry = co_await find_entry(call);
  if (!entry) co_return entry.error();
  std::optional<std::string> reason;
  if (paused) reason = "paused through the admin API";
  const Status set = co_await entry->controls->set_pause(std::move(reason));
  if (!set) co_return ledger_failure(set.error());
  log::info("subscription {} is {}", entry->id, paused ? "paused" : "resumed");
  co_return net::Response{204};
}

}  // namespace

void write_event(json::Writer& writer, const broker::Message& message,
                 const cloudevents::Attributes& origin) {
  const json::Value event = json::parse(message.body).value;
  if (event.is(json::Type::kObject) && is_utf8(message.body)) {
    writer.name("event").raw(event.text());
  } else {
    writer.name("event").raw(cloudevents::wrap_raw(message.body, origin));
  }
  writer.name("metadata").object(message.metadata);
}

Task<net::Response> describe_api(HttpCall& call) {
  const Backend& backend = call.backend;
  std::string body;
  json::Writer writer(body);
  writer.begin_object().member("appId", backend.flags.app_id);
  writer.member("version", config::pillion_version());
  writer.name("testMode").boolean(backend.flags.test_mode).name("pubsubs").begin_array();
  for (const auto& [name, pubsub] : backend.pubsubs) {
    writer.begin_object().member("name", name).member("type", pubsub->spec().type).end_object();
  }
  writer.end_array().name("routes").begin_array();
  for (const std::string& route : list_routes(backend)) writer.string(route);
  writer.end_array().end_object();
  co_return json_response(200, std::move(body));
}

Task<net::Response> list_subscriptions(HttpCall& call) {
  std::vector<Row> rows = co_await list_rows(call.backend, true);
  Scope measuring;
  for (Row& row : rows) measuring.spawn(measure(row, deadline_in(2s)));
  co_await measuring.join();

  std::string body;
  json::Writer writer(body);
  writer.begin_array();
  for (const Row& row : rows) write_row(writer, row);
  writer.end_array();
  co_return json_response(200, std::move(body));
}

Task<net::Response> pause_subscription(HttpCall& call) { return set_paused(call, true); }
Task<net::Response> resume_subscription(HttpCall& call) { return set_paused(call, false); }

Task<net::Response> list_dead_letters(HttpCall& call) {
  const auto entry = co_await find_entry(call);
  if (!entry) co_return entry.error();
  co_return co_await page_of_dead_letters(call, *entry);
}

Task<net::Response> redrive_dead_letters(HttpCall& call) { return move_dead_letters(call, true); }
Task<net::Response> purge_dead_letters(HttpCall& call) { return move_dead_letters(call, false); }

Task<net::Response> test_events(HttpCall& call) {
  publish::TestLog* events = call.backend.publisher.test_log();
  if (events == nullptr) {
    co_return error_response(404, "ERR_PILLION_NOT_FOUND", "start the sidecar with --test-mode");
  }
  std::string test_id(call.caller.test_id);
  std::optional<std::string> topic;
  for (const auto& [name, value] : net::parse_query(call.query)) {
    if (name != "testId" && name != "topic")
      co_return bad_request("the query takes topic and testId");
    if (name == "testId") test_id = value;
    if (name == "topic" && !value.empty()) topic = value;
  }
  if (call.request.method == "GET") co_return json_response(200, events->list(test_id, topic));
  events->clear(test_id, topic);
  co_return net::Response{204};
}

}  // namespace pillion::api
