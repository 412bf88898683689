#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/log.h"

namespace pillion::test {

// A temporary folder, removed with all that it holds.
class Folder {
 public:
  Folder();
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

  // Writes a file, and any folder above it; returns its path.
  std::filesystem::path write(const std::filesystem::path& name, std::string_view bytes);

 private:
  std::filesystem::path path_;
};

// Collects what is logged, at any level, while it lives.
class LogCapture {
 public:
  LogCapture();
  LogCapture(const LogCapture&) = delete;
  LogCapture& operator=(const LogCapture&) = delete;
  ~LogCapture();

  // How many messages hold `part`.
  [[nodiscard]] int count(std::string_view part) const;

 private:
  std::vector<std::string> messages_;
};

}  // namespace pillion::test
