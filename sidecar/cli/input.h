#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <string>

#include "components/base/result.h"

namespace pillion::cli {

// A file that the user named, or standard input for "-". Reads block.
class Input {
 public:
  static Result<Input> open(const std::string& path);

  // The bytes up to `delimiter`, which is skipped; with EOF, all that are left.
  Result<std::string> read(int delimiter = EOF);

  [[nodiscard]] bool ended() const { return std::feof(file_.get()) != 0; }
  // 0 unless it is a regular file.
  [[nodiscard]] std::uint64_t size() const;

 private:
  Input(std::string name, std::shared_ptr<std::FILE> file)
      : name_(std::move(name)), file_(std::move(file)) {}

  std::string name_;
  std::shared_ptr<std::FILE> file_;
};

}  // namespace pillion::cli
