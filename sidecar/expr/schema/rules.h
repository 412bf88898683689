#pragma once

#include <array>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/result.h"
#include "sidecar/expr/schema/shapes.h"
#include "sidecar/expr/schema/values.h"

// A schema in compiled form. Each `keyword` is the one that the schema used, for messages.
namespace pillion::schema {

// In the order of json::Type, and then "integer".
inline constexpr auto kTypeNames = std::to_array<std::string_view>(
    {"null", "boolean", "number", "string", "array", "object", "integer"});

struct Rule;

struct Bound {
  std::string_view keyword;
  Decimal limit;
  std::string text;  // of the limit
  bool upper = false;
  bool exclusive = false;
};

struct Range {
  std::optional<std::size_t> least;
  std::optional<std::size_t> most;
};

struct Choice {
  std::string_view keyword;
  std::set<std::string> values;  // canonical
  bool has_containers = false;
};

// What an object must meet: always, or only if it has the `trigger` property.
struct Requirement {
  std::string_view keyword;
  std::optional<std::string> trigger;
  std::vector<std::string> names;
  const Rule* rule = nullptr;
};

// One subschema. A null pointer or an empty list stands for an absent keyword.
struct Rule {
  std::string_view keyword;  // under which it stands
  bool never = false;        // the schema `false`
  std::vector<std::string_view> types;
  std::vector<Choice> choices;

  std::vector<Bound> bounds;
  std::optional<Bound> multiple_of;

  Range length;
  const Pattern* pattern = nullptr;
  const Format* format = nullptr;

  Range item_count;
  bool unique_items = false;
  std::vector<const Rule*> first_items;
  const Rule* other_items = nullptr;
  const Rule* contains = nullptr;
  Range contains_count;
  const Rule* unevaluated_items = nullptr;

  Range property_count;
  std::vector<Requirement> requirements;
  std::map<std::string, const Rule*> properties;
  std::vector<std::pair<const Pattern*, const Rule*>> pattern_properties;
  const Rule* other_properties = nullptr;
  const Rule* property_names = nullptr;
  const Rule* unevaluated_properties = nullptr;

  const Rule* reference = nullptr;
  std::vector<const Rule*> all_of;
  std::vector<const Rule*> any_of;
  std::vector<const Rule*> one_of;
  const Rule* negated = nullptr;
  const Rule* condition = nullptr;
  const Rule* then = nullptr;
  const Rule* otherwise = nullptr;
};

// Owns what the rules point to, so it must stay where it was filled.
struct Rules {
  std::deque<Rule> all;  // the root is first
  std::map<std::string, Pattern> patterns;
};

// Fills `rules`, which must be empty.
Status compile_rules(std::string_view text, Rules& rules);

}  // namespace pillion::schema
