#include <doctest/doctest.h>

#include <array>
#include <initializer_list>
#include <string>

#include "sidecar/expr/cel/program.h"

namespace pillion::cel {
namespace {

constexpr std::array<std::string_view, 1> kVariables{"event"};

constexpr std::string_view kEvent = R"({
  "type": "order.created", "time": "2024-02-29T23:30:15.250Z", "content-type": "text/plain",
  "data": {
    "total": 120.5, "count": 3, "code": "42", "gift": false, "note": null, "one": 1,
    "tags": ["new", "eu"], "caf\u00e9": "a\n\u00e9", "twice": 1, "twice": 2,
    "items": [{"sku": "a", "n": 1}, {"sku": "b"}, {"sku": "c", "n": 5}],
    "size": {"w": 2, "h": [1, 2], "w": 3}
  }
})";

// "true", "false", or the error after the stage that raised it.
std::string run(std::string_view expression, std::string_view event = kEvent) {
  const Result<Program> program = Program::compile(expression, kVariables);
  if (!program) return "compile " + program.error().message;
  const json::Parsed parsed = json::parse(event);
  REQUIRE(parsed.problem.empty());
  const Result<bool> result = program->test(std::array{Input(parsed.value)});
  if (!result) return "test " + result.error().message;
  return *result ? "true" : "false";
}

void check_true(std::initializer_list<std::string_view> expressions) {
  for (const std::string_view expression : expressions) {
    INFO(std::string(expression));
    CHECK(run(expression) == "true");
  }
}

struct Refusal {
  std::string expression;
  std::string message;
};

void check_refused(const std::string& stage, std::initializer_list<Refusal> cases,
                   std::string_view event = kEvent) {
  for (const Refusal& refusal : cases) {
    const std::string outcome = run(refusal.expression, event);
    INFO(refusal.expression.substr(0, 200), " gave ", outcome);
    CHECK(outcome.starts_with(stage));
    CHECK(outcome.find(refusal.message) != std::string::npos);
  }
}

std::string repeat(std::string_view text, std::size_t times) {
  std::string out;
  while (times-- > 0) out += text;
  return out;
}

TEST_CASE("a rule reads the event") {
  CHECK(run("event.type == 'order.paid'") == "false");
  CHECK(run("event.startsWith('raw')", R"("raw payload")") == "true");
  CHECK(run(R"(event == 'a\ufffd')", "\"a\xff\"") == "true");
  check_true({
      "event.type == 'order.created' && event['type'] != 'x'",
      "event['content-type'] == event.`content-type`",
      "event.data.total > 100 && event.data.count == 3 && type(event.data.count) == double",
      "int(event.data.code) == 42 && !event.data.gift && event.data.note == null",
      "event.data.tags[1] == 'eu' && event.data.tags[event.data.one] == 'eu'",
      R"(event.data['café'] == 'a\né' && size(event.data['café']) == 3)",
      "event.data.twice == 2 && size(event.data.size) == 2",
      "event.data.size == {'h': [1, 2u], 'w': 3} && event.data.size != {'h': [1], 'w': 3}",
      "has(event.data.note) && !has(event.data.missing) && !has(event.type.field)",
      "'eu' in event.data.tags && 'total' in event.data && !(1 in event.data)",
      "event.data.count in [1, 3] && event.data.count in {3: 'x'}",
      "event.data.tags + ['x'] == ['new', 'eu', 'x'] && event.data.items.size() == 3",
  });
}

TEST_CASE("a breaker reads its counters, through a copy that outlives the source") {
  constexpr std::array<std::string_view, 2> kCounters{"requests", "totalFailures"};
  const Program program = [&] {
    const std::string source = "requests > 9 && totalFailures * 2 > requests";
    const Result<Program> compiled = Program::compile(source, kCounters);
    REQUIRE(compiled.ok());
    return *compiled;
  }();
  CHECK(program.source().starts_with("requests > 9"));
  CHECK(*program.test(std::array<Input, 2>{10, 6}));
  CHECK_FALSE(*program.test(std::array<Input, 2>{10, 5}));
}

TEST_CASE("literals") {
  check_true({
      "0x1F == 31 && 0xFFu == 255U && 1e3 == 1000.0 && .5 == 5e-1 && 010 == 10",
      "1e-999 == 0.0 && double('1e-999') == 0.0",
      "-9223372036854775808 < 0 && 18446744073709551615u > 0u",
      R"('\x41\101\u0041\U00000041' == "AAAA" && '\xe9' == 'é')",
      R"(r'\d' == '\\d' && R"""a"b""" == 'a"b' && '''it's''' == "it's")",
      "'''a\r\nb''' == 'a\\nb'",
      R"(size(b'\xe9') == 1 && size(b'é') == 2 && br'\n' == b'\\n')",
      "[1, 2,] == [1, 2] && {'a': 1,} == {'a': 1} // a comment\n && true",
  });
}

