#pragma once

#include <functional>
#include <set>
#include <string>

#include "components/async/signal.h"
#include "sidecar/config/folder_watcher.h"
#include "sidecar/config/resources.h"

namespace pillion::runtime {

// All that the configuration and resource files say, checked as far as it can be without I/O.
struct Files {
  config::Configuration configuration;
  config::Resources resources;

  static Result<Files> read(const config::Flags& flags, const config::Environment& environment);

  bool operator==(const Files&) const = default;
};

// Reads the files again when they change or when asked to. Make it before they are first read.
class Reloader {
 public:
  // Puts new files in force, or changes nothing.
  using Apply = std::function<Task<Status>(Files)>;

  Reloader(const config::Flags& flags, const config::Environment& environment);

  // Never ends. `current` is what is in force.
  Task<> run(const Files& current, Apply apply);
  void request();

  // Each once, however often the files are read.
  void log_warnings(const Files& files);

 private:
  Task<> follow_edits(const Files& current);
  Task<Status> reload(const Files& current, const Apply& apply);

  const config::Flags& flags_;
  const config::Environment& environment_;
  config::FolderWatcher watcher_;
  bool stale_ = false;
  Signal became_stale_;
  std::string last_refusal_;
  std::set<std::string> warnings_;
};

}  // namespace pillion::runtime
