#include "sidecar/config/text_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "cloudevents/encoding.h"
#include "cloudevents/utf8.h"

namespace pillion::config {
namespace {

Error cannot_read(const std::string& name, std::string_view reason) {
  return Error::invalid(fmt::format("cannot read {}: {}", name, reason));
}

Error cannot_read(const std::string& name) {
  return cannot_read(name, std::generic_category().message(errno));
}

Result<std::string> read_all(int descriptor, const std::string& name) {
  struct stat status {};
  if (fstat(descriptor, &status) != 0) return cannot_read(name);
  if (!S_ISREG(status.st_mode)) return cannot_read(name, "it is not a regular file");
  std::string bytes;
  std::array<char, 16384> block{};
  while (bytes.size() <= kMaxFileSize) {
    const ssize_t count = read(descriptor, block.data(), block.size());
    if (count == 0) return bytes;
    if (count > 0) bytes.append(block.data(), static_cast<std::size_t>(count));
    if (count < 0 && errno != EINTR) return cannot_read(name);
  }
  return cannot_read(name, fmt::format("it is larger than {} MiB", kMaxFileSize >> 20));
}

Result<std::string> read_bytes(const std::string& path, const std::string& name) {
  // Without O_NONBLOCK, opening a named pipe waits for a writer.
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor < 0) return cannot_read(name);
  Result<std::string> bytes = read_all(descriptor, name);
  close(descriptor);
  return bytes;
}

Error badly_encoded(const std::string& path, std::string_view text, std::size_t offset) {
  return Error::invalid(origin_at(path, text, offset) +
                        ": this is not UTF-8 or UTF-16 text; save the file as UTF-8");
}

Result<std::string> clean(std::string_view text, const std::string& path) {
  std::string cleaned;
  while (!text.empty()) {
    const std::string_view character = text.substr(0, utf8_length(text));
    if (character.empty() || character[0] == '\0')
      return badly_encoded(path, cleaned, cleaned.size());
    // Files that were joined into one have a mark at the start of each part.
    const bool mark = character == kByteOrderMark && (cleaned.empty() || cleaned.back() == '\n');
    if (!mark && !text.starts_with("\r\n")) cleaned += character == "\r" ? "\n" : character;
    text.remove_prefix(character.size());
  }
  return cleaned;
}

}  // namespace

Result<std::string> read_text_file(const std::string& path) { return read_text_file(path, path); }

Result<std::string> read_text_file(const std::string& path, const std::string& name) {
  const Result<std::string> bytes = read_bytes(path, name);
  if (!bytes) return bytes.error();
  std::string room;
  return clean(from_any_unicode(*bytes, room), path);
}

std::string origin_at(std::string_view name, std::string_view text, std::size_t offset) {
  return fmt::format("{}:{}", name, std::ranges::count(text.substr(0, offset), '\n') + 1);
}

}  // namespace pillion::config