TEST_CASE("operators") {
  check_true({
      "1 + 2 * 3 == 7 && 10 - 3 - 2 == 5 && -7 / 2 == -3 && -7 % 2 == -1 && --1 == 1",
      "7u / 2u == 3u && 1.0 / 0.0 > 1e308 && -(1.5) == -1.5",
      "true || false && false",
      "(false ? 1 : true ? 2 : 3) == 2",
      "'a' + 'b' == 'ab' && b'a' + b'b' == b'ab' && 'a' < 'b' && 'z' < 'é' && false < true",
      "dyn(1) == 1u && dyn(1) == 1.0 && dyn(-1) < 0u && dyn(2u) > 1.5 && dyn(1) <= 1.0",
      "dyn(9223372036854775807) < 9223372036854775808u && dyn(-1) != 18446744073709551615u",
      "dyn(1) != '1' && dyn(null) != false && dyn([]) != {} && dyn('a') != b'a'",
      "0.0 / 0.0 != 0.0 / 0.0",
      "{1: 'a', 'k': 'b', true: 'c', -1: 'd'}[dyn(1u)] == 'a' && {1: 2, 3: 4} == {3: 4, 1: 2}",
  });
  check_refused("test", {
                            {"9223372036854775807 + 1", "1:21: integer overflow"},
                            {"0u - 1u", "integer overflow"},
                            {"4294967296 * 4294967296", "integer overflow"},
                            {"-9223372036854775808 / -1", "integer overflow"},
                            {"-9223372036854775808 % -1", "integer overflow"},
                            {"-(-9223372036854775808)", "integer overflow"},
                            {"1 / 0", "division by zero"},
                            {"1u % 0u", "division by zero"},
                            {"event.data.count + 1",
                             R"(1:18: no such overload: "+" does not take (double, int))"},
                            {"event.type < 1", "does not take (string, int)"},
                            {"0.0 / 0.0 < 1.0", "NaN"},
                            {"event.data.tags[2]", "index out of range: 2"},
                            {"[1][-1]", "index out of range: -1"},
                            {"event.data.tags[0.5]", "cannot look up 0.5 in a value of type list"},
                            {"event.type.x", R"(cannot look up "x" in a value of type string)"},
                            {"has(event.data.tags.x)", "in a value of type list"},
                            {"{1: 1, 1u: 2}", "a map key is repeated"},
                            {"{1.5: 1}", "a double cannot be a map key"},
                            {"event.type", "the result is of type string, not bool"},
                        });
}

TEST_CASE("an error is dropped only where the other terms decide") {
  check_true({
      "event.missing || true",
      "true || event.missing",
      "!(event.missing && false)",
      "event.type || true",
      "true ? true : event.missing",
      "event.data.items.exists(i, i.n == 5)",
      "!event.data.items.all(i, i.n < 5)",
  });
  check_refused("test",
                {
                    {"false ||\n  event.missing || event.other", R"(2:9: no such key: "missing")"},
                    {"true && event.missing", "no such key"},
                    {"event.type && true", R"("&&" does not take (string))"},
                    {"event.missing ? true : true", "no such key"},
                    {"has(event.missing.field)", "no such key"},
                    {"event.data.items.exists(i, i.n == 9)", "no such key"},
                    {"event.data.items.all(i, i.n > 0)", "no such key"},
                    {"event.data.items.exists_one(i, i.n == 1)", "no such key"},
                    {"event.data.items.filter(i, i.n == 1)", "no such key"},
                    {"event.data.items.map(i, i.n)", "no such key"},
                    {R"(event['a\nb'])", R"(no such key: "a\nb")"},
                    {"event.type.all(c, true)", R"("all" does not take (string))"},
                });
}

TEST_CASE("macros") {
  check_true({
      "[].all(x, false) && ![].exists(x, true) && ![].exists_one(x, true)",
      "[1, 2, 3].exists_one(x, x > 2) && ![1, 2, 3].exists_one(x, x > 1)",
      "[1, 2, 3].filter(x, x != 2) == [1, 3] && [1, 2, 3].map(x, x > 1, x * 2) == [4, 6]",
      "event.data.items.map(i, i.sku) == ['a', 'b', 'c']",
      "event.data.size.exists_one(k, k == 'w') && {'a': 1}.all(k, k == 'a')",
      "[1, 2].map(x, [10, 20].map(y, x + y)) == [[11, 21], [12, 22]]",
      "[1, 2].map(x, [3].map(x, x)[0] + x) == [4, 5]",
      "[1].all(event, event == 1)",
  });
}

