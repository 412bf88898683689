#pragma once

#include <memory>

#include "components/async/task.h"
#include "sidecar/config/flags.h"

namespace pillion::config {

// Says when the resource folders or the configuration files may have changed. It needs a Loop.
// Make it before the first load, and no edit can fall between the two.
class FolderWatcher {
 public:
  explicit FolderWatcher(const Flags& flags);
  FolderWatcher(const FolderWatcher&) = delete;
  FolderWatcher& operator=(const FolderWatcher&) = delete;
  ~FolderWatcher();

  // Waits until a burst of edits has ended or the rescan interval has passed, so often nothing
  // has changed: load again and compare. An edit between two calls is kept for the second.
  // Requires: no other call is pending.
  Task<> changed();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace pillion::config
