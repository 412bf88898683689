#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "cloudevents/json.h"

namespace pillion::json {

// Appends `text` as a JSON string. Like daprd it escapes < > &, and a byte that is not UTF-8
// becomes U+FFFD: check with is_utf8() where that would lose something.
void append_string(std::string& out, std::string_view text);

// Appends compact JSON to a string, and places the commas. The caller keeps brackets balanced.
//
//   Writer(out).begin_object().member("id", id).name("data").raw(payload).end_object();
class Writer {
 public:
  explicit Writer(std::string& out) : out_(out) {}

  Writer& begin_object() { return open('{'); }
  Writer& end_object() { return close('}'); }
  Writer& begin_array() { return open('['); }
  Writer& end_array() { return close(']'); }

  Writer& name(std::string_view text);
  Writer& string(std::string_view text);
  Writer& integer(std::int64_t value) { return raw(std::to_string(value)); }
  Writer& boolean(bool value) { return raw(value ? "true" : "false"); }
  // Requires: `json` is one well-formed value.
  Writer& raw(std::string_view json);

  // A member of another document, byte for byte.
  Writer& copy(const Member& member);
  Writer& member(std::string_view key, std::string_view text) { return name(key).string(text); }
  Writer& member_unless_empty(std::string_view key, std::string_view text) {
    return text.empty() ? *this : member(key, text);
  }

  // An object from any range of pairs of strings.
  template <class Pairs>
  Writer& object(const Pairs& pairs) {
    begin_object();
    for (const auto& [key, text] : pairs) member(key, text);
    return end_object();
  }

 private:
  Writer& open(char bracket);
  Writer& close(char bracket);
  void separate();

  std::string& out_;
  bool after_value_ = false;
};

}  // namespace pillion::json
