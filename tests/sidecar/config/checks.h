#pragma once

#include <doctest/doctest.h>

#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"

namespace pillion::config {

using Strings = std::vector<std::string>;

inline void check_holds(const std::string& text, std::string_view part) {
  CHECK_MESSAGE(text.find(part) != std::string::npos, text, "\nlacks ", std::string(part));
}

// Tests write "sesame" for a value that no message may quote.
inline void check_discreet(const std::string& text) {
  CHECK_MESSAGE(text.find("sesame") == std::string::npos, text);
}

template <class T>
T value_of(Result<T> result) {
  REQUIRE_MESSAGE(result.ok(), result.error().message);
  return std::move(*result);
}

template <class T>
void check_fails(const Result<T>& result, std::string_view part) {
  REQUIRE_MESSAGE(!result.ok(), "no error with ", std::string(part));
  check_holds(result.error().message, part);
  check_discreet(result.error().message);
}

inline void check_one_warning(const Strings& warnings, std::string_view part) {
  REQUIRE_MESSAGE(warnings.size() == 1, std::string(part));
  check_holds(warnings.front(), part);
  check_discreet(warnings.front());
}

// An input, and what it must give or a part of that.
struct Case {
  std::string input;
  std::string want;
};
using Cases = std::initializer_list<Case>;

}  // namespace pillion::config
