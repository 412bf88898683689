#include <fmt/core.h>

#include <optional>

#include "components/async/socket.h"
#include "components/base/text.h"

namespace pillion {

Result<Address> Address::parse(std::string_view text, std::uint16_t default_port) {
  Address address{.port = default_port};
  std::string_view host = trim(text);
  const std::size_t colon = host.rfind(':');
  if (colon != std::string_view::npos && (host.find(':') == colon || host[colon - 1] == ']')) {
    const std::optional<std::int64_t> port = parse_integer(host.substr(colon + 1));
    if (!port || *port < 0 || *port > UINT16_MAX) {
      return Error::invalid("the port must be a number from 0 to 65535");
    }
    address.port = static_cast<std::uint16_t>(*port);
    host = host.substr(0, colon);
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (host.find_first_of("/@[] ") != std::string_view::npos) {
    return Error::invalid("an address is written host:port");
  }
  address.host = host;
  return address;
}

std::string Address::text() const {
  if (!path.empty()) return path;
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

}  // namespace pillion
