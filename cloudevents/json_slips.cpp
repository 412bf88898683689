#include "cloudevents/json_slips.h"

#include "cloudevents/encoding.h"

namespace pillion::json {

std::string_view name_slip(std::string_view text, std::size_t offset, std::string_view problem) {
  if (is_utf16(text)) return "expected UTF-8, found UTF-16";
  if (problem.find("expected") == std::string_view::npos) return problem;  // it is in a string

  const std::string_view rest = text.substr(offset);
  if (rest.starts_with(kByteOrderMark)) return "unexpected byte order mark";
  if (rest.starts_with("\u00A0")) return "unexpected no-break space";
  if (rest.starts_with("//") || rest.starts_with("/*")) return "unexpected comment";
  if (rest.starts_with('\'') || rest.starts_with("\u201C") || rest.starts_with("\u2018")) {
    return "expected a straight double quote";
  }
  const std::string_view before = text.substr(0, offset);
  const std::size_t last = before.find_last_not_of(" \t\r\n");
  if ((rest.starts_with(']') || rest.starts_with('}')) && last != std::string_view::npos &&
      before[last] == ',') {
    return "a comma stands before the closing bracket";
  }
  return problem;
}

}  // namespace pillion::json
