#pragma once

#include <cstddef>
#include <initializer_list>
#include <string>
#include <string_view>
#include <unordered_map>

namespace pillion::telemetry {

// Remembers a value under a few strings and a number; a hit allocates nothing. Keys are users'
// input, so it forgets everything when it is full, and never remembers a long one.
template <class T>
class Memo {
 public:
  // What it remembers, or else a new T. The reference lasts until the next call.
  T& at(std::initializer_list<std::string_view> parts, int number = 0) {
    key_.clear();
    append(number);
    for (const std::string_view part : parts) {
      if (part.size() > kMaxPartSize) return unremembered_ = T();
      append(part.size());
      key_ += part;
    }
    if (const auto found = values_.find(key_); found != values_.end()) return found->second;
    if (values_.size() >= kMaxValues) values_.clear();
    return values_[key_];
  }

 private:
  static constexpr std::size_t kMaxValues = 2048;
  static constexpr std::size_t kMaxPartSize = 512;

  void append(auto number) { key_.append(reinterpret_cast<const char*>(&number), sizeof number); }

  std::string key_;
  std::unordered_map<std::string, T> values_;
  T unremembered_;
};

}  // namespace pillion::telemetry
