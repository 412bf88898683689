// The input is a condition in CEL, and an event.

#include <fmt/core.h>

#include <array>

#include "sidecar/expr/cel/program.h"
#include "tests/fuzz/reference.h"
#include "tests/fuzz/verdict.h"

namespace pillion::fuzz {
namespace {

constexpr std::array<std::string_view, 2> kVariables{"event", "requests"};

Verdict run_cel(const cel::Program& program, std::string_view event) {
  const std::array<cel::Input, 2> inputs{json::parse(event).value, std::int64_t{5}};
  return verdict_of(program.test(inputs), program.source());
}

Verdict run_cel(const std::string& source, std::string_view event) {
  const Result<cel::Program> program = cel::Program::compile(source, kVariables);
  require(program || is_limit(program.error()), "an expression may stand in brackets");
  return program ? run_cel(*program, event) : Verdict::kOverLimit;
}

void check_cel(std::string_view input) {
  auto [source, event] = halves(input);
  if (!json::parse(event) || !is_utf8(event)) event = R"({"type":"a","data":[1,{"b":"c"}]})";
  const Result<cel::Program> program = cel::Program::compile(source, kVariables);
  if (!program) {
    verdict_of(program.error(), source);
    return;
  }
  const Verdict verdict = run_cel(*program, event);
  if (verdict == Verdict::kOverLimit) return;
  require(agree(run_cel(*program, reference::respell(event)), verdict),
          "the spelling of the event does not count");
  // A line break ends any comment.
  require(agree(run_cel(fmt::format("!({}\n)", source), event), opposite(verdict)),
          "! turns the result round, and keeps an error");
  require(agree(run_cel(fmt::format("[0].exists(_0, {}\n)", source), event), verdict),
          "a macro's body means the same");
}

}  // namespace

Target cel_target() {
  constexpr std::string_view kEvent =
      R"({"type":"order.paid","time":"2024-02-29T23:30:15+01:00","data":{"total":120.5,)"
      R"("x-y":"é","items":[{"n":2},{"n":1e3},null,true]}})";
  Target target{check_cel,
                {},
                {"event",
                 ".data",
                 "requests",
                 "has(",
                 "size(",
                 "int(",
                 "uint(",
                 "double(",
                 "string(",
                 "bytes(",
                 "bool(",
                 "type(",
                 "dyn(",
                 "timestamp(",
                 "duration(",
                 ".contains(",
                 ".startsWith(",
                 ".endsWith(",
                 ".matches(",
                 ".all(x,",
                 ".exists(x,",
                 ".exists_one(x,",
                 ".filter(x,",
                 ".map(x,",
                 ".getFullYear(",
                 ".getMonth(",
                 ".getDate(",
                 ".getDayOfMonth(",
                 ".getDayOfWeek(",
                 ".getDayOfYear(",
                 ".getHours(",
                 ".getMinutes(",
                 ".getSeconds(",
                 ".getMilliseconds(",
                 " in ",
                 "&&",
                 "||",
                 "==",
                 "!=",
                 "<=",
                 "true",
                 "false",
                 "null",
                 "'''",
                 "\\u00e9",
                 "\\U0001F600",
                 "\\xff",
                 "\\377",
                 "9223372036854775807",
                 "-9223372036854775808",
                 "18446744073709551615u",
                 "1e308",
                 "0.0/0.0",
                 "253402300799",
                 "'0001-01-01T00:00:00Z'",
                 "'2562047h'",
                 "\xC3\xA9"}};
  for (
      const std::string_view source : {
          R"(event.type == "order.paid" && has(event.data.total) && event.data.total > 100)",
          R"(event.data.items.exists(i, i.n > 10) || event.data["x-y"] in ['a', 'é'])",
          R"(event.data.items.map(i, type(i) == map, i.n * 2.0).filter(n, n < 5u) == [4])",
          R"(event.type.matches(r"^\w+\.p") ? size(event.data.`x-y`) == 1 : !true // why)",
          R"(timestamp(event.time).getHours("Europe/Paris") - -requests % 3 >= 0x1F / 2)",
          R"(timestamp(event.time) - timestamp(0) + duration("1h30m") > duration('-1.5s'))",
          R"(string(timestamp(event.time) + duration("1s")).endsWith(string(b"\x30" + bytes('0'))))",
          R"({1: [2u], "a": {true: null}}[1][0] + uint("7") != uint(int(double("1e3"))))",
          R"(event.all(k, k.startsWith("""t""") || dyn(k).contains('a')) == bool("true"))",
      }) {
    target.seeds.push_back(join(source, kEvent));
  }
  return target;
}

}  // namespace pillion::fuzz
