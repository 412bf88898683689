#include "sidecar/delivery/key_order.h"

#include <fmt/core.h>

namespace pillion::delivery {

Turns::Ticket::Ticket(Turns& turns, const std::string& key)
    : lines_(turns.lines_), line_(lines_.try_emplace(key).first) {
  ++line_->second.length;
}

Turns::Ticket::~Ticket() {
  turn_.reset();
  if (--line_->second.length == 0) lines_.erase(line_);
}

Task<> Turns::Ticket::wait() { turn_ = co_await line_->second.turn.acquire(); }

Task<Status> Lanes::load() {
  entered_.clear();
  const auto lanes = co_await ledger_.lanes(shelf_);
  if (!lanes) co_return lanes.error();
  occupied_ = entered_;
  for (const auto& [lane, count] : *lanes) occupied_.insert(lane);
  co_return Status{};
}

// 64-bit FNV-1a. Lanes are stored, so this never changes.
std::string Lanes::of(std::string_view key) {
  if (key.empty()) return {};
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char c : key) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001b3;
  return fmt::format("{:015x}", hash >> 4U);
}

void Lanes::entered(const std::string& lane) {
  occupied_.insert(lane);
  entered_.insert(lane);
}

void Lanes::left() {
  stale_ = true;
  if (refreshing_.empty()) refreshing_.spawn(refresh());
}

// Counting puts and removals here would go wrong whenever the ledger's answer is lost.
Task<> Lanes::refresh() {
  while (std::exchange(stale_, false)) {
    const TimePoint start = now();
    const Status loaded = co_await load();
    if (!loaded) stale_ = true;
    co_await sleep_for(50ms + 20 * std::min<Duration>(now() - start, 250ms));
  }
}

}  // namespace pillion::delivery
