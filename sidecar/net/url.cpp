#include "sidecar/net/url.h"

#include <charconv>

#include "components/base/text.h"
#include "sidecar/net/byte_set.h"

namespace pillion::net {
namespace {

constexpr ByteSet kUnreserved = ByteSet::alphanumerics_and("-._~");
constexpr ByteSet kInTarget = ByteSet::alphanumerics_and("-._~!$&'()*+,;=:@/?");

// Takes what stands before the first `separator` off `text`, and the separator too.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

// The byte meant by the %XX that `text` starts with.
std::optional<char> escaped_byte(std::string_view text) {
  if (text.size() < 3 || text[0] != '%') return std::nullopt;
  unsigned char byte = 0;
  const char* end = text.data() + 3;
  if (std::from_chars(text.data() + 1, end, byte, 16).ptr != end) return std::nullopt;
  return static_cast<char>(byte);
}

std::optional<std::string> decode(std::string_view text, char plus) {
  std::string decoded;
  decoded.reserve(text.size());
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      decoded += text[i] == '+' ? plus : text[i];
      continue;
    }
    const std::optional<char> byte = escaped_byte(text.substr(i));
    if (!byte) return std::nullopt;
    decoded += *byte;
    i += 2;
  }
  return decoded;
}

}  // namespace

Target split_target(std::string_view target) {
  std::string_view path = take_until(target, '?');
  if (const std::size_t scheme = path.starts_with('/') ? std::string_view::npos : path.find("://");
      scheme != std::string_view::npos) {
    path.remove_prefix(std::min(path.find('/', scheme + 3), path.size()));
  }
  return {path, target};
}

std::string clean_path(std::string_view path) {
  std::string clean;
  clean.reserve(path.size());
  while (!path.empty()) {
    const std::string_view segment = take_until(path, '/');
    if (segment == "..") {
      if (!clean.empty()) clean.erase(clean.rfind('/'));
    } else if (!segment.empty() && segment != ".") {
      clean += '/';
      clean += segment;
    }
  }
  if (clean.empty()) clean += '/';
  return clean;
}

std::optional<std::string> percent_decode(std::string_view text) { return decode(text, '+'); }

std::optional<std::string> query_decode(std::string_view text) { return decode(text, ' '); }

std::vector<QueryParameter> parse_query(std::string_view query) {
  std::vector<QueryParameter> parameters;
  while (!query.empty()) {
    std::string_view pair = take_until(query, '&');
    if (pair.empty()) continue;
    std::optional<std::string> name = query_decode(take_until(pair, '='));
    std::optional<std::string> value = query_decode(pair);
    if (name && value) parameters.push_back({std::move(*name), std::move(*value)});
  }
  return parameters;
}

std::string escape_component(std::string_view text) {
  std::string escaped;
  for (const char c : text) {
    if (kUnreserved.has(c)) {
      escaped += c;
    } else {
      append_escaped(escaped, c);
    }
  }
  return escaped;
}

std::string escape_target(std::string_view route) {
  std::string target = route.starts_with('/') ? "" : "/";
  target.reserve(route.size() + 1);
  for (; !route.empty(); route.remove_prefix(1)) {
    if (kInTarget.has(route.front()) || escaped_byte(route)) {
      target += route.front();
    } else {
      append_escaped(target, route.front());
    }
  }
  return target;
}

Result<Url> Url::parse(std::string_view text) {
  const bool tls = starts_with_ignoring_case(text, "https://");
  if (!tls && !starts_with_ignoring_case(text, "http://")) {
    return Error::invalid("a URL must start with http:// or https://");
  }
  text.remove_prefix(text.find("//") + 2);
  text = text.substr(0, text.find('#'));
  const std::string_view authority = text.substr(0, text.find_first_of("/?"));
  if (authority.find('@') != std::string_view::npos) {
    return Error::invalid("a user or password in a URL is not supported");
  }
  Result<Address> address = Address::parse(authority, tls ? 443 : 80);
  if (!address) return address.error();
  if (address->host.empty()) return Error::invalid("the URL has no host");
  return Url{tls, std::move(*address), escape_target(text.substr(authority.size()))};
}

}  // namespace pillion::net
