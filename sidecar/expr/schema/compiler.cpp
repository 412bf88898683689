#include <fmt/core.h>

#include <algorithm>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/schema/links.h"
#include "sidecar/expr/schema/rules.h"

namespace pillion::schema {
namespace {

using cel::quote;
using json::Type;

// A value in the schema's text, and where it stands.
struct Site {
  json::Value value;
  std::string path;
  std::string_view keyword;  // the nearest above it
  json::Value owner;         // the subschema that has that keyword
  std::string resource;      // see Links

  [[nodiscard]] Site child(std::string_view name, json::Value inner) const {
    return {inner, path + pointer_token(name), keyword, owner, resource};
  }
};

// Reads subschemas into rules. It keeps the first error, and opens nothing after it.
class Compiler {
 public:
  explicit Compiler(Rules& rules) : rules_(rules) {}

  Status run(json::Value document) {
    subschema({.value = document, .keyword = "schema"});
    return status_ ? links_.resolve() : status_;
  }

 private:
  struct Keyword {
    std::string_view name;
    void (Compiler::*read)(Rule&, const Site&);
  };
  static std::span<const Keyword> keywords();

  bool require(bool holds, const Site& at, std::string_view problem) {
    if (!holds && status_) status_ = schema_error(at.path, std::string(problem));
    return status_.ok();
  }

  bool expect(Type type, const Site& at) {
    const std::string_view name = kTypeNames[static_cast<std::size_t>(type)];
    return require(at.value.is(type), at, fmt::format("must be of type {}", name));
  }

  template <class Visit>
  void each_member(const Site& at, Visit visit) {
    if (!expect(Type::kObject, at)) return;
    std::set<std::string> names;
    for (const json::Member& member : at.value.members()) {
      const std::string name = member.name.string();
      const Site inner = at.child(name, member.value);
      if (!require(names.insert(name).second, inner, "is given twice")) return;
      visit(name, inner);
    }
  }

  template <class Visit>
  void each_element(const Site& at, Visit visit) {
    if (!expect(Type::kArray, at)) return;
    std::size_t index = 0;
    for (const json::Value item : at.value.elements()) {
      if (status_) visit(at.child(std::to_string(index++), item));
    }
  }

  const Rule* subschema(Site at) {
    require(at.value.is(Type::kObject) || at.value.is(Type::kBoolean), at,
            "must be a schema: an object, true or false");
    require(rules_.all.size() < kMaxSubschemas, at,
            fmt::format("there are more than {} subschemas", kMaxSubschemas));
    require(at.path.size() <= kMaxPathBytes, at,
            fmt::format("the path is longer than {} bytes", kMaxPathBytes));
    if (!status_) return nullptr;
    Rule& rule = rules_.all.emplace_back();
    rule.keyword = at.keyword;
    links_.add_path(at.path, rule);
    if (at.value.is(Type::kBoolean)) {
      rule.never = !at.value.is_true();
      return &rule;
    }
    at.owner = at.value;
    for (const std::string_view name : {"$id", "id"}) {
      const std::string id = at.value.find(name).value_or(json::Value()).string();
      if (!id.empty() && id[0] != '#') at.resource = at.path;
    }
    each_member(at, [&](const std::string& name, const Site& inner) { read(rule, name, inner); });
    return &rule;
  }

  void read(Rule& rule, const std::string& name, Site at) {
    const auto known = std::ranges::find(keywords(), name, &Keyword::name);
    if (known != keywords().end()) {
      at.keyword = known->name;
      (this->*known->read)(rule, at);
      return;
    }
    std::vector<std::string_view> names;
    for (const Keyword& keyword : keywords()) names.push_back(keyword.name);
    std::string hint = did_you_mean(name, names);
    if (hint.empty()) hint = R"( (remove it, or move it into "$comment"))";
    require(false, at, fmt::format("the keyword {} is not enforced{}", quote(name), hint));
  }

  const Pattern* regex(const std::string& text, const Site& at) {
    if (!rules_.patterns.contains(text)) {
      Result<Pattern> compiled = Pattern::compile(text);
      if (!compiled) require(false, at, compiled.error().message);
      if (!require(rules_.patterns.size() < kMaxPatterns, at,
                   fmt::format("there are more than {} patterns", kMaxPatterns))) {
        return nullptr;
      }
      rules_.patterns.emplace(text, *std::move(compiled));
    }
    return &rules_.patterns.at(text);
  }

  std::vector<std::string> names(const Site& at) {
    std::vector<std::string> list;
    each_element(at, [&](const Site& item) {
      if (expect(Type::kString, item)) list.push_back(item.value.string());
    });
    return list;
  }

  // The readers of the keywords.

  template <Type Wanted>
  void annotation(Rule& /*rule*/, const Site& at) {
    expect(Wanted, at);
  }

  void any_annotation(Rule& /*rule*/, const Site& /*at*/) {}

  template <const Rule* Rule::*Field>
  void one(Rule& rule, const Site& at) {
    rule.*Field = subschema(at);
  }

