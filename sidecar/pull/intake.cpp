#include "sidecar/pull/intake.h"

#include "components/base/log.h"
#include "sidecar/pull/records.h"

namespace pillion::pull {
namespace {

constexpr std::size_t kCredit = 1024;
constexpr std::size_t kLargestFetch = 256;
// A receive() that lasts longer than a try to connect shows that the broker is back.
constexpr Duration kRecovery = 6s;

}  // namespace

Task<Status> Intake::open() {
  if (stopped_) co_return Error::unavailable("the subscription is closing");
  if (!consumer_ && opening_.empty()) opening_.spawn(subscribe());
  co_await opening_.join();
  co_return consumer_ ? Status() : status_;
}

bool Intake::want() {
  if (now() >= next_telling_ && errands_.empty()) errands_.spawn(tell_replicas());
  credited_.notify();
  return std::exchange(credit_, kCredit) == 0 || shelving_;
}

Task<std::optional<std::uint64_t>> Intake::backlog(TimePoint deadline) {
  if (!stopped_ && measuring_.empty()) measuring_.spawn(ask_backlog());
  co_await measuring_.join(deadline);
  co_return backlog_;
}

Task<> Intake::stop(TimePoint deadline) {
  stopped_ = true;
  status_ = Error::unavailable("the subscription is closing");
  for (Scope* scope : {&measuring_, &opening_, &fetching_}) scope->cancel();
  co_await moving_.join(deadline);
  moving_.cancel();
  if (consumer_) co_await consumer_->close();
}

Task<> Intake::subscribe() {
  publish::Pubsub& pubsub = context_.pubsub;
  broker::ConsumerOptions options{.topic = pubsub.broker_topic(context_.settings.topic),
                                  .group = pubsub.spec().consumer_id + '.' + context_.group_name,
                                  .name = context_.group_name};
  if (pubsub.capabilities().starts_at_newest) options.start = broker::Start::kNewest;
  const Status followed = co_await context_.controls->follow();
  if (!followed) co_return report(followed);
  auto consumer = co_await pubsub.subscribe(std::move(options));
  if (!consumer) co_return report(consumer.error());
  report({});
  consumer_ = std::move(*consumer);
  fetching_.spawn(keep_fetching());
}

Task<> Intake::keep_fetching() {
  for (int failures = 0;;) {
    co_await until_wanted();
    const TimePoint deadline = failures > 0 ? deadline_in(kRecovery) : kNever;
    auto fetched = co_await before(deadline, consumer_->receive(std::min(credit_, kLargestFetch)));
    if (fetched && !*fetched) {
      report(fetched->error());
      ++failures;
      co_await sleep_for(kReconnectBackoff.after(failures));
      continue;
    }
    failures = 0;
    report({});
    if (fetched) moving_.spawn(move(std::move(**fetched)));
    co_await moving_.join();
    co_await yield();
  }
}

// A broker may give this replica messages, or whole partitions, while the callers are at another.
// So a replica that runs short leaves word in the ledger, and the others then fetch as well.
Task<> Intake::until_wanted() {
  while (credit_ == 0) {
    const bool woken = co_await credited_.wait(state::next_second());
    if (woken) continue;
    std::vector<std::string> keys{context_.controls->ledger_name("wanted")};
    const auto word = co_await context_.ledger.read(std::move(keys));
    if (word && word->front()) credit_ = kCredit;
  }
}

Task<> Intake::tell_replicas() {
  next_telling_ = deadline_in(1s);
  ledger::Exchange word{.key = context_.controls->ledger_name("wanted"),
                        .desired = "1",
                        .lifetime = 3s,
                        .durable = false};
  [[maybe_unused]] const auto told_again_soon = co_await context_.ledger.exchange(std::move(word));
}

Task<> Intake::move(std::vector<broker::Delivery> deliveries) {
  std::vector<broker::DeliveryId> ids;
  std::deque<delivery::Parcel> parcels;
  for (broker::Delivery& delivery : deliveries) {
    ids.push_back(delivery.id);
    parcels.emplace_back(std::move(delivery), context_.pubsub, false);
  }
  std::vector<ledger::Placement> matches;
  shelving_ = true;
  for (int failures = 1;; ++failures) {
    const Status shelved = co_await shelve(parcels, matches);
    report(shelved);
    if (shelved) break;
    co_await sleep_for(kReconnectBackoff.after(failures));
  }
  shelving_ = false;
  credit_ -= std::min(credit_, matches.size());
  context_.announce();
  Scope acking;
  for (const broker::DeliveryId id : ids) acking.spawn(ack(id));
  co_await acking.join();
}

// After a failure it goes on from where it was.
Task<Status> Intake::shelve(std::deque<delivery::Parcel>& parcels,
                            std::vector<ledger::Placement>& matches) {
  const Status followed = co_await follow_filter();
  if (!followed) co_return followed;
  for (; !parcels.empty(); parcels.pop_front()) {
    const delivery::Parcel& parcel = parcels.front();
    const Result<bool> admitted = co_await admits(parcel);
    if (!admitted) {
      Status status = admitted.error();
      if (!admitted.error().retryable()) {
        status = co_await context_.dead_letter(parcel, admitted.error().message);
      }
      if (!status) co_return status;
    } else if (*admitted) {
      matches.push_back({{.message = parcel.message(),
                          .identity = parcel.identity(),
                          .published_at = parcel.published_at().value_or(wall_time())},
                         0s});
    }
  }
  if (matches.empty()) co_return Status{};
  co_return co_await context_.ledger.put(context_.shelf, matches);
}

// Any replica may have changed it, and an old filter would discard what the new one wants.
Task<Status> Intake::follow_filter() {
  const Result<std::string> text =
      co_await read_filter(context_.ledger, context_.controls->ledger_name("filter"));
  if (!text) co_return text.error();
  if (text->empty()) {
    filter_.reset();
  } else if (*text != filter_text_) {
    Result<sql::Filter> filter = sql::Filter::compile(*text);
    if (!filter) co_return filter.error().in("its stored filter");
    filter_ = std::move(*filter);
  }
  filter_text_ = *text;
  co_return Status{};
}

Task<Result<bool>> Intake::admits(const delivery::Parcel& stored) {
  if (context_.expires(stored)) co_return false;
  if (!filter_) co_return true;
  std::optional<delivery::Parcel> room;
  const Result<const delivery::Parcel*> parcel = co_await context_.redeem(stored, room);
  if (!parcel) co_return parcel.error();
  const Result<bool> passed = filter_->test({(*parcel)->event(), (*parcel)->message().metadata});
  if (!passed) co_return passed.error().in("Filter");
  if (!*passed) context_.series.discarded(telemetry::Discard::kFiltered);
  co_return *passed;
}

Task<> Intake::ack(broker::DeliveryId id) {
  const broker::Settlement done;
  [[maybe_unused]] const Status else_it_comes_twice = co_await consumer_->settle(id, done);
}

Task<> Intake::ask_backlog() {
  backlog_.reset();
  const Status opened = co_await open();
  if (opened) backlog_ = co_await consumer_->backlog();
}

void Intake::report(const Status& status) {
  if (!status && (status_ || status_.error().message != status.error().message)) {
    log::error("pull subscription {} cannot fetch: {}", context_.name, status.error().message);
  }
  status_ = status;
  context_.series.set_connected(status.ok());
}

}  // namespace pillion::pull
