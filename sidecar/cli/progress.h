#pragma once

#include <cstdint>
#include <string_view>

#include "components/base/duration.h"

namespace pillion::cli {

// A bar on standard error, if that is a terminal and the work takes more than one step. It is
// erased at the end.
class Progress {
 public:
  // A `total` of 0 is unknown.
  Progress(std::string_view label, std::uint64_t total) : label_(label), total_(total) {}
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  // `done` is in the unit of the total, and `count` in that which the user thinks in.
  void show(std::uint64_t done, std::uint64_t count);
  void show(std::uint64_t done) { show(done, done); }

 private:
  std::string_view label_;
  std::uint64_t total_;
  TimePoint next_draw_;
  bool drawn_ = false;
};

}  // namespace pillion::cli
