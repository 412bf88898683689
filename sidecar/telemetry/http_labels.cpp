#include "sidecar/telemetry/http_labels.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <vector>

namespace pillion::telemetry {
namespace {

// How a pattern matched each segment. The greater of two is the more specific.
enum class Step : std::uint8_t { kRest, kWildcard, kLiteral };
using Match = std::vector<Step>;

// With a leading slash and no doubled one.
std::string normalize(std::string_view path) {
  std::string result = "/";
  for (const char c : path) {
    if (c != '/' || result.back() != '/') result += c;
  }
  return result;
}

// Takes "/segment" off the front, and gives the segment.
std::string_view take_segment(std::string_view& path) {
  const std::string_view segment = path.substr(1, path.find('/', 1) - 1);
  path.remove_prefix(segment.size() + 1);
  return segment;
}

std::optional<Match> match(std::string_view pattern, std::string_view path) {
  Match steps;
  while (!pattern.empty() && !path.empty()) {
    const std::string_view wanted = take_segment(pattern);
    const std::string_view segment = take_segment(path);
    if (wanted.empty() || wanted.ends_with("...}")) {
      steps.push_back(Step::kRest);
      return steps;
    }
    if (wanted == "{$}" ? segment.empty() : wanted == segment) {
      steps.push_back(Step::kLiteral);
    } else if (wanted != "{$}" && wanted.starts_with('{') && !segment.empty()) {
      steps.push_back(Step::kWildcard);
    } else {
      return std::nullopt;
    }
  }
  return pattern.empty() && path.empty() ? std::optional(steps) : std::nullopt;
}

}  // namespace

std::string_view method_label(const config::Metrics& settings, std::string_view verb) {
  constexpr std::array<std::string_view, 9> kVerbs{"GET",  "PUT",     "POST",    "PATCH", "DELETE",
                                                   "HEAD", "OPTIONS", "CONNECT", "TRACE"};
  if (settings.exclude_verbs) return "";
  return std::ranges::find(kVerbs, verb) != kVerbs.end() ? verb : "UNKNOWN";
}

std::string path_label(const config::Metrics& settings, std::string_view path) {
  std::string normal = normalize(path);
  if (normal == "/dapr/subscribe" || normal == "/dapr/config") return normal;

  std::string label = settings.increased_cardinality ? normal : "";
  std::optional<Match> best;
  for (const std::string& written : settings.path_matching) {
    std::string pattern = normalize(written);
    if (std::optional<Match> steps = match(pattern, normal); steps > best) {
      best = std::move(steps);
      label = std::move(pattern);
    }
  }
  return label;
}

}  // namespace pillion::telemetry
