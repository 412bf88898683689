#include <doctest/doctest.h>

#include <initializer_list>
#include <string>

#include "sidecar/expr/sql/filter.h"

namespace pillion::sql {
namespace {

constexpr std::string_view kEvent = R"({
  "id": "m1", "subject": "orders", "datacontenttype": "text/plain", "correlationid": "c1",
  "time": "2024-03-01T01:30:15.25+02:00", "expiration": "2024-03-02T00:00:00Z",
  "color": "red", "n": 7, "price": 2.5, "code": "42", "urgent": true, "note": null, "list": [1],
  "big": 9007199254740993, "a]b": 1, "x-y": 2, "größe": 3, "twin": 1, "TWIN": 2, "key": "color",
  "data": "secret", "data_base64": "AA=="
})";

// "true", "false", or the error after the stage that raised it.
std::string run(std::string_view text, std::string_view document = kEvent) {
  const Result<Filter> filter = Filter::compile(text);
  if (!filter) return "compile " + filter.error().message;
  const json::Parsed parsed = json::parse(document);
  REQUIRE(parsed.problem.empty());
  const cloudevents::Event event(parsed.value.text());
  const Metadata metadata{
      {"color", "blue"}, {"Region", "eu"}, {"size", "5"}, {"partitionKey", "k"}, {"ReplyTo", "q"}};
  const Result<bool> result = filter->test({event, metadata, 3});
  if (!result) return "test " + result.error().message;
  return *result ? "true" : "false";
}

// Unknown is what selects a message neither plain nor negated.
std::string truth(const std::string& text) {
  const std::string plain = run(text);
  return plain == "false" && run("NOT (" + text + ")") == "false" ? "unknown" : plain;
}

void check_all(const std::string& wanted, std::initializer_list<std::string> filters) {
  for (const std::string& filter : filters) {
    INFO(filter);
    CHECK(truth(filter) == wanted);
  }
}

std::string repeat(const std::string& text, int times) {
  std::string out;
  while (times-- > 0) out += text;
  return out;
}

TEST_CASE("values compare and calculate") {
  check_all("true", {"1=1",
                     "n <> 8",
                     "n != 6",
                     "n < 8",
                     "n <= 7",
                     "n > 6.5",
                     "n >= 7.0",
                     "color < 'rose'",
                     "urgent = TRUE",
                     "urgent <> false",
                     "1 + 2 * 3 = n",
                     "(1 + 2) * 3 = 9",
                     "10 - 2 - 1 = n",
                     "n / 2 = 3",
                     "-n / 2 = -3",
                     "-n % 4 = -3",
                     "n / 2.0 = 3.5",
                     "price % 1 = .5",
                     "+price = 25E-1",
                     "- -n = 7",
                     "big > 9007199254740992",
                     "-9223372036854775808 % -1 = 0",
                     "color + '''s' = 'red''s'",
                     "newid() <> NEWID()",
                     "TRUE"});
  check_all("false", {"n = 8", "n <> 7", "n < 7", "n > 7", "n <= 6", "n >= 8", "color = 'RED'"});
  check_all("unknown", {"code = 42", "size > 1", "code + 1 = 43", "-code = -42", "urgent = 1",
                        "list = list", "gone = 1", "gone <> 1", "note = NULL", "gone / 0 = 1"});
}

TEST_CASE("logic has three values") {
  const std::string unknown = "gone = 1";
  check_all("true", {unknown + " OR 1=1", "1=1 or " + unknown, "1=1 OR 1=0 AND 1=0",
                     "NOT 1=1 OR 1=1", "not not n = 7", "n IN (1, 3 + 4)", "n IN (NULL, 7)",
                     "color NOT IN ('a', 'b')", "n = 7 OR 1 / 0 = 1"});
  check_all("false", {unknown + " AND 1=0", "1=0 and " + unknown, "NOT 1=0 AND 1=0", "n IN (1)",
                      "n <> 7 AND 1 / 0 = 1"});
  check_all("unknown", {unknown + " AND 1=1", unknown + " OR 1=0", "gone IN (1)",
                        "n NOT IN (1, NULL)", "n IN ('7')"});
}

TEST_CASE("names reach attributes, then metadata, and never the payload") {
  check_all("true", {"COLOR = 'red'", "User.color = 'red'", "region = 'eu'", "size = '5'",
                     "[a]]b] = 1", "\"x-y\" = 2", "user.[x-y] = 2", "größe = 3", "twin = 1",
                     "TWIN = 2", "p(key) = 'red'", "property('x' + '-y') = 2", "note IS NULL",
                     "gone IS NULL", "list IS NOT NULL", "EXISTS(note)", "exists(p('region'))"});
  check_all("false", {"EXISTS(gone)", "EXISTS(data)", "EXISTS(DATA_BASE64)", "EXISTS(p('data'))",
                      "n IS NULL", "EXISTS(sys.To)", "EXISTS(p(1))"});
  check_all("true",
            {"sys.MessageId = 'm1'", "SYS.label = 'orders'", "sys.Subject = 'orders'",
             "sys.ContentType = 'text/plain'", "sys.PartitionKey = 'k'", "sys.DeliveryCount = 3",
             "sys.CorrelationId = 'c1'", "sys.ReplyTo = 'q'", "sys.LockToken IS NULL",
             "sys.EnqueuedTimeUtc = '2024-02-29T23:30:15Z'", "sys.ExpiresAtUtc > '2024-03-01'"});
}

