#include "sidecar/api/cors.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::api {
namespace {

constexpr std::array<std::string_view, 6> kCorsMethods{"HEAD", "GET",   "POST",
                                                       "PUT",  "PATCH", "DELETE"};

// A pattern may hold one `*`, as in https://*.example.com.
bool matches(std::string_view pattern, std::string_view origin) {
  const std::size_t star = pattern.find('*');
  if (star == std::string_view::npos) return equal_ignoring_case(pattern, origin);
  const std::string_view tail = pattern.substr(star + 1);
  return origin.size() >= star + tail.size() &&
         starts_with_ignoring_case(origin, pattern.substr(0, star)) &&
         equal_ignoring_case(origin.substr(origin.size() - tail.size()), tail);
}

bool allow(std::span<const std::string> origins, const net::Request& request,
           std::string_view method, net::Response& response) {
  const std::string_view origin = request.headers.get("Origin");
  if (origin.empty() || std::ranges::count(kCorsMethods, method) == 0) return false;
  const auto found = std::ranges::find_if(origins, [&](auto& one) { return matches(one, origin); });
  if (found == origins.end()) return false;
  return response.headers.add("Access-Control-Allow-Origin", *found == "*" ? "*" : origin);
}

}  // namespace

std::optional<net::Response> answer_preflight(std::span<const std::string> origins,
                                              const net::Request& request) {
  if (origins.empty() || request.method != "OPTIONS") return std::nullopt;
  const std::string_view method = request.headers.get("Access-Control-Request-Method");
  if (method.empty()) return std::nullopt;
  net::Response response;
  for (const char* name :
       {"Origin", "Access-Control-Request-Method", "Access-Control-Request-Headers"}) {
    response.headers.add("Vary", name);
  }
  if (allow(origins, request, method, response)) {
    response.headers.add("Access-Control-Allow-Methods", method);
    if (const auto headers = request.headers.find("Access-Control-Request-Headers")) {
      response.headers.add("Access-Control-Allow-Headers", *headers);
    }
  }
  return response;
}

void add_cors_headers(std::span<const std::string> origins, const net::Request& request,
                      net::Response& response) {
  if (origins.empty()) return;
  response.headers.add("Vary", "Origin");
  allow(origins, request, request.method, response);
}

}  // namespace pillion::api
