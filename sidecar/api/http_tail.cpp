#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/hang_up.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/net/url.h"

namespace pillion::api {
namespace {

struct TailQuery {
  std::string pubsub;
  std::string topic;
  std::optional<tail::Cursor> cursor;
  Duration wait = 20s;
};

Result<TailQuery> read_tail_query(std::string_view text) {
  constexpr std::int64_t kLongestWaitMs = 60'000;
  TailQuery query;
  for (const auto& [name, value] : net::parse_query(text)) {
    if (name == "pubsub") {
      query.pubsub = value;
    } else if (name == "topic") {
      query.topic = value;
    } else if (name == "cursor") {
      query.cursor = tail::Cursor::parse(value);
      if (!query.cursor && !value.empty()) return Error::invalid("the cursor is not valid");
    } else if (name == "waitMs") {
      const std::int64_t wait = parse_integer(value).value_or(-1);
      if (wait < 0 || wait > kLongestWaitMs) {
        return Error::invalid(fmt::format("waitMs must be from 0 to {}", kLongestWaitMs));
      }
      query.wait = wait * 1ms;
    } else {
      return Error::invalid("the query takes pubsub, topic, cursor and waitMs");
    }
  }
  if (query.pubsub.empty()) return Error::invalid("the query needs a pubsub");
  if (query.topic.empty()) return Error::invalid("the query needs a topic");
  return query;
}

std::string write_tail_page(const tail::Page& page, std::string_view pubsub) {
  std::string body;
  json::Writer writer(body);
  writer.begin_object().member("cursor", page.cursor.text()).name("items").begin_array();
  for (const auto& item : page.items) {
    writer.begin_object().member("time", format_utc(Timestamp::of(*item->published_at)));
    write_event(writer, item->message,
                {.id = item->identity, .topic = item->message.topic, .pubsub = pubsub});
    writer.end_object();
  }
  writer.end_array().name("skipped").raw(std::to_string(page.skipped));
  if (page.restarted) writer.name("restarted").boolean(true);
  writer.end_object();
  return body;
}

}  // namespace

Task<net::Response> tail_topic(HttpCall& call) {
  Backend& backend = call.backend;
  const Result<TailQuery> query = read_tail_query(call.query);
  if (!query) co_return failure_response(query.error());
  if (backend.flags.test_mode) {
    co_return failure_response(Error::invalid(
        "in test mode nothing reaches a broker: GET /pillion/v1/test/published has the events"));
  }
  const auto found = backend.pubsubs.find(query->pubsub);
  if (found == backend.pubsubs.end()) {
    co_return error_response(404, "ERR_PUBSUB_NOT_FOUND",
                             fmt::format("pubsub {:.200} is not found", query->pubsub));
  }
  if (!found->second->spec().scopes.may_subscribe(query->topic)) {
    co_return error_response(403, "ERR_PUBSUB_FORBIDDEN",
                             fmt::format("the scopes of pubsub {} keep app {} from topic {:.200}",
                                         query->pubsub, backend.flags.app_id, query->topic));
  }

  Task<Result<tail::Page>> reading =
      backend.taps.read(found->second, query->topic, query->cursor, deadline_in(query->wait));
  const auto page = co_await unless_hung_up(call.request, std::move(reading));
  if (!page) co_return failure_response(Error::unavailable("the caller has hung up"));
  if (!*page) co_return failure_response(page->error());
  co_return json_response(200, write_tail_page(**page, query->pubsub));
}

}  // namespace pillion::api
