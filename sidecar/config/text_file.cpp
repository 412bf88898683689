#include "sidecar/config/text_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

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

Result<std::string> from_utf16(std::string_view bytes, bool big_endian, const std::string& path) {
  const auto take = [&]() -> char32_t {
    const char32_t first = static_cast<unsigned char>(bytes[0]);
    const char32_t second = static_cast<unsigned char>(bytes[1]);
    bytes.remove_prefix(2);
    return big_endian ? first << 8 | second : second << 8 | first;
  };
  std::string text;
  while (bytes.size() >= 2) {
    char32_t code = take();
    if (code >= 0xD800 && code < 0xE000) {
      const char32_t low = code < 0xDC00 && bytes.size() >= 2 ? take() : 0;
      if (low < 0xDC00 || low >= 0xE000) return badly_encoded(path, text, text.size());
      code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
    }
    append_utf8(text, code);
  }
  if (!bytes.empty()) return badly_encoded(path, text, text.size());
  return text;
}

// Without a byte order mark, UTF-16 shows by the zero half of its first character.
Result<std::string> decode(std::string bytes, const std::string& path) {
  if (bytes.size() < 2) return bytes;
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return from_utf16(bytes, true, path);
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return from_utf16(bytes, false, path);
  return bytes;
}

Result<std::string> clean(std::string_view text, const std::string& path) {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  std::string cleaned;
  while (!text.empty()) {
    const std::string_view character = text.substr(0, utf8_length(text));
    if (character.empty() || character[0] == '\0')
      return badly_encoded(path, cleaned, cleaned.size());
    // Files that were joined into one have a mark at the start of each part.
    const bool mark = character == kByteOrderMark && (cleaned.empty() || cleaned.back() == '\n');
    if (!mark && !text.starts_with("\r\n")) cleaned += character;
    text.remove_prefix(character.size());
  }
  return cleaned;
}

}  // namespace

Result<std::string> read_text_file(const std::string& path) { return read_text_file(path, path); }

Result<std::string> read_text_file(const std::string& path, const std::string& name) {
  Result<std::string> text = read_bytes(path, name);
  if (text) text = decode(std::move(*text), path);
  if (text) text = clean(*text, path);
  return text;
}

std::string origin_at(std::string_view name, std::string_view text, std::size_t offset) {
  return fmt::format("{}:{}", name, std::ranges::count(text.substr(0, offset), '\n') + 1);
}

}  // namespace pillion::config
