#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "tests/components/sqlite/disk.h"

namespace pillion::test {

// What a crash leaves of all that was not synced: writes, changes of size, and entries of folders.
enum class Survival : std::uint8_t {
  kNothing,
  kSome,  // each sector of each write, each size and each entry, at random
  kAll,   // only the process died
};

// Follows a Disk's operations, and knows after each what a crash could leave. It assumes no more
// than POSIX promises, and that a failed sync forgets what it was to write, as Linux does.
class Replay {
 public:
  // `operation` must outlive this.
  void apply(const Operation& operation);

  // Fills `root`, which is emptied first.
  void crash(Survival survival, std::uint32_t seed, const std::filesystem::path& root) const;

 private:
  struct File {
    [[nodiscard]] std::string after_crash(Survival survival, std::mt19937& random) const;

    std::string cached;
    std::string synced;
    std::vector<const Operation*> unsynced;
  };

  void sync_entries(const std::filesystem::path& folder);

  std::map<int, File> files_;
  Listing cached_entries_;
  Listing synced_entries_;
};

}  // namespace pillion::test
