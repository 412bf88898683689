#include "components/base/log.h"

#include <atomic>
#include <cstdio>
#include <mutex>
#include <utility>

namespace pillion::log {
namespace {

struct Destination {
  std::atomic<Level> least = Level::kInfo;
  std::mutex mutex;
  Sink sink;
};

Destination& destination() {
  static Destination instance;
  return instance;
}

}  // namespace

void configure(Level least, Sink sink) {
  const std::scoped_lock lock(destination().mutex);
  destination().least = least;
  destination().sink = std::move(sink);
}

bool enabled(Level level) { return level >= destination().least.load(std::memory_order_relaxed); }

void write(const Record& record) {
  if (!enabled(record.level)) return;
  const std::scoped_lock lock(destination().mutex);
  if (destination().sink) {
    destination().sink(record);
  } else {
    fmt::print(stderr, "{}\n", record.message);
  }
}

void write(Level level, fmt::string_view format, fmt::format_args arguments) {
  if (!enabled(level)) return;
  const std::string message = fmt::vformat(format, arguments);
  write({.level = level, .message = message});
}

}  // namespace pillion::log
