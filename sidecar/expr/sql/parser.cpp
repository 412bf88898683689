#include "sidecar/expr/sql/parser.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <span>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/cel/parser.h"
#include "sidecar/expr/sql/lexer.h"
#include "sidecar/expr/sql/operators.h"
#include "sidecar/expr/sql/properties.h"

namespace pillion::sql {
namespace {

using cel::quote;
using Kind = Token::Kind;

struct Operator {
  std::string_view symbol;
  Op op;
};

constexpr auto kComparisons = std::to_array<Operator>({{"=", Op::kEqual},
                                                       {"<>", Op::kNotEqual},
                                                       {"!=", Op::kNotEqual},
                                                       {"<", Op::kLess},
                                                       {"<=", Op::kLessOrEqual},
                                                       {">", Op::kGreater},
                                                       {">=", Op::kGreaterOrEqual}});
constexpr auto kSums = std::to_array<Operator>({{"+", Op::kAdd}, {"-", Op::kSubtract}});
constexpr auto kProducts =
    std::to_array<Operator>({{"*", Op::kMultiply}, {"/", Op::kDivide}, {"%", Op::kModulo}});
constexpr auto kKeywords =
    std::to_array<std::string_view>({"AND", "OR", "NOT", "IS", "IN", "LIKE", "ESCAPE", "EXISTS"});

Node constant(Value value, std::size_t offset) {
  return {.offset = offset, .constant = std::move(value)};
}

// Recursive descent. Only after a "(" is it known whether it held a value or a condition, so both
// share one grammar, and each operator checks its operands. The first error ends the input.
class Parser {
 public:
  explicit Parser(std::string_view source) : source_(source) { advance(); }

  Result<Node> filter() {
    Node root = disjunction();
    if (token_.kind != Kind::kEnd) expected("an operator or the end");
    require_condition(root);
    if (error_) return *error_;
    return root;
  }

 private:
  using Level = Node (Parser::*)();

  Node fail(std::size_t offset, const std::string& message) {
    if (!error_) error_ = cel::error_at(source_, offset, message);
    token_ = {.offset = source_.size()};
    return {};
  }

  Node expected(std::string_view wanted) {
    const std::string found = token_.kind == Kind::kEnd ? "the end" : quote(token_.text);
    return fail(token_.offset, fmt::format("expected {}, found {}", wanted, found));
  }

  Node too_deep(std::size_t offset) {
    return fail(offset, fmt::format("the filter nests more than {} deep", kMaxNesting));
  }

  Token advance() {
    Token passed = std::exchange(token_, read_token(source_, token_.offset + token_.text.size()));
    if (token_.kind == Kind::kInvalid) fail(token_.offset, token_.value);
    return passed;
  }

  // A quoted token never matches, because its text has the quotes.
  [[nodiscard]] bool sees(std::string_view text) const {
    return equal_ignoring_case(token_.text, text);
  }

  bool eat(std::string_view text) {
    if (!sees(text)) return false;
    advance();
    return true;
  }

  void expect(std::string_view text) {
    if (!eat(text)) expected(quote(text));
  }

  std::optional<Op> eat(std::span<const Operator> operators) {
    for (const Operator& candidate : operators) {
      if (eat(candidate.symbol)) return candidate.op;
    }
    return std::nullopt;
  }

  void require_condition(const Node& node) {
    if (node.op >= Op::kEqual || std::holds_alternative<bool>(node.constant)) return;
    fail(node.offset, "expected a condition, found a value: compare it with something");
  }

  void attach(Node& parent, Node operand) {
    if (parent.op >= Op::kNot) {
      require_condition(operand);
    } else if (operand.op >= Op::kEqual) {
      fail(operand.offset, "expected a value, found a condition");
    }
    parent.height = std::max(parent.height, operand.height + 1);
    if (parent.height > kMaxNesting) too_deep(parent.offset);
    parent.operands.push_back(std::move(operand));
  }

  template <class... Operands>
  Node apply(Op op, std::size_t offset, Operands... operands) {
    Node node{.op = op, .offset = offset};
    (attach(node, std::move(operands)), ...);
    return node;
  }

  Node nested(Level level) {
    if (depth_ == kMaxNesting) return too_deep(token_.offset);
    ++depth_;
    Node node = (this->*level)();
    --depth_;
    return node;
  }

  Node junction(std::string_view keyword, Op op, Level operand) {
    Node first = (this->*operand)();
    if (!sees(keyword)) return first;
    Node node = apply(op, token_.offset, std::move(first));
    while (eat(keyword)) attach(node, (this->*operand)());
    return node;
  }

  Node disjunction() { return junction("OR", Op::kOr, &Parser::conjunction); }
  Node conjunction() { return junction("AND", Op::kAnd, &Parser::negation); }

  Node negation() {
    const std::size_t at = token_.offset;
    return eat("NOT") ? apply(Op::kNot, at, nested(&Parser::negation)) : predicate();
  }

  Node predicate() {
    Node node = sum();
    const std::size_t at = token_.offset;
    if (const auto op = eat(kComparisons)) return apply(*op, at, std::move(node), sum());
    const bool null_test = eat("IS");
    const bool negated = eat("NOT");
    if (null_test) {
      expect("NULL");
      node = apply(Op::kIsNull, at, std::move(node));
    } else if (eat("IN")) {
      node = list(apply(Op::kIn, at, std::move(node)));
    } else if (eat("LIKE")) {
      node = pattern(apply(Op::kLike, at, std::move(node)));
    } else if (sees("BETWEEN")) {
      return fail(token_.offset, "there is no BETWEEN: write two comparisons");
    } else if (negated) {
      return expected("IN or LIKE");
    }
    if (negated) return apply(Op::kNot, at, std::move(node));
    return node;
  }

