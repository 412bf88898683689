#include "sidecar/expr/schema/shapes.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "cloudevents/timestamp.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"

namespace pillion::schema {
namespace {

// Half a surrogate pair is left for RE2 to refuse: it could never match.
std::string with_re2_escapes(std::string_view text) {
  static const RE2 kUnit(R"(\\u(?i:[0-9a-cef][0-9a-f]|d[0-7])[[:xdigit:]]{2})");
  std::string out;
  while (!text.empty()) {
    const std::string unit(text.starts_with("\\u") ? text.substr(0, 6) : "");
    if (!unit.empty() && RE2::FullMatch(unit, kUnit)) {
      out += "\\x{" + unit.substr(2) + '}';
      text.remove_prefix(unit.size());
    } else {
      const std::string_view piece = text.substr(0, text[0] == '\\' ? 2 : 1);
      out += piece;
      text.remove_prefix(piece.size());
    }
  }
  return out;
}

bool is_date_time(const std::string& text) {
  constexpr std::size_t kSecondAt = 17;
  std::string plain = text;
  std::ranges::replace(plain, 't', 'T');
  std::ranges::replace(plain, 'z', 'Z');
  const bool leap = plain.size() > kSecondAt && plain.compare(kSecondAt, 2, "60") == 0;
  if (leap) plain.replace(kSecondAt, 2, "59");
  const std::optional<Timestamp> time = parse_timestamp(plain);
  // A leap second ends a day in UTC.
  return time && (!leap || (time->seconds.time_since_epoch().count() + 1) % 86'400 == 0);
}

bool is_date(const std::string& text) { return is_date_time(text + "T00:00:00Z"); }
bool is_time(const std::string& text) { return is_date_time("2000-01-01T" + text); }

// RFC 3339, appendix A.
bool is_duration(const std::string& text) {
  static const RE2 kShape(fmt::format(R"(P(\d+W|{0}|(\d+D|\d+M(\d+D)?|\d+Y(\d+M(\d+D)?)?)({0})?))",
                                      R"(T(\d+S|\d+M(\d+S)?|\d+H(\d+M(\d+S)?)?))"));
  return RE2::FullMatch(text, kShape);
}

template <int Family>
bool is_address(const std::string& text) {
  in6_addr address{};
  return text.find('\0') == std::string::npos && inet_pton(Family, text.c_str(), &address) == 1;
}

bool is_hostname(const std::string& text) {
  static const RE2 kShape(
      fmt::format(R"({0}(\.{0})*)", "[[:alnum:]]([-[:alnum:]]{0,61}[[:alnum:]])?"));
  return text.size() <= 253 && RE2::FullMatch(text, kShape);
}

// RFC 5321's Mailbox.
bool is_email(const std::string& text) {
  static const RE2 kShape(fmt::format(R"((?:{0}(?:\.{0})*|"(?:[ !#-\[\]-~]|\\[ -~])*")@([^@]+))",
                                      R"([-\w!#$%&'*+/=?^`{|}~]+)"));
  std::string host;
  if (!RE2::FullMatch(text, kShape, &host)) return false;
  if (!host.starts_with('[') || !host.ends_with(']')) return is_hostname(host);
  host = host.substr(1, host.size() - 2);
  return starts_with_ignoring_case(host, "IPv6:") ? is_address<AF_INET6>(host.substr(5))
                                                  : is_address<AF_INET>(host);
}

// RFC 3986. {0} is a character that every part allows.
bool is_uri_reference(const std::string& text) {
  static const RE2 kShape(fmt::format(
      R"((?:(?:{1})?//(?:(?:{0}|:)*@)?(?:{0}*|\[[vV][[:xdigit:]]+\.(?:{0}|:)+\]|\[([^\]]+)\]))"
      R"((?::\d*)?(?:/{2}*)*|{1}/?(?:{2}+(?:/{2}*)*)?|/(?:{2}+(?:/{2}*)*)?|(?:{0}|@)+(?:/{2}*)*|))"
      R"((?:\?(?:{2}|[/?])*)?(?:#(?:{2}|[/?])*)?)",
      R"((?:[-\w.~!$&'()*+,;=]|%[[:xdigit:]]{2}))",
      "[[:alpha:]][-+.[:alnum:]]*:", R"((?:[-\w.~!$&'()*+,;=:@]|%[[:xdigit:]]{2}))"));
  if (text.find('[') == std::string::npos) return RE2::FullMatch(text, kShape);
  std::string literal;
  return RE2::FullMatch(text, kShape, &literal) &&
         (literal.empty() || is_address<AF_INET6>(literal));
}

// Only a scheme can put a colon before the first of these.
bool is_uri(const std::string& text) {
  return text.find(':') < text.find_first_of("/?#") && is_uri_reference(text);
}

bool is_uuid(const std::string& text) {
  static const RE2 kShape("[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}");
  return RE2::FullMatch(text, kShape);
}

bool is_json_pointer(const std::string& text) {
  static const RE2 kShape("(/([^~]|~[01])*)?");
  return RE2::FullMatch(text, kShape);
}

constexpr auto kFormats = std::to_array<Format>({
    {"date-time", is_date_time},
    {"date", is_date},
    {"time", is_time},
    {"duration", is_duration},
    {"email", is_email},
    {"hostname", is_hostname},
    {"ipv4", is_address<AF_INET>},
    {"ipv6", is_address<AF_INET6>},
    {"uri", is_uri},
    {"uri-reference", is_uri_reference},
    {"uuid", is_uuid},
    {"json-pointer", is_json_pointer},
});

}  // namespace

Result<Pattern> Pattern::compile(std::string_view text) {
  RE2::Options options(RE2::Quiet);
  options.set_never_capture(true);
  options.set_max_mem(kMaxPatternMemory);
  auto regex = std::make_shared<const RE2>(with_re2_escapes(text), options);
  if (regex->ok()) return Pattern(std::move(regex));
  return Error::invalid("not an RE2 pattern: " + cel::quote(regex->error()));
}

bool Pattern::search(std::string_view text, Budget& budget) const {
  // At worst each byte meets every instruction, but a short text reaches few of a long program.
  const auto width = std::min(static_cast<std::size_t>(regex_->ProgramSize()), text.size());
  return budget.read(text.size() * width) &&
         RE2::PartialMatch(re2::StringPiece(text.data(), text.size()), *regex_);
}

const std::string& Pattern::source() const { return regex_->pattern(); }

Result<const Format*> find_format(std::string_view name) {
  std::vector<std::string_view> names;
  for (const Format& format : kFormats) {
    if (format.name == name) return &format;
    names.push_back(format.name);
  }
  const std::string nearest = did_you_mean(name, names);
  return Error::invalid(
      fmt::format("{} is not enforced{}", cel::quote(name),
                  nearest.empty() ? R"( (remove it, or use "pattern"))" : nearest));
}

}  // namespace pillion::schema
