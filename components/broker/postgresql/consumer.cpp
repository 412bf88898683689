#include "components/broker/postgresql/consumer.h"

#include <algorithm>

#include "components/base/log.h"
#include "components/base/random.h"

namespace pillion::broker::postgresql {
namespace {

using pillion::postgresql::Array;
using pillion::postgresql::bigint;
using pillion::postgresql::boolean;
using pillion::postgresql::Rows;
using pillion::postgresql::Store;
using pillion::postgresql::Value;
using enum Store::IfAbsent;

constexpr int kRenewalsPerLease = 10;
constexpr Duration kClosePatience = 4s;

// A claim stops once it has this much, so that large messages do not multiply in memory.
constexpr std::size_t kClaimBytes = std::size_t{4} << 20U;

// The columns of pillion.claim().
enum Column : std::uint8_t { kAt, kSeq, kAttempts, kContentType, kMetadata, kBody };

// An identity holds the time too, since a new or restored database gives out a number again.
Delivery read_delivery(const Rows& rows, int row, const std::string& topic) {
  const auto id = static_cast<DeliveryId>(rows.integer(row, kSeq).value_or(0));
  return {.id = id,
          .message = {topic, std::string(rows.bytes(row, kBody)),
                      pillion::postgresql::decode_metadata(rows.bytes(row, kMetadata)),
                      std::string(rows.bytes(row, kContentType))},
          .attempts = static_cast<int>(rows.integer(row, kAttempts).value_or(0)),
          .identity = fmt::format("{}-{}", rows.integer(row, kAt).value_or(0), id),
          .published_at = rows.time(row, kAt)};
}

}  // namespace

PostgresqlConsumer::PostgresqlConsumer(Store& store, ConsumerOptions options, Duration lease)
    : store_(store),
      options_(std::move(options)),
      lease_(lease),
      lease_id_(static_cast<std::int64_t>(random_bits() >> 1U | 1U)) {}

Task<Status> PostgresqlConsumer::start() {
  const Status entered = co_await enter();
  if (entered) working_.spawn(work());
  co_return entered;
}

void PostgresqlConsumer::hear(std::string_view channel) {
  if (!channel.empty() && channel != channel_) return;
  entered_ &= !channel.empty();
  claim_at_ = {};
  work_.notify();
}

Task<Result<std::vector<Delivery>>> PostgresqlConsumer::receive(std::size_t limit) {
  const auto withdraw = [](std::size_t* wanted) { *wanted = 0; };
  const std::unique_ptr<std::size_t, decltype(withdraw)> asking(&wanted_);
  wanted_ = limit;
  while (ready_.empty()) {
    work_.notify();
    co_await received_.wait();
    if (!status_ && ready_.empty()) co_return status_.error();
  }
  std::vector<Delivery> deliveries;
  for (; !ready_.empty() && deliveries.size() < limit; ready_.pop_front()) {
    deliveries.push_back(std::move(ready_.front()));
  }
  co_return deliveries;
}

Task<Status> PostgresqlConsumer::settle(DeliveryId id, Settlement settlement) {
  assert(held_.contains(id));
  unconfirmed_.emplace_back(id, settlement);
  const std::uint64_t turn = confirmed_ + unconfirmed_.size();
  work_.notify();
  while (confirmed_ < turn) {
    co_await settled_.wait();
    if (!status_ && confirmed_ < turn) co_return status_;
  }
  co_return Status();
}

Task<> PostgresqlConsumer::close() {
  // A claim that was sent runs before what follows, which thus hands that back too.
  working_.cancel();
  const std::optional<Status> left = co_await before(deadline_in(kClosePatience), leave());
  if (!left || !left->ok()) {
    log::warn("cannot hand back messages of topic {}; they return within {}", options_.topic,
              format_duration(lease_));
  }
}

Task<std::optional<std::uint64_t>> PostgresqlConsumer::backlog() {
  auto call = store_.call(kNoRows, "backlog", bigint(group_id_));
  const Result<Rows> rows = co_await call;
  if (!rows) co_return std::nullopt;
  co_return rows->integer(0, 0);
}

TimePoint PostgresqlConsumer::next_claim() const {
  return wanted_ > 0 && ready_.empty() ? claim_at_ : kNever;
}

Task<> PostgresqlConsumer::work() {
  for (int failures = 0;;) {
    while (entered_ && unconfirmed_.empty() && now() < std::min(tend_at_, next_claim())) {
      co_await work_.wait(std::min(tend_at_, next_claim()));
    }
    status_ = co_await step();
    failures = status_ ? 0 : failures + 1;
    if (status_) continue;
    entered_ = false;
    received_.notify();
    settled_.notify();
    co_await sleep_for(kReconnectBackoff.after(failures));
  }
}

Task<Status> PostgresqlConsumer::step() {
  Status status;
  if (!entered_) status = co_await enter();
  if (status) status_ = {};
  if (status && !unconfirmed_.empty()) status = co_await send_settlements();
  if (status && now() >= tend_at_) status = co_await tend();
  if (status && now() >= next_claim()) status = co_await claim();
  co_return status;
}

Task<Status> PostgresqlConsumer::enter() {
  const bool resumes = options_.ephemeral && group_id_ != 0;
  auto call = store_.call(kCreate, "enter", options_.topic,
                          options_.ephemeral ? Value() : Value(options_.group), bigint(lease_id_),
                          bigint(lease_), boolean(options_.start == Start::kNewest),
                          resumes ? bigint(position_) : Value());
  entered_ = true;  // first, for hear() to undo if the connection is lost right after the answer
  const Result<Rows> rows = co_await call;
  if (!rows) co_return rows.error();
  const std::int64_t group_id = rows->integer(0, 0).value_or(0);
  if (std::exchange(group_id_, group_id) != group_id) {
    position_ = options_.ephemeral ? static_cast<DeliveryId>(rows->integer(0, 1).value_or(0)) : 0;
  }
  channel_ = rows->bytes(0, 2);
  claim_at_ = tend_at_ = {};
  co_return Status();
}

// After a failure they are sent again, which is harmless.
Task<Status> PostgresqlConsumer::send_settlements() {
  Array acked = Array::of_bigint();
  Array released = Array::of_bigint();
  Array delays = Array::of_bigint();
  Array attempts = Array::of_bigint();
  for (const auto& [id, settlement] : unconfirmed_) {
    if (settlement.verdict != Verdict::kRelease) {
      acked.add(bigint(id));
      continue;
    }
    released.add(bigint(id));
    delays.add(bigint(settlement.delay));
    attempts.add(bigint(settlement.attempts));
  }
  const std::size_t count = unconfirmed_.size();
  auto call = store_.call(kNoRows, "settle", bigint(group_id_), bigint(lease_id_),
                          std::move(acked).finish(), std::move(released).finish(),
                          std::move(delays).finish(), std::move(attempts).finish());
  const Result<Rows> rows = co_await call;
  if (!rows) co_return rows.error();
  for (std::size_t i = 0; i < count; ++i) held_.erase(unconfirmed_[i].first);
  unconfirmed_.erase(unconfirmed_.begin(),
                     unconfirmed_.begin() + static_cast<std::ptrdiff_t>(count));
  confirmed_ += count;
  settled_.notify();
  co_return Status();
}

Task<Status> PostgresqlConsumer::tend() {
  tend_at_ = deadline_in(lease_ / kRenewalsPerLease);
  Array held = Array::of_bigint();
  for (const DeliveryId id : held_) held.add(bigint(id));
  auto call = store_.call(kCreate, "tend", bigint(group_id_), bigint(lease_id_), bigint(lease_),
                          std::move(held).finish());
  const Result<Rows> rows = co_await call;
  if (!rows) co_return rows.error();
  if (const std::int64_t freed = rows->integer(0, 0).value_or(0); freed > 0) {
    log::warn(
        "{} messages of topic {} go out again, because their consumer stopped renewing its "
        "lease",
        freed, options_.topic);
  }
  co_return Status();
}

Task<Status> PostgresqlConsumer::claim() {
  claim_at_ = kNever;
  // By turns, so that neither a mass of retries nor a long backlog starves the other.
  retries_first_ = !retries_first_;
  auto call =
      store_.call(kCreate, "claim", bigint(group_id_), bigint(lease_id_), bigint(lease_),
                  bigint(wanted_), bigint(kClaimBytes),
                  options_.exclusive ? bigint(position_) : Value(), boolean(retries_first_));
  const Result<Rows> rows = co_await call;
  if (!rows) co_return rows.error();
  const int last = rows->size() - 1;
  if (const std::optional<Duration> wait = rows->duration(last, kAt)) {
    claim_at_ = std::min(claim_at_, deadline_in(*wait));
  }
  for (int row = 0; row < last; ++row) {
    Delivery delivery = read_delivery(*rows, row, options_.topic);
    position_ = std::max(position_, delivery.id);
    // If our lease lapsed, we may have claimed anew what the app is still working on.
    if (held_.insert(delivery.id).second) ready_.push_back(std::move(delivery));
  }
  std::ranges::sort(ready_, {}, &Delivery::id);
  if (!ready_.empty()) received_.notify();
  co_return Status();
}

Task<Status> PostgresqlConsumer::leave() {
  if (!unconfirmed_.empty()) {
    const Status sent = co_await send_settlements();
    if (!sent) co_return sent;
  }
  auto call = store_.call(kNoRows, "leave", bigint(group_id_), bigint(lease_id_));
  const Result<Rows> rows = co_await call;
  co_return rows ? Status() : rows.error();
}

}  // namespace pillion::broker::postgresql