  template <std::vector<const Rule*> Rule::*Field>
  void several(Rule& rule, const Site& at) {
    each_element(at, [&](const Site& item) { (rule.*Field).push_back(subschema(item)); });
    require(!(rule.*Field).empty(), at, "must not be empty");
  }

  template <Range Rule::*Field>
  void count(Rule& rule, const Site& at) {
    constexpr double kBeyondAnyCount = 1e18;
    const double number = at.value.number().value_or(-1);
    if (!require(number >= 0 && Decimal(at.value).is_integer(), at,
                 "must be an integer, 0 or more")) {
      return;
    }
    Range& range = rule.*Field;
    (at.keyword.starts_with("min") ? range.least : range.most) =
        static_cast<std::size_t>(std::min(number, kBeyondAnyCount));
  }

  void anchor(Rule& rule, const Site& at) {
    if (!expect(Type::kString, at)) return;
    std::string name = at.value.string();
    if (at.keyword != "$anchor") {
      if (!name.starts_with('#') || name.starts_with("#/") || name == "#") return;
      name.erase(0, 1);
    }
    require(links_.add_anchor(at.resource, name, rule), at, "names another schema too");
  }

  void reference(Rule& rule, const Site& at) {
    if (!expect(Type::kString, at)) return;
    links_.add_reference(rule, at.path, at.resource, at.value.string());
  }

  void definitions(Rule& /*rule*/, const Site& at) {
    each_member(at, [&](const std::string& /*name*/, const Site& inner) { subschema(inner); });
  }

  void type(Rule& rule, const Site& at) {
    const bool single = at.value.is(Type::kString);
    if (!require(single || at.value.is(Type::kArray), at, "must be a string or an array")) return;
    for (const std::string& name : single ? std::vector{at.value.string()} : names(at)) {
      const auto known = std::ranges::find(kTypeNames, name);
      if (known == kTypeNames.end()) {
        require(false, at, "unknown type " + quote(name) + did_you_mean(name, kTypeNames));
        return;
      }
      if (std::ranges::count(rule.types, *known) == 0) rule.types.push_back(*known);
    }
    require(!rule.types.empty(), at, "must not be empty");
  }

  void choice(Rule& rule, const Site& at) {
    Choice& added = rule.choices.emplace_back(Choice{.keyword = at.keyword});
    Budget budget(at.value.text().size());
    const auto allow = [&](const Site& item) {
      added.values.insert(canonical(item.value, budget));
      if (item.value.is(Type::kArray) || item.value.is(Type::kObject)) added.has_containers = true;
    };
    at.keyword == "const" ? allow(at) : each_element(at, allow);
    require(budget.problem().empty(), at, budget.problem());
  }

  // In draft 4 the exclusive keywords are flags on the plain ones; later they are numbers.
  void bound(Rule& rule, const Site& at) {
    const bool upper = at.keyword.ends_with("aximum");
    const std::string_view plain = upper ? "maximum" : "minimum";
    if (at.keyword != plain && at.value.is(Type::kBoolean)) {
      require(at.owner.find(plain).has_value(), at, "as a flag, it needs " + quote(plain));
      return;
    }
    if (!expect(Type::kNumber, at)) return;
    const std::string_view strict = upper ? "exclusiveMaximum" : "exclusiveMinimum";
    const bool exclusive =
        at.keyword == strict || at.owner.find(strict).value_or(json::Value()).is_true();
    rule.bounds.push_back({exclusive ? strict : plain, Decimal(at.value),
                           std::string(at.value.text()), upper, exclusive});
  }

  void multiple_of(Rule& rule, const Site& at) {
    if (!expect(Type::kNumber, at)) return;
    const Decimal divisor(at.value);
    require(divisor.sign > 0 && divisor.digits.size() <= Decimal::kMaxDivisorDigits, at,
            fmt::format("must be above 0, with at most {} significant digits",
                        Decimal::kMaxDivisorDigits));
    rule.multiple_of = Bound{at.keyword, divisor, std::string(at.value.text())};
  }

  void pattern(Rule& rule, const Site& at) {
    if (expect(Type::kString, at)) rule.pattern = regex(at.value.string(), at);
  }

  void format(Rule& rule, const Site& at) {
    if (!expect(Type::kString, at)) return;
    const Result<const Format*> found = find_format(at.value.string());
    if (require(found.ok(), at, found ? "" : found.error().message)) rule.format = *found;
  }

  void unique_items(Rule& rule, const Site& at) {
    rule.unique_items = expect(Type::kBoolean, at) && at.value.is_true();
  }

  void items(Rule& rule, const Site& at) {
    if (!at.value.is(Type::kArray)) {
      rule.other_items = subschema(at);
    } else if (require(!at.owner.find("prefixItems"), at,
                       R"(must be one schema beside "prefixItems")")) {
      several<&Rule::first_items>(rule, at);
    }
  }

  // Every draft gives it effect only after a list of "items".
  void additional_items(Rule& rule, const Site& at) {
    require(!at.owner.find("prefixItems"), at,
            R"(has no effect beside "prefixItems": use "items")");
    const Rule* rest = subschema(at);
    if (at.owner.find("items").value_or(json::Value()).is(Type::kArray)) rule.other_items = rest;
  }

