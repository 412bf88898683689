// The input is a SQL filter, and an event.

#include <fmt/core.h>

#include "components/base/text.h"
#include "sidecar/expr/sql/filter.h"
#include "tests/fuzz/reference.h"
#include "tests/fuzz/verdict.h"

namespace pillion::fuzz {
namespace {

Verdict run_sql(std::string_view source, std::string_view event_text) {
  static const Metadata metadata{{"partitionKey", "k"}, {"Region", "eu"}};
  const Result<sql::Filter> filter = sql::Filter::compile(source);
  require(filter || is_limit(filter.error()), "a filter may stand in brackets");
  if (!filter) return Verdict::kOverLimit;
  const cloudevents::Event event(event_text);
  return verdict_of(filter->test({event, metadata}), source);
}

// By the table of which prefixes of the text each prefix of the pattern matches.
bool is_like(const std::u32string& text, const std::u32string& pattern) {
  std::vector<bool> matched(text.size() + 1);
  matched[0] = true;
  for (const char32_t wanted : pattern) {
    std::vector<bool> next(matched.size());
    next[0] = wanted == '%' && matched[0];
    for (std::size_t i = 0; i < text.size(); ++i) {
      next[i + 1] = wanted == '%' ? next[i] || matched[i + 1]
                                  : matched[i] && (wanted == '_' || wanted == text[i]);
    }
    matched = std::move(next);
  }
  return matched.back();
}

std::string sql_string(std::string_view text) {
  std::string quoted = "'";
  for (const char c : text) quoted.append(c == '\'' ? 2 : 1, c);
  return quoted + "'";
}

void check_like(std::string_view pattern, std::string_view text) {
  if (pattern.size() + text.size() > 60) return;
  const auto wanted = reference::characters(pattern);
  const auto given = reference::characters(text);
  if (!wanted || !given) return;
  const Verdict verdict = run_sql(sql_string(text) + " LIKE " + sql_string(pattern), "{}");
  require(verdict == (is_like(*given, *wanted) ? Verdict::kTrue : Verdict::kFalse),
          "LIKE matches whole strings by character");
}

void check_sql(std::string_view input) {
  auto [source, event] = halves(input);
  check_like(source, event);
  if (!json::parse(event) || !is_utf8(event)) event = R"({"type":"a","n":1,"data":2})";
  if (const Result<sql::Filter> filter = sql::Filter::compile(source); !filter) {
    verdict_of(filter.error(), source);
    return;
  }
  const Verdict verdict = run_sql(source, event);
  if (verdict == Verdict::kOverLimit || has(to_lower(source), "newid")) return;

  const std::string no_data = cloudevents::Event(event).without("data");
  require(agree(run_sql(source, reference::respell(no_data)), verdict),
          "neither the payload nor the spelling of the event counts");
  const Verdict negated = run_sql(fmt::format("NOT ({})", source), event);
  require(agree(negated, opposite(verdict)) || (negated == verdict && verdict == Verdict::kFalse),
          "NOT turns the result round, unless it is unknown");
  require(agree(run_sql(fmt::format("NOT (NOT ({}) AND 1 = 1)", source), event), verdict),
          "NOT twice changes nothing");
}

}  // namespace

Target sql_target() {
  constexpr std::string_view kEvent =
      R"({"id":"1","type":"order.é","priority":7,"x-y":2.5,"ok":true,"none":null,"list":[],)"
      R"("time":"2024-02-29T23:30:15+01:00","data":{"a":1}})";
  Target target{check_sql,
                {join("a%_é%", "abcéd"), join("%ab%b", "aabab")},
                {" AND ",
                 " OR ",
                 "NOT ",
                 " IS ",
                 "NULL",
                 " IN (",
                 " LIKE ",
                 " ESCAPE ",
                 "EXISTS(",
                 "TRUE",
                 "FALSE",
                 "sys.",
                 "user.",
                 "property(",
                 "newid()",
                 "sys.MessageId",
                 "sys.ExpiresAtUtc",
                 "sys.PartitionKey",
                 "sys.To",
                 "sys.LockToken",
                 "<>",
                 "!=",
                 ">=",
                 "''",
                 "'%'",
                 "]]",
                 "data",
                 "9223372036854775807",
                 "-9223372036854775808",
                 "1e308",
                 "\xC3\xA9"}};
  for (const std::string_view source : {
           "type LIKE 'order._' AND (priority >= 5 OR region IN ('eu', 'uk', NULL))",
           "sys.Label IS NOT NULL OR NOT EXISTS(user.[x-y]) OR \"x-y\" * -2 <> 2e3 / 1.5",
           "p('pri' + 'ority') % 4 + sys.DeliveryCount - 1 = 3 AND ok = TRUE",
           "'50%' NOT LIKE '%!%' ESCAPE '!' OR sys.EnqueuedTimeUtc < '2025' OR list = none",
           "newid() != 'it''s' AND priority / 0 NOT IN (1, +2)",
       }) {
    target.seeds.push_back(join(source, kEvent));
  }
  return target;
}

}  // namespace pillion::fuzz
