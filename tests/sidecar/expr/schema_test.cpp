#include "sidecar/expr/schema/schema.h"

#include <doctest/doctest.h>

#include <initializer_list>
#include <string>

namespace pillion::schema {
namespace {

// "valid", the violation, or "refused " and why.
std::string run(const std::string& text, const std::string& instance = "null") {
  const Result<Schema> schema = Schema::compile(text);
  if (!schema) return "refused " + schema.error().message;
  const json::Parsed parsed = json::parse(instance);
  REQUIRE(parsed.problem.empty());
  const Status status = schema->validate(parsed.value);
  return status ? "valid" : status.error().message;
}

struct Case {
  std::string schema, valid, invalid;
  std::string violation;  // its start
};

void check_all(std::initializer_list<Case> cases) {
  for (const Case& c : cases) {
    INFO(c.schema);
    CHECK(run(c.schema, c.valid) == "valid");
    CHECK(run(c.schema, c.invalid).substr(0, c.violation.size()) == c.violation);
  }
}

std::string repeat(const std::string& text, int times) {
  std::string out;
  while (times-- > 0) out += text;
  return out;
}

TEST_CASE("scalars are checked, and numbers exactly") {
  check_all({
      {R"({"type":["integer","null"]})", "1.0e1", "1.5",
       "at the root: type: must be integer or null, not number"},
      {R"({"maximum":9007199254740992})", "9007199254740992", "9007199254740993",
       "at the root: maximum: must be at most 9007199254740992"},
      {R"({"minimum":-1.5})", "-15e-1", "-1e400", "at the root: minimum"},
      {R"({"minimum":0,"exclusiveMinimum":true})", "1e-400", "-0", "at the root: exclusiveMinimum"},
      {R"({"exclusiveMaximum":10})", "9.99999999999999999999", "10", "at the root: exclusiveMax"},
      {R"({"multipleOf":0.01})", "19.99", "19.995", "at the root: multipleOf"},
      {R"({"multipleOf":8})", "1e99999999999999999999", "100", "at the root: multipleOf"},
      {R"({"const":18446744073709551617})", "18446744073709551617.0", "18446744073709551616",
       "at the root: const"},
      {R"({"enum":[0,{"a":[1],"b":"é"}]})", R"({"b":"\u00e9","a":[1.0]})", "false",
       "at the root: enum"},
      {R"({"minLength":2,"maxLength":2})", R"("é\ud83d\ude00")", R"("é")",
       "at the root: minLength"},
      {R"({"pattern":"\\u00e9+$"})", R"("café")", R"("cafe")", "at the root: pattern"},
  });
}

TEST_CASE("formats are enforced") {
  const auto format = [](const std::string& name, const std::string& good, const std::string& bad) {
    return Case{R"({"format":")" + name + "\"}", '"' + good + '"', '"' + bad + '"',
                "at the root: format: is not a valid " + name};
  };
  check_all({
      format("date-time", "1998-12-31t15:59:60.1-08:00", "1998-12-31T23:58:60Z"),
      format("date", "2024-02-29", "2023-02-29"),
      format("time", "08:30:06Z", "08:30:06"),
      format("duration", "P4DT12H", "PT1D"),
      format("email", "a.b+c@example.com", "a..b@example.com"),
      format("hostname", "a-b.example", "-a.example"),
      format("ipv4", "10.0.0.1", "10.0.0.1\\u0000"),
      format("ipv6", "::1", "1::2::3"),
      format("uri", "http://[::1]:80/a%20b?c#d", "/a"),
      format("uri-reference", "../a", "a b"),
      format("uuid", "2eb8aa08-AA98-11ea-b4aa-73b441d16380", "2eb8aa08"),
      format("json-pointer", "/a~1b", "/a~2"),
  });
}

TEST_CASE("a violation in an array or object names its place") {
  check_all({
      {R"({"properties":{"a/b":{"items":{"required":["id"]}}}})", R"({"a/b":[{"id":1},3]})",
       R"({"a/b":[{"id":1},{}]})", R"(at "/a~1b/1": required: missing property "id")"},
      {R"({"properties":{"n":{"type":"number"}}})", R"({"n":1,"n":2})", R"({"n":"x","\u006e":2})",
       R"(at "/n": type)"},
      {R"({"patternProperties":{"^x-":true},"additionalProperties":false})", R"({"x-a":1})",
       R"({"y\n":1})", R"(at "/y\n": additionalProperties: is not allowed)"},
      {R"({"propertyNames":{"maxLength":1}})", R"({"a":1})", R"({"ab":1})",
       R"(at "/ab": propertyNames)"},
      {R"({"minProperties":2})", R"({"a":1,"b":1})", R"({"a":1,"a":1})", "at the root: minProp"},
      {R"({"dependentRequired":{"a":["b"]}})", "{}", R"({"a":1})",
       R"(at the root: dependentRequired: missing property "b")"},
      {R"({"dependencies":{"a":{"maxProperties":1}}})", R"({"b":1,"c":1})", R"({"a":1,"b":1})",
       "at the root: maxProperties"},
      {R"({"items":[{}],"additionalItems":false})", "[1]", "[1,2]", R"(at "/1": additionalItems)"},
      {R"({"prefixItems":[{}],"items":{"type":"null"}})", "[1,null]", "[1,2]", R"(at "/1": type)"},
      {R"({"maxItems":1})", "[1]", "[1,2]", "at the root: maxItems: has 2, and may have at most 1"},
      {R"({"uniqueItems":true})", R"([1,"1",[1],true])", "[1,2,1.0]", "at the root: uniqueItems"},
      {R"({"contains":{"const":1}})", "[2,1]", "[2]", "at the root: contains"},
      {R"({"contains":{"const":1},"minContains":0,"maxContains":1})", "[]", "[1,1]",
       "at the root: maxContains"},
  });
}

TEST_CASE("schemas combine and refer to each other") {
  check_all({
      {R"({"anyOf":[{"type":"null"},{"required":["id"]}]})", "null", "{}",
       R"(at the root: anyOf: matches no alternative; the nearest fails at the root: required: missing property "id")"},
      {R"({"oneOf":[{"minimum":1},{"maximum":2}]})", "3", "2", "at the root: oneOf: matches more"},
      {R"({"not":{"type":"null"}})", "1", "null", "at the root: not"},
      {R"({"if":{"minimum":5},"then":{"const":7},"else":false})", "7", "1", "at the root: else"},
      {R"({"allOf":[{"properties":{"a":true}}],"unevaluatedProperties":false})", R"({"a":1})",
       R"({"a":1,"b":1})", R"(at "/b": unevaluatedProperties)"},
      {R"({"anyOf":[{"prefixItems":[{"const":1}]},true],"unevaluatedItems":false})", "[1]", "[2]",
       R"(at "/0": unevaluatedItems)"},
      {R"({"type":"array","items":{"$ref":"#"}})", "[[[]]]", "[[1]]", R"(at "/0/0": type)"},
      {R"({"$ref":"#/$defs/a%20b","maximum":2,"$defs":{"a b":{"minimum":1}}})", "1", "3",
       "at the root: maximum"},
      {R"({"$ref":"#n","definitions":{"a":{"$anchor":"n","type":"null"}}})", "null", "1",
       "at the root: type"},
      {R"({"items":{"$id":"inner","$ref":"#/$defs/a","$defs":{"a":{"const":1}}},"$defs":{"a":{}}})",
       "[1]", "[2]", R"(at "/0": const)"},
      {R"({"title":"t","default":{"x":1},"examples":[],"readOnly":true,"type":"null"})", "null",
       "1", "at the root: type"},
  });
}

TEST_CASE("what would not be enforced is refused") {
  const std::initializer_list<std::pair<std::string, std::string>> cases{
      {"{", "the schema cannot be read as JSON"},
      {"[]", R"(at "#": must be a schema)"},
      {R"({"$defs":{"a":{"requird":[]}}})",
       R"(at "#/$defs/a/requird": the keyword "requird" is not enforced (did you mean "required"?))"},
      {R"({"format":"datetime"})",
       R"(at "#/format": "datetime" is not enforced (did you mean "date-time"?))"},
      {R"({"type":"strng"})", R"(at "#/type": unknown type "strng" (did you mean "string"?))"},
      {R"({"type":"null","type":"array"})", R"(at "#/type": is given twice)"},
      {R"({"required":true})", R"(at "#/required": must be of type array)"},
      {R"({"required":[1]})", R"(at "#/required/0": must be of type string)"},
      {R"({"minItems":1.5})", R"(at "#/minItems": must be an integer)"},
      {R"({"minimum":"1"})", R"(at "#/minimum": must be of type number)"},
      {R"({"exclusiveMinimum":true})", R"(at "#/exclusiveMinimum": as a flag, it needs "minimum")"},
      {R"({"multipleOf":0})", R"(at "#/multipleOf": must be above 0)"},
      {R"({"anyOf":[]})", R"(at "#/anyOf": must not be empty)"},
      {R"({"prefixItems":[{}],"additionalItems":false})",
       R"(at "#/additionalItems": has no effect)"},
      {R"({"pattern":"(?=a)b"})", R"(at "#/pattern": not an RE2 pattern)"},
      {R"({"$ref":"other.json#/a"})", R"(at "#/$ref": "other.json#/a" is not local)"},
      {R"({"$ref":"#/$defs/b"})", R"(at "#/$ref": "#/$defs/b" leads to no schema)"},
      {R"({"anyOf":[{"not":{"$ref":"#"}}]})", R"(at "#/anyOf/0/not/$ref": leads to a loop)"},
      {R"({"allOf":[)" + repeat("{},", 10'000) + "{}]}", R"(at "#/allOf/9999": there are more)"},
      {repeat(R"({"not":)", 300) + "{}" + repeat("}", 300), "the schema cannot be read as JSON"},
  };
  for (const auto& [schema, message] : cases) {
    CHECK(run(schema).substr(0, message.size() + 8) == "refused " + message);
  }
}

TEST_CASE("depth, work and messages are bounded") {
  const std::string deep = repeat("[", 10'000) + repeat("]", 10'000);
  CHECK(run(R"({"items":{"type":"array"}})", deep) == "valid");
  CHECK(run(R"({"items":{"$ref":"#"}})", deep).starts_with("too deep"));
  CHECK(run(R"({"not":{"uniqueItems":true}})", deep).starts_with("too deep"));
  CHECK(run(R"({"items":{"minimum":0}})", "[" + repeat("1,", 1'000'000) + "1]") == "valid");

  const std::string doubling = R"({"items":{"allOf":[{"$ref":"#"},{"$ref":"#"}]}})";
  CHECK(run(doubling, repeat("[", 60) + repeat("]", 60)).starts_with("too costly"));

  const std::string nested = repeat("{\"" + repeat("k", 1000) + "\":", 50) + "1" + repeat("}", 50);
  const std::string message =
      run(R"({"type":"object","additionalProperties":{"$ref":"#"}})", nested);
  CHECK(message.ends_with("type: must be object, not number"));
  CHECK(message.size() < 400);
}

}  // namespace
}  // namespace pillion::schema
