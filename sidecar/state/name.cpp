#include "sidecar/state/name.h"

#include <fmt/core.h>

#include "components/base/text.h"

namespace pillion::state {

std::string join_name(std::initializer_list<std::string_view> parts) {
  std::string name;
  for (const std::string_view& part : parts) {
    if (&part != parts.begin()) name += '.';
    for (const char c : part) {
      const char lower = to_lower(c);
      if ((lower >= 'a' && lower <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '_') {
        name += c;
      } else {
        name += fmt::format("~{:02X}", static_cast<unsigned char>(c));
      }
    }
  }
  return name;
}

bool is_plain_name(std::string_view part) { return !part.empty() && join_name({part}) == part; }

}  // namespace pillion::state
