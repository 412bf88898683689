#include "sidecar/check/input.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "components/base/text.h"
#include "sidecar/config/field.h"
#include "sidecar/config/survey.h"
#include "sidecar/config/text_file.h"
#include "sidecar/config/yaml_parser.h"

namespace pillion::check {
namespace {

namespace fs = std::filesystem;

std::size_t line_of(std::string_view origin) {
  return static_cast<std::size_t>(parse_integer(origin.substr(origin.rfind(':') + 1)).value_or(1));
}

// Faults are left for the readers to find.
void add_document(config::Node root, const std::string& file, const std::set<std::string>& apps,
                  Input& input, Report& report) {
  config::Findings unheeded;
  const config::Field field(root, unheeded);
  const std::vector<std::string> scopes = field["scopes"].texts();
  Input::Document document{.file = file,
                           .kind = field["kind"].text(),
                           .name = field["metadata"]["name"].text(),
                           .scopes = {scopes.begin(), scopes.end()}};
  const auto is_for = [&](const std::string& app) { return document.is_for(app); };
  report.add({.file = file,
              .line = line_of(root.origin),
              .kind = document.kind,
              .name = document.name,
              .type = document.kind == "Component" ? field["spec"]["type"].text() : "",
              .hidden = !apps.empty() && std::ranges::none_of(apps, is_for)});
  document.root = std::move(root);
  input.documents.push_back(std::move(document));
}

void add_file(const std::string& file, const std::set<std::string>& apps, Input& input,
              Report& report) {
  report.add({.file = file});
  const Result<std::string> text = config::read_text_file(file);
  Result<std::vector<config::Node>> documents =
      text ? config::parse_yaml(*text, file) : text.error();
  if (!documents) return report.note(Finding::Kind::kRefused, file, documents.error().message);
  for (config::Node& root : *documents) add_document(std::move(root), file, apps, input, report);
}

}  // namespace

Result<Input> Input::read(std::span<const std::string> paths, const std::set<std::string>& apps,
                          Report& report) {
  Input input;
  std::set<fs::path> seen;
  for (const std::string& path : paths) {
    std::error_code error;
    const bool is_folder = fs::is_directory(fs::status(path, error));
    if (error) return Error::invalid(fmt::format("cannot read {}: {}", path, error.message()));
    const Result<std::vector<std::string>> files =
        is_folder ? config::yaml_files_in(path) : std::vector{path};
    if (!files) return files.error();
    const fs::path folder = is_folder ? fs::path(path) : fs::path(path).parent_path();
    input.folders.push_back(folder.empty() ? "." : folder.native());
    for (const std::string& file : *files) {
      // The sidecar too passes over a folder, and a link to nothing.
      if (!fs::exists(file, error) || fs::is_directory(file, error)) continue;
      if (seen.insert(fs::absolute(file, error).lexically_normal()).second) {
        add_file(file, apps, input, report);
      }
    }
  }
  return input;
}

}  // namespace pillion::check
