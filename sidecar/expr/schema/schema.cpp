#include "sidecar/expr/schema/schema.h"

#include <fmt/format.h>

#include <algorithm>

#include "cloudevents/json_writer.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/schema/rules.h"

namespace pillion::schema {
namespace {

using cel::quote;
using json::Type;

// A value under validation, and the way to it.
struct Instance {
  json::Value value;
  const Instance* parent = nullptr;
  const std::string* name = nullptr;  // in an object
  std::size_t index = 0;              // in an array
  std::size_t level = parent ? parent->level + 1 : 0;
  std::optional<std::vector<Property>> properties;  // read once for all the rules that ask
};

// Names come from the data, so a long name and the start of a long path are left out.
std::string place_of(const Instance& instance) {
  constexpr std::size_t kNameBytes = 64;
  constexpr std::size_t kPathBytes = 256;
  if (!instance.parent) return "at the root";
  std::string pointer;
  const Instance* at = &instance;
  for (; at->parent && pointer.size() < kPathBytes; at = at->parent) {
    const std::string name = at->name ? *at->name : std::to_string(at->index);
    pointer.insert(
        0, pointer_token(name.size() > kNameBytes ? name.substr(0, kNameBytes) + "..." : name));
  }
  std::string place = "at ";
  json::append_string(place, at->parent ? "..." + pointer : pointer);
  return place;
}

// How far an alternative got before it failed. A wrong type suggests that another was meant for
// this value, and a wrong constant that another was meant for its parent.
std::size_t progress(const Instance& at, std::string_view keyword) {
  const std::size_t base = 3 * (at.level + 1);
  if (keyword == "const" || keyword == "enum") return at.parent ? base - 2 : base + 1;
  return keyword == "type" ? base : base + 2;
}

// The positions in an array or object that some keyword has evaluated. Null where nobody asks.
using Seen = std::vector<bool>;

void mark(Seen* seen, std::size_t position) {
  if (!seen) return;
  if (position >= seen->size()) seen->resize(position + 1);
  (*seen)[position] = true;
}

bool is_marked(const Seen& seen, std::size_t position) {
  return position < seen.size() && seen[position];
}

// One validation. Each check says whether the instance passed.
class Validator {
 public:
  explicit Validator(json::Value document) : document_(document) {}

  Status run(const Rule& rule) {
    Instance root{.value = document_};
    const bool passed = check(rule, root, nullptr);
    // Under "not", a check that was cut short can look like a pass.
    if (!budget_.problem().empty()) return Error::invalid(budget_.problem());
    return passed ? Status() : Error::invalid(violation_);
  }

 private:
  template <class... Args>
  bool fail(const Instance& at, std::string_view keyword, fmt::format_string<Args...> text,
            Args&&... args) {
    progress_ = progress(at, keyword);
    if (trials_ == 0) {
      violation_ = fmt::format("{}: {}: {}", place_of(at), keyword,
                               fmt::format(text, std::forward<Args>(args)...));
    }
    return false;
  }

  bool check(const Rule& rule, Instance& at, Seen* seen) {
    if (!budget_.spend(1) || !budget_.reach(depth_ + 1)) return false;
    if (rule.never) return fail(at, rule.keyword, "is not allowed");
    // A rule's marks count only if it passes, and it cannot see those of the rules around it.
    Seen own;
    Seen* marks = seen || rule.unevaluated_items || rule.unevaluated_properties ? &own : nullptr;
    ++depth_;
    const bool passed = check_type(rule, at) && check_choices(rule, at) &&
                        check_combinations(rule, at, marks) && check_content(rule, at, marks);
    --depth_;
    if (passed && seen && budget_.read(own.size())) {
      for (std::size_t i = 0; i < own.size(); ++i) {
        if (own[i]) mark(seen, i);
      }
    }
    return passed;
  }

  // A check whose failure is no violation by itself.
  bool trial(const Rule& rule, Instance& at, Seen* seen) {
    ++trials_;
    const bool passed = check(rule, at, seen);
    --trials_;
    return passed;
  }

  bool check_type(const Rule& rule, const Instance& at) {
    const std::string_view type = kTypeNames[static_cast<std::size_t>(at.value.type())];
    const auto allows = [&](std::string_view name) { return std::ranges::count(rule.types, name); };
    if (rule.types.empty() || allows(type)) return true;
    if (at.value.is(Type::kNumber) && allows("integer") && budget_.read(at.value.text().size()) &&
        Decimal(at.value).is_integer()) {
      return true;
    }
    return fail(at, "type", "must be {}, not {}", fmt::join(rule.types, " or "), type);
  }

