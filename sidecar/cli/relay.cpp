#include "sidecar/cli/relay.h"

#include <unistd.h>

#include <array>

#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

constexpr std::size_t kPipeSize = std::size_t{64} << 10U;

// Tabs stay, and colour codes go without a trace.
std::string log_text(std::string_view text) {
  std::string out;
  for (std::size_t at = 0; (at = text.find_first_of("\t\x1b")) != std::string_view::npos;) {
    out += printable(text.substr(0, at));
    text.remove_prefix(at);
    const std::size_t end = text.find_first_not_of("0123456789;", 2);
    const bool is_colour =
        text.starts_with("\x1b[") && end != std::string_view::npos && text[end] == 'm';
    if (!is_colour) out += text.front() == '\t' ? "\t" : printable(text.substr(0, 1));
    text.remove_prefix(is_colour ? end + 1 : 1);
  }
  return out + printable(text);
}

// The size of `text` less a last character that is not ASCII, and so may be incomplete.
std::size_t safe_cut(std::string_view text) {
  for (std::size_t back = 1; back < 4 && back < text.size(); ++back) {
    if (static_cast<unsigned char>(text[text.size() - back]) >= 0xC0) return text.size() - back;
  }
  return text.size();
}

}  // namespace

void Screen::write(const void* writer, std::FILE* stream, std::string_view prefix,
                   std::string_view text) {
  if (writer != writer_) {
    end_line();
    std::fwrite(prefix.data(), 1, prefix.size(), stream);
  }
  std::fwrite(text.data(), 1, text.size(), stream);
  writer_ = text.ends_with('\n') ? nullptr : writer;
  stream_ = stream;
}

void Screen::end_line() {
  if (std::exchange(writer_, nullptr) == nullptr) return;
  std::fputc('\n', stream_);
  std::fflush(stream_);
}

Relay::Relay(Screen& screen, Route route, int pipe)
    : screen_(screen), route_(std::move(route)), pipe_(pipe) {
  task_.spawn(run());
}

void Relay::drain() {
  // What the child has left behind may write for ever. No pipe holds more than this.
  for (int reads = 0; reads < 16 && read_once() == Read::kSome;) ++reads;
  pass_on_rest();
}

Task<> Relay::run() {
  // A person may be waiting for a prompt, which has no line end.
  const bool watched = route_.stream != nullptr && terminal_width(route_.stream).has_value();
  for (Read got = read_once(); got != Read::kEnd; got = read_once()) {
    if (got == Read::kSome) {
      co_await yield();
      continue;
    }
    const TimePoint deadline = watched && !rest_.empty() ? deadline_in(100ms) : kNever;
    const bool more = co_await pipe_.readable(deadline);
    if (!more) pass_on_rest();
  }
  pass_on_rest();
}

Relay::Read Relay::read_once() {
  std::array<char, kPipeSize> buffer;
  const ssize_t size = read(pipe_.number(), buffer.data(), buffer.size());
  if (size <= 0) return size < 0 && errno == EAGAIN ? Read::kNothing : Read::kEnd;
  const std::string_view bytes(buffer.data(), static_cast<std::size_t>(size));
  if (std::FILE* file = route_.file.get()) {
    std::fwrite(bytes.data(), 1, bytes.size(), file);
    std::fflush(file);
  }

  rest_ += bytes;
  std::string_view left = rest_;
  for (std::size_t end = 0; (end = left.find('\n')) != std::string_view::npos;) {
    pass_on(left.substr(0, end > 0 && left[end - 1] == '\r' ? end - 1 : end), "\n");
    left.remove_prefix(end + 1);
  }
  if (left.size() >= kPipeSize) {
    const std::size_t cut = safe_cut(left);
    pass_on(left.substr(0, cut), "");
    left.remove_prefix(cut);
  }
  rest_.erase(0, rest_.size() - left.size());
  if (route_.stream != nullptr) std::fflush(route_.stream);
  return Read::kSome;
}

void Relay::pass_on(std::string_view text, std::string_view ending) {
  last_line_ = text;
  if (route_.stream == nullptr) return;
  screen_.write(this, route_.stream, route_.prefix, log_text(text).append(ending));
}

void Relay::pass_on_rest() {
  if (rest_.empty()) return;
  pass_on(rest_, "");
  rest_.clear();
  if (route_.stream != nullptr) std::fflush(route_.stream);
}

}  // namespace pillion::cli
