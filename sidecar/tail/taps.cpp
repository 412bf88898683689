#include "sidecar/tail/taps.h"

#include <fmt/core.h>

namespace pillion::tail {
namespace {

constexpr std::size_t kMostTaps = 8;

}  // namespace

Task<Result<Page>> Taps::read(std::shared_ptr<publish::Pubsub> pubsub, std::string topic,
                              std::optional<Cursor> cursor, TimePoint deadline) {
  const Result<std::shared_ptr<Tap>> tap = provide(std::move(pubsub), std::move(topic));
  if (!tap) co_return tap.error();
  co_return co_await (*tap)->read(cursor, deadline);
}

void Taps::follow(const publish::Pubsubs& pubsubs) {
  for (const Entry& entry : entries_) {
    const auto current = pubsubs.find(entry.pubsub->name());
    if (current == pubsubs.end() || current->second != entry.pubsub) entry.tap->end();
  }
}

void Taps::stop() {
  stopping_ = true;
  for (const Entry& entry : entries_) entry.tap->end();
}

Result<std::shared_ptr<Tap>> Taps::provide(std::shared_ptr<publish::Pubsub> pubsub,
                                           std::string topic) {
  if (stopping_) return Error::unavailable("the sidecar is shutting down");
  if (!pubsub->capabilities().ephemeral_groups) {
    return Error::invalid(
        fmt::format("{} has no short-lived groups, so a tail would take messages from subscribers",
                    pubsub->spec().type));
  }
  for (const Entry& entry : entries_) {
    const Tap& tap = *entry.tap;
    if (entry.pubsub == pubsub && tap.topic() == topic && !tap.ending()) return entry.tap;
  }
  if (entries_.size() >= kMostTaps) {
    return Error::unavailable(
        fmt::format("{} topics are being tailed, which is the most at once", kMostTaps));
  }
  auto tap = std::make_shared<Tap>(std::move(topic));
  runs_.spawn(run({std::move(pubsub), tap}));
  return tap;
}

Task<> Taps::run(Entry entry) {
  const auto place = entries_.insert(entries_.end(), entry);
  co_await entry.tap->run(*entry.pubsub);
  entries_.erase(place);
}

}  // namespace pillion::tail