TEST_CASE("conversions and strings") {
  check_true({
      "int(-1.9) == -1 && int('+7') == 7 && uint(2.5) == 2u && uint('7') == 7u && int(7u) == 7",
      "double('1e3') == 1000.0 && double(2) == 2.0 && bool('T') && !bool('false')",
      "string(1.0) == '1' && string(123456.5) == '123456.5' && string(1e6) == '1e+06'",
      "string(0.00001) == '1e-05' && string(-1.0 / 0.0) == '-Inf' && string(7u) == '7'",
      "string(true) == 'true' && string(bytes('é')) == 'é'",
      "type(event) == map && type(event.data.tags) == list && type(null) == null_type",
      "type(int) == type && type(duration('1s')) == google.protobuf.Duration",
      "event.type.startsWith('order.') && event.type.endsWith('ted') && ''.contains('')",
      "event.type.contains('r.c') && !event.type.contains('R') && !'a'.endsWith('ba')",
      R"(event.type.matches(r'^order\.\w+$') && 'abc'.matches('b') && !'abc'.matches('^b'))",
      "event.type.matches('^' + event.type) && 'é'.matches('^.$')",
  });
  check_refused("test", {
                            {"int('1.5')", "the string is not a valid int"},
                            {"uint('-1')", "the string is not a valid uint"},
                            {"double('')", "the string is not a valid double"},
                            {"bool('yes')", "the string is not a valid bool"},
                            {"int(1e19)", "integer overflow"},
                            {"int(0.0 / 0.0)", "integer overflow"},
                            {"uint(-1)", "integer overflow"},
                            {R"(string(b'\xff'))", "not UTF-8"},
                            {"string(event.data)", "does not take (map)"},
                            {"event.data.total.matches('1')", "does not take (double, string)"},
                            {"'a'.matches('(' + '')", "bad pattern"},
                        });
}

TEST_CASE("timestamps and durations") {
  check_true({
      "timestamp(event.time) + duration('30m') > timestamp('2024-03-01T00:00:00Z')",
      "timestamp(event.time) - timestamp('2024-02-29T23:30:16Z') == duration('-750ms')",
      "string(timestamp(0) - duration('1ns')) == '1969-12-31T23:59:59.999999999Z'",
      "timestamp('1970-01-01T01:00:00+01:00') == timestamp(0) && int(timestamp(7)) == 7",
      "string(timestamp('2024-01-01T01:00:00-00:30')) == '2024-01-01T01:00:00-00:30'",
      "timestamp('2024-01-01T01:00:00+02:00').getHours() == 1",
      "timestamp('2024-01-01T01:00:00+02:00').getHours('UTC') == 23",
      ("[timestamp(event.time)].map(t, [t.getFullYear(), t.getMonth(), t.getDate(),"
       " t.getDayOfMonth(), t.getDayOfWeek(), t.getDayOfYear(), t.getHours(), t.getMinutes(),"
       " t.getSeconds(), t.getMilliseconds()]) == [[2024, 1, 29, 28, 4, 59, 23, 30, 15, 250]]"),
      "timestamp(event.time).getDate('+00:30') == 1 && timestamp(0).getMinutes('-00:15') == 45",
      "timestamp('2024-01-15T12:00:00Z').getHours('America/New_York') == 7",
      "timestamp('2024-07-15T12:00:00Z').getHours('America/New_York') == 8",
      "duration('1h30m').getMinutes() == 90 && duration('1.5s').getMilliseconds() == 1500",
      "string(duration('1m') - duration('500ms')) == '59.5s'",
  });
  check_refused(
      "test", {
                  {"timestamp('2023-02-29T00:00:00Z')", "not an RFC 3339 timestamp"},
                  {"timestamp(253402300799) + duration('1s')", "timestamp out of range"},
                  {"timestamp(253402300799) - timestamp(0)", "duration out of range"},
                  {"duration('2000000h') + duration('2000000h')", "duration out of range"},
                  {"duration('1d')", "not a duration"},
                  {"duration('1h').getDate()", "no such overload"},
                  {"timestamp(0).getHours('Mars/Olympus')", R"(unknown time zone "Mars/Olympus")"},
                  {"timestamp(0).getHours('Europe')", "unknown time zone"},
                  {"timestamp(0).getHours('Europe/../Europe/Paris')", "unknown time zone"},
                  {"timestamp(0).getHours('Europe//Paris')", "unknown time zone"},
                  {"timestamp(0).getHours('+24:00')", "unknown time zone"},
              });
}

