// The input is a JSON Schema, and the data to check.

#include "sidecar/expr/schema/schema.h"

#include <fmt/core.h>

#include "tests/fuzz/reference.h"
#include "tests/fuzz/verdict.h"

namespace pillion::fuzz {
namespace {

Verdict run_schema(const schema::Schema& rules, std::string_view data) {
  const Status valid = rules.validate(json::parse(data).value);
  if (valid) return Verdict::kTrue;
  require(is_utf8(valid.error().message), "a violation cuts no character in two");
  const bool over = has(valid.error().message, " to validate: ");
  return over ? Verdict::kOverLimit : Verdict::kFalse;
}

Verdict run_schema(const std::string& source, std::string_view data) {
  const Result<schema::Schema> rules = schema::Schema::compile(source);
  require(rules || is_limit(rules.error()), "an equivalent schema compiles");
  return rules ? run_schema(*rules, data) : Verdict::kOverLimit;
}

void check_schema(std::string_view input) {
  auto [source, data] = halves(input);
  if (!json::parse(data) || !is_utf8(data)) data = R"({"a":[1,1.0,"x"],"b":{"a":null}})";
  const Result<schema::Schema> rules = schema::Schema::compile(source);
  if (!rules) {
    require(is_utf8(rules.error().message) || !is_utf8(source), "an error cuts no character");
    return;
  }
  const Verdict verdict = run_schema(*rules, data);
  if (verdict == Verdict::kOverLimit) return;
  require(agree(run_schema(reference::respell(source), data), verdict),
          "the spelling of the schema does not count");
  require(agree(run_schema(*rules, reference::respell(data)), verdict),
          "the spelling of the data does not count");
  require(
      agree(run_schema(fmt::format(R"({{"not":{{"const":{}}}}})", data), data), Verdict::kFalse),
      "a value equals itself");
  // A reference, however it is spelt, would lead elsewhere from inside another schema.
  if (has(source, "$") || has(source, "\"id\"") || has(source, "\\u")) return;
  require(agree(run_schema(fmt::format(R"({{"not":{}}})", source), data), opposite(verdict)),
          "not turns the result round");
}

}  // namespace

Target schema_target() {
  return {
      check_schema,
      {join(
           R"({"type":"object","required":["a"],"properties":{"a":{"type":["integer","null"],)"
           R"("minimum":0,"exclusiveMaximum":1e3,"multipleOf":0.01}},"additionalProperties":false})",
           R"({"a":19.0})"),
       join(R"({"prefixItems":[{"enum":[1,{"a":[]}]}],"contains":{"const":"é"},"minContains":1,)"
            R"("uniqueItems":true,"maxItems":4,"unevaluatedItems":{"maxLength":2}})",
            R"([1.0,"é",{"a":1},{"a":2}])"),
       join(
           R"({"$defs":{"n":{"$anchor":"n","items":{"$ref":"#n"}}},"allOf":[{"$ref":"#/$defs/n"}]})",
           "[[[]],[]]"),
       join(
           R"({"patternProperties":{"^x\\d+":{"format":"date-time"}},"propertyNames":{"pattern":"."},)"
           R"("dependencies":{"x1":["b"],"b":{"minProperties":2}},"unevaluatedProperties":true})",
           R"({"x1":"2024-02-29T23:59:60Z","b":1})"),
       join(R"({"if":{"format":"ipv6"},"then":{"oneOf":[true,{"not":{}}]},"else":{"anyOf":[)"
            R"({"format":"uri"},{"format":"email"},{"format":"duration"},{"format":"uuid"}]}})",
            R"("::ffff:1.2.3.4")")},
      {"\"type\":",
       "\"string\"",
       "\"number\"",
       "\"array\"",
       "\"items\":",
       "\"additionalItems\":",
       "\"maximum\":",
       "\"exclusiveMinimum\":",
       "\"minLength\":",
       "\"maxContains\":",
       "\"dependentRequired\":",
       "\"dependentSchemas\":",
       "\"$ref\":\"#\"",
       "\"$id\":",
       "\"definitions\":",
       "\"hostname\"",
       "\"ipv4\"",
       "\"time\"",
       "\"date\"",
       "\"uri-reference\"",
       "\"json-pointer\"",
       "true",
       "false",
       "null",
       "{}",
       "[]",
       "~1",
       "%25",
       "\\\\u00e9",
       "1e999",
       "1e-999",
       "e9223372036854775807",
       "18446744073709551616",
       "P1Y2M3DT4H",
       "a@b.c",
       "a://b:1/c?d#e",
       "\xC3\xA9"}};
}

}  // namespace pillion::fuzz
