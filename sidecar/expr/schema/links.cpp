#include "sidecar/expr/schema/links.h"

#include <fmt/core.h>

#include <charconv>

#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"

namespace pillion::schema {
namespace {

std::string percent_decoded(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    unsigned char byte = 0;
    const bool coded = text[0] == '%' && text.size() >= 3 &&
                       std::from_chars(&text[1], text.data() + 3, byte, 16).ptr == text.data() + 3;
    out += coded ? static_cast<char>(byte) : text[0];
    text.remove_prefix(coded ? 3 : 1);
  }
  return out;
}

// The subschemas that `rule` applies to the very value that it was given.
std::vector<const Rule*> in_place(const Rule& rule) {
  std::vector<const Rule*> next{rule.reference, rule.negated, rule.condition};
  if (rule.condition) next.insert(next.end(), {rule.then, rule.otherwise});
  for (const auto* list : {&rule.all_of, &rule.any_of, &rule.one_of}) {
    next.insert(next.end(), list->begin(), list->end());
  }
  for (const Requirement& requirement : rule.requirements) next.push_back(requirement.rule);
  std::erase(next, nullptr);
  return next;
}

// A loop shows as a chain that outgrows the limit. `ending` has the rules known to lead to none.
bool ends(const Rule& rule, std::set<const Rule*>& ending, std::size_t depth) {
  if (ending.contains(&rule)) return true;
  if (depth > kMaxDepth) return false;
  for (const Rule* next : in_place(rule)) {
    if (!ends(*next, ending, depth + 1)) return false;
  }
  ending.insert(&rule);
  return true;
}

}  // namespace

Error schema_error(const std::string& path, const std::string& message) {
  std::string place = "at ";
  json::append_string(place, '#' + path.substr(0, kMaxPathBytes));
  return Error::invalid(message).in(place);
}

bool Links::add_anchor(const std::string& resource, const std::string& name, const Rule& rule) {
  return anchors_.emplace(std::pair(resource, name), &rule).first->second == &rule;
}

void Links::add_reference(Rule& from, std::string path, std::string resource, std::string target) {
  references_.push_back({&from, std::move(path), std::move(resource), std::move(target)});
}

Result<const Rule*> Links::find(const Reference& reference) const {
  const std::string shown = cel::quote(reference.target);
  if (!reference.target.starts_with('#')) {
    return Error::invalid(shown +
                          R"( is not local (copy it under "$defs", and use "#/$defs/NAME"))");
  }
  const std::string fragment = percent_decoded(reference.target.substr(1));
  const std::string path = reference.resource + fragment;
  if (fragment.empty() || fragment[0] == '/') {
    if (const auto found = paths_.find(path); found != paths_.end()) return found->second;
  } else if (const auto found = anchors_.find({reference.resource, fragment});
             found != anchors_.end()) {
    return found->second;
  }
  constexpr std::size_t kLongestHint = 100;
  std::vector<std::string_view> known;
  for (const auto& [name, rule] : paths_) {
    if (name.size() <= kLongestHint) known.push_back(name);
  }
  return Error::invalid(shown + " leads to no schema" + did_you_mean(path, known));
}

Status Links::resolve() {
  for (const Reference& reference : references_) {
    const Result<const Rule*> target = find(reference);
    if (!target) return schema_error(reference.path, target.error().message);
    reference.from->reference = *target;
  }
  std::set<const Rule*> ending;
  for (const Reference& reference : references_) {
    if (ends(*reference.from, ending, 0)) continue;
    return schema_error(
        reference.path,
        fmt::format("leads to a loop, or through more than {} schemas, on one value", kMaxDepth));
  }
  return {};
}

}  // namespace pillion::schema
