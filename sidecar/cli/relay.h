#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

#include "components/async/descriptor.h"
#include "components/async/scope.h"

namespace pillion::cli {

// Our own output, on which one writer must not continue another's line.
class Screen {
 public:
  // `text` is printable, and may leave its line unfinished.
  void write(const void* writer, std::FILE* stream, std::string_view prefix, std::string_view text);
  void end_line();

 private:
  const void* writer_ = nullptr;  // of the unfinished line
  std::FILE* stream_ = nullptr;
};

// Carries what a child writes into a pipe: to a file as it is, and to the screen as printable
// lines, each behind a prefix.
class Relay {
 public:
  struct Route {
    std::string prefix;
    std::FILE* stream = nullptr;      // may be null
    std::shared_ptr<std::FILE> file;  // may be null
  };

  // Takes the reading end, which must not block.
  Relay(Screen& screen, Route route, int pipe);

  // Passes on all that was written so far.
  void drain();

  [[nodiscard]] const std::string& last_line() const { return last_line_; }

 private:
  enum class Read : std::uint8_t { kSome, kNothing, kEnd };

  Task<> run();
  Read read_once();
  void pass_on(std::string_view text, std::string_view ending);
  void pass_on_rest();

  Screen& screen_;
  Route route_;
  Descriptor pipe_;
  std::string rest_;  // of a line that has not ended
  std::string last_line_;
  Scope task_;
};

}  // namespace pillion::cli
