#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/socket.h"
#include "components/base/result.h"

namespace pillion::net {

// A request target, cut at its '?'. An absolute one loses its scheme and host.
struct Target {
  std::string_view path;
  std::string_view query;
};
Target split_target(std::string_view target);

// Resolves "//", "." and "..", and drops a trailing '/'. The result starts with '/'. Give it the
// still-escaped path, so that %2F stays within its segment.
std::string clean_path(std::string_view path);

// Nothing when a '%' is not followed by two hex digits.
std::optional<std::string> percent_decode(std::string_view text);

// The same, and '+' is a space.
std::optional<std::string> query_decode(std::string_view text);

struct QueryParameter {
  std::string name;
  std::string value;
  bool operator==(const QueryParameter&) const = default;
};

// Decoded and in order. A pair with a bad escape is left out.
std::vector<QueryParameter> parse_query(std::string_view query);

// Escapes all but letters, digits and "-._~", for one path segment or one side of a query pair.
std::string escape_component(std::string_view text);

// Makes a legal request target of a route as a user wrote it: adds the leading '/', keeps the
// query and escapes that are already there, and escapes every other byte that needs it.
std::string escape_target(std::string_view route);

struct Url {
  bool tls = false;
  Address address;
  std::string path;  // a legal request target, with the query; "/" at least

  // Reads "http[s]://host[:port][/path]". No error quotes `text`, which may hold a secret.
  static Result<Url> parse(std::string_view text);
};

}  // namespace pillion::net
