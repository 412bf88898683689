#include "sidecar/delivery/grants.h"

#include <fmt/core.h>

#include "components/base/text.h"
#include "sidecar/publish/topics.h"

namespace pillion::delivery {

Result<Grants> read_grants(std::string_view text, std::span<const std::string> folders) {
  Grants grants;
  for (const std::string_view item : split_list(text)) {
    const std::string_view name = trim(item.substr(0, item.find('=')));
    const std::size_t slash = name.find('/');
    if (slash == 0 || slash == std::string_view::npos || slash + 1 == name.size()) {
      return Error::invalid(fmt::format("\"{:.100}\" is not app/method or app/method=FILE", item));
    }
    Grant& grant = grants.emplace_back(
        Grant{std::string(name.substr(0, slash)), std::string(name.substr(slash + 1))});
    if (item.find('=') == std::string_view::npos) continue;
    Result<schema::Schema> schema = publish::read_schema(item.substr(item.find('=') + 1), folders);
    if (!schema) return schema.error();
    grant.schema = std::move(*schema);
  }
  return grants;
}

}  // namespace pillion::delivery
