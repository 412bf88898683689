#pragma once

#include <list>
#include <memory>
#include <optional>
#include <string>

#include "sidecar/tail/tap.h"

namespace pillion::tail {

// The sidecar's taps. The first reader of a topic opens one, and later readers share it.
class Taps {
 public:
  // As Tap::read(). The caller has checked the component's scopes.
  Task<Result<Page>> read(std::shared_ptr<publish::Pubsub> pubsub, std::string topic,
                          std::optional<Cursor> cursor, TimePoint deadline);

  // Ends those whose component a reload has replaced or removed.
  void follow(const publish::Pubsubs& pubsubs);

  // Ends them all for good, and then waits until their groups are gone.
  void stop();
  Task<bool> stopped(TimePoint deadline) { return runs_.join(deadline); }

 private:
  struct Entry {
    std::shared_ptr<publish::Pubsub> pubsub;
    std::shared_ptr<Tap> tap;  // a reader keeps this alive, but never the component
  };

  Result<std::shared_ptr<Tap>> provide(std::shared_ptr<publish::Pubsub> pubsub, std::string topic);
  Task<> run(Entry entry);

  bool stopping_ = false;
  std::list<Entry> entries_;  // ending ones too
  Scope runs_;
};

}  // namespace pillion::tail
