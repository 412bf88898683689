#include "sidecar/delivery/terms.h"

#include <algorithm>

#include "components/base/log.h"
#include "components/base/random.h"

namespace pillion::delivery {
namespace {

using broker::Order;
using broker::Start;

// Collects what a subscription asks for and cannot have.
class Shortfalls {
 public:
  explicit Shortfalls(const publish::Pubsub& pubsub) : pubsub_(pubsub) {}

  // Each gives whether it is both asked for and to be had.
  bool of_broker(bool asked, bool offered, std::string_view what) {
    if (asked && !offered) {
      messages_.push_back(
          fmt::format("{} cannot give {}: use a broker that can, such as "
                      "pubsub.redis",
                      pubsub_.spec().type, what));
    }
    return asked && offered;
  }

  bool of_ledger(bool asked, std::string_view what) {
    if (asked && pubsub_.ledger() == nullptr) messages_.push_back(pubsub_.no_ledger(what).message);
    return asked && pubsub_.ledger() != nullptr;
  }

  [[nodiscard]] Status judge(const std::string& origin, bool strict) const {
    for (const std::string& message : messages_) {
      if (strict) {
        return Error::invalid(
            fmt::format("{}: {}; or do without, by pillion.failureHandling: "
                        "best-effort",
                        origin, message));
      }
      log::warn("{}: going on without it: {}", origin, message);
    }
    return {};
  }

 private:
  const publish::Pubsub& pubsub_;
  std::vector<std::string> messages_;
};

broker::ConsumerOptions choose_group(const config::SubscriptionSpec& spec, const Plan& plan,
                                     const publish::Pubsub& pubsub, Shortfalls& shortfalls) {
  const broker::Capabilities& broker = pubsub.capabilities();
  broker::ConsumerOptions options{.topic = pubsub.broker_topic(spec.topic),
                                  .group = pubsub.spec().consumer_id,
                                  .metadata = spec.metadata};
  if (shortfalls.of_broker(!plan.name.empty(), broker.named_groups, "pillion.name")) {
    options.name = plan.name;
    options.group += '.' + plan.name;  // no app id has a dot
  }
  if (shortfalls.of_broker(plan.own_group, broker.ephemeral_groups, "a group for each replica")) {
    options.ephemeral = true;
    options.group += '.' + random_uuid();
    if (broker.starts_at_newest) options.start = Start::kNewest;
  }
  const bool can_start =
      plan.start == Start::kOldest ? broker.starts_at_oldest : broker.starts_at_newest;
  if (shortfalls.of_broker(plan.start != Start::kDefault, can_start, "that pillion.startAt")) {
    options.start = plan.start;
  }
  return options;
}

void choose_calls(const config::SubscriptionSpec& spec, const Plan& plan,
                  const broker::Capabilities& broker, Terms& terms) {
  // daprd sends one batch at a time.
  terms.concurrency = plan.max_concurrency.value_or(spec.bulk.enabled ? 1 : broker.concurrency);
  if (!spec.bulk.enabled) return;
  const std::size_t wanted = spec.bulk.max_messages;
  terms.bulk = {.enough = broker.batches_at_once ? 1 : wanted,
                .patience = spec.bulk.max_await,
                .most = std::min(wanted, broker.largest_batch.value_or(wanted))};
}

}  // namespace

Result<Terms> Terms::settle(const config::SubscriptionSpec& spec, const Plan& plan,
                            const publish::Pubsub& pubsub) {
  const broker::Capabilities& broker = pubsub.capabilities();
  const publish::TopicRules& topic = pubsub.rules(spec.topic);
  Shortfalls shortfalls(pubsub);
  Terms terms{.consumer = choose_group(spec, plan, pubsub, shortfalls),
              .retention = plan.retention ? plan.retention : topic.retention,
              .plain = plan.plain && topic.ordering_attribute.empty() && !topic.exactly_once};
  choose_calls(spec, plan, broker, terms);
  const bool shares_group = !terms.consumer.ephemeral;

  const bool wants_order =
      plan.ordered.value_or(!topic.ordering_attribute.empty() || broker.ordered_by_default);
  terms.ordered = shortfalls.of_broker(wants_order, broker.order != Order::kNone, "order per key");
  if (terms.ordered && broker.order == Order::kExclusive) {
    terms.leased = shortfalls.of_ledger(shares_group, "order across replicas");
    terms.consumer.exclusive = terms.leased || !shares_group;
  }
  terms.exactly_once = shortfalls.of_ledger(topic.exactly_once, "exactly-once delivery");
  shortfalls.of_broker(topic.exactly_once && plan.raw, broker.has_headers,
                       "exactly-once delivery of raw payloads");
  if (spec.dead_letter_topic.empty() && (plan.max_attempts || plan.filters.has_schema())) {
    shortfalls.of_ledger(true, "without a deadLetterTopic, the dead-letter queue");
  }

  // A key that waits on the shelf is known to the lease's holder alone, and partitions move.
  terms.shelves = !terms.plain && pubsub.ledger() != nullptr && shares_group &&
                  (!terms.ordered || terms.leased);
  terms.parks = broker.parks && !terms.ordered;
  if (const Status met = shortfalls.judge(spec.origin, plan.strict); !met) return met.error();
  return terms;
}

}  // namespace pillion::delivery