  void required(Rule& rule, const Site& at) {
    rule.requirements.push_back({.keyword = at.keyword, .names = names(at)});
  }

  void dependencies(Rule& rule, const Site& at) {
    each_member(at, [&](const std::string& name, const Site& inner) {
      Requirement requirement{.keyword = at.keyword, .trigger = name};
      if (at.keyword == "dependentRequired" ||
          (at.keyword == "dependencies" && inner.value.is(Type::kArray))) {
        requirement.names = names(inner);
      } else {
        requirement.rule = subschema(inner);
      }
      rule.requirements.push_back(std::move(requirement));
    });
  }

  void properties(Rule& rule, const Site& at) {
    each_member(at, [&](const std::string& name, const Site& inner) {
      rule.properties[name] = subschema(inner);
    });
  }

  void pattern_properties(Rule& rule, const Site& at) {
    each_member(at, [&](const std::string& name, const Site& inner) {
      const Pattern* selector = regex(name, inner);
      rule.pattern_properties.emplace_back(selector, subschema(inner));
    });
  }

  Rules& rules_;
  Links links_;
  Status status_;
};

std::span<const Compiler::Keyword> Compiler::keywords() {
  static constexpr auto kKeywords = std::to_array<Keyword>({
      {"type", &Compiler::type},
      {"enum", &Compiler::choice},
      {"const", &Compiler::choice},
      {"minimum", &Compiler::bound},
      {"maximum", &Compiler::bound},
      {"exclusiveMinimum", &Compiler::bound},
      {"exclusiveMaximum", &Compiler::bound},
      {"multipleOf", &Compiler::multiple_of},
      {"minLength", &Compiler::count<&Rule::length>},
      {"maxLength", &Compiler::count<&Rule::length>},
      {"pattern", &Compiler::pattern},
      {"format", &Compiler::format},
      {"minItems", &Compiler::count<&Rule::item_count>},
      {"maxItems", &Compiler::count<&Rule::item_count>},
      {"uniqueItems", &Compiler::unique_items},
      {"items", &Compiler::items},
      {"prefixItems", &Compiler::several<&Rule::first_items>},
      {"additionalItems", &Compiler::additional_items},
      {"contains", &Compiler::one<&Rule::contains>},
      {"minContains", &Compiler::count<&Rule::contains_count>},
      {"maxContains", &Compiler::count<&Rule::contains_count>},
      {"unevaluatedItems", &Compiler::one<&Rule::unevaluated_items>},
      {"minProperties", &Compiler::count<&Rule::property_count>},
      {"maxProperties", &Compiler::count<&Rule::property_count>},
      {"required", &Compiler::required},
      {"dependencies", &Compiler::dependencies},
      {"dependentRequired", &Compiler::dependencies},
      {"dependentSchemas", &Compiler::dependencies},
      {"properties", &Compiler::properties},
      {"patternProperties", &Compiler::pattern_properties},
      {"additionalProperties", &Compiler::one<&Rule::other_properties>},
      {"propertyNames", &Compiler::one<&Rule::property_names>},
      {"unevaluatedProperties", &Compiler::one<&Rule::unevaluated_properties>},
      {"allOf", &Compiler::several<&Rule::all_of>},
      {"anyOf", &Compiler::several<&Rule::any_of>},
      {"oneOf", &Compiler::several<&Rule::one_of>},
      {"not", &Compiler::one<&Rule::negated>},
      {"if", &Compiler::one<&Rule::condition>},
      {"then", &Compiler::one<&Rule::then>},
      {"else", &Compiler::one<&Rule::otherwise>},
      {"$ref", &Compiler::reference},
      {"$defs", &Compiler::definitions},
      {"definitions", &Compiler::definitions},
      {"$anchor", &Compiler::anchor},
      {"$id", &Compiler::anchor},
      {"id", &Compiler::anchor},
      {"$schema", &Compiler::annotation<Type::kString>},
      {"$comment", &Compiler::annotation<Type::kString>},
      {"title", &Compiler::annotation<Type::kString>},
      {"description", &Compiler::annotation<Type::kString>},
      {"examples", &Compiler::annotation<Type::kArray>},
      {"deprecated", &Compiler::annotation<Type::kBoolean>},
      {"readOnly", &Compiler::annotation<Type::kBoolean>},
      {"writeOnly", &Compiler::annotation<Type::kBoolean>},
      {"default", &Compiler::any_annotation},
  });
  return kKeywords;
}

}  // namespace

Status compile_rules(std::string_view text, Rules& rules) {
  if (text.size() > kMaxSourceBytes) {
    return Error::invalid(fmt::format("the schema is longer than {} bytes", kMaxSourceBytes));
  }
  if (!is_utf8(text)) return Error::invalid("the schema is not UTF-8");
  const json::Parsed parsed = json::parse(text, kMaxSourceNesting);
  if (!parsed) return Error::invalid("the schema cannot be read as JSON: " + parsed.error());
  return Compiler(rules).run(parsed.value);
}

}  // namespace pillion::schema