  bool check_choices(const Rule& rule, const Instance& at) {
    const bool container = at.value.is(Type::kArray) || at.value.is(Type::kObject);
    for (const Choice& choice : rule.choices) {
      if ((container && !choice.has_containers) ||
          !choice.values.contains(canonical(at.value, budget_))) {
        return fail(at, choice.keyword, "is not an allowed value");
      }
    }
    return true;
  }

  bool check_combinations(const Rule& rule, Instance& at, Seen* seen) {
    if (rule.reference && !check(*rule.reference, at, seen)) return false;
    for (const Rule* part : rule.all_of) {
      if (!check(*part, at, seen)) return false;
    }
    if (!check_alternatives("anyOf", rule.any_of, at, seen) ||
        !check_alternatives("oneOf", rule.one_of, at, seen)) {
      return false;
    }
    if (rule.negated && trial(*rule.negated, at, nullptr)) {
      return fail(at, "not", "matches a forbidden schema");
    }
    if (!rule.condition) return true;
    const Rule* branch = trial(*rule.condition, at, seen) ? rule.then : rule.otherwise;
    return !branch || check(*branch, at, seen);
  }

  bool check_alternatives(std::string_view keyword, const std::vector<const Rule*>& alternatives,
                          Instance& at, Seen* seen) {
    const bool just_one = keyword == "oneOf";
    bool matched = alternatives.empty();
    const Rule* nearest = nullptr;
    std::size_t furthest = 0;
    for (const Rule* alternative : alternatives) {
      if (trial(*alternative, at, seen)) {
        if (just_one && matched) return fail(at, keyword, "matches more than one alternative");
        if (!just_one && !seen) return true;
        matched = true;
      } else if (!nearest || progress_ > furthest) {
        nearest = alternative;
        furthest = progress_;
      }
    }
    if (matched) return true;
    if (trials_ > 0) {
      progress_ = furthest;
      return false;
    }
    // The alternative that got furthest is probably the one meant, so its violation is shown too.
    const bool outermost = !std::exchange(explaining_, true);
    check(*nearest, at, nullptr);
    return outermost &&
           fail(at, keyword, "matches no alternative; the nearest fails {}", violation_);
  }

  bool check_content(const Rule& rule, Instance& at, Seen* seen) {
    if (at.value.is(Type::kNumber)) return check_number(rule, at);
    if (at.value.is(Type::kString)) return check_string(rule, at);
    if (at.value.is(Type::kArray)) return check_array(rule, at, seen);
    return !at.value.is(Type::kObject) || check_object(rule, at, seen);
  }

  bool check_count(const Instance& at, std::size_t count, const Range& range,
                   std::string_view least, std::string_view most) {
    if (range.least && count < *range.least) {
      return fail(at, least, "has {}, and needs at least {}", count, *range.least);
    }
    return !range.most || count <= *range.most ||
           fail(at, most, "has {}, and may have at most {}", count, *range.most);
  }

  bool check_number(const Rule& rule, const Instance& at) {
    if (rule.bounds.empty() && !rule.multiple_of) return true;
    if (!budget_.spend(at.value.text().size() / 4)) return false;  // each digit may cost a division
    const Decimal number(at.value);
    for (const Bound& bound : rule.bounds) {
      const auto excess = bound.upper ? number <=> bound.limit : bound.limit <=> number;
      if (bound.exclusive ? std::is_lt(excess) : std::is_lteq(excess)) continue;
      const char* strictly = bound.upper ? "less than" : "more than";
      const char* loosely = bound.upper ? "at most" : "at least";
      return fail(at, bound.keyword, "must be {} {:.64}", bound.exclusive ? strictly : loosely,
                  bound.text);
    }
    return !rule.multiple_of || number.is_multiple_of(rule.multiple_of->limit) ||
           fail(at, "multipleOf", "must be a multiple of {:.64}", rule.multiple_of->text);
  }

  bool check_string(const Rule& rule, const Instance& at) {
    if (!rule.length.least && !rule.length.most && !rule.pattern && !rule.format) return true;
    if (!budget_.read(at.value.text().size())) return false;
    const std::string text = at.value.string();
    const auto characters = static_cast<std::size_t>(
        std::ranges::count_if(text, [](unsigned char c) { return (c & 0xC0U) != 0x80; }));
    if (!check_count(at, characters, rule.length, "minLength", "maxLength")) return false;
    if (rule.pattern && !rule.pattern->search(text, budget_)) {
      return fail(at, "pattern", "must match {}", quote(rule.pattern->source()));
    }
    return !rule.format || (budget_.spend(text.size()) && rule.format->accepts(text)) ||
           fail(at, "format", "is not a valid {}", rule.format->name);
  }

