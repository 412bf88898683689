#include "sidecar/delivery/dead_letters.h"

#include <fmt/core.h>

#include <algorithm>

#include "sidecar/publish/options.h"

namespace pillion::delivery {
namespace {

constexpr Duration kPatience = 30s;
constexpr std::size_t kPage = 256;

broker::Message without_expiry(const Parcel& parcel) {
  broker::Message message = parcel.message();
  if (parcel.structured() && parcel.event().find("expiration")) {
    message.body = parcel.event().without("expiration");
  }
  std::erase_if(message.metadata, [](const auto& pair) {
    return publish::is_ttl_key(pair.first) || pair.first == "ce_expiration";
  });
  return message;
}

}  // namespace

Task<Status> send_to_dead_letter_topic(const Parcel& parcel, std::string_view reason,
                                       publish::Pubsub& pubsub, std::string_view topic) {
  if (!pubsub.spec().scopes.may_publish(topic)) {
    co_return Error::invalid("this app may not publish to it");
  }
  broker::Message letter = without_expiry(parcel);
  letter.topic = pubsub.broker_topic(topic);
  letter.metadata["pubsubName"] = pubsub.name();
  letter.metadata[std::string(publish::kDeadLetterReasonKey)] = reason;
  letter.metadata[std::string(publish::kDeadLetterAttemptsKey)] = std::to_string(parcel.attempts);
  // Each subscription's dead letter is a message of its own.
  letter.metadata.erase(std::string(publish::kMessageIdKey));
  const std::span letters(&letter, 1);
  const auto results = co_await before(deadline_in(kPatience), pubsub.send(letters));
  if (!results) co_return Error::timeout("the broker did not take it in time");
  co_return results->front();
}

Task<Status> DeadLetterQueue::add(const Parcel& parcel, std::string_view reason) {
  const Result<ledger::Ledger*> ledger = co_await open();
  if (!ledger) co_return ledger.error();
  std::vector<ledger::Placement> letters(1);
  letters[0].held = {.message = without_expiry(parcel),
                     .identity = parcel.identity(),
                     .attempts = parcel.attempts,
                     .reason = std::string(reason)};
  co_return co_await (*ledger)->put(shelf_, std::move(letters));
}

Task<Result<std::vector<ledger::Held>>> DeadLetterQueue::list(ledger::Sequence after,
                                                              std::size_t limit) {
  const Result<ledger::Ledger*> ledger = co_await open();
  if (!ledger) co_return ledger.error();
  co_return co_await (*ledger)->list(shelf_, after, limit);
}

Task<Result<std::uint64_t>> DeadLetterQueue::count() {
  const Result<ledger::Ledger*> ledger = co_await open();
  if (!ledger) co_return ledger.error();
  co_return co_await (*ledger)->count(shelf_);
}

Task<Result<ledger::Ledger*>> DeadLetterQueue::open() {
  publish::Pubsub& pubsub = controls_.pubsub();
  if (pubsub.ledger() == nullptr) co_return pubsub.no_ledger("the dead-letter queue");
  const Status opened = co_await pubsub.open();
  if (!opened) co_return opened.error();
  co_return pubsub.ledger();
}

Task<Result<std::uint64_t>> DeadLetterQueue::move(Selection selection, bool to_shelf) {
  // What fails again comes back meanwhile, so "all" stops at the number there was.
  const Result<std::uint64_t> present = co_await count();
  if (!present) co_return present.error();
  if (selection) std::ranges::sort(*selection);

  std::uint64_t moved = 0;
  for (ledger::Sequence after = 0; moved < *present;) {
    std::size_t limit = std::min<std::size_t>(kPage, *present - moved);
    if (selection) {
      const auto next = std::ranges::upper_bound(*selection, after);
      if (next == selection->end()) break;
      after = *next - 1;
      limit = std::min(kPage, static_cast<std::size_t>(selection->end() - next));
    }
    Result<std::vector<ledger::Held>> page = co_await list(after, limit);
    if (!page) co_return page.error();
    if (page->empty()) break;
    after = page->back().sequence;
    std::erase_if(*page, [&](const ledger::Held& letter) {
      return selection && !std::ranges::binary_search(*selection, letter.sequence);
    });
    const Result<std::size_t> removed = co_await move_page(std::move(*page), to_shelf);
    if (!removed) co_return removed.error().in(fmt::format("after {} dead letters", moved));
    moved += *removed;
  }
  co_return moved;
}

Task<Result<std::size_t>> DeadLetterQueue::move_page(std::vector<ledger::Held> letters,
                                                     bool to_shelf) {
  if (letters.empty()) co_return std::size_t{0};
  std::vector<ledger::Sequence> sequences;
  std::vector<ledger::Placement> placements;
  for (ledger::Held& letter : letters) {
    sequences.push_back(letter.sequence);
    placements.push_back({{.message = std::move(letter.message),
                           .identity = std::move(letter.identity),
                           .published_at = wall_time()},
                          0s});
  }
  if (to_shelf) {
    const Status status = co_await controls_.shelve(std::move(placements));
    if (!status) co_return status.error();
  }
  co_return co_await controls_.pubsub().ledger()->remove(shelf_, std::move(sequences));
}

}  // namespace pillion::delivery
