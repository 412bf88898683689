#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace pillion::fuzz {

// What must hold of a parser for any bytes. libFuzzer searches for bytes that break it, and
// replay_test.cpp checks the seeds and fixed mutations of them.
struct Target {
  void (*check)(std::string_view input);
  std::vector<std::string> seeds;  // and every input that has ever broken it
  std::vector<std::string_view> words;
};

Target cel_target();
Target envelope_target();
Target grpc_target();
Target mqtt_target();
Target nats_target();
Target pull_target();
Target resources_target();
Target schema_target();
Target sql_target();

inline void require(bool holds, const char* property) {
  if (!holds) throw std::logic_error(std::string("it does not hold that ") + property);
}

// An input of two parts, such as a filter and an event, has a form feed between them.
inline std::pair<std::string_view, std::string_view> halves(std::string_view input) {
  const std::size_t cut = input.find('\f');
  return {input.substr(0, cut), cut == std::string_view::npos ? "" : input.substr(cut + 1)};
}

inline std::string join(std::string_view first, std::string_view second) {
  return std::string(first).append("\f").append(second);
}

inline bool has(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

}  // namespace pillion::fuzz