TEST_CASE("a compile error says where and why") {
  check_refused(
      "compile",
      {
          {"", "1:1: expected a value, found the end"},
          {"'é' == evnt.type", R"(1:8: unknown variable "evnt" (did you mean "event"?))"},
          {"event.type == order", R"(1:15: unknown variable "order" (a string needs quotes))"},
          {"[1].all(x, true) && x", "1:21: unknown variable"},
          {"true &&\n event.type.startswith('a')",
           R"(2:13: unknown function "startswith" (did you mean "startsWith"?))"},
          {"exists(x, true)", "write x.exists(v, ...)"},
          {"contains('a', 'b')", "write x.contains(y)"},
          {"size(1, 2, 3)", "wrong arguments"},
          {"event.type = 'a'", R"(1:12: unexpected character "=" (did you mean "=="?))"},
          {"(true", "1:6: expected \")\", found the end"},
          {"true false", R"(1:6: expected an operator, found "false")"},
          {"event.", "expected a field name"},
          {"[1].all(1, true)", "expected a variable name"},
          {"has(event['a'])", "write has(x.field)"},
          {"'abc", "1:1: the string does not end"},
          {R"('a\d')", "1:3: bad escape"},
          {R"('\ud800')", "bad escape"},
          {R"(b'\u0041')", "bad escape"},
          {"9223372036854775808", "out of range"},
          {"1e999", "out of range"},
          {"event.type.matches('(')", "1:12: bad pattern"},
          {"'\xff'", "not UTF-8"},
      });
}

TEST_CASE("an expression cut short anywhere is refused") {
  const std::string_view whole =
      R"((has(event.`a-b`) ? {-1: [b'\x00', r"""\"""]} != {} : [.5e1].map(x, x > 0.0, 0x1u) != []))";
  CHECK(run(whole) == "true");
  for (std::size_t size = 0; size < whole.size(); ++size) {
    CHECK(run(whole.substr(0, size)).starts_with("compile"));
  }
}

TEST_CASE("an expression's size is limited") {
  CHECK(run(repeat("(", 250) + "true" + repeat(")", 250)) == "true");
  CHECK(run(repeat("false || ", 10'000) + "true") == "true");
  CHECK(run(repeat("!", 50'000) + "true") == "true");
  check_refused("compile",
                {
                    {repeat(" ", 100'000) + "true", "longer than 100000 bytes"},
                    {repeat("(", 251) + "true" + repeat(")", 251), "nests more than 250 deep"},
                    {repeat("[", 50'000), "nests more than 250 deep"},
                    {repeat("1+", 40'000) + "1", "nests more than 250 deep"},
                    {"event" + repeat(".a", 40'000), "nests more than 250 deep"},
                    {repeat("true?1:", 10'000) + "1", "nests more than 250 deep"},
                    {repeat("''.matches('a') || ", 101) + "true", "more than 100 patterns"},
                    {"''.matches('" + repeat("a", 10'001) + "')", "longer than 10000 bytes"},
                    {R"(''.matches(r'\pL{1000}'))", "pattern too large"},
                });
}

TEST_CASE("an evaluation is limited, and || cannot hide it") {
  const std::string numbers = "[" + repeat("1,", 3'000) + "1]";
  check_refused(
      "test",
      {
          {"event.all(x, event.all(y, x == y)) || true", "more than 5000000 steps"},
          {"['ab']" + repeat(".map(s, s + s)", 40) + " == [] || true", "more than 32 MiB"},
          {"[[1]]" + repeat(".map(l, l + l)", 40) + " == [] || true", "more than 32 MiB"},
      },
      numbers);

  const std::string deep = repeat("[", json::kMaxDepth) + repeat("]", json::kMaxDepth);
  CHECK(run("size(event[0][0]) == 1", deep) == "true");
  check_refused("test", {{"event == event || true", "nest more than 100 deep"}}, deep);
}

TEST_CASE("a large event is not paid for again with each look at it") {
  const std::string event =
      R"({"wanted": 2, "items": [)" + repeat(R"({"n": 1},)", 50'000) + R"({"n": 2}]})";
  CHECK(run("event.items.exists(i, i.n == event.wanted)", event) == "true");
  CHECK(run("event.items.exists(i, i.n != 1 || size(event.items) == 0)", event) == "true");
  CHECK(run(repeat("event.wanted == 1 || ", 1'000) + "!has(event.other)", event) == "true");
}

}  // namespace
}  // namespace pillion::cel
