#include "components/outbox/dsn.h"

#include <algorithm>

#include "components/base/text.h"

namespace pillion::outbox {
namespace {

// What comes before `mark`, which is taken off `text` with the mark.
std::string_view take_until(std::string_view& text, std::size_t mark) {
  const std::string_view head = text.substr(0, mark);
  text.remove_prefix(std::min(head.size() + 1, text.size()));
  return head;
}

std::optional<Address> mysql_address(std::string_view text) {
  const bool has_place = text.find('(') != std::string_view::npos;
  if (has_place && !text.ends_with(')')) return std::nullopt;
  if (has_place) text.remove_suffix(1);
  const std::string_view protocol = take_until(text, text.find('('));
  if (protocol == "unix" && !text.empty()) return Address{.path = std::string(text)};
  if (!protocol.empty() && protocol != "tcp") return std::nullopt;
  Result<Address> address = Address::parse(text.empty() ? "127.0.0.1" : text, 3306);
  return address ? std::optional(std::move(*address)) : std::nullopt;
}

std::optional<Dsn::Tls> mysql_tls(std::string_view value) {
  if (value == "preferred") return Dsn::Tls::kPreferred;
  if (value == "skip-verify") return Dsn::Tls::kUnverified;
  const std::optional<bool> on = value == "custom" ? true : parse_boolean(value);
  if (!on) return std::nullopt;
  return *on ? Dsn::Tls::kVerified : Dsn::Tls::kOff;
}

}  // namespace

Result<Dsn> Dsn::parse(std::string_view text) {
  const Error malformed = Error::invalid("must be like user:password@tcp(host:3306)/database");
  // The password is not escaped, so it is the last slash and the last @ before it that count.
  std::string_view server = take_until(text, text.rfind('/'));
  Dsn dsn;
  if (const std::size_t at = server.rfind('@'); at != std::string_view::npos) {
    std::string_view login = take_until(server, at);
    dsn.user = take_until(login, login.find(':'));
    dsn.password = login;
  }
  std::optional<Address> address = mysql_address(server);
  dsn.database = take_until(text, text.find('?'));
  if (!address || dsn.database.find('@') != std::string::npos) return malformed;
  dsn.address = std::move(*address);

  for (std::string_view parameter : split_list(text, '&')) {
    if (take_until(parameter, parameter.find('=')) != "tls") continue;
    const std::optional<Tls> tls = mysql_tls(parameter);
    if (!tls) return Error::invalid("must have tls=true, custom, skip-verify, preferred or false");
    dsn.tls = *tls;
  }
  return dsn;
}

}  // namespace pillion::outbox
