#pragma once

#include <memory>

#include "components/async/task.h"
#include "components/base/duration.h"

namespace pillion {

// Owns a non-blocking file descriptor that is no Stream, such as inotify's, and waits on it.
class Descriptor {
 public:
  explicit Descriptor(int number);

  [[nodiscard]] int number() const;

  // Waits until a read may succeed; false when `deadline` passed first.
  Task<bool> readable(TimePoint deadline = kNever);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace pillion
