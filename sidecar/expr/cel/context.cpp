#include "sidecar/expr/cel/context.h"

#include <fmt/core.h>

#include <algorithm>

#include "cloudevents/utf8.h"

namespace pillion::cel {

bool Context::spend(std::size_t steps) {
  if (stopped_) return false;
  if (steps > steps_left_) {
    stop(fmt::format("the evaluation takes more than {} steps", kMaxSteps));
    return false;
  }
  steps_left_ -= steps;
  return true;
}

bool Context::reserve(std::size_t bytes) {
  if (!scan(bytes)) return false;
  if (bytes > memory_left_) {
    stop(fmt::format("the evaluation needs more than {} MiB of memory", kMaxMemory >> 20U));
    return false;
  }
  memory_left_ -= bytes;
  return true;
}

void Context::stop(std::string reason) {
  if (stopped_) return;
  reason_ = std::move(reason);
  stopped_ = Failure{reason_, offset_};
}

std::string_view Context::keep(std::string_view text, std::string_view more) {
  const std::size_t size = text.size() + more.size();
  if (size == 0 || !reserve(size)) return "";
  char* first = static_cast<char*>(arena_.allocate(size, 1));
  std::ranges::copy(more, std::ranges::copy(text, first).out);
  return {first, size};
}

std::optional<json::Value> Context::find_member(json::Value object, String name) {
  constexpr std::size_t kLargeObject = 4096;
  const std::pair key(object.text().data(), name);
  if (!scan(name.size())) return std::nullopt;
  if (const auto known = members_.find(key); known != members_.end()) return known->second;
  if (!scan(object.text().size())) return std::nullopt;
  const std::optional<json::Value> member = object.find(name);
  if (object.text().size() >= kLargeObject) members_.emplace(key, member);
  return member;
}

Value Context::mismatch(Arguments arguments) {
  std::string types;
  for (const Value& argument : arguments) {
    if (!types.empty()) types += ", ";
    types += argument.type_name();
  }
  return fail(fmt::format("no such overload: \"{}\" does not take ({})", operation_, types));
}

std::string quote(std::string_view text) {
  constexpr std::size_t kShown = 64;
  return fmt::format("{:?}{}", to_utf8(text.substr(0, kShown)), text.size() > kShown ? "..." : "");
}

}  // namespace pillion::cel