  Node list(Node in) {
    expect("(");
    do {
      attach(in, sum());
    } while (eat(","));
    expect(")");
    return in;
  }

  Node pattern(Node like) {
    attach(like, sum());
    if (!eat("ESCAPE")) return like;
    attach(like, sum());
    const auto* text = std::get_if<std::string>(&like.operands[1].constant);
    if (const auto* escape = std::get_if<std::string>(&like.operands[2].constant)) {
      const Status usable = check_escape(text ? std::string_view(*text) : "", *escape);
      if (!usable) return fail(like.offset, usable.error().message);
    }
    return like;
  }

  Node chain(std::span<const Operator> operators, Level operand) {
    Node node = (this->*operand)();
    for (;;) {
      const std::size_t at = token_.offset;
      const std::optional<Op> op = eat(operators);
      if (!op) return node;
      node = apply(*op, at, std::move(node), (this->*operand)());
    }
  }

  Node sum() { return chain(kSums, &Parser::product); }
  Node product() { return chain(kProducts, &Parser::signed_term); }

  Node signed_term() {
    const std::size_t at = token_.offset;
    const std::optional<Op> sign = eat(kSums);
    if (!sign) return term();
    // The least integer has no positive counterpart.
    if (token_.kind == Kind::kNumber) return number(*sign == Op::kSubtract ? "-" : "");
    return apply(*sign, at, constant(std::int64_t{0}, at), nested(&Parser::signed_term));
  }

  Node number(std::string text) {
    const Token token = advance();
    text += token.text;
    if (text.find_first_of(".eE") == std::string::npos) {
      if (const auto integer = parse_integer(text)) return constant(*integer, token.offset);
    } else if (double real = 0;
               std::from_chars(text.data(), text.data() + text.size(), real).ec == std::errc{}) {
      return constant(real, token.offset);
    }
    return fail(token.offset, "the number is out of range");
  }

  Node term() {
    const std::size_t at = token_.offset;
    if (token_.kind == Kind::kNumber) return number("");
    if (token_.kind == Kind::kString) return constant(advance().value, at);
    if (eat("TRUE")) return constant(true, at);
    if (eat("FALSE")) return constant(false, at);
    if (eat("NULL")) return constant(Null{}, at);
    if (eat("EXISTS")) return exists(at);
    if (sees("(")) return parenthesized();
    if (!sees_name() || std::ranges::any_of(kKeywords, [&](auto word) { return sees(word); })) {
      return expected("a value");
    }
    const Token name = advance();
    if (name.kind == Kind::kWord && sees("(")) return call(name);
    return eat(".") ? scoped(name) : user_property(name);
  }

  Node parenthesized() {
    expect("(");
    Node node = nested(&Parser::disjunction);
    expect(")");
    return node;
  }

  Node exists(std::size_t at) {
    if (!sees("(")) return expected("\"(\"");
    Node property = parenthesized();
    if (property.op != Op::kUserProperty && property.op != Op::kSystemProperty) {
      return fail(at, "EXISTS takes a property");
    }
    return apply(Op::kExists, at, std::move(property));
  }

  Node call(const Token& name) {
    constexpr auto kFunctions = std::to_array<std::string_view>({"newid", "property"});
    const std::string function = to_lower(name.text);
    if (function == "p" || function == "property") {
      return apply(Op::kUserProperty, name.offset, parenthesized());
    }
    if (function != "newid") {
      return fail(name.offset,
                  "unknown function " + quote(name.text) + did_you_mean(name.text, kFunctions));
    }
    expect("(");
    expect(")");
    return apply(Op::kNewId, name.offset);
  }

  [[nodiscard]] bool sees_name() const {
    return token_.kind == Kind::kWord || token_.kind == Kind::kQuotedName;
  }

  Node user_property(const Token& name) {
    return apply(Op::kUserProperty, name.offset, constant(name.value, name.offset));
  }

  Node scoped(const Token& scope) {
    if (!sees_name()) return expected("a name");
    const Token name = advance();
    if (equal_ignoring_case(scope.value, "user")) return user_property(name);
    if (!equal_ignoring_case(scope.value, "sys")) {
      const char* hint = equal_ignoring_case(scope.value, "data")
                             ? "a filter cannot see the payload: use pillion.match"
                             : "write sys. or user., or put a name with a dot in [brackets]";
      return fail(scope.offset, fmt::format("unknown scope {} ({})", quote(scope.value), hint));
    }
    const Result<const SystemProperty*> system = find_system_property(name.value);
    if (!system) return fail(name.offset, system.error().message);
    return {.op = Op::kSystemProperty, .offset = scope.offset, .system = *system};
  }

  std::string_view source_;
  Token token_;
  std::size_t depth_ = 0;
  std::optional<Error> error_;
};

}  // namespace

Result<Node> parse(std::string_view source) {
  if (source.size() > kMaxSourceBytes) {
    return Error::invalid(fmt::format("the filter is longer than {} bytes", kMaxSourceBytes));
  }
  if (!is_utf8(source)) return Error::invalid("the filter is not UTF-8");
  return Parser(source).filter();
}

}  // namespace pillion::sql
