#pragma once

#include "sidecar/config/folder_watcher.h"
#include "sidecar/config/source.h"

namespace pillion::config {

// The files of --config and the folders of --resources-path. The arguments must outlive it.
class FileSource final : public Source {
 public:
  FileSource(const Flags& flags, const Environment& environment)
      : flags_(flags), environment_(environment), watcher_(flags) {}

  Task<> open() override { co_return; }

  [[nodiscard]] Result<Configuration> configuration() const override {
    return load_configuration(flags_.config_files, environment_);
  }
  [[nodiscard]] Result<Resources> resources(const Configuration& configuration) const override {
    return load_resources(flags_, environment_, configuration);
  }

  Task<> changed() override { return watcher_.changed(); }

 private:
  const Flags& flags_;
  const Environment& environment_;
  FolderWatcher watcher_;
};

}  // namespace pillion::config
