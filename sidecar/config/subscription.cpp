#include "sidecar/config/subscription.h"

#include <algorithm>
#include <tuple>

#include "components/base/log.h"
#include "components/base/text.h"
#include "sidecar/config/subscription_reader.h"

namespace pillion::config {
namespace {

using Rules = std::vector<SubscriptionSpec::Rule>;

// `route` stands in for a default that `routes` does not give.
Rules read_rules(const Field& routes, const std::string& route) {
  routes.expect({"rules", "default"});
  Rules rules;
  for (const Field& rule : routes["rules"].items()) {
    rule.expect({"match", "path"});
    if (!rule["path"]) rule["path"].refuse("is missing: add the route that this rule delivers to");
    rules.push_back({std::string(trim(rule["match"].text())), rule["path"].text()});
  }
  const std::string fallback = routes["default"].text();
  if (!fallback.empty() || !route.empty())
    rules.push_back({"", fallback.empty() ? route : fallback});
  return rules;
}

SubscriptionSpec::Bulk read_bulk(const Field& field) {
  field.expect({"enabled", "maxMessagesCount", "maxAwaitDurationMs"});
  SubscriptionSpec::Bulk bulk{.enabled = field["enabled"].boolean(false)};
  if (const int count = field["maxMessagesCount"].integer(0); count > 0) {
    bulk.max_messages = static_cast<std::size_t>(count);
  }
  if (const int wait = field["maxAwaitDurationMs"].integer(0); wait > 0)
    bulk.max_await = wait * 1ms;
  return bulk;
}

// All but the routes, which a resource and the app's list write alike.
SubscriptionSpec read_common(const Field& spec) {
  spec.expect(
      {"pubsubname", "topic", "route", "routes", "metadata", "deadLetterTopic", "bulkSubscribe"});
  SubscriptionSpec subscription{.pubsub = spec["pubsubname"].text(),
                                .topic = spec["topic"].text(),
                                .dead_letter_topic = spec["deadLetterTopic"].text(),
                                .bulk = read_bulk(spec["bulkSubscribe"])};
  const std::vector<Field> items = spec["metadata"].members();
  const bool has_raw_payload = std::ranges::count(items, "rawPayload", &Field::key) > 0;
  for (const Field& item : items) {
    subscription.metadata[item.key()] = item.value();
    const std::string key = to_lower(item.key());
    if ((key == "rawpayload" || key == "israwpayload") && !has_raw_payload) {
      item.warn("does not make the subscription raw: write rawPayload");
    }
  }
  return subscription;
}

// What keeps it from ever delivering; else empty.
std::string_view lack_of(const SubscriptionSpec& subscription) {
  if (subscription.pubsub.empty()) return "pubsubname";
  if (subscription.topic.empty()) return "topic";
  return subscription.rules.empty() ? "route" : "";
}

}  // namespace

bool SubscriptionSpec::operator==(const SubscriptionSpec& other) const {
  const auto essence = [](const SubscriptionSpec& s) {
    return std::tie(s.name, s.source, s.pubsub, s.topic, s.metadata, s.rules, s.dead_letter_topic,
                    s.bulk);
  };
  return essence(*this) == essence(other);
}

SubscriptionSpec read_subscription(const Field& document, bool has_routes) {
  const Field spec = document["spec"];
  SubscriptionSpec subscription = read_common(spec);
  subscription.name = document["metadata"]["name"].required_text();
  subscription.origin = document.origin();
  if (has_routes) {
    subscription.rules = read_rules(spec["routes"], "");
  } else if (std::string route = spec["route"].text(); !route.empty()) {
    subscription.rules = {{"", std::move(route)}};
  }

  if (const Field misplaced = spec[has_routes ? "route" : "routes"]) {
    const std::string_view problem =
        has_routes ? "belongs to dapr.io/v1alpha1: write routes: {default: PATH}"
                   : "needs apiVersion: dapr.io/v2alpha1";
    subscription.rules.empty() ? misplaced.refuse(problem) : misplaced.warn(problem);
  }
  // Without a route, daprd subscribes and then discards every message.
  if (const std::string_view lack = lack_of(subscription); !lack.empty()) {
    spec[lack == "route" && has_routes ? "routes" : lack].refuse("is missing: add it");
  }
  return subscription;
}

Result<std::vector<SubscriptionSpec>> parse_subscription_list(std::string_view json) {
  std::vector<SubscriptionSpec> subscriptions;
  if (trim(json).empty()) return subscriptions;
  const Result<Node> list = parse_json(json, "/dapr/subscribe");
  if (!list) return list.error();
  if (list->type != Node::Type::kList && list->type != Node::Type::kNull) {
    return Error::invalid(list->origin + ": the answer must be a JSON array");
  }

  Findings findings;
  std::size_t index = 0;
  for (const Field& item : Field(*list, findings, "item").items()) {
    SubscriptionSpec subscription = read_common(item);
    subscription.source = SubscriptionSpec::Source::kProgrammatic;
    subscription.origin = fmt::format("{}: item[{}]", list->origin, index++);
    subscription.rules = read_rules(item["routes"], item["route"].text());
    if (const std::string_view lack = lack_of(subscription); lack.empty()) {
      subscriptions.push_back(std::move(subscription));
    } else {
      item.warn(fmt::format("has no {}, so it is left out", lack));
    }
  }
  if (const Status status = findings.status(); !status) return status.error();
  for (const std::string& warning : findings.warnings) log::warn("{}", warning);
  return subscriptions;
}

}  // namespace pillion::config
