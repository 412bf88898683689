#include "sidecar/config/field.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "components/base/remark.h"
#include "components/base/text.h"
#include "sidecar/config/plain_scalar.h"

namespace pillion::config {
namespace {

constexpr std::string_view kWantMap = "must be a map, written as \"name: value\" pairs";
constexpr std::size_t kMostWarnings = 20;  // for one document

}  // namespace

Status Findings::status() const {
  if (!fault) return {};
  return Error::invalid(likely_cause.empty() ? *fault : *fault + "; " + likely_cause);
}

Status Findings::report(std::vector<std::string>& all) const {
  all.insert(all.end(), warnings.begin(), warnings.end());
  for (const auto& [path, message] : faults_by_path) {
    if (message != fault) write_remark(log::Level::kDebug, Remark::kRefused, {}, message);
  }
  return status();
}

Field::Field(const Node& root, Findings& findings, std::string path)
    : node_(&root), nearest_(&root), findings_(&findings), path_(std::move(path)) {}

Field Field::noting_in(Findings& findings) const {
  Field same = *this;
  same.findings_ = &findings;
  return same;
}

Field Field::operator[](std::string_view name) const {
  return child(holds(Node::Type::kMap, kWantMap) ? node_->find(name) : nullptr, path_to(name));
}

std::vector<Field> Field::members() const {
  std::vector<Field> fields;
  if (!holds(Node::Type::kMap, kWantMap)) return fields;
  for (const Node& node : node_->children) fields.push_back(child(&node, path_to(node.key)));
  return fields;
}

std::vector<Field> Field::items() const {
  std::vector<Field> fields;
  if (!holds(Node::Type::kList, "must be a list, written as [a, b] or with a dash for each item")) {
    return fields;
  }
  for (const Node& node : node_->children) {
    fields.push_back(child(&node, fmt::format("{}[{}]", path_, fields.size())));
  }
  return fields;
}

void Field::expect(std::initializer_list<std::string_view> names) const {
  for (const Field& member : members()) {
    const auto is_it = [&](std::string_view name) {
      return equal_ignoring_case(name, member.key());
    };
    if (std::ranges::any_of(names, is_it)) continue;
    const std::string hint = did_you_mean(member.key(), names);
    if (!member && hint.empty()) {
      // In {value: a,b} the rest of the value becomes a key, and it may be part of a secret.
      child(member.node_, path_)
          .warn("has an unknown field with no value; quote a value that holds a comma");
      continue;
    }
    const std::string problem = "is not a known field" + hint;
    member.warn(problem);
    if (!hint.empty() && findings_->likely_cause.empty()) {
      findings_->likely_cause = member.describe(problem);
    }
  }
}

std::string Field::text() const {
  if (!*this) return {};
  if (node_->type == Node::Type::kString || node_->plain) return node_->text;
  refuse("must be text: put it in quotes");
  return {};
}

std::string Field::required_text() const {
  std::string result = text();
  if (result.empty()) refuse("is missing: add it");
  return result;
}

std::vector<std::string> Field::texts() const {
  std::vector<std::string> result;
  for (const Field& item : items()) result.push_back(item.text());
  return result;
}

bool Field::boolean(bool fallback) const {
  if (!*this) return fallback;
  const std::optional<bool> result = any_boolean(value());
  if (!result) refuse("must be true or false");
  return result.value_or(fallback);
}

int Field::integer(int fallback, int least) const {
  if (!*this) return fallback;
  const std::optional<std::int64_t> result = parse_integer(value());
  if (result && *result >= least && std::in_range<int>(*result)) return static_cast<int>(*result);
  refuse(least < 0 ? "must be a whole number below 2147483648"
                   : fmt::format("must be a whole number from {} to 2147483647", least));
  return fallback;
}

Duration Field::duration(Duration fallback) const {
  const std::string written = value();
  if (written.empty()) return fallback;
  const std::optional<Duration> result = parse_duration(written, 1ms);
  if (result && *result >= 0s) return *result;
  refuse("must be a duration such as 500ms, 30s or 24h");
  return fallback;
}

void Field::refuse(std::string_view problem) const {
  if (!findings_->fault) findings_->fault = describe(problem);
  // What lies within a faulty field is faulty for that reason alone.
  const auto encloses = [this](const auto& known) {
    return (path_ + '.').starts_with(known.first + '.');
  };
  auto& faults = findings_->faults_by_path;
  if (faults.size() < kMostWarnings && std::ranges::none_of(faults, encloses)) {
    faults.emplace(path_, describe(problem));
  }
}

void Field::warn(std::string_view problem) const {
  if (findings_->warnings.size() < kMostWarnings) findings_->warnings.push_back(describe(problem));
}

Field Field::child(const Node* node, std::string path) const {
  Field field(node != nullptr ? *node : *nearest_, *findings_, std::move(path));
  field.node_ = node;
  return field;
}

std::string Field::path_to(std::string_view name) const {
  constexpr std::size_t kLongestName = 100;  // every field below repeats it
  return fmt::format("{}{}{}", path_, path_.empty() ? "" : ".", name.substr(0, kLongestName));
}

bool Field::holds(Node::Type type, std::string_view otherwise) const {
  if (*this && node_->type != type) refuse(otherwise);
  return *this && node_->type == type;
}

std::string Field::describe(std::string_view problem) const {
  return fmt::format("{}: {} {}", origin(), path_.empty() ? "the document" : path_, problem);
}

}  // namespace pillion::config
