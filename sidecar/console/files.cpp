#include "sidecar/console/files.h"

#include <string>

#include "sidecar/console/embedded.h"

namespace pillion::console {
namespace {

std::string_view type_of(std::string_view path) {
  if (path.ends_with(".js")) return "text/javascript; charset=utf-8";
  if (path.ends_with(".css")) return "text/css; charset=utf-8";
  if (path.ends_with(".svg")) return "image/svg+xml";
  return "text/html; charset=utf-8";
}

std::optional<File> find_file(std::string_view wanted) {
  for (const auto& [path, content] : kEmbedded) {
    if (path == wanted) return File{type_of(path), content};
  }
  return std::nullopt;
}

}  // namespace

std::optional<File> page() { return find_file("index.html"); }

std::optional<File> find_asset(std::string_view name) {
  return find_file("assets/" + std::string(name));
}

}  // namespace pillion::console
