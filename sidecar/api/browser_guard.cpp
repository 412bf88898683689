#include "sidecar/api/browser_guard.h"

#include <fmt/core.h>

#include <algorithm>

#include "components/base/text.h"

namespace pillion::api {
namespace {

constexpr std::string_view kHostsVariable = "PILLION_ADMIN_HOSTS";

// Whether no stranger can own the name: an IP address, a name under localhost, or one with no dot.
bool is_private_name(std::string_view name) {
  return name.find('.') == std::string_view::npos || name.ends_with(".localhost") ||
         name.find_first_not_of("0123456789.") == std::string_view::npos;
}

Status check_host(const Backend& backend, std::string_view authority) {
  if (authority.starts_with('[')) return {};  // an IPv6 address
  const std::string name = to_lower(authority.substr(0, authority.find(':')));
  if (is_private_name(name)) return {};
  const auto is_it = [&](std::string_view known) { return equal_ignoring_case(known, name); };
  const std::string listed = backend.environment.get(kHostsVariable);
  if (std::ranges::any_of(split_list(listed), is_it) ||
      std::ranges::any_of(backend.flags.listen_addresses, is_it)) {
    return {};
  }
  return Error::invalid(fmt::format(
      "the host {:.200} is foreign: use localhost or an IP address, or list the name in {}", name,
      kHostsVariable));
}

}  // namespace

Status check_origin(const Backend& backend, const net::Request& request, Guard guard) {
  if (guard == Guard::kNone) return {};
  const std::optional<std::string_view> origin = request.headers.find("Origin");
  if (guard == Guard::kBrowsers && !origin) return {};  // a browser sends it with every POST
  // A link or an image has no Origin, but says where it comes from.
  const bool from_elsewhere = request.headers.get("Sec-Fetch-Site").ends_with("-site");
  if ((origin && !origin->ends_with("://" + request.host)) ||
      (from_elsewhere && guard == Guard::kAdmin)) {
    return Error::invalid("pages of another origin may not call this");
  }
  return check_host(backend, request.host);
}

}  // namespace pillion::api