TEST_CASE("LIKE matches whole strings by character") {
  check_all("true", {"color LIKE 'r%'", "color LIKE '%%red%'", "color LIKE '_e_'", "'' LIKE '%'",
                     "'é😀' LIKE '__'", "'aabab' LIKE '%ab'", "color NOT LIKE 'R%'",
                     "'5%_!' LIKE '5!%!_!!' ESCAPE '!'", "'%' LIKE 'é%' ESCAPE 'é'",
                     "'%' LIKE '%%' ESCAPE '%'", "'a.\\' LIKE 'a.\\'", "color LIKE color + '%'"});
  check_all("false", {"color LIKE 're'", "color LIKE 'ed'", "color LIKE 'red_'", "'é' LIKE '__'",
                      "'5x' LIKE '5!%' ESCAPE '!'", "'x' LIKE '!_' ESCAPE '!'", "'a' LIKE ''",
                      "'" + repeat("a", 2000) + "' LIKE '" + repeat("%a", 500) + "b'"});
  check_all("unknown",
            {"gone LIKE '%'", "n LIKE '7'", "color LIKE gone", "color LIKE '%' ESCAPE NULL"});
}

TEST_CASE("errors give the cause and the position") {
  const std::initializer_list<std::pair<std::string, std::string>> cases{
      {"", "compile 1:1: expected a value, found the end"},
      {"n = 1 AND\n  color", "compile 2:3: expected a condition"},
      {"n == 1", R"(compile 1:4: expected a value, found "=")"},
      {"1 < n < 9", "compile 1:7: expected an operator or the end"},
      {"(n = 1) + 1 = 2", "compile 1:4: expected a value, found a condition"},
      {"color = 'red", "compile 1:9: the closing ' is missing"},
      {"color = ‘red’", "compile 1:9: unexpected character"},
      {"n = 1 -- 2", "compile 1:7: comments"},
      {"n = @limit", "compile 1:5: @ parameters are not supported"},
      {"n BETWEEN 1 AND 2", "compile 1:3: there is no BETWEEN"},
      {"n IN ()", "compile 1:7: expected a value"},
      {"n NOT 1", "compile 1:7: expected IN or LIKE"},
      {"like = 1", "compile 1:1: expected a value"},
      {"[] = 1", "compile 1:1: the name is empty"},
      {"n = 1e", "compile 1:5: malformed number"},
      {"n = 9223372036854775808", "compile 1:5: the number is out of range"},
      {"n = 1e999", "compile 1:5: the number is out of range"},
      {"sys.Lable = ''", R"(compile 1:5: unknown system property "Lable" (did you mean "Label"?))"},
      {"data.n = 1", R"(compile 1:1: unknown scope "data" (a filter cannot see the payload)"},
      {"upper(color) = ''", R"(compile 1:1: unknown function "upper")"},
      {"EXISTS(1)", "compile 1:1: EXISTS takes a property"},
      {"color LIKE key ESCAPE 'ab'", "compile 1:7: the escape must be one character"},
      {"color LIKE 'a!' ESCAPE '!'", "compile 1:7: in a pattern, the escape"},
      {"color = '\xFF'", "compile the filter is not UTF-8"},
      {"color LIKE '%' ESCAPE key", "test 1:7: the escape must be one character"},
      {"n / 0 = 1 OR 1=1", "test 1:3: division by zero"},
      {"price % 0.0 = 1", "test 1:7: division by zero"},
      {"big * big > 0", "test 1:5: integer overflow"},
      {"-9223372036854775808 / -1 > 0", "test 1:22: integer overflow"},
      {"1e308 * 10 > 0", "test 1:7: floating-point overflow"},
  };
  for (const auto& [filter, message] : cases) {
    CHECK(run(filter).substr(0, message.size()) == message);
  }
}

TEST_CASE("length, nesting and work are bounded") {
  CHECK(run(repeat("n = 0 OR ", 1500) + "n = 7") == "true");
  CHECK(run(repeat("(", 100) + "n = 7" + repeat(")", 100)) == "true");
  CHECK(run(repeat(" ", 16'384) + "1=1") == "compile the filter is longer than 16384 bytes");
  for (const char* opener : {"(", "NOT ", "- ", "p(", "1+", "EXISTS("}) {
    CHECK(run(repeat(opener, 2000) + "1=1").ends_with("the filter nests more than 100 deep"));
  }
  const std::string event = R"({"s": ")" + std::string(1'000'000, 'a') + R"("})";
  CHECK(run("s LIKE '%ab%'", event) == "false");
  CHECK(run("s NOT LIKE '%" + repeat("a", 100) + "b'", event).ends_with("20000000 steps"));
  CHECK(run(repeat("s + ", 50) + "s = ''", event).ends_with("20000000 steps"));
}

}  // namespace
}  // namespace pillion::sql
