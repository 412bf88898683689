#include "sidecar/cli/input.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstring>

namespace pillion::cli {

Result<Input> Input::open(const std::string& path) {
  if (path == "-") return Input("standard input", {stdin, [](std::FILE* /*not ours*/) {}});
  std::FILE* file = std::fopen(path.c_str(), "rbe");
  if (file == nullptr) return Error::invalid(fmt::format("{}: {}", path, std::strerror(errno)));
  return Input(path, {file, [](std::FILE* ours) { std::fclose(ours); }});
}

Result<std::string> Input::read(int delimiter) {
  constexpr std::size_t kMostMebibytes = 256;
  std::FILE* file = file_.get();
  std::string bytes;
  for (int next = getc_unlocked(file); next != EOF && next != delimiter;
       next = getc_unlocked(file)) {
    if (bytes.size() == kMostMebibytes << 20U) {
      return Error::invalid(fmt::format("{}: more than {} MiB at once", name_, kMostMebibytes));
    }
    bytes += static_cast<char>(next);
  }
  if (std::ferror(file) != 0) return Error::invalid(std::strerror(errno)).in(name_);
  return bytes;
}

std::uint64_t Input::size() const {
  struct stat facts {};
  const bool regular = fstat(fileno(file_.get()), &facts) == 0 && S_ISREG(facts.st_mode);
  return regular ? static_cast<std::uint64_t>(facts.st_size) : 0;
}

}  // namespace pillion::cli
