#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "components/base/result.h"
#include "tests/bench/payload.h"

namespace pillion::bench {

// Numbers the messages and accounts for each of them.
class Tally {
 public:
  // `payload` must outlive it.
  explicit Tally(const Payload& payload) : payload_(payload) {}

  // Takes the next `count` numbers, and gives the first.
  std::uint64_t issue(std::size_t count);

  // Counts a delivery whose `bytes` should hold that many messages, and gives the numbers of those
  // that came for the first time. They last until the next call.
  const std::vector<std::uint64_t>& receive(std::string_view bytes, std::size_t messages);

  [[nodiscard]] std::uint64_t issued() const { return seen_.size(); }
  [[nodiscard]] std::uint64_t delivered() const { return delivered_; }
  [[nodiscard]] std::uint64_t missing() const { return issued() - delivered_; }
  [[nodiscard]] std::uint64_t duplicates() const { return duplicates_; }
  [[nodiscard]] std::uint64_t corrupted() const { return corrupted_; }

  // An error if a message is missing or was corrupted. Delivery is at least once, so a duplicate
  // is none.
  [[nodiscard]] Status verdict() const;

 private:
  const Payload& payload_;
  std::vector<bool> seen_;
  std::vector<std::uint64_t> fresh_;
  std::uint64_t delivered_ = 0;
  std::uint64_t duplicates_ = 0;
  std::uint64_t corrupted_ = 0;
};

}  // namespace pillion::bench
