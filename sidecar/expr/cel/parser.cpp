#include "sidecar/expr/cel/parser.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/expr/cel/arithmetic.h"
#include "sidecar/expr/cel/collections.h"
#include "sidecar/expr/cel/comparison.h"
#include "sidecar/expr/cel/functions.h"
#include "sidecar/expr/cel/lexer.h"

namespace pillion::cel {
namespace {

using Kind = Node::Kind;

struct Operator {
  std::string_view symbol;
  int precedence;
  Kind kind;
  Function function;
};

constexpr auto kOperators = std::to_array<Operator>({
    {"||", 0, Kind::kOr, nullptr},
    {"&&", 1, Kind::kAnd, nullptr},
    {"==", 2, Kind::kCall, equal},
    {"!=", 2, Kind::kCall, not_equal},
    {"<", 2, Kind::kCall, less},
    {"<=", 2, Kind::kCall, less_or_equal},
    {">", 2, Kind::kCall, greater},
    {">=", 2, Kind::kCall, greater_or_equal},
    {"in", 2, Kind::kCall, is_in},
    {"+", 3, Kind::kCall, add},
    {"-", 3, Kind::kCall, subtract},
    {"*", 4, Kind::kCall, multiply},
    {"/", 4, Kind::kCall, divide},
    {"%", 4, Kind::kCall, modulo},
});

struct Macro {
  std::string_view name;
  Kind kind;
};

constexpr auto kMacros = std::to_array<Macro>({
    {"all", Kind::kAll},
    {"exists", Kind::kExists},
    {"exists_one", Kind::kExistsOne},
    {"filter", Kind::kFilter},
    {"map", Kind::kTransform},
});

std::optional<Value> keyword(std::string_view name) {
  if (name == "true" || name == "false") return name == "true";
  if (name == "null") return Null{};
  return std::nullopt;
}

bool takes_sign(const Token& token) {
  return token.kind == Token::Kind::kInt || token.kind == Token::Kind::kDouble;
}

Node start(Kind kind, const Token& token, Function function = nullptr) {
  return {.kind = kind, .offset = token.offset, .name = token.text, .function = function};
}

Node literal(Value value) { return {.literal = value}; }

std::string suggest_function(std::string_view name) {
  std::vector<std::string_view> known{"has"};
  for (const Signature& signature : signatures()) known.push_back(signature.name);
  for (const Macro& macro : kMacros) known.push_back(macro.name);
  if (std::ranges::count(known, name) == 0) return did_you_mean(name, known);
  return name == "has" ? " (write has(x.field))" : fmt::format(" (write x.{}(v, ...))", name);
}

// Recursive descent. The first error ends the input, so every rule returns without checking.
class Parser {
 public:
  Parser(std::string_view source, std::span<const std::string_view> variables)
      : source_(source), variables_(variables) {}

  Result<Tree> run() {
    advance();
    Node root = expression();
    if (next_.kind != Token::Kind::kEnd) expected("an operator");
    if (error_) return *error_;
    return Tree{std::move(root), std::move(strings_)};
  }

 private:
  Node fail(std::size_t offset, std::string_view message) {
    if (!error_) error_ = error_at(source_, offset, message);
    next_ = {.offset = source_.size()};
    return {};
  }

  Node expected(std::string_view what) {
    const std::string found = next_.kind == Token::Kind::kEnd ? "the end" : quote(next_.text);
    return fail(next_.offset, fmt::format("expected {}, found {}", what, found));
  }

  Node too_deep(std::size_t offset) {
    return fail(offset, fmt::format("the expression nests more than {} deep", kMaxNesting));
  }

  Token advance() {
    Token taken = std::exchange(next_, read_token(source_, next_.end()));
    if (next_.kind == Token::Kind::kInvalid) fail(next_.offset, next_.value);
    return taken;
  }

  [[nodiscard]] bool sees(std::string_view text) const { return next_.text == text; }
  [[nodiscard]] bool sees_negative_number() const {
    return sees("-") && takes_sign(read_token(source_, next_.end()));
  }

  bool eat(std::string_view text) {
    if (!sees(text)) return false;
    advance();
    return true;
  }

  void expect(std::string_view text) {
    if (!eat(text)) expected(quote(text));
  }

