#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>

namespace pillion::net {

// The bytes that may stand unescaped somewhere.
class ByteSet {
 public:
  static constexpr ByteSet alphanumerics_and(std::string_view others) {
    ByteSet set;
    set.add("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz");
    set.add(others);
    return set;
  }

  [[nodiscard]] constexpr bool has(char c) const { return members_[static_cast<unsigned char>(c)]; }
  [[nodiscard]] bool has_all(std::string_view text) const {
    return std::ranges::all_of(text, [this](char c) { return has(c); });
  }

 private:
  constexpr void add(std::string_view bytes) {
    for (const char c : bytes) members_[static_cast<unsigned char>(c)] = true;
  }

  std::array<bool, 256> members_{};
};

// Appends %XX.
inline void append_escaped(std::string& out, char c) {
  constexpr std::string_view kHex = "0123456789ABCDEF";
  const auto byte = static_cast<unsigned char>(c);
  out += {'%', kHex[byte / 16], kHex[byte % 16]};
}

}  // namespace pillion::net
