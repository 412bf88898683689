#pragma once

#include <optional>
#include <string_view>

// The console's HTML, styles and scripts, which the build puts into the binary.
namespace pillion::console {

struct File {
  std::string_view type;
  std::string_view content;
};

std::optional<File> page();

// `name` is that of a file in assets/.
std::optional<File> find_asset(std::string_view name);

}  // namespace pillion::console
