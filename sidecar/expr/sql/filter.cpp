#include "sidecar/expr/sql/filter.h"

#include <fmt/core.h>

#include <span>

#include "components/base/random.h"
#include "sidecar/expr/cel/parser.h"
#include "sidecar/expr/sql/operators.h"
#include "sidecar/expr/sql/parser.h"
#include "sidecar/expr/sql/properties.h"

namespace pillion::sql {
namespace {

bool is(const Value& value, bool truth) {
  const auto* known = std::get_if<bool>(&value);
  return known && *known == truth;
}

// SQL's OR if `decisive` is true, and its AND if false, from left to right until one term decides.
template <class Term>
Value combine(std::span<const Node> nodes, bool decisive, Term term) {
  bool unknown = false;
  for (const Node& node : nodes) {
    const Value truth = term(node);
    if (is(truth, decisive)) return decisive;
    unknown = unknown || !is(truth, !decisive);
  }
  return unknown ? Value() : Value(!decisive);
}

// One evaluation. After its first error, every value is null.
class Evaluator {
 public:
  Evaluator(const Tree& tree, const Subject& subject) : tree_(tree), subject_(subject) {}

  Result<bool> run() {
    const Value result = evaluate(tree_.root);
    if (error_) return *error_;
    return is(result, true);
  }

 private:
  Value fail(const Node& node, const std::string& message) {
    if (!error_) error_ = cel::error_at(tree_.source, node.offset, message);
    return Null{};
  }

  Value evaluate(const Node& node) {
    if (error_) return Null{};
    Value value = compute(node);
    if (const auto* text = std::get_if<std::string>(&value)) steps_ += text->size();
    if (steps_ <= kMaxSteps) return value;
    return fail(node, fmt::format("the filter takes more than {} steps", kMaxSteps));
  }

  Value compute(const Node& node) {
    switch (node.op) {
      case Op::kConstant:
        return node.constant;
      case Op::kUserProperty:
      case Op::kSystemProperty:
        return property(node).value_or(Null{});
      case Op::kNewId:
        return random_uuid();
      case Op::kIsNull:
        return std::holds_alternative<Null>(evaluate(node.operands[0]));
      case Op::kExists:
        return property(node.operands[0]).has_value();
      case Op::kIn:
        return is_in(node);
      case Op::kLike:
        return is_like(node);
      case Op::kNot:
        return compare(Op::kEqual, evaluate(node.operands[0]), false);
      case Op::kAnd:
      case Op::kOr:
        return combine(node.operands, node.op == Op::kOr,
                       [this](const Node& term) { return evaluate(term); });
      default:
        return binary(node);
    }
  }

  std::optional<Value> property(const Node& node) {
    steps_ += subject_.event.members().size() + subject_.metadata.size();
    if (node.system) return read_system_property(subject_, *node.system);
    const Value name = evaluate(node.operands[0]);
    const auto* text = std::get_if<std::string>(&name);
    return text ? read_user_property(subject_, *text) : std::nullopt;
  }

  Value binary(const Node& node) {
    const Value a = evaluate(node.operands[0]);
    const Value b = evaluate(node.operands[1]);
    if (node.op >= Op::kEqual) return compare(node.op, a, b);
    Result<Value> result = calculate(node.op, a, b);
    return result ? *std::move(result) : fail(node, result.error().message);
  }

  Value is_in(const Node& node) {
    const Value wanted = evaluate(node.operands[0]);
    return combine(std::span(node.operands).subspan(1), true,
                   [&](const Node& item) { return compare(Op::kEqual, wanted, evaluate(item)); });
  }

  Value is_like(const Node& node) {
    const bool has_escape = node.operands.size() == 3;
    const Value left = evaluate(node.operands[0]);
    const Value right = evaluate(node.operands[1]);
    const Value last = has_escape ? evaluate(node.operands[2]) : std::string();
    const auto* text = std::get_if<std::string>(&left);
    const auto* pattern = std::get_if<std::string>(&right);
    const auto* escape = std::get_if<std::string>(&last);
    if (!text || !pattern || !escape) return Null{};
    if (const Status usable = has_escape ? check_escape(*pattern, *escape) : Status(); !usable) {
      return fail(node, usable.error().message);
    }
    return like(*text, *pattern, *escape, steps_);
  }

  const Tree& tree_;
  const Subject& subject_;
  std::size_t steps_ = 0;
  std::optional<Error> error_;
};

}  // namespace

Result<Filter> Filter::compile(std::string_view text) {
  Result<Node> root = parse(text);
  if (!root) return root.error();
  return Filter(std::make_shared<const Tree>(Tree{std::string(text), *std::move(root)}));
}

Result<bool> Filter::test(const Subject& subject) const { return Evaluator(*tree_, subject).run(); }

}  // namespace pillion::sql
