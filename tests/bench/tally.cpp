#include "tests/bench/tally.h"

#include <fmt/core.h>

namespace pillion::bench {

std::uint64_t Tally::issue(std::size_t count) {
  const std::uint64_t first = issued();
  seen_.resize(first + count);
  return first;
}

const std::vector<std::uint64_t>& Tally::receive(std::string_view bytes, std::size_t messages) {
  fresh_.clear();
  for (std::size_t i = 0; i < messages; ++i) {
    const std::optional<std::uint64_t> number = payload_.take(bytes);
    if (!number || *number >= issued()) {
      ++corrupted_;
    } else if (seen_[*number]) {
      ++duplicates_;
    } else {
      seen_[*number] = true;
      fresh_.push_back(*number);
    }
  }
  delivered_ += fresh_.size();
  return fresh_;
}

Status Tally::verdict() const {
  if (missing() == 0 && corrupted_ == 0) return {};
  return Error::invalid(fmt::format("of {} messages, {} never arrived and {} arrived corrupted",
                                    issued(), missing(), corrupted_));
}

}  // namespace pillion::bench
