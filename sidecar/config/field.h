#pragma once

#include <cstdint>
#include <initializer_list>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/duration.h"
#include "components/base/result.h"
#include "sidecar/config/document.h"

namespace pillion::config {

// What reading one document brought to light.
struct Findings {
  std::optional<std::string> fault;  // the first
  std::map<std::string, std::string> faults_by_path;
  std::vector<std::string> warnings;
  std::string likely_cause;  // the first warning that suggests another spelling

  // The fault, followed by its likely cause: a field is often missing because it is misspelt.
  [[nodiscard]] Status status() const;

  // Appends the warnings to `all`, and returns status(). Further faults are logged for debugging,
  // as remarks.
  Status report(std::vector<std::string>& all) const;
};

// A place in a document, which may be vacant; null counts as vacant. A value of the wrong type
// reads as vacant and is noted as a fault, so read everything and then ask the Findings. Messages
// give the origin and the path, and never a value. The document and the Findings must outlive it.
class Field {
 public:
  Field(const Node& root, Findings& findings, std::string path = {});

  // The same place, with what is found there noted in `findings`.
  [[nodiscard]] Field noting_in(Findings& findings) const;

  explicit operator bool() const { return node_ != nullptr && node_->type != Node::Type::kNull; }
  [[nodiscard]] bool is_map() const { return *this && node_->type == Node::Type::kMap; }
  // Of the nearest enclosing field, if this one is not written.
  [[nodiscard]] const std::string& origin() const { return nearest_->origin; }
  // Requires: it came from members().
  [[nodiscard]] const std::string& key() const { return node_->key; }

  // A member of this map, in any letter case.
  Field operator[](std::string_view name) const;
  [[nodiscard]] std::vector<Field> members() const;
  [[nodiscard]] std::vector<Field> items() const;

  // Warns of each member that is not among `names`.
  void expect(std::initializer_list<std::string_view> names) const;

  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::string required_text() const;
  [[nodiscard]] std::vector<std::string> texts() const;
  // Whatever is here, as Node::value() gives it.
  [[nodiscard]] std::string value() const { return *this ? node_->value() : std::string(); }
  [[nodiscard]] bool boolean(bool fallback) const;
  [[nodiscard]] int integer(int fallback, int least = std::numeric_limits<int>::min()) const;
  // Never negative. A bare number counts milliseconds.
  [[nodiscard]] Duration duration(Duration fallback) const;

  // Each notes "<origin>: <path> <problem>".
  void refuse(std::string_view problem) const;
  void warn(std::string_view problem) const;

 private:
  [[nodiscard]] Field child(const Node* node, std::string path) const;
  [[nodiscard]] std::string path_to(std::string_view name) const;
  [[nodiscard]] bool holds(Node::Type type, std::string_view otherwise) const;
  [[nodiscard]] std::string describe(std::string_view problem) const;

  const Node* node_;
  const Node* nearest_;
  Findings* findings_;
  std::string path_;
};

}  // namespace pillion::config
