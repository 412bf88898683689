#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "sidecar/check/report.h"
#include "sidecar/config/document.h"

namespace pillion::check {

// What the paths of a check hold.
struct Input {
  struct Document {
    std::string file;
    std::string kind;
    std::string name;
    std::set<std::string> scopes;
    config::Node root;

    [[nodiscard]] bool is_for(const std::string& app) const {
      return scopes.empty() || scopes.contains(app);
    }
  };

  // Adds each document, and each file that cannot be read, to `report`. If `apps` are given, the
  // documents of other apps are hidden in it. Fails only for a path that is not there.
  static Result<Input> read(std::span<const std::string> paths, const std::set<std::string>& apps,
                            Report& report);

  std::vector<std::string> folders;  // as the resource paths of a sidecar
  std::vector<Document> documents;   // in the order that it would load them
};

}  // namespace pillion::check