  std::string_view keep(std::string text) { return strings_.emplace_front(std::move(text)); }

  // A chain such as a + b + c deepens the tree with no recursion here, so height is checked too.
  void attach(Node& parent, Node operand) {
    parent.height = std::max(parent.height, operand.height + 1);
    parent.reads_local |= operand.reads_local;
    parent.operands.push_back(std::move(operand));
    if (parent.height > kMaxNesting) too_deep(parent.offset);
  }

  // Puts `parent` in the place of `node`, which becomes its first operand.
  void wrap(Node& node, Node parent) {
    attach(parent, std::move(node));
    node = std::move(parent);
  }

  Node expression() {
    if (depth_ > kMaxNesting) return too_deep(next_.offset);
    ++depth_;
    Node node = binary(0);
    if (sees("?")) {
      wrap(node, start(Kind::kConditional, advance()));
      attach(node, binary(0));
      expect(":");
      attach(node, expression());
    }
    --depth_;
    return node;
  }

  Node binary(int lowest_precedence) {
    Node node = unary();
    for (;;) {
      const auto* found = std::ranges::find(kOperators, next_.text, &Operator::symbol);
      if (found == kOperators.end() || found->precedence < lowest_precedence) return node;
      const Token token = advance();
      // A long run of && or || stays one flat node.
      if (found->kind == Kind::kCall || found->kind != node.kind) {
        wrap(node, start(found->kind, token, found->function));
      }
      attach(node, binary(found->precedence + 1));
    }
  }

  Node unary() {
    if (!sees("!") && !sees("-")) return member();
    const Token token = next_;
    bool odd = false;
    while (!sees_negative_number() && eat(token.text)) odd = !odd;
    Node node = member();
    if (odd) wrap(node, start(Kind::kCall, token, token.text == "!" ? logical_not : negate));
    return node;
  }

  Node member() {
    Node node = primary();
    for (;;) {
      if (sees("[")) {
        wrap(node, start(Kind::kCall, advance(), index));
        attach(node, expression());
        expect("]");
      } else if (eat(".")) {
        select(node);
      } else {
        return node;
      }
    }
  }

  // What follows a dot: a field, a method or a macro.
  void select(Node& node) {
    const bool quoted = next_.kind == Token::Kind::kQuotedName;
    if (!quoted && (next_.kind != Token::Kind::kName || keyword(next_.text))) {
      expected("a field name");
      return;
    }
    const Token name = advance();
    wrap(node, start(Kind::kCall, name));
    if (quoted || !eat("(")) {
      node.function = index;
      attach(node, literal(quoted ? keep(name.value) : name.text));
    } else if (const auto* found = std::ranges::find(kMacros, name.text, &Macro::name);
               found != kMacros.end()) {
      macro(node, found->kind);
    } else {
      call(node, CallStyle::kMethod);
    }
  }

  void macro(Node& node, Kind kind) {
    node.kind = kind;
    if (next_.kind != Token::Kind::kName || keyword(next_.text)) expected("a variable name");
    locals_.push_back(advance().text);
    expect(",");
    attach(node, expression());
    if (kind == Kind::kTransform && eat(",")) attach(node, expression());
    locals_.pop_back();
    expect(")");
  }

  void call(Node& node, CallStyle style) {
    const std::span<const Signature> known = signatures();
    const auto found = std::ranges::find(known, node.name, &Signature::name);
    if (found == known.end()) {
      fail(node.offset, "unknown function " + quote(node.name) + suggest_function(node.name));
      return;
    }
    if (!sees(")")) {
      do attach(node, expression());
      while (eat(","));
    }
    expect(")");
    const std::size_t count = node.operands.size();
    if ((found->style != style && found->style != CallStyle::kEither) || count < found->fewest ||
        count > found->most) {
      fail(node.offset, "wrong arguments: write " + usage(*found));
      return;
    }
    node.function = found->function;
    if (node.function == matches) compile_pattern(node);
  }

  void compile_pattern(Node& node) {
    const auto* text = node.operands[1].literal.as<String>();
    if (!text) return;
    if (++patterns_ > kMaxPatterns) {
      fail(node.offset, fmt::format("the expression has more than {} patterns", kMaxPatterns));
    } else if (Result<Pattern> pattern = Pattern::compile(*text)) {
      node.pattern = *std::move(pattern);
    } else {
      fail(node.offset, pattern.error().message);
    }
  }

