#include "cloudevents/json_writer.h"

#include <utility>

#include "cloudevents/ascii.h"
#include "cloudevents/utf8.h"

namespace pillion::json {
namespace {

void append_escaped(std::string& out, unsigned char byte) {
  constexpr std::string_view kBytes = "\"\\\n\r\t";
  constexpr std::string_view kLetters = "\"\\nrt";
  constexpr std::string_view kHex = "0123456789abcdef";
  if (const std::size_t at = kBytes.find(static_cast<char>(byte)); at != std::string_view::npos) {
    out += {'\\', kLetters[at]};
  } else {
    out += {'\\', 'u', '0', '0', kHex[byte >> 4U], kHex[byte & 0xFU]};
  }
}

// How many of its first bytes need no thought.
std::size_t plain_length(std::string_view text) {
  return ascii::find(text, 0, [](auto c) {
    return (c < 0x20) | (c >= 0x80) | (c == '"') | (c == '\\') | (c == '<') | (c == '>') |
           (c == '&');
  });
}

}  // namespace

void append_string(std::string& out, std::string_view text) {
  out += '"';
  for (;;) {
    const std::size_t plain = plain_length(text);
    out += text.substr(0, plain);
    text.remove_prefix(plain);
    if (text.empty()) break;
    const std::size_t length = utf8_length(text);
    if (length == 0) {
      out += "\\ufffd";
    } else if (length == 1) {
      append_escaped(out, static_cast<unsigned char>(text[0]));
    } else {
      out += text.substr(0, length);
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  out += '"';
}

Writer& Writer::name(std::string_view text) {
  string(text);
  out_ += ':';
  after_value_ = false;
  return *this;
}

Writer& Writer::string(std::string_view text) {
  separate();
  append_string(out_, text);
  return *this;
}

Writer& Writer::raw(std::string_view json) {
  separate();
  out_ += json;
  return *this;
}

Writer& Writer::copy(const Member& member) {
  raw(member.name.text());
  out_ += ':';
  out_ += member.value.text();
  return *this;
}

Writer& Writer::open(char bracket) {
  separate();
  out_ += bracket;
  after_value_ = false;
  return *this;
}

Writer& Writer::close(char bracket) {
  out_ += bracket;
  after_value_ = true;
  return *this;
}

void Writer::separate() {
  if (std::exchange(after_value_, true)) out_ += ',';
}

}  // namespace pillion::json
