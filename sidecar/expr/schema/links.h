#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"
#include "sidecar/expr/schema/rules.h"

namespace pillion::schema {

// Such as `at "#/properties/id/type": ...`, for a JSON Pointer into the schema.
Error schema_error(const std::string& path, const std::string& message);

// Joins each $ref to its target. A `resource` is the path of the nearest subschema with an $id of
// its own, or of the root: it is what "#" means.
class Links {
 public:
  void add_path(const std::string& path, const Rule& rule) { paths_.emplace(path, &rule); }
  // False if the name is taken.
  bool add_anchor(const std::string& resource, const std::string& name, const Rule& rule);

  void add_reference(Rule& from, std::string path, std::string resource, std::string target);

  // Refuses a target that is remote or missing, and a loop that never moves into the instance.
  Status resolve();

 private:
  struct Reference {
    Rule* from;
    std::string path, resource, target;
  };

  [[nodiscard]] Result<const Rule*> find(const Reference& reference) const;

  std::map<std::string, const Rule*> paths_;
  std::map<std::pair<std::string, std::string>, const Rule*> anchors_;
  std::vector<Reference> references_;
};

}  // namespace pillion::schema