  Node primary() {
    if (eat("(")) {
      Node node = expression();
      expect(")");
      return node;
    }
    if (sees("[")) return collection(Kind::kList, "]");
    if (sees("{")) return collection(Kind::kMap, "}");
    if (sees_negative_number() || takes_sign(next_) || next_.kind == Token::Kind::kUint) {
      return number();
    }
    if (next_.kind == Token::Kind::kString) return literal(keep(advance().value));
    if (next_.kind == Token::Kind::kBytes) return literal(Bytes{keep(advance().value)});
    const bool global = eat(".");
    if (next_.kind != Token::Kind::kName) return expected("a value");
    const Token name = advance();
    if (const std::optional<Value> value = keyword(name.text)) return literal(*value);
    if (!eat("(")) return variable(name, global);
    if (name.text == "has") return has(name);
    Node node = start(Kind::kCall, name);
    call(node, CallStyle::kGlobal);
    return node;
  }

  Node number() {
    const bool negative = eat("-");
    const Token token = advance();
    const std::optional<Value> value = number_value(token, negative);
    return value ? literal(*value) : fail(token.offset, "the number is out of range");
  }

  Node collection(Kind kind, std::string_view close) {
    Node node = start(kind, advance());
    while (!sees(close)) {
      attach(node, expression());
      if (kind == Kind::kMap) {
        expect(":");
        attach(node, expression());
      }
      if (!eat(",")) break;
    }
    expect(close);
    return node;
  }

  Node has(const Token& name) {
    Node node = expression();
    expect(")");
    if (node.function != index || node.name == "[") {
      return fail(name.offset, "write has(x.field), or \"key\" in x");
    }
    node.function = has_field;
    return node;
  }

  // A leading dot makes a name `global`: it looks past the variables of macros.
  Node variable(const Token& name, bool global) {
    Node node = start(Kind::kLocal, name);
    const auto local = std::find(locals_.rbegin(), locals_.rend(), name.text);
    if (!global && local != locals_.rend()) {
      node.slot = static_cast<std::size_t>(locals_.rend() - local) - 1;
      node.reads_local = true;
      return node;
    }
    const auto input = std::ranges::find(variables_, name.text);
    if (input == variables_.end()) return type_name(name);
    node.kind = Kind::kInput;
    node.slot = static_cast<std::size_t>(input - variables_.begin());
    return node;
  }

  Node type_name(const Token& first) {
    std::string name(first.text);
    while ((name == "google" || name == "google.protobuf") && eat(".")) {
      name.append(".").append(advance().text);
    }
    const auto* found = std::ranges::find(kTypeNames, name);
    if (found != kTypeNames.end()) return literal(static_cast<Type>(found - kTypeNames.begin()));

    std::vector<std::string_view> known(locals_);
    known.insert(known.end(), variables_.begin(), variables_.end());
    std::string hint = did_you_mean(name, known);
    if (hint.empty()) hint = " (a string needs quotes)";
    return fail(first.offset, "unknown variable " + quote(name) + hint);
  }

  std::string_view source_;
  std::span<const std::string_view> variables_;
  std::vector<std::string_view> locals_;
  std::forward_list<std::string> strings_;
  Token next_;
  std::size_t depth_ = 0;
  std::size_t patterns_ = 0;
  std::optional<Error> error_;
};

}  // namespace

Result<Tree> parse(std::string_view source, std::span<const std::string_view> variables) {
  if (source.size() > kMaxSourceBytes) {
    return error_at(source, 0,
                    fmt::format("the expression is longer than {} bytes", kMaxSourceBytes));
  }
  if (!is_utf8(source)) return error_at(source, 0, "the expression is not UTF-8");
  return Parser(source, variables).run();
}

Error error_at(std::string_view source, std::size_t offset, std::string_view message) {
  const std::string_view before = source.substr(0, offset);
  const std::string_view line = before.substr(before.rfind('\n') + 1);
  return Error::invalid(fmt::format("{}:{}: {}", std::ranges::count(before, '\n') + 1,
                                    count_characters(line) + 1, message));
}

}  // namespace pillion::cel
