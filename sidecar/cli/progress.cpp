#include "sidecar/cli/progress.h"

#include <fmt/core.h>

#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

constexpr const char* kEraseLine = "\r\x1b[K";

}  // namespace

Progress::~Progress() {
  if (drawn_) std::fputs(kEraseLine, stderr);
}

void Progress::show(std::uint64_t done, std::uint64_t count) {
  constexpr std::uint64_t kCells = 30;
  const TimePoint time = std::chrono::steady_clock::now();
  if (time < next_draw_ || (total_ > 0 && done >= total_)) return;
  next_draw_ = time + 100ms;
  const std::optional<std::size_t> width = terminal_width(stderr);
  if (!width) return;

  std::string line(label_);
  if (total_ > 0) {
    const std::string bar(done * kCells / total_, '#');
    line += fmt::format(" [{:<{}}] {:>2}%", bar, kCells, done * 100 / total_);
  }
  line += fmt::format(" {}", count);
  std::fputs((kEraseLine + clipped(line, *width - 1)).c_str(), stderr);
  drawn_ = true;
}

}  // namespace pillion::cli