  bool check_array(const Rule& rule, const Instance& at, Seen* seen) {
    if (!rule.item_count.least && !rule.item_count.most && !rule.unique_items && !rule.contains &&
        rule.first_items.empty() && !rule.other_items && !rule.unevaluated_items) {
      return true;
    }
    if (!budget_.read(at.value.text().size())) return false;
    std::set<std::string> distinct;
    std::size_t count = 0;
    std::size_t contained = 0;
    for (const json::Value value : at.value.elements()) {
      Instance item{.value = value, .parent = &at, .index = count++};
      if (rule.contains && trial(*rule.contains, item, nullptr)) {
        ++contained;
        mark(seen, item.index);
      }
      if (!budget_.spend(1) || !check_item(rule, item, seen)) return false;
      if (rule.unique_items && !distinct.insert(canonical(value, budget_)).second) {
        return fail(at, "uniqueItems", "item {} repeats an earlier one", item.index);
      }
    }
    if (!check_count(at, count, rule.item_count, "minItems", "maxItems")) return false;
    if (!rule.contains) return true;
    if (contained == 0 && !rule.contains_count.least)
      return fail(at, "contains", "no item matches");
    return check_count(at, contained, rule.contains_count, "minContains", "maxContains");
  }

  bool check_item(const Rule& rule, Instance& item, Seen* seen) {
    const Rule* wanted =
        item.index < rule.first_items.size() ? rule.first_items[item.index] : rule.other_items;
    if (!wanted && seen && !is_marked(*seen, item.index)) wanted = rule.unevaluated_items;
    if (!wanted) return true;
    mark(seen, item.index);
    return check(*wanted, item, nullptr);
  }

  bool check_object(const Rule& rule, Instance& at, Seen* seen) {
    if (!at.properties) {
      if (!budget_.read(at.value.text().size())) return false;
      at.properties = sorted_properties(at.value);
    }
    const std::vector<Property>& properties = *at.properties;
    for (const Requirement& requirement : rule.requirements) {
      if (!check_requirement(requirement, at, seen)) return false;
    }
    std::size_t count = 0;
    for (std::size_t i = 0; i < properties.size(); ++i) {
      const std::string& name = properties[i].name;
      if (!budget_.read(name.size()) || !check_property(rule, at, i, seen)) return false;
      if (i == 0 || name != properties[i - 1].name) ++count;
    }
    return check_count(at, count, rule.property_count, "minProperties", "maxProperties");
  }

  bool check_requirement(const Requirement& requirement, Instance& at, Seen* seen) {
    const auto has = [&](const std::string& name) {
      return budget_.read(name.size()) &&
             std::ranges::binary_search(*at.properties, name, {}, &Property::name);
    };
    if (requirement.trigger && !has(*requirement.trigger)) return true;
    for (const std::string& name : requirement.names) {
      if (!has(name)) return fail(at, requirement.keyword, "missing property {}", quote(name));
    }
    return !requirement.rule || check(*requirement.rule, at, seen);
  }

  bool check_property(const Rule& rule, const Instance& object, std::size_t position, Seen* seen) {
    const auto& [name, member] = (*object.properties)[position];
    Instance key{.value = member.name, .parent = &object, .name = &name};
    if (rule.property_names && !trial(*rule.property_names, key, nullptr)) {
      return fail(key, "propertyNames", "the name is not allowed");
    }
    Instance value{.value = member.value, .parent = &object, .name = &name};
    const auto declared = rule.properties.find(name);
    bool covered = declared != rule.properties.end();
    if (covered && !check(*declared->second, value, nullptr)) return false;
    for (const auto& [pattern, wanted] : rule.pattern_properties) {
      if (!pattern->search(name, budget_)) continue;
      if (!check(*wanted, value, nullptr)) return false;
      covered = true;
    }
    const Rule* rest = rule.other_properties;
    if (!rest && seen && !is_marked(*seen, position)) rest = rule.unevaluated_properties;
    if (covered || rest) mark(seen, position);
    return covered || !rest || check(*rest, value, nullptr);
  }

  json::Value document_;
  Budget budget_{document_.text().size()};
  std::size_t depth_ = 0;
  std::size_t trials_ = 0;    // that are under way
  std::size_t progress_ = 0;  // of the latest failure
  bool explaining_ = false;   // why some alternatives all failed
  std::string violation_;
};

}  // namespace

Result<Schema> Schema::compile(std::string_view text) {
  auto rules = std::make_shared<Rules>();
  if (const Status compiled = compile_rules(text, *rules); !compiled) return compiled.error();
  return Schema(std::move(rules));
}

Status Schema::validate(json::Value instance) const {
  return Validator(instance).run(rules_->all.front());
}

}  // namespace pillion::schema
